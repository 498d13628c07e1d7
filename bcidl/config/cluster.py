"""The `cluster` section, and what it asks of SLURM. Options of `sbatch` that contradict each other are refused here."""

import math
import re
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, Literal

from bcidl.errors import UserError, listed, require

_OURS = ("array", "dependency", "error", "job-name", "nodes", "output", "signal", "wrap")
_OURS_BY_DEVICES = ("ntasks", "ntasks-per-node", "ntasks-per-gpu", "gpus-per-socket")
_COUNTING_GPUS = ("gres", "gpus", "gpus-per-node", "gpus-per-task")
_EXCLUSIVE = (
    ("mem", "mem-per-cpu", "mem-per-gpu"),
    ("cpus-per-task", "cpus-per-gpu"),
    ("exclusive", "oversubscribe"),
    ("requeue", "no-requeue"),
)
_GPU = re.compile(r"(gpu|shard|mps)(:.*)?")  # among generic resources; the last two are parts of one


@dataclass(frozen=True)
class GpuRequest:
    count: int  # on each node
    options: dict[str, Any]  # that ask sbatch for them
    keys: str  # where the study says so


@dataclass(frozen=True)
class ClusterSpec:
    """Where a run's folds are trained. The keys from `partition` on are for SLURM.

    Attributes:
        name: This machine, or SLURM.
        workers: Folds that run side by side, on this machine or in each SLURM job. By default as many run as fit.
        workers_per_gpu: Folds that run side by side on each GPU, in place of `cluster.workers`. By default it goes by
            the network's size.
        threads: Threads for each fold, and for each of its ranks under DDP. Another number may change a score's last
            digits.
        partition: The partition. By default SLURM chooses.
        account: The account that is charged. By default SLURM chooses.
        folds_per_job: The most folds in each job. By default it goes by how long a fold will take.
        gpus: GPUs on each node. 0 leaves it to [the model and the partition](clusters.md#which-jobs-get-gpus).
        nodes: Nodes for each fold of a network.
        memory: GB on each node. A job has at most one worker for every 2 GB. By default SLURM chooses.
        time: Each job's time limit, in minutes or as `2:00:00` or `1-12:00:00`. It must hold the start-up and at least
            one epoch.
        array_width: The most jobs of an array that run at once.
        requeues: How often a job may run out of time and go on. 0 also forbids requeuing after pre-emption.
        wait: Whether the command follows the jobs and prints the scores. Ctrl-C ends only the waiting.
        setup: Shell lines that each job runs first, such as `[module load gcc]`.
        options: Other long options of `sbatch`, such as `{gres:gpu:a100:1}`. `true` gives a bare flag.
    """

    name: Literal["local", "slurm"] = "local"
    workers: int | None = None
    workers_per_gpu: int | None = None
    threads: int = 1
    partition: str | None = None
    account: str | None = None
    folds_per_job: int | None = None
    gpus: int = 0
    nodes: int = 1
    memory: float | None = None
    time: str = "60"
    array_width: int = 64
    requeues: int = 10
    wait: bool = True
    setup: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for key in ("workers", "workers_per_gpu", "threads", "folds_per_job", "nodes", "array_width"):
            require(getattr(self, key) is None or getattr(self, key) >= 1, f"cluster.{key} must be at least 1.")
        require(
            not (self.workers and self.workers_per_gpu),
            "cluster.workers and cluster.workers_per_gpu both say how many folds run side by side. Keep one.",
        )
        require(self.gpus >= 0 and self.requeues >= 0, "cluster.gpus and cluster.requeues must be at least 0.")
        require(self.memory is None or self.memory > 0, "cluster.memory is in GB, and must be above 0.")

    def sbatch_options(self) -> dict[str, Any]:
        """What the section's keys and its `options` say together, by sbatch's names."""
        given = {name.lstrip("-").replace("_", "-"): value for name, value in self.options.items()}
        given = {name: value for name, value in given.items() if value is not None}
        for name in given:
            require(re.fullmatch(r"[a-z][a-z-]+", name), f"cluster.options: {name!r} is not a long option of sbatch.")
            fix = "Set trainer.devices and cluster.gpus." if name in _OURS_BY_DEVICES else "See docs/clusters.md."
            require(name not in _OURS + _OURS_BY_DEVICES, f"cluster.options.{name} is set by bcidl. {fix}")
        own = {
            "partition": ("partition", self.partition),
            "account": ("account", self.account),
            "mem": ("memory", self.memory and f"{math.ceil(self.memory * 1024)}M"),
            "time": ("time", minutes(self.time) if self.time != ClusterSpec.time else None),
            "no-requeue": ("requeues=0", not self.requeues or None),
        }
        options = {name: value for name, (_, value) in own.items() if value}
        keys = {name: f"cluster.options.{name}" for name in given} | {n: f"cluster.{own[n][0]}" for n in options}
        given |= {"time": minutes(str(given["time"]))} if "time" in given else {}
        for name in options.keys() & given.keys():
            require(options[name] == given[name], f"{keys[name]} and cluster.options.{name} differ. Keep one.")
        options |= given
        for first, second in (pair for names in _EXCLUSIVE for pair in combinations(names, 2)):
            if options.get(first) and options.get(second):
                raise UserError(f"sbatch doesn't take both {keys[first]} and {keys[second]}. Keep one.")
        usual = {"time": minutes(self.time)} | ({} if options.get("no-requeue") else {"requeue": True})
        for name, value in options.items():  # each becomes a line of a shell script
            require(str(value).isprintable(), f"cluster: the {name} {value!r} must be one line of text.")
        return {name: value for name, value in (usual | options).items() if value is not False}

    def gpu_request(self, tasks: int = 1) -> GpuRequest | None:
        """The GPUs that the section itself asks for, for so many `tasks` on each node.

        They are always asked for by the node. With `gpus-per-task`, each of DDP's ranks would see its own GPU alone,
        as number 0, and couldn't reach the others.
        """
        options, found = self.sbatch_options(), dict[str, tuple[int, str]]()
        for name in filter(options.get, _COUNTING_GPUS):
            kinds = [_counted(name, each) for each in _gpu_entries(name, str(options[name]))]
            count = sum(number for number, _ in kinds) * (tasks if name == "gpus-per-task" else 1)
            if name == "gpus":
                require(not count % self.nodes, f"cluster.options.gpus can't be shared evenly by {self.nodes} nodes.")
                count //= self.nodes
            found |= {f"cluster.options.{name}": (count, kinds[0][1])} if count else {}
        found |= {"cluster.gpus": (self.gpus, "")} if self.gpus else {}
        if not found:
            return None
        counts, kinds_named = {count for count, _ in found.values()}, {kind for _, kind in found.values() if kind}
        each = listed(f"{key} for {count} {kind}".strip() for key, (count, kind) in found.items())
        require(
            len(counts) == 1 and len(kinds_named) <= 1, f"These ask for different GPUs on a node: {each}. Keep one."
        )
        if "cluster.options.gres" in found and (found["cluster.options.gres"][1] or not kinds_named):
            return GpuRequest(min(counts), {"gres": options["gres"]}, listed(found))
        wanted = ":".join([*kinds_named, str(min(counts))]) if kinds_named else min(counts)
        return GpuRequest(min(counts), {"gpus-per-node": wanted}, listed(found))


