"""The export's check on flat, railed and very large stretches: what it refuses, and what it must not."""

import numpy as np
import pytest
import torch
from sklearn.linear_model import LogisticRegression, Ridge

from bcidl.decoder import Decoder
from bcidl.decoder.ensemble import Ensemble
from bcidl.decoder.single import Design
from bcidl.errors import UserError
from bcidl.export import graph, streaming
from bcidl.export.stretches import stretches
from bcidl.features import Examples
from bcidl.layout import Layout, Signal
from bcidl.models.estimator import Estimator
from bcidl.models.estimators.fitted import fit_estimator
from bcidl.parts import Part
from bcidl.windows.signals import SignalStore, WindowIndex

RAW = {"emg": np.random.default_rng(0).normal(0, 20, (4, 1000)).astype(np.float32)}
OWN = "tests.export.upset"
MAV = {"mav": Part("bcidl.features.mav")}
UNSCALED = {"standardize": Part("bcidl.features.Standardize", {"by": "none"})}
NAMED = {
    "zero": r"flat stretch \(one channel at zero\)",
    "offset": r"flat stretch \(one channel at an offset\)",
    "clipped": r"railed stretch \(all channels clipped\)",
    "stuck": r"railed stretch \(one channel stuck at the rail\)",
    "large": r"very large stretch \(one channel at 1,000 times",
}


def decoder_of(features, network=None, task="classification", steps=None):
    """Fitted to tell from RAW whether the first channel is louder than the second. A linear estimator by default."""
    layout = Layout({"emg": Signal(tuple("abcd"), 200.0)}, task, ("x", "y"), length=0.2, step=0.05)
    decoder = Decoder(layout, Design(steps or {}, features, network or Part("sklearn.linear_model.Ridge")))
    store, places = SignalStore([RAW]), WindowIndex(np.zeros(97, int), np.arange(4, 101) * 0.05)
    (windows,) = decoder.batches(store, places)
    levels = windows["emg"].abs().mean(-1)[:, :2]
    y = levels.argmax(1) if task == "classification" else (levels - levels.mean()) / levels.std()
    decoder.extractor.fitted(Examples(lambda: iter([windows]), y, torch.arange(97), 0))
    if network:
        torch.manual_seed(0)
        decoder.build_model()
        return decoder
    estimator, x = LogisticRegression() if task == "classification" else Ridge(), decoder.extractor(windows).numpy()
    settings = {"task": task, "n_outputs": 2, "weights": None, "trials": np.arange(97), "seed": 0}
    decoder.model = Estimator(fit_estimator(estimator, x, y.numpy(), **settings))
    decoder.freeze(store, places)
    return decoder


def own(name, **arguments):
    return {name: Part(f"{OWN}.{name}", arguments)}


@pytest.fixture
def export(tmp_path, monkeypatch):
    """By tracing alone, since the other exporter takes seconds to reach the same refusal."""
    monkeypatch.setattr(streaming, "EXPORTERS", ("trace",))
    return lambda decoder, raw=RAW: streaming.export(decoder, tmp_path / "model.onnx", raw)


@pytest.mark.parametrize("task", ["classification", "regression"])
@pytest.mark.parametrize("part", ["feature", "model"])
@pytest.mark.parametrize("condition", NAMED)
def test_a_part_that_differs_on_one_kind_of_stretch_is_refused_by_that_kind(condition, part, task, export, tmp_path):
    if part == "feature":
        decoder = decoder_of(own("level", on=condition), task=task)
    else:
        decoder = decoder_of(UNSCALED, Part(f"{OWN}.Network", {"on": condition}), task)
    with pytest.raises(UserError, match=NAMED[condition]):
        export(decoder)
    assert not list(tmp_path.iterdir())


def test_a_step_whose_two_forms_differ_on_large_samples_is_refused(export):
    with pytest.raises(UserError, match="very large stretch"):
        export(decoder_of(MAV, steps=own("Limiter")))


def test_a_feature_that_counts_the_rounding_of_a_flat_window_is_refused(export):
    with pytest.raises(UserError, match=r"flat stretch .* at an offset"):
        export(decoder_of(own("above_mean")))


