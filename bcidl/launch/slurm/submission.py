"""A run on SLURM: sources, then an array of folds and refits, then a job that gathers them if none of those did."""

import math
import shlex
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial

from bcidl.errors import UserError, listed
from bcidl.evaluation.records import Results
from bcidl.experiment.conclusion import conclude
from bcidl.experiment.folder import plan_of, read_run, share_objects
from bcidl.experiment.jobs import Job, is_done, lacks_source, missing, source_of, training_size
from bcidl.experiment.plan import Plan
from bcidl.launch.outcomes import Outcome, Outcomes, outcome_of, raise_failures
from bcidl.launch.processes import python_command
from bcidl.launch.slurm import pack
from bcidl.launch.slurm.pack import gathered, key_of
from bcidl.launch.slurm.resources import (
    Node,
    Request,
    cluster_nodes,
    for_gathering,
    partition_of,
    request_for,
    where_gpus_are,
)
from bcidl.launch.slurm.sbatch import Entry, Queue, Refused
from bcidl.launch.slurm.watchdog import Task
from bcidl.launch.worker import command_for
from bcidl.terminal import say
from bcidl.tracking.terminal import warn
from bcidl.tracking.wandb_runs import notes

GATHER = "gather"
LONGEST_PAUSE = 30.0  # seconds between looks at the queue, which every user of the cluster shares
FILE_SYSTEM_LAG = 60.0  # what one node wrote may take this long to show on another
MOST_FAILED_LOOKS = 20


def run_on_slurm(plan: Plan) -> Results | None:
    """Submit what is neither done nor in the queue. Gives the results, or None with cluster.wait=false."""
    queue = Queue(plan)
    share_objects(plan)
    entries = _settled(queue)
    jobs = missing(plan)  # after the look, or a job that ends in between would be submitted again
    _submit(plan, queue, jobs, entries)
    hint = f"The same command shows how far they are; `scancel --name={queue.name}` stops them."
    if not plan.settings.cluster.wait:
        say(f"The jobs go on without this process, and write {plan.out / 'results.json'}. {hint}")
        return None
    try:
        raise_failures(_wait(plan, queue, jobs))
    except KeyboardInterrupt:
        say(f"The jobs go on. {hint}")
        raise
    if not gathered(plan.out).is_file():
        return conclude(plan)
    if plan.settings.logger.name == "wandb":
        warn(notes(plan.tracked))
    return read_run(plan.out, "results.json")


def _settled(queue: Queue) -> dict[str, Entry]:
    """A job that is COMPLETING may have been cancelled, or requeued: only its next state tells."""
    for _ in range(20):
        entries = queue.look()
        if all(entry.state != "COMPLETING" for entry in entries.values()):
            break
        time.sleep(2)
    return entries


def _submit(plan: Plan, queue: Queue, jobs: Sequence[Job], entries: Mapping[str, Entry]) -> None:
    live, keys = {key for key, entry in entries.items() if entry.live}, {job: key_of(plan.out, job) for job in jobs}
    new = [job for job in jobs if keys[job] not in live]
    for label, running in (("Running", True), ("Queued", False)):
        if found := [job for job in jobs if keys[job] in live and (entries[keys[job]].state == "RUNNING") == running]:
            say(f"{label}: {listed(found, 6)}.")
    if GATHER in live and not new:
        return
    again = {job: _failure(queue, keys[job], entries[keys[job]], job).error for job in new if keys[job] in entries}
    for error in dict.fromkeys(again.values()):
        if same := [job for job in again if again[job] == error and not lacks_source(plan_of(job.run), job)]:
            warn([f"{listed(same, 4)} failed before. {error}"])
    arrays: dict[tuple[bool, str], list[Job]] = {}
    for job in new:
        arrays.setdefault((job.kind != "source", str(job.run)), []).append(job)
    nodes, ordered = cluster_nodes(), [array for _, array in sorted(arrays.items())]
    requests = [_request(array, nodes) for array in ordered]  # each may be refused, so before any is submitted
    if GATHER in live:  # it wouldn't wait for the new jobs
        queue.cancel(GATHER)
    gathered(plan.out).unlink(missing_ok=True)
    for job in new:
        job.log.with_suffix(".json").unlink(missing_ok=True)
    for array, request in zip(ordered, requests, strict=True):
        has_gpus = any(node.gpus for node in partition_of(plan_of(array[0].run), nodes))
        try:
            _submit_array(plan, queue, array, request, keys)
        except Refused as refusal:
            if request.gpus and nodes and not has_gpus:
                raise UserError(f"{refusal} The partition has no GPUs. {where_gpus_are(nodes)}") from refusal
            if request.gpus or not has_gpus:
                raise
            _submit_array(plan, queue, array, _request(array, nodes, insists=True), keys)
    command, log = python_command(pack.__name__, str(plan.out)), plan.out / "logs" / "gather.log"
    gather = partial(queue.submit, {(GATHER,): Task(command, queue.folder, log, unless=gathered(plan.out))})
    try:
        gather(for_gathering(plan).options, list(keys.values()))
    except Refused:
        gather(for_gathering(plan, insists=True).options, list(keys.values()))


def _request(jobs: Sequence[Job], nodes: Sequence[Node], insists: bool = False) -> Request:
    """For jobs of one plan."""
    plan = plan_of(jobs[0].run)
    return request_for(plan, [training_size(plan, job) for job in jobs], nodes, insists)


