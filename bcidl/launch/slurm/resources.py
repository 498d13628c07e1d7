"""What a run's jobs ask of SLURM: GPUs where they train a network, and as many folds in each job as are worth it."""

import math
import os
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import torch

from bcidl.config.cluster import GpuRequest, gpus_in, without_gpu_counts
from bcidl.devices import install_line
from bcidl.errors import listed, require
from bcidl.experiment.plan import Plan
from bcidl.launch.sizing import ranks_of, seconds_for, workers_per_gpu

WORTH_A_JOB = 120.0  # seconds of work for each worker, beside which the imports hardly count
MOST_CPU_WORKERS = 4  # in a job; a larger one waits longer in the queue
GB_FOR_A_WORKER = 2


@dataclass(frozen=True)
class Node:
    partition: str
    is_default: bool  # its partition is
    cores: int
    gpus: int


def cluster_nodes() -> list[Node]:
    """Each node, once for each of its partitions. None if SLURM doesn't answer: `sbatch` then has the last word."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SINFO_")}
    command = ["sinfo", "--noheader", "--Node", "--format=%P|%c|%G"]
    with suppress(OSError, ValueError, subprocess.SubprocessError):
        answer = subprocess.run(command, env=environment, capture_output=True, text=True, check=True, timeout=60)
        rows = (line.strip().split("|") for line in answer.stdout.splitlines())
        return [Node(name.rstrip("*"), name.endswith("*"), int(cores), gpus_in(gres)) for name, cores, gres in rows]
    return []


@dataclass(frozen=True)
class Request:
    """What each of some SLURM jobs asks for."""

    options: dict[str, Any]  # sbatch's
    gpus: int = 0  # on each node
    workers: int = 1
    folds: int = 1  # the most in each
    notes: list[str] = field(default_factory=list)

    @property
    def is_ddp(self) -> bool:
        return self.options["nodes"] * self.options["ntasks-per-node"] > 1


def request_for(plan: Plan, windows: Sequence[int], nodes: Sequence[Node], insists: bool = False) -> Request:
    """The resources for some of this plan's jobs.

    Args:
        plan: A study, or one of its variants.
        windows: How many each of the jobs trains on.
        nodes: The cluster's.
        insists: The partition has refused them without a GPU, so they ask for one that they won't use.
    """
    cluster, (count, devices) = plan.settings.cluster, ranks_of(plan)
    options, usable = cluster.sbatch_options(), partition_of(plan, nodes)
    gpus, notes = _gpus(plan, devices, usable, nodes)
    if insists and not gpus:
        gpus, notes = cluster.gpu_request() or _derived(1), ["The partition takes no job without a GPU."]
    options = _with_gpus(options, gpus, devices) | {"nodes": count, "ntasks-per-node": devices}
    if unused := [] if gpus else [name for name in cluster.sbatch_options() if "gpu" in name and "gpus" not in name]:
        notes.append(f"Not used, since no GPU is asked for: {listed(f'cluster.options.{name}' for name in unused)}.")
    request = Request({"cpus-per-task": cluster.threads} | options, gpus.count if gpus else 0, notes=notes)
    require(
        _cores(request.options) >= cluster.threads,
        f"cluster.threads is {cluster.threads}, and cluster.options gives each task fewer cores. Make them agree.",
    )
    if not request.is_ddp:
        return _packed(plan, request, windows, usable, "cpus-per-task" in options)
    for key in ("folds_per_job", "workers", "workers_per_gpu"):
        require(
            (getattr(cluster, key) or 1) == 1, f"A fold on several devices has a job to itself. Remove cluster.{key}."
        )
    require(
        options.get("gpu-bind", "none") == "none", "With cluster.options.gpu-bind, DDP's ranks can't meet. Remove it."
    )
    return request


def for_gathering(plan: Plan, insists: bool = False) -> Request:
    """One core, and no GPU unless the partition `insists`."""
    cluster = plan.settings.cluster
    gpus = (cluster.gpu_request() or _derived(1)) if insists else None
    options = _with_gpus(cluster.sbatch_options(), gpus, 1)
    options.pop("exclusive", None)
    return Request(options | {"cpus-per-task": options.get("cpus-per-task", 1), "nodes": 1, "ntasks-per-node": 1})


def partition_of(plan: Plan, nodes: Sequence[Node]) -> list[Node]:
    """The nodes that this plan's jobs may get."""
    named = plan.settings.cluster.sbatch_options().get("partition") or os.environ.get("SBATCH_PARTITION")
    return [node for node in nodes if (node.partition in str(named).split(",") if named else node.is_default)]


def where_gpus_are(nodes: Sequence[Node]) -> str:
    """A sentence on the partitions that have GPUs."""
    names = list(dict.fromkeys(node.partition for node in nodes if node.gpus))
    if not names:
        return "No partition declares any."
    return f"cluster.partition={names[0]} has some" + f", and so has {listed(names[1:], 4)}" * (len(names) > 1) + "."


