"""Scores in words and in tables, the same on every page."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from bcidl.report.page import Section, shown
from bcidl.report.style import unit_label

Score = Mapping[str, Any]  # mean, low, high
Summary = Mapping[str, Score]  # by metric

NAMES = {
    "balanced_accuracy": "Balanced accuracy",
    "accuracy": "Accuracy",
    "f1": "Macro F1",
    "kappa": "Cohen's κ",
    "auc": "AUC",
    "calibration_error": "Calibration error",
    "trial_accuracy": "Accuracy per trial",
    "trial_balanced_accuracy": "Balanced accuracy per trial",
    "r2": "R²",
    "rmse": "RMSE",
    "pearson": "Pearson's r",
}
INTERVAL = ("95 % low", "95 % high")


def name_of(metric: str) -> str:
    return NAMES.get(metric, metric)


def in_sentence(metric: str) -> str:
    name = name_of(metric)
    return name if metric in ("kappa", "auc", "r2", "rmse", "pearson") else name[0].lower() + name[1:]


def axis_of(metric: str, unit: str = "") -> str:
    """The metric with its unit or its range. `unit` is the targets'."""
    scales = {"r2": "1 is perfect", "kappa": "−1 to 1", "pearson": "−1 to 1"}
    scales["rmse"] = unit_label(unit) if unit else "the targets' units"
    return f"{name_of(metric)} ({scales.get(metric, '0 to 1')})"


def score_in(summary: Summary | None, metric: str) -> Score:
    """Empty where an arm has no score."""
    return (summary or {}).get(metric) or {}


def cells(score: Score) -> list[float | None]:
    return [score.get(key) for key in ("mean", "low", "high")]


def span(score: Score) -> str:
    return "–" if score.get("low") is None else f"{shown(score['low'])} to {shown(score['high'])}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def p_value(p: float | None) -> str:
    return "no p" if p is None else "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def marks(results: Mapping[str, Any]) -> list[str]:
    found = {"Simulated": results["simulated"], "Leaky": results["leaky"], "Not causal": not results["causal"]}
    return [mark for mark, applies in found.items() if applies]


def tests_table(section: Section, name: str, tests: Iterable[Mapping[str, Any]], over: str) -> None:
    """Rows of `bcidl.evaluation.comparison.tests`."""
    if not (tests := list(tests)):
        return
    header: Sequence[str] = ["First", "Second", "Difference", *INTERVAL, "Cohen's d", "p", "Corrected p", "n"]
    keys = ("first", "second", "mean", "low", "high", "effect_size", "p", "p_corrected", "count")
    correction = ", with the Nadeau–Bengio correction" * (over == "folds")
    caption = (
        f"First minus second, in {in_sentence(tests[0]['metric'])}: two-sided paired t-tests over {over}{correction}. "
        "Corrected p follows Holm, over the rows of this table."
    )
    section.table(name, header, [[test[key] for key in keys] for test in tests], caption)
