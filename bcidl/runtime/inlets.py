"""Finding Lab Streaming Layer streams by name, and staying connected to them."""

import inspect
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np

from bcidl.errors import UserError, listed, nearest, require
from bcidl.runtime.packages import needed

_TIMEOUT = 5.0  # seconds for a stream that was found to answer
_SILENCE = 2.0  # seconds after which a silent stream is looked for anew: a pulled cable closes no connection


@dataclass(frozen=True)
class Description:
    name: str
    type: str
    rate: float
    format: str
    channels: tuple[str, ...]  # ch1, ch2, ... where the stream names none
    units: tuple[str, ...]

    @classmethod
    def of(cls, xml: str) -> "Description":
        info = ElementTree.fromstring(xml)
        count, sites = int(info.findtext("channel_count", "0")), info.findall("desc/channels/channel")
        labels, units = (
            [site.findtext(key, "").strip() for site in sites] if len(sites) == count else [""] * count
            for key in ("label", "unit")
        )
        return cls(
            info.findtext("name", ""),
            info.findtext("type", ""),
            float(info.findtext("nominal_srate", "0")),
            info.findtext("channel_format", ""),
            tuple(label or f"ch{number}" for number, label in enumerate(labels, 1)),
            tuple(units),
        )


class Inlet:
    """One stream. When it is lost, a thread waits for a stream of the same name and description."""

    def __init__(self, found: Any) -> None:
        self._lsl = needed("pylsl", "Reading an LSL stream")
        self._inlet, self._uid, self.xml, self.offset = self._connect(found)
        self.description = Description.of(self.xml)
        self.name = self.description.name
        require(
            self.description.rate > 0 and self.description.format != "string",
            f'The LSL stream "{self.name}" holds markers or has no steady rate. Name a stream of samples.',
        )
        self.trouble: str | None = None
        self.connections = 1
        self._heard, self._closed = time.monotonic(), threading.Event()
        self._search: threading.Thread | None = None
        self._replacement: tuple[Any, str, str, float] | None = None

    def open(self) -> None:
        """Samples queue up from here on."""
        try:
            self._inlet.open_stream(_TIMEOUT)
        except RuntimeError as error:
            raise _unreachable(self.name) from error
        self._heard = time.monotonic()

    def pull(self, timeout: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """What has come: samples (time, channel), and their stamps (time,), which `offset` puts on our clock."""
        if self._replacement:
            self._inlet, self._uid, _, self.offset = self._replacement
            self._replacement = self._search = self.trouble = None
            self.connections, self._heard = self.connections + 1, time.monotonic()
        pieces: list[Any] = []
        if self.trouble:
            time.sleep(timeout)
        else:
            try:
                while not pieces or len(pieces[-1][1]) == 1024:
                    pieces.append(self._inlet.pull_chunk(0.0 if pieces else timeout, 1024, min_samples=1))
                self.offset = self._inlet.time_correction(0.0)
            except self._lsl.util.TimeoutError:
                pass  # the last offset stands
            except self._lsl.util.LostError:
                self.trouble = f'the LSL stream "{self.name}" is gone'
        if pieces and len(pieces[0][1]):
            self._heard = time.monotonic()
            return np.concatenate([data for data, _ in pieces]), np.concatenate([stamps for _, stamps in pieces])
        if self._is_missed() and not (self._search and self._search.is_alive()) and not self._replacement:
            self._search = threading.Thread(target=self._look, daemon=True)
            self._search.start()
        return np.empty((0, len(self.description.channels))), np.empty(0)

    def close(self) -> None:
        self._closed.set()
        if self._search:
            self._search.join()
        self._inlet = self._replacement = None

    def _is_missed(self) -> bool:
        return bool(self.trouble) or time.monotonic() - self._heard > _SILENCE

    def _connect(self, found: Any) -> tuple[Any, str, str, float]:
        # Not liblsl's own recovery, which hides a loss and takes a stream with other channels for the same one.
        inlet = self._lsl.StreamInlet(found, recover=False, as_numpy=True)
        try:
            return inlet, found.uid(), inlet.info(_TIMEOUT).as_xml(), inlet.time_correction(_TIMEOUT)
        except RuntimeError as error:
            raise _unreachable(found.name()) from error

    def _look(self) -> None:
        while not self._closed.is_set() and self._is_missed():
            for found in self._lsl.resolve_streams(0.3):
                if found.name() != self.name or (found.uid() == self._uid and not self.trouble):
                    continue
                try:
                    connection = self._connect(found)
                    if Description.of(connection[2]) == self.description:
                        connection[0].open_stream(_TIMEOUT)
                        self._replacement = connection
                        return
                except (UserError, RuntimeError):
                    continue
                if self.trouble:
                    self.trouble = f'the LSL stream "{self.name}" is back, but with other channels, units or rate'


def find(names: Sequence[str], wait: float = 10.0) -> list[Inlet]:
    """An inlet for each name, not yet open."""
    lsl = needed("pylsl", "Reading an LSL stream")
    require(
        "as_numpy" in inspect.signature(lsl.StreamInlet).parameters,
        'This pylsl is too old: pip install "pylsl>=1.18.6".',
    )
    require(len(set(names)) == len(names), f"An LSL stream is named twice in: {listed(names)}.")
    end = time.monotonic() + wait
    while True:
        found = lsl.resolve_streams(0.5)
        seen = [stream.name() for stream in found]
        missing = [name for name in names if name not in seen]
        if not missing:
            break
        require(
            time.monotonic() < end,
            f'No LSL stream "{missing[0]}" was found in {wait:g} s. Seen: {listed(seen)}.{nearest(missing[0], seen)} '
            "Start the device's LSL app first, or give it longer with --wait.",
        )
    for name in names:
        require(
            seen.count(name) == 1, f'{seen.count(name)} LSL streams are named "{name}". Stop or rename all but one.'
        )
    return [Inlet(found[seen.index(name)]) for name in names]


def _unreachable(name: str) -> UserError:
    return UserError(f'The LSL stream "{name}" was found, but doesn\'t answer. Check its app and the firewall.')
