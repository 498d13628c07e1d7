"""Gathering finished folds into results.json and predictions.csv."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import combinations
from pathlib import Path
from typing import Any, cast

import numpy as np

from bcidl.analysis.quality import bad_channels
from bcidl.datasets.corpus import Corpus
from bcidl.errors import listed
from bcidl.evaluation import comparison, importance, protocols
from bcidl.evaluation.records import FoldRecord, JobRecord, Results
from bcidl.evaluation.summary import Tested
from bcidl.evaluation.timing import decision_delay
from bcidl.experiment.folder import FORMAT, read_run
from bcidl.experiment.jobs import Job, deployed
from bcidl.experiment.plan import Plan
from bcidl.parts import as_written
from bcidl.recording import SUBJECT_FIELDS
from bcidl.storage import plain, read_json, write_csv, write_json
from bcidl.training.recipe import LOSS_COLUMNS
from bcidl.windows.units import subjects_of

MOST_COMPARED = 6  # values of a field


def gather(plan: Plan) -> Results:
    """Every fold must be finished."""
    windows, folds, spec = plan.data.windows, plan.splits.folds, plan.settings.protocols
    jobs = [Job(plan.out, "fold", fold.name) for fold in folds]
    records, outputs, tested = [read_json(job.folder / "job.json") for job in jobs], outputs_of(jobs), plan.tested
    main, run = outputs["main"], read_run(plan.out)
    known = [arm for arm in ("direct", "scratch") if arm in outputs and np.isfinite(outputs[arm]).all()]
    arms = {arm: tested.estimates(outputs[arm]) for arm in known}
    results: Results = {"format": FORMAT, "name": plan.settings.name, "task": plan.data.layout.task, **plan.marks}
    results["confound"] = asdict(plan.confound) if plan.confound else None
    results |= scored(tested, main, plan.corpus)
    results["baselines"] = {"chance": tested.chance()} | {arm: tested.intervals(own) for arm, own in arms.items()}
    warnings = [*plan.warnings, *run.get("warnings", ()), *undefined_in(results), *_failed_choices(records)]
    warnings += [*protocols.incomplete(spec, tested, outputs), *_bad_channels(plan.corpus)]
    warnings += _moved_electrodes(plan, records)
    warnings += dict.fromkeys(warning for record in records for warning in record.get("device_warnings", ()))
    if "scratch" in outputs:
        units = {arm: comparison.units_of(own, tested.correction) for arm, own in arms.items()}
        pairs = [("fine-tuned", arm) for arm in units]
        results["transfer_tests"] = comparison.tests(
            units | {"fine-tuned": results["units"]}, pairs, comparison.unit_metric(results)
        )
        if "direct" not in arms:
            results["baselines"]["direct"] = None
            warnings.append(
                f"The source doesn't know these classes or targets ({listed(windows.outputs, 6)}), so it has no direct "
                "score. If it knows them by other names, give this study the same data.classes."
            )
    results["folds"] = [_fold(plan, number, record, main) for number, record in enumerate(records)]
    within = [name for name in plan.settings.split.within if name.lower() not in SUBJECT_FIELDS]
    results["by"] = {name: _by(tested, main, name) for name in dict.fromkeys([*spec.by, *within])}
    results["protocols"] = protocols.summarise(spec, plan.splits, tested, outputs, plan.settings.seed)
    results["variants"] = _variants(plan, results)
    results["importance"] = importance.combine([record["importance"] for record in records if "importance" in record])
    score = results["metrics"][windows.task.main_metric]
    if (
        score["mean"] - np.nan_to_num(score["standard_error"])
        > results["baselines"]["chance"][windows.task.main_metric]["mean"]
    ):
        warnings += importance.cautions(results["importance"], plan.corpus.signals)
    if plan.control is not None:
        results["control"] = _control(plan, tested, main)
    results |= _models(plan)
    for group, facts in results["exports"].items():
        if "refused" in facts and (refusal := f"No decoder was exported. {facts['refused']}") not in warnings:
            warnings.append(refusal)
        if facts.get("not_finite"):
            warnings.append(f"The decoder {group} and its file give NaN on {facts['not_finite'][0]}.")
    results |= _facts(plan) | {"warnings": warnings, "defaults": plan.choices}
    results |= {"command": run["command"], "provenance": run["provenance"]}
    write_predictions(plan.out / "predictions.csv", tested, main, plan.corpus, [fold.name for fold in folds])
    write_json(plan.out / "results.json", results)
    return plain(results)


def _fold(plan: Plan, number: int, record: JobRecord, outputs: np.ndarray) -> FoldRecord:
    """One fold's entry in the results: what its job recorded, less what only bcidl needs."""
    fold, tested = plan.splits.folds[number], plan.tested
    kept = {key: value for key, value in record.items() if key not in ("format", "importance", "rows", "last_epoch")}
    entry = FoldRecord(name=fold.name, group=fold.group, held_out=fold.held_out)
    entry |= {"train_windows": len(fold.training), "test_windows": len(fold.test), "purged_windows": fold.purged}
    return entry | cast(FoldRecord, kept) | {"metrics": tested.of_fold(number, outputs[tested.fold == number])}


