"""What a user can tell the readers where a file doesn't say: `data.rate`, `data.read.*` and `read`'s arguments."""

from dataclasses import dataclass, fields
from math import inf
from numbers import Real
from typing import Any, Self

from bcidl.errors import require, unknown


@dataclass(frozen=True)
class ReadOptions:
    rate: float | None = None  # used only where the file states none
    unit: str | None = None  # of EEG and EMG channels, where the file states none
    format: str | None = None  # default: by the file's name and content
    events: str | None = None  # the name of an events table beside the file; may contain {stem}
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
        for key in ("unit", "format", "events", "dtype", "variable", "encoding", "delimiter", "time", "sheet"):
            if (value := getattr(self, key)) is not None:
                object.__setattr__(self, key, str(value))  # YAML reads a sheet named 2024 as a number

    @classmethod
    def of(cls, options: dict[str, Any]) -> Self:
        """From keyword arguments; a mistyped one gets its nearest match."""
        known = [field.name for field in fields(cls)]
        for key in options:
            if key not in known:
                raise unknown("The reader", "option", key, known, "In a study, options are set in data.read.")
        return cls(**options)
