"""Doing one job: fitting its decoder, scoring it, and exporting it."""

import shutil
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bcidl.decoder import About, AnyDecoder, Decoder, load, save
from bcidl.decoder.scoring import Scorer
from bcidl.errors import UserError
from bcidl.evaluation import importance, protocols
from bcidl.evaluation.records import JobRecord
from bcidl.evaluation.splits import Fold
from bcidl.experiment.folder import check_unchanged
from bcidl.experiment.history import trained_on
from bcidl.experiment.jobs import Job, fold_of, is_trained, model_of, onnx_files, rows_digest, source_of, training_rows
from bcidl.experiment.labels import labels_of
from bcidl.experiment.plan import Plan
from bcidl.experiment.ranges import ranges_of
from bcidl.features import Placement
from bcidl.storage import read_json, write_bytes, write_csv, write_json
from bcidl.training.fitting import fit
from bcidl.training.method import Source, Transfer, fit_decoder, predict, pretrain, remembered, select_settings
from bcidl.training.recipe import EPOCH_COLUMNS, EpochReport, FitContext, OnEpoch, WindowedData, seed_of
from bcidl.training.transfer import Weights, fine_tuning_epochs, inherit, recentre
from bcidl.windows.signals import Raw

OWN = ["*"]  # a run's checkpoints name nothing that its config doesn't
CHECKED_WINDOWS = 1000


def run_job(plan: Plan, job: Job, on_epoch: OnEpoch) -> JobRecord:
    """Train, score and export a job, skipping the steps that are done. Returns its job.json."""
    check_unchanged(plan)
    decoder = None if is_trained(plan, job) else _train(plan, job, on_epoch)
    if (model := model_of(plan, job)) and (job.folder / "model.ckpt").is_file():
        write_bytes(Path(f"{model}.ckpt"), (job.folder / "model.ckpt").read_bytes())
    if files := onnx_files(plan, job):
        export_job(job, files, replayable(plan, job), decoder)
    return read_json(job.folder / "job.json")


