"""A study to start from, proposed from a folder's paths and from what its files hold. No rule knows any dataset.

files → paths (fields) → outlines (content) → targets, probed → window and holdout → a study that can be planned
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bcidl.datasets.labelling import ENVELOPE_RATE
from bcidl.datasets.patterns import compile_pattern
from bcidl.errors import listed, require
from bcidl.proposal.choice import Chooser, Planner, ranked
from bcidl.proposal.files import arrange, joined
from bcidl.proposal.measures import Channel
from bcidl.proposal.outlines import MOST_BYTES, Folder, Judge, Outline, commonest, recordings_in
from bcidl.proposal.paths import Naming
from bcidl.proposal.study import Proposal, flow
from bcidl.proposal.summary import by_file, section, summarise
from bcidl.proposal.vocabulary import CLASS_FIELDS, is_emg_word
from bcidl.readers import TABLE_SUFFIXES, ReadOptions

__all__ = ["Proposal", "propose"]

_AGAIN = "Better, inspect again with --rate: the kind of signal and the window go by it"
_MOST_LISTED = 16  # channels; more are named by their stream
_SLOWEST = 20  # hertz, of an input beside faster ones
_NATURES = ("bad", "slow", "rectified", "digital", "like_eeg")
_MOST_PLANNED, _LEAST_VALUES = 400, 5  # files; values of a field, which five folds need


def propose(
    root: str | Path,
    options: Mapping[str, Any] | None = None,
    judge: Judge = lambda _: ([], []),
    planner: Planner = lambda *_: None,
) -> Proposal:
    """Propose a study for a folder.

    Args:
        root: The folder.
        options: The readers'.
        judge: Finds problems and useless channels in a recording.
        planner: Says why training would refuse a study.
    """
    folder = Folder(Path(root).expanduser().resolve(), dict(options or {}), judge)
    ReadOptions.of(dict(folder.options))
    names = recordings_in(folder.root)
    require(names, f"{root} holds no file that bcidl knows as a recording. docs/formats.md lists the formats.")
    folder.look_at_some(names)
    parts = arrange(folder, names)
    naming, first_look = parts[0], joined(folder, parts)

    proposal = Proposal()
    proposal.set("data.root", str(folder.root))
    proposal.set("data.files", None)  # once the target is known, since that settles a field's name
    folder, outlines = _reading(proposal, folder, parts, first_look)
    channels = _shared_channels(outlines)
    inputs = _inputs(proposal, channels, outlines)
    found = ranked(folder, parts, channels, inputs)
    proposal.summary = summarise(naming, first_look) + _files(proposal, folder, parts, names)
    words = _sample(folder, parts)
    return Chooser(naming, outlines, inputs, found).choose(proposal, lambda study: planner(study.to_yaml(), words))


def _sample(folder: Folder, parts: list[Naming]) -> list[str]:
    """For a large folder, a setting that keeps planning to a few values of the outermost field that is no class."""
    naming = parts[0]
    read = [file for file in naming.files if file in folder.outlines][:8]
    usual = sum(map(folder.size_of, read)) * len(parts) / max(len(read), 1)
    share = min(MOST_BYTES / max(usual, 1), _MOST_PLANNED) / len(naming.files)
    select = {}
    for name, texts in naming.values().items():
        values = list(dict.fromkeys(texts))
        count = max(_LEAST_VALUES, int(share * len(values)))
        if count < len(values) and name not in CLASS_FIELDS:
            select[name], share = values[:: len(values) // count][:count], share * len(values) / count
    return [f"data.select={flow(select)}"] if select else []


def _reading(
    proposal: Proposal, folder: Folder, parts: list[Naming], outlines: dict[str, Outline]
) -> tuple[Folder, dict[str, Outline]]:
    """Sets `data.rate` and `data.read`, and looks at the files again where they change what is read."""
    options, reasons = dict(folder.options), {}
    stated = [max(c.rate for c in each.channels.values()) for each in outlines.values() if each.timed]
    if stated and len(stated) < len(outlines):
        options["rate"] = commonest(float(f"{rate:.5g}") for rate in stated)
        reasons["rate"] = f"CHECK: {len(outlines) - len(stated)} files state no rate, and this is that of the others"
    if outlines and not _shared_channels(outlines) and (names := _names_by_position(folder, outlines)):
        options["names"] = names
        reasons["read"] = "CHECK: the files name their channels differently, so these go by position"
    if reasons:
        folder = Folder(folder.root, options, folder.judge, refusals=folder.refusals)
        folder.look_at_some(list(outlines))
        outlines = joined(folder, parts)

    read = {key: value for key, value in options.items() if key != "rate"}
    needed = {key: None for key in ("dtype", "channels") if key not in read}
    bare = not outlines and any("data.read.dtype" in text for text in folder.refusals.values())
    if options.get("rate"):
        proposal.set("data.rate", options["rate"], reasons.get("rate", "Hz, where a file states none"))
    elif bare or (outlines and not stated):
        proposal.ask("data.rate", None, f"the files don't state their rate, in hertz. {_AGAIN}")
    if bare and needed:
        proposal.ask("data.read", read | needed, "bare samples need their type, such as int16, and a count of channels")
    elif read:
        proposal.set("data.read", read, reasons.get("read", ""))
    return folder, outlines


def _names_by_position(folder: Folder, outlines: Mapping[str, Outline]) -> list[str]:
    """The usual names of the columns, if they give every table the same streams and move none of the usual ones."""

    def shape(outline: Outline | None) -> list[tuple[str, str, str]]:
        return [(c.name, c.stream, c.unit) for c in outline.channels.values()] if outline else []

    examples = {tuple(outline.channels): file for file, outline in outlines.items()}
    usual = outlines[examples[commonest(tuple(outline.channels) for outline in outlines.values())]]
    if all(file.casefold().endswith(TABLE_SUFFIXES) for file in outlines):
        for lead in ([], ["time"]):
            names = lead + [channel.name for channel in usual.channels.values()]
            renamed = Folder(folder.root, {**folder.options, "names": names}, folder.judge)
            if all(
                shape(again := renamed.look(file)) == shape(usual) and again and again.timed == outlines[file].timed
                for file in examples.values()
            ):
                return names
    return []


def _shared_channels(outlines: Mapping[str, Outline]) -> list[Channel]:
    """Those that every file has, each as it is in most."""
    shared = []
    for key, channel in next(iter(outlines.values())).channels.items() if outlines else ():
        each = [outline.channels[key] for outline in outlines.values() if key in outline.channels]
        if len(each) == len(outlines):
            votes = {name: 2 * sum(getattr(c, name) for c in each) > len(each) for name in _NATURES}
            shared.append(replace(channel, **votes))  # type: ignore[arg-type]
    return shared


def _inputs(proposal: Proposal, channels: list[Channel], outlines: Mapping[str, Outline]) -> list[Channel]:
    sound = [channel for channel in channels if not (channel.bad or channel.slow or channel.digital)]
    inputs = [channel for channel in sound if channel.kind != "other"] or sound
    inputs = [channel for channel in inputs if channel.rate >= _SLOWEST] or inputs
    if not inputs:
        if outlines:
            question = "no sound channel is in every file. Name some; data.read.names renames a table's columns"
            proposal.ask("data.streams", None, question)
        return []
    streams = defaultdict(list)
    for channel in inputs:
        streams[channel.stream].append(channel)
    everywhere = {key for outline in outlines.values() for key in outline.channels}
    named, excluded = {}, []
    for stream, own in streams.items():
        has_labels = any(name in each.columns for each in outlines.values() for name in each.stepped)
        whole = len(own) > _MOST_LISTED and len(everywhere) == len(channels) and not has_labels
        named[stream] = [stream] if whole else [channel.name for channel in own]
        excluded += [c.name for c in channels if whole and c.stream == stream and c not in own]
    left_out = {
        "flat, railed or copies": [c.name for c in channels if c.bad and not c.digital and c.kind != "other"],
        "counters or spikes": [c.name for c in channels if c.digital and c.kind != "other"],
        "too smooth for raw EMG": [c.name for c in channels if c.slow and not c.bad and not c.digital],
        "too slowly sampled": [c.name for c in sound if c.kind != "other" and c not in inputs],
        "no EEG or EMG": [c.name for c in channels if c.kind == "other" and c not in inputs],
        "not in every file": [f"{len(everywhere) - len(channels)} channels"] * (len(everywhere) > len(channels)),
    }
    reasons = [f"Left out as {why}: {listed(which, 8)}" for why, which in left_out.items() if which]
    votes = sum(each.like_eeg and not each.rectified for each in inputs)
    if list(named) == ["emg"] and 2 * votes > len(inputs) and not any(map(is_emg_word, outlines)):
        named, inputs = {"eeg": named["emg"]}, [replace(each, kind="eeg") for each in inputs]
        reasons.append("CHECK: no name says so, but their spectrum is that of EEG. For EMG, call the stream emg")
    proposal.set("data.streams", named, ". ".join([f"{len(inputs)} channel{'s' * (len(inputs) > 1)}", *reasons]))
    if excluded:
        proposal.set("data.exclude", excluded)
    envelopes = [
        stream
        for stream, own in streams.items()
        if 2 * sum(channel.rectified for channel in own) > len(own) and own[0].rate > ENVELOPE_RATE
    ]
    if envelopes:
        proposal.set("data.kinds", dict.fromkeys(envelopes, "envelope"), "it looks rectified already")
    return inputs


def _files(proposal: Proposal, folder: Folder, parts: list[Naming], names: list[str]) -> list[str]:
    """Sets `data.files`, and says what it leaves out."""
    patterns = [part.pattern() or "" for part in parts]
    guessed = [name for name in parts[0].values() if parts[0].fields[name].guessed]
    reasons = ["one recording is several files"] * (len(parts) > 1)
    reasons += [f"CHECK the fields whose meaning is a guess: {listed(guessed)}"] * bool(guessed)
    proposal.set("data.files", patterns if len(parts) > 1 else patterns[0], ". ".join(reasons))
    expressions = [compile_pattern(pattern) for pattern in patterns]
    unmatched = [name for name in names if not any(each.fullmatch(name) for each in expressions)]
    refused = [(name, text) for name, text in folder.refusals.items() if name not in set(unmatched)]
    broken = sorted(name for name, _ in refused if expressions[0].fullmatch(name))
    taken = {*parts[0].files, *broken}
    unlike = [name for name in names if name not in taken and expressions[0].fullmatch(name)]
    if broken + unlike and folder.outlines:
        proposal.set(
            "data.skip", broken + unlike, "CHECK: these can't be read" + ", or are unlike the rest" * bool(unlike)
        )
    elif refused and "data.read" not in " ".join(proposal.missing):
        proposal.ask("data.read", proposal.settings.get("data.read", [None])[0], "no file could be read: see above")
    lines = section("Can't be read", by_file(refused))
    return lines + section("Passed over, as unlike the rest", [listed(unmatched, 6)] * bool(unmatched))
