"""What a decoder relies on, from held-out windows, for any model.

A part of a window (a channel, a band, a region) is replaced by that of two other windows in turn, its donors. The
part's importance is how far the output follows the difference between the donors' targets, as a share of how far it
does when all of the window is replaced. Mere damage is the same for both donors, and so doesn't count.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bcidl.decoder import AnyDecoder
from bcidl.decoder.single import Swap
from bcidl.layout import Signal
from bcidl.recording import channel_key
from bcidl.training.recipe import WindowedData

LEAST_WINDOWS, MOST_WINDOWS = 32, 256  # in a fold
ENOUGH_WINDOWS = 4096  # in all folds together
MOST_SAMPLES = 3e8  # passed through the decoder, over all parts
BANDS = {"eeg": (0, 4, 8, 13, 30, np.inf), "emg": (0, 20, 50, 100, 200, np.inf)}
REGIONS = {"eyes": r"fp[z\d]|af[z\d]+|f(7|8|9|10)|[hv]?eog.*", "motor": r"(fc|c|cp)[z1-6]"}
# A decoder leans on something once this share of its decision comes from there.
LEANS = 0.4
Mix = Callable[[str, Signal, Tensor, Tensor], Tensor]


def measure(decoder: AnyDecoder, data: WindowedData, rows: np.ndarray, seed: int, folds: int = 1) -> dict[str, Any]:
    """The sums of one of so many `folds`, which `combine` turns into shares."""
    parts, random = list(_parts(decoder)), np.random.default_rng(seed)
    y, places = data.windows.y, data.windows.places
    size = sum(
        len(signal.channels) * signal.samples(leaf.span) * (leaf.past + 1)
        for leaf in decoder.leaves()
        for signal in leaf.pipeline.outputs.values()
    )
    wanted = min(MOST_SAMPLES / size / len(parts), ENOUGH_WINDOWS / folds)
    count = int(min(len(rows), np.clip(wanted, LEAST_WINDOWS, MOST_WINDOWS)) + 1) // 2
    if in_order := any(leaf.family == "filter" for leaf in decoder.leaves()):
        own, first, second = (np.roll(rows, third * len(rows) // 3)[:count] for third in range(3))
    else:
        shuffled = random.permutation(rows)
        own, first, second = shuffled[:count], shuffled[-count:], random.choice(rows, count)
        if y.ndim == 1 and len(np.unique(y[rows])) > 1:  # two donors of one class would say nothing
            second = np.array([random.choice(rows[y[rows] != y[row]]) for row in first])
    if y.ndim == 1:
        pull = np.subtract(*(np.eye(len(data.layout.outputs))[y[donors]] for donors in (first, second)))
    else:
        variance = y[rows].var(0, dtype=float)
        pull = (y[first] - y[second]) / np.where(variance > 0, variance, np.inf)

    calls = [(own, first), (own, second)] if in_order else [(np.r_[own, own], np.r_[first, second])]

    def moved(mix: Mix) -> float:
        outputs = [decoder.predict(data.store, places[some], Swap(places[donors], mix)) for some, donors in calls]
        a, b = np.split(np.concatenate(outputs), 2)
        return float(((a - b) * pull).sum() * len(rows) / count)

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
        for low, high in pairwise(edges):
            if low < top:
                yield "bands", stream, f"{low}-{min(high, top):.0f} Hz", partial(_band, stream, low, high)


def _channels(stream: str, channels: Sequence[str], name: str, signal: Signal, x: Tensor, donor: Tensor) -> Tensor:
    if name != stream:
        return x
    rows = [row for row, channel in enumerate(signal.channels) if channel in channels]
    if signal.kind != "eeg":
        x[:, rows] = donor[:, rows]  # a batch is gathered afresh each time, so it may be written to
        return x
    # Every electrode hears every source, and spatial filters count on that: one foreign channel would drown them in
    # noise. So the other channels change too, by their regression on these.
    change = donor - x
    cross = (change @ change[:, rows].mT).sum(0).double()  # (channel, replaced)
    spread = cross @ torch.linalg.pinv(cross[rows], rtol=1e-6, hermitian=True)
    return x + spread.to(x.dtype) @ change[:, rows]


def _band(stream: str, low: float, high: float, name: str, signal: Signal, x: Tensor, donor: Tensor) -> Tensor:
    if name != stream or signal.kind not in BANDS:
        return x
    frequencies = torch.fft.rfftfreq(x.shape[-1], 1 / signal.rate, device=x.device)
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
                f"The decoder leans on the electrodes by the eyes: {100 * min(eyes, 1):.0f} % of its decision follows "
                "the activity there. The score may come from eye movements rather than from the brain. These reach "
                "other electrodes too, so compare with a run that has a high-pass at 8 Hz and leaves those out."
            )
        bands = shares.get("bands", {}).get(stream, {})
        if (muscle := sum(share for name, share in bands.items() if name.startswith("30-"))) > LEANS:
            found.append(
                f"The decoder leans on the muscle band: {100 * min(muscle, 1):.0f} % of its decision follows the EEG "
                "above 30 Hz. The score may come from scalp or neck muscles. Low-pass at 30 Hz, and compare."
            )
    return found