def _gpus(
    plan: Plan, devices: int, usable: Sequence[Node], nodes: Sequence[Node]
) -> tuple[GpuRequest | None, list[str]]:
    """The GPUs for each node of a job, and what the user should know of that choice."""
    asked, trainer = plan.settings.cluster.gpu_request(devices), plan.trainer
    if trainer is None:  # an estimator from elsewhere may use one by itself, as XGBoost can
        if all(it.design.model.target.startswith(("bcidl.", "sklearn.")) for it in plan.recipes):
            return None, [f"Not used, since no network is trained: {asked.keys}."] if asked else []
        return asked, []
    if trainer.accelerator == "cpu":
        return None, [f"Not used, since trainer.accelerator is cpu: {asked.keys}."] if asked else []
    is_wanted, has_cuda = asked or trainer.accelerator != "auto", torch.version.cuda or torch.version.hip
    no_cuda = (
        f"This torch ({torch.__version__}) was built without CUDA. To install one with it: {install_line('cu126')}"
    )
    require(has_cuda or not is_wanted, f"The study asks for a GPU. {no_cuda}")
    if asked:
        require(
            asked.count >= devices,
            f"trainer.devices asks for {devices} on each node, and {asked.keys} for {asked.count}. Make them agree.",
        )
        return asked, []
    if is_wanted or (has_cuda and any(node.gpus for node in usable)):
        return _derived(devices), []
    if any(node.gpus for node in usable):
        return None, [f"Networks train on CPUs. {no_cuda}"]
    if not usable:
        return None, ["Networks train on CPUs, as sinfo says nothing of the partition. trainer=gpu asks for GPUs."]
    return None, [f"Networks train on CPUs, as partition {usable[0].partition} has no GPUs. {where_gpus_are(nodes)}"]


def _derived(count: int) -> GpuRequest:
    return GpuRequest(count, {"gpus-per-node": count}, "trainer.devices")


def _with_gpus(options: dict[str, Any], gpus: GpuRequest | None, tasks: int) -> dict[str, Any]:
    """With these GPUs in place of any. Cores are then counted by the task, which is all that `srun` can be told."""
    options = without_gpu_counts(options)
    if not gpus:
        return {name: value for name, value in options.items() if "gpu" not in name and name != "gres-flags"}
    if "cpus-per-gpu" in options:
        options["cpus-per-task"] = _cores(options, "cpus-per-gpu") * gpus.count // tasks
        del options["cpus-per-gpu"]
    return options | gpus.options


def _cores(options: dict[str, Any], name: str = "cpus-per-task") -> int:
    require(str(options[name]).isdigit(), f"cluster.options.{name} must be a number, not {options[name]}.")
    return int(options[name])


def _packed(plan: Plan, request: Request, windows: Sequence[int], usable: Sequence[Node], has_cores: bool) -> Request:
    """With several workers and several folds in each job. With `has_cores`, the study has fixed a job's cores."""
    cluster, on_gpu = plan.settings.cluster, bool(request.gpus and plan.trainer)
    seconds = seconds_for(plan, round(sum(windows) / len(windows)), on_gpu)
    usable = [node for node in usable if node.gpus >= request.gpus]
    # On a node with GPUs, each has its share of the cores.
    cores = max((n.cores * request.gpus // n.gpus if request.gpus else n.cores for n in usable), default=math.inf)
    cores = _cores(request.options) if has_cores else cores
    if on_gpu:
        workers = request.gpus * workers_per_gpu(plan)
    else:
        workers = int(cores) if has_cores else MOST_CPU_WORKERS if seconds < WORTH_A_JOB else 1
    if not (on_gpu and cluster.workers_per_gpu):
        room = min(cores / cluster.threads, (cluster.memory or math.inf) / GB_FOR_A_WORKER, workers)
        workers = cluster.workers or max(int(room), request.gpus * on_gpu, 1)
    folds = cluster.folds_per_job or _folds_per_job(request, len(windows), seconds, workers, cluster.threads, usable)
    workers = min(workers, folds, len(windows))
    options = request.options | ({} if has_cores else {"cpus-per-task": workers * cluster.threads})
    return replace(request, options=options, workers=workers, folds=folds)


def _folds_per_job(
    request: Request, count: int, seconds: float, workers: int, threads: int, usable: Sequence[Node]
) -> int:
    """Enough to be worth the imports, and more if the partition couldn't run more jobs at once anyway."""
    in_time = max(1.0, request.options["time"] * 60 / 4 / seconds)  # for each worker, with room for a wrong guess
    room = sum(n.gpus // request.gpus if request.gpus else n.cores // (workers * threads) for n in usable)
    each = min(in_time, max(WORTH_A_JOB / seconds, count / room / workers if room else 0))
    return math.ceil(count / math.ceil(count / (math.ceil(each) * workers)))
