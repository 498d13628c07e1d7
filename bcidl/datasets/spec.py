"""A study's `data` section."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from bcidl.errors import listed, require
from bcidl.layout import TaskName
from bcidl.parts import Part
from bcidl.recording import label_key, match_labels

Selection = dict[str, list[str]]
BAD_EVENTS = ("[Bb][Aa][Dd]", "[Bb][Aa][Dd][_ ]*")  # as MNE marks what its epochs leave out


@dataclass(frozen=True)
class Target:
    path: str | None = None
    events: dict[str, str | None] | list[str] | None = None
    column: str | None = None
    values: list[str] | None = None

    def __post_init__(self) -> None:
        require(
            sum(map(bool, (self.path, self.events, self.column, self.values))) == 1,
            "data.target must be exactly one of {path: FIELD}, {events: {T1: left, T2: right}}, {column: NAME} and "
            "{values: [NAME, ...]}.",
        )

    @property
    def task(self) -> TaskName:
        return "regression" if self.values else "classification"

    @property
    def event_classes(self) -> dict[str, str | None]:
        return self.events if isinstance(self.events, dict) else {label: label for label in self.events or ()}


@dataclass(frozen=True)
class ColumnField:
    """A field that changes within a file.

    With `fill`, samples that are empty or whose value is `blank` (one label or several; "0" unless it is set) take the
    next or the previous value.
    """

    column: str
    fill: Literal["next", "previous"] | None = None
    blank: str | list[str] | None = None


@dataclass(frozen=True)
class DataSpec:
    """Which recordings a study uses, and what is to be decoded from them.

    Attributes:
        name: A [built-in dataset](datasets.md), such as `myo`.
        root: The folder of the recordings. By default it is the study's own folder. For a built-in dataset it is
            `$BCIDL_DATA/NAME`, or else `data/NAME`.
        files: A pattern for the files' paths, such as `"{subject}/{gesture}_{run:d}.csv"`. Each `{name}` becomes a
            field, and `{name:d}` takes digits only. `*` skips text, and `**/` skips folders. A list of patterns joins
            several files into one recording.
        source: In place of files, a `_target_` that yields recordings, such as [the simulator](simulator.md). It may be
            called more than once. It can't be combined with `data.rate`, `data.read` or `data.skip`.
        rate: The sampling rate in Hz, for files that don't state it.
        read: [Options of the reader](formats.md), such as `{dtype: int16, channels: 8}`.
        streams: The channels that the decoder is given, by name or pattern: `{emg: [ECR, "FDS*"]}`. By default these
            are all EEG and EMG channels.
        kinds: Each stream's kind of signal, such as `{arm: envelope}`. The default filters and features depend on it.
            By default it is judged from the stream's name and rate.
        target: What to decode. For classes, write `{path: FIELD}`, `{events: {T1: left}}` or `{column: NAME}`. For
            regression, write `{values: [NAME]}`.
        select: The recordings to keep, such as `{subject: [S01, S02]}`. By default all are kept.
        default_select: As `data.select`, but only for the fields that `data.select` doesn't name.
        skip: Files to leave out, by name or pattern.
        fields: Fields that change within a file, such as `{repetition: {column: rep, fill: next}}`. With `fill: next`
            or `fill: previous`, the values listed in `blank` (0) take their neighbour's.
        classes: Renames, merges or drops classes. `{grip: fist, rest: null}` counts `grip` as `fist`, and drops `rest`.
        exclude: Channels to leave out, by name or pattern.
        derive: Steps that add [labels that the files imply](own-data.md#labels-that-the-files-imply), such as
            `gait_phases`.
        table: A file of [fields for each subject or recording](own-data.md#fields), relative to `data.root`.
        bad_events: Names or patterns of events that no window may overlap. By default these are `BAD` and `BAD_*`. `[]`
            keeps every window.
    """

    name: str | None = None
    root: str | None = None
    files: list[str] = field(default_factory=list)
    source: Part | None = None
    rate: float | None = None
    read: dict[str, Any] = field(default_factory=dict)
    streams: dict[str, list[str]] | None = None
    kinds: dict[str, Literal["eeg", "emg", "envelope", "other"]] = field(default_factory=dict)
    target: Target | None = None
    select: Selection = field(default_factory=dict)
    default_select: Selection = field(default_factory=dict)
    skip: list[str] = field(default_factory=list)
    fields: dict[str, ColumnField] = field(default_factory=dict)
    classes: dict[str, str | None] = field(default_factory=dict)
    exclude: list[str] = field(default_factory=list)
    derive: dict[str, Part] = field(default_factory=dict)
    table: str | None = None
    bad_events: list[str] | None = None

    def __post_init__(self) -> None:
        """Refuse the settings that could have no effect, whatever the recordings hold."""
        require(
            not (self.classes and self.target and self.target.values),
            "data.classes renames or drops classes, and a regression (data.target.values) has none. Set "
            "data.classes=null. To keep some of the data, use data.select, with data.fields for a column.",
        )
        for name, source in self.fields.items():
            require(
                source.blank is None or source.fill,
                f"data.fields.{name}.blank names the value that `fill` replaces, and there is no `fill`. Set "
                f"data.fields.{name}.fill to next or previous, or remove `blank`.",
            )
        own_rate = self.read.get("rate")
        require(
            self.rate is None or own_rate in (None, self.rate),
            f"data.rate is {self.rate} and data.read.rate is {own_rate}. Keep data.rate alone.",
        )
        if self.source and not self.files:
            for_files = {
                "data.rate": self.rate is not None,
                "data.read": any(value is not None for value in self.read.values()),
                "data.skip": self.skip,
                "data.table": self.table,
            }
            given = [key for key, is_set in for_files.items() if is_set]
            require(
                not given,
                f"{listed(given)} can only apply to data.files, and this study's recordings come from "
                f"{self.source.target}. Set {' '.join(f'{key}=null' for key in given)}. The source's own "
                "arguments go in data.source, and data.select picks among its recordings.",
            )

    @property
    def selection(self) -> Selection:
        return self.default_select | self.select

    def selecting_key(self, name: str) -> str:
        """The key that `selection` has this field from."""
        return "data.select" if name in self.select else "data.default_select"

    def read_options(self) -> dict[str, Any]:
        """What the readers are told: label columns stay text, and named channels are signals under any name."""
        target = self.target
        labels = [column.column for column in self.fields.values()]
        labels += [target.column] if target and target.column else []
        named = [name for names in (self.streams or {}).values() for name in names] + ((target and target.values) or [])
        signals = [name for name in named if not set(name) & set("*?") and name not in labels]
        options: dict[str, Any] = dict(self.read) | ({"rate": self.rate} if self.rate else {})
        for key, names in (("labels", labels), ("signals", signals)):
            given = [] if options.get(key) is None else options[key]
            options[key] = [*(given if isinstance(given, list | tuple) else [given]), *names]
        return options


def is_selected(
    fields: Mapping[str, str], selection: Selection, known: Mapping[str, Collection[str]] | None = None
) -> bool:
    """Whether one recording's fields pass. A field that isn't among them is for someone else to judge.

    `known` has all the values that each field takes in the data. Only they can tell whether a typed "10" stands for
    this recording's "010"; without them it does.
    """

    def passes(name: str, wanted: list[str]) -> bool:
        value = fields[name]
        if label_key(value) not in map(label_key, wanted):
            return False
        others = (known or {}).get(name, ())
        return value in wanted or value in match_labels(wanted, [value, *others], f"The selection by {name}")

    return all(passes(name, wanted) for name, wanted in selection.items() if name in fields)


def natural(text: str) -> tuple[tuple[int, float, str], ...]:
    """A sorting key under which "S2" comes before "S10"."""
    parts = re.split(r"((?:^-)?\d+)", text)
    return tuple((0, int(part), part) if i % 2 else (1, 0, part) for i, part in enumerate(parts) if part)
