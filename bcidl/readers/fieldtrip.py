"""FieldTrip's raw data: a struct with a (channel, time) matrix and a time axis for each trial."""

from pathlib import Path
from typing import Any

import numpy as np

from bcidl.errors import require
from bcidl.readers.assembly import assemble, end_to_end
from bcidl.readers.channels import Channel
from bcidl.readers.matfile import as_list
from bcidl.readers.options import ReadOptions
from bcidl.recording import Column, Recording, as_text


def matches(struct: dict[str, Any]) -> bool:
    return {"trial", "time", "label"} <= set(struct)


def convert(path: Path, struct: dict[str, Any], options: ReadOptions) -> Recording:
    """Trials are labelled by the first column of `trialinfo`; each column of it is a Column too."""
    names, trials = [str(name) for name in as_list(struct["label"])], struct["trial"]
    trials = list(trials) if np.ndim(trials if isinstance(trials, np.ndarray) else 0) == 3 else as_list(trials)
    trials = [np.atleast_2d(trial) for trial in trials]
    require(
        trials and all(trial.ndim == 2 and len(trial) == len(names) for trial in trials),
        f"{path} names {len(names)} channels, and its trials don't each hold as many. Save it again from FieldTrip.",
    )
    time = np.atleast_1d(as_list(struct["time"])[0])
    rate = float(struct.get("fsample") or round((len(time) - 1) / (time[-1] - time[0]), 6))
    lengths, info = [trial.shape[1] for trial in trials], struct.get("trialinfo")
    info = info.reshape(len(trials), -1) if isinstance(info, np.ndarray) and info.size else np.empty((len(trials), 0))
    starts, events = end_to_end(lengths, rate, [as_text(row[0]) if len(row) else "trial" for row in info])

    header = struct["hdr"] if isinstance(struct.get("hdr"), dict) else {}
    stated = zip(as_list(header.get("label")), as_list(header.get("chanunit")), strict=False)
    units = {str(name): unit for name, unit in stated if isinstance(unit, str)}
    data = np.concatenate(trials, axis=1, dtype=np.float32)
    channels = [Channel(n, row, rate, units.get(n, ""), None, starts) for n, row in zip(names, data, strict=True)]
    continuous = len(trials) == 1 and not info.size
    recording = assemble(path, options, channels, [] if continuous else events, tmin=float(time[0]))
    for number, values in enumerate(info.T, 1):
        recording.columns[f"trialinfo{number}"] = Column.of(np.repeat(values, lengths), rate, starts)
    return recording
