"""The flexible forearm array's files (Moin et al., 2018): `raw` samples, and the protocol `p` that labels them."""

from pathlib import Path
from typing import Any

import numpy as np

from bcidl.errors import require
from bcidl.readers import matfile
from bcidl.readers.assembly import assemble
from bcidl.readers.channels import Channel
from bcidl.readers.options import ReadOptions
from bcidl.recording import Column, Event, Recording

MAP_NAME = "arraymap.mat"
RATE = 1000.0  # so the protocol's milliseconds are samples
ELECTRODES = 64  # of the 96 columns
REST = "Rest"


def matches(variables: dict[str, Any]) -> bool:
    protocol = variables.get("p")
    return "raw" in variables and isinstance(protocol, dict) and {"lsbmV", "sequence", "labelnames"} <= set(protocol)


def convert(path: Path, variables: dict[str, Any], options: ReadOptions) -> Recording:
    """The 3 s after the last gesture begin with its release, so they get no label."""
    raw, protocol = variables["raw"], variables["p"]
    require(np.ndim(raw) == 2 and raw.shape[1] >= ELECTRODES, f"{path} must hold {ELECTRODES} columns in `raw`.")
    names = [REST, *(str(name).strip() for name in matfile.as_list(protocol["labelnames"]))]
    sequence = [0, *np.ravel(protocol["sequence"]).astype(int).tolist()]
    require(all(0 <= code < len(names) for code in sequence), f"{path} has a gesture in p.sequence with no name.")
    lengths = [int(protocol.get("timerest", 5000))] + [int(protocol.get("timegest", 5000))] * (len(sequence) - 1)
    require(
        sum(lengths) <= len(raw),
        f"{path} is cut short: its gestures take {sum(lengths):,} samples, and it has {len(raw):,}. Copy it again.",
    )
    codes, events, first = np.full(len(raw), len(names), np.int32), [], 0
    for code, length in zip(sequence, lengths, strict=True):
        codes[first : first + length] = code
        events.append(Event(first / RATE, length / RATE, names[code]))
        first += length

    positions = _positions(path)
    data = np.ascontiguousarray(raw[:, :ELECTRODES].T, np.float32) * np.float32(1000 * protocol["lsbmV"])
    channels = [Channel(f"ch{n}", row, RATE, "uV", "emg", position=positions.get(n)) for n, row in enumerate(data, 1)]
    notes = [] if positions else [f"No {MAP_NAME} lies in its folder or the two above, so positions are unknown."]
    recording = assemble(path, options, channels, events, notes)
    recording.columns["gesture"] = Column(codes, [*names, ""], RATE)
    return recording


def array_map(path: Path) -> Path | None:
    return next((folder / MAP_NAME for folder in path.absolute().parents[:3] if (folder / MAP_NAME).is_file()), None)


def _positions(path: Path) -> dict[int, tuple[float, float]]:
    """Each electrode's (row, column), by its number."""
    file = array_map(path)
    if file is None:
        return {}
    grid = matfile.load(file).get("arraymap", [])
    require(np.ndim(grid) == 2, f"{file} must hold `arraymap`, a matrix of the electrodes' numbers.")
    return {int(number): (float(row), float(column)) for (row, column), number in np.ndenumerate(grid)}
