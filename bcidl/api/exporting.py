"""Exporting a finished run's checkpoints again, in any of the forms."""

import re
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bcidl.api.forms import score_form, write_form
from bcidl.decoder import AnyDecoder, load
from bcidl.errors import UserError, listed, require
from bcidl.experiment.folder import plan_of, read_run
from bcidl.experiment.identity import changed
from bcidl.experiment.jobs import Job, deployed, training_rows
from bcidl.experiment.plan import Plan
from bcidl.experiment.pretraining import CHECKPOINTS, POOL
from bcidl.experiment.ranges import ranges_of
from bcidl.experiment.results import outputs_of
from bcidl.experiment.running import replayable
from bcidl.export.c.model import generator
from bcidl.export.streaming import export
from bcidl.export.window import quantized, run_windows, window_model
from bcidl.parts import check_trust
from bcidl.storage import file_name, write_bytes, write_json
from bcidl.terminal import figure, say

CALIBRATION_WINDOWS = 500


def export_run(
    run: Path,
    out: Path | None = None,
    folds: bool = False,
    window: bool = False,
    int8: bool = False,
    name: str | None = None,
    trust: Sequence[str] = (),
    portable: bool = False,
    c: bool = False,
    prefix: str = "",
) -> None:
    """What `bcidl export` does. Its flags are the arguments."""
    forms = ["portable"] * portable + ["c"] * c
    require(not prefix or re.fullmatch(r"\w+", prefix, re.ASCII), "--prefix takes letters, digits and underscores.")
    if c:
        generator()  # without it, stop before anything is written
    run, out, named = run.absolute(), out and out.absolute(), name and (CHECKPOINTS / file_name(name)).absolute()
    sys.path.append(str(Path.cwd()))  # where a trusted module may lie
    stored = {} if run.is_file() else read_run(run)
    if stored and trust:
        sys.path += stored["launch"]["path"]
    checkpoints = [run] if run.is_file() else sorted(run.glob("models/*.ckpt"))
    checkpoints += sorted(run.glob("folds/*/model.ckpt")) if folds else []
    require(checkpoints, f"{run} has no decoder in models/. Run its command again with export.models=true.")
    decoders = {path: load(path, trust) for path in checkpoints}
    if named:
        _keep([path for path in checkpoints if path.parent.parent.name != "folds"], run / POOL, Path(named))
    try:
        require(run.is_dir(), f"{run} is a checkpoint alone.")
        check_trust(stored["config"]["data"], trust, run / "run.json")
        plan = plan_of(run, restore=False)
    except UserError as error:
        require(not (window or int8), f"The window-level model is checked on the run's recordings. {error}")
        say(f"Note: the run's recordings aren't at hand, so noise is replayed. {error}")
        plan = None
    if plan and (edited := changed(stored["identity"].get("user_code", {}), plan.identity["user_code"])):
        _check_same_decoder(plan, edited, trust)
    for path, decoder in decoders.items():
        is_fold = run.is_dir() and path.parent.parent == run / "folds"
        stem = out / (f"fold-{path.parent.name}" if is_fold else path.stem) if out else path.with_suffix("")
        stem = stem.with_name(prefix + stem.name)
        job = plan and (Job(run, "fold", path.parent.name) if is_fold else deployed(plan).get(path.stem))
        if plan and job and "ranges" not in decoder.about:  # its checkpoint is of the first release
            decoder.about["ranges"] = ranges_of(plan.data, training_rows(plan, job))
        for form in forms:
            write_form(form, decoder, stem, replayable(plan, job) if plan and job else None)
        if plan and job and (window or int8):
            _write_window(plan, job, decoder, stem, int8)
        elif not forms:
            facts = export(decoder, Path(f"{stem}.onnx"), replayable(plan, job) if plan and job else None)
            say(
                f"{stem}.onnx: {facts['bytes'] / 1e3:.0f} kB; within {facts['difference']:.0e} of the decoder on replay"
            )
    for form in forms if plan else ():
        assert plan
        score_form(form, plan, partial(load, trust=trust), out or run / "models", folds)
    if plan and int8:
        _score_int8(plan, partial(load, trust=trust), (out or run / "models") / "int8.json")