def _submit_array(plan: Plan, queue: Queue, jobs: Sequence[Job], request: Request, keys: Mapping[Job, str]) -> None:
    count, own = math.ceil(len(jobs) / request.folds), plan_of(jobs[0].run)
    tasks: dict[tuple[str, ...], Task] = {}
    for some in (jobs[first::count] for first in range(count)):  # so that each gets some of the slow ones
        names, source = tuple(keys[job] for job in some), source_of(own, some[0])
        if request.is_ddp:
            needs = source.folder / "job.json" if source else None
            tasks[names] = Task(command_for(some[0]), queue.folder, some[0].log, needs)
        else:
            tasks[names] = Task(
                python_command(pack.__name__, str(plan.out), str(request.workers), *names), queue.folder
            )
    warn(request.notes)
    say(_in_words(request, count, math.ceil(len(jobs) / count)))
    queue.submit(tasks, request.options, [keys[it] for job in jobs if (it := source_of(own, job)) in keys and it])
    say(f"Submitted as SLURM job {queue.ids[keys[jobs[0]]].partition('_')[0]}: {listed(jobs, 6)}.")


def _in_words(request: Request, jobs: int, folds: int) -> str:
    def counted(count: int, noun: str) -> str:
        return f"{count} {noun}{'s' * (count != 1)}"

    device = counted(request.gpus, "GPU") + " a node" * (request.options["nodes"] > 1) if request.gpus else "CPUs"
    how = "by DDP" if request.is_ddp else f"{request.workers} at a time"
    flags = (f"--{name}" if value is True else f"--{name}={value}" for name, value in request.options.items())
    return f"{counted(jobs, 'SLURM job')} on {device}, each for {counted(folds, 'fit')}, {how}: {shlex.join(flags)}"


def _failure(queue: Queue, key: str, entry: Entry, job: Job) -> Outcome:
    """Of a job that left the queue unfinished."""
    if (outcome := outcome_of(job)) and outcome.error:
        return outcome
    if (error := queue.failure(key)) and entry.state not in ("OUT_OF_MEMORY", "CANCELLED"):
        return Outcome(f"{error} SLURM's output: {queue.output(key)}.")
    state = "ended unfinished" if entry.state in ("GONE", "COMPLETED") else f"ended as {entry.state}"
    fix = {"OUT_OF_MEMORY": " Raise cluster.memory.", "TIMEOUT": " Raise cluster.time."}.get(entry.state, "")
    if queue.output(key).is_file():
        fix += f" SLURM's output: {queue.output(key)}."
    elif entry.state != "CANCELLED":
        fix += " It left no output: can the nodes write to the run's folder?"
    return Outcome(f"SLURM job {entry.id} {state}.{fix}")


def _wait(plan: Plan, queue: Queue, jobs: Sequence[Job]) -> dict[Job, Outcome]:
    """Until they and the gathering have left the queue. Gives those that failed."""
    left = {job: key_of(plan.out, job) for job in jobs}
    began, shown, failed_looks, is_gathered = time.monotonic(), "", 0, False
    first_missed: dict[Job, float] = {}
    with Outcomes(plan, jobs) as progress:
        while True:
            until = time.monotonic() + min(LONGEST_PAUSE, 1 + (time.monotonic() - began) / 30)
            while time.monotonic() < until and not (is_gathered := gathered(plan.out).is_file()):
                time.sleep(0.2)
            try:
                entries, failed_looks = queue.look(), 0
            except UserError as error:  # a busy controller often misses a call
                if (failed_looks := failed_looks + 1) == MOST_FAILED_LOOKS:
                    raise UserError(f"{error}\nThe jobs may still be running: run the same command later.") from error
                continue
            for job, key in list(left.items()):
                entry, own = entries[key], plan_of(job.run)
                if entry.state == "PENDING" and not is_gathered:
                    continue
                if is_done(own, job) and ((outcome := outcome_of(job)) or not entry.live):
                    progress.add(job, Outcome(metrics=(outcome or Outcome()).metrics))
                elif entry.live or (
                    entry.state == "COMPLETED" and not lacks_source(own, job) and _is_early(first_missed, job)
                ):
                    continue
                elif not lacks_source(own, job):  # its source's failure is the one to tell of
                    progress.add(job, _failure(queue, key, entry, job))
                del left[job]
            if not left and (progress.failed or is_gathered or not entries[GATHER].live):
                if entries[GATHER].state == "PENDING":
                    queue.cancel(GATHER)
                return progress.failed
            if is_gathered:  # and some outcome has yet to show on this node
                time.sleep(1)
            if (status := _status(list({entries[key] for key in left.values()}), entries[GATHER])) != shown:
                say(shown := status)


def _is_early(first_missed: dict[Job, float], job: Job) -> bool:
    """Whether what an ended job wrote may yet show on this node."""
    return time.monotonic() - first_missed.setdefault(job, time.monotonic()) < FILE_SYSTEM_LAG


def _status(entries: Sequence[Entry], gather: Entry) -> str:
    states = Counter(entry.state == "PENDING" for entry in entries or [gather])
    reasons = sorted({entry.reason for entry in entries or [gather] if entry.state == "PENDING"} - {"None", ""})
    why = f" ({listed(reasons, 3)})" if reasons else ""
    if entries:
        return f"SLURM: {states[False]} running, {states[True]} queued{why}"
    return f"SLURM: waiting to gather{why}" if states[True] else "SLURM: gathering"
