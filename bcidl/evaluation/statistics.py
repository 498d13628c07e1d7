"""Intervals and paired tests that count subjects, folds or trials as independent, never windows."""

from collections.abc import Sequence

import numpy as np
from scipy import special


def standard_error(values: np.ndarray, overlap: float = 0.0) -> float:
    """Of the mean. `overlap`, test over training size, corrects for shared training (Nadeau and Bengio, 2003)."""
    return float(np.sqrt(values.var(ddof=1) * (1 / len(values) + overlap))) if len(values) > 1 else np.nan


def mean_interval(
    values: Sequence[float], overlap: float, bounds: tuple[float, float], degrees: float = np.inf
) -> dict[str, float]:
    """The mean of the finite values, with Student's 95 % interval on at most `degrees` degrees of freedom.

    Values that are all alike give no interval.
    """
    known = np.array([value for value in values if np.isfinite(value)])
    mean, error = float(known.mean()) if len(known) else np.nan, standard_error(known, overlap)
    half = special.stdtrit(min(len(known) - 1, degrees), 0.975) * error if error > 1e-12 * abs(mean) else np.nan
    low, high = np.clip([mean - half, mean + half], *bounds)
    return {"mean": mean, "low": float(low), "high": float(high), "standard_error": error}


def jackknife(whole: float, without: Sequence[float]) -> list[float]:
    """Tukey's pseudo-values, moved so that their mean is `whole`. They stand in for the scores of the units.

    Args:
        whole: A score of all the units together.
        without: The same score with each unit left out in turn. If any is NaN, the score rests on that one unit,
            and all are NaN.
    """
    left = np.array(without, float)
    return (whole + (len(left) - 1) * (left.mean() - left)).tolist() if len(left) else []


def share_interval(
    interval: dict[str, float], count: float, bounds: tuple[float, float], skewed: bool, least_error: float = 0.0
) -> dict[str, float]:
    """The interval of a bounded score, widened to what `count` labelled units can show.

    A kind of unit that has a share of 1 - 0.025 ** (1 / count) is missed once in 40 studies, and may score anywhere.
    So four right of four is 0.40 to 1, as Clopper and Pearson (1934) have it. With `skewed`, the interval also covers
    theirs for the number of coin tosses that has the same standard error (Korn and Graubard, 1998). `least_error`
    is a standard error from elsewhere, which counts where it is the larger.
    """
    lowest, span = bounds[0], bounds[1] - bounds[0]
    share, seen = (interval["mean"] - lowest) / span, 0.025 ** (1 / count)
    lows = [share * seen, max(0.0, share - 1.96 * least_error / span)]
    highs = [1 - (1 - share) * seen, min(1.0, share + 1.96 * least_error / span)]
    if skewed and 0 < share < 1 and (error := np.fmax(interval["standard_error"], least_error)) > 1e-12:
        tosses = share * (1 - share) / (error / span) ** 2
        lows.append(special.betaincinv(share * tosses, (1 - share) * tosses + 1, 0.025))
        highs.append(special.betaincinv(share * tosses + 1, (1 - share) * tosses, 0.975))
    low, high = lowest + span * min(lows), lowest + span * max(highs)
    return interval | {"low": float(np.fmin(interval["low"], low)), "high": float(np.fmax(interval["high"], high))}


def paired(
    first: Sequence[float | None], second: Sequence[float | None], overlap: float = 0.0, degrees: float = np.inf
) -> dict[str, float]:
    """Two-sided t-test of `first - second`, with Cohen's d of the differences."""
    differences = np.array(first, float) - np.array(second, float)
    differences = differences[np.isfinite(differences)]
    summary, count = mean_interval(differences.tolist(), overlap, (-np.inf, np.inf), degrees), len(differences)
    if count < 2:
        return summary | {"p": np.nan, "effect_size": np.nan, "count": count}
    if summary["standard_error"] < 1e-12:  # all alike: only their signs are evidence
        p = 1.0 if abs(summary["mean"]) < 1e-12 else 0.5 ** (count - 1)
        return summary | {"p": p, "effect_size": 0.0 if p == 1 else np.nan, "count": count}
    p = 2 * special.stdtr(min(count - 1, degrees), -abs(summary["mean"]) / summary["standard_error"])
    return summary | {"p": float(p), "effect_size": summary["mean"] / float(differences.std(ddof=1)), "count": count}


def holm(p_values: Sequence[float]) -> list[float]:
    """Corrected for there being several tests (Holm, 1979)."""
    p = np.array(p_values, float)
    order = np.argsort(p)[: np.isfinite(p).sum()]
    p[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return p.tolist()
