"""A run on SLURM: sources, then an array of folds and refits, then a job that gathers them.

That last one is `python -m bcidl.launch.slurm.submission RUN`.
"""

import sys
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bcidl.errors import UserError, listed
from bcidl.evaluation.records import Results
from bcidl.experiment.conclusion import conclude
from bcidl.experiment.folder import check_unchanged, plan_of, read_run, share_objects
from bcidl.experiment.jobs import Job, is_done, missing, source_of
from bcidl.experiment.plan import Plan
from bcidl.launch.outcomes import JobsFailed, Outcome, Outcomes, outcome_of, raise_failures
from bcidl.launch.slurm.sbatch import Entry, Queue, resources, without_devices
from bcidl.launch.slurm.watchdog import Task
from bcidl.launch.worker import limited
from bcidl.terminal import say
from bcidl.tracking.terminal import warn
from bcidl.tracking.wandb_runs import notes

GATHER = "gather"
LONGEST_PAUSE = 30.0  # seconds between looks at the queue, which every user of the cluster shares
FILE_SYSTEM_LAG = 60.0  # what one node wrote may take this long to show on another
MOST_FAILED_LOOKS = 20


def run_on_slurm(plan: Plan) -> Results | None:
    """Submit what is neither done nor in the queue. Gives the results, or None with cluster.wait=false."""
    options = {each.out: resources(each) for each in plan.everything()}
    queue = Queue(plan)
    share_objects(plan)
    entries = _settled(queue)
    jobs = missing(plan)  # after the look, or a job that ends in between would be submitted again
    _submit(plan, queue, jobs, entries, options)
    hint = f"The same command shows how far they are; `scancel --name={queue.name}` stops them."
    if not plan.settings.cluster.wait:
        say(f"The jobs go on without this process, and write {plan.out / 'results.json'}. {hint}")
        return None
    try:
        raise_failures(_wait(plan, queue, jobs))
    except KeyboardInterrupt:
        say(f"The jobs go on. {hint}")
        raise
    if not _gathered(plan.out).is_file():
        return conclude(plan)
    if plan.settings.logger.name == "wandb":
        warn(notes(plan.tracked))
    return read_run(plan.out, "results.json")


def _key(plan: Plan, job: Job) -> str:
    return job.folder.relative_to(plan.out).as_posix()


def _gathered(out: Path) -> Path:
    return out / "slurm" / "gathered"


def _settled(queue: Queue) -> dict[str, Entry]:
    """A job that is COMPLETING may have been cancelled, or requeued: only its next state tells."""
    for _ in range(20):
        entries = queue.look()
        if all(entry.state != "COMPLETING" for entry in entries.values()):
            break
        time.sleep(2)
    return entries


def _submit(
    plan: Plan, queue: Queue, jobs: Sequence[Job], entries: Mapping[str, Entry], options: Mapping[Path, dict[str, Any]]
) -> None:
    live = {key for key, entry in entries.items() if entry.live}
    keys, plans = {job: _key(plan, job) for job in jobs}, {each.out: each for each in plan.everything()}
    new = [job for job in jobs if keys[job] not in live]
    for label, running in (("Running", True), ("Queued", False)):
        if found := [job for job in jobs if keys[job] in live and (entries[keys[job]].state == "RUNNING") == running]:
            say(f"{label}: {listed(found, 6)}.")
    arrays: dict[tuple[bool, str], list[Job]] = {}
    for job in new:
        if keys[job] in entries and not _lacks_source(plans[job.run], job):
            warn([f"{job} failed before. {_failure(queue, keys[job], entries[keys[job]], job).error}"])
        job.log.with_suffix(".json").unlink(missing_ok=True)
        arrays.setdefault((job.kind != "source", repr(options[job.run])), []).append(job)
    for _, array in sorted(arrays.items()):
        sources = {job: source_of(plans[job.run], job) for job in array}
        tasks = {
            keys[job]: Task(
                ["-m", "bcidl.launch.worker", str(job.run), job.kind, job.name],
                job.log,
                source.folder / "job.json" if source else None,
            )
            for job, source in sources.items()
        }
        queue.submit(tasks, options[array[0].run], [keys[source] for source in sources.values() if source in keys])
        say(f"Submitted as SLURM job {queue.ids[keys[array[0]]].partition('_')[0]}: {listed(array, 6)}.")
    if GATHER in live and not new:
        return
    if GATHER in live:  # it wouldn't wait for the new jobs
        queue.cancel(GATHER)
    _gathered(plan.out).unlink(missing_ok=True)
    gather = {GATHER: Task(["-m", "bcidl.launch.slurm.submission", str(plan.out)], plan.out / "logs" / "gather.log")}
    try:
        queue.submit(gather, without_devices(options[plan.out]), list(keys.values()))
    except UserError:  # some partitions take no job without a GPU
        queue.submit(gather, options[plan.out] | {"nodes": 1, "ntasks-per-node": 1}, list(keys.values()))


