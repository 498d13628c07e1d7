"""A job in this process: `python -m bcidl.experiment.worker RUN KIND NAME`.

With RANK, WORLD_SIZE, LOCAL_RANK, MASTER_ADDR and MASTER_PORT set, this is one of the job's ranks.
"""

import ctypes
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock
from threadpoolctl import threadpool_limits

from bcidl.decoder.single import family_of
from bcidl.errors import UserError, cause
from bcidl.experiment.folder import plan_of
from bcidl.experiment.jobs import Job, is_done
from bcidl.experiment.plan import Plan
from bcidl.experiment.work import OnEpoch, do
from bcidl.storage import read_json, write_json


@dataclass(frozen=True)
class Outcome:
    error: str | None = None
    users: bool = False  # the user can mend it
    metrics: dict[str, float] = field(default_factory=dict)


def ranks_of(plan: Plan) -> tuple[int, int]:
    """Nodes, and devices on each, for one job."""
    networks = [recipe.trainer for recipe in plan.recipes if family_of(recipe.design.model) == "network"]
    devices = networks[0].get("devices", 1) if networks else 1
    if devices in ("auto", -1, "-1"):
        devices = max(
            1, plan.settings.cluster.gpus if plan.settings.cluster.name == "slurm" else torch.cuda.device_count()
        )
    return networks[0].get("num_nodes", 1) if networks else 1, len(devices) if isinstance(devices, list) else int(
        devices
    )


@contextmanager
def limited(threads: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with threadpool_limits(threads):
            yield
    finally:
        torch.set_num_threads(before)


def execute(job: Job, on_epoch: OnEpoch | None = None) -> Outcome:
    """Never raises but for an interruption. What happened is in the job's log, and in `outcome_of`."""
    with suppress(OSError):
        job.log.parent.mkdir(parents=True, exist_ok=True)
        job.log.with_suffix(".json").unlink(missing_ok=True)
    try:
        with job.log.open("a", buffering=1, encoding="utf-8") as log, warnings.catch_warnings():
            warnings.showwarning = lambda message, kind, *_, **__: print(f"{kind.__name__}: {message}", file=log)
            outcome = Outcome(metrics=_logged(plan_of(job.run), job, log, on_epoch).get("metrics", {}))
    except Exception as error:
        users = isinstance(error, UserError | OSError | MemoryError)
        outcome = Outcome(
            str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {cause(error)}", users
        )
        with suppress(OSError), job.log.open("a", encoding="utf-8") as log:
            log.write(f"{error}\n" if isinstance(error, UserError) else traceback.format_exc())
    with suppress(OSError):
        write_json(job.log.with_suffix(".json"), asdict(outcome))
    return outcome


def _logged(plan: Plan, job: Job, log: Any, on_epoch: OnEpoch | None) -> dict[str, Any]:
    listeners = [on_epoch] if on_epoch else []

    def tell(part: str, row: dict[str, Any]) -> None:
        losses = ", ".join(f"{key} {row[key]:.5g}" for key in ("loss", "validation_loss") if key in row)
        print(f"{part} epoch {row['epoch']}: {losses}{' (before resuming)' * ('resumed' in row)}".strip(), file=log)
        for listener in listeners:
            listener(part, row)

    with FileLock(job.log.with_suffix(".lock")), limited(plan.settings.cluster.threads):
        if is_done(plan, job):  # by another process, while this one waited
            return read_json(job.folder / "job.json")
        print(f"{job}: started", file=log)
        if plan.settings.logger.name != "wandb" or job.trained:
            return do(plan, job, tell)
        from bcidl.experiment.tracking import tracked

        with tracked(plan, job) as run:
            listeners.append(run.epoch)
            record = do(plan, job, tell)
            run.scores(record)
            return record


def outcome_of(job: Job) -> Outcome | None:
    """Of its last attempt, in whichever process. None if that never ended."""
    path = job.log.with_suffix(".json")
    return Outcome(**read_json(path)) if path.is_file() else None


def die_with_parent() -> None:
    """So that a run that is killed leaves no worker writing into its folder."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG


def run_rank(job: Job) -> Outcome:
    """The job, alone or as the rank that the environment names."""
    if int(os.environ.get("WORLD_SIZE", 1)) == 1:
        return execute(job)
    from bcidl.training import ranks

    plan = plan_of(job.run)
    with ranks.joined() as rank, limited(plan.settings.cluster.threads):
        if rank == 0:
            return execute(job)
        ranks.follow(plan.data.store)
    return Outcome()


if __name__ == "__main__":
    if os.environ.get("BCIDL_LAUNCHED"):
        die_with_parent()
    _run, _kind, _name = sys.argv[1:]
    sys.exit(1 if run_rank(Job(Path(_run).absolute(), _kind, _name)).error else 0)  # type: ignore[arg-type]
