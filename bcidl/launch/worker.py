"""A job in this process: `python -m bcidl.launch.worker RUN KIND NAME`.

With the variables of `processes.rank_environment` set, this is one of the job's ranks.
"""

import os
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

import torch
from filelock import FileLock

from bcidl.decoder.single import family_of
from bcidl.errors import UserError, cause, is_from_users_code, require
from bcidl.evaluation.records import JobRecord
from bcidl.experiment.folder import check_unchanged, plan_of
from bcidl.experiment.jobs import Job, is_done
from bcidl.experiment.plan import Plan
from bcidl.experiment.running import run_job
from bcidl.launch.outcomes import Outcome
from bcidl.launch.processes import die_with
from bcidl.storage import read_json, write_json
from bcidl.threads import thread_limit
from bcidl.tracking.wandb_runs import is_open, tracked
from bcidl.training.recipe import EpochReport, OnEpoch, TrainerSpec


def trainer_of(plan: Plan) -> TrainerSpec | None:
    """Lightning's arguments, if any network is trained."""
    return next((recipe.trainer for recipe in plan.recipes if family_of(recipe.design.model) == "network"), None)


def ranks_of(plan: Plan) -> tuple[int, int]:
    """Nodes, and devices on each, for one job."""
    trainer, cluster = trainer_of(plan) or TrainerSpec(), plan.settings.cluster
    devices = trainer.devices or 1
    if devices in ("auto", -1, "-1"):
        gpus = cluster.gpus if cluster.name == "slurm" else torch.cuda.device_count()
        devices = 1 if trainer.accelerator == "cpu" else max(1, gpus)
    elif isinstance(devices, list):
        devices = len(devices)
    require(str(devices).isdigit(), f"trainer.devices must be a number, a list such as [0,1], or auto, not {devices}.")
    return trainer.num_nodes or 1, int(devices)


@contextmanager
def limited(threads: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with thread_limit(threads):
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
        said = str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {cause(error)}"
        if is_from_users_code(error):
            outcome = Outcome(f"{said}\n{traceback.format_exc().rstrip()}", exception=error)
        else:
            outcome = Outcome(said, isinstance(error, UserError | OSError | MemoryError))
        with suppress(OSError), job.log.open("a", encoding="utf-8") as log:
            log.write(f"{error}\n" if isinstance(error, UserError) else traceback.format_exc())
    with suppress(OSError):
        write_json(job.log.with_suffix(".json"), vars(outcome) | {"exception": None})
    return outcome


def _logged(plan: Plan, job: Job, log: Any, on_epoch: OnEpoch | None) -> JobRecord:
    listeners = [on_epoch] if on_epoch else []

    def tell(report: EpochReport) -> None:
        losses = ", ".join(f"{key} {value:.5g}" for key, value in report.values.items() if key not in ("epoch", "lr"))
        line = f"{report.part} epoch {report.values['epoch']}: {losses}{' (before resuming)' * report.resumed}"
        print(line.strip(), file=log)
        for listener in listeners:
            listener(report)

    with FileLock(job.log.with_suffix(".lock")), limited(plan.settings.cluster.threads):
        if is_done(plan, job):  # by another process, while this one waited
            return read_json(job.folder / "job.json")
        print(f"{job}: started", file=log)
        if plan.settings.logger.name != "wandb":
            return run_job(plan, job, tell)
        if job.trained and not is_open(job.log):
            return run_job(plan, job, tell)
        variant = job.run.name if job.run != plan.tracked.out else None
        with tracked(plan.tracked, str(job), job.log, {"kind": job.kind, "name": job.name, "variant": variant}) as run:
            listeners.append(run.epoch)
            record = run_job(plan, job, tell)
            run.scores(record)
            return record


def run_rank(job: Job) -> Outcome:
    """The job, alone or as the rank that the environment names."""
    if int(os.environ.get("WORLD_SIZE", 1)) == 1:
        return execute(job)
    from bcidl.training import network, ranks

    plan = plan_of(job.run)
    with limited(plan.settings.cluster.threads):
        if ranks.join() > 0:
            check_unchanged(plan)
            network.follow(plan.data.store)
            return Outcome()
        outcome = execute(job)
        if not outcome.error:  # after an error the others may be in mid-step: they end when this process does
            ranks.dismiss()
        return outcome


def main(run: str, kind: Any, name: str) -> NoReturn:
    if launcher := os.environ.get("BCIDL_LAUNCHER"):
        die_with(int(launcher))
    status = 1
    try:
        status = int(run_rank(Job(Path(run).absolute(), kind, name)).error is not None)
    except KeyboardInterrupt:
        print("Interrupted.")
    except Exception:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(status)  # an orderly exit would wait for ranks that may be gone


if __name__ == "__main__":
    main(*sys.argv[1:])
