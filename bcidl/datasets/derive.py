"""Labels that a dataset implies but doesn't hold. Each step takes a recording and gives it back with more."""

from dataclasses import replace
from typing import Literal

import numpy as np

from bcidl.datasets.labels import TypedLabels
from bcidl.datasets.matching import take
from bcidl.errors import require, unknown
from bcidl.recording import Column, Recording


class GaitPhases:
    """Adds the column "phase" for one leg, from contact signals above `threshold`.

    With ground forces or one switch for each foot, name `foot` and `other_foot`: stance is loading, single_support
    and push_off. With switches under one foot, name `heel` and `toe` (one or more): heel_strike, foot_flat, heel_off.
    Off the ground is swing.
    """

    def __init__(
        self,
        foot: str | None = None,
        other_foot: str | None = None,
        heel: str | None = None,
        toe: str | list[str] | None = None,
        threshold: float = 40.0,
    ) -> None:
        self.both_feet, self.threshold = bool(foot), threshold
        toes = [toe] if isinstance(toe, str) else toe or []
        self.uses = [name for name in ([foot, other_foot] if foot else [heel, *toes]) if name]
        require(len(self.uses) >= 2 and (foot or heel), "name foot and other_foot, or heel and toe.")
        require(
            not ((foot or other_foot) and (heel or toes)),
            "name foot and other_foot, or heel and toe, but not both pairs. Set the other pair to null.",
        )

    def __call__(self, recording: Recording) -> Recording:
        stream = take(recording, self.uses, "Contacts are set in data.derive.gait_phases.")
        touching = stream.data > self.threshold
        first, second = touching[0], touching[1:].sum(0) > 0
        require(
            first.any() and not first.all(),
            f'{recording.name}: "{self.uses[0]}" never crosses {self.threshold:g}. '
            "Set data.derive.gait_phases.threshold.",
        )
        if self.both_feet:
            names = ["swing", "loading", "single_support", "push_off", ""]
            landed = [np.maximum.accumulate(np.where(down, -1, np.arange(len(down)))) for down in (first, second)]
            # In double support the foot that landed later is loading. At the very start neither is known to have.
            codes = np.select([~first, ~second, landed[0] > landed[1], landed[0] < landed[1]], [0, 2, 1, 3], 4)
        else:
            names = ["swing", "heel_strike", "foot_flat", "heel_off", ""]
            codes = np.select([first & second, first, second], [2, 1, 3], 0)
        codes[np.isnan(stream.data).any(0)] = 4
        phase = Column(codes.astype(np.int32), names, stream.rate, starts=stream.starts)
        return replace(recording, columns=recording.columns | {"phase": phase})


class Ratings:
    """Labels each `event` by the columns valence and arousal: low or high above `middle`, or one of five emotions.

    Of the five, neutral has both ratings within `margin` (0.5) of the middle. An event with just one such rating fits
    none.
    """

    def __init__(
        self,
        scheme: Literal["valence", "arousal", "five"] = "valence",
        middle: float = 5.0,
        margin: float | None = None,
        event: str = "video",
    ) -> None:
        require(scheme in ("valence", "arousal", "five"), f'scheme must be valence, arousal or five, not "{scheme}".')
        require(margin is None or scheme == "five", f"margin is for scheme five, not {scheme}. Remove it.")
        self.scheme, self.middle, self.margin = scheme, middle, 0.5 if margin is None else float(margin)
        self.cues = TypedLabels([event], "event", "data.derive.ratings.event")

    def __call__(self, recording: Recording) -> Recording:
        events, unfit = [], 0
        named = self.cues.find(event.label for event in recording.events)
        for event in (event for event in recording.events if event.label in named):
            label = self._label(recording, event.onset + event.duration / 2)
            events += [replace(event, label=label)] if label else []
            unfit += not label
        notes = ["Trials with just one middling rating fit none of the five classes, and are left out."] * bool(unfit)
        return replace(recording, events=events, notes=recording.notes + notes)

    def _label(self, recording: Recording, time: float) -> str:
        def rating(name: str) -> float:
            if name not in recording.columns:
                raise unknown(recording.name, "column", name, recording.columns, "data.derive.ratings needs it.")
            column = recording.columns[name]
            return float(column.values[column.codes[column.index_before(time)]]) - self.middle

        if self.scheme != "five":
            return "high" if rating(self.scheme) > 0 else "low"
        valence, arousal = rating("valence"), rating("arousal")
        if (middling := (abs(valence) <= self.margin) + (abs(arousal) <= self.margin)) > 0:
            return "neutral" if middling == 2 else ""
        return (("sad", "angry"), ("pleasant", "happy"))[valence > 0][arousal > 0]


class Cycles:
    """For files numbered from 0 through a repeating list of `values`: adds the fields `name`, and "cycle" from 1."""

    def __init__(self, field: str, name: str, values: list[str]) -> None:
        require(values, "values must list what the numbers stand for.")
        self.field, self.name, self.values = field, name, values

    def __call__(self, recording: Recording) -> Recording:
        number = recording.fields.get(self.field, "")
        require(number.isdecimal(), f'{recording.name}: data.derive.cycles needs a number in the field "{self.field}".')
        cycle, place = divmod(int(number), len(self.values))
        return replace(
            recording, fields=recording.fields | {self.name: str(self.values[place]), "cycle": str(cycle + 1)}
        )
