"""The view's server: it keeps the last seconds of steps, and hands the page those that it hasn't had."""

import json
import math
import os
import socket
import sys
import time
from collections import deque
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread
from typing import Any

import numpy as np

SECONDS = 5.0  # that the page shows
_FILES = {"/": ("page.html", "text/html"), "/page.js": ("page.js", "text/javascript")}
_POLICY = "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'unsafe-inline'; img-src data:"


class Steps:
    """The latest steps, each with a number that rises."""

    def __init__(self, about: dict[str, Any], key: str, stride: int) -> None:
        self.about, self.key, self.count = about | {"seconds": SECONDS}, key.encode(), 0
        self.shapes = [(len(it["channels"]), math.ceil(it["samples"] / stride)) for it in about["streams"].values()]
        self.kept: deque[tuple[int, bytes]] = deque(maxlen=math.ceil(SECONDS / about["step"]))

    def listen(self, inlet: socket.socket) -> None:
        while True:
            if (datagram := inlet.recv(1 << 16)).startswith(self.key):
                self.count += 1
                self.kept.append((self.count, datagram[len(self.key) :]))

    def after(self, number: int) -> list[dict[str, Any]]:
        return [self._unpacked(datagram) | {"number": own} for own, datagram in self.kept.copy() if own > number]

    def _unpacked(self, datagram: bytes) -> dict[str, Any]:
        text, _, samples = datagram.partition(b"\n")
        values = np.frombuffer(samples, np.float32).astype(object)
        values[~np.isfinite(np.frombuffer(samples, np.float32))] = None
        parts = np.split(values, np.cumsum([math.prod(shape) for shape in self.shapes])[:-1])
        raw = [part.reshape(shape).tolist() for part, shape in zip(parts, self.shapes, strict=True) if samples]
        return json.loads(text) | {"raw": raw or None}


def handler_for(steps: Steps) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            path, _, query = self.path.partition("?")
            # Another site's name may be made to point here. Its pages mustn't read a person's signals.
            if self.headers.get("Host", "").rsplit(":", 1)[0] not in ("127.0.0.1", "localhost"):
                self.send_error(403)
            elif path in _FILES:
                self._answer(Path(__file__).with_name(_FILES[path][0]).read_bytes(), _FILES[path][1])
            elif path == "/about":
                self._answer(json.dumps(steps.about).encode())
            elif path == "/steps" and query.isdecimal():
                self._answer(json.dumps(steps.after(int(query))).encode())
            else:
                self.send_error(404)

        def _answer(self, content: bytes, kind: str = "application/json") -> None:
            headers = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": len(content)}
            with suppress(OSError):  # the page was closed
                self.send_response(200)
                for name, value in (
                    headers | {"Cache-Control": "no-store", "Content-Security-Policy": _POLICY}
                ).items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(content)

        def log_message(self, *_: Any) -> None:
            pass

    return Handler


def main() -> None:
    given = json.loads(sys.stdin.buffer.readline())
    steps, inlet = (
        Steps(given["about"], given["key"], given["stride"]),
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM),
    )
    try:
        inlet.bind(("127.0.0.1", 0))
        server = ThreadingHTTPServer(("127.0.0.1", given["port"]), handler_for(steps))
    except OSError as error:
        print(json.dumps({"error": error.strerror}), flush=True)
        return
    if hasattr(os, "nice"):  # on one core, the loop comes first
        os.nice(19)
    Thread(target=steps.listen, args=(inlet,), daemon=True).start()
    Thread(target=server.serve_forever, daemon=True).start()
    print(json.dumps({"page": server.server_port, "steps": inlet.getsockname()[1]}), flush=True)
    sys.stdin.buffer.read()
    time.sleep(0.2)  # for an open page to fetch the last message


if __name__ == "__main__":
    main()
