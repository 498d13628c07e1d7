"""A study's `data` section."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from bcidl.errors import require
from bcidl.layout import Task
from bcidl.recording import label_key

Selection = dict[str, list[str]]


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
    def task(self) -> Task:
        return "regression" if self.values else "classification"

    @property
    def event_classes(self) -> dict[str, str | None]:
        return self.events if isinstance(self.events, dict) else {label: label for label in self.events or ()}


@dataclass(frozen=True)
class ColumnField:
    """A field that changes within a file. With `fill`, samples whose value is `blank` take their neighbour's."""

    column: str
    fill: Literal["next", "previous"] | None = None
    blank: str = "0"


@dataclass(frozen=True)
class DataSpec:
    name: str | None = None  # of a built-in dataset
    root: str | None = None
    files: list[str] = field(default_factory=list)  # several patterns: one recording is several files
    source: dict[str, Any] | None = None  # in place of files: a `_target_` that yields recordings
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
    derive: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def selection(self) -> Selection:
        return self.default_select | self.select

    def read_options(self) -> dict[str, Any]:
        """What the readers are told: label columns stay text, and named channels are signals under any name."""
        target = self.target
        labels = [column.column for column in self.fields.values()]
        labels += [target.column] if target and target.column else []
        named = [name for names in (self.streams or {}).values() for name in names] + ((target and target.values) or [])
        signals = [name for name in named if not set(name) & set("*?") and name not in labels]
        options: dict[str, Any] = dict(self.read) | ({"rate": self.rate} if self.rate else {})
        for key, names in (("labels", labels), ("signals", signals)):
            given = options.get(key, [])
            options[key] = [*([given] if isinstance(given, str) else given), *names]
        return options


def is_selected(fields: Mapping[str, str], selection: Selection) -> bool:
    """Whether these values pass. A field that isn't among them is for someone else to judge."""
    return all(
        label_key(fields[name]) in map(label_key, values) for name, values in selection.items() if name in fields
    )


def natural(text: str) -> tuple[tuple[int, float, str], ...]:
    """A sorting key under which "S2" comes before "S10"."""
    parts = re.split(r"((?:^-)?\d+)", text)
    return tuple((0, int(part), part) if i % 2 else (1, 0, part) for i, part in enumerate(parts) if part)
