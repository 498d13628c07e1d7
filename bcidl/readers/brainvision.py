"""BrainVision: a header (.vhdr) that names a file of samples (.eeg) and one of markers (.vmrk).

Read here because MNE follows those names out of the folder, and joins the segments of a paused recording.
"""

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np

from bcidl.errors import UserError, require
from bcidl.readers.assembly import assemble, decoded
from bcidl.readers.channels import Channel
from bcidl.readers.limits import check_channels, check_claimed_size, check_header_size
from bcidl.readers.options import ReadOptions
from bcidl.readers.unpacking import beside, damaged, own_part
from bcidl.recording import Event, Recording, Sampled, Starts

_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}


def read(path: Path, options: ReadOptions) -> Recording:
    header = _entries(path)
    try:
        count, rate = int(header["numberofchannels"]), 1e6 / float(header["samplinginterval"])
        check_channels(path, count)
        described = [[*header[f"ch{number}"].split(","), "", "", ""] for number in range(1, count + 1)]
        (samples, notes), markers = _part(path, header["datafile"], ".eeg"), _markers_file(path, header)
    except KeyError as error:
        raise damaged(path, f"it has no entry {error}") from None
    require(count > 0 and rate > 0, f"{path} holds no samples of any signal.")
    require(header.get("datatype", "TIMEDOMAIN") == "TIMEDOMAIN", f"{path} holds spectra. Export the signals.")
    require(samples.is_file(), f"{path} needs {samples}, which doesn't exist. Keep the three files together.")
    data = _samples(path, samples, header, count)

    starts: Starts = ((0, 0.0),)
    events: list[Event] = []
    if markers and markers.is_file():
        starts, events = _markers(path, markers, data.shape[1], rate)
    elif markers:
        notes.append(f"{markers.name} is missing, so the recording has no markers.")
    channels = [
        Channel(name.replace(r"\1", ","), row * np.float32(step or 1), rate, unit.strip() or "µV", None, starts)
        for (name, _, step, unit, *_), row in zip(described, data, strict=True)
    ]
    for channel, (_, _, step, *_) in zip(channels, described, strict=True):
        channel.gain = float(step or 1) if data.dtype.kind in "iu" else None
    return assemble(path, options, channels, events, notes)


def companions(path: Path) -> list[Path]:
    header = _entries(path)
    markers = _markers_file(path, header)
    return [_part(path, header.get("datafile", ""), ".eeg")[0], *([markers] if markers else [])]


def named_parts(path: Path) -> list[Path]:
    """The files that a header names, which must lie in its own folder."""
    header = _entries(path)
    return [beside(path, header[key]) for key in ("datafile", "markerfile") if header.get(key)]


def _entries(path: Path) -> dict[str, str]:
    check_header_size(path)
    entries, section = {}, ""
    for line in decoded(path.read_bytes()).split("\n"):
        key, equals, value = line.strip().partition("=")
        if key.startswith("["):
            section = key.lower()
        elif equals and re.fullmatch(r"\[(common|binary|ascii|channel|marker) infos\]", section):
            entries[key.strip().lower()] = value.strip()
    return entries


def _part(path: Path, name: str, suffix: str) -> tuple[Path, list[str]]:
    return own_part(path, beside(path, name.replace("$b", path.stem)), suffix)


def _markers_file(path: Path, header: dict[str, str]) -> Path | None:
    return _part(path, header["markerfile"], ".vmrk")[0] if header.get("markerfile") else None


def _samples(path: Path, samples: Path, header: dict[str, str], count: int) -> np.ndarray:
    """(channel, time), in steps of each channel's resolution."""
    by_channel = header.get("dataorientation", "").upper() == "VECTORIZED"
    if header.get("dataformat", "").upper() == "ASCII":
        lines = samples.read_text("latin-1").replace(header.get("decimalsymbol") or ".", ".").splitlines()
        skipped = int(header.get("skipcolumns", 0))
        rows = [line.replace(",", " ").split()[skipped:] for line in lines[int(header.get("skiplines", 0)) :] if line]
        if len({len(row) for row in rows}) != 1 or len(rows if by_channel else rows[0]) != count:
            raise damaged(samples, f"it doesn't hold the {count} channels that {path.name} names")
        data = np.array(rows, np.float32) if by_channel else np.array(rows, np.float32).T
    else:
        kind = header.get("binaryformat", "INT_16").upper()
        require(kind in _TYPES, f'{path} has samples of type "{kind}". Export them as one of {", ".join(_TYPES)}.')
        dtype = np.dtype((">" if header.get("usebigendianorder", "").upper() == "YES" else "<") + _TYPES[kind])
        size = samples.stat().st_size
        if not size or size % (count * dtype.itemsize):
            raise damaged(samples, f"it doesn't hold whole samples of the {count} channels that {path.name} names")
        values = np.fromfile(samples, dtype)
        data = values.reshape(count, -1) if by_channel else values.reshape(-1, count).T
    frame = count * data.itemsize
    check_claimed_size(f"{samples}, of {path.name},", int(header.get("datapoints", 0)) * frame, data.nbytes)
    return data


class _Clock(Sampled):
    def __init__(self, rate: float, starts: Starts) -> None:
        self.rate, self.starts = rate, starts


def _markers(path: Path, markers: Path, length: int, rate: float) -> tuple[Starts, list[Event]]:
    """A "New Segment" begins a stretch, at the time that it states. Other markers are labelled as MNE labels them."""
    entries = _entries(markers)
    if not entries:
        raise damaged(markers, "it isn't a BrainVision marker file")
    found, segments = [], {}
    for key, entry in entries.items():
        if re.fullmatch(r"mk\d+", key):
            kind, text, position, size, _, date, *_ = [*entry.split(","), "", "", "", "", ""]
            if not position.strip().isdigit():
                raise damaged(markers, f"its marker {key[2:]} has no position")
            index = max(int(position) - 1, 0)
            if index > length + rate:
                raise UserError(
                    f"{path} is cut short: it has {length:,} samples, and a marker at {index:,}. Copy it again."
                )
            if kind != "New Segment":
                found.append((index, int(size or 0), f"{kind}/{text}".replace(r"\1", ",")))
            elif index < length:
                segments[index] = _date(date)

    starts, zero = [(0, 0.0)], segments.pop(0, None)
    for index, began in sorted(segments.items()):
        unbroken = starts[-1][1] + (index - starts[-1][0]) / rate
        starts.append((index, max(unbroken, (began - zero).total_seconds()) if began and zero else unbroken))
    onsets = _Clock(rate, tuple(starts)).time_of([index for index, *_ in found]).tolist()
    return tuple(starts), [Event(t, size / rate, label) for t, (_, size, label) in zip(onsets, found, strict=True)]


def _date(text: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.strptime(text.strip(), "%Y%m%d%H%M%S%f")
    return None
