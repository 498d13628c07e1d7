"""Runs of several decoders on several datasets, as one table with ranks and with tests across the datasets."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special, stats

from bcidl.errors import UserError, listed
from bcidl.evaluation.comparison import LOWER_IS_BETTER, tests, unit_metric
from bcidl.evaluation.records import Results
from bcidl.evaluation.statistics import holm
from bcidl.storage import digest

# Settings that say what is decoded, and those that change no score. All others make a decoder what it is.
_OF_DATASET = ("experiment", "data", "split")
_INCIDENTAL = ("seed", "name", "out", "cluster", "logger", "export", "report", "hydra", "config-dir")
METHOD = (
    "Wilcoxon's signed-rank test over the datasets' scores (Demšar, 2006), and each dataset's paired t-test combined "
    "by Stouffer's method, weighted by the root of its subjects, as in MOABB; both two-sided, with Holm's correction"
)


@dataclass(frozen=True)
class Grid:
    """Runs by dataset and decoder. Those in one cell differ in their seed alone."""

    cells: dict[str, dict[str, list[Results]]]
    models: list[str]

    @property
    def is_benchmark(self) -> bool:
        """Whether some decoders meet on more than one dataset."""
        return sum(len(row) > 1 for row in self.cells.values()) > 1


def grid_of(runs: Mapping[str, Results]) -> Grid:
    """Runs are of one dataset if they have the same recordings, targets and kind of split."""
    datasets: dict[str, dict[str, Results]] = {}
    for name, run in runs.items():
        split = [run.get("split", {}).get(key) for key in ("by", "within", "test", "train")]
        recordings = run.get("provenance", {}).get("data_digest") or run["units"]["test_set"]
        datasets.setdefault(digest([recordings, run["outputs"], split]), {})[name] = run
    settings = {name: _settings(run) for name, run in runs.items()}
    cells: dict[str, dict[str, list[Results]]] = {}
    for own in datasets.values():
        first = next(iter(own))
        namesakes = [next(iter(each)) for each in datasets.values() if _name(each) == _name(own)]
        title = " ".join([_name(own), *_telling(settings[first], [settings[it] for it in namesakes], True)])
        row = cells.setdefault(f"{title} ({first})" if title in cells else title, {})
        for name, run in own.items():
            words = _telling(settings[name], list(settings.values()), False)
            model = " ".join(word.removeprefix("model=") for word in words) or _model_of(run) or name
            seeds = [_seed(each) for each in row.get(model, ())]
            row.setdefault(f"{model} ({name})" if _seed(run) in seeds else model, []).append(run)
    return Grid(cells, list(dict.fromkeys(model for row in cells.values() for model in row)))


def _name(runs: Mapping[str, Results]) -> str:
    return listed(dict.fromkeys(run["name"] for run in runs.values()), 2)


def _seed(run: Results) -> int:
    return run.get("provenance", {}).get("seed", 0)


def _settings(run: Results) -> dict[str, str]:
    """Those of its command line."""
    words = shlex.split(run["command"]) if run.get("command", "").startswith("bcidl train") else []
    return dict(word.lstrip("+-").partition("=")[::2] for word in words if "=" in word)


def _telling(own: Mapping[str, str], others: Sequence[Mapping[str, str]], of_dataset: bool) -> list[str]:
    """The settings in which a run differs from others: those that concern its dataset, or else its decoder."""
    sections = {key: key.replace("/", ".").partition(".")[0] for key in own}
    keys = [key for key, name in sections.items() if name not in _INCIDENTAL and (name in _OF_DATASET) == of_dataset]
    return [f"{key}={own[key]}" for key in keys if any(other.get(key) != own[key] for other in others)]


def _model_of(run: Results) -> str:
    models = [
        each["model"].get("name") or each["model"]["_target_"].rpartition(".")[2] for each in run.get("decoders", ())
    ]
    return " + ".join(dict.fromkeys(models)) if len(set(models)) < 4 else "auto"


def benchmark(grid: Grid, metric: str | None = None) -> dict[str, Any]:
    """Each decoder's score and rank on each dataset, its mean rank, and tests for every two decoders.

    Args:
        grid: The runs.
        metric: Any that all of them have. By default, each dataset's main one.
    """
    datasets = {name: _dataset(name, row, metric) for name, row in grid.cells.items()}
    complete = [each for each in datasets.values() if len(each["ranks"]) == len(grid.models)]
    ranks = np.array([[each["ranks"][model] for model in grid.models] for each in complete])
    pairs = [_pair(datasets, *pair) for pair in combinations(grid.models, 2)]
    for key in ("wilcoxon", "combined"):
        for pair, p in zip(pairs, holm([pair[f"p_{key}"] for pair in pairs]), strict=True):
            pair[f"p_{key}_corrected"] = p
    has_friedman = len(complete) > 1 and len(grid.models) > 2 and np.ptp(ranks)
    runs = [run for row in grid.cells.values() for cell in row.values() for run in cell]
    return {
        "format": 1,
        "method": METHOD,
        "simulated": any(run["simulated"] for run in runs),
        "leaky": any(run["leaky"] for run in runs),
        "models": grid.models,
        "datasets": datasets,
        "mean_ranks": dict(zip(grid.models, ranks.mean(0).tolist(), strict=True)) if complete else {},
        "p_friedman": float(stats.friedmanchisquare(*ranks.T).pvalue) if has_friedman else None,
        "pairs": pairs,
        "notes": _notes(grid, datasets),
    }


def _dataset(name: str, row: Mapping[str, list[Results]], metric: str | None) -> dict[str, Any]:
    runs = [run for cell in row.values() for run in cell]
    metric = metric or unit_metric(*runs)
    if any(metric not in run["metrics"] for run in runs):
        raise UserError(f'{name} has no metric "{metric}". It has: {listed(runs[0]["metrics"])}. Leave --metric out.')
    scores = {}
    for model, cell in row.items():  # the mean of the seeds' intervals holds, and gains nothing from their number
        each = np.array([[run["metrics"][metric].get(key) for key in ("mean", "low", "high")] for run in cell], float)
        scores[model] = dict(zip(("mean", "low", "high"), each.mean(0).tolist(), strict=True)) | {"seeds": len(cell)}
    sign = -1 if metric in LOWER_IS_BETTER else 1
    known = {model: sign * score["mean"] for model, score in scores.items() if np.isfinite(score["mean"])}
    ranks = dict(zip(known, stats.rankdata(-np.round(list(known.values()), 12)).tolist(), strict=True))
    units = {model: min(cell, key=_seed)["units"] for model, cell in row.items()}
    pairs = [(a, b) for a, b in combinations(units, 2) if _can_pair(units[a], units[b])]
    found = {"metric": metric, "sign": sign, "over": runs[0]["units"]["over"], "scores": scores, "ranks": ranks}
    return found | {"tests": tests(units, pairs, metric)}


def _can_pair(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    return first["test_set"] == second["test_set"] or first["over"] == second["over"] == "subjects"


def _pair(datasets: Mapping[str, Mapping[str, Any]], first: str, second: str) -> dict[str, Any]:
    """Whatever is positive favours `first`."""
    leads, scores, weights = [], [], []
    for each in datasets.values():
        if {first, second} <= each["ranks"].keys():
            leads.append(each["sign"] * (each["scores"][first]["mean"] - each["scores"][second]["mean"]))
        for test in each["tests"]:
            if {test["first"], test["second"]} == {first, second} and np.isfinite(test["p"]):
                side = np.sign(each["sign"] * test["mean"]) * (1 if test["first"] == first else -1)
                scores.append(-side * special.ndtri(max(test["p"], 1e-300) / 2))
                weights.append(np.sqrt(test["count"] if each["over"] == "subjects" else 1))
    decided = [lead for lead in leads if abs(lead) > 1e-12]
    z = np.dot(weights, scores) / np.linalg.norm(weights) if weights else np.nan
    return {
        "first": first,
        "second": second,
        "datasets": len(leads),
        "wins": sum(lead > 0 for lead in decided),
        "losses": sum(lead < 0 for lead in decided),
        "lead": float(np.mean(leads)) if leads else np.nan,
        "p_wilcoxon": np.nan if len(leads) < 2 else float(stats.wilcoxon(decided).pvalue) if decided else 1.0,
        "z": float(z),
        "p_combined": float(2 * special.ndtr(-abs(z))),
    }


def _notes(grid: Grid, datasets: Mapping[str, Mapping[str, Any]]) -> list[str]:
    notes = []
    if lacking := [
        f"{it} on {name}" for name, each in datasets.items() for it in grid.models if it not in each["ranks"]
    ]:
        notes.append(f"There is no score for {listed(lacking, 6)}. Mean ranks are over the datasets that have all.")
    if any(len(cell) > 1 for row in grid.cells.values() for cell in row.values()):
        notes.append("A score is the mean over its seeds. The tests within a dataset use the lowest seed.")
    by_recordings: dict[Any, list[str]] = {}
    for name, row in grid.cells.items():
        by_recordings.setdefault(next(iter(row.values()))[0].get("provenance", {}).get("data_digest", name), []).append(
            name
        )
    for names in (names for names in by_recordings.values() if len(names) > 1):
        notes.append(f"{listed(names, 4)} have the same recordings, and the tests count them as independent.")
    if unpaired := [
        name for name, each in datasets.items() if len(each["tests"]) < special.comb(len(each["scores"]), 2)
    ]:
        notes.append(
            f"On {listed(unpaired, 4)}, some runs have other test windows, and are left out of the combined p."
        )
    return notes
