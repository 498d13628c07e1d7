"""Where messages go. Each is one JSON object, and no output of a live loop waits for its reader."""

import json
import os
import select
import socket
import time
from contextlib import suppress
from typing import Any, TextIO

from bcidl.errors import UserError, require
from bcidl.runtime.loop import Message
from bcidl.runtime.packages import needed
from bcidl.runtime.pipes import take_back, unread

_encode = json.JSONEncoder(allow_nan=False).encode


class Lines:
    """JSON lines, to a file or a pipe.

    Args:
        file: Where they go.
        safe: The safe command. With it, a reader that has stopped reading gets that in place of what it missed.
        max_delay: Seconds for which lines may wait in a pipe.
    """

    def __init__(self, file: TextIO, safe: Any = None, max_delay: float = 0.25) -> None:
        self.file, self.safe, self.max_delay = file, safe.tolist() if hasattr(safe, "tolist") else safe, max_delay
        self.skipped = self._unreported = 0
        self._read_at = time.monotonic()  # when the reader was last seen to have had everything
        try:
            self._may_skip = safe is not None and os.name == "posix" and not file.seekable()
        except OSError:
            self._may_skip = False

    def __call__(self, message: Message) -> None:
        if self._may_skip and self._must_skip(message):
            self.skipped, self._unreported = self.skipped + 1, self._unreported + 1
            return
        if self._unreported and not message["fault"]:
            message = self._behind(message, f"{self._unreported} messages were skipped, since they weren't read")
        self._unreported = 0
        self._write(message)

    def _must_skip(self, message: Message) -> bool:
        is_last, now = message["fault"] == "stopped", time.monotonic()
        if not unread(self.file.fileno()):
            self._read_at = now
        is_paused = now - self._read_at > self.max_delay
        if is_paused and not self._unreported:  # what waits is stale by now
            self.skipped += take_back(self.file.fileno(), _encode(message)[:3].encode())
        if not select.select([], [self.file], [], 1 if is_last else 0)[1]:
            return True
        if is_paused and not (self._unreported or is_last):
            self._write(self._behind(message, f"messages weren't read for {self.max_delay:g} s"))
        return is_paused and not is_last

    def _behind(self, message: Message, reason: str) -> Message:
        return message | {"command": self.safe, "fault": "behind", "reason": reason}

    def _write(self, message: Message) -> None:
        self.file.write(_encode(message) + "\n")
        self.file.flush()


class Datagrams:
    """One UDP datagram for each message, to HOST:PORT."""

    def __init__(self, address: str) -> None:
        host, _, port = address.rpartition(":")
        require(
            host and port.isdecimal() and 0 < int(port) < 65536,
            f'--udp takes HOST:PORT, such as 127.0.0.1:5005, not "{address}".',
        )
        try:
            found = socket.getaddrinfo(host.strip("[]"), int(port), type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            raise UserError(f'--udp: the host "{host}" can\'t be found ({error}). Give its IP address.') from error
        chosen = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        family, self.address = chosen[0], chosen[4]
        self.socket = socket.socket(family, socket.SOCK_DGRAM)
        self.socket.setblocking(False)
        self.skipped = 0

    def __call__(self, message: Message) -> None:
        try:
            self.socket.sendto(_encode(message).encode(), self.address)
        except OSError:  # a pulled cable or a full buffer; the next message may pass
            self.skipped += 1

    def close(self) -> None:
        self.socket.close()


class Outlet:
    """An LSL stream of markers, each a message, stamped as it is sent."""

    def __init__(self, name: str) -> None:
        require(name, "--to-lsl needs a name for the stream.")
        lsl = needed("pylsl", "--to-lsl")
        self.outlet = lsl.StreamOutlet(lsl.StreamInfo(name, "Markers", 1, 0, "string", f"bcidl {name}"))

    def __call__(self, message: Message) -> None:
        self.outlet.push_sample([_encode(message)])

    def close(self) -> None:
        # liblsl drops what an inlet hasn't fetched once its outlet is gone, and the last message is the safe one.
        with suppress(KeyboardInterrupt):
            time.sleep(0.5 * self.outlet.have_consumers())
        del self.outlet
