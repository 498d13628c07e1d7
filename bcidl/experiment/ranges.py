"""How large each raw channel and each target was in training. The runtime's guard holds live signal to that."""

import numpy as np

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
        lows, highs = [], []
        for part in parts:
            raw = data.store.segments[places.segment[part[0]]][name]
            index = np.rint(ends[part] * signal.rate).astype(int) - 1 - np.arange(signal.samples(seconds))[:, None]
            stretches = raw.take(index, 1, mode="clip")  # (channel, time, stretch), in which extremes are found fastest
            lows.append(stretches.min(1))
            highs.append(stretches.max(1))
        streams[name] = _of_channels(np.hstack(lows), np.hstack(highs), signal.kind in ELECTRICAL)
        if signal.kind == "envelope":
            streams[name]["levels"] = np.quantile(np.hstack(highs), [RARE, 1 - RARE], axis=1).T.tolist()
    ranges, y = Ranges(streams=streams), data.windows.y[rows]
    return ranges if y.ndim == 1 else ranges | {"targets": {"low": y.min(0).tolist(), "high": y.max(0).tolist()}}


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
