"""Live LSL streams as a decoder's source: channels by name, in its units, on one clock."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bcidl.errors import UserError, listed, require, unknown
from bcidl.layout import RATE_TOLERANCE
from bcidl.recording import channel_key, check_unit_flag, microvolts_in
from bcidl.runtime.alignment import GapFinder
from bcidl.runtime.inlets import Description, Inlet, find
from bcidl.runtime.packages import needed
from bcidl.runtime.source import Block

_NO_UNIT = ("", "-", "?", "n/a", "na", "none", "unknown")
_SPELLINGS = {"degrees": "deg", "degree": "deg", "°": "deg", "radians": "rad", "newtons": "n", "newton": "n"}


@dataclass(frozen=True, eq=False)
class Route:
    """Which columns of an LSL stream make one of the decoder's streams."""

    stream: str
    columns: list[int]
    scales: np.ndarray  # (channel, 1)


def route(
    name: str, wanted: Mapping[str, Any], offered: Description, notes: list[str], in_order: bool, unit: str | None
) -> Route:
    """`unit` counts where the LSL stream states none."""
    owner = f'The LSL stream "{offered.name}"'
    columns = [_column(channel, offered) for channel in wanted["channels"]]
    if in_order and None in columns:
        require(
            len(offered.channels) == len(columns),
            f'{owner} has {len(offered.channels)} channels, and the decoder\'s "{name}" has {len(columns)}. '
            "--in-order needs them to be as many.",
        )
        columns = list(range(len(columns)))
        notes.append(f"{owner}: its channels are taken, in order, for {listed(wanted['channels'])}.")
    for channel, column in zip(wanted["channels"], columns, strict=True):
        if column is None:
            fix = f"The decoder needs {listed(wanted['channels'])}. If these are they, in that order, add --in-order."
            raise unknown(owner, "channel", channel, offered.channels, fix)
    require(
        math.isclose(offered.rate, wanted["rate"], rel_tol=RATE_TOLERANCE),
        f'{owner} has a rate of {offered.rate:g} Hz, and the decoder takes "{name}" at {wanted["rate"]:g} Hz. '
        "Set the device to that rate, or train on recordings at this one.",
    )
    known = [column for column in columns if column is not None]
    default = unit if unit and microvolts_in(wanted["unit"]) else ""
    if unit and not default:
        notes.append(f'--unit has no effect on "{name}", whose recordings stated no unit of voltage.')
    units = [default if offered.units[column].casefold() in _NO_UNIT else offered.units[column] for column in known]
    scales = {given: _scale(given, wanted["unit"], owner, notes) for given in dict.fromkeys(units)}
    return Route(name, known, np.array([[scales[given]] for given in units]))


def _column(channel: str, offered: Description) -> int | None:
    # A recording of several streams that share channel names has each stream's name in front of them.
    for spellings in (offered.channels, [f"{offered.name} {name}" for name in offered.channels]):
        for key in (str, channel_key):
            if found := [column for column, name in enumerate(spellings) if key(name) == key(channel)]:
                require(len(found) == 1, f'The LSL stream "{offered.name}" has two channels "{channel}". Rename one.')
                return found[0]
    return None


def _scale(given: str, wanted: str, owner: str, notes: list[str]) -> float:
    if (have := microvolts_in(given)) and (need := microvolts_in(wanted)):
        return have / need
    if not given and wanted:
        fix = " If it is another voltage, give --unit." if microvolts_in(wanted) else ""
        notes.append(f"{owner} states no unit, and is taken to be in {wanted}.{fix}")
    elif given and not wanted:
        notes.append(f"{owner} is in {given}. The decoder's recordings stated no unit: they must have been the same.")
    else:
        require(
            len({_SPELLINGS.get(unit.casefold(), unit.casefold()) for unit in (given, wanted)}) == 1,
            f'{owner} is in "{given}", and the decoder takes "{wanted}". Set the device to send that.',
        )
    return 1.0


class Live:
    """`names` are LSL streams, each perhaps as STREAM=NAME to say which of the decoder's streams it feeds."""

    def __init__(
        self,
        names: Sequence[str],
        metadata: Mapping[str, Any],
        wait: float = 10.0,
        gap: float = 0.1,
        in_order: bool = False,
        unit: str | None = None,
    ) -> None:
        check_unit_flag(unit)
        self.origin: float | None = None
        self.finished = False
        self.notes: list[str] = []
        self._clock = needed("pylsl", "--lsl").local_clock
        streams = metadata["streams"]
        pairs = [name.split("=", 1) if name.split("=")[0] in streams and "=" in name else ["", name] for name in names]
        self._inlets = find(list(dict.fromkeys(name for _, name in pairs)), wait)
        pinned = dict(pairs)
        self._routes: dict[Inlet, list[Route]] = {inlet: [] for inlet in self._inlets}
        for name, wanted in streams.items():
            inlet = self._choose(name, wanted, pinned.get(name))
            self._routes[inlet].append(route(name, wanted, inlet.description, self.notes, in_order, unit))
        for inlet, routes in self._routes.items():
            require(routes, f'The decoder takes nothing from the LSL stream "{inlet.name}". Leave it out.')
        self._gap = gap
        self._finders = {inlet: (1, GapFinder(inlet.description.rate, gap)) for inlet in self._inlets}
        for inlet in self._inlets:
            inlet.open()

    def _choose(self, name: str, wanted: Mapping[str, Any], pinned: str | None) -> Inlet:
        def fit(inlet: Inlet) -> tuple[int, bool, bool]:
            offered = inlet.description
            found = sum(_column(channel, offered) is not None for channel in wanted["channels"])
            same_rate = math.isclose(offered.rate, wanted["rate"], rel_tol=RATE_TOLERANCE)
            return found, same_rate, len(offered.channels) == len(wanted["channels"])

        best, *others = sorted((i for i in self._inlets if pinned in (None, i.name)), key=fit, reverse=True)
        if others and fit(others[0]) == fit(best):
            raise UserError(
                f'The decoder\'s stream "{name}" ({listed(wanted["channels"], 4)}) fits "{best.name}" no better than '
                f'"{others[0].name}". Say which: --lsl {name}={best.name}'
            )
        return best

    def now(self) -> float:
        return self._clock()

    def poll(self) -> list[Block]:
        blocks: list[Any] = []
        # One inlet wakes us the moment that samples come. Several must take turns.
        timeout = 0.02 if len(self._inlets) == 1 else 0.0005
        for inlet, routes in self._routes.items():
            data, stamps = inlet.pull(0.0 if blocks else timeout)
            if not len(stamps):
                continue
            connections, finder = self._finders[inlet]
            if reconnected := connections != inlet.connections:
                finder = GapFinder(inlet.description.rate, self._gap)
                self._finders[inlet] = inlet.connections, finder
            breaks = finder.breaks(stamps)
            breaks[0] |= reconnected
            with np.errstate(over="ignore"):
                for way in routes:
                    samples = (data.T[way.columns] * way.scales).astype(np.float32)
                    blocks.append(Block(way.stream, samples, stamps + inlet.offset, breaks))
        return blocks

    def trouble(self) -> str | None:
        return next((inlet.trouble for inlet in self._inlets if inlet.trouble), None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for inlet in self._inlets:
            inlet.close()