def gather_pretraining(plan: Plan) -> Results:
    """The results of a study without labels: its checkpoints, and the losses of their last epochs."""
    jobs, run = deployed(plan), read_run(plan.out)
    last = [read_json(job.folder / "job.json")["last_epoch"] for job in jobs.values()]
    losses = {
        name: {"mean": np.mean([row[key] for row in last])} for name, key in LOSS_COLUMNS.items() if key in last[0]
    }
    results = {"format": FORMAT, "name": plan.settings.name, "task": "pretraining", **plan.marks, "metrics": losses}
    results |= {"baselines": {}, "variants": {}, "folds": [], "models": {}, "exports": {}}
    results |= {"checkpoints": {group: f"models/{group}.ckpt" for group in jobs}} | _facts(plan)
    results |= {"warnings": [*plan.warnings, *run.get("warnings", ())], "defaults": plan.choices}
    write_json(plan.out / "results.json", results := results | {key: run[key] for key in ("command", "provenance")})
    return plain(results)


def outputs_of(jobs: Sequence[Job]) -> dict[str, np.ndarray]:
    each = []
    for job in jobs:
        with np.load(job.folder / "outputs.npz") as arms:
            each.append(dict(arms))
    return {arm: np.concatenate([outputs[arm] for outputs in each]) for arm in each[0]}


def scored(tested: Tested, outputs: np.ndarray, corpus: Corpus) -> Results:
    """All that follows from one decoder's outputs on its test windows."""
    windows, estimates, units = tested.windows, tested.estimates(outputs, detailed=True), tested.by_unit(outputs, True)
    summary, main = tested.intervals(estimates), windows.task.main_metric
    metrics = {name: each for name, each in summary.items() if "/" not in name}
    interval = {"method": tested.method(estimates[main]), "over": tested.over, "count": len(units), "level": 0.95}
    results: Results = {"outputs": windows.outputs, "main_metric": main, "metrics": metrics}
    results["own_metrics"] = list(tested.own_metrics)
    results["interval"] = interval | {"pooled": [name for name in metrics if estimates[name].pooled]}
    results |= cast(Results, windows.task.breakdown(windows.y[tested.rows], outputs, windows.outputs, summary))
    if windows.task.has_trials:
        results["delay"] = decision_delay(tested, outputs, corpus)
    scores = {unit: {name: each[name] for name in metrics} for unit, each in units.items()}
    results["subjects"] = scores if tested.over == "subjects" else {}
    results["units"] = comparison.units_of(estimates, tested.correction) | {
        "over": tested.over,
        "test_set": tested.identity([recording.fingerprint for recording in corpus.recordings]),
        "scores": scores,
    }
    return results


