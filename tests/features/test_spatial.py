import numpy as np
import pytest
import torch
from scipy import linalg

from bcidl import features as f
from bcidl.features.covariance import MatrixLogarithm
from tests.features.windows import SCALP, close, fit, mixed, noise


def covariances(x):
    return np.stack([np.cov(window, bias=True) for window in x.double().numpy()])


def test_the_matrix_logarithm_holds_over_six_decades():
    axes = torch.linalg.qr(noise(12, 12).double())[0]
    values = torch.logspace(-5.9, 0, 12, dtype=torch.float64) * 1e-9
    error = MatrixLogarithm(12)((axes * values @ axes.T)[None])[0] - axes * values.log() @ axes.T
    assert error.abs().max() < 1e-5


@pytest.mark.parametrize("shrinkage", [0, 0.1])
def test_tangent_space_matches_pyriemann(shrinkage):
    from pyriemann.estimation import Shrinkage
    from pyriemann.tangentspace import TangentSpace

    x, _ = mixed()
    expected = TangentSpace().fit_transform(Shrinkage(shrinkage).fit_transform(covariances(x)))
    close(fit(f.TangentSpace(shrinkage, sfreq=200, n_chans=8, n_times=100), x)(x), expected, 1e-4)


def test_csp_solves_scipys_generalised_eigenproblem_for_each_class_against_the_rest():
    x, y = mixed()
    c, expected = covariances(x), []
    for label in range(3):
        own, rest = c[y == label].mean(0), c[y != label].mean(0)
        filters = linalg.eigh(own, own + rest)[1][:, [-1, 0, -2, 1]]
        expected.append(np.einsum("if,wij,jf->wf", filters, c, filters))
    close(fit(f.CSP(4, n_chans=8, n_outputs=3), x, y)(x), np.log(np.hstack(expected)))
    shares = np.hstack([power / power.sum(1, keepdims=True) for power in expected])
    close(fit(f.CSP(4, relative=True, n_chans=8, n_outputs=3), x, y)(x), np.log(shares))


def test_equalized_csp_ignores_how_loud_a_training_window_is():
    x, y = mixed()
    loud = x * noise(60, 1, 1).exp()
    close(*(fit(f.CSP(relative=True, equalize=True, n_chans=8, n_outputs=3), each, y)(x) for each in (x, loud)))


def test_the_first_pattern_is_how_the_telling_source_reaches_the_channels():
    x, y = mixed(200, classes=2)
    source = (torch.eye(8) + 0.3 * noise(8, 8, seed=99))[:, 0]
    assert torch.cosine_similarity(fit(f.CSP(n_chans=8, n_outputs=2), x, y).patterns[0], source, 0).abs() > 0.99


def rhythm_in_class_0(frequency, start=0):
    x, y = noise(80, 4, 300), torch.arange(80) % 2
    x[::2, 0, start:] += 0.7 * torch.sin(2 * torch.pi * frequency * torch.arange(start, 300) / 100 + 9 * noise(40, 1))
    return x, y


def test_filter_bank_csp_tells_classes_apart_only_in_the_rhythms_band():
    x, y = rhythm_in_class_0(22)
    bank = fit(f.FilterBankCSP([[8, 12], [20, 24]], 1, sfreq=100, n_chans=4, n_times=300, n_outputs=2), x, y)
    gap = bank(x)[::2].mean(0) - bank(x)[1::2].mean(0)
    assert gap.tolist() == pytest.approx([0, np.log(1 + 0.245 / 0.08)], abs=0.25)  # the sine's power over the noise's
    assert bank.patterns.shape == (2, 4)


def test_tuned_csp_finds_the_band_and_the_span_of_a_rhythm():
    x, y = rhythm_in_class_0(22, start=200)
    candidates = [[8, 12], [20, 24], [8, 40]], [[0, 1], [2, 3], [0, 3]]
    tuned = fit(f.TunedCSP(*candidates, 2, sfreq=100, n_chans=4, n_times=300, n_outputs=2), x, y)
    assert (tuned.band.tolist(), tuned.span.tolist()) == ([20, 24], [2, 3])


def test_alignment_is_the_inverse_root_of_the_mean_covariance_of_the_latest_fit():
    x, _ = mixed()
    alignment = fit(fit(f.EuclideanAlignment(n_chans=8), noise(5, 8, 100)), x)
    close(alignment(x), linalg.fractional_matrix_power(covariances(x).mean(0), -0.5) @ x.numpy())


def test_the_laplacian_takes_off_the_four_nearest_neighbours():
    names = ["C3", "FC3", "CP3", "C1", "C5", "Cz", "F3", "EOG"]
    x = noise(2, 8, 10)
    sharpened = f.Laplacian(channels=names)(x)
    close(sharpened[:, 0], x[:, 0] - x[:, 1:5].mean(1))
    close(sharpened[:, 7], x[:, 7])


def test_ica_removes_blinks_and_keeps_the_rest():
    brain = (torch.eye(8) + 0.15) @ noise(60, 8, 200) ** 3
    blinks = 80 * torch.exp(-(((torch.arange(200) - 100 - 30 * noise(60, 1, 1)) / 10) ** 2))
    x = brain + torch.tensor([1, 1, 0.4, 0.4, 0.15, 0.15, 0.15, 0.05])[:, None] * blinks
    ica = fit(f.ICA(most=1, channels=SCALP), x)
    assert (ica(x) - brain)[:, 2:].square().mean() < 0.1 * (x - brain)[:, 2:].square().mean()
    assert ica.patterns.abs().argmax() < 2


def test_ica_keeps_a_source_that_is_strongest_away_from_the_eyes():
    source = 30 * noise(40, 1, 200, seed=1) ** 3
    x = noise(40, 8, 200) + torch.tensor([0.5, 0.5, 0.6, 0.6, 0.8, 1, 0.8, 0.7])[:, None] * source
    close(fit(f.ICA(channels=SCALP), x)(x), x)


def test_channels_are_found_however_a_file_spells_them():
    spelt, x = ("Fp1.", "EEG FP2-Ref", "F3..", "F4..", "C3..", "Cz..", "c4 (uV)", "Pz.."), noise(2, 8, 10)
    assert torch.equal(f.Laplacian(channels=spelt)(x), f.Laplacian(channels=SCALP)(x))
    assert f.ICA(channels=spelt).eyes == [0, 1]
    pick = f.Pick(["C4", "fp2"], channels=spelt)
    assert torch.equal(pick(x), x[:, [6, 1]]) and pick.channels_after(spelt) == ("c4 (uV)", "EEG FP2-Ref")
