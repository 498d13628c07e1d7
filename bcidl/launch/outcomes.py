"""How jobs ended, and what the user is told of those that failed."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from bcidl.errors import UserError, listed
from bcidl.experiment.jobs import Job, jobs_of
from bcidl.experiment.plan import Plan
from bcidl.launch.processes import ending
from bcidl.storage import read_json, write_json
from bcidl.tracking.terminal import Progress

MORE_MEMORY = "Lower fit.batch_size, or on SLURM raise cluster.memory."


class JobsFailed(Exception):
    """A job ended with an exception that is no mistake in the study. One from the user's own code is its cause."""


@dataclass(frozen=True)
class Outcome:
    error: str | None = None
    users: bool = False  # the user can mend it
    metrics: dict[str, float] = field(default_factory=dict)
    exception: Exception | None = None  # from the user's own code, if that ran in this process
    out_of_memory: bool = False


class Outcomes(Progress):
    """The progress of a run's missing jobs, which keeps the outcomes of those that failed."""

    def __init__(self, plan: Plan, missing: Sequence[Job]) -> None:
        total = sum(len(jobs_of(each)) for each in plan.everything())
        super().__init__(total, total - len(missing))
        self.failed: dict[Job, Outcome] = {}

    def add(self, job: Job, outcome: Outcome) -> None:
        if outcome.error:
            self.failed[job] = outcome
        self.ended(job, outcome.metrics, bool(outcome.error))


def died(code: int | None, out_of_memory: bool = False) -> Outcome:
    """Of a job whose process ended with this status, and left no word."""
    why = f" The system had run out of memory. {MORE_MEMORY}" * out_of_memory
    return Outcome(f"Its process ended {ending(code)}.{why}", out_of_memory=out_of_memory)


def record_outcome(job: Job, outcome: Outcome) -> None:
    """For `outcome_of`."""
    with suppress(OSError):
        write_json(job.log.with_suffix(".json"), vars(outcome) | {"exception": None})


def outcome_of(job: Job) -> Outcome | None:
    """Of its last attempt, in whichever process. None if that never ended."""
    path = job.log.with_suffix(".json")
    return Outcome(**read_json(path)) if path.is_file() else None


def raise_failures(failed: dict[Job, Outcome]) -> None:
    if not failed:
        return
    job, outcome = min(failed.items(), key=lambda item: item[1].users)
    others = f" Also failed: {listed((other for other in failed if other != job), 4)}." * (len(failed) > 1)
    message = (
        f"{job} failed. {outcome.error}\nIts log: {job.log}.{others} There is no score until every fold is done; "
        "finished ones are kept for the same command."
    )
    raise (UserError if outcome.users else JobsFailed)(message) from outcome.exception
