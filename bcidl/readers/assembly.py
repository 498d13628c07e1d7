"""From the channels and events that a file holds to its `Recording`: BIDS sidecars, triggers and label channels."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import accumulate
from pathlib import Path

from bcidl.errors import require
from bcidl.readers import bids, triggers
from bcidl.readers.channels import Channel, to_streams
from bcidl.readers.limits import check_channels
from bcidl.readers.options import ReadOptions
from bcidl.recording import Column, Event, Recording, Starts, channel_key

TRIGGER = "trigger"  # a kind of channel that never reaches a stream

_TRIGGER_NAME = re.compile(r"status|sti\d+|stim|(trig|trigger|triggers|marker|markers|event|events)(channel)?\d*")


def assemble(
    source: Path | str,
    options: ReadOptions,
    channels: Sequence[Channel],
    events: Iterable[Event] = (),
    notes: Iterable[str] = (),
    default_kind: str = "eeg",
    tmin: float | None = 0.0,
) -> Recording:
    """`source` is the file, or words for an object in memory. `tmin` is as in `Recording`."""
    check_channels(source, len(channels))
    recording = Recording({}, list(events), notes=[*notes, *lead_note(tmin or 0)], tmin=tmin)
    tables = bids.sidecars(source) if isinstance(source, Path) else {}
    if "channels" in tables:
        channels, remarks = bids.described(channels, tables["channels"])
        recording.notes += remarks

    options.mark_named(lambda pattern: any(is_named(channel.name, [pattern]) for channel in channels))
    signals, coded = [], {}
    for channel in channels:
        if is_named(channel.name, options.signals):
            signals.append(replace(channel, kind=None) if channel.kind == TRIGGER else channel)
            continue
        codes, remarks = triggers.codes_of(channel) if _is_trigger(channel) else (None, [])
        if codes is not None or not is_named(channel.name, options.labels):
            recording.notes += remarks
        if codes is not None:
            coded[channel.name] = Column.of(codes, channel.rate, channel.starts)
        if is_named(channel.name, options.labels):
            values = channel.data if codes is None else codes
            recording.columns[channel.name] = Column.of(values, channel.rate, channel.starts)
        elif not _is_trigger(channel):
            signals.append(channel)
        elif codes is None:
            signals.append(replace(channel, kind="other"))
    require(any(len(channel.data) for channel in signals), f"{source} holds no samples of any signal.")

    if isinstance(source, Path):
        recording.fields = bids.fields(source)
        default_kind = "emg" if recording.fields and "_emg." in source.name else default_kind
    recording.streams = to_streams(signals, default_kind)
    if "events" in tables:
        bids.add_events(recording, tables["events"], options)
    else:
        annotated = {(round(event.onset, 3), event.label) for event in recording.events}
        recording.events += [e for e in triggers.events_of(coded) if (round(e.onset, 3), e.label) not in annotated]
    recording.events.sort(key=lambda event: event.onset)
    return recording


def is_named(name: str, patterns: Iterable[str]) -> bool:
    return any(channel_key(name) == channel_key(pattern) or fnmatchcase(name, pattern) for pattern in patterns)


def end_to_end(lengths: Sequence[int], rate: float, labels: Iterable[str]) -> tuple[Starts, list[Event]]:
    """Trials of these lengths as stretches that follow one another, and an event that covers each."""
    firsts = [0, *accumulate(lengths[:-1])]
    events = [Event(first / rate, n / rate, label) for first, n, label in zip(firsts, lengths, labels, strict=True)]
    return breaks_at(firsts, sum(lengths), rate), events


def breaks_at(indices: Iterable[int], length: int, rate: float) -> Starts:
    """Stretches that begin at these samples, where the file doesn't say how much time went missing."""
    return tuple((index, index / rate) for index in sorted({0, *(int(i) for i in indices if 0 < i < length)}))


def lead_note(seconds: float) -> list[str]:
    """What a user must know of trials that were cut from `seconds` after their events."""
    if abs(seconds) < 1e-6:
        return []
    side = "before" if seconds < 0 else "after"
    return [f"Each trial begins {abs(seconds):g} s {side} its time zero; window.trial counts from that beginning."]


def _is_trigger(channel: Channel) -> bool:
    named = _TRIGGER_NAME.fullmatch(channel_key(channel.name))
    return channel.kind == TRIGGER or (channel.kind in (None, "other") and named is not None)


def decoded(text: bytes) -> str:
    """Text from a header or an annotation: UTF-8 where it is valid, and otherwise Latin-1."""
    try:
        return text.decode().strip("\0 ")
    except UnicodeDecodeError:
        return text.decode("latin-1").strip("\0 ")
