"""Cutting a corpus into windows, each with its target and its fields."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bcidl.datasets.alignment import Segment
from bcidl.datasets.corpus import Corpus
from bcidl.datasets.labelling import Labelled
from bcidl.datasets.spans import Spans
from bcidl.datasets.spec import Target, natural
from bcidl.errors import UserError, listed, require
from bcidl.recording import Stream, label_key
from bcidl.windows.signals import WindowIndex
from bcidl.windows.table import Field, Windows, WindowSpec
from bcidl.windows.timeline import EPSILON, Timeline

_MARKED = "windows in spans that are marked as bad (data.bad_events=[] keeps them)"


@dataclass(frozen=True)
class Grid:
    """A `WindowSpec` in durations that the rates allow."""

    spec: WindowSpec
    length: float
    step: float
    tick: float


def grid_ends(length: float, step: float, duration: float) -> np.ndarray:
    """The whole multiples of `step` at which a window fits into a segment."""
    return np.arange(int(np.ceil(length / step - EPSILON)), int(duration / step + EPSILON) + 1) * step


def cut(corpus: Corpus, target: Target, grid: Grid) -> Windows:
    require(
        target.values or not (grid.spec.trial and grid.spec.lead),
        "With window.trial a window has its trial's class, so window.lead does nothing. Move window.trial earlier.",
    )
    recordings, dropped = corpus.recordings, Counter[str]()
    outputs = _distinct([label for each in recordings for label in each.trials.labels])
    if (values := recordings[0].values) is not None:
        outputs = values.channels
    names = dict.fromkeys(name for each in recordings for name in (*each.fields, *each.changing))
    fields = {name: _distinct([v for each in recordings for v in _values_of(each, name)]) for name in names}
    numbers = {name: {_identity(v): i for i, v in enumerate(known)} for name, known in (fields | {"": outputs}).items()}
    pieces, segments, trials = [], 0, 0
    for number, recording in enumerate(recordings):
        if not recording.segments:
            continue
        piece = _windows_of(recording, corpus, target, grid, numbers, dropped)
        piece |= {"recording": np.full(len(piece["end"]), number), "trial": piece["trial"] + trials}
        pieces.append(piece | {"segment": piece["segment"] + segments})
        segments, trials = segments + len(recording.segments), piece["trial"].max(initial=trials - 1) + 1
    if not any(len(piece["end"]) for piece in pieces):
        require(not dropped[_MARKED], f"Nothing is left without the {dropped[_MARKED]} {_MARKED}.")
        raise UserError(f"{_no_windows(corpus, target, grid)} {gaps_in(corpus, grid.length)}".strip())
    table = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    durations = [max((it.time + _duration(it, corpus) for it in each.segments), default=0) for each in recordings]
    windows = Windows(
        WindowIndex(table["segment"], table["end"]),
        **{name: table[name] for name in ("recording", "time", "y", "trial", "position")},
        fields={
            name: Field(table[f"field {name}"], known, corpus.field_values.get(name, ()))
            for name, known in fields.items()
        },
        outputs=tuple(outputs),
        length=grid.length,
        timeline=Timeline.of([each.name for each in recordings], durations, corpus.overlaps),
        target_field=target.path,
        dropped=dict(+dropped),
        notes=tuple(_notes(fields | {"class": outputs}, int(table["overruns"].sum()))),
    )
    if not target.values:  # trials of one class that share samples, as overlapping epochs and copies do, become one
        return replace(windows, trial=windows.with_copies_joined(windows.trial, windows.y))
    return windows


def _duration(segment: Segment, corpus: Corpus) -> float:
    return min((stop - first) / corpus.signals[name].rate for name, (first, stop) in segment.spans.items())


def _notes(values: dict[str, Sequence[str]], overruns: int) -> Iterator[str]:
    for name, known in values.items():
        spellings = Counter(map(label_key, known))
        if alike := [value for value in known if spellings[label_key(value)] > 1]:
            yield f"These spellings of one number each count as a {name} of its own: {listed(alike)}."
    if overruns:
        yield f"{overruns} windows reach into a later trial of another class. To prevent that, shorten window.trial."


def _identity(label: str) -> str:
    """One file's "3.0" is another's "3", but "010" is not "10"."""
    return re.sub(r"^(-?\d+)\.0*$", r"\1", label.strip())


def _distinct(labels: Sequence[str]) -> list[str]:
    """In natural order, each as it was first spelt."""
    return sorted({_identity(label): label for label in reversed(labels) if label}.values(), key=natural)


def _values_of(recording: Labelled, name: str) -> list[str]:
    return recording.changing[name].labels if name in recording.changing else [recording.fields.get(name, "")]


def _codes(labels: Sequence[str], numbers: dict[str, int]) -> np.ndarray:
    """With one more at the end, so that index -1 gives -1."""
    return np.array([numbers.get(_identity(label), -1) for label in labels] + [-1])


def _windows_of(
    recording: Labelled,
    corpus: Corpus,
    target: Target,
    grid: Grid,
    numbers: dict[str, dict[str, int]],
    dropped: Counter,
) -> dict[str, np.ndarray]:
    spec, spans = grid.spec, recording.trials
    begins = np.array([segment.time for segment in recording.segments])
    durations = np.array([_duration(segment, corpus) for segment in recording.segments])
    find = _locked if spec.trial else _on_grid
    found = list(find(recording, begins, durations, grid, target)) or [(0, np.empty(0), 0)]
    segment, trial = (np.concatenate([np.full(len(each[1]), each[i]) for each in found]) for i in (0, 2))
    end = np.concatenate([each[1] for each in found])
    clock = begins[segment] + end * recording.pace  # on the file's own clock, as its labels are
    if target.column and not spec.trial:
        trial = spans.at(clock + spec.lead)
        trial = _prevailing(spans, trial, clock + spec.lead, grid.length) if spec.target == "mean" else trial
    recorded = (np.cumsum(durations) - durations)[segment]
    overruns = np.zeros(len(end), bool)
    if recording.values is None:
        y = _codes(spans.labels, numbers[""])[trial]
        kept = y >= 0
        if spec.trial:
            last = spans.at(clock - grid.tick)
            later = _codes(spans.labels, numbers[""])[last]
            overruns = (last > trial) & (later >= 0) & (later != y)
        unused = np.setdiff1d(np.flatnonzero([bool(label) for label in spans.labels]), trial[kept])
        dropped["trials too short for a window, or cut by a gap or a file's edge"] += len(unused)
    else:
        y = _values(recording.values, clock + spec.lead, grid.length if spec.target == "mean" else None)
        kept = np.isfinite(y).all(1)
        dropped["windows with no target value"] += int((~kept).sum())
        trial = trial if spec.trial else ((recorded + end) // max(5.0, 10 * grid.length)).astype(np.int64)
    if recording.bad:
        marked = kept & _overlap(recording.bad, clock - grid.length * recording.pace, clock)
        dropped[_MARKED] += int(marked.sum())
        kept = kept & ~marked
    # The windows of a locked trial stay together in one block, and in one value of each field.
    anchor = spans.onsets[trial] + 2 * EPSILON if spec.trial else clock
    within = (anchor - begins[segment]) / recording.pace if spec.trial else end - grid.length / 2
    position = np.clip((recorded + within) / durations.sum(), 0, 1 - EPSILON)
    table = {
        "segment": segment,
        "end": end,
        "time": begins[segment] + end,
        "y": y,
        "trial": trial,
        "position": position,
        "overruns": overruns,
    }
    for name in filter(None, numbers):
        index = recording.changing[name].at(anchor) if name in recording.changing else np.zeros(len(end), int)
        table[f"field {name}"] = _codes(_values_of(recording, name), numbers[name])[index]
    order = np.flatnonzero(kept)[np.argsort(clock[kept], kind="stable")]
    return {name: column[order] for name, column in table.items()}


def _overlap(spans: Sequence[tuple[float, float]], starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Whether each window overlaps any of the spans. A span with no duration is a moment."""
    onsets, stops = np.array(sorted(spans)).T
    reach = np.r_[-np.inf, np.maximum.accumulate(np.maximum(stops, onsets + 2 * EPSILON))]
    return reach[np.searchsorted(onsets, ends - EPSILON)] > starts + EPSILON


