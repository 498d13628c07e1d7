"""From a recording as it was read to what a study uses of it: its streams, its targets and its fields."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

import numpy as np

from bcidl.datasets.alignment import Segment
from bcidl.datasets.matching import expand, take
from bcidl.datasets.spans import Spans
from bcidl.datasets.spec import ColumnField, DataSpec
from bcidl.errors import listed, require, unknown
from bcidl.layout import Signal
from bcidl.parts import Part
from bcidl.readers.channels import Channel, to_streams
from bcidl.recording import Column, Event, Recording, Stream, channel_key, label_key, meant

MOST_CLASSES = 1000
# Raw EMG needs a higher rate than this, so what comes at it or below is an envelope.
ENVELOPE_RATE = 130.0


@dataclass
class Labelled:
    name: str
    fields: dict[str, str]
    fingerprint: str  # of its samples, whatever the file is called and whichever channels a study takes
    streams: dict[str, Stream]
    trials: Spans  # labelled with classes; for regression, the file's own events
    values: Stream | None  # the targets of a regression
    changing: dict[str, Spans]  # fields that change within the file
    segments: list[Segment] = field(default_factory=list)
    pace: float = 1.0


class Tidier:
    """Settles the channels on the first recording, and holds every later one to them."""

    def __init__(self, spec: DataSpec, signals: Mapping[str, Signal] | None = None) -> None:
        self.spec = spec
        self.channels = {name: list(signal.channels) for name, signal in (signals or {}).items()}
        self.targets: list[str] = []
        self.event_labels: dict[str, None] = {}  # all that were met, to say what a mistyped one might be
        self.labels: dict[str, None] = {}
        self.derive = [Part.from_json(step).build(f"data.derive.{name}") for name, step in spec.derive.items()]

    def __call__(self, recording: Recording) -> Labelled:
        require(recording.streams, f"{recording.name} holds no signal.")
        fingerprint = _fingerprint(recording)
        for step in self.derive:
            recording = step(recording)
        target, values = self.spec.target, None
        if target and target.values:
            self.targets = self.targets or expand(recording, target.values, "data.target.values")
            values = take(recording, self.targets, "Targets are set in data.target.values.")
        self.channels = self.channels or self._choose(recording)
        streams = {}
        for name, channels in self.channels.items():
            stream = take(recording, channels, f"Channels are set in data.streams.{name}.", name)
            streams[name] = replace(stream, kind=self.spec.kinds.get(name) or _kind(name, stream))
        changing = {name: _changing(recording, name, source) for name, source in self.spec.fields.items()}
        fields = {name: str(value) for name, value in recording.fields.items()}
        return Labelled(recording.name, fields, fingerprint, streams, self._trials(recording), values, changing)

    def _choose(self, recording: Recording) -> dict[str, list[str]]:
        spec = self.spec
        excluded = expand(recording, spec.exclude, "data.exclude")
        labels = [source.column for source in spec.fields.values()] + [(spec.target and spec.target.column) or ""]
        revealing = [*self.targets, *labels, *(name for step in self.derive for name in getattr(step, "uses", ()))]
        if spec.streams:
            chosen = {
                name: expand(recording, patterns, f"data.streams.{name}", revealing)
                for name, patterns in spec.streams.items()
            }
            dropped = set(map(channel_key, excluded))
        else:
            biosignals = {name: s.channels for name, s in recording.streams.items() if s.kind != "other"}
            chosen = biosignals or {name: stream.channels for name, stream in recording.streams.items()}
            dropped = set(map(channel_key, excluded + revealing))
        kept = {name: [c for c in channels if channel_key(c) not in dropped] for name, channels in chosen.items()}
        kept = {name: channels for name, channels in kept.items() if channels}
        require(kept, f"{recording.name} has no channel left to decode from. See data.streams and data.exclude.")
        for name in kept:
            require(name not in ("state", "next_state", "output"), f'data.streams: "{name}" is taken. Rename it.')
        for name in spec.kinds:
            if name not in kept:
                raise unknown("The data", "stream", name, kept, "It is named in data.kinds.")
        return kept

    def _trials(self, recording: Recording) -> Spans:
        target = self.spec.target
        if target is None or target.values:
            return Spans.of_events(recording.events)
        if target.path:
            if target.path not in recording.fields:
                raise unknown(recording.name, "field", target.path, recording.fields, "Fields come from data.files.")
            return Spans.of_events([Event(0.0, recording.duration, self._class(str(recording.fields[target.path])))])
        if target.column:
            column = _column(recording, target.column, "data.target.column")
            require(
                len(column.values) <= MOST_CLASSES,
                f'{recording.name}: column "{target.column}" has {len(column.values)} different values, too many for '
                f"classes. For regression, write data.target: {{values: [{target.column}]}}.",
            )
            spans = Spans.of_column(column)
            return replace(spans, labels=[self._class(label) for label in spans.labels])
        self.event_labels |= dict.fromkeys(event.label for event in recording.events)
        events = [replace(event, label=self._class(self._event(event.label))) for event in recording.events]
        return Spans.of_events([event for event in events if event.label])

    def _event(self, label: str) -> str:
        assert self.spec.target
        for known, name in sorted(self.spec.target.event_classes.items(), key=lambda item: item[0] != label):
            if event_matches(label, known):
                return label if name == known and "*" in known else name or ""
        return ""

    def _class(self, label: str) -> str:
        if label:
            self.labels[label] = None
        return next((self.spec.classes[old] or "" for old in meant(label, self.spec.classes)), label)

    def check_names(self) -> None:
        """Once every recording is read: a label that was asked for and never met is a mistake."""
        for known in self.spec.target.event_classes if self.spec.target else ():
            if not any(event_matches(label, known) for label in self.event_labels):
                raise unknown("The data", "event", known, self.event_labels, "Events are set in data.target.events.")
        met = set(map(label_key, self.labels))
        for old in self.spec.classes if self.labels and not self.spec.select else ():
            if label_key(old) not in met:
                raise unknown("The data", "class", old, self.labels, "It is named in data.classes.")


def event_matches(label: str, known: str) -> bool:
    return label_key(label) == label_key(known) or ("*" in known and fnmatchcase(label, known))


def _kind(name: str, stream: Stream) -> str:
    """What the stream's name says, as a channel's name would, or else what the file says."""
    if "envelope" in name.casefold():
        return "envelope"
    (named,) = to_streams([Channel(name, np.zeros(1), 1.0)], stream.kind).values()
    return "envelope" if named.kind == "emg" and stream.rate <= ENVELOPE_RATE else named.kind


def _column(recording: Recording, name: str, key: str) -> Column:
    for known, column in recording.columns.items():
        if channel_key(known) == channel_key(name):
            return column
    channels = [channel for stream in recording.streams.values() for channel in stream.channels]
    if channel_key(name) not in map(channel_key, channels):
        raise unknown(recording.name, "column", name, [*recording.columns, *channels], f"It is set in {key}.")
    stream = take(recording, [name], "")
    return Column.of(stream.data[0], stream.rate, stream.starts)


def _changing(recording: Recording, name: str, source: ColumnField) -> Spans:
    spans = Spans.of_column(_column(recording, source.column, f"data.fields.{name}.column"))
    if source.fill is None:
        return spans
    order = 1 if source.fill == "previous" else -1
    blank = ("", label_key(source.blank))
    known = [label for label in spans.labels[::order] if label_key(label) not in blank]
    require(
        known, f'{recording.name}: column "{source.column}" holds only {listed(set(spans.labels))}: nothing to fill.'
    )
    filled, last = [], known[0]  # blanks at the very edge take the nearest value that there is
    for label in spans.labels[::order]:
        last = last if label_key(label) in blank else label
        filled.append(last)
    return replace(spans, labels=filled[::order])


def _fingerprint(recording: Recording) -> str:
    """Every seventh sample tells recordings apart as well as all would. The order of channels doesn't matter."""
    data = max(recording.streams.values(), key=lambda stream: (stream.kind != "other", stream.data.size)).data
    rows = sorted(hashlib.sha256(row[::7].tobytes()).digest() for row in data)
    return hashlib.sha256(b"".join(rows)).hexdigest()[:20]
