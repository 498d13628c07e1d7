"""What a decoder relies on, from held-out windows, for any model.

A part of each window (a channel, a band, a region) is replaced by that of another window, its donor. The part's
importance is how far the output then moves towards the donor's target, as a share of how far it moves when all of the
window is replaced. Mere damage, such as a broken correlation between channels, moves it towards no target in
particular, and so doesn't count. For a linear decoder the channels' shares add up to one.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bcidl.decoder import AnyDecoder
from bcidl.decoder.single import Swap
from bcidl.layout import Signal
from bcidl.recording import channel_key
from bcidl.training.recipe import Data

MOST_WINDOWS = 256
MOST_SAMPLES = 3e8  # passed through the decoder, over all parts
BANDS = {"eeg": (0, 4, 8, 13, 30, np.inf), "emg": (0, 20, 50, 100, 200, np.inf)}
REGIONS = {"eyes": r"fp[z\d]|af[z\d]+|f(7|8|9|10)|[hv]?eog.*", "motor": r"(fc|c|cp)[z1-6]"}
# A decoder leans on something once this share of its decision comes from there.
LEANS = 0.4
Mix = Callable[[str, Signal, Tensor, Tensor], Tensor]


def measure(decoder: AnyDecoder, data: Data, rows: np.ndarray, seed: int) -> dict[str, Any]:
    """One fold's sums, which `combine` turns into shares."""
    parts, random = list(_parts(decoder)), np.random.default_rng(seed)
    size = sum(len(s.channels) * s.samples(it.layout.length) for it in decoder.leaves() for s in it.pipeline.outputs.values())  # fmt: skip
    count = int(min(len(rows), np.clip(MOST_SAMPLES / size / len(parts), 32, MOST_WINDOWS)))
    if any(leaf.family == "filter" for leaf in decoder.leaves()):  # it needs its windows in order
        own, donors = rows[:count], np.roll(rows, len(rows) // 2)[:count]
    else:
        own = random.permutation(rows)[:count]
        donors = np.roll(own, 1)
    y, places = data.windows.y, data.windows.places
    scale = 1 if y.ndim == 1 else np.where(y[rows].std(0) > 0, y[rows].std(0), np.inf)
    own_y, donor_y = (np.eye(len(data.layout.outputs))[y[each]] if y.ndim == 1 else y[each] for each in (own, donors))
    # What the donor's target has that the window's own doesn't explain, so that chance likeness adds no noise.
    known = np.c_[np.ones(count), own_y]
    pull = (donor_y - known @ np.linalg.lstsq(known, donor_y)[0]) / scale

    def outputs(mix: Mix) -> np.ndarray:
        return decoder.predict(data.store, places[own], Swap(places[donors], mix)) / scale

    before = outputs(lambda name, signal, x, donor: x)

    def moved(mix: Mix) -> float:
        return float(((outputs(mix) - before) * pull).sum() * len(rows) / count)

    sums: dict[str, Any] = {"whole": moved(lambda name, signal, x, donor: donor)}
    for kind, stream, name, mix in parts:
        sums.setdefault(kind, {}).setdefault(stream, {})[name] = moved(mix)
    return sums


def _parts(decoder: AnyDecoder) -> Iterator[tuple[str, str, str, Mix]]:
    for stream, signal in decoder.layout.streams.items():
        for channel in signal.channels:
            yield "channels", stream, channel, partial(_channels, stream, [channel])
        for region, pattern in REGIONS.items() if signal.kind == "eeg" else ():
            inside = [name for name in signal.channels if re.fullmatch(pattern, channel_key(name))]
            if inside:
                yield "regions", stream, region, partial(_channels, stream, inside)
        seen = [leaf.pipeline.outputs[stream] for leaf in decoder.leaves() if stream in leaf.layout.streams]
        top = max((each.rate / 2 for each in seen if each.kind in BANDS), default=0)
        edges = BANDS.get(signal.kind, ())
        for low, high in zip(edges, edges[1:], strict=False):
            if low < top:
                yield "bands", stream, f"{low}-{min(high, top):.0f} Hz", partial(_band, stream, low, high)


def _channels(stream: str, channels: Sequence[str], name: str, signal: Signal, x: Tensor, donor: Tensor) -> Tensor:
    if name == stream:  # a batch is gathered afresh each time, so it may be written to
        rows = [row for row, channel in enumerate(signal.channels) if channel in channels]
        x[:, rows] = donor[:, rows]
    return x


def _band(stream: str, low: float, high: float, name: str, signal: Signal, x: Tensor, donor: Tensor) -> Tensor:
    if name != stream or signal.kind not in BANDS:
        return x
    frequencies = torch.fft.rfftfreq(x.shape[-1], 1 / signal.rate)
    return x + torch.fft.irfft(torch.fft.rfft(donor - x) * ((frequencies >= low) & (frequencies < high)), x.shape[-1])


def combine(folds: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """{"channels" | "bands" | "regions": {stream: {name: share}}}"""
    whole = sum(fold["whole"] for fold in folds)
    shares: dict[str, Any] = {}
    for fold in folds if whole > 0 else ():
        for kind in ("channels", "bands", "regions"):
            for stream, parts in fold.get(kind, {}).items():
                own = shares.setdefault(kind, {}).setdefault(stream, {})
                own.update({name: own.get(name, 0) + value / whole for name, value in parts.items()})
    return shares


def cautions(shares: dict[str, Any], signals: dict[str, Signal]) -> list[str]:
    """Where an EEG decoder's score may not come from the brain."""
    found = []
    for stream in (name for name, signal in signals.items() if signal.kind == "eeg"):
        if (eyes := shares.get("regions", {}).get(stream, {}).get("eyes", 0)) > LEANS:
            found.append(
                f"The decoder leans on the electrodes by the eyes: {min(eyes, 1):.0%} of its decision follows them. "
                "The score may come from eye movements rather than from the brain. Leave them out with data.exclude, "
                "or band-pass above 8 Hz, and compare."
            )
        bands = shares.get("bands", {}).get(stream, {})
        if (muscle := sum(share for name, share in bands.items() if name.startswith("30-"))) > LEANS:
            found.append(
                f"The decoder leans on the muscle band: {min(muscle, 1):.0%} of its decision follows the EEG above "
                "30 Hz. The score may come from scalp or neck muscles. Low-pass at 30 Hz, and compare."
            )
    return found
