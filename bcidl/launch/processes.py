"""Starting a job's processes, and ending them. Light to import."""

import atexit
import ctypes
import gc
import os
import signal
import sys


def prepare_process() -> None:
    """What a process that trains does first, before it imports torch."""
    # Libraries size their pools of threads as they load. Each job sets its own number later.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    # The imports make a million objects that last, and going over them again and again takes a fifth of their time.
    gc.set_threshold(50_000, 20, 20)
    atexit.register(gc.freeze)  # and two seconds more as the process ends


def python_command(module: str, *arguments: str) -> list[str]:
    """As `python -m`, for a module with a function `main`, in a process that was prepared."""
    code = f"import sys, {__name__} as p; p.prepare_process(); from {module} import main; main(*sys.argv[1:])"
    return [sys.executable, "-c", code, *arguments]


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
