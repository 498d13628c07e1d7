"""A trained decoder in Python: from recordings and arrays to decisions."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bcidl.api.recordings import Trials, checked_trials, from_mne
from bcidl.datasets.matching import conformed
from bcidl.decoder import AnyDecoder
from bcidl.decoder.scoring import Scorer
from bcidl.errors import UserError, listed, require
from bcidl.export.streaming import export, metadata_of
from bcidl.recording import Recording
from bcidl.runtime.guard import bad_signal_in
from bcidl.tasks import TASKS
from bcidl.windows.cutting import grid_ends
from bcidl.windows.signals import Raw, SignalStore, WindowIndex
from bcidl.windows.timeline import EPSILON

if TYPE_CHECKING:
    import pandas


class TrainedDecoder:
    """Filters, window, features and model, as they were scored. `Run.decoder` gives one.

    Args:
        decoder: A fitted decoder or ensemble, such as `bcidl.decoder.load` gives.

    Attributes:
        outputs: The names of its classes or targets.
        channels: By stream, those that it takes, in the order in which an array must have them.
    """

    def __init__(self, decoder: AnyDecoder) -> None:
        self._decoder, self._layout, self._task = decoder, decoder.layout, TASKS[decoder.layout.task]
        for leaf in decoder.leaves():  # it may be pickled, and opened where there is no GPU
            leaf.scorer = Scorer()
        self.outputs = list(decoder.layout.outputs)
        self.channels = {name: list(signal.channels) for name, signal in decoder.layout.streams.items()}

    def __repr__(self) -> str:
        streams = (f"{len(it.channels)} {name} channels at {it.rate:g} Hz" for name, it in self._layout.streams.items())
        return f"<TrainedDecoder: {self._layout.length:g} s of {' and '.join(streams)} → {listed(self.outputs)}>"

    def predict(self, data: Recording | ArrayLike) -> "pandas.DataFrame | np.ndarray":
        """Decide on a recording, or on trials.

        Args:
            data: A recording or MNE's `Raw`, whose channels are matched by name; or trials, as `Epochs` or a list of
                recordings. Or an array at the decoder's rate, in its units: (channel, time), or (trial, channel, time).

        Returns:
            For a recording or a stretch, the table of `bcidl predict`. It has a row for each step, with `time` in
                seconds and the decision. For trials, each one's class (trial,) or values (trial, target), from its
                windows' mean. Classes are text, unless all are whole numbers.
        """
        given = _as_recordings(data)
        if _are_recordings(given) and len(given) == 1 and not isinstance(given[0], Trials):
            given = given[0]
        if isinstance(given, Recording) or (not _are_recordings(given) and np.ndim(given) == 2):
            return self._table(given if isinstance(given, Recording) else checked_trials(np.asarray(given)[None])[0])
        decisions = self._task.decisions(self.predict_proba(given))
        are_numbers = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", name) for name in self.outputs)
        return np.array(self.outputs, int if are_numbers else str)[decisions] if decisions.ndim == 1 else decisions

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Average the outputs of each trial's windows.

        With `window.trial`, the windows lie as they did in training. In an array, they count from each trial's first
        sample. In `Epochs`, they lie as far from the cue as they did in training, whatever the epochs' `tmin`.

        Args:
            X: Trials (trial, channel, time), at the decoder's rate and in its units. Or MNE's `Epochs`, or a list of
                recordings.

        Returns:
            (trial, output). These are probabilities in the order of `outputs`, or a regression's values.
        """
        if _are_recordings(given := _as_recordings(X)):
            return self._means([self._segments(each)[0][1] for each in given], [each.tmin for each in given])
        return self._array_means(checked_trials(X))

    def _array_means(self, x: np.ndarray, tmins: Sequence[float | None] | None = None) -> np.ndarray:
        return self._means(list(map(self._raw, x)), tmins or [None] * len(x))

    def _means(self, segments: list[Raw], tmins: Sequence[float | None]) -> np.ndarray:
        shifts = {tmin: self._shift(tmin) for tmin in set(tmins)}
        ends = [self._ends(raw, shifts[tmin]) for raw, tmin in zip(segments, tmins, strict=True)]
        sizes = np.array(list(map(len, ends)))
        if not sizes.all() and (shift := shifts[tmin := tmins[int(sizes.argmin())]]):
            assert self._layout.trial and tmin is not None
            start, stop = (tmin + shift + time for time in self._layout.trial)
            raise UserError(
                f"The decoder takes {start:g} to {stop:g} s after the cue, and these epochs cover {tmin:g} to "
                f"{tmin + self._seconds(segments[int(sizes.argmin())]):g} s. Cut them with a wider tmin and tmax."
            )
        needed = self._layout.trial[1] if self._layout.trial else self._layout.length
        require(
            sizes.all(), f"X has trials of {min(map(self._seconds, segments)):g} s, and the decoder needs {needed:g} s."
        )
        return np.add.reduceat(self._outputs(segments, ends), np.cumsum(sizes) - sizes) / sizes[:, None].astype(
            np.float32
        )

    def export(self, path: str | PathLike[str]) -> Path:
        """Write the ONNX file, once a replay has shown that it agrees with this decoder. Returns its path.

        Args:
            path: The file to write.
        """
        export(self._decoder, path := Path(path).expanduser())
        return path

    def _table(self, data: Recording | np.ndarray) -> "pandas.DataFrame":
        import pandas

        begins, segments = zip(
            *(self._segments(data) if isinstance(data, Recording) else [(0.0, self._raw(data))]), strict=True
        )
        shift = self._shift(data.tmin) if isinstance(data, Trials) and len(data.events) == 1 else None
        ends = [self._ends(raw, shift) for raw in segments]
        require(any(map(len, ends)), f"The recording has no stretch as long as the window, {self._layout.length:g} s.")
        time = np.concatenate([begin + own for begin, own in zip(begins, ends, strict=True)])
        return pandas.DataFrame(
            {"time": time} | self._task.output_columns(self._outputs(list(segments), ends), self.outputs)
        )

    def _outputs(self, segments: list[Raw], ends: list[np.ndarray]) -> np.ndarray:
        require(self._task.has_labels, "This network was pretrained without labels. Name its run in transfer.source.")
        if warning := bad_signal_in(metadata_of(self._decoder), segments):
            warnings.warn(warning, stacklevel=3)
        segment = np.repeat(np.arange(len(ends)), list(map(len, ends)))
        return self._decoder.predict(SignalStore(segments), WindowIndex(segment, np.concatenate(ends)))

    def _raw(self, x: np.ndarray) -> Raw:
        require(len(self.channels) == 1, f"The decoder takes the streams {listed(self.channels)}. Pass a Recording.")
        ((name, channels),) = self.channels.items()
        require(len(x) == len(channels), f"X has {len(x)} channels, and the decoder takes {len(channels)}.")
        return {name: x}

    def _segments(self, recording: Recording) -> list[tuple[float, Raw]]:
        """Each gapless stretch's start in seconds, and its samples."""
        own = conformed(recording, {name: asdict(signal) for name, signal in self._layout.streams.items()})
        for note in own.notes[len(recording.notes) :]:
            warnings.warn(note, stacklevel=4)
        return [
            (
                spans[0][2],
                {name: s.data[:, a:b] for (name, s), (a, b, _) in zip(own.streams.items(), spans, strict=True)},
            )
            for spans in zip(*(stream.stretches() for stream in own.streams.values()), strict=True)
        ]

    def _seconds(self, raw: Raw) -> float:
        return min(raw[name].shape[1] / signal.rate for name, signal in self._layout.streams.items())

    def _shift(self, tmin: float | None) -> float:
        """Seconds from the first sample of a trial with this `tmin` to where `window.trial` counts from."""
        if tmin is None or not self._layout.trial:
            return 0.0
        if (trained := self._decoder.about.get("tmin")) is not None:
            return trained - tmin
        if tmin:
            warnings.warn(
                f"These epochs have tmin={tmin:g}, and the decoder doesn't know where the cue was in its training "
                "trials. Its windows count from the first sample, so cut the epochs as those trials were cut.",
                stacklevel=4,
            )
        return 0.0

    def _ends(self, raw: Raw, shift: float | None) -> np.ndarray:
        """Of a trial's windows, where `window.trial` counts from `shift`. With None, of a window at every step."""
        layout, reach = self._layout, self._decoder.reach
        if shift is None or not layout.trial:
            return grid_ends(reach, layout.step, self._seconds(raw))
        start, stop = (time + shift for time in layout.trial)
        ends = start + reach + np.arange(max(0, int((stop - start - reach) / layout.step + EPSILON)) + 1) * layout.step
        return ends[(ends >= reach - EPSILON) & (ends <= self._seconds(raw) + EPSILON)]


def _as_recordings(data: Any) -> Any:
    """MNE's objects as recordings, in µV. Anything else stays as it is."""
    first = data[0] if isinstance(data, list | tuple) and data else data
    return from_mne(data) if hasattr(first, "get_data") else data


def _are_recordings(data: Any) -> bool:
    return isinstance(data, list | tuple) and bool(data) and all(isinstance(each, Recording) for each in data)
