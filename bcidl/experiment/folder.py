"""A run's folder: whose it is, and what it must never overwrite."""

import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any, TypedDict

from bcidl import __version__
from bcidl.config.composing import Config
from bcidl.config.text import to_yaml
from bcidl.errors import UserError, listed, require
from bcidl.experiment.identity import Identity, bcidl_code, canonical, changed, differences, path_digest
from bcidl.experiment.jobs import has_planned_rows, is_done, jobs_of
from bcidl.experiment.plan import Plan, make_plan, study_folder
from bcidl.experiment.user_code import stale_modules, users_code
from bcidl.locks import locked
from bcidl.memory import MAIN, hand_over, take_over
from bcidl.storage import read_json, write_bytes, write_json

FORMAT = 1
_OURS = ("config.yaml", "results.json", "predictions.csv", "report.html", "folds", "models")
_PACKAGES = ("torch", "lightning", "braindecode", "mne", "numpy", "scipy", "scikit-learn", "onnx", "onnxruntime")
_KEPT = "Its work is kept: choose another out=."
_plans: dict[Path, Plan] = {}  # a forked worker inherits them


class RunRecord(TypedDict):
    """What run.json holds."""

    format: int
    command: str
    config: Config
    identity: Identity  # as the run began
    recordings: dict[str, str]  # fingerprints, by file
    provenance: dict[str, Any]
    launch: dict[str, Any]  # the latest command's working folder, import path and code
    warnings: list[str]


@contextmanager
def claimed(plan: Plan, command: str) -> Iterator[list[str]]:
    """Hold the folder against other processes, once it is known to be this plan's. Yields any warnings."""
    out = plan.out
    strangers = [] if (out / "run.json").exists() else [name for name in _OURS if (out / name).exists()]
    require(not strangers, f"{out} holds {listed(strangers)}, but is not a bcidl run. Choose another out=.")
    with held(out):
        warnings = _check_identity(plan)
        for each in plan.everything():
            _describe(each, command, warnings if each is plan else ())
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


def held(out: Path) -> AbstractContextManager[None]:
    """The lock on a run's folder."""
    require(out.is_dir() or not out.exists(), f"out: {out} is a file. Name a folder.")
    out.mkdir(parents=True, exist_ok=True)
    return locked(out / ".lock", 2, f"Another process is working in {out}. Wait for it to end, or choose another out=.")


def _check_identity(plan: Plan) -> list[str]:
    """Refuse a folder whose work isn't this plan's. Returns warnings on what differs and does no harm."""
    stale = [name for each in plan.everything() for name in stale_modules(each.identity["user_code"])]
    warnings = [f"{name} has changed since this process imported it, and runs as it was. Reload it." for name in stale]
    if not (plan.out / "run.json").exists():
        return warnings
    begun = [(each, read_run(each.out)) for each in plan.everything() if (each.out / "run.json").exists()]
    for each, run in begun:
        _check_inputs(each, run)
    jobs = [(each, job) for each in plan.everything() for job in jobs_of(each)]
    for each, job in jobs:
        require(
            not job.trained or has_planned_rows(each, job),
            f"{plan.out} was begun with other code, by which {job} had other windows. It may have learned from samples "
            f"that it should hold out. {_KEPT}",
        )
    if all(run["identity"]["code"] == each.identity["code"] for each, run in begun):
        return warnings
    edited = [name for each, run in begun for name in changed(_begun_with(run, each), each.identity["user_code"])]
    other_code = f"{plan.out} was begun with other code" + f" ({listed(dict.fromkeys(edited), 4)})" * bool(edited)
    if edited and not any(job.trained for _, job in jobs):
        _disown(plan)  # with nothing finished, mended code starts afresh
        return [*warnings, f"{other_code}. Nothing was finished, so it starts afresh."]
    require(
        not edited or all(is_done(each, job) for each, job in jobs),
        f"{other_code}, and its other folds would be of another decoder. Put the code back to finish it. {_KEPT}",
    )
    return [*warnings, f"{other_code}. Its finished folds are reused: choose another out= to redo them."]


