"""What every reader returns: streams at their own rates, labels, events and fields on one clock.

Times are seconds from the recording's first sample.
"""

import re
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bcidl.errors import listed, require

# A time within this share of a sample's interval counts as that sample's.
SLACK = 1e-4

# The field that names whose recording it is, by any of these names.
SUBJECT_FIELDS = ("subject", "participant", "patient", "user", "sub", "person")
_MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
_VOLT_PREFIXES = {"": "v", "milli": "mv", "micro": "uv", "nano": "nv"}

Starts = tuple[tuple[int, float], ...]


@dataclass(frozen=True)
class Event:
    """A labelled moment or span of a recording, such as a cue or a trial.

    Args:
        onset: Its start, in seconds from the recording's first sample.
        duration: Its length, in seconds. 0 for a moment.
        label: Its name, such as a class.
    """

    onset: float
    duration: float
    label: str


class Sampled:
    """Evenly spaced samples, in one or more stretches with gaps between them.

    `starts` gives the index and the time of each stretch's first sample. Missing time takes no room in the data.
    """

    rate: float
    starts: Starts

    def __len__(self) -> int:
        raise NotImplementedError

    def stretches(self) -> list[tuple[int, int, float]]:
        """List the gapless stretches, each as (first index, index after the last, time of the first in seconds)."""
        stops = [index for index, _ in self.starts[1:]] + [len(self)]
        return [(first, stop, time) for (first, time), stop in zip(self.starts, stops, strict=True)]

    def time_of(self, index: ArrayLike) -> np.ndarray:
        """Find the times of samples.

        Args:
            index: The samples' numbers from 0, in any shape.

        Returns:
            Seconds from the recording's first sample, in the same shape.
        """
        firsts, times = np.array(self.starts).T
        stretch = np.searchsorted(firsts, index, side="right") - 1
        return times[stretch] + (np.asarray(index) - firsts[stretch]) / self.rate

    def index_before(self, time: ArrayLike) -> np.ndarray:
        """Find the last sample before each time.

        Args:
            time: Seconds from the recording's first sample, in any shape.

        Returns:
            The samples' numbers, in the same shape. It is -1 where a time lies in a gap or outside the samples.
        """
        firsts, stops, times = np.array(self.stretches()).T
        time = np.asarray(time) - SLACK / self.rate
        stretch = np.searchsorted(times, time, side="right") - 1
        index = firsts[stretch] + np.floor((time - times[stretch]) * self.rate)
        return np.where((stretch >= 0) & (index < stops[stretch]), index, -1).astype(np.int64)

    @property
    def end(self) -> float:
        first, stop, time = self.stretches()[-1]
        return time + (stop - first) / self.rate


@dataclass(eq=False)
class Stream(Sampled):
    """Channels that share a rate and a unit.

    Args:
        data: The samples (channel, time), which are kept as float32. NaN marks a missing sample.
        rate: The sampling rate, in Hz.
        channels: The channels' names, one for each row of `data`.
        unit: The samples' unit. It is "uV" for EEG and EMG whose file states a voltage, and empty where the file says
            nothing.
        kind: "eeg", "emg", "envelope" or "other".
        starts: For each gapless stretch, the index of its first sample and that sample's time in seconds. Missing time
            takes no room in the data.
        positions: By channel name, its (row, column) on an electrode array.
    """

    data: np.ndarray
    rate: float
    channels: list[str]
    unit: str = ""
    _: KW_ONLY
    kind: str = "other"
    starts: Starts = ((0, 0.0),)
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.data = np.asarray(self.data, np.float32)
        self.channels = [str(name) for name in self.channels]
        require(
            self.data.ndim == 2 and len(self.data) == len(self.channels),
            f"A stream's data must be (channel, time): {len(self.channels)} channels are named, "
            f"and its shape is {self.data.shape}.",
        )
        require(0 < self.rate < np.inf, f"A stream's rate must be above 0 Hz, not {self.rate}.")

    def __len__(self) -> int:
        return self.data.shape[1]


@dataclass(eq=False)
class Column(Sampled):
    """A text value for each sample, such as a class or a repetition's number: `values[codes[i]]`.

    Args:
        codes: Each sample's place in `values`, int32 (time,).
        values: The distinct texts. "" stands for an empty cell.
        rate: The sampling rate, in Hz.
        starts: For each gapless stretch, the index of its first sample and that sample's time in seconds. Missing time
            takes no room in the data.
    """

    codes: np.ndarray
    values: list[str]
    rate: float
    _: KW_ONLY
    starts: Starts = ((0, 0.0),)

    def __len__(self) -> int:
        return len(self.codes)

    @classmethod
    def of(cls, samples: ArrayLike, rate: float, starts: Starts = ((0, 0.0),)) -> Self:
        """Make a column from each sample's own value.

        Args:
            samples: Texts or numbers (time,). 3.0 becomes "3", and NaN an empty cell.
            rate: The sampling rate, in Hz.
            starts: For each gapless stretch, the index of its first sample and that sample's time in seconds. Missing
                time takes no room in the data.
        """
        values, codes = np.unique(np.ravel(samples), return_inverse=True)
        return cls(codes.astype(np.int32), [as_text(value) for value in values], rate, starts=starts)


