"""Intervals and paired tests that count subjects, folds or trials as independent, never windows."""

from collections.abc import Sequence

import numpy as np
from scipy import special


def standard_error(values: np.ndarray, overlap: float = 0.0) -> float:
    """Of the mean. `overlap`, test over training size, corrects for shared training (Nadeau and Bengio, 2003)."""
    return float(np.sqrt(values.var(ddof=1) * (1 / len(values) + overlap))) if len(values) > 1 else np.nan


def interval(
    mean: float, error: float, count: int, bounds: tuple[float, float] = (-np.inf, np.inf)
) -> dict[str, float]:
    """Student's 95 % interval."""
    low, high = np.clip(mean + np.array([-1, 1]) * special.stdtrit(count - 1, 0.975) * error, *bounds)
    return {"mean": mean, "low": float(low), "high": float(high), "standard_error": error}


def mean_interval(values: Sequence[float], overlap: float, bounds: tuple[float, float]) -> dict[str, float]:
    known = np.array([value for value in values if np.isfinite(value)])
    return interval(float(known.mean()) if len(known) else np.nan, standard_error(known, overlap), len(known), bounds)


def paired(first: Sequence[float | None], second: Sequence[float | None], overlap: float = 0.0) -> dict[str, float]:
    """Two-sided t-test of `first - second`, with Cohen's d of the differences."""
    differences = np.array(first, float) - np.array(second, float)
    differences = differences[np.isfinite(differences)]
    summary, count = mean_interval(differences.tolist(), overlap, (-np.inf, np.inf)), len(differences)
    if count < 2:
        return summary | {"p": np.nan, "effect_size": np.nan, "count": count}
    if summary["standard_error"] < 1e-12:  # all alike: only their signs are evidence
        p = 1.0 if abs(summary["mean"]) < 1e-12 else 0.5 ** (count - 1)
        return summary | {"p": p, "effect_size": 0.0 if p == 1 else np.nan, "count": count}
    p = 2 * special.stdtr(count - 1, -abs(summary["mean"]) / summary["standard_error"])
    return summary | {"p": float(p), "effect_size": summary["mean"] / float(differences.std(ddof=1)), "count": count}


def holm(p_values: Sequence[float]) -> list[float]:
    """Corrected for there being several tests (Holm, 1979)."""
    p = np.array(p_values, float)
    order = np.argsort(p)[: np.isfinite(p).sum()]
    p[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return p.tolist()
