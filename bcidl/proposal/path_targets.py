"""Which field of the paths, or of a table of participants, may be the class. Names, places and a probe all count."""

import math
from collections.abc import Mapping, Sequence
from statistics import median

from bcidl.datasets.field_table import FieldTable
from bcidl.datasets.spec import natural
from bcidl.errors import UserError, listed
from bcidl.proposal import vocabulary
from bcidl.proposal.outlines import Folder, Outline
from bcidl.proposal.paths import Naming, Texts
from bcidl.proposal.probe import Example, Score, probe
from bcidl.proposal.targets import MOST_CLASSES, Candidate
from bcidl.proposal.vocabulary import CLASS_FIELDS
from bcidl.recording import Event

_TABLES = ("participants.tsv", "participants.csv")
# How likely a field is the class by its name alone. A probe adds from 0 to 1. Days can be decoded too.
_BY_NAME = {"class": 0.7, "task": 0.5, "condition": 0.4, "run": -0.3, "recording": -0.3}
_OCCASIONS = ("subject", "session", "day", "date", "part", "extension")
_SURE = 0.15  # the skill at which a field that is named as the class is believed
_MANY_NUMBERS = 12  # with more numbered classes and no field for runs, the numbers may count the files


def from_paths(naming: Naming, outlines: Mapping[str, Outline], inputs: Sequence[str]) -> list[Candidate]:
    """The likeliest first."""
    values, ranked = naming.values(), []
    for name, texts in values.items():
        labels, piece = sorted(set(texts), key=natural), naming.fields[name]
        is_named = name in CLASS_FIELDS
        is_occasion = name in _OCCASIONS and not piece.guessed
        if is_occasion or not 2 <= len(labels) <= MOST_CLASSES or (len(labels) == len(texts) and not is_named):
            continue
        trials = _whole_files(naming, texts, outlines)
        score = _probe(name, naming, trials, outlines, inputs)
        skill = score.skill if score else 0.0
        prior = _BY_NAME.get(name, 0.0) * (0.5 if piece.guessed else 1) * (not piece.placed)
        prior -= 0.6 * (name == next(iter(values)) and len(values) > 1 and not is_named)  # outermost, as people are
        is_sure = name == "class" and not piece.guessed
        reason = f"a class for each file: {listed(labels, 8)}"
        if len(labels) > _MANY_NUMBERS and all(map(str.isdecimal, labels)) and "run" not in values:
            reason += ". If the numbers go through the same classes several times, use data.derive.cycles"
        candidate = Candidate({"path": name}, reason, trials, score, named=is_sure)
        ranked.append((prior + skill + 0.5 * (is_named and skill > _SURE), candidate))
    return [candidate for _, candidate in sorted(ranked, key=lambda pair: -pair[0])]


def _whole_files(naming: Naming, labels: Texts, outlines: Mapping[str, Outline]) -> dict[str, list[Event]]:
    usual = median([each.duration for each in outlines.values()] or [math.inf])
    return {file: [Event(0.0, usual, label)] * bool(label) for file, label in zip(naming.files, labels, strict=True)}


def _probe(
    name: str, naming: Naming, trials: Mapping[str, list[Event]], outlines: Mapping[str, Outline], inputs: Sequence[str]
) -> Score | None:
    """Across the other fields: within each person where that can be done, and otherwise across people."""
    values = naming.values()
    others = [other for other in values if other != name]

    def score(apart: Sequence[str]) -> Score | None:
        examples = (
            Example(
                file,
                Event(0.0, outlines[file].duration, trials[file][0].label),
                tuple(values[other][row] for other in apart),
                tuple(values[other][row] for other in others),
            )
            for row, file in enumerate(naming.files)
            if file in outlines
        )
        return probe(examples, outlines, inputs)

    return (score(["subject"]) if "subject" in others else None) or score([])


def from_table(folder: Folder, naming: Naming, outlines: Mapping[str, Outline]) -> list[Candidate]:
    """The columns of a table of participants that part them into a few groups."""
    file = next((name for name in _TABLES if (folder.root / name).is_file()), None)
    values = naming.values()
    if file is None:
        return []
    try:
        table = FieldTable(folder.root / file)
        rows = [table.fields_of(own, {k: v[n] for k, v in values.items()}) for n, own in enumerate(naming.files)]
    except UserError:
        return []
    found = []
    for name in sorted(rows[0], key=lambda name: not vocabulary.is_group_column(name)):
        texts = tuple(row[name] for row in rows)
        labels = sorted(set(texts) - {""}, key=natural)
        if 2 <= len(labels) <= len(set(values.get("subject", ()))) / 2 and not vocabulary.is_bookkeeping_column(name):
            reason = f"a class for each person, from {file}: {listed(labels, 8)}"
            trials = _whole_files(naming, texts, outlines)
            found.append(Candidate({"path": name}, reason, trials, needs={"data.table": file}))
    return found
