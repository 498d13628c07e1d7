"""Jobs side by side on this machine. A worker that dies costs its own job and no other."""

import json
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

import torch
from joblib import cpu_count

from bcidl.errors import UserError, require
from bcidl.experiment.folder import plan_of, share_objects
from bcidl.experiment.jobs import Job, is_trained, onnx_files
from bcidl.experiment.plan import Plan
from bcidl.launch.outcomes import Outcome, Outcomes, outcome_of
from bcidl.launch.processes import die_with, ending, rank_environment
from bcidl.launch.worker import execute, ranks_of, trainer_of
from bcidl.training.recipe import OnEpoch


def run_locally(plan: Plan, jobs: Sequence[Job], progress: Outcomes) -> None:
    if not jobs:
        return
    cluster, gpus = plan.settings.cluster, _gpus(plan)
    nodes, devices = ranks_of(plan)
    require(nodes == 1, "trainer.num_nodes above 1 needs cluster=slurm.")
    if (trainer := trainer_of(plan)) and isinstance(trainer.devices, list):  # every job would take those very GPUs
        room = 1
    else:  # joblib's count heeds a container's quota, and the cores that SLURM has granted
        room = len(gpus) // devices if gpus else cpu_count() // (cluster.threads * devices)
    workers = min(len(jobs), cluster.workers or max(1, room))
    if devices > 1:
        share_objects(plan)
    if workers == 1 or sys.platform == "win32":
        for job in jobs:
            progress.began(job)
            progress.add(job, _run(job, partial(progress.epoch, job)))
        return
    shares = [[gpus[(n * devices + i) % len(gpus)] for i in range(devices)] if gpus else [] for n in range(workers)]
    _side_by_side(plan, list(jobs), shares, progress)


def _gpus(plan: Plan) -> list[str]:
    trainer = trainer_of(plan)
    if trainer is None or trainer.accelerator == "cpu" or isinstance(trainer.devices, list):
        return []
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    count = torch.cuda.device_count()
    return visible.split(",")[:count] if visible else [str(number) for number in range(count)]


class _Fresh:
    """A worker in a new interpreter. A spawned one would run the user's script again, and leave a process behind."""

    def __init__(self, pipe: Connection, gpus: list[str]) -> None:
        arguments = json.dumps([pipe.fileno(), gpus, os.getpid()])
        self.process = subprocess.Popen([sys.executable, "-m", __name__, arguments], pass_fds=[pipe.fileno()])
        self.join, self.kill = self.process.wait, self.process.kill

    @property
    def exitcode(self) -> int | None:
        return self.process.returncode


def _can_fork() -> bool:
    """A fork inherits the plan and the imports. CUDA, macOS and a notebook's threads don't survive one."""
    if sys.platform != "linux" or torch.cuda.device_count() or "ipykernel" in sys.modules:
        return False
    # Nor do autograd's. It starts them without a GPU too, if an export has made torch believe in a device.
    for thread in Path("/proc/self/task").glob("*/comm"):
        with suppress(OSError):  # it has just ended
            if thread.read_text().startswith("pt_autograd"):
                return False
    return True


def _side_by_side(plan: Plan, waiting: list[Job], shares: list[list[str]], progress: Outcomes) -> None:
    if forks := _can_fork():
        import_module("torchmetrics.functional")
        if any(onnx_files(plan_of(job.run), job) for job in waiting[-1:]):
            import_module("bcidl.export.streaming")
    else:
        share_objects(plan)
    busy: dict[Connection, tuple[Any, list[str], Job]] = {}

    def hand_out(pipe: Connection, process: Any, share: list[str]) -> None:
        if waiting:
            busy[pipe] = (process, share, job := waiting.pop(0))
            progress.began(job)
            pipe.send(job)
        else:
            pipe.send(None)
            process.join()

    def start(share: list[str]) -> None:
        pipe, theirs = multiprocessing.Pipe()
        process: Any
        if forks:
            process = multiprocessing.get_context("fork").Process(target=_serve, args=(theirs, share, os.getpid()))
            process.start()
        else:
            process = _Fresh(theirs, share)
        theirs.close()
        hand_out(pipe, process, share)

    try:
        for share in shares:
            start(share)
        while busy:
            for pipe in wait(list(busy)):
                assert isinstance(pipe, Connection)
                process, share, job = busy[pipe]
                try:
                    message = pipe.recv()
                except (EOFError, OSError):
                    process.join()
                    del busy[pipe]
                    progress.add(job, _died(process.exitcode))
                    if waiting:
                        start(share)
                    continue
                if isinstance(message, Outcome):
                    del busy[pipe]
                    progress.add(job, message)
                    hand_out(pipe, process, share)
                else:
                    progress.epoch(job, message)
    finally:
        for process, _, _ in busy.values():
            process.kill()
            process.join()


def _died(code: int | None) -> Outcome:
    return Outcome(f"Its process ended {ending(code)}. If memory ran out, lower cluster.workers.")


def _serve(pipe: Connection, gpus: list[str], parent: int) -> None:
    die_with(parent)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers
    if gpus:
        os.environ["CUDA_VISIBLE_DEVICES"] = ",".join(gpus)
    with suppress(EOFError):
        while job := pipe.recv():
            with suppress(OSError):
                job.log.parent.mkdir(parents=True, exist_ok=True)
                with job.log.open("a") as log:
                    os.dup2(log.fileno(), 1)
                    os.dup2(log.fileno(), 2)
            pipe.send(replace(_run(job, pipe.send), exception=None))


def _run(job: Job, on_epoch: OnEpoch) -> Outcome:
    try:
        plan = plan_of(job.run)
    except UserError as error:  # a fresh worker has found other recordings
        return Outcome(str(error), users=True)
    devices = ranks_of(plan)[1]
    return execute(job, on_epoch) if devices == 1 or is_trained(plan, job) else _run_ranks(job, devices)


def _run_ranks(job: Job, count: int) -> Outcome:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "bcidl.launch.worker", str(job.run), job.kind, job.name]
    job.log.parent.mkdir(parents=True, exist_ok=True)
    job.log.with_suffix(".json").unlink(missing_ok=True)
    with job.log.open("a") as log:
        environments = [rank_environment(rank, count, 1, "127.0.0.1", port) for rank in range(count)]
        ranks = [subprocess.Popen(command, env=env, stdout=log, stderr=log) for env in environments]
    try:
        while None in (codes := [rank.poll() for rank in ranks]) and not any(codes):
            time.sleep(0.05)
        with suppress(subprocess.TimeoutExpired):  # time for rank 0 to say what went wrong
            ranks[0].wait(10)
    finally:
        for rank in ranks:
            rank.kill()
            rank.wait()
    return outcome_of(job) or _died(next(filter(None, codes), None))


if __name__ == "__main__":
    handle, *arguments = json.loads(sys.argv[1])
    _serve(Connection(handle), *arguments)
