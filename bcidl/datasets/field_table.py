"""`data.table`: a file of fields for each subject or recording, such as participants.tsv or a sheet of ratings."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from bcidl.errors import UserError, listed, require
from bcidl.readers import ReadOptions
from bcidl.readers.tables import cells
from bcidl.readers.tables.plain import read_cells
from bcidl.recording import SUBJECT_FIELDS, Recording, Stream, label_key, largest_stream

_FILE = "file"  # stands for the recording's own name among the fields


class FieldTable:
    """A row belongs to the recordings that agree with it in every column that is a field of theirs, or their name."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        require(path.is_file(), f"There is no file {path}. It is set in data.table, relative to data.root.")
        self.path, (self.header, *rows) = path, read_cells(path, ReadOptions(encoding=encoding)) or [[]]
        require(rows and len(self.header) > 1, f"{path} needs a header, and a row for each subject or recording.")
        if wide := [row for row in rows if any(row[len(self.header) :])]:
            raise UserError(f'{path}: the row that begins with "{wide[0][0]}" has more cells than the header.')
        self.rows = [[cell * (cell != "n/a") for cell in row] + [""] * len(self.header) for row in rows]
        self.unlisted: list[str] = []
        self._indexes: dict[tuple, dict[tuple[str, ...], list[list[str]]]] = {}

    def fields_of(self, name: str, fields: Mapping[str, str]) -> dict[str, str]:
        """The table's other columns for one recording. They are empty if it has no row."""
        known = {_meaning(field): value for field, value in fields.items()} | {_FILE: name}
        keys = {column: _meaning(title) for column, title in enumerate(self.header) if _meaning(title) in known}
        require(
            keys,
            f"{self.path} has no column that says whose row it is. Its columns are {listed(self.header)}; name one "
            f"like a field of data.files ({listed(fields)}), or `file`.",
        )
        if (columns := tuple(keys.items())) not in self._indexes:
            index = self._indexes[columns] = {}
            for row in self.rows:
                index.setdefault(tuple(_key(field, row[column]) for column, field in columns), []).append(row)
        rows = self._indexes[columns].get(tuple(_key(field, known[field]) for field in keys.values()), [])
        rows = [row for row in rows if all(_is_in_folder(name, row[n]) for n, field in columns if field == _FILE)]
        if len(rows) > 1:  # the spelling may tell them apart
            rows = [row for row in rows if all(row[column] == known[field] for column, field in columns)] or rows
        require(
            len(set(map(tuple, rows))) < 2,
            f"{self.path} has {len(rows)} rows for {name}, going by {listed(self.header[column] for column in keys)}. "
            "Keep one, or name the column that tells them apart like a field of data.files.",
        )
        self.unlisted += [name] * (not rows)
        return {title: rows[0][n] if rows else "" for n, title in enumerate(self.header) if title and n not in keys}

    def notes(self, used: Collection[str]) -> list[str]:
        """On those of the `used` recordings that have no row. If none has one, that is an error."""
        lacking = [name for name in dict.fromkeys(self.unlisted) if name in used]
        require(
            len(lacking) < len(used),
            f'No row of {self.path} fits a recording, such as {listed(lacking, 1)}. Its first is "{self.rows[0][0]}".',
        )
        return [f"{self.path.name} has no row for {listed(lacking, 6)}, so its fields are empty there."] * bool(lacking)

    def with_values(self, recording: Recording, names: Collection[str]) -> Recording:
        """With a constant channel for each of these columns, so that a regression can take it as its target."""
        texts = {name: recording.fields[name] for name in names if name in self.header and name in recording.fields}
        if not texts:
            return recording
        for name, text in texts.items():
            require(not text or cells.is_number(text), f'{self.path}: "{text}" in column "{name}" is not a number.')
        values = [cells.to_number(text, "," if "," in text else ".") if text else np.nan for text in texts.values()]
        main = largest_stream(recording)
        stream = Stream(np.array(values)[:, None].repeat(len(main), 1), main.rate, list(texts), starts=main.starts)
        return replace(recording, streams=recording.streams | {"table": stream})


def _meaning(title: str) -> str:
    """The same for "participant_id", "Subject No." and "subject"."""
    word = re.sub(r"(?<=\w)[\W_]*(id|no|nr|number|name)\W*$|[\W_]+", "", title.casefold())
    return "subject" if word in (*SUBJECT_FIELDS, "subj") else word


def _is_in_folder(name: str, cell: str) -> bool:
    """Whether a recording lies in the folders that a cell gives with its file, as far as both go."""
    own, given = (PurePosixPath(text.replace("\\", "/")).parent.parts[::-1] for text in (name, cell))
    return all(a == b for a, b in zip(own, given, strict=False))


def _key(field: str, value: str) -> str:
    """The same for "sub-01", "S01" and "1"; and for a file with and without its folder and extension."""
    if field == _FILE:
        return re.sub(r"\.[A-Za-z]\w*(\.gz)?$", "", PurePosixPath(value.replace("\\", "/")).name)
    bare = re.sub(r"^(sub|ses|run|task)-", "", value)
    return label_key(re.sub(r"(?i)^(s|p|sub|subj|subject)[ _]?(?=\d+$)", "", bare) if field == "subject" else bare)
