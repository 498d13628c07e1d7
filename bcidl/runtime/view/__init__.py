"""A live page for `bcidl stream --view`.

Its server is a process of its own, so that no browser can hold up the loop. The loop tells it of each step in a
datagram, after that step's command has gone out. If the server falls behind, the system drops the datagrams.
"""

import json
import math
import secrets
import socket
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from bcidl.errors import require
from bcidl.runtime.loop import Watched

MOST_VALUES = 1500  # of a step's samples; macOS takes no datagram above 9 kB


class View:
    """Serves the page on this machine's loopback, at `url`. Call it with each message that was sent.

    Args:
        metadata: The decoder's.
        name: The page's title.
        port: 0 takes any that is free.
    """

    def __init__(self, metadata: Mapping[str, Any], name: str, port: int = 0) -> None:
        require(0 <= port < 65536, f"--view-port must be from 0 to 65535, not {port}.")
        streams, self._key = metadata["streams"], secrets.token_hex(8)
        values = sum(len(stream["channels"]) * stream["samples"] for stream in streams.values())
        self._stride = math.ceil(values / MOST_VALUES)
        about = {key: metadata.get(key) for key in ("task", "outputs", "step", "simulated", "streams", "ranges")}
        command = [sys.executable, "-m", f"{__name__}.server"]
        # In a session of its own, Ctrl-C leaves it to show the last message. It ends with its standard input.
        self._server = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
        assert self._server.stdin and self._server.stdout
        given = {"about": about | {"name": name}, "port": port, "key": self._key, "stride": self._stride}
        self._server.stdin.write(json.dumps(given).encode() + b"\n")
        self._server.stdin.flush()
        answer = json.loads(self._server.stdout.readline() or '{"error": "its server ended"}')
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        if "error" in answer:
            self.close()
        require("error" not in answer, f"--view can't serve on port {port}: {answer.get('error')}. Try --view-port 0.")
        self.url, self._address = f"http://127.0.0.1:{answer['page']}/", ("127.0.0.1", answer["steps"])
        self._socket.setblocking(False)

    def __call__(self, watched: Watched) -> None:
        facts = watched.message | {"latency": watched.latency, "bad": [[*key, it] for key, it in watched.bad.items()]}
        samples = (np.float32(x[:, :: self._stride]).tobytes() for x in (watched.raw or {}).values())
        with suppress(OSError):
            self._socket.sendto(b"".join([f"{self._key}{json.dumps(facts)}\n".encode(), *samples]), self._address)

    def close(self) -> None:
        self._socket.close()
        with suppress(OSError, subprocess.TimeoutExpired):
            self._server.communicate(timeout=2)
        self._server.kill()
