"""C3D: analog channels, markers' coordinates and gait events."""

import math
import struct
from pathlib import Path
from typing import Any

import numpy as np

from bcidl.errors import require
from bcidl.readers.assembly import assemble
from bcidl.readers.channels import Channel
from bcidl.readers.limits import check_channels, check_claimed_size
from bcidl.readers.options import ReadOptions
from bcidl.readers.unpacking import damaged
from bcidl.recording import Event, Recording

_INTEL, _DEC, _MIPS = 84, 85, 86


def read(path: Path, options: ReadOptions) -> Recording:
    import ezc3d

    _check(path)
    file = ezc3d.c3d(str(path))
    parameters, header = file["parameters"], file["header"]
    rate, point_rate = float(header["analogs"]["frame_rate"]), float(header["points"]["frame_rate"])
    names, units = _values(parameters, "ANALOG", "LABELS"), _values(parameters, "ANALOG", "UNITS")
    plates = set(_values(parameters, "FORCE_PLATFORM", "CHANNEL"))
    channels = [
        Channel(_at(names, i), row, rate, _at(units, i), "other" if i + 1 in plates else None)
        for i, row in enumerate(file["data"]["analogs"][0])
    ]

    names, points = _values(parameters, "POINT", "LABELS"), file["data"]["points"]  # (xyz1, point, time)
    units_of = {
        name: _at(_values(parameters, "POINT", f"{quantity}_UNITS"), 0)
        for quantity in ("ANGLE", "FORCE", "MOMENT", "POWER")
        for name in _values(parameters, "POINT", f"{quantity}S")
    }
    length_unit = _at(_values(parameters, "POINT", "UNITS"), 0)
    for i in range(points.shape[1]):
        name = _at(names, i) or f"point{i + 1}"
        unit = units_of.get(name, length_unit)
        channels += [Channel(f"{name}_{axis}", points[j, i], point_rate, unit, "other") for j, axis in enumerate("xyz")]
    start = header["points"]["first_frame"] / point_rate if point_rate else 0.0
    return assemble(path, options, channels, _events(parameters, start), default_kind="emg")


def _values(parameters: Any, group: str, name: str) -> list:
    """A parameter's values. One of more than 255 continues in NAME2, NAME3, ..."""
    found = parameters.get(group, {})
    keys = [key for key in (name, *(f"{name}{n}" for n in range(2, 66))) if key in found]
    return [value for key in keys for value in np.ravel(found[key]["value"], order="F").tolist()]


def _at(texts: list, index: int) -> str:
    return str(texts[index]).strip() if index < len(texts) else ""


def _events(parameters: Any, start: float) -> list[Event]:
    labels, sides, times = (_values(parameters, "EVENT", name) for name in ("LABELS", "CONTEXTS", "TIMES"))
    return [
        Event(60 * minutes + seconds - start, 0.0, f"{_at(sides, i)} {_at(labels, i)}".strip())
        for i, (minutes, seconds) in enumerate(zip(times[::2], times[1::2], strict=False))
    ]


def _check(path: Path) -> None:
    """ezc3d reads a cut file as a shorter one, and allocates whatever a parameter claims."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(512)
        require(
            head[1:2] == b"P" and head[0] > 1,
            f"{path} doesn't begin as C3D files do. It is damaged, or of another type: export it again, or name its "
            "type in data.read.format.",
        )
        check_claimed_size(path, 512 * head[0], size)
        file.seek(512 * (head[0] - 1))
        section = file.read(1 << 22)
    processor = section[3]
    if processor not in (_INTEL, _DEC):
        require(processor != _MIPS, f"{path} has the byte order of SGI machines. Export it for Intel ones.")
        raise damaged(path, "it has no parameters")
    points, analogs, first, last = struct.unpack_from("<4H", head, 2)
    width = 4 if head[15 if processor == _INTEL else 13] & 0x80 else 2  # a negative scale means floats
    (data_block,) = struct.unpack_from("<H", head, 16)
    check_channels(path, 3 * points)
    check_claimed_size(path, 512 * (data_block - 1) + (last - first + 1) * (4 * points + analogs) * width, size)

    position = 4
    while position + 2 <= len(section) and section[position]:
        letters, group = struct.unpack_from("bb", section, position)
        position += 2 + abs(letters)
        check_claimed_size(path, position + 4, len(section))
        step, kind, rank = struct.unpack_from("<HbB", section, position)
        if group > 0:
            shape = section[position + 4 : position + 4 + rank]
            check_claimed_size(path, position + abs(kind) * math.prod(n or 1 for n in shape), len(section))
        if not step:
            break
        position += step
