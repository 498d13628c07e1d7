"""What a SLURM task runs: a watcher, with the work in a process of its own.

It imports nothing slow and computes nothing, so it answers SLURM's signals at once, and it outlives the work to say
how that ended.
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

from submitit import JobEnvironment
from submitit.core.utils import DelayedSubmission, UncompletedJobError

from bcidl.launch.processes import ending, rank_environment
from bcidl.storage import write_json

WARNING_SIGNAL = signal.Signals[f"SIG{JobEnvironment.USR_SIG}"]  # on which submitit requeues


def squeue(*arguments: str) -> list[list[str]]:
    """Rows of fields, which the format parts with |. A user's SQUEUE_ variables would hide jobs."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    command = ["squeue", "--noheader", "--all", "--array", "--states=all", *arguments]
    answer = subprocess.run(command, env=environment, capture_output=True, text=True, check=True, timeout=120)
    return [[field.strip() for field in line.split("|")] for line in answer.stdout.splitlines()]


def failure_file(folder: Path, job_id: str) -> Path:
    """It says how a SLURM job's work ended, if that was badly."""
    return folder / f"{job_id}_failure.json"


@dataclass(frozen=True)
class Task:
    command: list[str]
    folder: Path  # where it leaves word of a failure: see `failure_file`
    log: Path | None = None  # in place of SLURM's own output
    needs: Path | None = None  # a file that an earlier job makes, unless it fails
    unless: Path | None = None  # a file with which there is nothing to do

    def checkpoint(self) -> DelayedSubmission:
        """What submitit requeues. The work has saved its own progress."""
        return DelayedSubmission(self)

    def __call__(self) -> None:
        place = JobEnvironment()
        signal.signal(signal.SIGTERM, lambda *_: _terminated(place.job_id))
        if self.needs and not self.needs.is_file():
            sys.exit(f"Not started: {self.needs} was not made.")
        if self.unless and self.unless.is_file():
            return
        try:
            code = self._work(place)
            error = f"Its process ended {ending(code)}. If memory ran out, raise cluster.memory."
        except UncompletedJobError:
            code, error = 1, "It ran out of time too often. Raise cluster.time or cluster.requeues."
        if code and place.global_rank == 0:
            write_json(failure_file(self.folder, place.job_id), {"error": error})
        if code:
            sys.exit(1)

    def _work(self, place: JobEnvironment) -> int:
        host = place.hostnames[0] if place.num_nodes > 1 else "127.0.0.1"
        port = 15000 + int(place.raw_job_id) % 15000  # every rank can work it out, and jobs on one node differ
        environment = rank_environment(place.global_rank, place.num_tasks, place.num_nodes, host, port)
        if self.log:
            self.log.parent.mkdir(parents=True, exist_ok=True)
        with self.log.open("ab") if self.log else nullcontext() as log:
            process = subprocess.Popen(
                self.command,
                env=environment,
                stdout=log,
                stderr=log,
                preexec_fn=lambda: signal.signal(WARNING_SIGNAL, signal.SIG_IGN),
            )
        try:
            return process.wait()
        finally:
            process.kill()


def _terminated(job: str) -> None:
    """SIGTERM comes when a job is cancelled, when SLURM itself requeues it, and at the start of a pre-emption."""
    with suppress(OSError, subprocess.SubprocessError):
        for state, preempted in squeue(f"--jobs={job}", "--Format=State:30|,PreemptTime:30"):
            if state == "RUNNING" and preempted[:1].isdigit():
                signal.raise_signal(WARNING_SIGNAL)
            elif state == "RUNNING":
                time.sleep(5)  # some clusters send the warning signal next
    sys.exit(128 + signal.SIGTERM)