def _lacks_source(plan: Plan, job: Job) -> bool:
    source = source_of(plan, job)
    return source is not None and not source.trained


def _failure(queue: Queue, key: str, entry: Entry, job: Job) -> Outcome:
    """Of a job that left the queue unfinished."""
    if (outcome := outcome_of(job)) and outcome.error:
        return outcome
    state = "ended unfinished" if entry.state in ("GONE", "COMPLETED") else f"ended as {entry.state}"
    fix = {"OUT_OF_MEMORY": " Raise cluster.memory.", "TIMEOUT": " Raise cluster.time."}.get(entry.state, "")
    if queue.output(key).is_file():
        fix += f" SLURM's output: {queue.output(key)}."
    elif entry.state != "CANCELLED":
        fix += " It left no output: can the nodes write to the run's folder?"
    return Outcome(f"SLURM job {entry.id} {state}.{fix}")


def _wait(plan: Plan, queue: Queue, jobs: Sequence[Job]) -> dict[Job, Outcome]:
    """Until they and the gathering have left the queue. Gives those that failed."""
    plans, left = {each.out: each for each in plan.everything()}, {job: _key(plan, job) for job in jobs}
    began, shown, failed_looks = time.monotonic(), "", 0
    first_missed: dict[Job, float] = {}
    with Outcomes(plan, jobs) as progress:
        while True:
            time.sleep(min(LONGEST_PAUSE, 1 + (time.monotonic() - began) / 30))
            try:
                entries, failed_looks = queue.look(), 0
            except UserError as error:  # a busy controller often misses a call
                if (failed_looks := failed_looks + 1) == MOST_FAILED_LOOKS:
                    raise UserError(f"{error}\nThe jobs may still be running: run the same command later.") from error
                continue
            for job, key in list(left.items()):
                if (entry := entries[key]).live:
                    continue
                waited = time.monotonic() - first_missed.setdefault(job, time.monotonic())
                if is_done(plans[job.run], job):
                    progress.add(job, Outcome(metrics=(outcome_of(job) or Outcome()).metrics))
                elif entry.state == "COMPLETED" and waited < FILE_SYSTEM_LAG:
                    continue
                elif not _lacks_source(plans[job.run], job):  # its source's failure is the one to tell of
                    progress.add(job, _failure(queue, key, entry, job))
                del left[job]
            if not left and (progress.failed or not entries[GATHER].live):
                if progress.failed:
                    queue.cancel(GATHER)
                return progress.failed
            if (status := _status([entries[key] for key in left.values()], entries[GATHER])) != shown:
                say(shown := status)


def _status(entries: Sequence[Entry], gather: Entry) -> str:
    states = Counter(entry.state == "PENDING" for entry in entries or [gather])
    reasons = sorted({entry.reason for entry in entries or [gather] if entry.state == "PENDING"} - {"None", ""})
    why = f" ({listed(reasons, 3)})" if reasons else ""
    if entries:
        return f"SLURM: {states[False]} running, {states[True]} queued{why}"
    return f"SLURM: waiting to gather{why}" if states[True] else "SLURM: gathering"


def gather(out: Path) -> None:
    """The folder's lock isn't taken: the command that waits for this job holds it."""
    plan = plan_of(out)
    check_unchanged(plan)
    plans = {each.out: each for each in plan.everything()}
    unfinished = [job for job in missing(plan) if not _lacks_source(plans[job.run], job)]
    raise_failures({job: outcome_of(job) or Outcome("It was cancelled, or its node failed.") for job in unfinished})
    conclude(plan)
    _gathered(out).touch()


if __name__ == "__main__":
    try:
        with limited(1):
            gather(Path(sys.argv[1]).absolute())
    except (UserError, JobsFailed) as failure:
        sys.exit(f"bcidl: {failure}")
