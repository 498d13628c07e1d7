"""What context can buy a classifier's accuracy with: delay, and a protocol's order."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from bcidl.datasets.corpus import Corpus
from bcidl.evaluation.summary import Tested
from bcidl.windows.table import Windows

LEAST_TRIALS = 10  # from which an order is judged
# A class is predictable if guessing it from an earlier trial's gets this much of the way from chance to always right.
PREDICTABLE = 0.4


def decision_delay(tested: Tested, outputs: np.ndarray, corpus: Corpus) -> dict[str, float] | None:
    """The `median` seconds from a change of label to the first right decision, in the trials that are tested whole.

    Several folds may share a trial. Also how many such `changes` there are, and how many were `missed`: those count as
    the longest. If some trials are tested only in part, `left_out` counts them. None if no label changes within a
    recording.
    """
    windows, rows, delays, left_out = tested.windows, tested.rows, [], 0
    firsts = np.flatnonzero(np.append(True, (np.diff(windows.trial) != 0) | (np.diff(windows.recording) != 0)))
    order = np.argsort(rows, kind="stable")
    repeat = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])  # how often each was tested before
    verdicts = np.full((repeat.max() + 1, len(windows)), -1, np.int8)  # right, wrong, or -1 for untested
    verdicts[repeat, rows[order]] = (outputs.argmax(1) == windows.y[rows])[order]
    for first, stop in pairwise([*firsts, len(windows)]):
        onsets = corpus.recordings[windows.recording[first]].trials.onsets
        number = np.searchsorted(onsets, windows.time[first]) - 1
        for own in verdicts[:, first:stop] if stop - first > 1 and number >= 0 and onsets[number] > 0 else ():
            if own.min() >= 0:
                delays.append(windows.time[first + own.argmax()] - onsets[number] if own.any() else np.inf)
            else:
                left_out += int(own.max() >= 0)
    if not delays:
        return None
    found = {"median": float(np.median(delays)), "changes": len(delays), "missed": int(np.isinf(delays).sum())}
    return found | {"left_out": left_out} if left_out else found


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
