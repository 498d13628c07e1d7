"""BIDS: the entities in a file's name, and the channels.tsv and events.tsv that apply to it."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bcidl.errors import UserError, listed, require
from bcidl.readers.channels import Channel
from bcidl.readers.event_rows import Row, set_events
from bcidl.readers.options import ReadOptions
from bcidl.recording import Recording, channel_key, microvolts_in

_NAME = re.compile(r"(sub-[^_.]+(?:_[a-z]+-[^_.]+)*)_(?:eeg|emg|ieeg|meg)\.[a-z.]+", re.IGNORECASE)
_FIELDS = {"sub": "subject", "ses": "session", "acq": "acquisition"}
_KINDS = {"eeg": "eeg", "ecog": "eeg", "seeg": "eeg", "dbs": "eeg", "emg": "emg", "trig": "trigger"}


def fields(path: Path) -> dict[str, str]:
    """subject, session, task, run and any other entity; nothing where the name isn't BIDS's."""
    return {_FIELDS.get(key, key): value for key, value in _entities(path).items() if key != "split"}


def sidecars(path: Path) -> dict[str, Path]:
    """The "channels" and "events" tables that apply: the nearest, by BIDS's principle of inheritance."""
    entities = _entities(path)
    if not entities:
        return {}
    above = [path.parent, *path.absolute().parents[1:4]]
    depth = next((i for i, folder in enumerate(above) if (folder / "dataset_description.json").is_file()), 0)
    found: dict[str, Path] = {}
    for folder in above[: depth + 1]:
        for table in sorted(folder.glob("*.tsv"), key=lambda table: (-table.stem.count("_"), table.name)):
            *pairs, suffix = table.stem.split("_")
            applies = all(entities.get(key) == value for key, _, value in (pair.partition("-") for pair in pairs))
            if suffix in ("channels", "events") and applies:
                found.setdefault(suffix, table)
    return found


def described(channels: Sequence[Channel], table: Path) -> tuple[list[Channel], list[str]]:
    """The channels with the table's types, and notes.

    Its units count only where the recording states none: tools write "V" in the table beside samples in µV.
    """
    rows = _rows(table, "name")
    by_name = {channel_key(row["name"]): row for row in rows} | {row["name"]: row for row in rows}
    result, missing, bad, disputed = [], [], [], []
    for channel in channels:
        row = by_name.get(channel.name) or by_name.get(channel_key(channel.name))
        if row is None:
            missing.append(channel.name)
            result.append(channel)
            continue
        kind = _KINDS.get(row["type"].lower(), "other") if row.get("type") else channel.kind
        stated, listed_scale = microvolts_in(channel.unit), microvolts_in(row.get("units", ""))
        if stated and listed_scale and stated != listed_scale:
            disputed.append(channel.name)
        if row.get("status") == "bad":
            bad.append(channel.name)
        result.append(replace(channel, kind=kind, unit=channel.unit or row.get("units", "")))
    notes = {
        f"{table.name} doesn't list {listed(missing)}.": missing,
        f"{table.name} marks {listed(bad)} as bad; data.exclude leaves channels out.": bad,
        f"{table.name} and the recording differ on the unit of {listed(disputed)}; the recording's is used.": disputed,
    }
    return result, [note for note, names in notes.items() if names]


def add_events(recording: Recording, table: Path, options: ReadOptions) -> None:
    """Labelled by `trial_type`, or else by `value`, unless the options name a column."""
    rows = []
    for line, row in enumerate(_rows(table, "onset"), 2):
        try:
            onset, duration = float(row.pop("onset") or "nan"), float(row.pop("duration", "") or 0)
        except ValueError as error:
            raise UserError(f"{table} has an onset or a duration that is not a number of seconds: {error}.") from None
        rows.append(Row(line, onset if math.isfinite(onset) else None, duration if math.isfinite(duration) else 0, row))
    set_events(recording, table, rows, ("trial_type", "value"), options, blank="event")


def _entities(path: Path) -> dict[str, str]:
    name = _NAME.fullmatch(path.name)
    return dict(pair.split("-", 1) for pair in name[1].split("_")) if name else {}


def _rows(table: Path, needed: str) -> list[dict[str, str]]:
    try:
        text = table.read_text("utf-8-sig")
    except UnicodeDecodeError:
        text = table.read_text("latin-1")
    lines = [["" if cell.strip() == "n/a" else cell.strip() for cell in cells] for cells in _split(text) if cells]
    require(lines and needed in lines[0], f'{table} has no column "{needed}". BIDS tables are separated by tabs.')
    return [dict.fromkeys(lines[0], "") | dict(zip(lines[0], cells, strict=False)) for cells in lines[1:]]


def _split(text: str) -> list[list[str]]:
    return list(csv.reader(text.splitlines(), delimiter="\t"))
