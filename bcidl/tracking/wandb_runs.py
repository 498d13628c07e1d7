"""Weights & Biases: a run for each job and one for the summary, in one group.

Each is written by a process of its own (`wandb_writer`), so nothing that the client does can stop or stall training.
"""

import json
import os
import re
import shlex
import subprocess
import sys
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any, Literal

from bcidl.errors import cause
from bcidl.evaluation.records import JobRecord, Marks, Results
from bcidl.storage import digest, plain, read_json, write_json
from bcidl.tracking.terminal import warn
from bcidl.training.recipe import EpochReport

PATIENCE = 300  # seconds for a run's last uploads
# By these, `wandb agent` names the one run that it expects. That is the summary.
_SWEEP = ("WANDB_RUN_ID", "WANDB_SWEEP_ID", "WANDB_SWEEP_PARAM_PATH", "WANDB_NAME")


@dataclass(frozen=True)
class LoggerSpec:
    """Where a run is logged.

    Attributes:
        name: The logger. CSV files are written with either.
        project: The W&B project.
        entity: The W&B user or team. By default it is your account's default.
        group: The W&B group, which holds all runs of a study and its variants. By default it is the study's name and a
            hash.
        tags: Tags for every run.
        offline: Never connects, as with `WANDB_MODE=offline`.
    """

    name: Literal["csv", "wandb"] = "csv"
    project: str = "bcidl"
    entity: str | None = None
    group: str | None = None
    tags: list[str] = field(default_factory=list)
    offline: bool = False

    def accepted(self) -> tuple["LoggerSpec", list[str]]:
        """With names that W&B takes, and a warning for each that had to change. It would refuse every run for one."""
        tags = {tag: _shortened(tag, 64) for tag in self.tags}
        project = _shortened(re.sub(r"[/\\#?%:]", "-", self.project), 128)
        group = self.group and _shortened(self.group, 128)
        changes = [*(("tag", *item) for item in tags.items()), ("project", self.project, project)]
        warnings = [
            f'W&B takes no {kind} "{old}", so ' + (f'it is "{new}" there.' if new else "it is left out.")
            for kind, old, new in (*changes, ("group", self.group, group))
            if old != new or new == ""
        ]
        return replace(self, tags=list(filter(None, tags.values())), project=project, group=group), warnings


def _shortened(name: str, most: int) -> str:
    return name if len(name) <= most else f"{name[: most - 9]}-{digest(name)[:8]}"


@dataclass(frozen=True)
class TrackedStudy:
    """What W&B is told of a study or a variant."""

    out: Path  # of the study, which its variants join
    logger: LoggerSpec
    config: Mapping[str, Any]
    marks: Marks  # simulated, leaky, causal


class WandbRun:
    def __init__(self, pipe: IO[bytes] | None) -> None:
        self.pipe = pipe

    def send(self, kind: str, **content: Any) -> None:
        if self.pipe:
            with suppress(OSError):  # the writer has died, and its log says why
                self.pipe.write(json.dumps([kind, plain(content)], default=str).encode() + b"\n")
                self.pipe.flush()

    def epoch(self, report: EpochReport) -> None:
        self.send("epoch", part=report.part, row=report.values)

    def scores(self, record: JobRecord) -> None:
        facts = {key: record[key] for key in ("seconds", "parameters") if record.get(key) is not None}
        self.send("scores", values={f"test/{name}": x for name, x in record.get("metrics", {}).items()} | facts)


def _journal(log: Path) -> Path:
    return log.with_suffix(".tracking")


