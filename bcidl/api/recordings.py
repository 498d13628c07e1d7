"""Recordings from what is in memory already: arrays, and MNE's and braindecode's objects."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bcidl.datasets.labelling import ENVELOPE_RATE
from bcidl.errors import UserError, listed, require
from bcidl.readers import read
from bcidl.recording import Event, Recording, Stream, as_text

TARGET = "y"  # the stream that holds a regression's values
UNLABELLED = "trial"  # the label of a trial without a class


class Trials(Recording):
    """A recording whose events are whole trials. Unless a study says otherwise, each is one window, of its class."""


def from_arrays(
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    rate: float,
    channels: Sequence[str] | None = None,
    kind: str = "eeg",
    **fields: ArrayLike,
) -> list[Recording]:
    """A recording for each trial, for `bcidl.train(..., recordings=...)`.

    Args:
        X: Samples (trial, channel, time). EEG and EMG should be in µV.
        y: A class for each trial, or values (trial,) or (trial, target). Numbers are classes if they are all whole and
            `y` has one dimension. None for recordings without labels.
        rate: The sampling rate, in Hz.
        channels: Their names; default ch1, ch2 and so on.
        kind: "eeg", "emg", "envelope" or "other". It names the stream, and the default filters and features go by it.
        **fields: What a study can split or select by, such as `subject=ids`: a value for each trial, or one for all.

    Raises:
        UserError: An argument has the wrong shape, or holds NaN.
    """
    return trials_of(X, y, rate, channels, kind, fields)


def trials_of(
    X: ArrayLike,
    y: ArrayLike | None,
    rate: float,
    channels: Sequence[str] | None,
    kind: str,
    fields: dict[str, Any],
    as_values: bool = False,
) -> list[Recording]:
    """As `from_arrays`. With `as_values`, whole numbers in `y` are values too."""
    x = checked_trials(X)
    count, width, length = x.shape
    names = [f"ch{number + 1}" for number in range(width)] if channels is None else [str(name) for name in channels]
    require(len(names) == width, f"channels has {len(names)} names, and X has {width} channels.")
    require(len(set(names)) == width, f"channels has some names twice: {listed(names)}.")
    require(kind in ("eeg", "emg", "envelope", "other"), f'kind must be eeg, emg, envelope or other, not "{kind}".')
    require(
        isinstance(rate, int | float | np.number) and rate > 0, f"rate must be the samples in a second, not {rate!r}."
    )
    own = {
        name: _for_each_trial(name, np.broadcast_to(v, count) if np.ndim(v) == 0 else v, count)
        for name, v in fields.items()
    }
    for name, values in own.items():
        require(values.ndim == 1, f"{name} must have the shape ({count},), not {values.shape}.")
    labels = None if y is None else _for_each_trial("y", y, count)
    if labels is not None:
        as_values = as_values or labels.ndim == 2 or (labels.dtype.kind == "f" and bool((labels % 1).any()))
        require(
            labels.ndim == 1 or (as_values and labels.ndim == 2),
            f"y must have the shape ({count},), not {labels.shape}.",
        )
        require(not as_values or labels.dtype.kind in "biuf", f"y must hold numbers, not {labels.dtype}.")
    recordings: list[Recording] = []
    for number, samples in enumerate(x):
        streams = {kind: Stream(samples, float(rate), names, kind=kind)}
        if labels is not None and as_values:
            values = np.atleast_1d(labels[number]).astype(np.float32)
            targets = [TARGET] if labels.ndim == 1 else [f"{TARGET}{column + 1}" for column in range(len(values))]
            streams[TARGET] = Stream(np.broadcast_to(values[:, None], (len(values), length)), float(rate), targets)
        label = UNLABELLED if labels is None or as_values else as_text(labels[number])
        its = {name: as_text(values[number]) for name, values in own.items()}
        recordings.append(Trials(streams, [Event(0.0, length / rate, label)], its, name=f"trial {number}", tmin=None))
    if channels is None and width > 2 * length:
        for recording in recordings:
            recording.notes.append(
                f"X has {width} channels of {length} samples. If that is the wrong way round, pass X.swapaxes(1, 2)."
            )
    return recordings


def checked_trials(X: ArrayLike) -> np.ndarray:
    """`X` as finite float32 (trial, channel, time)."""
    try:
        x = np.asarray(X)
        require(x.dtype.kind != "c", "Complex data not supported")
        x = x.astype(np.float32, copy=False)
    except (ValueError, TypeError) as error:
        raise UserError(f"X must be an array of real numbers, (trial, channel, time): {error}") from error
    require(x.ndim == 3 and x.size, f"X must have 3 dimensions, (trial, channel, time). It has {x.ndim}: {x.shape}.")
    if not np.isfinite(x).all():
        bad = np.argwhere(~np.isfinite(x))
        raise UserError(
            f"X holds NaN or infinity in {len(bad)} of its {x.size} samples, first in trial {bad[0, 0]}, channel "
            f"{bad[0, 1]}. Drop or mend those trials."
        )
    return x


def _for_each_trial(name: str, given: Any, count: int) -> np.ndarray:
    values = np.asarray(given)
    size = len(values) if values.ndim else 1
    require(values.ndim and size == count, f"{name} has {size} values, and X has {count} trials.")
    if values.dtype.kind in "fO":
        import pandas

        missing = np.flatnonzero(
            np.reshape(~np.isfinite(values) if values.dtype.kind == "f" else pandas.isna(values), (count, -1)).any(1)
        )
        require(
            not len(missing),
            f"{name} holds NaN or infinity in {len(missing)} of its {count} trials: {listed(missing, 4)}.",
        )
    return np.array(values.tolist()) if values.dtype == object else values


def from_mne(source: Any, **fields: Any) -> list[Recording]:
    """Recordings from MNE's or braindecode's objects, for `bcidl.train(..., recordings=...)`. Volts become µV.

    Args:
        source: A `Raw` or an `Epochs`, a braindecode dataset, or a list of those. A `Raw`'s annotations are its events.
            Each epoch is a trial, whose class is its event's name. The columns of the epochs' metadata, and
            braindecode's descriptions, become fields.
        **fields: What a study can split or select by, such as `subject="S1"`. A list has a value for each object, or
            for each epoch of a single `Epochs`.
    """
    import mne

    require(
        np.ndim(fields.get("events", ())) < 2,
        "from_mne takes a Raw's events from its annotations. Set them with "
        'raw.set_annotations(mne.annotations_from_events(events, raw.info["sfreq"], first_samp=raw.first_samp)).',
    )
    objects = list(_objects_in(source))
    require(objects, "from_mne was given an empty list.")
    is_single_epochs = len(objects) == 1 and isinstance(objects[0], mne.BaseEpochs)
    groups = [_recordings_of(each, f"{type(each).__name__} {number}") for number, each in enumerate(objects)]
    groups = [[trial] for trial in groups[0]] if is_single_epochs else groups
    for name, given in fields.items():
        values = list(given) if np.ndim(given) else [given] * len(groups)
        what = "epochs" if is_single_epochs else "objects"
        if is_single_epochs and len(values) == 1:
            values *= len(groups)
        require(len(values) == len(groups), f"{name} has {len(values)} values, and there are {len(groups)} {what}.")
        for group, value in zip(groups, values, strict=True):
            for recording in group:
                recording.fields[name] = as_text(value)
    return [recording for group in groups for recording in group]


def _objects_in(source: Any) -> list[Any]:
    inner = source if isinstance(source, list | tuple) else getattr(source, "datasets", None)
    return [source] if inner is None else [each for item in inner for each in _objects_in(item)]


def _recordings_of(source: Any, name: str) -> list[Recording]:
    import mne

    if isinstance(source, mne.io.BaseRaw):
        return [replace(read(source), name=name)]
    if isinstance(source, mne.BaseEpochs):
        return _epochs(source, name)
    require(
        hasattr(source, "description") and (hasattr(source, "raw") or hasattr(source, "windows")),
        f"from_mne takes a Raw, an Epochs or a braindecode dataset, not {type(source).__name__}. See from_arrays.",
    )
    if hasattr(source, "windows"):
        recordings = _epochs(source.windows, name, source.y)
    else:
        recordings = [_braindecode(source, replace(read(source.raw), name=name))]
    described = {} if source.description is None else {str(k): as_text(v) for k, v in source.description.items()}
    return [replace(recording, fields=described | recording.fields) for recording in recordings]


def _epochs(epochs: Any, name: str, labels: Sequence[Any] | None = None) -> list[Recording]:
    """A recording for each epoch, so that each can have fields of its own."""
    whole, trials = read(epochs), list[Recording]()
    table = [{}] * len(whole.events) if epochs.metadata is None else epochs.metadata.to_dict("records")
    for number, (event, row) in enumerate(zip(whole.events, table, strict=True)):
        samples = slice(number * len(epochs.times), (number + 1) * len(epochs.times))
        streams = {
            key: replace(stream, data=stream.data[:, samples], starts=((0, 0.0),))
            for key, stream in whole.streams.items()
        }
        events = [Event(0.0, event.duration, event.label if labels is None else as_text(labels[number]))]
        own = {str(key): as_text(value) for key, value in row.items()}
        trials.append(
            Trials(streams, events, own, name=f"{name}, epoch {number}", notes=[*whole.notes], tmin=whole.tmin)
        )
    return trials


def _braindecode(dataset: Any, recording: Recording) -> Recording:
    """With the events that its windows or its target imply. A trial's crops are joined, and bcidl cuts its own."""
    table, rate = getattr(dataset, "metadata", None), dataset.raw.info["sfreq"]
    if table is None:
        if (target := getattr(dataset, "target_name", None)) is None:
            return recording
        return replace(recording, events=[Event(0.0, recording.duration, as_text(dataset.description[target]))])
    events = []
    for _, crops in table.groupby((table["i_window_in_trial"] == 0).cumsum()):
        first, stop = crops["i_start_in_trial"].min(), crops["i_stop_in_trial"].max()
        events.append(Event(float(first / rate), float((stop - first) / rate), as_text(crops["target"].iloc[0])))
    return Trials(recording.streams, events, recording.fields, name=recording.name, notes=recording.notes, tmin=None)


