"""Evoked responses and flicker, against MNE, pyRiemann and scikit-learn."""

import numpy as np
import pytest
import torch
from scipy import fft

import bcidl
from bcidl.config.composing import compose
from bcidl.errors import UserError
from bcidl.experiment.plan import make_plan
from bcidl.features import CCA, Baseline, Waveform, Xdawn
from bcidl.recording import flicker_frequencies
from tests.features.windows import examples
from tests.studies import in_memory, train_in_memory

RATE, TIME = 128, np.arange(256) / 128
SIZES = {"sfreq": RATE, "n_chans": 6, "n_times": 256}
RANDOM = np.random.default_rng(0)
Y = np.arange(60) % 2
NOISE = RANDOM.standard_normal((6, 6)) @ RANDOM.standard_normal((60, 6, 256))
X = (NOISE + RANDOM.standard_normal((2, 6, 3))[Y] @ np.sin(np.outer([3, 7, 2 * np.pi * 13], TIME))).astype("f4")


def test_the_baseline_is_mnes_and_the_waveform_is_the_mean_of_each_span():
    from mne.baseline import rescale

    ours = Baseline([0, 0.25], sfreq=RATE, n_times=256)(torch.tensor(X))
    np.testing.assert_allclose(ours, rescale(X, TIME, (0, TIME[31]), verbose="error"), atol=1e-5)
    points = Waveform(rate=8, sfreq=RATE, n_times=256)(torch.tensor(X))
    np.testing.assert_allclose(points, X.reshape(60, 6, 16, 16).mean(-1), atol=1e-5)


def test_xdawn_gives_pyriemanns_tangent_vectors_but_for_the_filters_signs():
    from pyriemann.estimation import XdawnCovariances
    from pyriemann.tangentspace import TangentSpace

    feature = Xdawn(2, shrinkage=0, task="classification", n_outputs=2, **SIZES)
    feature.fit(examples(torch.tensor(X), torch.tensor(Y)))
    theirs = TangentSpace().fit_transform(XdawnCovariances(2).fit_transform(X.astype(float), Y))
    np.testing.assert_allclose(feature(torch.tensor(X)).abs(), abs(theirs), atol=2e-3)


@pytest.mark.parametrize("edge", [0, 15])
def test_cca_gives_scikit_learns_largest_correlation_in_each_sub_band(edge):
    from sklearn.cross_decomposition import CCA as Theirs

    def above(x):
        return fft.idct(fft.dct(x, norm="ortho") * (np.arange(256) > edge * 4), norm="ortho").T

    ours = CCA([13, 17.3], harmonics=2, edges=[edge], **SIZES)(torch.tensor(X[:3]))[:, 0]
    for trial, column in np.ndindex(3, 2):
        hertz = [own for own in np.array([1, 2]) * [13, 17.3][column] if own > edge]
        waves = np.array([wave(2 * np.pi * own * TIME) for own in hertz for wave in (np.sin, np.cos)])
        a, b = Theirs(1, max_iter=20_000, tol=1e-13).fit_transform(above(X[trial].astype(float)), above(waves))
        assert ours[trial, column] == pytest.approx(abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]), abs=1e-4)


def test_flat_and_copied_channels_change_no_correlation():
    x = torch.tensor(X[:4])
    more = CCA([13, 17], **SIZES | {"n_chans": 8})(torch.cat([x, x[:, :1], torch.full((4, 1, 256), 3.0)], 1))
    np.testing.assert_allclose(more, CCA([13, 17], **SIZES)(x), atol=1e-3)


@pytest.mark.parametrize(
    ("classes", "frequencies"),
    [(["rest", "13Hz", "left 8,57 hz"], [8.57, 13]), (["0", "7.5", "12"], [7.5, 12]), (["1", "2", "13"], [])],
)
def test_frequencies_are_read_from_class_names(classes, frequencies):
    assert flicker_frequencies(classes) == frequencies


def trials(responses):
    """Eighty trials of EEG, each of a class that has this response."""
    random, names = np.random.default_rng(1), list(responses)
    y = np.arange(80) % len(names)
    x = 10 * random.standard_normal((80, 4, 256)) + np.array(list(responses.values()))[y, None]
    return list(bcidl.from_arrays(x + random.normal(0, 200, (80, 4, 1)), np.array(names)[y], rate=RATE))


CUED = ("preprocess=auto", "features=auto", "window={trial:[0,2],length:null}", "split.k=2")


def test_cca_without_frequencies_is_refused():
    with pytest.raises(UserError, match=r"features\.cca.*needs frequencies"):
        make_plan(compose(in_memory(trials({"a": TIME, "b": TIME}), *CUED, "features=cca")))


@pytest.mark.parametrize(
    ("responses", "best"),
    [
        ({f"{hertz}Hz": 2.5 * np.sin(2 * np.pi * hertz * TIME) for hertz in (14, 16)}, {"flicker", "evoked"}),
        ({"left": 4 * TIME, "right": -4 * TIME}, {"slow potentials"}),
    ],
)
def test_auto_finds_flicker_and_slow_potentials_in_cued_eeg_and_exports_them(tmp_path, responses, best):
    results = train_in_memory(trials(responses), tmp_path, *CUED, "model=auto", "export.models=true")
    assert results["metrics"]["accuracy"]["mean"] > 0.9 and (tmp_path / "models/all.onnx").is_file()
    for fold in results["folds"]:
        assert max(fold["auto"]["chosen"], key=fold["auto"]["chosen"].get) in best
