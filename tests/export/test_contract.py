"""Every model, feature and step is fitted, saved, loaded, exported and replayed, on faulty signal too."""

import numpy as np
import pytest

from bcidl import preprocess
from bcidl.config.composing import compose
from bcidl.config.options import options
from bcidl.decoder import load, save
from bcidl.experiment.plan import make_plan
from bcidl.export.streaming import export
from bcidl.runtime import Decoder
from bcidl.training.method import fit_decoder, predict
from bcidl.training.recipe import FitContext
from bcidl.windows.signals import SignalStore, WindowIndex

SCALP = "eeg:{channels:[Fp1,F3,C3,Cz,C4,P3,Pz],rate:100}"
ARRAY = "emg:{grid:[2,4],rate:200}"
SIMULATOR = "data={{source:{{_target_:bcidl.datasets.Simulator,runs:3,{}}},target:{}}}"
CLASSES = "classes:[left,right,feet],repetitions:2,trial:2,rest:0.5,streams:{{{}}}"
EVENTS = "{events:[left,right,feet]}"
EEG = [SIMULATOR.format(CLASSES.format(SCALP), EVENTS), "window={length:1,step:0.2}"]
EMG = [SIMULATOR.format(CLASSES.format(ARRAY), EVENTS), "window={length:0.4,step:0.2}"]
BOTH = [SIMULATOR.format(CLASSES.format(f"{SCALP},{ARRAY}"), EVENTS), "window={length:1,step:0.2}"]
ANGLES = [SIMULATOR.format(f"seconds:10,streams:{{{ARRAY},angles:{{channels:[a,b]}}}}", "{values:[a,b]}")]

MODELS = {
    "eegnet": EEG,
    "shallow": EEG,
    "braindecode": EEG,
    "fusion": BOTH,
    "kalman": ANGLES,
    "two_step": [*EMG, "model.groups={hands:[left,right],feet:[feet]}"],
}
CLASSIFIERS = {"lda", "logistic", "naive_bayes", "elm", "two_step", "kalman", "braindecode", "shallow", "auto"}
FEATURES = {"coherence": BOTH, "framed": [*EMG, "model=cnn"], "spectrogram": [*EEG, "model=cnn2d"]}
FEATURES |= {name: [*EMG, "model=cwcnn"] for name in ("raw", "aligned", "gram_schmidt")}
FEATURES["cca"] = [*EEG, "data.classes={left:8Hz,right:11Hz}"]
CASES = {f"model={name}": MODELS.get(name, EMG) for name in options("model")}
CASES |= {f"model={name} split.by=run": ANGLES for name in options("model") if name not in CLASSIFIERS}
CASES |= {f"features={name}": FEATURES.get(name, EEG) for name in options("features")}
CASES |= {f"{group}={name}": [*EMG, "model=cnn"] for group in ("preprocess", "augment") for name in options(group)}

# A logarithm and counts show whatever rounding noise a step leaves in a flat channel.
SENSITIVE = [*EMG, "features={mav:{log:true},zero_crossings:{},slope_changes:{},hjorth:{log:true}}"]
STEPS = {
    "BandPass": "band_pass:[20,80]",
    "BandStop": "band_stop:[40,60],high_pass:20",
    "Envelope": "high_pass:20,envelope:20",
    "HighPass": "high_pass:20",
    "Log": "envelope:20,log:{}",
    "LowPass": "low_pass:40",
    "Notch": "notch:50,band_pass:[20,80]",
    "Rectify": "high_pass:20,rectify:{},low_pass:30",
    "Rereference": "low_pass:60,rereference:{},high_pass:20",
    "Resample": "resample:120,high_pass:20",
}
CASES |= {f"preprocess={{{STEPS[name]}}}": SENSITIVE for name in preprocess.PARTS}
# Features that no named set holds, and pairings that magnify rounding.
CASES |= {
    "features=pressure model=ridge preprocess=none": ANGLES,  # its features cancel in the model
    "features={engagement:{},min_max:{}}": EEG,
    "features={pick:{names:[C3,C4]},compress:{},mean:{}}": EEG,
    "features={tangent_space:{shrinkage:0}} preprocess={rereference:{}}": EEG,
    "features={laplacian:{},waveform_length:{log:true}} preprocess=none": EEG,
}


def falling_off(x):
    """Halfway through, one channel sticks at an offset. For the last quarter, all lie at zero."""
    x = x.copy()
    x[0, x.shape[1] // 2 :], x[:, 3 * x.shape[1] // 4 :] = 3000, 0
    return x


@pytest.mark.parametrize("words", CASES)
def test_an_option_goes_from_fit_to_replay(words, tmp_path):
    plan = make_plan(compose([*CASES[words], *words.split(), "split={by:run,test:[3]}", "trainer.max_epochs=1"]))
    data, (fold,) = plan.data, plan.splits.folds
    decoder = fit_decoder(plan.method, data, fold.train, FitContext(), None)
    decoder.freeze(data.store, data.windows.places[fold.test])
    expected = predict(decoder, data, fold.test)
    assert np.ptp(expected, axis=0).max() > 0
    save(decoder, tmp_path / "model.ckpt")
    loaded = load(tmp_path / "model.ckpt")
    assert np.array_equal(predict(loaded, data, fold.test), expected)

    raw = data.store.segments[data.windows.places.segment[fold.test[0]]]
    assert export(loaded, tmp_path / "model.onnx", raw)["not_finite"] == []  # on flat, railed and large stretches
    streamed = {round(each.time, 6): each.output for each in Decoder(tmp_path / "model.onnx").push(raw)}
    actual = np.array([streamed[round(time, 6)] for time in data.windows.time[fold.test]])
    errors = np.abs(actual - expected).max(1) / (1 if data.windows.y.ndim == 1 else np.ptp(data.windows.y))
    assert np.quantile(errors, 0.95) <= 1e-4  # a tree's branch may flip

    faulty = {name: falling_off(x) for name, x in raw.items()}
    live = Decoder(tmp_path / "model.onnx").push(faulty)
    assert len(live) == len(streamed)
    times, actual = np.array([each.time for each in live]), np.array([each.output for each in live])
    expected = loaded.predict(SignalStore([faulty]), WindowIndex(np.zeros(len(times), int), times))
    errors = np.abs(actual - expected).max(1) / (1 if data.windows.y.ndim == 1 else np.ptp(expected))
    assert np.sum(~(errors <= 1e-4)) <= 1
