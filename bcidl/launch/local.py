"""Jobs side by side on this machine. A worker that dies costs its own job and no other."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

import torch
from joblib import cpu_count

from bcidl.errors import require
from bcidl.experiment.folder import plan_of, share_objects
from bcidl.experiment.jobs import Job, onnx_files
from bcidl.experiment.plan import Plan
from bcidl.launch.outcomes import Outcome, Outcomes, died
from bcidl.launch.pool import Forked, Fresh, Worker, can_fork
from bcidl.launch.sizing import ranks_of, workers_per_gpu
from bcidl.launch.worker import attempt
from bcidl.tracking.terminal import warn

_SIGKILL = 9  # by which the system frees memory


def run_locally(plan: Plan, jobs: Sequence[Job], progress: Outcomes) -> None:
    """Do these jobs: in this process if there is room for only one at a time, and otherwise in workers."""
    if not jobs:
        return
    nodes, devices = ranks_of(plan)
    require(nodes == 1, "trainer.num_nodes above 1 needs cluster=slurm.")
    if devices > 1:
        share_objects(plan)
    if len(shares := shares_for(plan, len(jobs))) > 1:
        side_by_side(plan, jobs, shares, progress)
        return
    for job in jobs:
        progress.began(job)
        progress.add(job, attempt(job, partial(progress.epoch, job)))


def shares_for(plan: Plan, jobs: int, workers: int | None = None) -> list[list[str]]:
    """For each worker, the GPUs that it sees. There are so many `workers`, or else as the study and machine allow."""
    # A run's variants may train networks though it doesn't itself.
    plan = next((each for each in plan.everything() if each.trainer), plan)
    cluster, devices, gpus = plan.settings.cluster, ranks_of(plan)[1], _gpus(plan)
    room = cpu_count() // (cluster.threads * devices)  # joblib heeds a container's quota, and SLURM's
    if plan.trainer and plan.trainer.device().accelerator != "cpu":
        groups = max(1, len(gpus) // devices)  # one, if every job takes the GPUs that trainer.devices lists
        wanted = groups * workers_per_gpu(plan)
        room = wanted if cluster.workers_per_gpu else max(groups, min(wanted, room))
    count = min(jobs, workers or cluster.workers or max(1, room))
    return [[gpus[(n * devices + i) % len(gpus)] for i in range(devices)] if gpus else [] for n in range(count)]


def _gpus(plan: Plan) -> list[str]:
    if not plan.trainer or plan.trainer.device().accelerator != "cuda" or isinstance(plan.trainer.devices, list):
        return []
    count, wanted = torch.cuda.device_count(), ranks_of(plan)[1]
    require(wanted <= count, f"trainer.devices asks for {wanted} GPUs, and this machine shows {count}.")
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return visible.split(",")[:count] if visible else [str(number) for number in range(count)]


def side_by_side(plan: Plan, jobs: Sequence[Job], shares: list[list[str]], progress: Outcomes) -> None:
    """Do these jobs in a worker for each share of the GPUs. One that runs out of memory is tried again among fewer."""
    if forks := can_fork():
        _import_for(plan, jobs)
    else:
        share_objects(plan)
    waiting, allowed, kills = list(jobs), len(shares), _memory_kills()
    idle: list[Worker] = []
    share_of: dict[Worker, int] = {}
    busy: dict[Any, tuple[Worker, Job, int]] = {}  # by pipe, with the number of workers that the job began among

    def dismiss(worker: Worker) -> int | None:
        worker.give(None)
        del share_of[worker]
        return worker.join()

    try:
        while waiting or busy:
            while waiting and len(busy) < allowed:
                if not idle:
                    share = min(set(range(len(shares))) - set(share_of.values()))
                    idle.append(Forked() if forks else Fresh(shares[share]))
                    share_of[idle[0]] = share
                worker, job = idle.pop(), waiting.pop(0)
                busy[worker.pipe] = worker, job, allowed
                progress.began(job)
                worker.give(job)
            while idle:
                dismiss(idle.pop())
            pipe: Any = wait(list(busy))[0]
            worker, job, among = busy[pipe] = busy.pop(pipe)  # to the back, so that none is left unheard
            try:
                message = pipe.recv()
            except (EOFError, OSError):
                code = dismiss(worker)
                message = died(code, code == -_SIGKILL and (kills is None or _memory_kills() != kills))
            if not isinstance(message, Outcome):
                progress.epoch(job, message)
                continue
            del busy[pipe]
            if message.out_of_memory and among > 1:
                allowed = min(allowed, (among + 1) // 2)
                warn([f"{job} ran out of memory among {among} workers. It goes on among {allowed}."])
                waiting.insert(0, job)
            else:
                progress.add(job, message)
            if worker in share_of:  # after a failure, its GPU may be in no state to go on
                dismiss(worker) if message.error and (message.out_of_memory or any(shares)) else idle.append(worker)
        while idle:
            dismiss(idle.pop())
    finally:
        for worker in share_of:
            worker.kill()
            worker.join()


def _import_for(plan: Plan, jobs: Sequence[Job]) -> None:
    """What every forked worker would otherwise import for itself."""
    if any(each.trainer for each in plan.everything()):
        import_module("bcidl.training.network")
    if onnx_files(plan_of(jobs[-1].run), jobs[-1]):
        import_module("bcidl.export.streaming")


def _memory_kills() -> str | None:
    """How many processes Linux has killed for memory so far. Elsewhere, any SIGKILL is taken to be for that."""
    with suppress(OSError):
        return next(iter(re.findall(r"oom_kill (\d+)", Path("/proc/vmstat").read_text())), None)
    return None