def _is_class(label: str, recording: Recording) -> bool:
    """Among a `Raw`'s annotations, MNE marks artefacts as BAD_..."""
    return label != UNLABELLED if isinstance(recording, Trials) else not re.match(r"bad($|[_ ])", label.lower())


def settings_for(recordings: Sequence[Recording], target: Any) -> dict[str, Any]:
    """What these recordings imply where a study says nothing. `target` is the study's own, if it has one."""
    settings: dict[str, Any] = {}
    has_values = {TARGET in each.streams for each in recordings}
    require(
        len(has_values) == 1,
        "Some recordings have classes and some have values. Give y the shape (trial, 1) for values.",
    )
    if has_values.pop():
        settings["data.target"] = {"values": recordings[0].streams[TARGET].channels}
    elif labels := {event.label for each in recordings for event in each.events if _is_class(event.label, each)}:
        settings["data.target"] = {"events": sorted(labels)}
    # At a low rate, EMG is taken for an envelope. One that swings below zero is none.
    if any(
        (stream := each.streams.get("emg")) and stream.rate <= ENVELOPE_RATE and (stream.data < 0).mean() > 0.2
        for each in recordings
    ):
        settings["data.kinds"] = {"emg": "emg"}
    durations = {round(event.duration, 9) for each in recordings for event in each.events}
    is_timed = not isinstance(target, dict) or not target.get("column")
    if all(isinstance(each, Trials) for each in recordings) and len(durations) == 1 and is_timed:
        settings["window.trial"] = [0.0, durations.pop()]
    return settings