def test_the_stretch_is_named_though_the_second_exporter_fails_for_another_reason(tmp_path):
    with pytest.raises(UserError, match=r"railed stretch.*also differ on these stretches: very large"):
        streaming.export(decoder_of(own("branching")), tmp_path / "model.onnx")  # on noise


def test_probabilities_of_0_and_1_do_not_hide_a_wrong_feature(export):
    with pytest.raises(UserError, match=r"very large stretch.*features differ"):
        export(decoder_of(own("level", on="large", factor=1.1, plus=0.0)))


def test_an_estimator_in_an_ensemble_does_not_excuse_a_network(export):
    members = [decoder_of(MAV), decoder_of(UNSCALED, Part(f"{OWN}.Network", {"on": "zero", "error": 0.004}))]
    with pytest.raises(UserError, match=r"flat stretch.*outputs differ"):
        export(Ensemble(members[0].layout, members, [0.9, 0.1]))


@pytest.mark.parametrize("condition", ["zero", "large"])
def test_a_regression_is_held_to_1e_4_of_each_windows_own_range(condition, export):
    """The large stretches' outputs span thousands of times more than the flat ones'."""
    export(decoder_of(UNSCALED, Part(f"{OWN}.Network", {"on": condition, "error": 1e-6}), "regression"))
    with pytest.raises(UserError, match=NAMED[condition]):
        export(decoder_of(UNSCALED, Part(f"{OWN}.Network", {"on": condition, "error": 1e-3}), "regression"))


@pytest.mark.parametrize("task", ["classification", "regression"])
def test_a_bounded_network_whose_gates_round_on_huge_input_is_not_refused(task, export):
    decoder = decoder_of(UNSCALED, Part("bcidl.models.LSTM", {"hidden": 256}), task)
    assert export(decoder)["difference"] < 1e-4


def test_a_runtime_whose_rounding_grows_with_the_input_is_not_refused(export):
    export(decoder_of(UNSCALED, Part(f"{OWN}.Coarse"), "regression"))


def test_nan_is_refused_on_one_side_and_recorded_on_both(export):
    with pytest.raises(UserError, match=r"flat stretch.*only one of the two gives NaN"):
        export(decoder_of(own("guarded_crest")))
    stretches = export(decoder_of(own("crest")))["not_finite"]
    assert stretches == ["a flat stretch (one channel at zero)", "a flat stretch (all channels at zero)"]


def test_a_decoder_that_raises_on_a_stretch_is_refused_with_its_error(export):
    with pytest.raises(UserError, match=r"flat stretch.*the decoder itself fails: no signal"):
        export(decoder_of(own("fussy")))


def test_a_recording_that_is_flat_already_still_gives_every_kind_of_stretch(export):
    with pytest.raises(UserError, match=NAMED["offset"]):
        export(decoder_of(own("level", on="offset")), {"emg": np.zeros((4, 30), np.float32)})


def test_a_flat_stretch_outlasts_the_filters_ringing():
    decoder = decoder_of(MAV, steps={"high_pass": Part("bcidl.preprocess.HighPass", {"cutoff": 1})})
    stretch = list(stretches(decoder, RAW))[3]  # all channels at an offset
    (windows,) = decoder.batches(SignalStore([stretch.raw]), WindowIndex(0 * stretch.calls, (stretch.calls + 1) * 0.05))
    sizes = windows["emg"].abs().amax((1, 2))
    assert sizes.min() < 1e-16 and ((sizes > 1e-12) & (sizes < 1e-4)).any() and sizes[0] > 10 and sizes[-1] > 10


def test_decoders_that_differ_only_in_scale_and_estimator_are_traced_once_and_keep_their_own(tmp_path, monkeypatch):
    traced, to_onnx = [], graph.to_onnx
    monkeypatch.setattr(graph, "to_onnx", lambda *arguments: traced.append(1) or to_onnx(*arguments))
    monkeypatch.setattr(graph, "_latest", {})
    first, second = decoder_of(MAV), decoder_of(MAV)
    second.extractor.scales[0].mean += 3
    for decoder in (first, second):
        assert streaming.export(decoder, tmp_path / "m.onnx", RAW)["difference"] < 1e-5
    assert len(traced) == 1
    streaming.export(decoder_of(MAV, steps={"rectify": Part("bcidl.preprocess.Rectify")}), tmp_path / "m.onnx", RAW)
    assert len(traced) == 2
