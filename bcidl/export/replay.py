"""The check that a streaming graph is its decoder: on an ordinary recording, and on flat, railed and large stretches.

Besides the outputs, it compares the *inner values* of each single decoder in the graph: an estimator's features, a
classifying network's scores before softmax, or a regressing network's or filter's values.
"""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bcidl.decoder import AnyDecoder, Decoder
from bcidl.decoder.witness import inner_values
from bcidl.errors import UserError, listed, require
from bcidl.export.graph import Graph, warmup_of
from bcidl.export.pruning import repeated, with_outputs
from bcidl.export.stretches import Stretch, stretches
from bcidl.layout import Layout
from bcidl.models.estimator import FLIPPED
from bcidl.runtime.session import first_state, open_session
from bcidl.tasks import TASKS
from bcidl.windows.signals import Batch, Raw, SignalStore, WindowIndex

TOLERANCE = 1e-4  # of the output's range
REPLAYED_WINDOWS = 400
# A fault often drives probabilities to 0 and 1, where they agree whatever came before. So inner values may not differ
# by this much of their range in more than this share of a stretch's windows, even if the outputs agree.
_GROSS, _GROSS_SHARE = 1e-2, 0.1
# float32 can't hold 1e-4 of a result where huge terms cancel, so a difference may pass as rounding in two ways.
# One is to stay within this many times the largest on ordinary windows, grown as much as the window's samples have.
_ORDINARY_MARGIN = 3
# The other is to stay within this many times what the decoder itself moves when its input is scaled by these factors.
_NUDGED_MARGIN, _NUDGES = 10, 1 + 3e-7 * np.array([-3, -2, -1, 1, 2, 3])
_MOST_ROUNDING = 0.5  # of the range: a value that rounding moves further is noise itself


class StretchError(UserError):
    """The graph agrees with its decoder on ordinary signal, but not on a flat, railed or very large stretch."""


def output_range(decoder: AnyDecoder, outputs: np.ndarray) -> np.ndarray | float:
    """1 for probabilities. For values, their range, but no less than the targets' spread."""
    leaf = decoder.leaves()[0]
    return leaf.task.output_range(outputs, leaf.scale)


