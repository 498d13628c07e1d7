"""What context can buy a classifier's accuracy with: delay, and a protocol's order."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from bcidl.datasets.corpus import Corpus
from bcidl.evaluation.summary import Tested
from bcidl.windows.table import Windows

LEAST_TRIALS = 10  # from which an order is judged
# A class is predictable if guessing it from an earlier trial's gets this much of the way from chance to always right.
PREDICTABLE = 0.4


def decision_delay(tested: Tested, outputs: np.ndarray, corpus: Corpus) -> dict[str, float] | None:
    """The `median` seconds from a change of label to the first right decision, in the trials that are tested whole.

    Also how many such `changes` there are, and how many were `missed`: those count as the longest. None if no label
    changes within a recording.
    """
    windows, rows, delays = tested.windows, tested.rows, []
    begins = np.append(True, (np.diff(windows.trial) != 0) | (np.diff(windows.recording) != 0))
    sizes = np.diff(np.append(np.flatnonzero(begins), len(windows)))[np.cumsum(begins) - 1]
    right = outputs.argmax(1) == windows.y[rows]
    for place in np.flatnonzero(begins[rows]):
        row, own = rows[place], slice(place, place + sizes[rows[place]])
        spans = corpus.recordings[windows.recording[row]].trials
        number = np.searchsorted(spans.onsets, windows.time[row]) - 1
        is_whole = np.array_equal(rows[own], np.arange(row, row + sizes[row]))
        if number >= 0 and spans.onsets[number] > 0 and is_whole and sizes[row] > 1:
            delays.append(
                windows.time[row + right[own].argmax()] - spans.onsets[number] if right[own].any() else np.inf
            )
    return (
        {"median": float(np.median(delays)), "changes": len(delays), "missed": int(np.isinf(delays).sum())}
        if delays
        else None
    )


def predictable_order(windows: Windows, context: float) -> Iterator[str]:
    """A warning if the context reaches into an earlier trial whose class foretells the present one."""
    if not windows.task.has_trials or not context:
        return
    firsts = np.flatnonzero(np.append(True, (np.diff(windows.trial) != 0) | (np.diff(windows.places.segment) != 0)))
    lasts = np.append(firsts[1:], len(windows)) - 1
    for back in (1, 2):  # a rest may lie between two gestures
        now, then = firsts[back:], lasts[:-back]
        reached = windows.time[now] - windows.length - context < windows.time[then]
        reached &= windows.places.segment[now] == windows.places.segment[then]
        earlier, later = windows.y[then[reached]], windows.y[now[reached]]
        if len(later) >= LEAST_TRIALS and (classes := len(set(later))) > 1:
            pairs = Counter(zip(earlier, later, strict=True))
            right = np.array(
                [
                    all(pairs[a, b] - 1 > pairs[a, c] for c in set(later) - {b})
                    for a, b in zip(earlier, later, strict=True)
                ]
            )
            share = np.mean([right[later == code].mean() for code in set(later)])
            if share > 1 / classes + PREDICTABLE * (1 - 1 / classes):
                yield (
                    f"window.context ({context:g} s) reaches into earlier trials, whose class foretells the next "
                    f"{share:.0%} of the time. The decoder may learn the protocol's order, which won't hold in use. "
                    "Compare with a shorter context."
                )
                return
