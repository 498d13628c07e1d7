"""A run's units of work. Each has its own folder, which appears by one rename when it is finished."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from urllib.parse import unquote

from bcidl.experiment.plan import Plan
from bcidl.storage import read_json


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
        variant = f" of {unquote(self.run.name)}" if (self.run.parents[1] / "run.json").is_file() else ""
        return f"{self.kind} {unquote(self.name)}{variant}"

    def finish(self, finished: Path) -> None:
        self.folder.parent.mkdir(parents=True, exist_ok=True)
        shutil.rmtree(self.folder, ignore_errors=True)  # what a user left of one, in order to redo it
        finished.rename(self.folder)
        shutil.rmtree(self.scratch, ignore_errors=True)


def deployed(plan: Plan) -> dict[str, Job]:
    """The job whose decoder goes to models/, for each value of split.within."""
    jobs = {}
    for group in plan.splits.groups if plan.settings.export.models else ():
        only, *others = plan.splits.of_group(group)
        jobs[group] = Job(plan.out, "refit", group) if others else Job(plan.out, "fold", only.name)
    return jobs


def jobs_of(plan: Plan) -> list[Job]:
    """Sources come first: the others need them."""
    jobs = [Job(plan.out, "fold", fold.name) for fold in plan.splits.folds]
    jobs += [job for job in deployed(plan).values() if job.kind == "refit"]
    sources = dict.fromkeys(source for job in jobs if (source := source_of(plan, job)))
    return [*sources, *jobs]


def source_of(plan: Plan, job: Job) -> Job | None:
    """The job that must be finished before this one."""
    name = plan.sources.of.get((job.kind, job.name))
    return Job(plan.out, "source", name) if name in plan.sources.rows and name else None


def model_of(plan: Plan, job: Job) -> Path | None:
    """Where in models/ this job's decoder goes, less the suffix."""
    return next((plan.out / "models" / group for group, known in deployed(plan).items() if known == job), None)


def onnx_files(plan: Plan, job: Job) -> list[Path]:
    model = model_of(plan, job)
    files = [Path(f"{model}.onnx")] if model else []
    return files + ([job.folder / "model.onnx"] if job.kind == "fold" and plan.settings.export.folds else [])


def is_done(plan: Plan, job: Job) -> bool:
    if not job.trained:
        return False
    model, files, record = model_of(plan, job), onnx_files(plan, job), job.folder / "export.json"
    if model and (job.folder / "model.ckpt").is_file() and not Path(f"{model}.ckpt").is_file():
        return False
    return not files or (record.is_file() and ("refused" in read_json(record) or all(map(Path.is_file, files))))
