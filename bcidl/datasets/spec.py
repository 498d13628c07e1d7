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
    name: str | None = None  # of a built-in dataset
    root: str | None = None
    files: list[str] = field(default_factory=list)  # several patterns: one recording is several files
    source: Part | None = None  # in place of files: a `_target_` that yields recordings
    rate: float | None = None
    read: dict[str, Any] = field(default_factory=dict)
    streams: dict[str, list[str]] | None = None
    kinds: dict[str, Literal["eeg", "emg", "envelope", "other"]] = field(default_factory=dict)
    target: Target | None = None
    select: Selection = field(default_factory=dict)
    default_select: Selection = field(default_factory=dict)  # for the fields that `select` doesn't name
    skip: list[str] = field(default_factory=list)  # files to leave out, by name or pattern
    fields: dict[str, ColumnField] = field(default_factory=dict)
    classes: dict[str, str | None] = field(default_factory=dict)
    exclude: list[str] = field(default_factory=list)
    derive: dict[str, Part] = field(default_factory=dict)
    table: str | None = None  # a file of fields for each subject or recording, relative to `root`
    bad_events: list[str] | None = None  # no window overlaps one of these; default: BAD_EVENTS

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
