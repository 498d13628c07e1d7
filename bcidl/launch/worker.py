"""A job in this process: `python -m bcidl.launch.worker RUN KIND NAME`.

With the variables of `processes.rank_environment` set, this is one of the job's ranks.
"""

import os
import socket
import subprocess
import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

import torch

from bcidl.devices import is_out_of_memory
from bcidl.errors import UserError, cause, is_from_users_code
from bcidl.evaluation.records import JobRecord
from bcidl.experiment.folder import check_unchanged, plan_of
from bcidl.experiment.jobs import Job, is_done, is_trained
from bcidl.experiment.plan import Plan
from bcidl.experiment.running import run_job
from bcidl.launch.outcomes import MORE_MEMORY, Outcome, died, outcome_of, record_outcome
from bcidl.launch.processes import die_with, python_command, rank_environment
from bcidl.launch.sizing import ranks_of
from bcidl.locks import locked
from bcidl.storage import read_json
from bcidl.threads import thread_limit
from bcidl.tracking.wandb_runs import is_open, tracked
from bcidl.training.recipe import EpochReport, OnEpoch

LOCK_SECONDS = 900  # for which a job waits for another process that is doing it


@contextmanager
def limited(threads: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with thread_limit(threads):
            yield
    finally:
        torch.set_num_threads(before)


def attempt(job: Job, on_epoch: OnEpoch) -> Outcome:
    """Do a job on this machine: in this process, or in one for each of its devices."""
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
    job.log.parent.mkdir(parents=True, exist_ok=True)
    job.log.with_suffix(".json").unlink(missing_ok=True)
    with job.log.open("ab") as log:
        environments = [rank_environment(rank, count, 1, "127.0.0.1", port) for rank in range(count)]
        ranks = [subprocess.Popen(command_for(job), env=env, stdout=log, stderr=log) for env in environments]
    try:
        while None in (codes := [rank.poll() for rank in ranks]) and not any(codes):
            time.sleep(0.05)
        with suppress(subprocess.TimeoutExpired):  # time for rank 0 to say what went wrong
            ranks[0].wait(10)
    finally:
        for rank in ranks:
            rank.kill()
            rank.wait()
    return outcome_of(job) or died(next(filter(None, codes), None))


def command_for(job: Job) -> list[str]:
    """That starts one of its ranks."""
    return python_command("bcidl.launch.worker", str(job.run), job.kind, job.name)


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
        if is_out_of_memory(error):
            outcome = Outcome(f"It ran out of memory ({said}). {MORE_MEMORY}", users=True, out_of_memory=True)
        elif is_from_users_code(error):
            outcome = Outcome(f"{said}\n{traceback.format_exc().rstrip()}", exception=error)
        else:
            outcome = Outcome(said, isinstance(error, UserError | OSError))
        with suppress(OSError), job.log.open("a", encoding="utf-8") as log:
            log.write(f"{error}\n" if isinstance(error, UserError) else traceback.format_exc())
    record_outcome(job, outcome)
    return outcome


def _logged(plan: Plan, job: Job, log: Any, on_epoch: OnEpoch | None) -> JobRecord:
    listeners = [on_epoch] if on_epoch else []

    def tell(report: EpochReport) -> None:
        losses = ", ".join(f"{key} {value:.5g}" for key, value in report.values.items() if key not in ("epoch", "lr"))
        line = f"{report.part} epoch {report.values['epoch']}: {losses}{' (before resuming)' * report.resumed}"
        print(line.strip(), file=log)
        for listener in listeners:
            listener(report)

    refusal = "Another process has been at it for long. Run the command again once that has ended."
    with locked(job.log.with_suffix(".lock"), LOCK_SECONDS, refusal), limited(plan.settings.cluster.threads):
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

    try:
        plan = plan_of(job.run)
        on_gpus = bool(plan.trainer and plan.trainer.device().accelerator == "cuda")
    except UserError as error:
        record_outcome(job, outcome := Outcome(str(error), users=True))
        return outcome
    with limited(plan.settings.cluster.threads):
        if ranks.join(on_gpus) > 0:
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
