import numpy as np
import pytest
import pywt
import torch
from scipy import signal

from bcidl import features as f
from tests.features.windows import OPTIONS, close, fitted, noise

X = noise(3, 2, 400) + 5


def sine(frequency, n=400, rate=200):
    return torch.sin(2 * torch.pi * frequency * torch.arange(n) / rate)[None, None]


@pytest.mark.parametrize("taper", ["hann", "hamming", "tukey", "boxcar"])
def test_band_power_integrates_scipys_welch_spectrum(taper):
    _, density = signal.welch(X.numpy(), 200, ("tukey", 0.25) if taper == "tukey" else taper, 200)
    expected = np.stack([np.trapezoid(density[..., 8:14]), density.sum(-1)], -1).reshape(3, 4)
    close(f.BandPower([[8, 13], [0, None]], taper=taper, sfreq=200, n_times=400)(X), expected)


def test_differential_entropy_of_white_noise_is_a_gaussians():
    entropy = f.DifferentialEntropy([[0, None]], sfreq=200, n_times=20_000)(3 * noise(1, 1, 20_000))
    assert entropy.item() == pytest.approx(0.5 * np.log(2 * np.pi * np.e * 9), abs=0.02)


def test_smoothing_is_scipys_savitzky_golay_filter_over_the_segments():
    x = noise(2, 3, 640)
    each = np.stack([f.DifferentialEntropy(sfreq=128, n_times=128)(second) for second in x.split(128, -1)])
    close(
        f.DifferentialEntropy(overlap=0, smooth=3, sfreq=128, n_times=640)(x),
        signal.savgol_filter(each, 5, 3, axis=0)[2],
    )


def test_halving_a_rhythm_is_a_desynchronisation_of_75_per_cent():
    x = sine(10) * torch.where(torch.arange(400) < 100, 1, 0.5)
    assert f.ERD([[8, 12]], sfreq=200, n_times=400)(x).item() == pytest.approx(-75, abs=0.01)


def test_mean_and_median_frequency_follow_scipys_spectrum():
    frequencies, density = signal.welch(X[..., :200].numpy(), 200, nperseg=200)
    for by, weights in {"power": density, "amplitude": density**0.5}.items():
        close(f.MeanFrequency(by=by, sfreq=200, n_times=200)(X[..., :200]), weights @ frequencies / weights.sum(-1))
    medians = [np.interp(0.5, row.cumsum() / row.sum(), frequencies + 0.5) for row in density.reshape(6, -1)]
    close(f.MedianFrequency(sfreq=200, n_times=200)(X[..., :200]).flatten(), medians)


def test_spectrogram_matches_scipy():
    expected = signal.spectrogram(X.numpy(), 200, "hann", 40, 30, detrend=False)[2]
    close(f.Spectrogram(segment=0.2, sfreq=200, n_times=400)(X), expected)


@pytest.mark.parametrize(("tiled", "shape"), [(False, (5, 32, 68)), (True, (1, 160, 68))])
def test_streams_of_different_rates_and_bands_share_one_image(tiled, shape):
    size = {"rows": 32, "columns": 68, "tiled": tiled}
    option = {
        "spectrogram": {"streams": ["eeg"], "band": [0.5, 40], **size},
        "spectrogram_2": {"streams": ["emg"], "band": [20, 500], "segment": 0.014, **size},
    }
    windows = {"eeg": noise(6, 3, 125), "emg": noise(6, 2, 1000)}
    images = fitted(option, windows, torch.arange(6) % 3, rates={"eeg": 500, "emg": 4000}, form="image")(windows)
    assert images.shape[1:] == shape


@pytest.mark.parametrize(
    ("wavelet", "levels", "n"), [("haar", 3, 37), ("db2", 4, 101), ("db4", 3, 100), ("db10", 2, 399)]
)
def test_wavelet_energy_matches_pywavelets(wavelet, levels, n):
    x = noise(3, 2, n)
    expected = np.stack([(c**2).sum(-1) for c in pywt.wavedec(x.double().numpy(), wavelet, level=levels)], -1)
    close(f.WaveletEnergy(wavelet, levels, n_times=n)(x), expected)


@pytest.mark.parametrize(("frequency", "power"), [(20, 0.5), (17, 0.25), (23, 0.25), (40, 0)])
def test_a_gabor_wavelet_passes_its_centre_whole_and_its_edges_half(frequency, power):
    assert f.GaborPower([[17, 23]], sfreq=200, n_times=400)(sine(frequency) + 9).item() == pytest.approx(
        power, abs=0.005
    )


def test_72_zero_padded_coherences_match_scipy():
    eeg, emg = noise(2, 3, 4000), noise(2, 3, 4000, seed=1)
    emg[:, 0] += eeg[:, 2].roll(7, -1)
    names = [["C3", "Cz", "C4"], list("abc")]
    ours = f.Coherence(first=["C3", "C4"], sfreq=[1000] * 2, n_times=[4000] * 2, channels=names)([eeg, emg])
    expected = signal.coherence(eeg[:, [0, 2], None].numpy(), emg[:, None].numpy(), 1000, nperseg=200, nfft=500)[1]
    close(ours, expected[..., 4:16])
    assert ours[0].numel() == 72


def test_one_signal_at_two_rates_is_coherent_with_itself():
    slow = noise(1, 1, 640)
    fast = torch.from_numpy(signal.resample(slow.numpy(), 4000, axis=-1))
    assert f.Coherence(sfreq=[1000, 160], n_times=[4000, 640], channels=[["a"], ["b"]])([fast, slow]).min() > 0.99


def test_fang2021_has_320_features_on_deaps_32_channels():
    windows = {"eeg": noise(6, 32, 128)}
    assert fitted(OPTIONS["fang2021"], windows, torch.arange(6) % 3, rates={"eeg": 128})(windows).shape == (6, 320)


def test_frames_give_zhang2021s_image_of_13_rows_by_20():
    option = {"frames": {"length": 0.02}, "mav": {"streams": ["emg"]}, "rms": {"streams": ["emg"]}}
    option |= {"mean": {"streams": ["knee"]}, "standardize": {"by": "none"}}
    windows = {"emg": noise(6, 6, 600), "knee": noise(6, 1, 20)}
    image = fitted(option, windows, torch.arange(6) % 3, rates={"emg": 1500, "knee": 50}, form="image")(windows)
    assert image.shape == (6, 1, 13, 20)
    close(image[:, 0, :6], np.abs(windows["emg"].numpy()).reshape(6, 6, 20, 30).mean(-1))


def test_engagement_is_the_mean_of_five_ratios_and_not_the_ratio_of_their_means():
    theta = torch.tensor([1.0, 2, 3, 4, 5]).repeat_interleave(600) * sine(6, 3000)
    beta = torch.tensor([2.0, 1, 1, 2, 5]).repeat_interleave(600) * sine(20, 3000)
    close(f.Engagement(sfreq=200, n_times=3000)(theta + beta + 40), [[-(1 / 4 + 4 + 9 + 4 + 1) / 5]], 1e-4)
