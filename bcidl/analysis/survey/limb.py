"""Muscle activation, co-contraction and the gait cycle over a whole study."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from bcidl.analysis.muscles import IRREGULAR, co_contraction, envelope, gait_cycles
from bcidl.analysis.segments import Span, locate, tile, whole
from bcidl.analysis.survey.tally import GAIT_PHASES, Means, Take, Tally, in_order
from bcidl.errors import require
from bcidl.recording import Stream

KEPT = 600  # moments of each recording, spread evenly over its classes and their trials
MOST_VALUES = 32  # channels of other streams that envelopes are correlated with


class Activation(Tally):
    """Envelopes as a share of each subject's peak (the 99th percentile) on each channel."""

    kinds = ("emg", "envelope")

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
        self.moments: dict[str, dict[str, list[np.ndarray]]] = {}  # by subject and class, each (channel, moment)
        self.correlations = Means()

    def add(self, stream: Stream, take: Take) -> None:
        smooth, added = envelope(stream), False
        for label, spans in (take.trials or {"all": whole(stream)}).items():
            step = sum(stop - start for start, stop in spans) / max(30, KEPT // max(1, len(take.trials)))
            index = locate(smooth, tile(spans, 1 / stream.rate, max(step, 1 / stream.rate)), 1)
            if (index >= 0).any():
                classes, added = self.moments.setdefault(take.subject, {}), True
                classes.setdefault(label, []).append(smooth.data[:, index[index >= 0]])
        require(added, "No trial holds any samples.")
        for name, other in take.streams.items():
            if other.kind == "other" and (take.gait or not take.trials):
                self._correlate(smooth, name, other)

    def _correlate(self, smooth: Stream, name: str, other: Stream) -> None:
        times = tile(whole(smooth), 0.05, 0.05)
        here, there = locate(smooth, times, 1), locate(other, times, 1)
        both = (here >= 0) & (there >= 0)
        if both.sum() > 10:
            matrix = np.corrcoef(other.data[:MOST_VALUES, there[both]], smooth.data[:, here[both]])
            for channel, row in zip(other.channels[:MOST_VALUES], matrix, strict=False):
                self.correlations.add((name, channel), row[-len(self.channels) :], both.sum())

    def result(self) -> dict[str, Any]:
        levels, overlaps = Means(), Means()
        for classes in self.moments.values():
            joined = {label: np.concatenate(pieces, axis=1) for label, pieces in classes.items()}
            peaks = np.nanquantile(np.concatenate(list(joined.values()), axis=1), 0.99, axis=1)
            for label, pieces in classes.items():
                own = Means()
                for piece in pieces:
                    own.add("", co_contraction(piece, peaks), piece.shape[1])
                overlaps.add(label, own[""])
                levels.add(label, 100 * np.nanmean(joined[label], axis=1) / peaks)
        labels, pairs = in_order(levels), np.triu_indices(len(self.channels), 1)
        return {
            "positions": self.positions if len(self.positions) == len(self.channels) else None,
            "classes": {
                label: {"percent": levels[label], "co_contraction": np.nanmean(overlaps[label][pairs])}
                for label in labels
            },
            "co_contraction": np.nanmean([overlaps[label] for label in labels], axis=0),
            "correlations": [
                {"stream": name, "channel": channel, "pearson": self.correlations[name, channel]}
                for name, channel in self.correlations
            ],
        }


class GaitCycle(Tally):
    """Mean and deviation over strides. EMG is scaled to the peak of each subject's mean stride."""

    kinds = ("emg", "envelope", "other")

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
        self.scaled = stream.kind != "other"
        self.moments, self.phases, self.strides = Means(), Means(), 0

    def add(self, stream: Stream, take: Take) -> None:
        require(take.gait, "It needs gait phases as the classes.")
        # A phase that the recording opens with began earlier.
        strides = [(span, begins) for span, begins in _strides(take.trials) if span[0] > 0.5 / stream.rate]
        require(strides, "It needs whole strides of walking, whose phases come in order. Running has other phases.")
        usual = np.median([stop - start for (start, stop), _ in strides])
        smooth = envelope(stream) if self.scaled else stream
        for (start, stop), begins in strides:
            if abs((stop - start) / usual - 1) <= IRREGULAR:
                for cycle in gait_cycles(smooth, [start, stop]):  # none where it has a gap
                    self.strides += 1
                    self.moments.add(take.subject, np.array([cycle, cycle**2]))
                    for phase, time in begins.items():
                        self.phases.add(phase, np.array(100 * (time - start) / (stop - start)))

    def result(self) -> dict[str, Any]:
        require(self.strides, "Every stride has a gap.")
        scaled = []
        for subject in self.moments:
            mean, square = self.moments[subject]
            scale = 100 / mean.max(1, keepdims=True) if self.scaled else 1
            scaled.append([mean * scale, square * scale**2])
        mean, square = np.nanmean(scaled, axis=0)
        return {
            "strides": self.strides,
            "unit": "% of peak" if self.scaled else self.unit,
            "phases": {phase: self.phases[phase] for phase in in_order(self.phases)},
            "mean": mean,
            "deviation": np.sqrt(np.maximum(square - mean**2, 0)),
        }


def _strides(trials: dict[str, list[Span]]) -> Iterator[tuple[Span, dict[str, float]]]:
    """Each stride in which three or more phases follow each other in order, with the time at which each begins."""
    events = sorted((start, GAIT_PHASES.index(phase)) for phase, spans in trials.items() for start, _ in spans)
    strikes = [place for place, (_, phase) in enumerate(events) if GAIT_PHASES[phase] in ("loading", "heel_strike")]
    for first, stop in pairwise(strikes):
        order = [phase for _, phase in events[first:stop]]
        if len(order) >= 3 and order == sorted(order):
            begins = {GAIT_PHASES[phase]: start for start, phase in reversed(events[first:stop])}
            yield (events[first][0], events[stop][0]), begins
