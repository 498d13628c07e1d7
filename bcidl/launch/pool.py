"""Workers: processes that each do one job after another, and tell of each epoch and of each outcome."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from threading import Thread
from typing import IO, Any

import torch

from bcidl.experiment.jobs import Job
from bcidl.launch.processes import die_with
from bcidl.launch.worker import attempt


def can_fork() -> bool:
    """A fork inherits the plan and the imports. CUDA, macOS and a notebook's threads don't survive one."""
    if sys.platform != "linux" or torch.cuda.device_count() or "ipykernel" in sys.modules:
        return False
    if multiprocessing.get_start_method(allow_none=True) == "spawn":  # the user's program has asked for no forks
        return False
    # Nor do autograd's. It starts them without a GPU too, if an export has made torch believe in a device.
    for thread in Path("/proc/self/task").glob("*/comm"):
        with suppress(OSError):  # it has just ended
            if thread.read_text().startswith("pt_autograd"):
                return False
    return True


class Worker:
    """Its `pipe` gives an `EpochReport` for each epoch and an `Outcome` for each job, and ends when it dies."""

    pipe: Any  # a Connection, or on Windows a PipeConnection

    def give(self, job: Job | None) -> None:
        """The next job, or None to end."""
        raise NotImplementedError

    def join(self) -> int | None:
        """Wait for its end. Returns its exit status, which is negative after a signal."""
        raise NotImplementedError

    def kill(self) -> None:
        raise NotImplementedError


class Forked(Worker):
    def __init__(self) -> None:
        self.pipe, theirs = multiprocessing.Pipe()
        arguments = (theirs.recv, theirs.send, os.getpid())
        self.process = multiprocessing.get_context("fork").Process(target=_serve, args=arguments)
        self.process.start()
        theirs.close()

    def give(self, job: Job | None) -> None:
        with suppress(OSError):  # it has died, as its pipe will tell
            self.pipe.send(job)

    def join(self) -> int | None:
        self.process.join()
        return self.process.exitcode

    def kill(self) -> None:
        self.process.kill()


class Fresh(Worker):
    """In a new interpreter, which sees these `gpus` alone. A spawned one would run the user's script again.

    It is reached by its standard input and output, as Windows can't hand a process any other.
    """

    def __init__(self, gpus: list[str]) -> None:
        environment = os.environ | ({"CUDA_VISIBLE_DEVICES": ",".join(gpus)} if gpus else {})
        command = [sys.executable, "-c", _START, str(os.getpid()), *sys.path]
        self.process = subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.pipe, relay = multiprocessing.Pipe(duplex=False)
        Thread(target=_relay, args=(self.process.stdout, relay), daemon=True).start()

    def give(self, job: Job | None) -> None:
        assert self.process.stdin
        with suppress(OSError):
            _write(self.process.stdin, job)

    def join(self) -> int | None:
        assert self.process.stdin
        with suppress(OSError):
            self.process.stdin.close()
        return self.process.wait()

    def kill(self) -> None:
        self.process.kill()


# Standard output is set aside before any import can print to it.
_START = f"""
import os, sys
answers, sys.path[:] = os.fdopen(os.dup(1), "wb"), sys.argv[2:]
os.dup2(2, 1)
from bcidl.launch.processes import prepare_process
prepare_process()
from {__name__} import serve
serve(answers, int(sys.argv[1]))
"""


def serve(answers: IO[bytes], parent: int) -> None:
    """The life of a fresh worker."""
    _serve(lambda: pickle.load(sys.stdin.buffer), lambda message: _write(answers, message), parent)
    os._exit(0)  # unloading torch would take a second


def _write(file: IO[bytes], message: object) -> None:
    file.write(pickle.dumps(message))
    file.flush()


def _relay(file: IO[bytes], pipe: Any) -> None:
    with file, pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            pipe.send(pickle.load(file))


def _serve(receive: Callable[[], Job | None], send: Callable[[Any], None], parent: int) -> None:
    die_with(parent)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers
    with suppress(EOFError, BrokenPipeError):
        while job := receive():
            with suppress(OSError):
                job.log.parent.mkdir(parents=True, exist_ok=True)
                with job.log.open("ab") as log:
                    os.dup2(log.fileno(), 1)
                    os.dup2(log.fileno(), 2)
            outcome = attempt(job, send)
            sys.stdout.flush()
            send(replace(outcome, exception=None))
