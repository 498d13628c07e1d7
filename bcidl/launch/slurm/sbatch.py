"""A run's jobs in SLURM's queue: submitting them, and what became of them. `sacct` is never needed."""

import io
import os
import re
import shutil
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stderr, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from submitit import SlurmExecutor
from submitit.core.utils import FailedJobError, FailedSubmissionError

from bcidl.errors import UserError, require
from bcidl.experiment.plan import Plan
from bcidl.launch.slurm.watchdog import Task, failure_file, squeue
from bcidl.storage import digest, read_json, write_json

LONGEST_ARRAY = 1000  # SLURM's default MaxArraySize allows no more
WARNING_SECONDS = 20  # before the time limit. Nothing has to be saved then, only requeued.
_ENDED = "BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED TIMEOUT GONE".split()  # noqa: SIM905
_PLAIN = re.compile(r"[^%\\\x00-\x1f]*")


@dataclass(frozen=True)
class Entry:
    id: str
    state: str = "GONE"  # SLURM forgets a job some minutes after its end
    reason: str = ""

    @property
    def live(self) -> bool:
        return self.state not in _ENDED


@contextmanager
def _outside_any_job() -> Iterator[None]:
    """A job that is submitted from another would inherit its sizes."""
    names = [name for name in os.environ if name.startswith("SLURM_") and not name.startswith("SLURM_CONF")]
    hidden = {name: os.environ.pop(name) for name in names} if "SLURM_JOB_ID" in names else {}
    try:
        yield
    finally:
        os.environ.update(hidden)


class Refused(UserError):
    """sbatch didn't take a job."""


class Queue:
    """Submissions are known by keys, which slurm/submitted.json maps to SLURM's ids. Several may share one."""

    def __init__(self, plan: Plan) -> None:
        for command in ("sbatch", "srun", "squeue"):
            require(
                shutil.which(command),
                f"cluster=slurm needs SLURM's {command}, which is not on this machine's PATH. Run this on a login "
                "node, or use cluster=local.",
            )
        self.cluster, self.folder = plan.settings.cluster, plan.out / "slurm"
        self.name = f"{re.sub(r'[^A-Za-z0-9_]+', '-', plan.settings.name)[:30].strip('-')}-{digest(str(plan.out))[:8]}"
        self.record = self.folder / "submitted.json"
        self.ids: dict[str, str] = read_json(self.record) if self.record.is_file() else {}

    def look(self) -> dict[str, Entry]:
        try:
            rows = squeue(f"--name={self.name}", "--format=%i|%T|%r") if self.ids else []
        except subprocess.SubprocessError as error:
            raise UserError(f"squeue failed: {getattr(error, 'stderr', '') or error}".strip()) from error
        known = {row[0]: Entry(*row[:3]) for row in rows}
        return {key: known.get(number, Entry(number)) for key, number in self.ids.items()}

    def submit(self, tasks: Mapping[tuple[str, ...], Task], options: Mapping[str, Any], after: Sequence[str]) -> None:
        """Submit tasks, each under its keys, as an array. It starts when those `after` have ended, however they end."""
        arrays = dict.fromkeys(self.ids[key].partition("_")[0] for key in after)
        executor = SlurmExecutor(self._plain_folder(), max_num_timeout=self.cluster.requeues)
        executor.update_parameters(
            job_name=self.name,
            time=options["time"],
            dependency=":".join(["afterany", *arrays]) if arrays else None,
            array_parallelism=self.cluster.array_width,
            signal_delay_s=WARNING_SECONDS,
            stderr_to_stdout=True,
            wckey=None,
            setup=self.cluster.setup,
            nodes=options["nodes"],
            additional_parameters={name: value for name, value in options.items() if name not in ("time", "nodes")},
            # A rank that is left alone would wait for the others until the time limit.
            srun_args=[f"--cpus-per-task={options.get('cpus-per-task', 1)}", "--distribution=block", "--wait=120"],
        )
        keys = list(tasks)
        for some in (keys[first : first + LONGEST_ARRAY] for first in range(0, len(keys), LONGEST_ARRAY)):
            try:
                with _outside_any_job(), redirect_stderr(io.StringIO()):  # submitit repeats sbatch's refusal there
                    jobs = executor.submit_array([tasks[key] for key in some])
            except (FailedJobError, FailedSubmissionError) as error:
                said = " ".join(str(error).replace("sbatch: error: ", "").split())
                raise Refused(f"SLURM refused the job: {said}. See the cluster keys in docs/clusters.md.") from error
            self.ids |= {key: job.job_id for own, job in zip(some, jobs, strict=True) for key in own}
            write_json(self.record, self.ids)

    def cancel(self, key: str) -> None:
        subprocess.run(["scancel", self.ids[key]], capture_output=True, check=False)

    def output(self, key: str) -> Path:
        """What SLURM and `cluster.setup` printed."""
        return self.folder / f"{self.ids[key]}_0_log.out"

    def failure(self, key: str) -> str | None:
        """How its work ended, if that was badly and it could still tell."""
        path = failure_file(self.folder, self.ids[key])
        return read_json(path)["error"] if path.is_file() else None

    def _plain_folder(self) -> Path:
        """SLURM and submitit read % and \\ in a path as patterns, so such a folder is reached through a link."""
        self.folder.mkdir(exist_ok=True)
        plain = next(path for path in (self.folder, *self.folder.parents) if _PLAIN.fullmatch(str(path)))
        if plain == self.folder:
            return plain
        link = plain / f".slurm-{self.name}"
        with suppress(FileExistsError):
            link.symlink_to(self.folder.relative_to(plain))
        return link
