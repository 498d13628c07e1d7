"""What a folder's recordings are likely meant to decode, and the windows that suit it."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median
from typing import Any

from bcidl.datasets.spec import natural
from bcidl.errors import listed
from bcidl.proposal import vocabulary
from bcidl.proposal.outlines import Channel, Outline
from bcidl.proposal.paths import Naming
from bcidl.recording import Event

MOST_CLASSES, MOST_VALUES = 100, 8
_GDF_END = 0x8000  # added to an event's code, it marks that event's end


@dataclass(frozen=True)
class Candidate:
    target: dict[str, Any]
    reason: str
    trials: dict[str, list[Event]] = field(default_factory=dict)  # of each file that tells; none for regression


def candidates(naming: Naming, outlines: Mapping[str, Outline], channels: Sequence[Channel]) -> list[Candidate]:
    """The likeliest first: labels in the files, classes that the paths name, movements, then any words in the paths."""
    columns, events = _columns(outlines), _events(outlines)
    named = [each for each in columns if vocabulary.is_class_column(each.target["column"])]
    paths = _paths(naming, outlines)
    sure = [each for each in paths if each.target["path"] == "class" and not naming.fields["class"].guessed]
    ranked = [*named, *events, *columns, *sure, *_values(channels), *paths]
    return list({str(each.target): each for each in ranked}.values())


def repetition_column(outlines: Mapping[str, Outline]) -> str | None:
    names = [name for name in _shared_columns(outlines) if vocabulary.is_repetition_column(name)]
    counted = [name for name in names if all(len(_labels([each.columns[name]])) > 2 for each in outlines.values())]
    return next(iter(counted), None)


def window_for(chosen: Candidate | None, eeg: bool, rate: float | None) -> tuple[dict[str, Any], str]:
    """`rate` is that of the slowest input. Without one, the trials' durations aren't known either."""
    length, step = (1.0, 0.5) if eeg else (0.2, 0.05)
    trials = [trial for each in chosen.trials.values() for trial in each] if chosen else []
    if not rate:
        return {"length": length, "step": step}, "seconds"
    length = max(length, math.ceil(80 / rate) / 10)  # 8 samples at least
    usual = median(trial.duration for trial in trials) if trials else math.inf
    if chosen and "events" in chosen.target and (eeg or usual < 2 * length):
        spacings = [b.onset - a.onset for each in chosen.trials.values() for a, b in pairwise(each)]
        room = usual if usual >= 0.5 else median(spacings) if spacings else 3.5
        # People take about half a second to follow a cue. Quick events evoke responses, which come sooner.
        trial = [0.5, min(3.5, math.floor(room * 2) / 2)] if room >= 2 else [0, max(0.2, math.floor(room * 10) / 10)]
        sliding = {} if eeg or trial[1] - trial[0] < length else {"length": length, "step": step}
        return {"trial": trial} | sliding, "seconds after each event"
    if "column" not in (chosen.target if chosen else {}) and usual < length + step:
        length = float(f"{usual * 0.6:.1g}")
        step = length / 2
    return {"length": length, "step": step}, "seconds"


def _labels(trials: Any) -> list[str]:
    return sorted({trial.label for each in trials for trial in each}, key=natural)


def _shared_columns(outlines: Mapping[str, Outline]) -> list[str]:
    names = list(next(iter(outlines.values())).columns) if outlines else []
    shared = [name for name in names if all(name in each.columns for each in outlines.values())]
    # "relabel" beside "label" is the same, corrected.
    return sorted(shared, key=lambda name: not (name.startswith("re") and name[2:] in shared))


def _columns(outlines: Mapping[str, Outline]) -> list[Candidate]:
    found = []
    for name in _shared_columns(outlines):
        trials = {file: each.columns[name] for file, each in outlines.items()}
        labels, runs = _labels(trials.values()), [trial for each in trials.values() for trial in each]
        if vocabulary.is_repetition_column(name) or vocabulary.is_bookkeeping_column(name):
            continue
        # Marks of a moment are events, and no class for each sample.
        lasting = sum(
            median(trial.duration for trial in runs if trial.label == label) >= 0.1 for label in labels[:MOST_CLASSES]
        )
        if lasting >= 2 and len(labels) <= MOST_CLASSES:
            found.append(Candidate({"column": name}, f"a class for each sample: {listed(labels, 8)}", trials))
    return found


def _events(outlines: Mapping[str, Outline]) -> list[Candidate]:
    counts = Counter(event.label for each in outlines.values() for event in each.events)
    labels = [label for label, count in counts.most_common() if count > 1 and vocabulary.is_cue(label)]
    labels = [label for label in labels if not (label.isdecimal() and str(int(label[:9]) - _GDF_END) in counts)]
    labels = [label for label in labels if 20 * counts[label] >= counts[labels[0]]]
    rare = {label for label in labels if counts[label] < 0.75 * counts[labels[0]]}
    stray = {label for label in rare if 3 * counts[label] < max(counts[other] for other in rare)}
    labels, rare = [label for label in labels if label not in stray], rare - stray
    between = [label for label in labels if len(rare) > 1 and label not in rare and _parts(label, rare, outlines)]
    labels = sorted(set(labels) - set(between), key=natural)
    if not 2 <= len(labels) <= MOST_CLASSES:
        return []
    trials = {file: [event for event in each.events if event.label in labels] for file, each in outlines.items()}
    reason = "each event, and what to call its class. If it means another thing in some files, add data.select"
    reason += f". Left out, as coming with every trial: {listed(between)}" * bool(between)
    return [Candidate({"events": {label: label for label in labels}}, reason, trials)]


def _parts(label: str, others: set[str], outlines: Mapping[str, Outline]) -> bool:
    """Whether this event comes once between each two of the others, as a rest or a fixation cross does."""
    orders = ([e.label == label for e in each.events if e.label in {label, *others}] for each in outlines.values())
    changes = [a != b for order in orders for a, b in pairwise(order)]
    return sum(changes) > 0.9 * len(changes)


def _paths(naming: Naming, outlines: Mapping[str, Outline]) -> list[Candidate]:
    found = []
    for name, values in naming.values().items():
        labels = sorted(set(values), key=natural)
        if name in ("class", "task", "condition") and 2 <= len(labels) <= MOST_CLASSES:
            usual = median([each.duration for each in outlines.values()] or [math.inf])
            trials = {file: [Event(0.0, usual, value)] for file, value in zip(naming.files, values, strict=True)}
            found.append(Candidate({"path": name}, f"a class for each file: {listed(labels, 8)}", trials))
    return sorted(found, key=lambda each: each.target["path"] != "class")


def movements(channels: Sequence[Channel]) -> list[str]:
    return [
        channel.name
        for channel in channels
        if not channel.bad
        and (channel.slow or (channel.kind == "other" and vocabulary.is_motion(channel.name, channel.unit)))
    ]


def _values(channels: Sequence[Channel]) -> list[Candidate]:
    names = movements(channels)
    rates = {round(channel.rate) for channel in channels if channel.name in names}
    if not 0 < len(names) <= MOST_VALUES or len(rates) > 1 or all(channel.kind == "other" for channel in channels):
        return []
    return [Candidate({"values": names}, "regression of what looks like movement or force")]