def undefined_in(results: Results) -> list[str]:
    """Warnings on what the test windows can't define. `results` has the keys that `scored` gives."""
    steady = [name for name, own in results.get("targets", {}).items() if not np.isfinite(own["r2"]["mean"])]
    if np.isfinite(results["metrics"][results["main_metric"]]["mean"]):
        left_out = f"Target {listed(steady)} is steady in the test windows, so the mean r2 and pearson leave it out."
        return [left_out] * bool(steady)
    if steady:
        return [f"Target {listed(steady)} is steady in the test windows, which so define no r2. Go by rmse."]
    return ["The test windows are all of one class, which defines no balanced accuracy. Test on several."]


def _failed_choices(records: Sequence[JobRecord]) -> list[str]:
    """Warnings on the search's trials and `auto`'s candidates that couldn't be scored."""
    trials = [trial for record in records for trial in record.get("search", {}).get("trials", ())]
    failed = [trial for trial in trials if trial["score"] is None]
    notes = [
        f"{len(failed)} of {len(trials)} search trials failed, and are left out. The first, with {first['settings']}:"
        f" {first.get('error', 'its score is not defined.')}"
        for first in failed[:1]
    ]
    candidates = [item for record in records for item in record.get("auto", {}).get("candidates", {}).items()]
    errors = {name: own["error"] for name, own in candidates if "error" in own}
    return notes + [f"model=auto passed over {name} in some folds: {error}" for name, error in errors.items()]


def _moved_electrodes(plan: Plan, records: Sequence[JobRecord]) -> list[str]:
    """A warning that names the folds whose decoders reorder their channels."""
    pairs = zip(plan.splits.folds, records, strict=True)
    moved = dict.fromkeys(f"{fold.group}: {words}" for fold, record in pairs for words in record.get("placement", ()))
    note = (
        f"Some electrodes seem to lie elsewhere than in the pool, and are put back ({listed(moved, 6)}). "
        "transfer.array=fixed turns that off."
    )
    return [note] * bool(moved)


def write_predictions(path: Path, tested: Tested, outputs: np.ndarray, corpus: Corpus, folds: Sequence[str]) -> None:
    windows, rows, names = tested.windows, tested.rows, tested.windows.outputs
    columns: dict[str, Sequence[Any]] = {
        "fold": [folds[number] for number in tested.fold],
        "file": [corpus.recordings[number].name for number in windows.recording[rows]],
        "time": windows.time[rows].tolist(),
        **dict(windows.task.columns("true", windows.y[rows], names)),
        **windows.task.output_columns(outputs, names),
    }
    write_csv(path, list(columns), zip(*columns.values(), strict=True))


def _by(tested: Tested, outputs: np.ndarray, name: str) -> dict[str, Any]:
    field = tested.windows.fields[name]
    codes = field.codes[tested.rows]
    parts = {field.values[code]: codes == code for code in np.unique(codes) if code >= 0}
    found: dict[str, Any] = {"values": {v: tested.part(kept).summary(outputs[kept]) for v, kept in parts.items()}}
    if len(parts) <= MOST_COMPARED and all(tested.part(kept).over == "subjects" for kept in parts.values()):
        own = {value: (tested.part(kept), outputs[kept]) for value, kept in parts.items()}
        units = {value: comparison.units_of(part.estimates(its), part.correction) for value, (part, its) in own.items()}
        metric = tested.windows.task.main_metric
        found["tests"] = comparison.tests(units, list(combinations(parts, 2)), metric)
    return found


def _variants(plan: Plan, results: Results) -> dict[str, Any]:
    """Each is tested against the study itself where they can be paired: by test windows, or by subjects."""
    theirs, own = {name: gather(variant) for name, variant in plan.variants.items()}, results["units"]
    units = {
        name: other["units"]
        for name, other in theirs.items()
        if other["task"] == results["task"]
        and (other["units"]["test_set"] == own["test_set"] or other["units"]["over"] == own["over"] == "subjects")
    }
    tests = comparison.tests(units | {"": own}, [(name, "") for name in units], comparison.unit_metric(results))
    return {
        name: {key: other[key] for key in ("metrics", "baselines", "interval", "protocols")}
        | {key: other[key] for key in ("simulated", "leaky", "causal", "confound")}
        | {"folder": plan.variants[name].out.relative_to(plan.out).as_posix()}
        | {"same_test_set": other["units"]["test_set"] == own["test_set"]}
        | {"test": next((test for test in tests if test["first"] == name), None)}
        for name, other in theirs.items()
    }


