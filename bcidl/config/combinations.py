"""The settings of a `model` that is made of other decoders, and what those may differ in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from bcidl.config.validation import typed
from bcidl.errors import listed, require, unknown

# What may differ between a study's decoders without changing its test windows.
VARIABLE = (
    "model",
    "features",
    "preprocess",
    "augment",
    "fit",
    "trainer",
    "transfer",
    "window.length",
    "window.context",
)
_COMBINING = {
    "vote": ("members", "weights"),
    "two_step": ("groups", "first", "second"),
    "auto": ("members", "candidates", "folds", "budget", "windows", "context", "pool"),
}
# Every decoder of a fold has the same source, and runs in the same processes.
_SHARED = ("transfer.source", "transfer.trust", "trainer.devices", "trainer.num_nodes")
Members = dict[str, dict[str, Any] | str] | list[str]


@dataclass(frozen=True)
class Combination:
    """A `model` that is made of other decoders, each given as settings that change the study's."""

    combine: Literal["vote", "two_step", "auto"]
    members: Members | None = None
    weights: list[float] | None = None
    groups: dict[str, list[str]] | None = None
    first: dict[str, Any] | str = "default"
    second: dict[str, Any] | str = "default"
    candidates: dict[str, dict[str, Any]] = field(default_factory=dict)  # by kind of signal
    folds: int = 3
    budget: float = 600.0
    windows: int = 8000
    context: bool = True
    pool: bool = True
    streams: list[str] | None = None

    @classmethod
    def of(cls, model: dict[str, Any]) -> "Combination":
        spec = typed(cls, model, "model")
        for key in (key for key, value in model.items() if value is not None and key not in ("combine", "streams")):
            if key not in _COMBINING[spec.combine]:
                raise unknown(f"model (combine: {spec.combine})", "key", key, _COMBINING[spec.combine])
        return spec


def check_variable(settings: Mapping[str, Any], owner: str, variable: Sequence[str] = VARIABLE) -> None:
    for key, value in settings.items():
        keys = [f"window.{inner}" for inner in value] if key == "window" and isinstance(value, dict) else [key]
        for each in [f"{key}.{inner}" for inner in value] if isinstance(value, dict) else [key]:
            require(
                not any(f"{each}.".startswith(f"{shared}.") for shared in _SHARED),
                f"{owner} can't set {each}: all of a fold's decoders share it. Use `variants` or --multirun for that.",
            )
        require(
            all(any(f"{each}.".startswith(f"{known}.") for known in variable) for each in keys),
            f'{owner} can\'t set "{key}": it may set {listed(variable)}. Any other key changes what is tested, so '
            "choosing by it would be choosing the test. Use `variants` or --multirun for those.",
        )
