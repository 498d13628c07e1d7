"""From a recording as it was read to what a study uses of it: its streams, its targets and its fields."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

import numpy as np

from bcidl.datasets.alignment import Segment
from bcidl.datasets.inputs import ChannelNotes
from bcidl.datasets.labels import Survey, TypedLabels
from bcidl.datasets.matching import expand, take
from bcidl.datasets.sources import Source
from bcidl.datasets.spans import Spans
from bcidl.datasets.spec import BAD_EVENTS, ColumnField, DataSpec
from bcidl.errors import UserError, listed, require, unknown
from bcidl.layout import Signal
from bcidl.readers.channels import Channel, to_streams
from bcidl.recording import Column, Event, Recording, Stream, channel_key, label_key, match_labels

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
    bad: list[tuple[float, float]] = field(default_factory=list)  # the start and end of each span that is marked so


class Labeller:
    """Settles the channels on the first recording, and holds every later one to them.

    Args:
        spec: The study's data section.
        signals: A trained decoder's streams, which are then taken in place of the study's own choice.
        source: Where the recordings come from, so that a label that is in doubt can be looked for in all of them.
    """

    def __init__(
        self, spec: DataSpec, signals: Mapping[str, Signal] | None = None, source: Source | None = None
    ) -> None:
        self.spec, self.signals, self.source = spec, signals, source
        self.channels: dict[str, list[str]] = {}
        self.targets: list[str] = []
        self.notes: list[str] = []  # on settings that didn't apply to all that they might seem to
        self.derive = [step.build(f"data.derive.{name}") for name, step in spec.derive.items()]
        self._event_classes = spec.target.event_classes if spec.target else {}
        self._event_labels: dict[str, None] = {}  # those of the selected recordings
        self._event_columns: dict[str, None] = {}
        self._bad_met: set[str] = set()
        self._channel_notes = ChannelNotes()
        self._changing_values: dict[str, dict[str, None]] = {name: {} for name in spec.fields}

        self._cues = []
        for number, step in enumerate(self.derive):
            if isinstance(cues := getattr(step, "cues", None), TypedLabels):
                cues.survey = self._survey(_event_labels, steps=number)
                self._cues.append(cues)
        names = [name for name in self._event_classes if "*" not in name]
        self._events = TypedLabels(names, "event", "data.target.events")
        self._events.survey = self._survey(_event_labels)
        self._classes = TypedLabels(spec.classes, "class", "data.classes")
        self._classes.survey = self._survey_classes
        self._blanks = {name: self._blank(name, each) for name, each in spec.fields.items() if each.fill}

    def __call__(self, recording: Recording) -> Labelled:
        require(recording.streams, f"{recording.name} holds no signal.")
        fingerprint, bad = _fingerprint(recording), self._bad_events(recording)
        recording = self._with_named_events(recording)
        for step in self.derive:
            recording = step(recording)
        target, values = self.spec.target, None
        if target and target.values:
            self.targets = self.targets or expand(recording, target.values, "data.target.values")
            values = take(recording, self.targets, "Targets are set in data.target.values.")
        self.channels = self.channels or (self._follow(recording) if self.signals else self._choose(recording))
        streams = {}
        for name, channels in self.channels.items():
            stream = take(recording, channels, self._channels_fix(name), name)
            streams[name] = replace(stream, kind=self.spec.kinds.get(name) or _kind(name, stream))
        changing = {name: self._changing(recording, name, source) for name, source in self.spec.fields.items()}
        fields = {name: str(value) for name, value in recording.fields.items()}
        self._event_labels |= dict.fromkeys(_event_labels(recording))
        self._channel_notes.add(recording, streams, self._revealing())
        trials = self._trials(recording)
        return Labelled(recording.name, fields, fingerprint, streams, trials, values, changing, bad=bad)

    def _is_named(self, label: str) -> bool:
        """Whether data.target.events has this event, in any spelling."""
        return any(label_key(name) == label_key(label) or _fits_any(name, [label]) for name in self._event_classes)

    def _bad_events(self, recording: Recording) -> list[tuple[float, float]]:
        """An event that the study decodes is not bad, whatever its name."""
        patterns = BAD_EVENTS if self.spec.bad_events is None else self.spec.bad_events
        labels = {label for label in set(_event_labels(recording)) if any(_fits_any(it, [label]) for it in patterns)}
        self._bad_met |= {pattern for pattern in patterns if _fits_any(pattern, labels)}
        # A pattern such as "*" may well mean a class "bad", but not MNE's own marks.
        named = [name for name in self._event_classes if not name.startswith("*")]
        labels -= {label for label in labels if any(_fits_any(name, [label]) for name in named)}
        labels -= {label for label in labels if label.casefold() == "bad" and self._is_named(label)}
        return [(event.onset, event.onset + event.duration) for event in recording.events if event.label in labels]

    def _with_named_events(self, recording: Recording) -> Recording:
        """If data.target.events names none of the events, but some of their table's `value`s, those label them."""
        self._event_columns |= dict.fromkeys(recording.event_columns)
        if not recording.event_columns or any(map(self._is_named, set(_event_labels(recording)))):
            return recording
        for column, events in recording.event_columns.items():
            if column.rpartition("/")[2] == "value" and any(map(self._is_named, {event.label for event in events})):
                recording.notes.append(f"Its events are labelled by {column}, which data.target.events fits.")
                return replace(recording, events=events)
        return recording

    def check_names(self) -> None:
        """Once every recording is read: a label that was asked for, and that no recording has, is a mistake."""
        try:
            self._check_names()
        except UserError as error:
            if not self._event_columns or "data.target.events" not in str(error):
                raise
            raise UserError(f"{error} data.read.event_column picks among {listed(self._event_columns)}.") from error
        self.notes += self._channel_notes
        if unmet := [pattern for pattern in self.spec.bad_events or () if pattern not in self._bad_met]:
            self.notes.append(f"No event is named {listed(unmet)}, which data.bad_events has.")

    def _check_names(self) -> None:
        defaults = [blank for name, blank in self._blanks.items() if self.spec.fields[name].blank is None]
        for labels in (*self._cues, self._events, self._classes, *self._blanks.values()):
            if labels not in defaults:
                labels.check()
            self.notes += labels.notes()
        met = set(self._events.find(self._event_labels).values())
        met |= {name for name in self._event_classes if "*" in name and _fits_any(name, self._event_labels)}
        absent = [name for name in self._event_classes if name not in met]
        for pattern in (name for name in absent if "*" in name):
            if not any(_fits_any(pattern, labels) for labels in self._events.survey(True)):
                raise unknown("The data", "event", pattern, self._event_labels, "It is named in data.target.events.")
        if absent:
            self.notes.append(f"Only recordings that are left out have {listed(absent)} of data.target.events.")
        for name, known in self._changing_values.items():
            key, wanted = f"{self.spec.selecting_key(name)}.{name}", self.spec.selection.get(name, [])
            matched = match_labels(wanted, known, key).values()
            if missing := [value for value in wanted if value not in matched]:
                raise unknown("The data", name, missing[0], filter(None, known), f"It is named in {key}.")

    def _channels_fix(self, stream: str) -> str:
        if self.signals:
            return f"The trained decoder takes it, in its stream {stream}."
        return f"Channels are set in data.streams.{stream}."

    def _choose(self, recording: Recording) -> dict[str, list[str]]:
        """The channels of each stream, by data.streams and data.exclude."""
        spec = self.spec
        excluded, revealing = self._excluded(recording), self._revealing()
        if spec.streams:
            chosen = self._named_streams(recording)
            dropped = set(map(channel_key, excluded))
        else:
            biosignals = {name: s.channels for name, s in recording.streams.items() if s.kind != "other"}
            chosen = biosignals or {name: stream.channels for name, stream in recording.streams.items()}
            dropped = {channel_key(recording.aliases.get(name, name)) for name in excluded + revealing}
        kept = {name: [c for c in channels if channel_key(c) not in dropped] for name, channels in chosen.items()}
        kept = {name: channels for name, channels in kept.items() if channels}
        require(kept, f"{recording.name} has no channel left to decode from. See data.streams and data.exclude.")
        for name in kept:
            require(name not in ("state", "next_state", "output"), f'data.streams: "{name}" is taken. Rename it.')
        for name in spec.kinds:
            if name not in kept:
                raise unknown("The data", "stream", name, kept, "It is named in data.kinds.")
        return kept

    def _follow(self, recording: Recording) -> dict[str, list[str]]:
        """A trained decoder's channels. Its inputs can't change, so settings that would change them are refused."""
        assert self.signals
        spec = self.spec
        needed = {channel_key(channel): channel for signal in self.signals.values() for channel in signal.channels}
        fix = "A trained decoder keeps its inputs: change that key, or train a new decoder."
        excluded = set(map(channel_key, self._excluded(recording)))
        lost = [channel for key, channel in needed.items() if key in excluded]
        require(not lost, f"data.exclude leaves out {listed(lost)}, which the decoder takes. {fix}")
        if spec.streams:
            named = {channel_key(c): c for channels in self._named_streams(recording).values() for c in channels}
            lost = [channel for key, channel in needed.items() if key not in named]
            require(not lost, f"data.streams leaves out {listed(lost)}, which the decoder takes. {fix}")
            if spare := [channel for key, channel in named.items() if key not in needed and key not in excluded]:
                self.notes.append(f"The trained decoder doesn't take these channels of data.streams: {listed(spare)}.")
        streams = dict.fromkeys([*self.signals, *(spec.streams or recording.streams)])
        for name, kind in spec.kinds.items():
            if name not in streams:
                raise unknown("The data", "stream", name, streams, "It is named in data.kinds.")
            trained = self.signals[name].kind if name in self.signals else kind
            require(trained == kind, f"data.kinds.{name} is {kind}, and the decoder takes it as {trained}. {fix}")
        return {name: list(signal.channels) for name, signal in self.signals.items()}

    def _named_streams(self, recording: Recording) -> dict[str, list[str]]:
        streams = (self.spec.streams or {}).items()
        return {name: expand(recording, own, f"data.streams.{name}", self._revealing()) for name, own in streams}

    def _excluded(self, recording: Recording) -> list[str]:
        excluded = expand(recording, self.spec.exclude, "data.exclude")
        if both := [name for name in excluded if name in self.targets]:
            self.notes.append(f"data.exclude leaves out inputs only, so these are still targets: {listed(both)}.")
        return excluded

    def _revealing(self) -> list[str]:
        """The channels that hold or imply the answer, and so are no input unless the study names them outright."""
        spec = self.spec
        labels = [source.column for source in spec.fields.values()] + [(spec.target and spec.target.column) or ""]
        return [*self.targets, *labels, *(name for step in self.derive for name in getattr(step, "uses", ()))]

    def _trials(self, recording: Recording) -> Spans:
        """The recording's trials, with their classes as data.classes has them."""
        trials = self._labelled(recording)
        typed = self._classes.find(filter(None, _labels_of(trials))) if self.spec.classes else {}
        classes = {label: self.spec.classes[old] or "" for label, old in typed.items()}
        if isinstance(trials, Spans):
            return replace(trials, labels=[classes.get(label, label) for label in trials.labels])
        target = self.spec.target
        events = [replace(event, label=classes.get(event.label, event.label)) for event in trials]
        return Spans.of_events([event for event in events if event.label] if target and target.events else events)

    def _labelled(self, recording: Recording) -> Spans | list[Event]:
        """The recording's trials as data.target labels them."""
        target = self.spec.target
        if target is None or target.values:
            return recording.events
        if target.path:
            if target.path not in recording.fields:
                raise unknown(recording.name, "field", target.path, recording.fields, "Fields come from data.files.")
            return [Event(0.0, recording.duration, str(recording.fields[target.path]))]
        if target.column:
            column = _column(recording, target.column, "data.target.column")
            require(
                len(column.values) <= MOST_CLASSES,
                f'{recording.name}: column "{target.column}" has {len(column.values)} different values, too many for '
                f"classes. For regression, write data.target: {{values: [{target.column}]}}.",
            )
            return Spans.of_column(column)
        typed = self._events.find(_event_labels(recording))
        return [replace(event, label=self._class_of(event.label, typed)) for event in recording.events]

    def _class_of(self, label: str, typed: Mapping[str, str]) -> str:
        """An event's class, or "". A name in data.target.events comes before the patterns, which go in their order."""
        if label in typed or label in self._event_classes:
            return self._event_classes[typed.get(label, label)] or ""
        for pattern, name in self._event_classes.items():
            if "*" in pattern and fnmatchcase(label, pattern):
                return label if name == pattern else name or ""
        return ""

    def _changing(self, recording: Recording, name: str, source: ColumnField) -> Spans:
        """A field's values through the recording, with the blanks filled."""
        spans = Spans.of_column(_column(recording, source.column, f"data.fields.{name}.column"))
        if source.fill:
            blanks = {*self._blanks[name].find(spans.labels), *(label for label in spans.labels if not label.strip())}
            order = 1 if source.fill == "previous" else -1
            known = [label for label in spans.labels[::order] if label not in blanks]
            require(
                known,
                f'{recording.name}: column "{source.column}" holds only {listed(set(spans.labels))}: nothing to fill.',
            )
            filled, last = [], known[0]  # blanks at the very edge take the nearest value that there is
            for label in spans.labels[::order]:
                last = last if label in blanks else label
                filled.append(last)
            spans = replace(spans, labels=filled[::order])
        self._changing_values[name] |= dict.fromkeys(spans.labels)
        return spans

    def _blank(self, name: str, source: ColumnField) -> TypedLabels:
        given = "0" if source.blank is None else source.blank
        typed = filter(str.strip, [given] if isinstance(given, str) else given)  # an empty cell is always blank
        blank = TypedLabels(typed, f"{name} value", f"data.fields.{name}.blank")
        blank.survey = self._survey(lambda recording: _column(recording, source.column, "").values)
        return blank

    def _survey(self, labels_of: Callable[[Recording], Iterable[str]], steps: int | None = None) -> Survey:
        """A way to list `labels_of` each recording, after the first `steps` of data.derive (by default, all)."""

        def survey(left_out_only: bool) -> Iterator[list[str]]:
            for recording in self.source.reread(left_out_only) if self.source else ():
                # The study's settings needn't suit a recording that it leaves out. For the others, __call__ objects.
                with suppress(UserError):
                    for step in self.derive[:steps]:
                        recording = step(recording)
                    yield list(labels_of(recording))

        return survey

    def _survey_classes(self, left_out_only: bool) -> Iterable[Iterable[str]]:
        name = self.spec.target.path if self.spec.target else None
        if name and self.spec.files and self.source and name in self.source.fields[0] and not self.derive:
            return [[fields[name] for fields in self.source.fields]]  # the paths tell, so no file is opened
        return self._survey(lambda recording: _labels_of(self._labelled(recording)))(left_out_only)


def _event_labels(recording: Recording) -> list[str]:
    return [event.label for event in recording.events]


def _labels_of(trials: Spans | list[Event]) -> list[str]:
    return trials.labels if isinstance(trials, Spans) else [event.label for event in trials]


def _fits_any(pattern: str, labels: Iterable[str]) -> bool:
    return any(label == pattern or fnmatchcase(label, pattern) for label in labels)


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
    if channel_key(name) not in map(channel_key, [*channels, *recording.aliases]):
        raise unknown(recording.name, "column", name, [*recording.columns, *channels], f"It is set in {key}.")
    stream = take(recording, [name], "")
    return Column.of(stream.data[0], stream.rate, stream.starts)


def _fingerprint(recording: Recording) -> str:
    """Every seventh sample tells recordings apart as well as all would. The order of channels doesn't matter."""
    data = max(recording.streams.values(), key=lambda stream: (stream.kind != "other", stream.data.size)).data
    rows = sorted(hashlib.sha256(row[::7].tobytes()).digest() for row in data)
    return hashlib.sha256(b"".join(rows)).hexdigest()[:20]
