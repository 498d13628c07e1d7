"""From the candidate targets to one study that can be planned, with the others beside it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bcidl.datasets.target_units import odd_sizes
from bcidl.proposal import paradigms, path_targets, targets
from bcidl.proposal.files import joined
from bcidl.proposal.holdout import split_for
from bcidl.proposal.measures import Channel
from bcidl.proposal.outlines import Folder, Outline
from bcidl.proposal.paths import Naming
from bcidl.proposal.study import Proposal, flow
from bcidl.proposal.targets import Candidate
from bcidl.proposal.vocabulary import CLASS_FIELDS
from bcidl.recording import SUBJECT_FIELDS, channel_key

# Plans a study, given as YAML and further key=value words. It returns why training would refuse it, if it would.
Planner = Callable[[str, list[str]], str | None]
_MOST_OTHERS, _MOST_TRIED = 4, 3
_KNOWN_FIELDS = ("session", "day", "run", "class", "task", "condition", "group", "recording")


def ranked(folder: Folder, parts: list[Naming], channels: Sequence[Channel], inputs: list[Channel]) -> list[Candidate]:
    """The likeliest first. The paths' fields are renamed to suit that one.

    Labels in the files come first, then a field that the paths name as the class, movements, and any other field.
    """
    naming, outlines = parts[0], joined(folder, parts)
    probed = next(iter(outlines.values())).levels if outlines else {}
    keys = [key for channel in inputs if (key := channel_key(channel.name)) in probed]
    known = _subject_by_column(naming, outlines)
    for part in parts:
        part.rename(known)
    people = dict(zip(naming.files, naming.values().get("subject", ()), strict=False))
    inside, movements = targets.from_labels(outlines, people, keys), targets.from_movements(channels)
    paths = path_targets.from_paths(naming, outlines, keys)
    named = [each for each in paths if each.named or each is paths[0]] * any(each.named for each in paths)
    likely = [each for each in paths if each.target["path"] in CLASS_FIELDS or each.skill > 0.5]
    found = [*inside, *named, *movements, *likely, *path_targets.from_table(folder, naming, outlines), *paths]
    found = list({id(each): each for each in found}.values())
    names = _renamed(naming, found[0]) if found else {}
    names |= _subject_by_place(naming, names, found[0].target.get("path")) if found else {}
    for part in parts:
        part.rename(names)
    return [
        replace(each, target={"path": names[old]}) if (old := each.target.get("path")) in names else each
        for each in found
    ]


def _subject_by_column(naming: Naming, outlines: Mapping[str, Outline]) -> dict[str, str]:
    """The field that goes with the files' own column of subjects."""
    column = next((name for each in outlines.values() for name in each.columns if name.lower() in SUBJECT_FIELDS), "")
    stated = {file: tuple(run.label for run in each.columns.get(column, ())) for file, each in outlines.items()}
    for name, texts in naming.values().items() if "subject" not in naming.fields else ():
        pairs = {(text, stated[file]) for file, text in zip(naming.files, texts, strict=True) if file in stated}
        if 1 < len(pairs) == len({text for text, _ in pairs}) == len({own for _, own in pairs}):
            return {name: "subject"}
    return {}


def _subject_by_place(naming: Naming, names: Mapping[str, str], target: str | None) -> dict[str, str]:
    """Numbered outermost folders, after a word that means nothing here, are most often people."""
    field = next(iter(naming.values()), "")
    is_folder = field and len({file.rpartition("/")[0] for file in naming.files}) >= len(set(naming.values()[field]))
    is_free = "subject" not in (names.get(name, name) for name in naming.fields) and field not in (
        target,
        *names,
        *_KNOWN_FIELDS,
    )
    return {field: "subject"} if is_folder and is_free and all(map(str.isdecimal, naming.values()[field])) else {}


def _renamed(naming: Naming, chosen: Candidate) -> dict[str, str]:
    """The field that is the target is called the class, and no other is."""
    field, fields = chosen.target.get("path"), naming.fields
    if field in fields and field not in CLASS_FIELDS:
        if "class" not in fields:
            return {field: "class"} if fields[field].guessed or fields[field].placed else {}
        return {field: "class", "class": "run" if field == "run" or "run" not in fields else field}
    if field is None and "class" in fields and fields["class"].guessed:
        is_outermost = naming.pieces[0].name == "class" and len(fields) > 1
        new = "subject" if is_outermost and "subject" not in fields else "condition"
        return {} if new in fields else {"class": new}
    return {}


