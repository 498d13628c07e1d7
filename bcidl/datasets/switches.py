"""Classes from a table of switch states."""

import re
from dataclasses import replace

import numpy as np

from bcidl.datasets.matching import take
from bcidl.errors import require
from bcidl.recording import Column, Recording


class Switches:
    """Adds a column of classes, from a table of switch states.

    Args:
        channels: The names of the switches' channels.
        classes: Each class's state, or a list of states. A state is quoted text with a character for each channel: 1
            for closed, 0 for open, ? for either. A sample gets the first class that fits, and nothing where none does.
        threshold: A switch is closed where its signal is above this, in the channels' unit.
        column: The name of the column to add.
    """

    def __init__(
        self, channels: list[str], classes: dict[str, str | list[str]], threshold: float = 0.5, column: str = "phase"
    ) -> None:
        require(channels and isinstance(channels, list), "channels must list the switches, such as [heel, toe].")
        require(classes and isinstance(classes, dict), 'classes must give each its state, such as {swing: "00"}.')
        self.uses, self.threshold, self.column = [str(name) for name in channels], threshold, column
        self.classes = {name: given if isinstance(given, list) else [given] for name, given in classes.items()}
        for name, states in self.classes.items():
            require(
                all(isinstance(state, str) and re.fullmatch(f"[01?]{{{len(channels)}}}", state) for state in states),
                f"classes.{name} is {classes[name]!r}. Write 0, 1 or ? for each of the {len(channels)} channels, in "
                f'quotes: "{"0" * len(channels)}".',
            )

    def __call__(self, recording: Recording) -> Recording:
        """Return the recording with the column added.

        Args:
            recording: A recording that has the switches' channels.
        """
        stream = take(recording, self.uses, "Switches are set in data.derive.switches.channels.")
        closed = stream.data > self.threshold
        require(
            (closed != closed[:, :1]).any(),
            f"{recording.name}: no switch ever crosses {self.threshold:g}. Set data.derive.switches.threshold.",
        )

        def fits(state: str) -> np.ndarray:
            wanted = np.array(list(state))[:, None]
            return ((wanted == "?") | (closed == (wanted == "1"))).all(0)

        known = ~np.isnan(stream.data).any(0)
        found = [known & np.any([fits(state) for state in states], 0) for states in self.classes.values()]
        codes = np.select(found, list(range(len(found))), len(found)).astype(np.int32)
        column = Column(codes, [*map(str, self.classes), ""], stream.rate, starts=stream.starts)
        return replace(recording, columns=recording.columns | {self.column: column})
