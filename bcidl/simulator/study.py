"""A simulated study: subjects, days, conditions and runs."""

import itertools
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from bcidl.errors import require
from bcidl.recording import Recording, Stream
from bcidl.simulator import limb, scalp
from bcidl.simulator.activity import Activity, cued, moving, walking
from bcidl.simulator.chance import Chance
from bcidl.simulator.sensors import Amount, Count, Sensor, check_types

FOREARM: dict[str, dict[str, Any]] = {
    "emg": {"grid": [4, 8], "rate": 500},
    "angles": {"channels": ["flexion", "rotation", "grip"]},
}
GESTURES = ["flexion", "extension", "close", "open"]
MOST_SAMPLES = 2e8  # in one recording, over all its channels


@dataclass
class Simulator:
    """Recordings, made one at a time. Each depends on the seed and on its own subject, day, condition and run alone.

    Args:
        activity: What the subjects do: cued "classes", smooth "movement" of joints, or "gait". By default "classes" if
            they are given, else "movement".
        streams: By name, each stream's settings, such as `kind`, `channels`, `rate` in Hz and `noise`. None leaves a
            stream out. By default a 4 × 8 EMG array at 500 Hz, and three joint angles.
        subjects: The number of subjects.
        days: The number of days for each subject.
        runs: The number of recordings for each day and condition.
        conditions: One more field, whose levels scale the effort: `{field: {level: strength}}`, or `{field: [levels]}`
            for strengths from 1 down to 0.6.
        classes: The classes' names, or `{name: effort}`. By default flexion, extension, close and open. In "rest",
            "idle" and "neutral", the person does nothing.
        repetitions: How often a run cues each class.
        trial: The length of a cued trial, in seconds.
        rest: The rest between cued trials, in seconds.
        seconds: The length of a run of "movement" or "gait", in seconds.
        joints: The number of joints. "gait" always has three.
        similarity: How alike the actions' muscle patterns are, from 0 to 1.
        variability: How much a muscle pattern varies in time, as a multiple of the usual.
        shift: How far the electrodes lie from their places of day 1 on each later day, as a multiple of the usual.
        mains: The frequency of the mains hum, in Hz. None for no hum.
        hum: The hum's strength. 1 is about 2 µV in EEG, and 6 µV in raw EMG.
        seed: The same seed gives the same recordings.
    """

    simulated: ClassVar[bool] = True

    _: KW_ONLY
    activity: Literal["classes", "movement", "gait"] | None = None
    streams: dict[str, dict[str, Any] | None] | None = None
    subjects: Count = 1
    days: Count = 1
    runs: Count = 4
    conditions: dict[str, list[str] | dict[str, Amount]] | None = None
    classes: list[str] | dict[str, Amount] | None = None
    repetitions: Count = 5
    trial: Annotated[float, Field(ge=0.1)] = 3.0
    rest: Amount = 2.0
    seconds: Annotated[float, Field(ge=1)] = 60.0
    joints: Annotated[int, Field(ge=1, le=100)] = 3
    similarity: Annotated[float, Field(ge=0, le=1)] = 0.2
    variability: Annotated[float, Field(ge=0, le=10)] = 1.0
    shift: Amount = 1.0
    mains: Amount | None = 50.0
    hum: Amount = 1.0
    seed: int = 0

    def __post_init__(self) -> None:
        check_types(self, "")
        self.activity = self.activity or ("movement" if self.classes is None else "classes")
        require(
            self.classes is None or self.activity == "classes",
            f'The simulator has classes, but its activity is "{self.activity}". Leave one of the two out.',
        )
        self._efforts = _levels("classes", GESTURES if self.classes is None else self.classes, last=1.0)
        self._field, self._strengths = "", {"": 1.0}
        if self.conditions:
            (self._field, levels), *others = self.conditions.items()
            require(
                not others and self._field not in ("", "subject", "day", "run"),
                "The simulator's conditions takes one field other than subject, day and run, "
                "such as {assistance: [low, high]}.",
            )
            self._strengths = _levels(f"conditions.{self._field}", levels, last=0.6)
        streams = FOREARM if self.streams is None else self.streams
        self._sensors = {name: Sensor.of(name, given) for name, given in streams.items() if given is not None}
        self._check_streams()

    def __len__(self) -> int:
        return self.subjects * self.days * len(self._strengths) * self.runs

    def __iter__(self) -> Iterator[Recording]:
        subjects, days, runs = (range(1, count + 1) for count in (self.subjects, self.days, self.runs))
        for subject, day, condition, run in itertools.product(subjects, days, self._strengths, runs):
            yield self._recording(Chance(self.seed, subject, day, run, condition))

    def _check_streams(self) -> None:
        require(self._sensors, "The simulator needs at least one stream, such as streams: {emg: {channels: 8}}.")
        cued_seconds = self.repetitions * len(self._efforts) * (self.trial + self.rest)
        seconds = cued_seconds if self.activity == "classes" else self.seconds
        for name, sensor in self._sensors.items():
            require(
                sensor.kind != "switch" or self.activity == "gait",
                f"The simulator's streams.{name} holds foot switches, which need activity: gait.",
            )
            require(
                seconds * max(sensor.rate, 100) * (len(sensor.names(name)) + 12) < MOST_SAMPLES,
                f"A simulated run of {seconds:g} s is too large for streams.{name}. Use more runs, each shorter.",
            )
            if sensor.kind == "eeg":
                for channel in sensor.names(name):
                    scalp.place(channel)

    def _recording(self, chance: Chance) -> Recording:
        if self.activity == "classes":
            timing = self.repetitions, self.trial, self.rest
            activity = cued(chance, self._efforts, *timing, self.joints, self.similarity)
        elif self.activity == "gait":
            activity = walking(chance, self.seconds, self.similarity)
        else:
            activity = moving(chance, self.seconds, self.joints, self.similarity)
        streams = {name: self._stream(name, sensor, activity, chance) for name, sensor in self._sensors.items()}
        fields = {"subject": f"S{chance.subject:02}", "day": str(chance.day), "run": str(chance.run)}
        folders = [fields["subject"], f"day{chance.day}"]
        if self._field:
            fields[self._field] = chance.condition
            folders.append(chance.condition)
        name = "/".join([*folders, f"run{chance.run}"])
        return Recording(streams, activity.events, fields, columns=activity.columns, name=name)

    def _stream(self, name: str, sensor: Sensor, activity: Activity, chance: Chance) -> Stream:
        names, times, strength = sensor.names(name), activity.times(sensor.rate), self._strengths[chance.condition]
        if sensor.kind in limb.UNITS:
            return Stream(limb.mechanics(name, sensor, activity, chance), sensor.rate, names, limb.UNITS[sensor.kind])
        if sensor.kind == "eeg":
            data = scalp.eeg(name, sensor, activity, chance, strength, self.shift)
            return Stream(data + self._hum(name, sensor, times, chance), sensor.rate, names, "uV", kind="eeg")
        muscles = limb.activations(activity, chance, strength, self.variability)
        weights, random = limb.pickup(name, sensor, chance, self.shift), chance.of_run("emg", name)
        if sensor.kind == "envelope":
            data = limb.envelope(sensor, weights, muscles, times, random)
        else:
            coupling = max(other.coherence for other in self._sensors.values())
            cortical = coupling * scalp.cortical_drive(activity, chance, times) if coupling else None
            data = limb.emg(sensor, weights, muscles, times, cortical, random)
            data += 3 * self._hum(name, sensor, times, chance)
        stream = Stream(data, sensor.rate, names, "uV", kind=sensor.kind)
        if sensor.grid:
            stream.positions = {channel: divmod(index, sensor.grid[1]) for index, channel in enumerate(names)}
        return stream

    def _hum(self, name: str, sensor: Sensor, times: np.ndarray, chance: Chance) -> np.ndarray:
        """About 2 µV on each channel, as its contact is that day. An amplifier removes what it couldn't sample."""
        if not self.mains or self.mains >= sensor.rate / 2:
            return np.zeros(1, np.float32)
        sizes = 2 * self.hum * np.exp(0.4 * chance.of_day("hum", name).normal(size=(len(sensor.names(name)), 1)))
        wave = np.sin(2 * np.pi * (self.mains * times + chance.of_run("hum").random()))
        return sizes.astype(np.float32) * wave.astype(np.float32)


def _levels(key: str, given: list[str] | dict[str, float], last: float) -> dict[str, float]:
    """Names with their strengths, which for a plain list go evenly from 1 to `last`."""
    require(
        given and all(given) and len(set(given)) == len(given),
        f"The simulator's {key} needs at least one name, and each only once.",
    )
    return (
        given if isinstance(given, dict) else dict(zip(given, np.linspace(1, last, len(given)).tolist(), strict=True))
    )
