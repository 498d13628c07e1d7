"""Runs in processes of their own, and things that go wrong in them at chosen moments."""

import json
import multiprocessing
import os
import signal
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from tests.studies import QUICK, results_of, write_gestures

EPOCHS = 4
PATIENCE = 600  # seconds: only a hang takes this long, however busy the machine is
SCORES_ONLY = (*QUICK, "export.models=false")

# Forks of one clean process, which pays for the imports once.
forks = multiprocessing.get_context("forkserver")
forks.set_forkserver_preload(
    ["bcidl.api.training", "bcidl.training.network", "bcidl.export.streaming", "torch._dynamo", "torchmetrics"]
)


def write_trapped(folder, monkeypatch, runs=3, **settings):
    """A study of a small network with dropout, on classes so alike that any change in training shows in the scores."""
    (folder / "traps").mkdir()
    monkeypatch.setenv("TRAPS", str(folder / "traps"))
    trainer = {"max_epochs": EPOCHS, "accelerator": "cpu", "callbacks": [{"_target_": "tests.launch.traps.Traps"}]}
    return write_gestures(folder, runs=runs, contrast=0.15, model="mlp", features="rms", trainer=trainer, **settings)


def set_trap(job, epoch, action, rank=0):
    """In that epoch's second step, once: "die", "raise", "exhaust" or "hold". Gives the file that appears then."""
    trap = Path(os.environ["TRAPS"], f"{job}@{epoch}@{rank}")
    trap.write_text(action)
    return Path(f"{trap}.sprung")


def steps_of(job, rank=0):
    """Those begun since the last call."""
    path = Path(os.environ["TRAPS"], f"steps-{job}-{rank}")
    lines = path.read_text().splitlines() if path.is_file() else []
    path.unlink(missing_ok=True)
    return [json.loads(line) for line in lines]


def epochs_of(job, rank=0):
    """Those begun since the last call, as often as they were."""
    return [step["epoch"] for step in steps_of(job, rank) if step["step"] == 0]


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.2)


def scores_of(out):
    results = results_of(out)
    folds = {fold["name"]: fold["metrics"] for fold in results["folds"]}
    return results["metrics"], results["baselines"], folds, (Path(out) / "predictions.csv").read_text()


def _enter(function, arguments, environment):
    os.setsid()
    os.environ.clear()
    os.environ.update(environment)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.exit(function(*arguments))


@contextmanager
def forked(function, *arguments, environment=None):
    process = forks.Process(target=_enter, args=(function, arguments, dict(environment or os.environ)))
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def status_of(process):
    process.join(PATIENCE)
    return process.exitcode


def command(*words):
    """`bcidl train`, in this process. Gives its exit status."""
    from bcidl.cli import main

    return main(["train", *map(str, words)])


def command_without_forks(*words):
    """As on Windows and macOS, and wherever there is a GPU."""
    multiprocessing.set_start_method("spawn", force=True)
    del os.fork
    return command(*words)


def command_killed_at(event, ending, count, *words):
    """SIGKILL comes just before the count-th audit event of this name on a path with this ending."""
    seen = []

    def watch(name, arguments):
        if name == event and str(arguments[1 if event == "os.rename" else 0]).endswith(ending):
            seen.append(name)
            if len(seen) == count:
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)
    return command(*words)


def command_with_room_for(size, errors, *words):
    """The system refuses to write any file beyond `size` bytes, as a disk that is nearly full would."""
    import resource

    sys.stderr = Path(errors).open("w", buffering=1)  # noqa: SIM115
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
    return command(*words)


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False
