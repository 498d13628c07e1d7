"""The figures of `bcidl analyze`. Each takes entries of `bcidl.analysis.survey.survey`'s result."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bcidl.report import style
from bcidl.report.style import COLOURS, DIVERGING, GREY, WIDTH, label, panels, unit_label

Result = dict[str, Any]

MOST_PANELS = 16
MOST_LINES = 16
CHANGE = "ERD/ERS (%)"


def spectra(stream: Result, result: Result) -> Figure:
    frequencies, classes = result["frequencies"], result["classes"]
    figure, axes = panels(2 if len(classes) > 1 else 1, sharey=True)
    axes[0].plot(frequencies, result["decibels"].T, "-", color=GREY, linewidth=0.6, alpha=0.5)
    axes[0].set(title="Each channel", ylabel=f"Power (dB re 1 {unit_label(stream['unit'])}²/Hz)")
    if len(classes) > 1:
        lines = axes[1].plot(frequencies, np.transpose(list(classes.values())), linewidth=1.1)
        axes[1].set_title("Each class, mean of channels")
        if len(classes) <= MOST_LINES:
            style.legend(figure, lines, list(classes))
    for panel in axes:
        panel.set(xlabel="Frequency (Hz)", xlim=(0, frequencies[-1]))
    return figure


def band_name(result: Result, band: str) -> str:
    return "{} ({}–{} Hz)".format(band, *result["bands"][band])


def erd_scalp(stream: Result, result: Result) -> Figure:
    classes, bands = result["classes"], result["bands"]
    count = len(classes)
    figure, axes = panels(2 * count, count, height=min(2.0, 6.4 / count + 0.2), width=min(WIDTH, 2.2 * count + 1.2))
    limit = _limit([entry["channels"][band] for entry in classes.values() for band in bands])
    for row, band in enumerate(bands):
        axes[row * count].set_ylabel(band_name(result, band).replace(" (", "\n("))
        for panel, (name, entry) in zip(axes[row * count :], classes.items(), strict=False):
            image = style.scalp_map(panel, entry["channels"][band], stream["channels"], vmin=-limit, vmax=limit)
            panel.set_title("" if row else label(name, min(24, 76 // count)))
    figure.colorbar(image, ax=axes, label=CHANGE, shrink=0.8, extend="both")
    return figure


def erd_curves(result: Result) -> Figure:
    sites, bands = result["sites"], result["bands"]
    figure, axes = panels(2 * len(sites), len(sites), height=1.8, sharex=True, sharey=True)
    for index, panel in enumerate(axes):
        row, site = divmod(index, len(sites))
        band = list(bands)[row]
        curves = [entry["curves"][band][site] for entry in result["classes"].values()]
        lines = panel.plot(result["times"], np.transpose(curves))
        panel.axhline(0, color=GREY, linewidth=0.6)
        panel.axvline(0, color=GREY, linewidth=0.6)
        panel.set_title(f"{label(sites[site], 12)}, {band_name(result, band)}")
    style.legend(figure, lines, list(result["classes"]))
    figure.supxlabel("Time from the trial's start (s)")
    figure.supylabel(CHANGE)
    return figure


def erd_maps(result: Result) -> Figure:
    sites, classes, times, frequencies = result["sites"], result["classes"], result["times"], result["frequencies"]
    figure, axes = panels(len(classes) * len(sites), len(sites), height=1.6, sharex=True, sharey=True)
    limit = _limit([entry["map"] for entry in classes.values()])
    half = (times[1] - times[0]) / 2
    extent = (times[0] - half, times[-1] + half, frequencies[0] - 0.5, frequencies[-1] + 0.5)
    maps = [(name, site, entry["map"][row]) for name, entry in classes.items() for row, site in enumerate(sites)]
    for panel, (name, site, values) in zip(axes, maps, strict=True):
        image = panel.imshow(values, DIVERGING, vmin=-limit, vmax=limit, origin="lower", aspect="auto", extent=extent)
        panel.axvline(0, color="black", linewidth=0.6)
        panel.set_title(f"{label(name, 16)}, {label(site, 8)}")
    figure.colorbar(image, ax=axes, label=CHANGE, shrink=min(1, 2 / len(classes)), extend="both")
    figure.supxlabel("Time from the trial's start (s)")
    figure.supylabel("Frequency (Hz)")
    return figure


def laterality(result: Result) -> Figure:
    classes = result["classes"]
    figure, axes = panels(2, height=0.9 + 0.45 * len(classes), sharex=True, sharey=True)
    for panel, band in zip(axes, result["bands"], strict=True):
        _dots(panel, {name: [one["laterality"][band] for one in e["subjects"].values()] for name, e in classes.items()})
        panel.axvline(0, color=GREY, linewidth=0.6)
        panel.set(title=band_name(result, band), xlim=(-1.08, 1.08))
    figure.supxlabel("Laterality index (−1: right hemisphere alone, 1: left alone)")
    return figure


def engagement(result: Result) -> Figure:
    figure, (panel,) = panels(height=0.6 + min(0.4 * len(result["classes"]), 8))
    _dots(panel, {name: list(subjects.values()) for name, subjects in result["classes"].items()})
    panel.set_xlabel("Engagement index (−θ/β, a ratio)")
    return figure


def coherence(result: Result) -> Figure:
    sites, classes = result["sites"], result["classes"]
    figure, axes = panels(len(classes) * len(sites), len(sites), height=1.5, sharex=True, sharey=True)
    shown = [(name, row, entry) for name, entry in classes.items() for row in range(len(sites))]
    for panel, (name, row, entry) in zip(axes, shown, strict=True):
        lines = panel.plot(result["frequencies"], entry["values"][row].T, linewidth=1.1)
        limit = panel.axhline(entry["limit"], color="black", linestyle="--", linewidth=0.9)
        panel.set_title(f"{label(name, 16)}, {label(sites[row], 8)}")
    axes[0].set_ylim(bottom=0)
    style.legend(figure, [*lines, limit], [*result["muscles"], "95 % limit"])
    figure.supxlabel("Frequency (Hz)")
    figure.supylabel("Coherence (0 to 1)")
    return figure


def activation(stream: Result, result: Result) -> Figure:
    rows = [(name, entry["percent"]) for name, entry in result["classes"].items()]
    return _by_channel(rows, stream, result["positions"], "Activation (% of peak)", vmin=0)


def correlations(stream: Result, result: Result) -> Figure:
    rows = [(entry["channel"], entry["pearson"]) for entry in result["correlations"]]
    return _by_channel(rows, stream, result["positions"], "Pearson's r", vmin=-1, vmax=1, cmap=DIVERGING)


def co_contraction(stream: Result, result: Result) -> Figure:
    channels = stream["channels"]
    figure, (panel,) = panels(height=3.6, width=5.2)
    matrix = np.where(np.eye(len(channels)), np.nan, result["co_contraction"])
    image = style.heat_map(panel, matrix, channels, channels, most=16, vmin=0, aspect="equal")
    panel.set(xlabel="Channel", ylabel="Channel")
    figure.colorbar(image, label="Co-contraction index (0 to 1)")
    return figure


def gait(stream: Result, result: Result) -> Figure:
    channels = stream["channels"][:MOST_PANELS]
    figure, axes = panels(len(channels), 3 if len(channels) <= 9 else 4, height=1.5, sharex=True)
    for panel, name, mean, deviation in zip(axes, channels, result["mean"], result["deviation"], strict=False):
        percent = np.linspace(0, 100, len(mean))
        for start in result["phases"].values():
            panel.axvline(start, color="#bbbbbb", linewidth=0.6)
        panel.fill_between(percent, mean - deviation, mean + deviation, color=COLOURS[0], alpha=0.2, linewidth=0)
        panel.plot(percent, mean)
        panel.set(title=label(name, 20), xlim=(0, 100))
        if stream["kind"] != "other":
            panel.set_ylim(bottom=0)
    figure.supxlabel("Gait cycle (%)")
    figure.supylabel(f"{'Value' if stream['kind'] == 'other' else 'Activation'} ({unit_label(result['unit'])})")
    return figure


def _by_channel(rows: list[tuple[str, np.ndarray]], stream: Result, positions: Any, what: str, **scale: Any) -> Figure:
    """A map of the electrode array for each row where there is one and they are few; otherwise one matrix."""
    values = np.array([row for _, row in rows])
    scale = {"vmax": np.nan_to_num(values).max()} | scale
    if positions and len(rows) <= MOST_PANELS:
        figure, axes = panels(len(rows), 3 if len(rows) in (3, 5, 6, 9) else 4, height=1.8)
        for panel, (name, row) in zip(axes, rows, strict=True):
            image = style.array_map(panel, row, positions, **scale)
            panel.set(title=label(name, 18), xlabel="", ylabel="")
        figure.supxlabel("Electrode column")
        figure.supylabel("Electrode row")
    else:
        figure, axes = panels(height=1.8 + 0.17 * min(len(rows), 50))
        image = style.heat_map(axes[0], values, [name for name, _ in rows], stream["channels"], most=50, **scale)
        axes[0].set_xlabel("Channel")
    figure.colorbar(image, ax=axes, label=what)
    return figure


def _dots(panel: Axes, classes: dict[str, list[float]]) -> None:
    """A row for each class, with a dot for each subject and a bar at their mean."""
    for row, subjects in enumerate(classes.values()):
        values = np.array([value for value in subjects if np.isfinite(value)])
        heights = row + np.linspace(-0.3, 0.3, len(values) + 2)[1:-1]
        panel.plot(values, heights, "o", color=COLOURS[row % len(COLOURS)], markersize=4, alpha=0.7)
        panel.vlines(values.mean() if len(values) else [], row - 0.36, row + 0.36, "black")
    panel.set_yticks(range(len(classes)), [label(name) for name in classes])
    panel.set_ylim(len(classes) - 0.5, -0.5)


def _limit(values: list[np.ndarray]) -> float:
    """The end of a symmetric colour scale in %, which a few extreme values don't stretch."""
    sizes = np.abs(np.ravel(values))
    return float(np.clip(np.quantile(np.append(sizes[np.isfinite(sizes)], 0), 0.99), 10, 100))
