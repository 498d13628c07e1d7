"""What a pipe's reader has yet to read. Only Linux and macOS tell, and only Linux lets the writer take it back."""

import os
import stat
import sys
from array import array
from contextlib import suppress


def unread(descriptor: int) -> bool:
    """Whether anything that was written to this pipe or socket still waits in it."""
    with suppress(OSError, ImportError):
        import fcntl
        import termios

        count, mode = array("i", [0]), os.fstat(descriptor).st_mode
        if stat.S_ISFIFO(mode) or (stat.S_ISSOCK(mode) and sys.platform == "linux"):
            fcntl.ioctl(descriptor, termios.FIONREAD if stat.S_ISFIFO(mode) else termios.TIOCOUTQ, count)
        return count[0] > 0
    return False


def take_back(descriptor: int, first: bytes) -> int:
    """Remove the lines that wait in a pipe, and say how many. Each begins with `first`.

    The rest of a line that the reader has begun is left for it.
    """
    with suppress(OSError):
        if sys.platform == "linux" and stat.S_ISFIFO(os.fstat(descriptor).st_mode):
            other_end = os.open(f"/proc/self/fd/{descriptor}", os.O_RDONLY | os.O_NONBLOCK)
            try:
                lines = os.read(other_end, 1 << 20).splitlines(keepends=True)
            finally:
                os.close(other_end)
            if lines and not lines[0].startswith(first):
                os.write(descriptor, lines.pop(0))
            return len(lines)
    return 0
