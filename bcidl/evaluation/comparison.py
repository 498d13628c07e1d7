"""Whether runs differ, from their results."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

from bcidl.errors import require, unknown
from bcidl.evaluation.records import Results
from bcidl.evaluation.statistics import holm, paired
from bcidl.evaluation.summary import Estimate
from bcidl.tasks import TASKS

LOWER_IS_BETTER = ("rmse", "calibration_error")


def compare(runs: Mapping[str, Results], metric: str | None = None) -> dict[str, Any]:
    """A paired test for every two runs. They must have been tested on the same windows."""
    (first_name, first), *others = runs.items()
    require(others, "Comparing takes at least two runs.")
    for name, other in others:
        sizes = [
            f"{sum(fold['test_windows'] for fold in run['folds'])} windows in {len(run['folds'])} folds"
            for run in (first, other)
        ]
        require(
            other["units"]["test_set"] == first["units"]["test_set"],
            f"{first_name} and {name} have different test sets ({sizes[0]}, and {sizes[1]}), so their scores "
            "can't be paired. Give them the same data, window, split and seed. The classes' and subjects' names "
            "must agree too, and so must the way that the data was cut into recordings.",
        )
    metric = metric or unit_metric(*runs.values())
    if metric not in (known := next(iter(first["units"]["scores"].values()))):
        raise unknown(first_name, "metric", metric, known)
    return {
        "format": 1,
        "metric": metric,
        "over": first["units"]["over"],
        "method": "two-sided paired t-test"
        + (", with the Nadeau-Bengio correction" if any(run["units"]["overlap"] for run in runs.values()) else "")
        + "; Holm's correction for several comparisons; Cohen's d of the differences",
        "simulated": any(run["simulated"] for run in runs.values()),
        "leaky": any(run["leaky"] for run in runs.values()),
        "runs": {
            name: run["metrics"][metric] | {"units": {unit: s[metric] for unit, s in run["units"]["scores"].items()}}
            for name, run in runs.items()
        },
        "pairs": tests({name: run["units"] for name, run in runs.items()}, list(combinations(runs, 2)), metric),
    }


def units_of(estimates: Mapping[str, Estimate], overlap: float) -> dict[str, Any]:
    """What `tests` needs of a decoder: for each unit, the value that stands for it in each metric."""
    metrics = {metric: each.values for metric, each in estimates.items() if "/" not in metric}
    names = dict.fromkeys(name for values in metrics.values() for name in values)
    values = {name: {metric: own.get(name) for metric, own in metrics.items()} for name in names}
    degrees = {metric: each.degrees for metric, each in estimates.items() if each.degrees < math.inf}
    return {"overlap": overlap, "values": values, "degrees": degrees}


def unit_metric(*runs: Results) -> str:
    """What these results are compared by: the main metric, unless their units can't stand for it.

    A single trial has one class and hardly any variance, so without `values` it has no balanced accuracy or R².
    """

    def has_main(results: Results) -> bool:
        mean, units = results["metrics"][results["main_metric"]]["mean"], results["units"]
        return mean is not None and math.isfinite(mean) and (units["over"] != "trials" or "values" in units)

    if all(map(has_main, runs)):
        return runs[0]["main_metric"]
    return TASKS[runs[0]["task"]].trial_metric


def tests(
    units: Mapping[str, Mapping[str, Any]], pairs: Sequence[tuple[str, str]], metric: str
) -> list[dict[str, Any]]:
    """Over the units that both sides of a pair have. `units` holds that key of each run's results."""
    rows: list[dict[str, Any]] = []
    for first, second in pairs:
        # Units' own scores may be undefined where the metric is pooled. Results without `values` have nothing else.
        key = "values" if "values" in units[first] and "values" in units[second] else "scores"
        a, b = units[first][key], units[second][key]
        shared, overlap = sorted(a.keys() & b.keys()), max(units[first]["overlap"], units[second]["overlap"])
        degrees = min(units[name].get("degrees", {}).get(metric, math.inf) for name in (first, second))
        test = paired([a[name][metric] for name in shared], [b[name][metric] for name in shared], overlap, degrees)
        rows.append({"first": first, "second": second, "metric": metric, **test})
    return [row | {"p_corrected": p} for row, p in zip(rows, holm([row["p"] for row in rows]), strict=True)]
