"""Steps of `data.derive` that change a recording's montage. They act as files are read, so analyses see them too."""

import re
from dataclasses import replace

import numpy as np

from bcidl.datasets.labels import TypedLabels
from bcidl.datasets.matching import take
from bcidl.errors import listed, require, unknown
from bcidl.recording import Recording, Stream, channel_key, label_key

_OFF_THE_MIDLINE = re.compile(r"(fp|af|f|fc|ft|c|t|cp|tp|p|po|o|i|a|m)([1-9]|10)")


class Mirror:
    """Swaps left and right electrodes in some recordings, so that every lesion lies on one side (Chen et al., 2021).

    Channels are paired by their 10-10 names: C3 takes the samples of C4, and C4 those of C3. Other channels stay.

    Args:
        field: The field that tells which recordings to mirror, such as "lesion" or "subject".
        flip: Its values in the recordings that are mirrored.
        keep: Its values in those that aren't. Any other value is refused, so that no typing error leaves one out.
        events: Two labels that change places in a mirrored recording, such as the cues of the left and the right hand.
    """

    def __init__(self, field: str, flip: list[str], keep: list[str], events: list[str] | None = None) -> None:
        require(
            flip and isinstance(flip, list) and isinstance(keep, list),
            "flip and keep must list values of the field, such as flip: [right] and keep: [left].",
        )
        self.field = field
        self.flip, self.keep = ({label_key(str(value)) for value in values} for values in (flip, keep))
        require(not self.flip & self.keep, f"flip and keep both have {listed(sorted(self.flip & self.keep))}.")
        require(
            events is None or (isinstance(events, list) and len(events) == len(set(events)) == 2),
            "events must list the two labels that change places, such as [left, right].",
        )
        self.cues = TypedLabels(events or (), "event", "data.derive.mirror.events")

    def __call__(self, recording: Recording) -> Recording:
        """Return the recording mirrored if its field has a value in `flip`, and otherwise as it is.

        Args:
            recording: A recording that has the field.
        """
        if self.field not in recording.fields:
            raise unknown(recording.name, "field", self.field, recording.fields, "It is named in data.derive.mirror.")
        value = recording.fields[self.field]
        require(
            label_key(str(value)) in self.flip | self.keep,
            f'{recording.name}: its {self.field} is "{value}". Add that to data.derive.mirror.flip or to its keep.',
        )
        named = self.cues.find(event.label for event in recording.events)
        if label_key(str(value)) in self.keep:
            return recording
        partners = {name: _partners(stream, recording.name) for name, stream in recording.streams.items()}
        require(
            any(rows != sorted(rows) for rows in partners.values()),
            f"{recording.name} has no pair of 10-10 channels, such as C3 and C4, for data.derive.mirror to swap.",
        )
        streams = {name: replace(it, data=it.data[partners[name]]) for name, it in recording.streams.items()}
        other = dict(zip(self.cues.typed, reversed(self.cues.typed), strict=True))
        events = [replace(it, label=other[named[it.label]]) if it.label in named else it for it in recording.events]
        note = "Left and right electrodes are swapped. An exported decoder doesn't swap them: do that in its input."
        return replace(recording, streams=streams, events=events, notes=[*recording.notes, note])


def _partners(stream: Stream, recording: str) -> list[int]:
    """For each channel, the row of the one that lies opposite it, or its own row."""
    keys, rows = [channel_key(name) for name in stream.channels], list(range(len(stream.channels)))
    for row, key in enumerate(keys if stream.kind != "emg" else ()):
        if found := _OFF_THE_MIDLINE.fullmatch(key):
            number = int(found[2])
            opposite = f"{found[1]}{number + 1 if number % 2 else number - 1}"
            require(
                opposite in keys or found[1] in ("a", "m"),  # one ear or mastoid is often the reference
                f'{recording}: data.derive.mirror finds no {opposite.upper()} to swap "{stream.channels[row]}" with. '
                "Leave that channel out of the files, or don't mirror them.",
            )
            rows[row] = keys.index(opposite) if opposite in keys else row
    return rows


class SurfaceLaplacian:
    """Takes from each named channel the mean of its neighbours (Hjorth, 1975). Other channels stay.

    This form is for `bcidl analyze`. A decoder takes `features.laplacian`, which is exported with it.

    Args:
        neighbours: For each channel, the channels around it: `{C3: [FC5, FC1, CP5, CP1]}`. All are of one stream.
    """

    def __init__(self, neighbours: dict[str, list[str]]) -> None:
        require(
            isinstance(neighbours, dict)
            and neighbours
            and all(isinstance(around, list) and around for around in neighbours.values()),
            "neighbours must list the channels around each, such as {C3: [FC5, FC1, CP5, CP1]}.",
        )
        self.neighbours = {str(name): list(map(str, around)) for name, around in neighbours.items()}

    def __call__(self, recording: Recording) -> Recording:
        """Return the recording with the named channels replaced.

        Args:
            recording: A recording that has those channels and their neighbours.
        """
        sharpened = {}
        for name, around in self.neighbours.items():
            x = take(recording, [name, *around], "It is named in data.derive.surface_laplacian.neighbours.")
            sharpened[channel_key(x.channels[0])] = x.data[0] - x.data[1:].mean(0, dtype=np.float64)

        def changed(stream: Stream) -> Stream:
            rows = [sharpened.get(channel_key(name), x) for name, x in zip(stream.channels, stream.data, strict=True)]
            return replace(stream, data=np.array(rows, np.float32))

        streams = {name: changed(stream) for name, stream in recording.streams.items()}
        note = (
            f"The Laplacian of {listed(self.neighbours)} is taken as files are read, so an exported decoder lacks it. "
            "features.laplacian is exported."
        )
        return replace(recording, streams=streams, notes=[*recording.notes, note])
