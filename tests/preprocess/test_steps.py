"""One contract for every step, and each against SciPy or a worked example."""

import tracemalloc

import numpy as np
import pytest
import torch
from scipy import signal

from bcidl import preprocess
from bcidl.layout import Signal
from bcidl.parts import Part
from bcidl.preprocess.filters import Filter

ARGUMENTS = {
    "BandPass": {"low": 8, "high": 30},
    "BandStop": {"low": 45, "high": 55},
    "HighPass": {"cutoff": 0.5},
    "LowPass": {"cutoff": 40},
    "Notch": {"frequency": 50, "harmonics": 3},
    "Resample": {"rate": 120},
}
X = np.random.default_rng(0).standard_normal((3, 1000)) + np.array([[0], [5000], [-20]])


def made(name, **arguments):
    part = Part(f"bcidl.preprocess.{name}", ARGUMENTS.get(name, {}) | arguments)
    return part.build(name, sfreq=500.0, n_chans=3, channels=("a", "b", "c"))


@pytest.mark.parametrize("name", preprocess.PARTS)
def test_a_step_in_chunks_equals_the_step_at_once(name):
    step, x = made(name), torch.from_numpy(X)
    state, pieces = step.start(x[:, :1]), []
    for chunk in x.split([25, 200, 75, 700], 1):
        y, state = step(chunk, state)
        pieces.append(y)
    np.testing.assert_allclose(torch.cat(pieces, 1), step.offline(X.copy()), atol=1e-7)


@pytest.mark.parametrize("name", preprocess.PARTS)
def test_a_step_never_looks_ahead(name):
    whole, half = made(name).offline(X.copy()), made(name).offline(X[:, :500].copy())
    np.testing.assert_allclose(whole[:, : half.shape[1]], half, atol=1e-9)


@pytest.mark.parametrize(("name", "edges", "kind"), [("BandPass", [8, 30], "bandpass"), ("LowPass", 40, "lowpass")])
def test_filters_are_scipys_started_in_the_steady_state(name, edges, kind):
    sos = signal.butter(4, edges, kind, fs=500, output="sos")
    expected, _ = signal.sosfilt(sos, X, zi=signal.sosfilt_zi(sos)[:, None] * X[None, :, :1])
    np.testing.assert_allclose(made(name).offline(X), expected, atol=1e-6)


def test_a_notch_removes_mains_and_its_harmonics_and_little_else():
    x = np.sin(2 * np.pi * np.array([[50], [150], [75]]) * np.arange(5000) / 500)
    np.testing.assert_allclose(made("Notch").offline(x)[:, 2500:].std(1) * 2**0.5, [0, 0, 1], atol=0.02)


def test_resampling_keeps_a_slow_wave_four_samples_late_and_removes_one_that_would_alias():
    y = made("Resample").offline(np.sin(2 * np.pi * np.array([[5], [200]]) * np.arange(1000) / 500))
    np.testing.assert_allclose(y[0, 20:], np.sin(2 * np.pi * 5 * (np.arange(20, 240) - 4) / 120), atol=0.01)
    assert np.abs(y[1, 20:]).max() < 0.01


def test_rereferencing_subtracts_the_mean_of_the_named_channels():
    np.testing.assert_allclose(made("Rereference").offline(X.copy()), X - X.mean(0))
    np.testing.assert_allclose(made("Rereference", to=["B"]).offline(X.copy()), X - X[1])


@pytest.mark.parametrize("name", ["BandPass", "BandStop", "Envelope", "HighPass", "LowPass", "Notch", "Resample"])
def test_a_channel_that_goes_flat_is_left_with_no_rounding_noise(name):
    step, x = made(name), np.hstack([X, np.full((3, 60_000), [[187_500.1], [0], [-3000.3]])])
    level = (np.abs(x) if name == "Envelope" else x)[:, -1:] * (name not in ("BandPass", "HighPass"))
    streamed = step(torch.from_numpy(x), step.start(torch.from_numpy(x[:, :1])))[0].numpy()
    for y in (step.offline(x), streamed):
        np.testing.assert_allclose(y[:, -100:] - level, 0, atol=1e-30)


@pytest.mark.parametrize(
    "sos",
    [
        signal.cheby1(4, 1, 40, fs=500, output="sos"),
        signal.ellip(4, 1, 40, 5, "highpass", fs=500, output="sos"),
        signal.butter(5, [45, 55], "bandstop", fs=500, output="sos"),
        signal.butter(3, 10, "highpass", fs=500, output="sos"),
    ],
)
def test_sections_of_any_gain_at_0_hz_give_what_scipy_gives(sos):
    expected, _ = signal.sosfilt(sos, X, zi=signal.sosfilt_zi(sos)[:, None] * X[None, :, :1])
    np.testing.assert_allclose(Filter(sos, 500).offline(X), expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("rate", [120, 250, 500, 1250])
def test_resampling_is_scipys_polyphase_filter(rate):
    step = made("Resample", rate=rate)
    expected = signal.upfirdn(step.phases.ravel(), X - X[:, :1], step.up, step.down)[:, : 2 * rate] + X[:, :1]
    np.testing.assert_allclose(step.offline(X), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("zero_phase", [False, True])
def test_a_long_recording_is_filtered_as_each_channel_alone_is_without_copies_of_the_whole(zero_phase):
    step = made("LowPass", zero_phase=zero_phase)
    x = np.random.default_rng(0).standard_normal((50, 20_000))
    tracemalloc.start()
    y, peak = step.offline(x), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(y, np.vstack([step.offline(row[None]) for row in x]))
    assert peak < 1.5 * x.nbytes


def test_a_chain_of_filters_makes_no_float64_copy_of_a_long_recording():
    parts = {name: Part(f"bcidl.preprocess.{name}", ARGUMENTS[name]) for name in ("HighPass", "Notch")}
    pipeline = preprocess.Pipeline(parts, {"x": Signal(tuple(map(str, range(100))), 500.0)})
    x = np.random.default_rng(0).standard_normal((100, 20_000), np.float32)
    tracemalloc.start()
    y, peak = pipeline("x", x), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    first, second = pipeline.steps["x"]
    np.testing.assert_array_equal(y, second.offline(first.offline(x.astype(float))).astype(np.float32), strict=True)
    assert peak < 2 * x.nbytes
