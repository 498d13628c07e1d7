"""The most demanding split that a folder's recordings allow."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from bcidl.proposal.paths import Naming
from bcidl.proposal.targets import Candidate

_OCCASIONS = ("session", "day", "date", "run", "recording")  # from the furthest apart in time
_FOLDS, _MOST_LEFT_OUT = 5, 6

Row = tuple[Mapping[str, str], Counter[str]]  # a file's fields, and how many trials of each class it has


def split_for(naming: Naming, chosen: Candidate | None, eeg: bool, repetitions: bool) -> tuple[dict[str, Any], str]:
    rows = _rows(naming, chosen)
    people = len({fields.get("subject") for fields, _ in rows})
    across = _by_field(rows, "subject", within=False)
    within = people > 1
    target = chosen.target.get("path") if chosen else None
    own = next(filter(None, (_by_field(rows, name, within) for name in _OCCASIONS if name != target)), None)
    if own is None and chosen and chosen.trials:
        own = {"by": "repetition"} if repetitions else _by_trial(rows, within)
    each = {"within": "subject"} if within else {}
    # EMG depends so much on where the electrodes sit that people get a decoder of their own.
    if across and (own is None or (eeg and people > 2)):
        other = f". For a decoder for each person: {{by: {own['by']}, within: subject}}" if own else ""
        return across, f"tests on people whom it has never seen{other}"
    if own:
        other = ". For new people: {by: subject}" * bool(across)
        return own | each, f"no {own['by']} is on both sides{other}"
    if chosen and chosen.trials:
        mixed = all(len(sum((classes for _, classes in group), Counter())) > 1 for group in _groups(rows, within))
        return {"by": "block"} | (each if mixed else {}), (
            "some class has one trial only, so drift can pass for a class: record more before you trust the score"
        )
    return {"by": "block"}, "each recording's fifths are held out in turn"


def _rows(naming: Naming, chosen: Candidate | None) -> list[Row]:
    """A file that wasn't read is taken to have every class; one that has none gives no window, and so no row."""
    values, trials = naming.values(), chosen.trials if chosen else {}
    every = Counter({trial.label: 1 for each in trials.values() for trial in each} or [""])
    rows: list[Row] = []
    for number, file in enumerate(naming.files):
        classes = Counter(trial.label for trial in trials[file]) if file in trials else every
        if classes:
            rows.append(({name: texts[number] for name, texts in values.items()}, classes))
    return rows


def _groups(rows: Sequence[Row], within: bool) -> list[list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[0].get("subject") if within else None].append(row)
    return list(groups.values())


def _by_field(rows: Sequence[Row], name: str, within: bool) -> dict[str, Any] | None:
    """Possible where each class is still there to learn, whichever value is held out."""
    counts = []
    for group in _groups(rows, within):
        homes = defaultdict(set)
        for fields, classes in group:
            for label in classes:
                homes[label].add(fields.get(name))
        if min(map(len, homes.values())) < 2 or (len(homes) < 2 and "" not in homes):
            return None
        counts.append(len(set().union(*homes.values())))
    return {"by": name, "k": "all" if max(counts) <= _MOST_LEFT_OUT else min(_FOLDS, *counts)} if counts else None


def _by_trial(rows: Sequence[Row], within: bool) -> dict[str, Any] | None:
    totals = [sum((classes for _, classes in group), Counter()) for group in _groups(rows, within)]
    fewest = min(min(total.values()) if len(total) > 1 else 0 for total in totals)
    return {"by": "trial", "k": min(_FOLDS, fewest)} if fewest > 1 else None