Found = Iterator[tuple[int, np.ndarray, int]]  # a segment, the ends of windows in it, and their trial


def _on_grid(recording: Labelled, begins: np.ndarray, durations: np.ndarray, grid: Grid, target: Target) -> Found:
    spans = recording.trials
    # An event's edges are known to a sample, and often rounded in the file.
    slack = 0.5 / max(stream.rate for stream in recording.streams.values())
    for segment, (begin, duration) in enumerate(zip(begins, durations, strict=True)):
        ends = grid_ends(grid.length, grid.step, duration)
        if not target.events:
            yield segment, ends, 0
            continue
        clock = begin + ends * recording.pace + grid.spec.lead
        firsts = np.searchsorted(clock, spans.onsets + grid.length * recording.pace - slack)
        stops = np.searchsorted(clock, spans.ends + slack)
        taken = 0  # where events overlap, a window belongs to the earlier one
        for trial in np.flatnonzero(stops > firsts).tolist():
            yield segment, ends[max(firsts[trial], taken) : stops[trial]], trial
            taken = max(taken, stops[trial])


def _locked(recording: Labelled, begins: np.ndarray, durations: np.ndarray, grid: Grid, target: Target) -> Found:
    assert grid.spec.trial
    start, stop = grid.spec.trial
    offsets = np.arange(max(0, int((stop - start - grid.length) / grid.step + EPSILON)) + 1) * grid.step
    for trial, onset in enumerate(recording.trials.onsets):
        segment = max(0, int(np.searchsorted(begins, onset + start + EPSILON)) - 1)
        first = (onset - begins[segment]) / recording.pace + start + grid.length
        ends = round(first / grid.tick) * grid.tick + offsets
        yield segment, ends[(ends >= grid.length - EPSILON) & (ends <= durations[segment] + EPSILON)], trial


