"""What a user can tell the readers where a file doesn't say: `data.rate`, `data.read.*` and `read`'s arguments."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from math import inf
from numbers import Real
from typing import Any, NamedTuple, Self

from bcidl.errors import require, unknown

FOLDER_SUFFIXES = (".mff", ".ds", ".mefd")  # a folder with such a name is one recording

# The options that only some files have a use for, and which files those are. The others apply to every file.
_NEEDED_BY = {
    "unit": "EEG and EMG channels whose file states no unit",
    "labels": "a column or a channel of that name",
    "signals": "a column or a channel of that name",
    **dict.fromkeys(("dtype", "channels"), "headerless binary files"),
    "event_column": "recordings with a table of events",
    "variable": "MATLAB, HDF5 and NumPy files",
    "encoding": "tables in text files",
    **dict.fromkeys(("delimiter", "decimal", "header", "names"), "tables"),
    "time": "tables, and files of plain arrays that hold an array of that name",
    "time_unit": "tables and plain arrays that take their rate from a time column of numbers",
    "sheet": "workbooks",
}
_TEXTS = ("unit", "format", "events", "event_column", "dtype", "variable", "encoding", "delimiter", "time", "sheet")


class Setting(NamedTuple):
    """An option that was given. Each name in `labels` or `signals` is a setting of its own."""

    option: str
    name: str = ""

    def explain_unused(self, files: str) -> str:
        """A sentence that says why this setting did nothing to `files`."""
        subject = f'"{self.name}" in data.read.{self.option}' if self.name else f"data.read.{self.option}"
        return f"{subject} has no effect on {files}: it is for {_NEEDED_BY[self.option]}."


@dataclass(frozen=True)
class ReadOptions:
    """The options, and a record of those that acted: a reader calls `mark_used` where it applies one."""

    rate: float | None = None  # used only where the file states none
    unit: str | None = None  # of EEG and EMG channels, where the file states none
    format: str | None = None  # default: by the file's name and content
    events: str | None = None  # the name of a file of events or labels beside the recording; may contain {stem}
    labels: tuple[str, ...] = ()  # columns to keep as text, exactly as typed, in `Recording.columns`
    signals: tuple[str, ...] = ()  # columns to keep as channels, whatever their names suggest

    # Binary files
    dtype: str | None = None  # of a headerless file of interleaved samples: "int16", ">f4"
    channels: int | None = None  # how many channels such a file interleaves
    variable: str | None = None  # which array of a MATLAB, HDF5 or NumPy file holds the samples

    # Tables
    encoding: str | None = None  # "cp1252", "cp1251", "shift_jis", ...
    delimiter: str | None = None  # one character, "tab" or "space"
    decimal: str | None = None  # "." or ","
    header: int | None = None  # the line that names the columns, counted from 1; 0 where there is none
    names: tuple[str, ...] = ()  # of the first columns, in place of the file's own
    time: str | None = None  # the time column's name, or "none" to take no times from the file
    time_unit: str | None = None  # "s", "ms", "us", "ns" or "min"
    sheet: str | None = None  # of a workbook

    event_column: str | None = None  # the column of a table of events that labels them; "a/b" joins two

    def __post_init__(self) -> None:
        require(
            self.rate is None or (isinstance(self.rate, Real) and 0 < self.rate < inf),
            f"data.rate must be a number of hertz above 0, not {self.rate!r}.",
        )
        require(self.decimal in (None, ".", ","), f'data.read.decimal must be "." or ",", not {self.decimal!r}.')
        require(
            self.delimiter in (None, "tab", "space", "\\t") or (len(str(self.delimiter).encode()) == 1),
            f'data.read.delimiter must be one character, "tab" or "space", not {self.delimiter!r}.',
        )
        require(
            self.header is None or (isinstance(self.header, int) and self.header >= 0),
            f"data.read.header must be a line's number, or 0 for a table with no header, not {self.header!r}.",
        )
        require(
            self.time_unit in (None, "s", "ms", "us", "ns", "min"),
            f"data.read.time_unit must be s, ms, us, ns or min, not {self.time_unit!r}.",
        )
        for key in ("labels", "signals", "names"):
            names = getattr(self, key)
            names = () if names is None else [names] if isinstance(names, str | Real) else names
            object.__setattr__(self, key, tuple(map(str, names)))
        for key in _TEXTS:
            if (value := getattr(self, key)) is not None:
                object.__setattr__(self, key, str(value))  # YAML reads a sheet named 2024 as a number

    @cached_property
    def used(self) -> set[Setting]:
        """The settings that have applied to any of the files read with this object."""
        return set()

    def mark_used(self, *options: str) -> None:
        """Record that these options, if they were given, apply to the file being read."""
        self.used.update(map(Setting, options))

    def mark_named(self, is_in_file: Callable[[str], bool]) -> None:
        """Record which names in `labels` and `signals` the file being read has."""
        self.used.update(setting for setting in self.settings() if setting.name and is_in_file(setting.name))

    def settings(self) -> list[Setting]:
        """What was given, of the options that only some files have a use for."""
        lists = ("labels", "signals")
        single = [Setting(key) for key in _NEEDED_BY if key not in lists and getattr(self, key) not in (None, ())]
        return single + [Setting(key, name) for key in lists for name in getattr(self, key)]

    @classmethod
    def of(cls, options: dict[str, Any]) -> Self:
        """From keyword arguments; a mistyped one gets its nearest match."""
        known = [field.name for field in fields(cls)]
        for key in options:
            if key not in known:
                raise unknown("The reader", "option", key, known, "In a study, options are set in data.read.")
        return cls(**options)
