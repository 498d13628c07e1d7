"""Labels that are kept as arrays: one for each sample or trial, one-hot, or as positions with their classes."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from bcidl.errors import listed, require
from bcidl.readers.limits import check_channels
from bcidl.recording import Column, Event, Recording, Stream, as_text, largest_stream

NO_CLASS = "none"  # of a sample at which no column of a one-hot table is set
MOST_CLASSES = 200
_POSITIONS = re.compile(r"(?i)pos|onset|start|trial|latenc|sample|index|idx|cue|mark|event|trig|stim|time")
_CLASSES = re.compile(r"(?i)^y|label|class|type|code|typ$|target|value")
_EVENTS = re.compile(r"(?i)event|mark|mrk|trig")


def is_whole(array: np.ndarray) -> bool:
    return array.dtype.kind in "biu" or (array.dtype.kind == "f" and bool(np.all(np.isnan(array) | (array % 1 == 0))))


def are_classes(array: np.ndarray) -> bool:
    """Whether these are texts or whole numbers, of which few differ."""
    few = min(MOST_CLASSES, max(2, array.size // 2))
    return (array.dtype.kind in "OSU" or is_whole(array)) and len(np.unique(array)) <= few


def from_one_hot(rows: np.ndarray, names: list[str]) -> np.ndarray | None:
    """(class, sample) of 0 and 1 -> each sample's class. Several at once are joined by "+". None for other numbers."""
    if len(rows) < 2 or rows.dtype.kind not in "biuf" or not np.isin(rows, (0, 1)).all():
        return None
    firsts = np.flatnonzero(np.r_[True, (rows[:, 1:] != rows[:, :-1]).any(0)])
    labels = ["+".join(names[i] for i in np.flatnonzero(state)) or NO_CLASS for state in rows[:, firsts].T]
    return np.array(labels).repeat(np.diff(firsts, append=rows.shape[1]))


def positioned(arrays: Mapping[str, np.ndarray], samples: Stream, one_based: bool) -> tuple[list[Event], list[str]]:
    """Events from an array of sample numbers and one of classes, or from a matrix of both; and the arrays' names."""

    def events(positions: np.ndarray, classes: np.ndarray) -> list[Event]:
        onsets = samples.time_of(np.maximum(positions.astype(np.int64) - one_based, 0)).tolist()
        return [Event(at, 0.0, text) for at, text in zip(onsets, map(as_text, classes), strict=True) if text]

    def are_positions(array: np.ndarray) -> bool:
        if array.ndim != 1 or not 1 < len(array) < len(samples) / 4 or not is_whole(array):
            return False
        steps = np.diff(array.astype(float))
        # Whole seconds, or the trials' own numbers, would all lie at the recording's start.
        return bool(steps.min() >= 0 and array[0] >= 0 and len(samples) / 10 < array[-1] <= len(samples))

    for name, array in arrays.items():
        group, _, own = name.rpartition("/")
        if array.ndim == 2 and min(array.shape) in (2, 3) and _EVENTS.search(own):
            first, *others = array.T if array.shape[1] <= 3 else array
            if are_positions(first) and are_classes(others[-1]):
                return events(first, others[-1]), [name]
        if not (_POSITIONS.search(own) and are_positions(array)):
            continue
        partners = [other for other in arrays if other != name and other.rpartition("/")[0] == group]
        for other in sorted(partners, key=lambda other: not _CLASSES.search(other.rpartition("/")[2])):
            classes = arrays[other]
            if classes.ndim == 2 and len(array) in classes.shape:
                rows = classes if classes.shape[1] == len(array) else classes.T
                hot = from_one_hot(rows, [str(number + one_based) for number in range(len(rows))])
                classes = classes if hot is None else hot
            if classes.shape == array.shape and are_classes(classes):
                return events(array, classes), [name, other]
    return [], []


def counts_in(recording: Recording) -> tuple[int, int]:
    """How many labels it takes to give one to each sample, and to each trial."""
    samples = largest_stream(recording)
    return len(samples), len(samples.starts)


def add_labels(recording: Recording, arrays: Mapping[str, np.ndarray], file: Path, one_based: bool = False) -> None:
    """Classes become columns, and label the trials' events too. Other numbers become channels of kind `other`."""
    samples, counts = largest_stream(recording), counts_in(recording)
    rows: dict[str, np.ndarray] = {}
    for name, array in arrays.items():
        if array.ndim <= 2 and (count := next((n for n in counts if n in array.shape), 0)):
            own = np.atleast_2d(array if array.shape[-1] == count else array.T)
            check_channels(file, len(own))
            hot = from_one_hot(own, [str(number + one_based) for number in range(len(own))])
            own = own if hot is None else hot[None]
            rows |= {name + f"{number}" * (len(own) > 1): row for number, row in enumerate(own, 1)}
    if not rows:
        recording.events += (events := positioned(arrays, samples, one_based)[0])
        shapes = listed(f"{name} of shape {array.shape}" for name, array in arrays.items())
        trials = f" or {counts[1]} trials" * (counts[1] > 1)
        require(events, f"{file} has no label for each of the {counts[0]:,} samples{trials}. It has: {shapes}.")
        return
    switches = {name: row for name, row in rows.items() if row.dtype.kind in "biuf" and np.isin(row, (0, 1)).all()}
    if len(switches) > 1 and len(set(map(len, switches.values()))) == 1:
        joined = from_one_hot(np.stack(list(switches.values())), list(switches))
        rows = {"label": np.asarray(joined)} | {name: row for name, row in rows.items() if name not in switches}
    lengths = [stop - first for first, stop, _ in samples.stretches()]
    values = {}
    for name, row in rows.items():
        whole = row if len(row) == len(samples) else row.repeat(lengths)
        if are_classes(row):
            recording.columns.setdefault(name, Column.of(whole, samples.rate, samples.starts))
            if len(row) == len(recording.events) and all(event.label == "trial" for event in recording.events):
                recording.events = [replace(e, label=as_text(y)) for e, y in zip(recording.events, row, strict=True)]
        elif row.dtype.kind in "iuf" and not (len(row) > 2 and np.all(np.diff(row.astype(float)) > 0)):  # nor a clock
            values[name] = whole
    if values:
        stream = Stream(np.stack(list(values.values())), samples.rate, list(values), starts=samples.starts)
        recording.streams["other_targets" if "other" in recording.streams else "other"] = stream
