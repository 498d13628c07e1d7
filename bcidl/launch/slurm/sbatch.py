"""A run's jobs in SLURM's queue: what is asked for, and what became of it. `sacct` is never needed."""

import io
import math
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
from bcidl.launch.slurm.watchdog import Task, squeue
from bcidl.launch.worker import ranks_of
from bcidl.storage import digest, read_json, write_json

LONGEST_ARRAY = 1000  # SLURM's default MaxArraySize allows no more
WARNING_SECONDS = 20  # before the time limit. Nothing has to be saved then, only requeued.
_ENDED = "BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED TIMEOUT GONE".split()  # noqa: SIM905
_OURS = ("array", "dependency", "error", "job-name", "nodes", "ntasks", "ntasks-per-node", "output", "signal", "wrap")
_PLAIN = re.compile(r"[^%\\\x00-\x1f]*")


@dataclass(frozen=True)
class Entry:
    id: str
    state: str = "GONE"  # SLURM forgets a job some minutes after its end
    reason: str = ""

    @property
    def live(self) -> bool:
        return self.state not in _ENDED


def minutes(time: str) -> int:
    """Of a time limit in any of sbatch's forms."""
    found = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", time)
    require(found, f'cluster.time: "{time}" is neither minutes nor a time such as 2:00:00 or 1-12:00:00.')
    assert found
    days, parts = found[1], [int(part) for part in found[2].split(":")]
    units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
    seconds = 86400 * int(days or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False))
    require(seconds, "cluster.time must be above 0.")
    return math.ceil(seconds / 60)


def resources(plan: Plan) -> dict[str, Any]:
    """sbatch's options for one of this plan's jobs."""
    cluster, (nodes, devices) = plan.settings.cluster, ranks_of(plan)
    given = {name.lstrip("-").replace("_", "-"): value for name, value in cluster.options.items()}
    for name in given:
        require(re.fullmatch(r"[a-z][a-z-]+", name), f"cluster.options: {name!r} is not one of sbatch's long options.")
        require(name not in _OURS, f"cluster.options.{name} is set by bcidl. docs/clusters.md lists the keys to use.")
    require(cluster.gpus >= 0 and cluster.requeues >= 0, "cluster.gpus and cluster.requeues must be at least 0.")
    require(cluster.memory is None or cluster.memory > 0, "cluster.memory is in GB, and must be above 0.")
    require(
        not 0 < cluster.gpus < devices,
        f"trainer.devices asks for {devices} on each node, and cluster.gpus for {cluster.gpus}. Make them agree.",
    )
    implied = plan.settings.trainer.accelerator in ("gpu", "cuda") and not any(map(_is_for_gpus, given))
    options = {
        "partition": cluster.partition,
        "account": cluster.account,
        "time": minutes(cluster.time),
        "nodes": nodes,
        "ntasks-per-node": devices,
        "cpus-per-task": cluster.threads,
        "gpus-per-node": cluster.gpus or (devices if implied else None),
        "mem": cluster.memory and f"{math.ceil(cluster.memory * 1024)}M",
        "requeue" if cluster.requeues else "no-requeue": True,
    } | given
    for name, value in options.items():  # each becomes a line of a shell script
        require(str(value).isprintable(), f"cluster: the {name} {value!r} must be one line of text.")
    return {name: value for name, value in options.items() if value is not None and value is not False}


def without_devices(options: Mapping[str, Any]) -> dict[str, Any]:
    kept = {name: value for name, value in options.items() if not _is_for_gpus(name) and name != "exclusive"}
    return kept | {"nodes": 1, "ntasks-per-node": 1}


def _is_for_gpus(option: str) -> bool:
    return "gpu" in option or option.startswith("gres")


@contextmanager
def _outside_any_job() -> Iterator[None]:
    """A job that is submitted from another would inherit its sizes."""
    names = [name for name in os.environ if name.startswith("SLURM_") and not name.startswith("SLURM_CONF")]
    hidden = {name: os.environ.pop(name) for name in names} if "SLURM_JOB_ID" in names else {}
    try:
        yield
    finally:
        os.environ.update(hidden)


class Queue:
    """Submissions are known by keys, which slurm/submitted.json maps to SLURM's ids."""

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

    def submit(self, tasks: Mapping[str, Task], options: Mapping[str, Any], after: Sequence[str]) -> None:
        """As an array, to start when the submissions with the keys `after` have ended, however they end."""
        arrays = dict.fromkeys(self.ids[key].partition("_")[0] for key in after)
        executor = SlurmExecutor(self._plain_folder(), max_num_timeout=self.cluster.requeues)
        executor.update_parameters(
            job_name=self.name,
            time=minutes(str(options["time"])),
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
                raise UserError(f"SLURM refused the job: {said}. See the cluster keys in docs/clusters.md.") from error
            self.ids |= {key: job.job_id for key, job in zip(some, jobs, strict=True)}
            write_json(self.record, self.ids)

    def cancel(self, key: str) -> None:
        subprocess.run(["scancel", self.ids[key]], capture_output=True, check=False)

    def output(self, key: str) -> Path:
        """What SLURM and `cluster.setup` printed."""
        return self.folder / f"{self.ids[key]}_0_log.out"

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
