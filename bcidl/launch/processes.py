"""Starting a job's processes, and ending them. Light to import."""

import ctypes
import os
import signal
import sys


def rank_environment(rank: int, ranks: int, nodes: int, host: str, port: int) -> dict[str, str]:
    """This process's environment, with the variables that torchrun would give that rank."""
    node, local = divmod(rank, ranks // nodes)
    loopback = {"GLOO_SOCKET_IFNAME": "lo"} if nodes == 1 and sys.platform == "linux" else {}
    place = {"RANK": rank, "LOCAL_RANK": local, "GROUP_RANK": node, "WORLD_SIZE": ranks}
    meeting = {"MASTER_ADDR": host, "MASTER_PORT": port, "BCIDL_LAUNCHER": os.getpid()}
    return loopback | os.environ | {name: str(value) for name, value in (place | meeting).items()}


def die_with(parent: int) -> None:
    """So that a run that is killed leaves no worker writing into its folder."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG
        if os.getppid() != parent:  # it died while this process was starting
            os._exit(1)


def ending(code: int | None) -> str:
    return f"by {signal.Signals(-code).name}" if code and code < 0 else f"with status {code}"