@dataclass(eq=False)
class Recording:
    """Streams at their own rates, with events, labels and fields. Times are seconds from the first sample.

    Args:
        streams: The signals by name, such as "eeg" and "emg".
        events: The cues, trials and other marks.
        fields: What holds for the whole recording, as text by name: subject, session, run, or anything else.
        columns: By name, labels and counters that have a value for each sample. They are never a decoder's input.
        name: The file, as messages and predictions.csv name it.
        notes: What was left out or assumed in reading, as whole sentences.
        event_columns: By the name of each other column of the events' table, the events as that column would label
            them.
        aliases: Other names that find a channel, each with the channel's own name.
        tmin: Seconds from each cue to its event's onset. It is 0 unless the events are epochs that were cut around
            their cues, and None if it isn't known.
    """

    streams: dict[str, Stream]
    events: list[Event] = field(default_factory=list)
    fields: dict[str, str] = field(default_factory=dict)
    _: KW_ONLY
    columns: dict[str, Column] = field(default_factory=dict)
    name: str = ""
    notes: list[str] = field(default_factory=list)
    event_columns: dict[str, list[Event]] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    tmin: float | None = 0.0

    def __repr__(self) -> str:
        streams = [f"{name} {len(it.channels)} × {len(it)} at {it.rate:g} Hz" for name, it in self.streams.items()]
        facts = [*streams, f"{len(self.events)} events", *(f"{name}={value}" for name, value in self.fields.items())]
        return f"<Recording {self.name!r}: {', '.join(facts)}>"

    @property
    def duration(self) -> float:
        return max((stream.end for stream in self.streams.values()), default=0.0)


def largest_stream(recording: Recording) -> Stream:
    """The one with the most samples in all, which labels and sample numbers are taken to go by."""
    return max(recording.streams.values(), key=lambda stream: stream.data.size)


def as_text(value: Any) -> str:
    """A label as text: 3.0 is "3", and NaN is empty."""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(int(value)) if float(value).is_integer() else str(value)
    return str(value)


def label_key(text: str) -> str:
    """Equal for two spellings of one whole number ("4", "04", "4.0"); any other text stands for itself."""
    number = re.fullmatch(r"(-?)0*(\d+)(\.0*)?", text.strip())
    return number[1] + number[2] if number else text.strip()


def match_labels(typed: Iterable[str], known: Iterable[str], key: str = "") -> dict[str, str]:
    """Pair the labels that a user typed with the data's own, so that "010" and "10" are never confused.

    A typed label takes the value that is spelt as it is; spaces around either don't count. Failing that, it takes
    another spelling of its number ("4" takes "04"), unless another typed label is that very spelling.

    Args:
        typed: All the labels that one key names.
        known: All the values that the data has.
        key: The key, for messages.

    Returns:
        The typed label for each value that one takes. A typed label that takes nothing is absent.

    Raises:
        UserError: A typed label could take several values, or several could take the same one.
    """
    texts = {label.strip(): label for label in typed}
    values = list(dict.fromkeys(known))
    spellings: dict[str, dict[str, None]] = {}
    for value in values:
        spellings.setdefault(label_key(value), {})[value.strip()] = None
    taken: dict[str, str] = {}
    where = f"{key}: " if key else ""
    for text, label in texts.items():
        alike = list(spellings.get(label_key(text), ()))
        if text in alike:
            taken[text] = label
            continue
        choices = listed(f'"{spelling}"' for spelling in alike)
        require(len(alike) < 2, f'{where}"{label}" could mean any of {choices}. Write it as the data does.')
        if alike and alike[0] not in texts:
            rival = taken.setdefault(alike[0], label)
            require(rival == label, f'{where}"{rival}" and "{label}" could both mean {choices}. Keep one.')
    return {value: taken[value.strip()] for value in values if value.strip() in taken}


def meant(typed: str, known: Iterable[str], key: str = "") -> list[str]:
    """The value that one typed label stands for, or nothing. Where a key names several, use `match_labels`."""
    return list(match_labels([typed], known, key))


@lru_cache(4096)
def channel_key(name: str) -> str:
    """Equal for the spellings of one channel: "Fc5.", "FC5", "EEG FC5-Ref" and "fc5 (uV)"."""
    key = name.strip().casefold()
    key = re.sub(r"\s*[(\[]\s*[umnμ]?v\s*[)\]]$", "", key)
    key = re.sub(r"^(eeg|emg)[\s:]+(?=[a-z])", "", key)
    key = re.sub(r"-(ref|le)$", "", key)
    return re.sub(r"[\s_]+", "", key).rstrip(".") or name


def microvolts_in(unit: str) -> float | None:
    """How many microvolts one of this unit is, or None where it isn't a voltage."""
    key = unit.strip(" ()[]\0").casefold().replace("μ", "u").removeprefix("â").replace(" ", "")
    if word := re.fullmatch(r"(|milli|micro|nano)-?volts?", key):
        key = _VOLT_PREFIXES[word[1]]
    return _MICROVOLTS.get(re.sub(r"olts?$", "", key))


def check_unit_flag(unit: str | None) -> None:
    """Refuse a `--unit` that is given and isn't a voltage."""
    require(not unit or microvolts_in(unit), f'--unit must be V, mV, uV or nV, not "{unit}".')


def flicker_frequencies(classes: Iterable[str]) -> list[float]:
    """The frequencies that class names state, rising: "13Hz", "left 8.57 Hz", or else bare numbers from 5 to 60."""
    names = [name.replace(",", ".") for name in classes]
    stated = {float(found[1]) for name in names if (found := re.search(r"(?i)(\d+(?:\.\d+)?)[ _]?hz", name))}
    bare = {float(name) for name in names if re.fullmatch(r"\d+(\.\d+)?", name)} - {0}
    return sorted((stated or (bare if len(bare) > 1 and min(bare) >= 5 and max(bare) <= 60 else set())) - {0})