def replay(decoder: AnyDecoder, graph: Graph, content: bytes, raw: Raw) -> dict[str, Any]:
    """Raise a `UserError` unless the graph gives the decoder's outputs. Returns how close and how quick it was.

    `content` is the graph as the file will hold it, and `raw` a gapless recording: (channel, time) for each stream.
    """
    layout, warmup = decoder.layout, warmup_of(decoder)
    raw = whole_calls(layout, raw, warmup + 20, warmup + REPLAYED_WINDOWS)
    outputs = run_file(open_session(content), layout, raw, seconds := list[float]())
    calls, probe = np.arange(warmup, len(outputs)), Probe(graph, layout)
    expected = decoder.predict(store := SignalStore([raw]), places_of(layout, calls))
    errors = (np.abs(outputs[warmup:] - expected) / output_range(decoder, expected)).max(1)
    flipped = flipped_among(layout, outputs[warmup:], expected, ~(errors <= TOLERANCE))
    if not (errors <= TOLERANCE).all():
        problem = f"its outputs differ from the decoder's by {errors.max():.1e} of their range"
        require(_has_estimator(decoder) and np.isfinite(errors).all() and _few(flipped.sum(), len(flipped)), problem)
        _check_features(graph, probe.run(raw, calls)[1:], store, calls)
    not_finite = StretchCheck(decoder, graph, probe, store, calls, expected).run()
    median, slowest = np.percentile(seconds[min(5, len(seconds) // 2) :], [50, 99]) * 1e3
    return {
        "replayed_windows": len(calls),
        "difference": float(errors.max()),
        "flipped": float(flipped.mean()),
        "not_finite": not_finite,
        "latency_ms": {"median": median, "p99": slowest},
    }


class Probe:
    """Runs a streaming graph with its inner values laid open. Between the wanted calls, only its state moves on."""

    def __init__(self, graph: Graph, layout: Layout) -> None:
        self.layout, self.names = layout, ["output", *(name for _, name in graph.inner), "next_state"]
        self.whole = open_session(with_outputs(graph.model, self.names).SerializeToString())
        self.state_only = open_session(repeated(with_outputs(graph.model, ["next_state"])).SerializeToString())

    def run(self, raw: Raw, calls: np.ndarray) -> list[np.ndarray]:
        """The outputs at these ascending calls, then each single decoder's inner values: all (call, value)."""
        state, chunks, done, rows = first_state(self.whole), _chunks_of(self.layout, raw), 0, []
        for call in calls.tolist():
            if call > done:
                (state,) = self.state_only.run(
                    None, {name: x[done:call] for name, x in chunks.items()} | {"state": state}
                )
            *values, state = self.whole.run(
                self.names, {name: x[call] for name, x in chunks.items()} | {"state": state}
            )
            rows.append([value.ravel() for value in values])
            done = call + 1
        return [np.array(column) for column in zip(*rows, strict=True)]


class StretchCheck:
    """Compares a graph with its decoder on faulty stretches of a recording, whose `calls` gave the outputs `usual`.

    Each window has a range of its own: the ordinary one, or as far as its value lies from the ordinary values. So a
    window with huge values loosens the check of no other.
    """

    def __init__(
        self, decoder: AnyDecoder, graph: Graph, probe: Probe, store: SignalStore, calls: np.ndarray, usual: np.ndarray
    ) -> None:
        (raw,) = store.segments
        self.decoder, self.probe, self.raw, self.usual = decoder, probe, raw, usual
        self.leaves = [leaf for leaf, _ in graph.inner]
        rows = slice(None, None, -(-len(calls) // 64))  # enough windows to find a range
        self.usual_inner = [_inner_values(leaf, store, calls[rows]) for leaf in self.leaves]
        self.usual_peaks = [_peaks(leaf, store, calls[rows]).max(0) for leaf in self.leaves]
        pairs = zip([usual[rows], *self.usual_inner], probe.run(raw, calls[rows]), strict=True)
        self.output_rounding, *self.inner_rounding = (np.abs(own - streamed).max(0) for own, streamed in pairs)

    def run(self) -> list[str]:
        """Raise a `StretchError` if they differ. Returns the stretches on which both give NaN or infinity."""
        problems, not_finite = {}, []
        for stretch in stretches(self.decoder, self.raw):
            with np.errstate(all="ignore"):
                try:
                    expected = self.decoder.predict(stretch.store, places_of(self.decoder.layout, stretch.calls))
                except (ValueError, RuntimeError) as error:
                    raise StretchError(f"on {stretch.fault}, the decoder itself fails: {error}") from None
                if problem := self._problem(stretch, expected):
                    problems[stretch.fault] = problem
            if not np.isfinite(expected).all():
                not_finite.append(str(stretch.fault))
        if problems:
            fault, problem = next(iter(problems.items()))
            others = dict.fromkeys(other.kind for other in problems if other.kind != fault.kind)
            raise StretchError(
                f"on {fault}, {problem}. "
                + (f"They also differ on these stretches: {listed(others)}. " if others else "")
                + "Look in the steps, features and model for what such a signal upsets: a tie at a threshold, "
                "rounding noise, 0 / 0, an overflow, or a Python `if` on the samples"
            )
        return not_finite

    def _problem(self, stretch: Stretch, expected: np.ndarray) -> str | None:
        """What differs on this stretch, given the decoder's outputs, or None."""
        layout, (actual, *streamed) = self.decoder.layout, self.probe.run(stretch.raw, stretch.calls)
        errors = _errors(actual, expected, self.usual, output_range(self.decoder, self.usual)).max(1)
        apart = errors > TOLERANCE
        outputs_differ = f"its outputs differ from the decoder's by {errors.max():.1e} of their range"
        if np.isinf(errors).any():
            return "its outputs and the decoder's differ: only one of the two gives NaN or infinity"
        growth = self._growth(stretch)
        rounded = (np.abs(actual - expected) <= _ORDINARY_MARGIN * growth * self.output_rounding.max()).all(1)
        leaves = zip(self.leaves, self.usual_inner, self.inner_rounding, streamed, strict=True)
        for leaf, usual, rounding, values in leaves:
            own = _inner_values(leaf, stretch.store, stretch.calls)
            inner, distance = _errors(values, own, usual, _inner_range(leaf, usual)), np.abs(values - own)
            # An estimator is the same graph on both sides, so features that agree clear it. Others have no such excuse.
            blamed = apart[:, None] & (inner > TOLERANCE if leaf.family == "estimator" else _moved(leaf, values, own))
            suspect, noise = blamed | (inner > _GROSS), inner > _MOST_ROUNDING
            suspect &= noise | ~(distance <= _ORDINARY_MARGIN * growth * rounding)
            if suspect.any():
                suspect &= noise | ~(distance <= _NUDGED_MARGIN * _own_rounding(leaf, stretch, own))
            rounded |= blamed.any(1) & ~suspect.any(1)
            if leaf.family != "estimator" and (suspect & blamed).any():
                return outputs_differ
            if (suspect & blamed).any() or suspect.any(1).mean() > _GROSS_SHARE:
                what = "features" if leaf.family == "estimator" else "model's scores"
                return f"its {what} differ from the decoder's by {inner[suspect].max():.1e} of their range"
        # Flat windows are all alike, so a branch that flips in one flips in each: that counts once.
        flips = len(np.unique(expected[flipped_among(layout, actual, expected, apart & ~rounded)], axis=0))
        return None if _few(flips, len(errors)) else outputs_differ

    def _growth(self, stretch: Stretch) -> np.ndarray:
        """(window, 1): how many times larger than the ordinary ones each window's samples are, and 1 at least."""
        ratios = [
            _peaks(leaf, stretch.store, stretch.calls) / np.where(usual > 0, usual, np.inf)
            for leaf, usual in zip(self.leaves, self.usual_peaks, strict=True)
        ]
        return np.hstack(ratios).max(1, keepdims=True, initial=1)


def _peaks(leaf: Decoder, store: SignalStore, calls: np.ndarray) -> np.ndarray:
    """The largest preprocessed sample in the window of each of these calls: (call, stream)."""
    batches = leaf.batches(store, places_of(leaf.layout, calls))
    return torch.cat([torch.stack([x.abs().amax((1, 2)) for x in batch.values()], 1) for batch in batches]).numpy()


def _errors(actual: np.ndarray, expected: np.ndarray, usual: np.ndarray, least: np.ndarray | float) -> np.ndarray:
    """Each difference over its window's range, which is `least` or more. All are (window, value).

    The error is 0 where neither side is finite, since the runtime gives no prediction then, and infinite where one is.
    """
    ranges = np.maximum(least, np.abs(expected - np.median(usual, 0)))
    finite = np.isfinite(actual), np.isfinite(expected)
    return np.where(
        finite[0] & finite[1], np.abs(actual - expected) / ranges, np.where(finite[0] ^ finite[1], np.inf, 0)
    )


def _moved(leaf: Decoder, actual: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """(window, 1): whether a network's or filter's inner values differ enough to move its own output noticeably."""
    scaled = (leaf.task.scaled(torch.from_numpy(values), leaf.offset, leaf.scale) for values in (actual, expected))
    actual, expected = (leaf.finish(values).numpy() for values in scaled)
    return (
        _errors(actual, expected, leaf.offset.numpy()[None], leaf.scale.numpy()).max(1, keepdims=True) > TOLERANCE / 10
    )


def _inner_range(leaf: Decoder, usual: np.ndarray) -> np.ndarray | float:
    """The range of each inner value on ordinary windows. Features and scores have no unit, so theirs is 1 at least."""
    return np.maximum(np.ptp(usual, axis=0), 1 if leaf.family == "estimator" else leaf.scale.numpy())


def _inner_values(leaf: Decoder, store: SignalStore, calls: np.ndarray) -> np.ndarray:
    """A single decoder's inner values at these calls: (call, value)."""
    return inner_values(leaf, store, places_of(leaf.layout, calls))


def _own_rounding(leaf: Decoder, stretch: Stretch, values: np.ndarray) -> np.ndarray:
    """How far rounding alone moves a decoder's inner `values` on this stretch. Both are (call, value).

    That is much in an LSTM's gates on huge input, or in the weakest bins of a filter's smooth ringing. But what makes
    much of the rounding of a channel that lies flat at a moderate level is at fault, so those windows get zero.
    """
    nudged = ({name: x.astype(np.float64) * factor for name, x in stretch.raw.items()} for factor in _NUDGES)
    moves = np.max([np.abs(_inner_values(leaf, SignalStore([raw]), stretch.calls) - values) for raw in nudged], 0)
    if leaf.family == "network" and leaf.task.operators(False, leaf.offset, leaf.scale):
        moves[:] = moves.max(1, keepdims=True)  # scores that softmax joins share their rounding, and show it together
    if not stretch.far:
        batches = leaf.batches(stretch.store, places_of(leaf.layout, stretch.calls))
        moves[torch.cat([_has_flat_offset(batch) for batch in batches]).numpy()] = 0
    return moves


def _has_flat_offset(windows: Batch) -> Tensor:
    """(window,): whether any channel is constant, and not at zero."""
    return torch.cat([(x == x[..., :1]).all(-1) & (x[..., 0] != 0) for x in windows.values()], 1).any(1)


def _check_features(graph: Graph, streamed: Sequence[np.ndarray], store: SignalStore, calls: np.ndarray) -> None:
    """A rounding error may flip a tree's branch, so there the features are compared. The model was, when frozen."""
    for (leaf, _), actual in zip(graph.inner, streamed, strict=True):
        if leaf.family == "estimator":
            expected = _inner_values(leaf, store, calls)
            error = np.abs(actual - expected).max() / max(np.ptp(expected), 1)
            require(error <= TOLERANCE, f"its features differ from the decoder's by {error:.1e} of their range")


def _has_estimator(decoder: AnyDecoder) -> bool:
    return any(leaf.family == "estimator" for leaf in decoder.leaves())


def flipped_among(layout: Layout, actual: np.ndarray, expected: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """(window,): which of the windows whose outputs are `apart` get another decision. In a regression, all do."""
    return apart & TASKS[layout.task].decided_apart(actual, expected)


def _few(flips: int, windows: int) -> bool:
    """Whether rounding at the branches of a tree can account for this many other decisions."""
    return bool(flips <= max(1, FLIPPED * windows))


def places_of(layout: Layout, calls: np.ndarray) -> WindowIndex:
    """The windows that end with these calls, counted from 0."""
    return WindowIndex(np.zeros(len(calls), int), (calls + 1) * layout.step)


def whole_calls(layout: Layout, raw: Raw, least: int, most: int) -> Raw:
    """The start of a recording, in at `most` so many calls. One with fewer than the `least` is repeated."""
    sizes = {name: signal.samples(layout.step) for name, signal in layout.streams.items()}
    raw = {
        name: np.tile(raw[name], repeats) if (repeats := -(-least * size // raw[name].shape[1])) > 1 else raw[name]
        for name, size in sizes.items()
    }
    calls = min(most, *(raw[name].shape[1] // size for name, size in sizes.items()))
    return {name: raw[name][:, : calls * size] for name, size in sizes.items()}


def _chunks_of(layout: Layout, raw: Raw) -> dict[str, np.ndarray]:
    """(call, channel, time), by stream."""
    return {
        name: np.ascontiguousarray(raw[name].reshape(len(raw[name]), -1, signal.samples(layout.step)).swapaxes(0, 1))
        for name, signal in layout.streams.items()
    }


def feeds_of(layout: Layout, raw: Raw) -> Iterator[dict[str, np.ndarray]]:
    """The samples of each call, by stream."""
    return (
        dict(zip(layout.streams, each, strict=True)) for each in zip(*_chunks_of(layout, raw).values(), strict=True)
    )


def run_file(session: Any, layout: Layout, raw: Raw, seconds: list[float] | None = None) -> np.ndarray:
    """A streaming file's outputs (call, output). The time that each call took is added to `seconds`."""
    state, outputs, seconds = first_state(session), [], [] if seconds is None else seconds
    for feed in feeds_of(layout, raw):
        began = time.perf_counter()
        output, state = session.run(["output", "next_state"], feed | {"state": state})
        seconds.append(time.perf_counter() - began)
        outputs.append(output)
    return np.array(outputs)
