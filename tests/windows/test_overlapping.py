"""Sums over windows that are never copied out of their signal."""

import numpy as np
import pytest
import torch
from hypothesis import example, given
from hypothesis import strategies as st

from bcidl.batching import Overlapping
from bcidl.features import Examples
from bcidl.features.extractor import SUMS, Extractor
from bcidl.layout import Signal
from bcidl.parts import Part
from bcidl.preprocess import Pipeline
from bcidl.windows.signals import SignalStore, WindowIndex

X = np.random.default_rng(0).standard_normal((3, 9000), np.float32)
SIGNALS = {"x": Signal(tuple("abc"), 100.0)}
EVERY_SUM = {each.__name__: Part(f"bcidl.features.{each.__name__}") for each in SUMS}
THRESHOLDS = {name: Part(f"bcidl.features.{name}", {"threshold": 1.0}) for name in ("zero_crossings", "slope_changes")}


def gatherer(samples, starts, x=X):
    places = WindowIndex(np.zeros(len(starts), int), (np.array(starts) + samples) / 100)
    return SignalStore([{"x": x}]).gatherer(Pipeline({}, SIGNALS), samples / 100, places)


def examples(gather, overlapping):
    numbers = torch.arange(len(gather))
    return Examples(lambda: gather.batches(overlapping), numbers % 2, numbers, 0)


@given(
    samples=st.integers(25, 60),
    step=st.integers(1, 3),
    runs=st.lists(st.tuples(st.integers(0, 100), st.integers(5, 40)), min_size=1, max_size=5),
    parts=st.sampled_from([EVERY_SUM, THRESHOLDS]),
)
@example(samples=40, step=3, runs=[(0, 2100), (7, 800)], parts=EVERY_SUM)  # a batch ends inside a run
def test_sums_are_those_of_the_copied_windows_wherever_the_runs_of_windows_lie(samples, step, runs, parts):
    gather = gatherer(samples, [first + step * number for first, count in runs for number in range(count)])
    assert all(isinstance(batch["x"], Overlapping) for batch in gather.batches(True))
    extractor = Extractor(parts, SIGNALS, samples / 100, "vector").fitted(examples(gather, False))
    assert extractor.takes_overlapping
    shared, copied = (examples(gather, it).through(extractor.unscaled).all() for it in (True, False))
    torch.testing.assert_close(shared, copied, rtol=1e-5, atol=0)


def test_a_sample_between_two_runs_reaches_no_window():
    x = X.copy()
    x[:, 100:103] = np.inf
    (batch,) = gatherer(30, [*range(2, 71, 4), *range(103, 200, 4)], x).batches(True)
    assert batch["x"].summed(torch.abs).isfinite().all()


@pytest.mark.parametrize("other", ["hjorth", "Frames", "EuclideanAlignment"])
def test_any_other_feature_gets_the_windows_themselves(other):
    parts = EVERY_SUM | {"other": Part(f"bcidl.features.{other}")}
    assert not Extractor(parts, SIGNALS, 0.4, "vector").takes_overlapping


def test_features_that_are_computed_once_are_those_of_the_extractor_fitted_in_stages():
    parts = EVERY_SUM | {"select": Part("bcidl.features.MRMR", {"keep": 4})}
    windows = examples(gatherer(40, range(0, 8900, 3)), True)
    once, staged = (Extractor(parts, SIGNALS, 0.4, "vector", task="classification", n_outputs=2) for _ in range(2))
    x = once.fitted_vectors(windows)
    assert x.shape == (len(windows.y), 4)
    torch.testing.assert_close(x, windows.through(once).all())
    torch.testing.assert_close(x, windows.through(staged.fitted(windows)).all(), rtol=0, atol=1e-4)


@pytest.mark.parametrize("samples", [1, 7, 4000])
@pytest.mark.parametrize("numbers", [[], [1], [2, 0, 2, 1]])
def test_a_gathered_batch_is_the_signals_slices_and_the_callers_own(samples, numbers):
    starts = [0, 13, X.shape[1] - samples]
    batch = gatherer(samples, starts)(torch.tensor(numbers, dtype=torch.int64))["x"]
    expected = np.stack([X[:, start : start + samples] for start in starts])[numbers]
    np.testing.assert_array_equal(batch.numpy(), expected, strict=True)
    assert batch.is_contiguous()
    assert not np.shares_memory(batch.numpy(), X)