def _begun_with(run: RunRecord, plan: Plan) -> dict[str, str]:
    """The user's modules that a run began with. One that didn't record them is taken to have had the present ones."""
    return run["identity"].get("user_code", plan.identity["user_code"])


def _check_inputs(plan: Plan, run: RunRecord) -> None:
    old, new = run["identity"], plan.identity
    settings = differences(canonical(_with_unit(old["settings"])), new["settings"])
    require(not settings, f"{plan.out} holds a run with other settings: {listed(settings, 6)}. {_KEPT}")
    files = changed(run["recordings"], _recordings(plan))
    require(
        old["data"] == new["data"],
        f"{plan.out} holds a run on other data ({listed(files, 4) if files else 'the files have changed'}). {_KEPT}",
    )
    files = [name for name, known in old.get("files", {}).items() if new["files"].get(name) != known]
    require(not files, f"{plan.out} holds a run that was made with another {listed(files, 4)}. {_KEPT}")


def _with_unit(settings: Config) -> Config:
    """With `split.by` as the first release chose it, whose runs didn't record that choice."""
    by = settings["split"].get("by") or ("block" if (settings["data"].get("target") or {}).get("values") else "trial")
    return settings | {"split": settings["split"] | {"by": by}}


def check_unchanged(plan: Plan) -> None:
    """Refuse to work on a run with other code or files than the command that started its jobs had."""
    launched = read_run(plan.out)["launch"].get("identity")
    if launched is None:
        return
    code, files = launched["user_code"], launched["files"]
    now = users_code(launched["targets"]) | {name: known for name, known in code.items() if name.startswith(MAIN)}
    others = [f"the module {name}" for name in changed(code, now)]
    others += [name for name, known in files.items() if path_digest(Path(name).expanduser()) != known]
    others += ["bcidl itself"] * (launched["bcidl"] != bcidl_code())
    others += [key for key in ("transfer", "control") if launched[key] != plan.identity["settings"][key]]
    require(
        not others,
        f"This job found other code or files than {plan.out} began with: {listed(others, 4)}. It stops, so that folds "
        "of different decoders aren't averaged. Put them back and run the command again, or choose another out=.",
    )


def _launched(plan: Plan) -> dict[str, Any]:
    """What `check_unchanged` compares."""
    own = plan.identity
    inputs = {key: own["settings"][key] for key in ("transfer", "control")}
    return inputs | {
        "targets": own["targets"],
        "user_code": own["user_code"],
        "files": own["files"],
        "bcidl": bcidl_code(),
    }


def _recordings(plan: Plan) -> dict[str, str]:
    return {recording.name: recording.fingerprint for recording in plan.corpus.recordings}


def _describe(plan: Plan, command: str, warnings: Sequence[str]) -> None:
    old = read_run(plan.out) if (plan.out / "run.json").exists() else {}
    run: RunRecord = {
        "format": FORMAT,
        "command": command,
        "identity": old.get("identity", plan.identity),
        "provenance": old.get("provenance") or _provenance(plan),
        "recordings": _recordings(plan),
        "config": plan.config | {"out": str(plan.out)},
        "launch": {"cwd": str(Path.cwd()), "path": [entry for entry in sys.path if entry], "identity": _launched(plan)},
        "warnings": list(warnings),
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


def read_run(out: Path, name: str = "run.json") -> Any:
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


def objects_file(out: Path) -> Path:
    return out / ".work" / "objects.pickle"


def share_objects(plan: Plan) -> None:
    """Before a job starts in another process, which can't import a notebook's classes or recordings."""
    hand_over({target for each in plan.everything() for target in each.identity["targets"]}, objects_file(plan.out))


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
        if restore:
            take_over(objects_file(study_folder(out)))
        config: Config = {"metrics": {}} | (
            run["config"] if "user_code" in run["identity"] else _with_unit(run["config"])
        )
        plan = make_plan(config | {"out": str(out)}, tried=False)
        files = f" ({listed(found, 4)})" if (found := changed(run["recordings"], _recordings(plan))) else ""
        require(
            plan.identity["data"] == run["identity"]["data"],
            f"The recordings have changed since {out} was begun{files}. Put them back, or choose another out=.",
        )
        _plans.update({each.out: each for each in plan.everything()})
    return _plans[out]
