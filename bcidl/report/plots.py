"""The figures of scores, predictions and training."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bcidl.errors import require
from bcidl.report import style
from bcidl.report.folder import History, Trace
from bcidl.report.scores import Score, cells
from bcidl.report.style import COLOURS, GREY, WIDTH, label, panels

MOST_NUMBERS = 12  # rows of a matrix whose cells are also written out


def by_unit(values: Mapping[str, float | None], score: Score, chance: float | None, axis: str, unit: str) -> Figure:
    """A dot for each subject or fold, over the mean and its interval."""
    figure, (panel,) = panels(height=2.4, width=min(WIDTH, 5.2 + 0.06 * len(values)))
    size = 6 if len(values) <= 40 else 3.5
    legend: dict[str, Any] = {}
    (legend[unit],) = panel.plot(np.array(list(values.values()), float), "o", markersize=size, zorder=3, clip_on=False)
    if score["mean"] is not None:
        legend["Mean"] = panel.axhline(score["mean"], color="black", linewidth=1)
    if score["low"] is not None:
        legend["95 % interval"] = panel.axhspan(score["low"], score["high"], color=COLOURS[0], alpha=0.13, linewidth=0)
    legend |= _chance(panel, chance)
    style.name_ticks(panel, "x", list(values), most=36)
    panel.set(xlabel=unit, ylabel=axis, xlim=(-0.6, len(values) - 0.4))
    style.legend(figure, list(legend.values()), list(legend))
    return figure


def intervals(
    scores: Mapping[str, Score],
    chance: float | None,
    axis: str,
    units: Mapping[str, Mapping[str, float | None]] | None = None,
) -> Figure:
    """A row for each score, with its interval. `units` adds each subject's own, joined from row to row."""
    figure, (panel,) = panels(height=0.75 + len(scores) * (0.34 if len(scores) <= 12 else 0.15), width=6.2)
    rows, legend = np.arange(len(scores)), dict[str, Any]()
    if units:
        names = list(next(iter(units.values())))
        each = np.array([[units[row].get(name) for name in names] for row in scores], float)
        legend["Paired scores"] = panel.plot(each, rows, ".-", color="#bbbbbb", linewidth=0.6, markersize=4)[0]
    mean, errors = _with_errors(list(scores.values()))
    legend["Mean, 95 % interval"] = panel.errorbar(mean, rows, xerr=errors, fmt="o", color=COLOURS[0], capsize=3)
    if chance is not None:
        legend["Chance"] = panel.axvline(chance, color=GREY, linestyle="--", linewidth=1)
    panel.set_yticks(rows, [label(name, 32) for name in scores])
    panel.set(xlabel=axis, ylim=(len(scores) - 0.5, -0.5))
    style.legend(figure, list(legend.values()), list(legend))
    return figure