def _read(journal: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        return read_json(journal)
    return {}


def _begin(journal: Path, run_id: str | None = None) -> None:
    """Here and not in the writer, which may not have started yet when the job is killed and begun again."""
    with suppress(OSError):
        write_json(journal, {"id": run_id or uuid.uuid4().hex[:12]})


def is_open(log: Path) -> bool:
    """Whether the W&B run of the job with this log was begun, and has no scores yet."""
    journal = _read(_journal(log))
    return bool(journal) and not journal.get("finished")


@contextmanager
def tracked(study: TrackedStudy, name: str, log: Path, job: dict[str, Any]) -> Iterator[WandbRun]:
    """A job's W&B run: the same one again, if it was interrupted. `job` has its `kind`, `name` and `variant`."""
    environment = {key: value for key, value in os.environ.items() if key not in _SWEEP}
    if not is_open(log):
        _begin(_journal(log))
    with _writing(study.out, log, environment) as run:
        run.send("start", journal=_journal(log), **_description(study, name, job["kind"], {"job": job}))
        yield run


def log_summary(study: TrackedStudy, results: Results) -> None:
    """Once for the same results, unless a sweep is waiting for them."""
    try:
        figures = sorted((study.out / "figures").glob("*.png"))
        models = [study.out / name for name in results["models"].values()]
        mark = digest([results["metrics"], list(results["models"]), [path.name for path in figures]])
        journal, swept = study.out / "logs" / "summary.tracking", "WANDB_SWEEP_ID" in os.environ
        if swept or not _read(journal):
            _begin(journal, os.environ.get("WANDB_RUN_ID"))
        if _read(journal).get("finished") != mark:
            with _writing(study.out, journal.with_suffix(".log"), os.environ) as run:
                run.send("start", journal=journal, **_description(study, "summary", "summary", {}))
                _send_results(run, results)
                run.send("files", figures=figures, config=study.out / "config.yaml", models=models)
                run.send("scores", values=_scores(results), mark=mark)
        warn(notes(study))
    except Exception as error:
        warn([f"W&B got no summary: {type(error).__name__}: {cause(error)}"])


def notes(study: TrackedStudy) -> list[str]:
    """What the user must know of the finished run's logging."""
    journal, folder, found = _read(study.out / "logs" / "summary.tracking"), study.out / "wandb", []
    if not journal.get("finished"):
        reason = journal.get("error", "its client ended early")
        found.append(
            f"W&B got no summary: {reason}. See {study.out / 'logs/summary.log'}; the same command tries again."
        )
    elif journal.get("url"):
        found.append(f"The summary is in W&B: {journal['url']}")
    journals = {path: _read(path) for path in study.out.glob("**/logs/*-*.tracking")}
    if lost := {path: each["error"] for path, each in journals.items() if "error" in each and not each.get("finished")}:
        path, error = min(lost.items())
        found.append(f"W&B got no run for {len(lost)} jobs: {error}. See {path.with_suffix('.log')}.")
    if any(not Path(f"{path}.synced").exists() for path in folder.glob("offline-run-*/*.wandb")):
        why = f" ({journal['offline']})" if journal.get("offline") else ""
        found.append(f"W&B logged offline{why}. To upload: wandb sync {shlex.quote(str(folder))}/offline-run-*")
    return found


@contextmanager
def _writing(out: Path, log: Path, environment: Mapping[str, str]) -> Iterator[WandbRun]:
    homes = {"WANDB_DIR": out, "WANDB_DATA_DIR": out / "wandb" / "data", "WANDB_CACHE_DIR": out / "wandb" / "cache"}
    environment = {"WANDB_ERROR_REPORTING": "false", **environment, **{name: str(path) for name, path in homes.items()}}
    environment.pop("WANDB_SERVICE", None)  # of a caller's own W&B run
    writer = None
    with suppress(OSError):
        log.parent.mkdir(parents=True, exist_ok=True)
        with log.open("a") as output:
            # With no terminal, it can't prompt, and Ctrl-C leaves it to close the run.
            command = [sys.executable, "-m", "bcidl.tracking.wandb_writer"]
            writer = subprocess.Popen(
                command, env=environment, stdin=subprocess.PIPE, stdout=output, stderr=output, start_new_session=True
            )
    patience = 10
    try:
        yield WandbRun(writer.stdin if writer else None)
        patience = PATIENCE
    finally:
        if writer:
            with suppress(OSError, subprocess.TimeoutExpired):
                writer.communicate(timeout=patience)
            writer.kill()
            writer.wait()


def _description(study: TrackedStudy, name: str, kind: str, config: dict[str, Any]) -> dict[str, Any]:
    out, run, logger, marks = study.out, read_json(study.out / "run.json"), study.logger.accepted()[0], study.marks
    tags = ["simulated"] * marks["simulated"] + ["leaky"] * marks["leaky"] + ["not causal"] * (not marks["causal"])
    home = {} if "WANDB_SWEEP_ID" in os.environ else {"project": logger.project, "entity": logger.entity}
    arguments = home | {
        "group": logger.group or f"{run['config']['name'][:100]}-{digest([str(out), run['identity']])[:8]}",
        "name": name + "".join(f" [{tag}]" for tag in tags),
        "job_type": kind,
        "tags": [*logger.tags, *tags],
        "config": {**study.config, **marks, **config, "provenance": run["provenance"]},
    }
    return {"arguments": arguments, "offline": logger.offline}


def _scores(results: Results) -> dict[str, Any]:
    """`accuracy` is the mean, beside `accuracy_low`, `accuracy_high` and `chance/accuracy`."""
    others = results["baselines"] | {f"variants/{name}": it["metrics"] for name, it in results["variants"].items()}
    others |= {f"targets/{name}": summary for name, summary in results.get("targets", {}).items()}
    return {
        prefix + metric + suffix: each[key]
        for prefix, summary in ({"": results["metrics"]} | {f"{name}/": it for name, it in others.items()}).items()
        for metric, each in (summary or {}).items()
        for key, suffix in (("mean", ""), ("low", "_low"), ("high", "_high"))
        if each.get(key) is not None
    }


def _send_results(run: WandbRun, results: Results) -> None:
    sizes, folds = ("name", "train_windows", "test_windows"), results["folds"]
    metrics = [name for name in results["metrics"] if folds and name in folds[0]["metrics"]]
    rows = [[*map(fold.get, sizes), *(fold["metrics"].get(name) for name in metrics)] for fold in folds]
    run.send("table", name="folds", columns=[*sizes, *metrics], rows=rows)
    if "confusion" in results:
        run.send("confusion", classes=results["outputs"], counts=results["confusion"])
