"""One look for every figure. Make and save figures inside `styled()`; a `Page` does that for you."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Circle
from matplotlib.ticker import FuncFormatter, NullFormatter

from bcidl.errors import listed, require
from bcidl.recording import channel_key

# Okabe and Ito's palette, which stays distinct in each kind of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
GREY = "#666666"
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"
WIDTH = 7.2  # inches: a journal's full page

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # a class may be called "$5"
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.titlesize": 9.5,
    "figure.labelsize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    # Dashes tell lines apart in print, and once the colours have run out.
    "axes.prop_cycle": cycler(linestyle=["-", "--", ":"]) * cycler(color=COLOURS),
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.4,
    "legend.frameon": False,
    "image.cmap": SEQUENTIAL,
    "image.interpolation": "none",
    "savefig.dpi": 150,
    "svg.fonttype": "none",  # text stays editable, and the browser finds glyphs that our font lacks
    "svg.hashsalt": "bcidl",
}


@contextmanager
def styled() -> Iterator[None]:
    """bcidl's style, whatever the user's matplotlibrc says."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support|constrained_layout")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        yield


def panels(
    count: int = 1, columns: int = 3, *, height: float = 2.6, width: float = WIDTH, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` axes, in rows that are `height` inches high. `options` go to `Figure.subplots`."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure((width, rows * height + 0.3), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for spare in range(count, len(axes)):
        axes[spare].remove()
        axes[spare - columns].tick_params(labelbottom=True)
    return figure, axes[:count]


def label(text: object, most: int = 24) -> str:
    """A user's name on one short line. Its two ends are kept, because names often differ only at the end."""
    line = re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]", " ", str(text))
    return line if len(line) <= most else f"{line[: most - most // 3 - 1]}…{line[-(most // 3) :]}"


def unit_label(unit: str) -> str:
    return {"uV": "µV", "": "a.u."}.get(unit, label(unit, 12))


def legend(figure: Figure, handles: Sequence[Any], names: Sequence[object]) -> None:
    """Above the panels, where it hides no data."""
    texts = [label(name) for name in names]
    texts = [f" {text}" if text.startswith("_") else text for text in texts]  # matplotlib would leave these out
    fitting = int(figure.get_figwidth() / (0.6 + 0.075 * max(map(len, texts))))
    if sum(0.7 + 0.07 * len(text) for text in texts) < figure.get_figwidth():
        fitting = len(texts)
    figure.legend(handles, texts, loc="outside upper center", ncols=max(1, min(len(texts), fitting)))


def log_scale(axes: Axes, which: str = "x") -> None:
    """A logarithmic axis with plain numbers: matplotlib's own are mathtext, which this style turns off."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def name_ticks(axes: Axes, which: str, names: Sequence[object], most: int = 32) -> None:
    """Names at 0, 1, 2 and so on: at most `most` of them, and upright where they wouldn't fit side by side."""
    ticks = range(0, len(names), -(-len(names) // most))
    texts = [label(names[tick], 18) for tick in ticks]
    inches = axes.get_window_extent().width / axes.figure.dpi
    upright = which == "x" and len(texts) * (max(map(len, texts)) + 0.5) > 13 * inches
    (axes.xaxis if which == "x" else axes.yaxis).set_ticks(ticks, texts, rotation=90 if upright else 0, fontsize=8)


def heat_map(
    axes: Axes, values: np.ndarray, rows: Sequence[object], columns: Sequence[object], most: int = 32, **options: Any
) -> AxesImage:
    """A matrix with named rows and columns, of which at most `most` are labelled. `options` go to `imshow`."""
    options.setdefault("aspect", "auto")
    image = axes.imshow(values, **options)
    name_ticks(axes, "y", rows, most)
    name_ticks(axes, "x", columns, most)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return image


def array_map(axes: Axes, values: np.ndarray, positions: Sequence[tuple[float, float]], **options: Any) -> AxesImage:
    """One value for each electrode at its (row, column); places without one stay blank."""
    require(len(positions) == len(values) > 0, "The electrodes' positions on the array aren't known.")
    (rows, row), (columns, column) = (np.unique(axis, return_inverse=True) for axis in np.array(positions).T)
    grid = np.full((len(rows), len(columns)), np.nan)
    grid[row, column] = values
    numbers = [range(1, size + 1) for size in grid.shape]
    image = heat_map(axes, grid, numbers[0], numbers[1], most=8, **options)
    axes.set(xlabel="Electrode column", ylabel="Electrode row")
    return image


def on_scalp(channels: Sequence[str]) -> bool:
    """Whether enough of them have a known place for a scalp map."""
    return len({_scalp().get(channel_key(name)) for name in channels} - {None}) >= 4


def scalp_map(
    axes: Axes,
    values: np.ndarray,
    channels: Sequence[str],
    *,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: str = DIVERGING,
) -> AxesImage:
    """Values on a head seen from above, nose up. Channels without a 10-05 name or a value are left out."""
    from mne.viz import plot_topomap

    places = {_scalp().get(channel_key(name)): value for name, value in zip(channels, values, strict=True)}
    known = {place: value for place, value in places.items() if place and np.isfinite(value)}
    require(
        len(known) >= 4,
        f"A scalp map needs 4 or more channels with 10-20 names, such as C3. The channels are {listed(channels, 8)}.",
    )
    # Two mirrored pairs, as on a headband, lie on one circle, where MNE can't triangulate them.
    nudges = np.random.default_rng(0).normal(0, 1e-3, (len(known), 2))
    image, _ = plot_topomap(
        np.array(list(known.values())),
        np.array(list(known)) + nudges,
        axes=axes,
        show=False,
        vlim=(vmin, vmax),
        cmap=cmap,
        contours=0,
        sphere=1.0,
        extrapolate="head",
    )
    if len(known) < 16:  # too few to say anything about the scalp between them
        image.set_visible(False)
        for place, value in known.items():
            colour = image.cmap(image.norm(value))
            axes.add_patch(Circle(place, 0.15, facecolor=colour, edgecolor=GREY, zorder=4, clip_on=False))
    return image


@cache
def _scalp() -> Mapping[str, tuple[float, float]]:
    """(right, front) of each electrode, with the head's outline through the ears and the nasion at radius 1."""
    from mne.channels import get_builtin_montages, make_standard_montage

    name = "spherical_1005" if "spherical_1005" in get_builtin_montages() else "standard_1005"
    places = {}
    for channel, (x, y, z) in make_standard_montage(name).get_positions()["ch_pos"].items():
        polar, azimuth = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
        places[channel_key(channel)] = (polar * np.cos(azimuth), polar * np.sin(azimuth))
    return places | {old: places[new] for old, new in {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}.items()}