def curves(lines: Mapping[str, Mapping[float, Score]], levels: Mapping[str, float | None], **axes: Any) -> Figure:
    """Scores with their intervals by their place on the x axis, and a level line for each of `levels`."""
    figure, (panel,) = panels(height=2.5 + 0.2 * (len(lines) // 3), width=5.4)
    legend: dict[str, Any] = {}
    for (name, scores), marker in zip(lines.items(), cycle("osD^v"), strict=False):
        mean, errors = _with_errors([scores[x] for x in sorted(scores)])
        legend[name] = panel.errorbar(
            sorted(scores), mean, errors, marker=marker, markersize=4, capsize=3, elinewidth=0.8
        )
    for (name, level), dashes in zip(levels.items(), ("--", ":"), strict=False):
        if level is not None:
            legend[name] = panel.axhline(level, color=GREY, linestyle=dashes, linewidth=1.1)
    if all(float(value).is_integer() for scores in lines.values() for value in scores):
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    panel.set(**axes)
    style.legend(figure, list(legend.values()), list(legend))
    return figure


def matrix(values: np.ndarray, names: Sequence[str], axes: tuple[str, str], what: str, **scale: Any) -> Figure:
    """A square matrix. `axes` name its columns and its rows."""
    margin = 0.062 * max(len(label(name, 18)) for name in names)
    side = min(1.5 + 0.3 * len(names), WIDTH - 1.4 - margin)
    upright = margin * len(names) > 0.9 * side
    figure, (panel,) = panels(height=side + 0.25 + margin * upright, width=side + 1.4 + margin)
    image = style.heat_map(panel, values, names, names, most=50, cmap="Blues", **scale)
    panel.tick_params("x", labelrotation=90 * upright)
    panel.tick_params(labelsize=8 if len(names) <= 32 else 6)
    for (row, column), value in np.ndenumerate(values if len(names) <= MOST_NUMBERS else np.empty((0, 0))):
        if np.isfinite(value):
            text = f"{value:.0f}" if "%" in what else f"{value:.2f}"
            colour = "white" if value > np.interp(0.6, (0, 1), image.get_clim()) else "black"
            panel.text(column, row, text, ha="center", va="center", fontsize=8, color=colour)
    panel.set(xlabel=axes[0], ylabel=axes[1])
    figure.colorbar(image, label=what, shrink=0.85)
    return figure


def traces(trace: Trace, names: Sequence[str], unit: str, most: int) -> Figure:
    count = min(len(names), most)
    figure, axes = panels(count, 1 if count <= 4 else 2, height=2.0 if count == 1 else 1.2, sharex=True)
    steps = np.diff(trace.time)
    gaps = np.flatnonzero(steps > 1.5 * steps.min(initial=np.inf)) + 1  # no line is drawn across one
    time, true, predicted = (np.insert(x, gaps, np.nan, 0) for x in (trace.time, trace.true, trace.predicted))
    marker = "." if len(trace.time) < 40 or len(gaps) > len(steps) / 3 else ""
    for column, panel in enumerate(axes):
        lines = panel.plot(time, true[:, column], color="black", linewidth=1, marker=marker)
        lines += panel.plot(time, predicted[:, column], color=COLOURS[1], linewidth=1, marker=marker)
        panel.set_title(label(names[column], 40), loc="left", pad=3)
        panel.margins(x=0.005)
    style.legend(figure, lines, ["True", "Predicted"])
    figure.supxlabel("Time in the recording (s)")
    figure.supylabel(f"Value ({style.unit_label(unit) if unit else 'as recorded'})")
    return figure


def training(parts: Mapping[str, Sequence[History]]) -> Figure:
    """A panel for each part, and a line for each fold."""
    figure, axes = panels(len(parts), height=2.1, width=min(WIDTH, 2.2 + 2.6 * len(parts)))
    legend: dict[str, Any] = {}
    for panel, (part, histories) in zip(axes, parts.items(), strict=True):
        for key, name, colour, dashes in (("loss", "Training", 0, "-"), ("validation_loss", "Validation", 1, "--")):
            for history in (history for history in histories if np.isfinite(history[key]).any()):
                look = {"color": COLOURS[colour], "linestyle": dashes, "alpha": max(0.25, len(histories) ** -0.3)}
                marker = "." if len(history[key]) < 4 else ""
                (legend[name],) = panel.plot(history["epoch"], history[key], linewidth=1, marker=marker, **look)
        panel.set(title=label(part) if len(parts) > 1 else "", xlabel="Epoch", ylabel="Loss (no unit)")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    require(legend, "No epoch has a finite loss.")
    style.legend(figure, list(legend.values()), list(legend))
    return figure


def logged(series: Mapping[str, Sequence[History]]) -> Figure:
    """A panel for each logged name, and a line for each fold."""
    figure, axes = panels(len(series), height=2.1, width=min(WIDTH, 2.2 + 2.6 * len(series)))
    for panel, (name, histories) in zip(axes, series.items(), strict=True):
        for history in histories:
            known, alpha = np.isfinite(history["value"]), max(0.25, len(histories) ** -0.3)
            marker = "." if known.sum() < 4 else ""
            panel.plot(
                history["epoch"][known],
                history["value"][known],
                color=COLOURS[0],
                linewidth=1,
                alpha=alpha,
                marker=marker,
            )
        panel.set(xlabel="Epoch", ylabel=label(name))
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    return figure


def permutation(null: Sequence[float | None], observed: float, axis: str) -> Figure:
    figure, (panel,) = panels(height=2.0, width=5.4)
    scores = [score for score in null if score is not None]
    bins = np.histogram_bin_edges([*scores, observed], 40).tolist()
    counts = panel.stairs(*np.histogram(scores, bins), fill=True, color=COLOURS[7])
    line = panel.axvline(observed, color=COLOURS[1])
    panel.set(xlabel=axis, ylabel="Shuffles (count)")
    panel.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    style.legend(figure, [counts, line], ["Shuffled targets", "True targets"])
    return figure


def search(points: Mapping[str, tuple[list[Any], list[float]]], logarithmic: Sequence[str], axis: str) -> Figure:
    """A panel for each key: the values that were tried, and their scores."""
    figure, axes = panels(len(points), height=2.2, width=min(WIDTH, 2.2 + 2.6 * len(points)), sharey=True)
    for panel, (key, (values, scores)) in zip(axes, points.items(), strict=True):
        if not all(type(value) in (int, float) for value in values):
            names = sorted(set(map(str, values)))
            values = [names.index(str(value)) for value in values]
            style.name_ticks(panel, "x", names)
            panel.set_xlim(-0.5, len(names) - 0.5)
        elif key in logarithmic:
            style.log_scale(panel)
        panel.plot(values, scores, "o", markersize=4, alpha=0.5)
        panel.set_xlabel(label(key, 32))
    figure.supylabel(axis)
    return figure


def _with_errors(scores: Sequence[Score]) -> tuple[np.ndarray, np.ndarray]:
    mean, low, high = np.array([cells(score) for score in scores], float).T
    return mean, np.abs(np.nan_to_num([mean - low, high - mean]))


def _chance(panel: Axes, chance: float | None) -> dict[str, Any]:
    return {} if chance is None else {"Chance": panel.axhline(chance, color=GREY, linestyle="--", linewidth=1)}
