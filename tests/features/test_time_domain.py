import numpy as np
import pytest
import torch
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter

from bcidl import features as f
from tests.features.windows import close, fit, noise

WORKED = torch.tensor([[[1.0, -2.0, 4.0, 3.0, -1.0]]])


@pytest.mark.parametrize(
    ("feature", "expected"),
    [
        (f.mean, 1),
        (f.mav, 11 / 5),
        (f.rms, (31 / 5) ** 0.5),
        (f.variance, 26 / 4),
        (f.standard_deviation, (26 / 4) ** 0.5),
        (f.maximum, 4),
        (f.integrated_emg, 11),
        (f.square_integral, 31),
        (f.waveform_length, 3 + 6 + 1 + 4),
        (f.mean_change, -2 / 5),
        (f.mean_absolute_change, 14 / 5),
        (f.teager_kaiser, (0 + 22 + 13) / 3),
        (f.zero_crossings, 3),
        (lambda x: f.zero_crossings(x, threshold=4), 2),
        (f.slope_changes, 2),
        (lambda x: f.slope_changes(x, threshold=7), 0),
        (f.WillisonAmplitude(3, n_chans=1), 2),
    ],
)
def test_worked_example(feature, expected):
    assert feature(WORKED).item() == pytest.approx(expected)


@pytest.mark.parametrize("n", [3, 10, 23])
def test_enhanced_mav_follows_its_formula(n):
    x, i = noise(2, 3, n), np.arange(1, n + 1)
    close(f.enhanced_mav(x), (x.abs().numpy() ** np.where((5 * i >= n) & (5 * i <= 4 * n), 0.75, 0.5)).mean(-1))


def test_a_sine_has_the_hjorth_parameters_and_teager_energy_of_theory():
    x = 3 * torch.sin(0.4 * torch.arange(5000.0))[None, None]
    assert f.hjorth(x)[0, 0].tolist() == pytest.approx([4.5, 2 * np.sin(0.2), 1], rel=2e-3)
    assert f.teager_kaiser(x).item() == pytest.approx(9 * np.sin(0.4) ** 2, rel=1e-4)


def test_willison_amplitude_learns_the_mean_step_of_each_channel():
    x = noise(80, 2, 200) * torch.tensor([[1e-5], [50]])
    share = fit(f.WillisonAmplitude(n_chans=2), x)(x).mean(0) / 199
    assert share.tolist() == pytest.approx([0.425] * 2, abs=0.01)  # P(|z| > E|z|) of a Gaussian


def test_rounding_noise_crosses_no_zero():
    assert not f.zero_crossings(1e-12 * noise(2, 2, 50)).any()


def test_pressure_features_of_a_worked_example():
    pads = torch.tensor([1.0, 2.0, 3.0, 6.0])[None, :, None].expand(1, 4, 3)
    assert f.total_pressure(pads).item() == 12
    assert f.differential_pressure(pads).item() == 6
    assert f.CentreOfPressure([0, 1, 2, 3], n_chans=4)(pads).item() == pytest.approx(26 / 12)


def test_autoregression_matches_scipys_yule_walker_solution():
    x = lfilter([1], [1, -0.9, 0.5], noise(300).numpy())
    r = np.correlate(x - x.mean(), x - x.mean(), "full")[299:]
    close(f.Autoregression(4, n_times=300)(torch.tensor(x)[None, None].float())[0, 0], solve_toeplitz(r[:4], r[1:5]))


def test_adaptive_autoregression_matches_the_recursive_least_squares_loop():
    x = lfilter([1], [1, -0.9, 0.5], noise(300).numpy())
    x -= x.mean()
    a, p = np.zeros(4), 1e6 / x.var() * np.eye(4)
    for t in range(4, 300):
        past = x[t - 4 : t][::-1]
        gain = p @ past / (0.98 + past @ p @ past)
        a, p = a + gain * (x[t] - a @ past), (p - np.outer(gain, past @ p)) / 0.98
    close(f.AdaptiveAutoregression(4, 0.98, n_times=300)(torch.tensor(x)[None, None].float())[0, 0], a)


def phrases(text):
    count = start = 0
    while start < len(text):
        end = start + 1
        while end <= len(text) and text[start:end] in text[: end - 1]:
            end += 1
        count, start = count + 1, end
    return count


@pytest.mark.parametrize("n", [2, 7, 64, 129])
def test_lempel_ziv_counts_the_phrases_of_the_sequential_algorithm(n):
    assert phrases("0001101001000101") == 6  # Lempel and Ziv's own example
    x = torch.cat([noise(10, 2, n), noise(10, 2, n).cumsum(-1)])
    texts = ["".join("01"[bit] for bit in (row > np.median(row)).tolist()) for row in x.flatten(0, 1).numpy()]
    close(f.LempelZiv(n_times=n)(x).flatten(), np.array([phrases(text) for text in texts]) * np.log2(n) / n)