def _prevailing(spans: Spans, last: np.ndarray, ends: np.ndarray, length: float) -> np.ndarray:
    """The run that fills most of each window."""
    best, most = last.copy(), np.zeros(len(last))
    for back in range(int((last - np.searchsorted(spans.ends, ends - length)).max(initial=0)) + 1):
        run = np.maximum(last - back, 0)
        share = np.minimum(spans.ends[run], ends) - np.maximum(spans.onsets[run], ends - length)
        better = (share > most + EPSILON) & (last >= 0)
        best, most = np.where(better, run, best), np.where(better, share, most)
    return best


def _values(stream: Stream, ends: np.ndarray, mean_over: float | None) -> np.ndarray:
    """(window, output): the last sample before each end, or the mean; NaN where any of it is missing."""
    last = stream.index_before(ends)
    if mean_over is None:
        return np.where(last[:, None] >= 0, stream.data[:, last].T, np.float32("nan"))
    count = max(1, round(mean_over * stream.rate))
    first = np.maximum(last + 1 - count, 0)
    missing = ~np.isfinite(stream.data)
    sums, holes = (np.pad(x.cumsum(1, float), ((0, 0), (1, 0))) for x in (np.where(missing, 0, stream.data), missing))
    gapless = (last >= 0) & (stream.time_of(last) - stream.time_of(first) < count / stream.rate)
    means = (sums[:, last + 1] - sums[:, first]) / np.maximum(last + 1 - first, 1)
    return np.where(gapless & (holes[:, last + 1] == holes[:, first]), means, np.nan).T.astype(np.float32)


def gaps_in(corpus: Corpus, length: float) -> str:
    """A sentence on gaps, if they cut a recording into stretches that are mostly shorter than `length` seconds."""
    worst = max(corpus.recordings, key=lambda each: len(each.segments))
    pairs = list(pairwise(worst.segments))
    count = sum(later.time - first.time - _duration(first, corpus) > EPSILON for first, later in pairs)
    if not count or np.median([_duration(segment, corpus) for segment in worst.segments]) >= length:
        return ""
    return (
        f"{worst.name} has {count} gaps, and no window spans one. They are missing samples, or jumps in its time "
        "stamps; if the stamps are at fault, set data.read.time=none and data.rate."
    )


def _no_windows(corpus: Corpus, target: Target, grid: Grid) -> UserError:
    trials = [(event.duration, each.name) for each in corpus.recordings for event in each.trials.events()]
    if not trials and not target.values:
        return UserError("No trial has a class. See data.target and data.classes.")
    if grid.spec.trial:
        counted = f" It counts from each epoch's start, which is at {corpus.tmin:g} s." if corpus.tmin else ""
        return UserError(
            f"No event has window.trial {list(grid.spec.trial)} inside its recording. Shorten it, or move it.{counted}"
        )
    if target.events and max(trials)[0] == 0:
        return UserError("The events have no duration, so no window lies inside one. Set window.trial=[START,END].")
    stretches = [(_duration(segment, corpus), each.name) for each in corpus.recordings for segment in each.segments]
    longest, name = min(max(stretches, default=(0, "none")), max(trials) if target.events else (np.inf, ""))
    if grid.length <= longest < grid.length + grid.step:
        return UserError(
            f"No multiple of window.step ({grid.step:g} s) ends a whole window inside a trial, of which the longest "
            f"lasts {longest:.4g} s. Shorten window.step: times are in seconds."
        )
    if target.values and longest >= grid.length + grid.step:
        return UserError("No window has a target value. See data.target.values and window.lead.")
    return UserError(
        f"window.length ({grid.length:g} s) is too long for every trial: the longest without a gap lasts "
        f"{longest:.4g} s ({name}). Shorten window.length, or lock windows to events with window.trial."
    )