def _check_same_decoder(plan: Plan, edited: list[str], trust: Sequence[str]) -> None:
    """The user's code has changed since the run. Refuse it unless a fold's checkpoint still gives what was scored."""
    fold, job = plan.splits.folds[0], Job(plan.out, "fold", plan.splits.folds[0].name)
    then = outputs_of([job])["main"]
    now = load(job.folder / "model.ckpt", trust).predict(plan.data.store, plan.data.windows.places[fold.test])
    require(
        now.shape == then.shape and np.abs(now - then).max() <= 1e-3 * max(np.ptp(then), 1e-30),
        f"{listed(edited, 4)} has changed since {plan.out} was scored, and its decoder now gives other outputs. Put "
        "the code back, or train again.",
    )


def _keep(checkpoints: list[Path], pool: Path, folder: Path) -> None:
    contents = {path.name: path.read_bytes() for path in checkpoints}
    kept = {path.name: path.read_bytes() for path in folder.glob("*.ckpt")}
    require(not kept or kept == contents, f"{folder} holds other decoders. Choose another --name, or remove it.")
    for name, content in contents.items():
        write_bytes(folder / name, content)
    if pool.is_file():
        write_bytes(folder / POOL, pool.read_bytes())
    method = "pooled" if pool.is_file() else "freeze_conv"
    say(f"Kept in {folder}. To start from it: transfer={method} transfer.source={folder.name}")


def _forms(plan: Plan, job: Job, decoder: AnyDecoder, int8: bool) -> dict[str, bytes]:
    rows = training_rows(plan, job)
    store, places = plan.data.store, plan.data.windows.places[rows[:: -(-len(rows) // CALIBRATION_WINDOWS)]]
    forms = {"window": window_model(decoder, store, places)}
    if int8:
        forms["window.int8"] = quantized(forms["window"], decoder.leaves()[0].batches(store, places))
    return forms


def _write_window(plan: Plan, job: Job, decoder: AnyDecoder, stem: Path, int8: bool) -> None:
    for form, content in _forms(plan, job, decoder, int8).items():
        write_bytes(Path(f"{stem}.{form}.onnx"), content)
        say(f"{stem}.{form}.onnx: {len(content) / 1e3:.0f} kB")


def _score_int8(plan: Plan, open_checkpoint: Callable[[Path], AnyDecoder], path: Path) -> None:
    """A refitted decoder has no test windows, so each fold's is quantised on its training windows and tested."""
    jobs, outputs = [Job(plan.out, "fold", fold.name) for fold in plan.splits.folds], []
    for fold, job in zip(plan.splits.folds, jobs, strict=True):
        decoder = open_checkpoint(job.folder / "model.ckpt")
        batches = decoder.leaves()[0].batches(plan.data.store, plan.data.windows.places[fold.test])
        outputs.append(run_windows(_forms(plan, job, decoder, int8=True)["window.int8"], batches))
    tested, metric = plan.tested, plan.data.windows.task.main_metric
    scores: dict[str, Any] = {"float32": tested.mean(outputs_of(jobs)["main"], metric)}
    scores["int8"] = tested.mean(np.concatenate(outputs), metric)
    marks = {"simulated": plan.corpus.simulated, "leaky": plan.leaky}
    write_json(path, {"format": 1, "metric": metric, **marks, **scores, "loss": scores["float32"] - scores["int8"]})
    shown = f"{figure(scores['float32'])} in float32, {figure(scores['int8'])} in int8"
    say(f"{metric} on the test folds: {shown}" + "".join(f"  [{mark.upper()}]" for mark in marks if marks[mark]))