@dataclass(frozen=True)
class Chooser:
    naming: Naming
    outlines: Mapping[str, Outline]
    inputs: Sequence[Channel]
    found: Sequence[Candidate]

    def choose(self, proposal: Proposal, plan: Callable[[Proposal], str | None]) -> Proposal:
        """The first study that `plan` accepts; or else the likeliest, with the reason why it is refused."""
        first, refusals = None, []
        tried: Sequence[Candidate | None] = self.found[:_MOST_TRIED]
        for chosen in tried or [None]:
            study = self._study(proposal, chosen)
            first, easier = first or study, _easier(study)
            refusal = None if study.missing else plan(study)
            while refusal:
                refusals.append(refusal)
                if not (mended := next(easier, None)):
                    break
                refusal = plan(study := mended) if _may_mend(refusal, study, mended) else refusal
            if not refusal:
                return study
        assert first
        first.missing.append(f"Training refuses this study as it stands: {refusals[0]}")
        return first

    def _study(self, proposal: Proposal, chosen: Candidate | None) -> Proposal:
        study = proposal.copy()
        if chosen is None:
            forms = "{path: FIELD}, {column: NAME}, {events: {LABEL: CLASS}} or {values: [NAME, ...]}"
            study.ask("data.target", None, f"nothing here looks like a label. Write {forms}")
        else:
            self._set_target(study, chosen)
        for key, (value, reason) in self._settings(chosen).items():
            study.set(key, value, reason)
        return study

    def _set_target(self, study: Proposal, chosen: Candidate) -> None:
        others = [each for each in self.found if each is not chosen]
        rivals = [each for each in others if "path" not in each.target or each.named or each.skill > 0.5]
        is_doubted = chosen.score and "path" in chosen.target and chosen.skill < 0.15
        is_sure = chosen.named and chosen is self.found[0] and not rivals and not is_doubted
        score = f" ({chosen.score})" if chosen.score else ""
        study.set("data.target", chosen.target, "CHECK: " * (not is_sure) + chosen.reason + score)
        for key, value in chosen.needs.items():
            study.set(key, value)
        for name in chosen.target.get("values", ()):
            sizes = {file: each.channels[channel_key(name)].peak for file, each in self.outlines.items()}
            study.summary += odd_sizes(name, sizes)
        own = self._settings(chosen)
        if is_doubted and any(channel.kind == "emg" for channel in self.inputs):
            study.offer(
                "window", own["window"][0] | {"active": 0.3}, "if the files also hold rest between contractions"
            )
        for other in others[:_MOST_OTHERS]:
            changed = {key: value for key, (value, _) in self._settings(other).items() if own.get(key, [0])[0] != value}
            needs = "; ".join(f"{key}: {flow(value)}" for key, (value) in (other.needs | changed).items())
            remarks = [str(other.score or ""), f"with {needs}" * bool(needs)]
            study.offer("data.target", other.target, "; ".join(filter(None, remarks)))

    def _settings(self, chosen: Candidate | None) -> paradigms.Settings:
        """The window, the split, and what else goes with this target."""
        eeg = any(channel.kind == "eeg" for channel in self.inputs)
        timed = self.inputs and all(outline.timed for outline in self.outlines.values())
        rate = min(channel.rate for channel in self.inputs) if timed else None
        settings = paradigms.settings_for(chosen, self.outlines, eeg, rate)
        if "features" in settings and len({channel.stream for channel in self.inputs}) > 1:
            del settings["features"]  # they would apply to every stream
        column = targets.repetition_column(self.outlines) if chosen and "column" in chosen.target else None
        split, reason = split_for(self.naming, chosen, eeg, column is not None)
        if "subject" not in self.naming.fields and len(self.naming.files) > 1:
            reason += ". If the files are of several people, data.files needs a field {subject}"
        if column and split["by"] == "repetition":
            runs = [[run.label for run in outline.columns[column]] for outline in self.outlines.values()]
            rests = any(labels.count("0") > 1 for labels in runs)
            source = {"column": column} | ({"fill": "next"} if rests else {})
            settings["data.fields"] = {"repetition": source}, "a rest goes with the next repetition" * rests
            split |= {"k": min(5, *(len(set(labels) - ({"0"} if rests else set())) for labels in runs))}
        return settings | {"split": (split, reason)}


def _easier(study: Proposal) -> Iterator[Proposal]:
    """The study with ever less demanding splits, and then the same with ever shorter windows."""
    window, split = study.settings["window"][0], study.settings["split"][0]
    within = {"within": split["within"]} if "within" in split else {}
    splits: list[dict[str, Any]] = [split, {"by": "trial", "k": 2} | within, {"by": "block"} | within]
    splits += [{"by": "trial", "k": 2}, {"by": "block"}] * bool(within)
    for share in (1, 0.5, 0.2):
        start, end = window.get("trial", (0, 0))
        shorter = {key: round(window[key] * share, 3) for key in ("length", "step") if key in window}
        shorter |= {"trial": [start, round(start + (end - start) * share, 3)]} if end else {}
        for other in splits[share == 1 :]:
            easier = study.copy()
            if share < 1:
                easier.set("window", shorter, "CHECK: a longer window doesn't fit these recordings")
            if other is not split:
                easier.set("split", other, f"CHECK: these recordings don't allow {flow(split)}, which is stricter")
            yield easier


def _may_mend(refusal: str, refused: Proposal, other: Proposal) -> bool:
    """A refusal of the windows stands, whatever the split."""
    return "split" in refusal or "window" not in refusal or refused.settings["window"] != other.settings["window"]
