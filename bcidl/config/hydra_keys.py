"""Hydra's own keys, as its users type them. Each becomes the key of bcidl's that does the same, or is answered."""

import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bcidl.errors import UserError, require, unknown
from bcidl.storage import file_name

_LAUNCHERS = {"submitit_slurm": "slurm", "submitit_local": "local", "joblib": "local", "basic": "local"}
# Keys of hydra.launcher that are keys of `cluster` under another name.
_RENAMED = {
    "partition": "partition",
    "account": "account",
    "timeout_min": "time",
    "mem_gb": "memory",
    "nodes": "nodes",
    "gpus_per_node": "gpus",
    "array_parallelism": "array_width",
    "max_num_timeout": "requeues",
    "setup": "setup",
    "n_jobs": "workers",
    "additional_parameters": "options",
}
_OF_SBATCH = ["comment", "constraint", "cpus_per_gpu", "cpus_per_task", "exclude", "gpus_per_task", "gres"]
_OF_SBATCH += ["mem_per_cpu", "mem_per_gpu", "qos"]
# These ask for what bcidl does anyway: it names its SLURM jobs, keeps their output in the run, and requeues in time.
_MET = ("_target_", "submitit_folder", "name", "signal_delay_s", "stderr_to_stdout")
_SEARCH = "`--multirun fit.lr=0.001,0.01` tries values, and `search.space={fit.lr:{low:1e-4,high:1e-2,log:true}}` tunes"
_ANSWERS = {
    "sweeper": f"{_SEARCH} with Optuna inside each fold, so that the test folds choose nothing.",
    "mode": "For several runs, type --multirun.",
    "job.chdir": "bcidl stays in the working folder, and writes to `out`.",
}


@dataclass(frozen=True)
class HydraLine:
    """What a command line tells Hydra itself."""

    folders: list[Path] = field(default_factory=list)  # of the user's own options, from --config-dir
    number: int | None = None  # of the run, in a sweep
    overrides: Sequence[str] = ()
    keys: dict[str, Any] = field(default_factory=dict)  # under `hydra`, as they have been set so far

    def translated(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """These settings, with bcidl's keys in place of Hydra's. The folder that they name is for `out`."""
        own: dict[str, Any] = {}
        for key, value in _flat({key: value for key, value in settings.items() if _is_hydras(key)}).items():
            self.keys[key] = value
            own |= _equivalent(key, value)
        return own | {key: value for key, value in settings.items() if not _is_hydras(key)}

    def out(self, name: str) -> str | None:
        """The folder that `hydra.run.dir`, or in a sweep `hydra.sweep.dir`, gives a run of this name."""
        out: Any
        run, sweep = self.keys.get("hydra.run.dir"), self.keys.get("hydra.sweep.dir")
        if self.number is not None and (sweep or run):
            out = f"{sweep or run}/{self.keys.get('hydra.sweep.subdir') or '${hydra.job.num}'}"
        elif not (out := run or sweep):
            return None
        overrides = sorted(word.lstrip("+") for word in self.overrides if not _is_hydras(word.lstrip("+-")))
        known = {"name": name, "num": self.number or 0, "override_dirname": file_name(",".join(overrides))}
        out = re.sub(r"\$\{hydra[.:]job\.(name|num|override_dirname)\}", lambda it: str(known[it[1]]), str(out))
        return re.sub(r"\$\{now:([^}]*)\}", lambda it: time.strftime(it[1], _BEGAN), out)


_BEGAN = time.localtime()  # the same for all the runs of a sweep


def _is_hydras(key: str) -> bool:
    return re.match(r"hydra($|[./])", key) is not None


def _flat(settings: Mapping[str, Any], under: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        is_section = isinstance(value, dict) and not key.endswith("additional_parameters")
        flat |= _flat(value, f"{under}{key}.") if is_section else {f"{under}{key}": value}
    return flat


def _equivalent(key: str, value: Any) -> dict[str, Any]:
    if key == "hydra/launcher":
        if value not in _LAUNCHERS:
            raise unknown("bcidl", "hydra/launcher", value, _LAUNCHERS)
        return {"cluster.name": _LAUNCHERS[value]}
    if key.startswith("hydra.launcher."):
        return {} if value is None else _of_launcher(key.removeprefix("hydra.launcher."), value)
    if key == "hydra.job.name":
        return {"name": value}
    is_met = (key, value) in (("hydra/sweeper", "basic"), ("hydra.job.chdir", False), ("hydra.mode", "RUN"))
    if is_met or value is None or key in ("hydra.run.dir", "hydra.sweep.dir", "hydra.sweep.subdir"):
        return {}
    answer = next((text for name, text in _ANSWERS.items() if key[6:].startswith(name)), None)
    usual = "Of Hydra's own, it takes hydra.run.dir, hydra.sweep.dir, hydra.job.name and hydra/launcher with its keys."
    raise UserError(f"bcidl has no {key}. {answer or usual}")


def _of_launcher(name: str, value: Any) -> dict[str, Any]:
    head, dot, rest = name.partition(".")
    if name == "n_jobs" and value == -1:
        return {}
    if head in _RENAMED:
        return {f"cluster.{_RENAMED[head]}{dot}{rest}": value}
    if name in _OF_SBATCH:
        return {f"cluster.options.{name.replace('_', '-')}": value}
    if name == "tasks_per_node":  # there is a task for each device
        require(
            value == 1 or value == "${trainer.devices}",
            f"bcidl starts a task for each device. For hydra.launcher.tasks_per_node, type trainer.devices={value}.",
        )
    elif name not in _MET:
        known = [*_RENAMED, *_OF_SBATCH, "tasks_per_node", *_MET]
        raise unknown("hydra.launcher", "key", name, known, "cluster.options takes any other option of sbatch.")
    return {}