def without_gpu_counts(options: dict[str, Any]) -> dict[str, Any]:
    """Less the options that ask for GPUs. Other generic resources stay."""
    others = [each for each in str(options.get("gres", "")).split(",") if each and not _GPU.fullmatch(each)]
    kept = {name: value for name, value in options.items() if name not in _COUNTING_GPUS}
    return kept | ({"gres": ",".join(others)} if others else {})


def gpus_in(gres: str) -> int:
    """How many GPUs a node's generic resources hold, such as gpu:a100:4(S:0-1),tmpfs:1T."""
    entries = re.sub(r"\(.*?\)", "", gres).split(",")
    return sum(_counted("gres", each[4:])[0] for each in entries if each.partition(":")[0] == "gpu")


def _gpu_entries(name: str, text: str) -> list[str]:
    """Each as [TYPE:]COUNT."""
    if name != "gres":
        return text.split(",")
    found = filter(None, map(_GPU.fullmatch, text.split(",")))
    return [(each[2] or ":")[1:] if each[1] == "gpu" else "" for each in found]


def _counted(name: str, entry: str) -> tuple[int, str]:
    kind, _, count = entry.rpartition(":")
    require(count.isdigit() or name == "gres", f'cluster.options.{name} must be COUNT or TYPE:COUNT, not "{entry}".')
    return (int(count), kind) if count.isdigit() else (1, entry)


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
