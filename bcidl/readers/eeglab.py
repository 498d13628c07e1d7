"""EEGLAB datasets: a MAT-file (.set), with the samples inside it or in a .fdt file beside it.

Read here because MNE goes by the old name that a renamed dataset still holds, and has no limits on a MAT-file.
"""

from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from bcidl.errors import require
from bcidl.readers import matfile
from bcidl.readers.assembly import TRIGGER, assemble, breaks_at, end_to_end
from bcidl.readers.channels import Channel
from bcidl.readers.limits import check_channels, check_claimed_size
from bcidl.readers.options import ReadOptions
from bcidl.readers.unpacking import beside, damaged, own_part
from bcidl.recording import Event, Recording, as_text

_KINDS = {"": None, "eeg": "eeg", "emg": "emg", "trig": TRIGGER, "stim": TRIGGER}


def read(path: Path, options: ReadOptions) -> Recording:
    struct = _struct(path)
    require(matches(struct), f"{path} holds no EEGLAB dataset. For other MATLAB data, set data.read.format=matlab.")
    return convert(path, struct, options)


def companions(path: Path) -> list[Path]:
    if path.with_suffix(".fdt").is_file():
        return [path.with_suffix(".fdt")]
    # Only the file itself can tell which of the others it names, and most folders have no others.
    others = any(other.suffix.lower() in (".fdt", ".dat") for other in path.parent.iterdir())
    name = _struct(path).get("data") if others else None
    return [_samples_file(path, name)[0]] if isinstance(name, str) else []


def matches(struct: dict[str, Any]) -> bool:
    return {"data", "srate", "nbchan", "pnts"} <= set(struct)


def convert(path: Path, struct: dict[str, Any], options: ReadOptions) -> Recording:
    count, length, trials = int(struct["nbchan"]), int(struct["pnts"]), int(struct.get("trials", 1))
    rate, data = float(struct["srate"]), struct["data"]
    check_channels(path, count)
    require(min(count, length, trials, rate) > 0, f"{path} holds no samples of any signal.")
    notes: list[str] = []
    if isinstance(data, str):
        samples, notes = _samples_file(path, data)
        require(samples.is_file(), f"{path} needs {samples}, which doesn't exist. Keep the two files together.")
        check_claimed_size(f"{samples}, of {path.name},", 4 * count * length * trials, samples.stat().st_size)
        data = np.fromfile(samples, "<f4")
        if samples.suffix.lower() == ".dat" and data.size == count * length * trials:  # the older, transposed form
            data = data.reshape(count, -1)
    if np.size(data) != count * length * trials:
        raise damaged(path, f"it doesn't hold the {count} channels of {length * trials:,} samples that it describes")
    data = np.reshape(data, (count, -1), order="F")  # (channel, trial × time)

    marks = [
        (float(event["latency"]) - 1, _number(event.get("duration")), _text(event.get("type")))
        for event in matfile.as_list(struct.get("event"))
        if np.isfinite(_number(event.get("latency"), np.nan))
    ]
    lead = _number(struct.get("xmin")) if trials > 1 else 0.0
    if trials > 1:
        starts, events = end_to_end([length] * trials, rate, _trial_labels(marks, trials, length, -lead * rate))
    else:
        starts = breaks_at((np.ceil(at) for at, _, label in marks if label == "boundary"), length, rate)
        events = [Event(at / rate, size / rate, label) for at, size, label in marks if label != "boundary"]

    sites = matfile.as_list(struct.get("chanlocs"))[:count]
    sites += [{}] * (count - len(sites))
    channels = [
        Channel(
            _text(site.get("labels")), row, rate, "uV", _KINDS.get(_text(site.get("type")).lower(), "other"), starts
        )
        for site, row in zip(sites, data, strict=True)
    ]
    return assemble(path, options, channels, events, notes, tmin=lead)


def _struct(path: Path) -> dict[str, Any]:
    variables = matfile.load(path)
    return variables["EEG"] if isinstance(variables.get("EEG"), dict) else variables


def _samples_file(path: Path, name: str) -> tuple[Path, list[str]]:
    return own_part(path, beside(path, PureWindowsPath(name).name), ".fdt")


def _trial_labels(marks: list[tuple[float, float, str]], trials: int, length: int, zero: float) -> list[str]:
    """The type of the event nearest to each trial's time zero, which is its sample `zero`."""
    nearest: dict[int, str] = {}
    for at, _, label in sorted(marks, key=lambda mark: abs((mark[0] + 0.5) % length - 0.5 - zero)):
        nearest.setdefault(int((at + 0.5) // length), label)
    return [nearest.get(trial, "trial") for trial in range(trials)]


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size == 1:
        return as_text(value.item())
    return value.strip() if isinstance(value, str) else ""


def _number(value: Any, default: float = 0.0) -> float:
    return float(value) if isinstance(value, np.ndarray) and value.size == 1 and np.isfinite(value) else default
