"""Recording LSL streams while a person follows cues."""

import json
import math
import random
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bcidl.errors import listed, require
from bcidl.runtime.guard import Guard
from bcidl.runtime.inlets import Description, Inlet
from bcidl.runtime.packages import needed
from bcidl.runtime.xdf import XdfWriter

FILES = "{subject}/{session}/run{run}.xdf"
_SILENCE = 1.0  # seconds without samples before the person is told
_LOUD = 20  # times the other channels' size, before the first cue: a loose lead


@dataclass(frozen=True)
class Cue:
    label: str
    seconds: float


def schedule(
    labels: Sequence[str], repetitions: int, seconds: float, rest: float, rest_label: str, seed: int | None
) -> list[Cue]:
    """Every label once in each round, in a new order, so that drift and fatigue can't pass for a class."""
    order, cues = random.Random(seed), []
    for _ in range(repetitions):
        for label in order.sample(list(labels), len(labels)):
            cues += [Cue(rest_label, rest), Cue(label, seconds)] if rest else [Cue(label, seconds)]
    return cues


class Electrodes:
    """Says when a stream's channels go flat or railed, and when they are back. It knows no range from training."""

    def __init__(self, stream: Description) -> None:
        self.stream, self.size = stream, max(1, round(0.1 * stream.rate))
        kind = "emg" if stream.type.casefold() in ("eeg", "emg", "exg", "eog", "") else "other"
        own = {"channels": stream.channels, "samples": self.size, "kind": kind}
        self.guard, self.is_electrical = Guard({"step": 0.1, "streams": {"": own}}, {"hold": 1}), kind == "emg"
        self.waiting, self.told = np.empty((len(stream.channels), 0), np.float32), dict[str, str]()
        self.at_rest: list[np.ndarray] = []  # each channel's size in each step, before the first cue

    def news(self, data: np.ndarray, is_resting: bool) -> list[str]:
        """What to tell the person, after these samples (time, channel)."""
        self.waiting, lines = np.hstack([self.waiting, np.nan_to_num(data.T.astype(np.float32))]), []
        while self.waiting.shape[1] >= self.size:
            step, self.waiting = np.split(self.waiting, [self.size], 1)
            self.guard.check({"": step})
            self.at_rest += [np.ptp(step, axis=1)] * (is_resting and self.is_electrical)
            lines += self._loud() if is_resting and len(self.at_rest) == 10 else []
        bad = {channel: fault for (_, channel), fault in self.guard.bad.items()}
        for fault in ("flat", "railed"):
            if new := [name for name in bad if bad[name] == fault and name not in self.told]:
                lines.append(f"{listed(new, 6)} is {fault}. Check its electrode; Ctrl-C stops.")
        lines += [f"{listed(back, 6)} is back."] if (back := [name for name in self.told if name not in bad]) else []
        self.told = bad
        return [f'"{self.stream.name}": {line}' for line in lines]

    def _loud(self) -> list[str]:
        sizes = np.median(self.at_rest, 0)
        usual = np.median(sizes[sizes > 0]) if np.count_nonzero(sizes) > 2 else np.inf
        loud = [name for name, size in zip(self.stream.channels, sizes, strict=True) if size > _LOUD * usual]
        return [f"{listed(loud, 6)} is far larger than the others. Is its lead loose? Ctrl-C stops."] * bool(loud)


def record(
    inlets: Sequence[Inlet],
    cues: Sequence[Cue],
    path: Path,
    show: Callable[[int, float], None],
    warn: Callable[[str], None],
    lead_in: float = 0.0,
) -> None:
    """`show` gets the cue's index (-1 before the first) and the seconds left of it, many times a second."""
    clock = needed("pylsl", "bcidl record").local_clock
    for inlet in inlets:
        inlet.open()
    first = [inlet.pull(5.0) for inlet in inlets]
    for inlet, (_, stamps) in zip(inlets, first, strict=True):
        require(len(stamps), f'The LSL stream "{inlet.name}" sends no samples. Start the device, and record again.')
        require(
            abs(lag := clock() - stamps[-1] - inlet.offset) < 10,
            f'The LSL stream "{inlet.name}" has time stamps {abs(lag):.0f} s from LSL\'s clock, so cues would label '
            "the wrong samples. Have its app stamp samples with local_clock().",
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    with closing(XdfWriter(path)) as writer:
        numbers = [writer.add_stream(inlet.xml) for inlet in inlets]
        markers = writer.add_stream()
        for inlet, number, (data, stamps) in zip(inlets, numbers, first, strict=True):
            writer.samples(number, data, stamps + inlet.offset)
        heard, synced = dict.fromkeys(inlets, clock()), clock()
        electrodes = {inlet: Electrodes(inlet.description) for inlet in inlets}
        # The pause at the end lets the last cue's samples arrive.
        for index, cue in enumerate([Cue("", lead_in), *cues, Cue("", 0.25)], -1):
            end = clock() + cue.seconds
            if cue.label:
                writer.marker(markers, cue.label, clock())
            while (now := clock()) < end:
                if index < len(cues):
                    show(index, end - now)
                for inlet, number in zip(inlets, numbers, strict=True):
                    data, stamps = inlet.pull(min(0.02, end - now) / len(inlets))
                    if len(stamps):
                        writer.samples(number, data, stamps + inlet.offset)
                        if heard[inlet] == math.inf:
                            warn(f'"{inlet.name}" is back.')
                        heard[inlet] = now
                        for line in electrodes[inlet].news(data, index < 0):
                            warn(line)
                    elif now - heard[inlet] > _SILENCE:
                        warn(f'"{inlet.name}" sends no samples. Recording goes on, with a gap.')
                        heard[inlet] = math.inf
                if now - synced > 1:
                    writer.sync()
                    synced = now


def study(streams: Sequence[Description], cues: Sequence[Cue]) -> str:
    """A study to start from, as YAML. Names are written as JSON strings, which YAML reads as they are."""
    brain = any(stream.type.casefold() == "eeg" for stream in streams)
    shortest = min(cue.seconds for cue in cues)
    reaction = round(min(0.5, shortest * 0.3), 2)
    length = round(min(1.0 if brain else 0.2, (shortest - reaction) / 2), 2)
    labels = json.dumps(list(dict.fromkeys(cue.label for cue in cues)), ensure_ascii=False)
    return f"""\
# Written by `bcidl record`. Train with: bcidl train study.yaml
data:
  root: recordings
  files: "{FILES}"
  target: {{events: {labels}}}
# Windows begin {reaction:g} s after each cue, when the person has had time to follow it.
window: {{length: {length:g}, step: {0.1 if brain else 0.05}, trial: [{reaction:g}, {shortest:g}]}}
# With several runs or sessions, hold out those instead: the score is then closer to that of the next day.
split: {{by: trial, k: {max(2, min(5, sum(cue.label == cues[-1].label for cue in cues)))}}}
model: lda
"""
