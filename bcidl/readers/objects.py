"""Objects in memory: MNE's `Raw` and `Epochs`, and (channel, time) arrays."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from bcidl.errors import UserError, listed, require
from bcidl.readers.assembly import TRIGGER, assemble, breaks_at, end_to_end
from bcidl.readers.channels import Channel
from bcidl.readers.limits import check_channels
from bcidl.readers.options import ReadOptions
from bcidl.recording import Event, Recording, Starts

_KINDS = {"eeg": "eeg", "ecog": "eeg", "seeg": "eeg", "dbs": "eeg", "emg": "emg", "stim": TRIGGER}
_UNITS = {107: "V", 112: "T", 201: "T/m", 110: "S", 114: "°C"}  # FIFF's codes
_JOINS = ("EDGE boundary", "BAD boundary", "boundary")  # where MNE or EEGLAB joined two pieces


def from_object(source: Any, options: ReadOptions) -> Recording:
    mne = sys.modules.get("mne")  # whoever holds one of its objects has imported it
    if mne and isinstance(source, mne.io.BaseRaw):
        return from_raw("The Raw object", source, options)
    if mne and isinstance(source, mne.BaseEpochs):
        return from_epochs("The Epochs object", source, options)
    return _from_array(source, options)


def from_raw(source: Path | str, raw: Any, options: ReadOptions, trusts_eeg: bool = True) -> Recording:
    """Unless it `trusts_eeg`, a channel that MNE calls EEG gets its kind from its name, as in a file that has none."""
    rate, data = float(raw.info["sfreq"]), raw.get_data(verbose="critical")
    notes = raw.annotations
    events, joins = [], []
    for onset, duration, label in zip(notes.onset - raw.first_time, notes.duration, notes.description, strict=True):
        if label in _JOINS:
            joins.append(round(onset * rate))
        elif label == "BAD_ACQ_SKIP":  # MNE fills a pause with zeros
            data = data.copy() if raw.preload else data
            data[:, max(round(onset * rate), 0) : round((onset + duration) * rate)] = np.nan
        else:
            events.append(Event(float(onset), float(duration), str(label)))
    channels = _channels(raw, data, breaks_at(joins, data.shape[1], rate))
    for channel in channels:
        channel.kind = None if channel.kind == "eeg" and not trusts_eeg else channel.kind
    return assemble(source, options, channels, events, _bad_note(raw))


def from_epochs(source: Path | str, epochs: Any, options: ReadOptions) -> Recording:
    data = epochs.get_data(verbose="critical")  # drops bad epochs, so it comes before `events`
    require(len(data), f"{source} holds no epochs.")
    names = {code: name for name, code in epochs.event_id.items()}
    labels = [str(names.get(code, code)) for code in epochs.events[:, 2]]
    starts, events = end_to_end([data.shape[2]] * len(data), float(epochs.info["sfreq"]), labels)
    # A trigger channel would repeat the events that the epochs were cut at.
    channels = [c for c in _channels(epochs, np.concatenate(data, axis=1), starts) if c.kind != TRIGGER]
    return assemble(source, options, channels, events, _bad_note(epochs), tmin=float(epochs.tmin))


def _channels(instance: Any, data: np.ndarray, starts: Starts) -> list[Channel]:
    types = instance.get_channel_types()
    # "misc" is also what MNE calls channels that were given no type.
    untyped = None if set(types) <= {"misc", "stim"} else "other"
    return [
        Channel(
            channel["ch_name"],
            row,
            float(instance.info["sfreq"]),
            _UNITS.get(channel["unit"], ""),
            _KINDS.get(kind, untyped),
            starts,
        )
        for channel, kind, row in zip(instance.info["chs"], types, data, strict=True)
    ]


def _bad_note(instance: Any) -> list[str]:
    bad = instance.info["bads"]
    return [f"These channels are marked as bad: {listed(bad)}; data.exclude leaves channels out."] if bad else []


def _from_array(source: Any, options: ReadOptions) -> Recording:
    try:
        data = np.asarray(source)
    except (ValueError, TypeError):
        data = np.asarray(None)
    require(
        data.dtype.kind in "iuf" and data.ndim in (1, 2, 3) and data.size,
        f"bcidl reads a file's name, an MNE Raw or Epochs, or a (channel, time) or (trial, channel, time) array "
        f"of numbers, and this is a {type(source).__name__}{f' of shape {data.shape}' if data.ndim else ''}.",
    )
    count, length = np.atleast_2d(data).shape[-2:]
    require(
        count <= max(length, 256),
        f"An array must end in (channel, time), and this one's shape is {data.shape}. Pass its transpose.",
    )
    check_channels("The array", count)
    if options.rate is None:
        raise UserError("An array doesn't say its sampling rate. Pass rate=, in hertz.")
    trials = data.reshape(-1, count, length)
    starts, events = end_to_end([length] * len(trials), options.rate, ["trial"] * len(trials))
    rows = np.concatenate(trials, axis=1, dtype=np.float32)
    channels = [Channel(f"ch{number}", row, options.rate, starts=starts) for number, row in enumerate(rows, 1)]
    return assemble("The array", options, channels, events if data.ndim == 3 else [], default_kind="emg", tmin=None)