def _control(plan: Plan, tested: Tested, outputs: np.ndarray) -> dict[str, float]:
    from bcidl.export.streaming import describe
    from bcidl.runtime.scoring import score_control

    layout, windows, places = plan.data.layout, tested.windows, tested.windows.places[tested.rows]
    follows = (
        np.isclose(np.diff(places.end), layout.step) & (np.diff(places.segment) == 0) & (np.diff(tested.fold) == 0)
    )

    def raws(run: np.ndarray) -> Iterator[dict[str, np.ndarray]]:
        raw = plan.data.store.segments[places.segment[run[0]]]
        for end in places.end[run]:
            stops = {name: (round(end * s.rate), s.samples(layout.step)) for name, s in layout.streams.items()}
            yield {name: raw[name][:, max(0, stop - size) : stop] for name, (stop, size) in stops.items()}

    runs = np.split(np.arange(len(outputs)), np.flatnonzero(~follows) + 1)
    sequences = ((windows.time[tested.rows[run]], outputs[run], windows.y[tested.rows[run]], raws(run)) for run in runs)
    return score_control(plan.control or {}, describe(layout), sequences)


def _models(plan: Plan) -> Results:
    exports = {group: read_json(job.folder / "export.json") for group, job in deployed(plan).items()}
    models = {group: f"models/{group}.onnx" for group, facts in exports.items() if "refused" not in facts}
    jobs = {group: {"job": job.folder.relative_to(plan.out).as_posix()} for group, job in deployed(plan).items()}
    return {"models": models, "exports": {group: jobs[group] | facts for group, facts in exports.items()}}


def _facts(plan: Plan) -> Results:
    layout, windows, splits = plan.data.layout, plan.data.windows, plan.splits
    folds = {"k": plan.identity["settings"]["split"]["k"]}
    return {
        "data": {
            "streams": {name: asdict(signal) for name, signal in layout.streams.items()},
            "recordings": len(plan.corpus.recordings),
            "windows": len(windows),
            "subjects": len(np.unique(subjects.codes)) if (subjects := subjects_of(windows)) else None,
            "target_unit": values.unit if (values := plan.corpus.recordings[0].values) is not None else None,
            "trials": len(np.unique(windows.trial)) if windows.task.has_trials else None,
            "dropped": windows.dropped,
        },
        "window": {"length": layout.length, "step": layout.step, "trial": layout.trial, "context": layout.context},
        "split": as_written(plan.settings.split) | {"by": splits.by, "gap": splits.separation.after} | folds,
        "decoders": [
            {"streams": recipe.streams, "length": recipe.length, "model": recipe.design.model.to_json()}
            | {
                key: {n: p.to_json() for n, p in getattr(recipe.design, key).items()}
                for key in ("preprocess", "features")
            }
            for recipe in plan.recipes
        ],
    }


def _bad_channels(corpus: Corpus) -> list[str]:
    found: dict[tuple[str, str], list[str]] = {}
    for recording in corpus.recordings:
        for stream in recording.streams.values():
            for channel, fault in bad_channels(stream).items() if stream.kind in ("eeg", "emg") else ():
                found.setdefault((channel, fault), []).append(recording.name)
    notes = [f'Channel "{name}" is {fault} in {listed(files, 2)}.' for (name, fault), files in found.items()]
    more = [f"{len(notes) - 8} more channels are flat, railed or copies."] if len(notes) > 8 else []
    return [*notes[:8], *more, *["data.exclude leaves channels out."] * bool(notes)]
