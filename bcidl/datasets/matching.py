"""Finding a study's or a decoder's channels in a recording, by name."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import compress, islice
from pathlib import Path
from typing import Any

import numpy as np

from bcidl.datasets.alignment import align
from bcidl.errors import NoRateError, listed, require, unknown
from bcidl.readers import ReadOptions, read_with
from bcidl.recording import Recording, Stream, channel_key, check_unit_flag, microvolts_in


def read_joined(paths: Sequence[str | Path], options: ReadOptions) -> Recording:
    """Several files that begin at the same moment, as one recording."""
    first, *others = (read_with(path, options) for path in paths)
    known = {name for stream in first.streams.values() for name in stream.channels}
    for path, other in zip(paths[1:], others, strict=True):
        own = {name for stream in other.streams.values() for name in stream.channels}
        require(
            not own or own != known,
            f"{path} has the same channels as {paths[0]}, so they aren't parts of one recording. Give one at a time.",
        )
    for number, other in enumerate(others, 2):
        for name, stream in other.streams.items():
            first.streams[f"{name}_{number}" if name in first.streams else name] = stream
        first.columns = other.columns | first.columns
        first.events += other.events
        first.notes += other.notes
        first.aliases = other.aliases | first.aliases
    return first


def expand(recording: Recording, patterns: Sequence[str], key: str, avoid: Collection[str] = ()) -> list[str]:
    """The channels that these names and patterns mean. Only a channel named outright may be one to `avoid`."""
    names = {channel_key(name): name for stream in recording.streams.values() for name in stream.channels}
    avoided = {channel_key(recording.aliases.get(name, name)) for name in avoid}
    aliases = {alias: name for alias, name in recording.aliases.items() if channel_key(name) in names}
    found = []
    for pattern in patterns:
        if channel_key(pattern) in names:
            found.append(names[channel_key(pattern)])
            continue
        whole = recording.streams[pattern].channels if pattern in recording.streams else []
        matched = whole or [name for name in names.values() if _fits(name, pattern)]
        matched = matched or [name for alias, name in aliases.items() if _fits(alias, pattern)]
        if not (kept := [name for name in matched if channel_key(name) not in avoided]):
            raise unknown(recording.name, "channel", pattern, names.values(), f"Channels are set in {key}.")
        found += kept
    return list(dict.fromkeys(found))


def _fits(name: str, pattern: str) -> bool:
    return fnmatchcase(name.casefold(), pattern.casefold()) or fnmatchcase(channel_key(name), channel_key(pattern))


def take(recording: Recording, channels: Sequence[str], fix: str, prefer: str = "") -> Stream:
    """These channels, in this order, as one stream. Where a name stands twice, the stream `prefer` has it."""
    loose: dict[str, tuple[Stream, int]] = {}
    exact: dict[str, tuple[Stream, int]] = {}
    for _, stream in sorted(recording.streams.items(), key=lambda item: item[0] != prefer):
        for row, name in enumerate(stream.channels):
            loose.setdefault(channel_key(name), (stream, row))
            exact.setdefault(name, (stream, row))
    loose = {channel_key(alias): exact[name] for alias, name in recording.aliases.items() if name in exact} | loose
    for name in channels:
        if channel_key(name) not in loose:
            raise unknown(recording.name, "channel", name, exact, fix)
    places = [exact.get(name) or loose[channel_key(name)] for name in channels]
    first = places[0][0]
    for name, (stream, _) in zip(channels, places, strict=True):
        require(
            math.isclose(stream.rate, first.rate, rel_tol=1e-6) and stream.starts == first.starts,
            f'{recording.name}: "{channels[0]}" ({first.rate:g} Hz) and "{name}" ({stream.rate:g} Hz) aren\'t sampled '
            f"together, so they can't share a stream. {fix}",
        )
    if places == [(first, row) for row in range(len(first.channels))]:
        data = first.data
    else:
        length = min(len(stream) for stream, _ in places)
        data = np.stack([stream.data[row, :length] for stream, row in places])
    positions = {
        name: stream.positions[stream.channels[row]]
        for name, (stream, row) in zip(channels, places, strict=True)
        if stream.channels[row] in stream.positions
    }
    unit = first.unit if all(stream.unit == first.unit for stream, _ in places) else ""
    return replace(first, data=data, channels=list(channels), unit=unit, positions=positions)


def read_for(
    metadata: Mapping[str, Any],
    paths: Sequence[str | Path],
    rate: float | None = None,
    in_order: bool = False,
    unit: str | None = None,
) -> Recording:
    """A recording with exactly an exported decoder's streams, at its rates, and with the same gaps in each.

    `rate` and `unit` count where the files state none. `in_order` takes channels by position if a name is missing.
    """
    wanted = metadata["streams"]
    needed = [name for stream in wanted.values() for name in stream["channels"]]
    options = dict(metadata.get("read", {})) | {"signals": needed} | ({"rate": rate} if rate else {})
    trained = {Path(each["file"]).suffix.lower() for each in metadata.get("trained_on", ())}
    if trained and not trained & {Path(path).suffix.lower() for path in paths}:
        options.pop("format", None)  # it was said of another kind of file
    check_unit_flag(unit)
    notes = []
    if unit:
        if any(microvolts_in(stream["unit"]) for stream in wanted.values()):
            options["unit"] = unit
        else:
            notes.append("--unit has no effect, because the decoder's recordings stated no unit of voltage.")
    try:
        recording = read_joined(paths, ReadOptions.of(options))
    except NoRateError:
        rate, *others = {stream["rate"] for stream in wanted.values()}
        require(not others, f"{listed(paths)} doesn't state its sampling rate. Give it with --rate.")
        recording = read_joined(paths, ReadOptions.of(options | {"rate": rate}))
        notes.append(f"{listed(paths)} states no sampling rate. It is taken to be that of training, {rate:g} Hz.")
    recording.notes += notes
    fix = " If these are they, in that order, add --in-order."
    return conformed(_named_in_order(recording, needed) if in_order else recording, wanted, fix)


def _named_in_order(recording: Recording, needed: Sequence[str]) -> Recording:
    """With the `needed` names in place of its channels' own, unless it has them all."""
    own = [name for stream in recording.streams.values() for name in stream.channels]
    if set(map(channel_key, needed)) <= set(map(channel_key, [*own, *recording.aliases])):
        return recording
    require(
        len(own) == len(needed),
        f"{recording.name} has {len(own)} channels ({listed(own)}), and the decoder has {len(needed)}. "
        "--in-order needs them to be as many.",
    )
    names = iter(needed)
    streams = {
        key: replace(stream, channels=list(islice(names, len(stream.channels))), positions={})
        for key, stream in recording.streams.items()
    }
    note = f"Its channels {listed(own)} are taken, in order, for {listed(needed)}."
    return replace(recording, streams=streams, aliases={}, notes=[*recording.notes, note])


