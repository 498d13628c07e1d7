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

_encode = json.JSONEncoder(allow_nan=False).encode


class Lines:
    """JSON lines. Given the `safe` command, it skips messages while a pipe is full, then says so with that command."""

    def __init__(self, file: TextIO, safe: Any = None) -> None:
        self.file, self.safe = file, safe.tolist() if hasattr(safe, "tolist") else safe
        self.skipped = self._unreported = 0
        try:
            self._may_skip = safe is not None and os.name == "posix" and file.fileno() >= 0
        except OSError:  # text in memory
            self._may_skip = False

    def __call__(self, message: Message) -> None:
        if self._may_skip and not select.select([], [self.file], [], 1 if message["fault"] == "stopped" else 0)[1]:
            self.skipped, self._unreported = self.skipped + 1, self._unreported + 1
            return
        if self._unreported and not message["fault"]:
            reason = f"{self._unreported} messages were skipped, since they weren't read"
            message = message | {"command": self.safe, "fault": "behind", "reason": reason}
        self._unreported = 0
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
