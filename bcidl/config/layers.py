"""Which file or command set each key of a study."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bcidl.config.presets import Presets

# Where a key can be set. Each layer overrides those before it.
NOWHERE, BUILT_IN, STUDY, COMMAND = range(4)


@dataclass(frozen=True)
class Layers:
    """The last layer that set each key, by its dotted name."""

    keys: dict[str, int] = field(default_factory=dict)
    swept: set[str] = field(default_factory=set)  # those that have other values in other runs of a sweep
    presets: Presets = field(default_factory=Presets)

    def add(self, settings: Mapping[str, Any], layer: int, under: str = "") -> None:
        for key, value in settings.items():
            if isinstance(value, dict) and value and f"{under}{key}" != "search.space":
                self.add(value, layer, f"{under}{key}.")
            else:
                self.keys[f"{under}{key}"] = layer

    def of(self, key: str, picked: bool = True) -> int:
        """The last layer that set this key or one inside it. With `picked`, picking its group's option counts too."""
        inside = (layer for name, layer in self.keys.items() if f"{name}.".startswith(f"{key}."))
        around = (layer for name, layer in self.keys.items() if picked and key.startswith(f"{name}."))
        return max((NOWHERE, *inside, *around))

    def comes_after(self, key: str, layer: int) -> bool:
        """Whether this key was set after that layer, or is swept."""
        return self.of(key) > layer or any(f"{key}.".startswith(f"{name}.") for name in self.swept)