def _train(plan: Plan, job: Job, on_epoch: OnEpoch) -> AnyDecoder:
    began, data, rows, fold = time.monotonic(), plan.data, training_rows(plan, job), fold_of(plan, job)
    finished, history = job.scratch / "finished", list[dict[str, Any]]()
    shutil.rmtree(finished, ignore_errors=True)
    finished.mkdir(parents=True)

    def remember(report: EpochReport) -> None:
        history.append({"part": report.part, **report.values})
        on_epoch(report)

    seed = seed_of(plan.settings.seed, job.kind, job.name)
    context = FitContext(seed, job.scratch, "", remember, plan.settings.cluster.threads, job.scratch.name)
    source = _source(plan, job)
    if job.kind == "source":
        is_kept = job.name not in plan.sources.of.values()  # for new people: the study's own decoder, with no search
        decoder, record = pretrain(plan.pretrained[: 1 if is_kept else None], data, rows, context), JobRecord()
    else:
        method, selected = select_settings(plan.method, data, rows, context, source)
        decoder, record = fit_decoder(method, data, rows, context, source), JobRecord(**selected)
    if moved := _moved_electrodes(decoder):
        record["placement"] = moved
    decoder.about = about_decoder(plan, rows, source) | {"refit": job.kind == "refit"}
    try:
        # Held-out windows show a wrong conversion better than those that a tree has memorised. Nothing is learned.
        checked = fold.test if fold else rows
        decoder.freeze(data.store, data.windows.places[checked[:: -(-len(checked) // CHECKED_WINDOWS)]])
        save(decoder, finished / "model.ckpt")
    except UserError as error:
        if job.kind == "source":
            raise
        record["not_saved"] = str(error)
    if fold:
        outputs = {"main": predict(decoder, data, fold.test)}
        for name, arm in _arms(plan, fold, decoder, method, source):
            outputs[name] = remembered(context.part(name), arm)
        np.savez(finished / "outputs.npz", **outputs)  # type: ignore[arg-type]
        record["metrics"] = plan.tested.of_fold(plan.splits.numbers[fold.name], outputs["main"])
        if plan.settings.protocols.importance:
            record["importance"] = importance.measure(decoder, data, fold.test, seed, len(plan.splits.folds))
    if history:
        header = list(dict.fromkeys([*EPOCH_COLUMNS, *(key for row in history for key in row)]))
        write_csv(finished / "metrics.csv", header, ([row.get(key, "") for key in header] for row in history))
        record["last_epoch"] = history[-1]
    for written in sorted(job.scratch.rglob("lightning"), reverse=True):  # by the user's loggers and callbacks
        shutil.copytree(written, finished / "lightning" / written.parent.relative_to(job.scratch), dirs_exist_ok=True)
    record |= _network_facts(plan, decoder)
    record |= {"seconds": time.monotonic() - began, "rows": rows_digest(plan, job)}
    write_json(finished / "job.json", {"format": 1, **record})
    try:
        check_unchanged(plan)
    except UserError:
        shutil.rmtree(job.scratch, ignore_errors=True)  # nothing that the other code made is resumed
        raise
    job.finish(finished)
    return decoder


def _network_facts(plan: Plan, decoder: AnyDecoder) -> JobRecord:
    """The size of the decoder's networks, and where they were trained. From here on they run on the CPU."""
    networks = [leaf for leaf in decoder.leaves() if leaf.family == "network"]
    if not (networks and plan.trainer):
        return {"parameters": None, "gpu": None}
    device = plan.trainer.device()
    record = JobRecord(parameters=sum(p.numel() for leaf in networks for p in leaf.model.parameters()))
    record["gpu"] = None if device.accelerator == "cpu" else device.name
    if warnings := list(filter(None, dict.fromkeys([device.warning, *(leaf.scorer.warning for leaf in networks)]))):
        record["device_warnings"] = warnings
    for leaf in networks:
        leaf.scorer = Scorer()  # the export is checked against the CPU
    return record


def about_decoder(plan: Plan, rows: np.ndarray, source: Source) -> About:
    """What a decoder records of where it came from, once it has learned from these rows."""
    return {
        "simulated": plan.corpus.simulated,
        "leaky": plan.leaky,
        "read": {key: value for key, value in plan.settings.data.read_options().items() if value and key != "signals"},
        "labels": labels_of(plan.settings),
        "tmin": plan.corpus.tmin,
        "ranges": ranges_of(plan.data, rows),
        "trained_on": getattr(source, "about", {}).get("trained_on", [])
        + trained_on(plan.corpus, plan.data.windows, rows, plan.data.layout.context),
    }


def _moved_electrodes(decoder: AnyDecoder) -> list[str]:
    """In words, how the decoder reorders its channels."""
    features = (item for leaf in decoder.leaves() for item in leaf.extractor.learned.items())
    placed = ((key.partition("/")[2], it.change) for key, it in features if isinstance(it, Placement))
    return list(dict.fromkeys(f"{stream} {change}" for stream, change in placed if change))


def _source(plan: Plan, job: Job) -> Source:
    if pretrained := source_of(plan, job):
        return load(pretrained.folder / "model.ckpt", OWN)
    return plan.sources.loaded.get(plan.sources.of.get((job.kind, job.name), ""))


def _arms(
    plan: Plan, fold: Fold, decoder: AnyDecoder, method: Any, source: Source
) -> Iterator[tuple[str, protocols.Arm]]:
    data, spec = plan.data, plan.settings.protocols
    if isinstance(method, Transfer):
        yield "direct", partial(_direct, source, method, data, fold)

        # Training from scratch never gets fewer epochs than fine-tuning.
        recipe, epochs = method.recipe, fine_tuning_epochs(method.spec, method.recipe, len(fold.train))
        if 0 < recipe.trainer.max_epochs < epochs and method.spec.name not in ("batch_norm", "align"):
            recipe = replace(recipe, trainer=replace(recipe.trainer, max_epochs=epochs))

        scratch = partial(protocols.retrained, partial(fit, recipe), fold, data)
        yield "scratch", lambda context: predict(fit(recipe, data, fold.train, context), data, fold.test)
        for share in spec.learning_curve:
            rows = protocols.earliest(data.windows, fold.train, share)
            yield f"scratch {share:g}", partial(scratch, rows)
    again: protocols.Make = lambda on, rows, context: fit_decoder(plan.method, on, rows, context, source)  # noqa: E731
    yield from protocols.arms(spec, data, plan.splits, fold, decoder, again, plan.settings.seed)


def _direct(source: Source, method: Transfer, data: WindowedData, fold: Fold, context: FitContext) -> np.ndarray:
    """The source as it is, or a pooled one once it is recentred. NaN if it doesn't know every class or target."""
    assert source is not None
    if isinstance(source, Weights) or method.spec.name == "pooled":
        source = inherit(source, method.recipe, data, fold.train, context)
    if method.spec.name == "pooled" and isinstance(source, Decoder):
        recentre(source, method.spec, method.recipe, data, fold.train, context)
    assert isinstance(source, Decoder)
    known, wanted = source.layout.outputs, data.layout.outputs
    if source.about.get("new_head") or source.layout.task != data.layout.task or not set(wanted) <= set(known):
        return np.full((len(fold.test), len(wanted)), np.nan, np.float32)
    return source.task.restricted(predict(source, data, fold.test), [known.index(name) for name in wanted])


def replayable(plan: Plan, job: Job) -> Raw:
    """The segment with most of this job's windows: of its test windows, if it has any."""
    fold = fold_of(plan, job)
    rows = fold.test if fold else training_rows(plan, job)
    return plan.data.store.segments[int(np.bincount(plan.data.windows.places.segment[rows]).argmax())]


def export_job(job: Job, files: list[Path], raw: Raw | None, decoder: AnyDecoder | None = None) -> None:
    """A refusal is recorded, not raised: it must not cost the run its scores."""
    from bcidl.export.streaming import export

    try:
        if reason := read_json(job.folder / "job.json").get("not_saved"):
            raise UserError(reason)
        facts = export(decoder or load(job.folder / "model.ckpt", OWN), files[0], raw)
        for file in files[1:]:
            write_bytes(file, files[0].read_bytes())
    except UserError as error:
        facts = {"refused": str(error)}
    write_json(job.folder / "export.json", facts)
