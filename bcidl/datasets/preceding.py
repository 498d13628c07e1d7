"""Trials that a recording doesn't mark, because they lie before its cues."""

from dataclasses import replace

from bcidl.datasets.labels import TypedLabels
from bcidl.errors import require
from bcidl.recording import Event, Recording


class Preceding:
    """Adds an event before each cue, so that a task can be told from idling.

    Args:
        events: The labels of the cues.
        seconds: The length of each added event, in seconds. It ends where its cue begins.
        label: The label of the added events.
    """

    def __init__(self, events: list[str], seconds: float, label: str = "idle") -> None:
        require(events and isinstance(events, list), "events must list the cues' labels, such as [left, right].")
        require(seconds > 0, f"seconds must be above 0, not {seconds:g}.")
        self.cues = TypedLabels(events, "event", "data.derive.preceding.events")
        self.seconds, self.label = seconds, str(label)

    def __call__(self, recording: Recording) -> Recording:
        """Return the recording with the events added, all in order of time.

        Args:
            recording: A recording with the cues among its events.
        """
        named = self.cues.find(event.label for event in recording.events)
        cues = [event for event in recording.events if event.label in named]
        added = [Event(cue.onset - self.seconds, self.seconds, self.label) for cue in cues]
        return replace(recording, events=sorted([*recording.events, *added], key=lambda event: event.onset))
