"""A run's folder: whose it is, and what it must never overwrite."""

import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from bcidl import __version__
from bcidl.errors import UserError, listed, require
from bcidl.experiment.plan import Plan, make_plan
from bcidl.experiment.text import to_yaml
from bcidl.storage import read_json, write_bytes, write_json

FORMAT = 1
_OURS = ("config.yaml", "results.json", "predictions.csv", "report.html", "folds", "models")
_PACKAGES = ("torch", "lightning", "braindecode", "mne", "numpy", "scipy", "scikit-learn", "onnx", "onnxruntime")
_plans: dict[Path, Plan] = {}  # a forked worker inherits them


@contextmanager
def claimed(plan: Plan, command: str) -> Iterator[list[str]]:
    """Hold the folder against other processes, once it is known to be this plan's. Yields any warnings."""
    out = plan.out
    strangers = [] if (out / "run.json").exists() else [name for name in _OURS if (out / name).exists()]
    require(not strangers, f"{out} holds {listed(strangers)}, but is not a bcidl run. Choose another out=.")
    with locked(out):
        warnings = _check_identity(plan)
        for each in plan.everything():
            _describe(each, command)
            _plans[each.out] = each
        try:
            yield warnings
        except UserError:
            # With nothing finished there is nothing to protect, and mended settings may use the same folder.
            if not any(out.glob("**/job.json")) and plan.settings.cluster.name == "local":
                _disown(plan)
            raise
        finally:
            _plans.clear()


def locked(out: Path) -> AbstractContextManager[object]:
    require(out.is_dir() or not out.exists(), f"out: {out} is a file. Name a folder.")
    out.mkdir(parents=True, exist_ok=True)
    try:
        return FileLock(out / ".lock").acquire(timeout=2)
    except Timeout:
        raise UserError(f"Another process is working in {out}. Wait for it to end, or choose another out=.") from None


def _check_identity(plan: Plan) -> list[str]:
    if not (plan.out / "run.json").exists():
        return []
    old, new = read_run(plan.out)["identity"], plan.identity
    changed = differences(old["settings"], new["settings"])
    require(
        not changed,
        f"{plan.out} holds a run with other settings: {listed(changed, 6)}. Its work is kept: choose another out=.",
    )
    files = differences(read_run(plan.out)["recordings"], _recordings(plan), values=False)
    require(
        all(old.get(key) == new[key] for key in ("data", "variants")),
        f"{plan.out} holds a run on other data ({listed(files, 4) if files else 'the files have changed'}). Its work "
        "is kept: choose another out=.",
    )
    other_code = (
        f"{plan.out} was begun with other code. Its finished folds are reused: choose another out= to redo them."
    )
    return [other_code] if old["code"] != new["code"] else []


def differences(old: Any, new: Any, key: str = "", values: bool = True) -> list[str]:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new else [f"{key} ({old} there, {new} here)" if values else key]
    if key in ("preprocess", "features") and old == new and list(old) != list(new):
        return [f"the order of {key}"]
    inner = {name: f"{key}.{name}".lstrip(".") for name in old | new}
    return [found for name in inner for found in differences(old.get(name), new.get(name), inner[name], values)]


def _recordings(plan: Plan) -> dict[str, str]:
    return {recording.name: recording.fingerprint for recording in plan.corpus.recordings}


def _describe(plan: Plan, command: str) -> None:
    old = read_run(plan.out) if (plan.out / "run.json").exists() else {}
    run = {
        "format": FORMAT,
        "command": command,
        "identity": old.get("identity", plan.identity),
        "provenance": old.get("provenance") or _provenance(plan),
        "recordings": _recordings(plan),
        "config": plan.config | {"out": str(plan.out)},
        "launch": {"cwd": str(Path.cwd()), "path": [entry for entry in sys.path if entry]},
    }
    write_json(plan.out / "run.json", run)
    unset = {"model": "default", "features": "auto", "preprocess": "auto"}
    config = {key: unset.get(key) if value is None else value for key, value in plan.config.items() if key != "out"}
    write_bytes(plan.out / "config.yaml", to_yaml(config).encode())


def _disown(plan: Plan) -> None:
    for each in plan.everything():
        shutil.rmtree(each.out / ".work", ignore_errors=True)
        for name in ("config.yaml", "run.json"):
            (each.out / name).unlink(missing_ok=True)


def _provenance(plan: Plan) -> dict[str, Any]:
    import torch

    versions = {"bcidl": __version__, "python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    commit = None
    with suppress(OSError, subprocess.SubprocessError):
        git = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        commit = subprocess.run(git, capture_output=True, text=True, timeout=5, check=True).stdout.strip()
    hardware = {"platform": platform.platform(), "cores": os.cpu_count(), "gpus": torch.cuda.device_count()}
    return {
        "versions": versions,
        "git_commit": commit,
        "hardware": hardware,
        "seed": plan.settings.seed,
        "data_digest": plan.corpus.digest,
    }


def read_run(out: Path, name: str = "run.json") -> dict[str, Any]:
    """One of a run's JSON files."""
    require(out.is_dir(), f"There is no run folder {out}.")
    if not (out / name).is_file():
        inside = [str(path.parent) for path in sorted(out.glob(f"*/{name}"))]
        unfinished = (
            "is not finished: run its command again" if (out / "run.json").is_file() else "is not a run's folder"
        )
        raise UserError(f"{out} has no {name}, so it {unfinished}." + f" It holds: {listed(inside, 4)}." * bool(inside))
    try:
        stored = read_json(out / name)
        number = int(stored["format"])
    except (ValueError, KeyError, TypeError) as error:
        raise UserError(f"{out / name} is damaged, or is not bcidl's.") from error
    require(number <= FORMAT, f"{out / name} has format {number}, and this bcidl reads up to {FORMAT}. Upgrade bcidl.")
    return stored


def plan_of(out: Path, restore: bool = True) -> Plan:
    """The plan of a folder that was claimed, by this process or by one elsewhere.

    With `restore`, this process takes on the working folder and the import path that the run was started with.
    """
    out = out.absolute()
    if out not in _plans:
        run = read_run(out)
        if restore and Path(run["launch"]["cwd"]).is_dir():
            os.chdir(run["launch"]["cwd"])
            sys.path += [entry for entry in run["launch"]["path"] if entry not in sys.path]
        plan = make_plan(run["config"] | {"out": str(out)}, rehearsed=False)
        require(
            plan.identity["data"] == run["identity"]["data"],
            f"The recordings have changed since {out} was begun. Put them back, or start a run with another out=.",
        )
        _plans.update({each.out: each for each in plan.everything()})
    return _plans[out]
