"""How large each raw channel and each target was in training. The runtime's guard holds live signal to that."""

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view

from bcidl.decoder.about import ChannelRanges, Ranges
from bcidl.runtime.guard import ELECTRICAL, pieces_of
from bcidl.training.recipe import WindowedData

STRETCHES = 2000  # that are measured, drawn from the training windows
RARE = 0.005  # the share at either end that is left out, since training has its artefacts too


def ranges_of(data: WindowedData, rows: np.ndarray) -> Ranges:
    """Over these training windows."""
    layout, random = data.layout, np.random.default_rng(0)
    pieces, watched = pieces_of(layout.step)
    seconds = watched * layout.step / pieces
    count = min(STRETCHES, int(np.ceil(len(rows) * max(1, layout.length / seconds))))
    places = data.windows.places[np.sort(np.resize(random.permutation(rows), count))]
    ends = places.end - random.random(count) * max(0, layout.length - seconds)
    parts = np.split(np.arange(count), np.flatnonzero(np.diff(places.segment)) + 1)
    streams = {}
    for name, signal in layout.streams.items():
        stops, samples = np.rint(ends * signal.rate).astype(int), signal.samples(seconds)
        found = [_extremes(data.store.segments[places.segment[part[0]]][name], stops[part], samples) for part in parts]
        lows, highs = map(np.hstack, zip(*found, strict=True))
        streams[name] = _of_channels(lows, highs, signal.kind in ELECTRICAL)
        if signal.kind == "envelope":
            streams[name]["levels"] = np.quantile(highs, [RARE, 1 - RARE], axis=1).T.tolist()
    ranges, y = Ranges(streams=streams), data.windows.y[rows]
    return ranges if y.ndim == 1 else ranges | {"targets": {"low": y.min(0).tolist(), "high": y.max(0).tolist()}}


def _extremes(raw: np.ndarray, stops: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """The least and the largest of so many samples before each stop, or of fewer at either end of the recording.

    (channel, time) -> (channel, stretch), twice
    """
    if samples <= stops.min() and stops.max() <= raw.shape[1]:
        stretches = sliding_window_view(raw, samples, 1)[:, stops - samples]
    else:
        stretches = raw[:, (stops[:, None] - 1 - np.arange(samples)).clip(0, raw.shape[1] - 1)]
    x = torch.from_numpy(stretches)  # NumPy is slow along a short last axis
    return x.amin(2).numpy(), x.amax(2).numpy()


def _of_channels(lows: np.ndarray, highs: np.ndarray, electrical: bool) -> ChannelRanges:
    """From the extremes (channel, stretch)."""
    found = ChannelRanges(low=[], high=[], still=[])
    sizes = highs - lows
    usual = np.quantile(sizes, [RARE, 1 - RARE], axis=1).T
    for low, size, (least, most) in zip(lows, sizes, usual, strict=True):
        moving, levels = size[size > 0], low[size == 0]
        if len(levels):
            least, most = np.quantile(moving, [RARE, 1 - RARE]) if len(moving) else (0, 0)
        found["low"].append(float(f"{least:.4g}"))
        found["high"].append(float(f"{most:.4g}"))
        # An envelope rests on its floor. But an electrode that is flat has failed, unless it mostly was in training.
        may_rest = len(levels) > (len(moving) if electrical else 0)
        extremes = np.quantile(levels, [RARE, 1 - RARE], method="nearest") if may_rest else None
        found["still"].append(None if extremes is None else extremes.tolist())
    return found