def conformed(recording: Recording, wanted: Mapping[str, Mapping[str, Any]], fix: str = "") -> Recording:
    """With exactly these streams, which each have `channels`, a `rate` and a `unit`, and with the same gaps in each."""
    streams = {
        name: take(recording, stream["channels"], f"The decoder needs {listed(stream['channels'])}.{fix}", name)
        for name, stream in wanted.items()
    }
    aligned = align(streams, {name: stream["rate"] for name, stream in wanted.items()})
    require(aligned.segments, f"{recording.name} has no stretch in which all of the decoder's channels have samples.")
    notes = [*recording.notes, *aligned.notes]
    for stream in streams.values():
        if (absent := ~np.isfinite(stream.data)).any():
            notes.append(
                f"{listed(compress(stream.channels, absent.any(1)), 4)}: {absent.any(0).sum()} of {len(stream)} "
                "samples are NaN or infinite. Each run of them is a gap, after which the decoder starts afresh."
            )
    joined = {}
    for name, stream in aligned.streams.items():
        if stream.unit != wanted[name]["unit"]:
            trained, given = (unit or "no stated unit" for unit in (wanted[name]["unit"], stream.unit))
            notes.append(f"The decoder was trained on {name} in {trained}, and this file has it in {given}.")
        pieces = [stream.data[:, slice(*segment.spans[name])] for segment in aligned.segments]
        firsts = np.cumsum([0] + [piece.shape[1] for piece in pieces[:-1]]).tolist()
        starts = tuple(zip(firsts, (segment.time for segment in aligned.segments), strict=True))
        joined[name] = replace(stream, data=np.concatenate(pieces, 1), rate=wanted[name]["rate"], starts=starts)
    return replace(recording, streams=joined, notes=notes)
