"""What a SLURM job does: `main(RUN, WORKERS, JOB...)`.

It does its share of a run's jobs, side by side. If none is missing after that, it gathers the results. With no JOB, it
is the one that comes after all the others, in case none of them did.
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bcidl.devices import cuda_obstacle
from bcidl.errors import UserError
from bcidl.experiment.conclusion import conclude
from bcidl.experiment.folder import check_unchanged, plan_of
from bcidl.experiment.jobs import Job, is_done, lacks_source, missing
from bcidl.experiment.plan import Plan
from bcidl.launch.local import shares_for, side_by_side
from bcidl.launch.outcomes import JobsFailed, Outcome, Outcomes, outcome_of, raise_failures, record_outcome
from bcidl.launch.worker import execute, limited
from bcidl.locks import locked
from bcidl.terminal import say


def key_of(out: Path, job: Job) -> str:
    """A job's name within its run, such as folds/0."""
    return job.folder.relative_to(out).as_posix()


def gathered(out: Path) -> Path:
    """The file that says that the run's results are those of its latest submission."""
    return out / "slurm" / "gathered"


def run_pack(plan: Plan, jobs: Sequence[Job], workers: int) -> None:
    """Do those of these jobs that are missing, and whose source is there. Each one's outcome lies beside its log."""
    jobs = [job for job in jobs if not is_done(plan_of(job.run), job) and not lacks_source(plan_of(job.run), job)]
    if not jobs:
        return
    own = plan_of(jobs[0].run)
    with Outcomes(plan, jobs) as progress:
        try:
            _check_device(own)
            shares = shares_for(own, len(jobs), workers)
        except UserError as error:
            progress.failed = dict.fromkeys(jobs, Outcome(str(error), users=True))
        else:
            if len(jobs) > 1:  # even one worker is apart, so that its death costs only its own job
                side_by_side(plan, jobs, shares, progress)
            else:
                progress.add(jobs[0], execute(jobs[0]))
    for job, outcome in progress.failed.items():
        record_outcome(job, outcome)
    raise_failures(progress.failed)


def _check_device(plan: Plan) -> None:
    """A GPU that the `cluster` section asks for is as much asked for as one that `trainer` does."""
    if plan.trainer:
        device, asked = plan.trainer.device(), plan.settings.cluster.gpu_request()
        if asked and device.accelerator == "cpu" and plan.trainer.accelerator != "cpu":
            why = cuda_obstacle() if device.warning else "Its node shows none."
            raise UserError(f"{asked.keys} asks for a GPU, which the job can't use. {why}")
        say(f"Networks train on {device.name}.")


def gather(plan: Plan) -> None:
    """The folder's lock isn't taken: the command that waits for this job holds it."""
    with locked(plan.out / "slurm" / "gather.lock", 1800, f"Another job is still gathering {plan.out}."):
        if gathered(plan.out).is_file():
            return
        check_unchanged(plan)
        unfinished = [job for job in missing(plan) if not lacks_source(plan_of(job.run), job)]
        raise_failures({job: outcome_of(job) or Outcome("It was cancelled, or its node failed.") for job in unfinished})
        conclude(plan)
        gathered(plan.out).touch()


def main(run: str, workers: str = "1", *keys: str) -> None:
    out = Path(run).absolute()
    folders: list[Any] = [out / key for key in keys]
    try:
        with limited(1):
            plan = plan_of(out)
            run_pack(plan, [Job(it.parents[1], it.parent.name[:-1], it.name) for it in folders], int(workers))
            if not keys or not missing(plan):
                gather(plan)
    except (UserError, JobsFailed) as failure:
        sys.exit(f"bcidl: {failure}")
