"""Labels that a dataset implies but doesn't hold. Each step takes a recording and gives it back with more."""

from dataclasses import replace
from typing import Literal

import numpy as np

from bcidl.datasets.labels import TypedLabels
from bcidl.datasets.matching import take
from bcidl.errors import require, unknown
from bcidl.recording import Column, Recording


class GaitPhases:
    """Adds the column "phase" for one leg, from contact signals.

    With ground forces or one switch for each foot, name `foot` and `other_foot`: stance is loading, single_support and
    push_off. With switches under one foot, name `heel` and `toe`: stance is heel_strike, foot_flat and heel_off. Off
    the ground is swing.

    Args:
        foot: The channel with the contact of this leg's foot.
        other_foot: The channel with the contact of the other foot.
        heel: The channel of the switch under the heel.
        toe: The channel of the switch under the forefoot, or several, of which any one counts.
        threshold: A signal above this is in contact. It is in the channels' unit, such as newtons.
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
        """Return the recording with the column "phase" added.

        Args:
            recording: A recording that has the contact channels.
        """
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
    """Labels events by the columns valence and arousal.

    Args:
        scheme: "valence" or "arousal" labels each event low or high by that rating. "five" uses both, for sad, angry,
            pleasant, happy and neutral.
        middle: A rating above this is high. It is in points of the rating scale.
        margin: For "five" only: an event is neutral if both ratings lie within this many points of `middle`. An event
            with just one such rating fits no class, and is left out. By default 0.5.
        event: The label of the events that were rated.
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
        """Return the recording with only the rated events, each labelled with its class.

        Args:
            recording: A recording with the ratings as columns. They are read at the middle of each event.
        """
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
    """Names the files that are numbered through a repeating list, such as of gestures.

    Args:
        field: The field that holds each file's number, counted from 0.
        name: The field to add, which gets the file's entry of `values`.
        values: What the numbers stand for, in the order in which they repeat.
    """

    def __init__(self, field: str, name: str, values: list[str]) -> None:
        require(values, "values must list what the numbers stand for.")
        self.field, self.name, self.values = field, name, values

    def __call__(self, recording: Recording) -> Recording:
        """Return the recording with the fields `name` and "cycle", which counts passes through the list from 1.

        Args:
            recording: A recording with a whole number in `field`.
        """
        number = recording.fields.get(self.field, "")
        require(number.isdecimal(), f'{recording.name}: data.derive.cycles needs a number in the field "{self.field}".')
        cycle, place = divmod(int(number), len(self.values))
        return replace(
            recording, fields=recording.fields | {self.name: str(self.values[place]), "cycle": str(cycle + 1)}
        )
