"""Live probabilities or values in a terminal, with no package beyond Python's own."""

import shutil
import time
from collections.abc import Sequence
from typing import TextIO

from bcidl.runtime.loop import Message

_BAR, _MOST_ROWS = 30, 16


def printable(text: str) -> str:
    """Names come from files and from the network, and mustn't steer the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


class Display:
    """Redraws in place, ten times a second and whenever a fault begins or ends."""

    def __init__(self, file: TextIO, names: Sequence[str], classes: bool) -> None:
        self.file, self.names, self.classes = file, [name[:24] for name in names], classes
        self.drawn, self.rows, self.said = 0.0, 0, ""
        self.fault: str | None = None

    def __call__(self, message: Message) -> None:
        self.said = message.get("say") or self.said
        if time.monotonic() - self.drawn < 0.1 and message["fault"] == self.fault:
            return
        self.drawn, self.fault = time.monotonic(), message["fault"]
        width = shutil.get_terminal_size().columns - 1
        lines = [printable(line)[:width] for line in self._lines(message)]
        if self.fault:
            lines[-1] = f"\x1b[1;31m{lines[-1]}\x1b[0m"
        self.file.write((f"\x1b[{self.rows}F" if self.rows else "") + "".join(f"{line}\x1b[K\n" for line in lines))
        self.file.flush()
        self.rows = len(lines)

    def _lines(self, message: Message) -> list[str]:
        output, command, pad = message["output"], message["command"], max(map(len, self.names))
        rows = list(range(len(self.names)))
        if self.classes and output:
            rows = sorted(sorted(rows, key=lambda row: -output[row])[:_MOST_ROWS])
        lines = []
        for row in rows[:_MOST_ROWS]:
            if self.classes:
                shown = f"{'█' * round(output[row] * _BAR):·<{_BAR}} {output[row]:4.0%}" if output else "·" * _BAR
            else:
                shown = f"{format(output[row], '.4g') if output else '':>10} → {command[row]:.4g}"
            lines.append(f"{self.names[row]:<{pad}}  {shown}")
        status = [f"{message['time']:.2f} s", f"command: {command}" if self.classes else ""]
        status += [f"state: {message['state']}" if "state" in message else "", self.said and f'"{self.said}"']
        why = f"SAFE ({self.fault}): {message['reason']}" if self.fault else message["reason"] or ""
        return [*lines, "   ".join(filter(None, status)), why]
