"""What a decoder remembers of its training samples, so that they are recognised when it is adapted or evaluated."""

from base64 import b64decode, b64encode
from collections.abc import Iterator

import numpy as np

from bcidl.datasets.corpus import Corpus
from bcidl.datasets.overlaps import MARK_BITS, marks_of, pieces_of
from bcidl.decoder.about import TrainedOn
from bcidl.windows.context import training_places
from bcidl.windows.table import Windows
from bcidl.windows.timeline import inside, merged, touching
from bcidl.windows.units import subjects_of

# The marks go into the exported file, which must stay small.
MOST_MARKS = 2048
LEAST_MARKS = 4  # for each recording, however many there are
History = list[TrainedOn]


def trained_on(corpus: Corpus, windows: Windows, rows: np.ndarray, context: float = 0.0) -> History:
    """An entry for each recording that these windows lie in."""
    places = training_places(windows, rows := np.sort(rows), context).with_floor()
    lengths = np.minimum(windows.length + context, places.end - places.floor)
    used, subjects, entries = list(_spans_by_recording(windows, rows, lengths)), subjects_of(windows), History()
    each_second = MOST_MARKS / sum(np.diff(spans).sum() for _, spans in used)
    edges = np.searchsorted(corpus.marks["recording"], np.arange(len(corpus.recordings) + 1))
    for row, spans in used:
        number, subject = windows.recording[row], subjects.codes[row] if subjects else -1
        keys = _within(corpus.marks[edges[number] : edges[number + 1]], spans)["key"]
        count = min(len(keys), max(LEAST_MARKS, round(each_second * np.diff(spans).sum())))
        keys = keys[((np.arange(count) + 0.5) * len(keys) / max(count, 1)).astype(int)]
        entries.append(
            {
                "file": corpus.recordings[number].name,
                "subject": subjects.values[subject] if subjects and subject >= 0 else None,
                "fingerprint": corpus.recordings[number].fingerprint,
                "spans": spans.round(6).tolist(),
                "marks": b64encode(b"".join(int(key).to_bytes(MARK_BITS // 8) for key in keys)).decode(),
            }
        )
    return entries


def _spans_by_recording(windows: Windows, rows: np.ndarray, lengths: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """For each recording that these ascending rows lie in: one of them, and what windows of these lengths cover."""
    spans = np.stack([windows.time[rows] - lengths, windows.time[rows]], 1)
    for own in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(windows.recording[rows])) + 1):
        yield rows[own[0]], merged(spans[own])


def seen_before(
    history: History, corpus: Corpus, windows: Windows, rows: np.ndarray, context: float = 0.0
) -> list[str]:
    """The files in which these windows hold a decoder's training samples, each with the name that it was trained under.

    A whole file is known by its fingerprint, and any other copy by the marks. Earlier checkpoints have no marks.
    """
    rows = np.sort(rows)
    by_fingerprint: dict[str, History] = {}
    by_mark: dict[int, str] = {}
    for entry in history:
        by_fingerprint.setdefault(entry["fingerprint"], []).append(entry)
        packed, size = b64decode(entry.get("marks", "")), MARK_BITS // 8
        by_mark |= {int.from_bytes(packed[i : i + size]): entry["file"] for i in range(0, len(packed), size)}
    known, rates = np.array(sorted(by_mark), np.uint64), {name: each.rate for name, each in corpus.signals.items()}
    whole, marked, channels, needed = dict[str, str](), dict[str, str](), set[tuple[str, int]](), 1
    for row, spans in _spans_by_recording(
        windows, rows, np.minimum(windows.length + context, windows.places.end[rows])
    ):
        recording = corpus.recordings[windows.recording[row]]
        pieces = pieces_of([recording], rates)
        for entry in by_fingerprint.get(recording.fingerprint, ()):
            if touching(spans, np.array(entry["spans"])).any() and any(piece.is_lively for piece in pieces):
                whole[recording.name] = entry["file"]
        for piece in pieces if by_mark else ():
            marks = _within(marks_of(piece), spans)
            if len(hits := marks[known[np.searchsorted(known, marks["key"]) % len(known)] == marks["key"]]):
                marked[recording.name] = by_mark[int(hits["key"][0])]
                channels |= {(piece.stream, channel) for channel in hits["channel"].tolist()}
                # A reference tone is the same in every file, so hits that repeat need a second channel to count.
                needed = max(needed, min(2, len(piece.x)) if _repeats(hits) else 1)
    found = (marked if len(channels) >= needed else {}) | whole
    return [ours if ours == theirs else f"{ours}, which it knew as {theirs}" for ours, theirs in found.items()]


def _within(marks: np.ndarray, spans: np.ndarray) -> np.ndarray:
    return marks[inside(np.stack([marks["start"], marks["end"]], 1), spans)]


def _repeats(hits: np.ndarray) -> bool:
    return len(np.unique(hits["key"])) < len(hits)
