"""A run's units of work. Each has its own folder, which appears by one rename when it is finished."""

import hashlib
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from urllib.parse import unquote

import numpy as np

from bcidl.decoder.checkpoint import about_of
from bcidl.evaluation.splits import Fold
from bcidl.experiment.history import trained_on
from bcidl.experiment.plan import Plan, study_folder
from bcidl.experiment.pretraining import POOL
from bcidl.storage import read_json, rename


@dataclass(frozen=True)
class Job:
    run: Path
    kind: Literal["source", "fold", "refit"]  # pretraining for transfer; a fold; the decoder to deploy, on all the data
    name: str

    @property
    def folder(self) -> Path:
        return self.run / f"{self.kind}s" / self.name

    @property
    def scratch(self) -> Path:
        return self.run / ".work" / f"{self.kind}-{self.name}"

    @property
    def log(self) -> Path:
        return self.run / "logs" / f"{self.kind}-{self.name}.log"

    @property
    def trained(self) -> bool:
        return (self.folder / "job.json").is_file()

    def __str__(self) -> str:
        variant = f" of {unquote(self.run.name)}" if study_folder(self.run) != self.run else ""
        return f"{self.kind} {unquote(self.name)}{variant}"

    def finish(self, finished: Path) -> None:
        self.folder.parent.mkdir(parents=True, exist_ok=True)
        shutil.rmtree(self.folder, ignore_errors=True)  # what a user left of one, in order to redo it
        rename(finished, self.folder)
        shutil.rmtree(self.scratch, ignore_errors=True)


def deployed(plan: Plan) -> dict[str, Job]:
    """The job whose decoder goes to models/, for each value of split.within."""
    return {group: _deployed_for(plan, group) for group in plan.splits.groups if plan.settings.export.models}


def _deployed_for(plan: Plan, group: str) -> Job:
    folds = plan.splits.of_group(group)
    return Job(plan.out, "fold", folds[0].name) if len(folds) == 1 else Job(plan.out, "refit", group)


def jobs_of(plan: Plan) -> list[Job]:
    """Sources come first: the others need them."""
    jobs = [Job(plan.out, "fold", fold.name) for fold in plan.splits.folds]
    jobs += [job for job in deployed(plan).values() if job.kind == "refit"]
    sources = dict.fromkeys(source for job in jobs if (source := source_of(plan, job)))
    everyone = [Job(plan.out, "source", plan.sources.everyone)] if plan.sources.everyone else []
    return [*dict.fromkeys([*sources, *everyone]), *jobs]


def source_of(plan: Plan, job: Job) -> Job | None:
    """The job that must be finished before this one."""
    name = plan.sources.of.get((job.kind, job.name))
    return Job(plan.out, "source", name) if name in plan.sources.rows and name else None


def lacks_source(plan: Plan, job: Job) -> bool:
    source = source_of(plan, job)
    return source is not None and not source.trained


def model_of(plan: Plan, job: Job) -> Path | None:
    """Where this job's decoder is put for the user, less the suffix."""
    if (job.kind, job.name) == ("source", plan.sources.everyone):
        return plan.out / POOL.with_suffix("")
    group = fold.group if (fold := fold_of(plan, job)) else job.name
    is_deployed = job.kind != "source" and plan.settings.export.models and _deployed_for(plan, group) == job
    return plan.out / "models" / group if is_deployed else None


def onnx_files(plan: Plan, job: Job) -> list[Path]:
    model = None if job.kind == "source" else model_of(plan, job)
    files = [Path(f"{model}.onnx")] if model and plan.splits.folds else []  # pretraining leaves nothing to deploy
    return files + ([job.folder / "model.onnx"] if job.kind == "fold" and plan.settings.export.folds else [])


def fold_of(plan: Plan, job: Job) -> Fold | None:
    return plan.splits.folds[plan.splits.numbers[job.name]] if job.kind == "fold" else None


def training_rows(plan: Plan, job: Job) -> np.ndarray:
    if fold := fold_of(plan, job):
        return fold.train
    return np.asarray(plan.sources.rows[job.name]) if job.kind == "source" else plan.splits.groups[job.name]


def training_size(plan: Plan, job: Job) -> int:
    """The number of `training_rows`."""
    if fold := fold_of(plan, job):
        return len(fold.training)
    return len(plan.sources.rows[job.name] if job.kind == "source" else plan.splits.groups[job.name])


def rows_digest(plan: Plan, job: Job) -> str:
    """Of the windows that a job trains and tests on."""
    windows, fold, summed = plan.data.windows, fold_of(plan, job), hashlib.sha256()
    for rows in (training_rows(plan, job), *([fold.test] if fold else [])):
        summed.update(np.stack([windows.recording[rows], np.rint(windows.time[rows] * 1e5)]).astype("<i8").tobytes())
    return summed.hexdigest()[:20]


def has_planned_rows(plan: Plan, job: Job) -> bool:
    """Whether a finished job had the windows that the plan gives it. Other code may deal the folds differently."""
    if stored := read_json(job.folder / "job.json").get("rows"):
        return stored == rows_digest(plan, job)
    if not (job.folder / "model.ckpt").is_file():
        return True
    history = about_of(job.folder / "model.ckpt")["trained_on"]
    planned = trained_on(plan.corpus, plan.data.windows, training_rows(plan, job))
    own = history[-len(planned) :] if (job.kind, job.name) in plan.sources.of else history  # a source's come first
    return len(own) == len(planned) and all(
        a["file"] == b["file"] and len(a["spans"]) == len(b["spans"]) and np.allclose(a["spans"], b["spans"], 0, 1e-4)
        for a, b in zip(own, planned, strict=True)
    )


def is_trained(plan: Plan, job: Job) -> bool:
    """A fold without a digest of its rows shuffled single trials for its permutations, and is done again for them."""
    if job.trained and job.kind == "fold" and plan.settings.protocols.permutations:
        return "rows" in read_json(job.folder / "job.json")
    return job.trained


def is_done(plan: Plan, job: Job) -> bool:
    if not is_trained(plan, job):
        return False
    model, files, record = model_of(plan, job), onnx_files(plan, job), job.folder / "export.json"
    if model and (job.folder / "model.ckpt").is_file() and not Path(f"{model}.ckpt").is_file():
        return False
    return not files or (record.is_file() and ("refused" in read_json(record) or all(map(Path.is_file, files))))


def missing(plan: Plan) -> list[Job]:
    return [job for each in plan.everything() for job in jobs_of(each) if not is_done(each, job)]
