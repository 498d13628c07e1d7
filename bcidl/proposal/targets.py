"""What the files themselves offer as a target: label columns, events, and movements."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from statistics import median
from typing import Any

from bcidl.datasets.spec import natural
from bcidl.errors import listed
from bcidl.proposal import vocabulary
from bcidl.proposal.measures import Channel
from bcidl.proposal.outlines import Outline
from bcidl.proposal.probe import Example, Score, probe
from bcidl.recording import Event

MOST_CLASSES, MOST_VALUES = 100, 8
_GDF_END = 0x8000  # added to an event's code, it marks that event's end
Trials = dict[str, list[Event]]  # of each file that tells


@dataclass(frozen=True)
class Candidate:
    target: dict[str, Any]
    reason: str
    trials: Trials = field(default_factory=dict)  # none for regression
    score: Score | None = None
    named: bool = False  # its name says that it is the class
    needs: dict[str, Any] = field(default_factory=dict)  # other settings, by key

    @property
    def skill(self) -> float:
        return self.score.skill if self.score else 0.0


def from_labels(outlines: Mapping[str, Outline], people: Mapping[str, str], inputs: Sequence[str]) -> list[Candidate]:
    """The likeliest first: columns that are named as classes, events, and other columns. `people` is by file."""

    def probed(found: list[Candidate]) -> list[Candidate]:
        scored = [replace(each, score=probe(_examples(each, people), outlines, inputs)) for each in found]
        # An earlier one gives way only to a clearly better one.
        return sorted(scored, key=lambda each: -each.skill + 0.2 * (each is not scored[0]))

    columns = _columns(outlines)
    events = probed(_events({file: each.events for file, each in outlines.items()}))
    for name in next(iter(outlines.values())).event_columns if outlines else ():
        others = _events({file: each.event_columns.get(name, []) for file, each in outlines.items()})
        events += probed([replace(each, needs={"data.read.event_column": name}) for each in others])
    named, others = (probed([each for each in columns if each.named == flag]) for flag in (True, False))
    if all(each.epoched for each in outlines.values()):  # a column would join neighbouring trials of one class
        return [replace(each, named=bool(named)) for each in events] + (named + others)[bool(events) :]
    return [*named, *events, *probed(_switches(columns)), *others]


def _examples(candidate: Candidate, people: Mapping[str, str]) -> Iterable[Example]:
    """The n-th trials of all classes form a group."""
    seen = Counter[tuple[str, str]]()
    for file, trials in candidate.trials.items():
        for trial in trials[:400]:
            seen[key := (people.get(file, ""), trial.label)] += 1
            yield Example(file, trial, key[0], seen[key])


def repetition_column(outlines: Mapping[str, Outline]) -> str | None:
    names = [name for name in _shared_columns(outlines) if vocabulary.is_repetition_column(name)]
    counted = [name for name in names if all(len(_labels([each.columns[name]])) > 2 for each in outlines.values())]
    return next(iter(counted), None)


def _labels(trials: Iterable[list[Event]]) -> list[str]:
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
            reason = f"a class for each sample: {listed(labels, 8)}"
            found.append(Candidate({"column": name}, reason, trials, named=vocabulary.is_class_column(name)))
    return found


def _switches(columns: Sequence[Candidate]) -> list[Candidate]:
    """Columns of 0 and 1, of which no two are set at once, as one target."""
    hot = {each.target["column"]: each.trials for each in columns if _labels(each.trials.values()) == ["0", "1"]}
    trials: Trials = {}
    for name, runs in hot.items():
        for file, own in runs.items():
            trials.setdefault(file, []).extend(replace(run, label=name) for run in own if run.label == "1")
    trials = {file: sorted(own, key=lambda run: run.onset) for file, own in trials.items()}
    if len(hot) < 2 or any(a.onset + a.duration > b.onset + 1e-6 for own in trials.values() for a, b in pairwise(own)):
        return []
    states = {name: "".join("1" if other == name else "0" for other in hot) for name in hot}
    derive = {"switches": {"channels": list(hot), "classes": states, "column": "class"}}
    needs = {"data.derive": derive, "data.read.signals": list(hot)}
    return [Candidate({"column": "class"}, f"one column for each class: {listed(hot, 8)}", trials, needs=needs)]


def _events(files: Trials) -> list[Candidate]:
    counts = Counter(event.label for events in files.values() for event in events)
    labels = [label for label, count in counts.most_common() if count > 1 and vocabulary.is_cue(label)]
    labels = [label for label in labels if not (label.isdecimal() and str(int(label[:9]) - _GDF_END) in counts)]
    labels = [label for label in labels if 20 * counts[label] >= counts[labels[0]]]
    rare = {label for label in labels if counts[label] < 0.75 * counts[labels[0]]}
    stray = {label for label in rare if 3 * counts[label] < max(counts[other] for other in rare)}
    labels, rare = [label for label in labels if label not in stray], rare - stray
    between = [label for label in labels if len(rare) > 1 and label not in rare and _parts(label, rare, files)]
    labels = sorted(set(labels) - set(between), key=natural)
    trials = {file: [event for event in events if event.label in labels] for file, events in files.items()}
    # One mark in a file is its class only if nearly every file has one. Otherwise it is a program's bookkeeping.
    is_bookkeeping = max(map(len, trials.values()), default=0) < 2 and sum(map(bool, trials.values())) < 0.8 * len(
        files
    )
    if is_bookkeeping or not 2 <= len(labels) <= MOST_CLASSES:
        return []
    reason = "each event, and what to call its class. If it means another thing in some files, add data.select"
    reason += f". Left out, as coming with every trial: {listed(between)}" * bool(between)
    if others := [label for label in counts if label not in (*labels, *between)]:
        reason += f". Left out, as rare or no cue: {listed(others, 6)}"
    is_named = not between and not others and vocabulary.are_classes(labels)
    return [Candidate({"events": {label: label for label in labels}}, reason, trials, named=is_named)]


def _parts(label: str, others: set[str], files: Trials) -> bool:
    """Whether this event comes once between each two of the others, as a rest or a fixation cross does."""
    orders = ([e.label == label for e in events if e.label in {label, *others}] for events in files.values())
    changes = [a != b for order in orders for a, b in pairwise(order)]
    return sum(changes) > 0.9 * len(changes)


def from_movements(channels: Sequence[Channel]) -> list[Candidate]:
    """All angles and forces together, if they are few. Otherwise each stream's, and of those the large joints'."""
    moving = [
        each
        for each in channels
        if not each.bad and not each.digital
        if each.slow or (each.kind == "other" and vocabulary.is_motion(each.name, each.unit))
    ]
    if not moving or all(channel.kind == "other" for channel in channels):
        return []
    reason = "regression of what looks like movement or force"
    if len(moving) <= MOST_VALUES and len({round(each.rate) for each in moving}) == 1:
        return [Candidate({"values": [each.name for each in moving]}, reason)]
    streams: dict[str, list[str]] = {}
    for each in moving:
        streams.setdefault(each.stream, []).append(each.name)
    groups = [[name for name in names if vocabulary.is_joint(name)] or names for names in streams.values()]
    groups.sort(key=lambda names: (not vocabulary.is_joint(names[0]), not re.search("(?i)moment|torque", names[0])))
    return [Candidate({"values": names}, reason) for names in groups]
