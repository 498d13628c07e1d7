"""Presets: named settings that a study file holds under `presets`, and that `preset=NAME` switches on.

A preset edits the file that holds it. So a file that builds on that one, and the command line, override both.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bcidl.errors import UserError, listed, nearest, require


@dataclass
class Presets:
    """The presets that one command meets in its files.

    Args:
        chosen: The name of the preset that is switched on, if any.
        asked: The last name that a file gave as its `preset`. It counts unless the command line has one.
        offered: The names of all the presets that the files hold.
    """

    chosen: str | None = None
    asked: str | None = None
    offered: list[str] = field(default_factory=list)

    def take(self, settings: dict[str, Any]) -> dict[str, Any]:
        """Remove `preset` and `presets` from a file's settings, and return the settings of the chosen preset.

        Args:
            settings: The top level of a study file. It is changed in place.
        """
        if "preset" in settings:
            self.asked = preset_name(settings.pop("preset"))
        held = settings.pop("presets", None) or {}
        require(
            isinstance(held, Mapping) and all(isinstance(each, Mapping) for each in held.values()),
            "presets must hold names with their settings, such as {full: {trainer.max_epochs: 300}}.",
        )
        self.offered += [name for name in held if name not in self.offered]
        return dict(held.get(self.chosen, {}))

    def check(self, study: str) -> None:
        """Refuse a preset that none of the files holds.

        Args:
            study: The study's name, for the message.
        """
        if self.chosen is None or self.chosen in self.offered:
            return
        has = f"It has: {listed(self.offered)}.{nearest(self.chosen, self.offered)}" if self.offered else "It has none."
        raise UserError(
            f'The study {study} has no preset "{self.chosen}". {has} Leave out preset={self.chosen}, or write its '
            f"settings under presets.{self.chosen} in the study's file."
        )


def preset_name(given: Any) -> str | None:
    """The value of `preset` as text.

    Args:
        given: What the command line or a file has. None switches no preset on.
    """
    require(not isinstance(given, list | dict), f"preset takes one name, such as preset=full, not {given!r}.")
    return None if given is None else str(given)
