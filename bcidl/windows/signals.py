"""Preprocessed signals, and batches of windows gathered from them."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from bcidl.batching import Overlapping
from bcidl.datasets import cache
from bcidl.datasets.corpus import Corpus
from bcidl.devices import sent
from bcidl.preprocess import Pipeline
from bcidl.storage import digest
from bcidl.windows.timeline import merged

Batch = dict[str, Tensor]
Raw = Mapping[str, np.ndarray]  # one gapless segment: (channel, time) for each stream

# Samples in a batch that isn't trained on: small enough to stay near the processor, large enough to hide Python.
BATCH_SAMPLES = 1 << 19


@dataclass(frozen=True)
class WindowIndex:
    """Where windows are: each one's segment, and its end in seconds from that segment's start."""

    segment: np.ndarray
    end: np.ndarray
    floor: np.ndarray | None = None  # how far into its segment each may see; before that, the sample there repeats

    def __len__(self) -> int:
        return len(self.end)

    def __getitem__(self, rows: np.ndarray | slice) -> "WindowIndex":
        return WindowIndex(self.segment[rows], self.end[rows], None if self.floor is None else self.floor[rows])

    def with_floor(self) -> "WindowIndex":
        """With the segments' starts for floors, unless it has others."""
        return self if self.floor is not None else WindowIndex(self.segment, self.end, np.zeros(len(self)))

    @staticmethod
    def joined(parts: "Sequence[WindowIndex]") -> "WindowIndex":
        columns = zip(*(vars(part.with_floor()).values() for part in parts), strict=True)
        return WindowIndex(*map(np.concatenate, columns))


class Gatherer:
    """Windows by number, from signals that lie end to end. Memory doesn't grow with their overlap."""

    def __init__(self, signals: Batch, starts: Batch, samples: dict[str, int], floors: Batch) -> None:
        """`floors` has, for the streams in which some windows begin too early, each window's first real sample."""
        self.signals, self.starts, self.samples, self.floors = signals, starts, samples, floors
        # (start, channel, time), without copying
        self.views = {
            name: x.unfold(1, samples[name], 1).transpose(0, 1) for name, x in signals.items() if name not in floors
        }
        self.rows = {name: _as_rows(view) for name, view in self.views.items() if view.is_cpu}
        self.device = self.home = next(iter(signals.values())).device

    def __len__(self) -> int:
        return len(next(iter(self.starts.values())))

    def __call__(self, numbers: Tensor) -> Batch:
        """`numbers` must be on the device `home`."""
        return {name: sent(self._gather(name, numbers), self.device) for name in self.signals}

    def _gather(self, name: str, numbers: Tensor) -> Tensor:
        starts = self.starts[name].index_select(0, numbers)
        if name in self.rows:
            return torch.from_numpy(np.ascontiguousarray(self.rows[name][starts.numpy()]).view(np.float32))
        if name in self.views:
            return self.views[name].index_select(0, starts)
        index = starts[:, None] + torch.arange(self.samples[name], device=self.home)
        index = index.maximum(self.floors[name].index_select(0, numbers)[:, None])
        return (
            self.signals[name].index_select(1, index.flatten()).unflatten(1, index.shape).transpose(0, 1).contiguous()
        )

    def batches(self, overlapping: bool = False) -> Iterator[Any]:
        """All windows in order. With `overlapping`, a stream's may come as `Overlapping`, where that saves work."""
        steps = {name: self._step(name) for name in self.signals} if overlapping else {}
        # Sums over time make several copies of their stretch, so its samples count twice.
        size = BATCH_SAMPLES // sum(
            len(x) * (2 * step if (step := steps.get(name)) else self.samples[name]) for name, x in self.signals.items()
        )
        for numbers in torch.arange(len(self), device=self.home).split(min(max(size, 2), 2048)):
            yield {
                name: self._overlapping(name, numbers, step)
                if (step := steps.get(name))
                else sent(self._gather(name, numbers), self.device)
                for name in self.signals
            }

    def _step(self, name: str) -> int | None:
        """The usual samples from one window to the next, if the windows hold each sample at least twice on average."""
        if name in self.floors or self.device.type != "cpu" or len(self) < 2:
            return None
        apart, samples = self.starts[name].diff(), self.samples[name]
        step = int(apart.median())
        covered = apart.where(apart == step, samples + step).sum()
        return step if step > 0 and 2 * covered <= samples * len(apart) else None

    def _overlapping(self, name: str, numbers: Tensor, step: int) -> Overlapping:
        """The runs of evenly spaced windows lie end to end, each padded to a whole number of steps."""
        signal, samples, starts = self.signals[name], self.samples[name], self.starts[name].numpy()[numbers.numpy()]
        run = np.cumsum(is_first := np.append(True, np.diff(starts) != step)) - 1
        stops = starts[np.append(is_first[1:], True)] + samples
        pieces = [signal[:, first:stop] for first, stop in zip(starts[is_first], stops, strict=True)]
        if len(pieces) > 1:
            padding = signal.new_zeros(len(signal), -samples % step)
            pieces = [torch.cat([part for piece in pieces for part in (piece, padding)], 1)]
        straddling = (samples - 1) // step  # windows that would begin in one run and end in the next
        return Overlapping(pieces[0], samples, step, torch.from_numpy(np.arange(len(run)) + run * straddling))

    def to(self, device: torch.device, once: bool = False) -> "Gatherer":
        """One whose windows are on the device. It moves only the stretches of signal that they cover.

        They are gathered on the host if those would take over half of a GPU's free memory, or if each is needed only
        `once` and they hardly overlap.
        """
        if device == self.device:
            return self
        used = {name: self._covered(name) for name in self.signals}
        size = sum(4 * len(x) * int(np.diff(used[name][0]).sum()) for name, x in self.signals.items())
        gathered = sum(4 * len(x) * self.samples[name] * len(self) for name, x in self.signals.items())
        if (once and gathered < 2 * size) or (device.type == "cuda" and size > torch.cuda.mem_get_info(device)[0] / 2):
            moved = Gatherer(self.signals, self.starts, self.samples, self.floors)
        else:
            moved = Gatherer(
                {name: _end_to_end(x, used[name][0], device) for name, x in self.signals.items()},
                {name: (starts + used[name][1]).to(device) for name, starts in self.starts.items()},
                self.samples,
                {name: (floors + used[name][1]).to(device) for name, floors in self.floors.items()},
            )
        moved.device = device
        return moved

    def _covered(self, name: str) -> tuple[np.ndarray, Tensor]:
        """The stretches (stretch, 2) that the windows cover, and how far each window moves if those lie end to end."""
        starts = self.starts[name].numpy()
        firsts = np.maximum(starts, self.floors[name].numpy()) if name in self.floors else starts
        stretches = merged(np.stack([firsts, np.maximum(starts + self.samples[name], firsts + 1)], 1))
        shifts = np.cumsum(np.diff(stretches)) - stretches[:, 1]
        return stretches, torch.from_numpy(shifts[np.searchsorted(stretches[:, 0], firsts, "right") - 1])


def _as_rows(windows: Tensor) -> np.ndarray:
    """float32 (start, channel, time) -> (start, channel, 1), each item a row's bytes, which NumPy copies in one go."""
    return windows.numpy().view(f"V{4 * windows.shape[2]}")


def _end_to_end(signal: Tensor, stretches: np.ndarray, device: torch.device) -> Tensor:
    """These stretches of a (channel, time) signal. They cross in batches, so the host holds no copy of them all."""
    pieces = [piece for first, stop in stretches for piece in signal[:, first:stop].split(BATCH_SAMPLES // 8, 1)]
    whole, done = signal.new_empty(len(signal), int(np.diff(stretches).sum()), device=device), 0
    for _, some in groupby(zip(accumulate(piece.numel() for piece in pieces), pieces, strict=True), _batch_of):
        batch = torch.cat([piece for _, piece in some], 1)
        whole[:, done : done + batch.shape[1]].copy_(batch)
        done += batch.shape[1]
    return whole


def _batch_of(item: tuple[int, Tensor]) -> int:
    return item[0] // (16 * BATCH_SAMPLES)


class SignalStore:
    """Raw segments, and what each pipeline makes of them. With a `key`, that is kept in the cache."""

    def __init__(self, segments: Sequence[Raw], key: str | None = None) -> None:
        self.segments, self.key = segments, key
        self._signals: dict[str, tuple[Tensor, np.ndarray]] = {}

    @classmethod
    def of(cls, corpus: Corpus) -> Self:
        segments = [
            {name: stream.data[:, slice(*segment.spans[name])] for name, stream in recording.streams.items()}
            for recording in corpus.recordings
            for segment in recording.segments
        ]
        return cls(segments, corpus.key)

    def altered(self, places: WindowIndex, alter: Callable[[Raw], Raw]) -> tuple["SignalStore", WindowIndex]:
        """The segments of these windows alone, with other raw samples."""
        used, segment = np.unique(places.segment, return_inverse=True)
        return SignalStore([alter(self.segments[number]) for number in used]), WindowIndex(segment, places.end)

    def gatherer(self, pipeline: Pipeline, length: float, places: WindowIndex) -> Gatherer:
        signals, starts, samples, floors = {}, {}, {}, {}
        for name, signal in pipeline.outputs.items():
            signals[name], offsets = self.signal(pipeline, name)
            samples[name] = signal.samples(length)
            first = np.rint(places.end * signal.rate).astype(np.int64) - samples[name]
            floor = np.rint(places.with_floor().floor * signal.rate).astype(np.int64)  # type: ignore[operator]
            if (is_early := (first < floor).any()) and places.floor is not None:
                floors[name] = torch.from_numpy(offsets[places.segment] + floor)
            if (is_early and places.floor is None) or (first + samples[name] > np.diff(offsets)[places.segment]).any():
                raise IndexError(f"A window of {name} reaches outside its segment.")
            starts[name] = torch.from_numpy(offsets[places.segment] + first)
        return Gatherer(signals, starts, samples, floors)

    def signal(self, pipeline: Pipeline, stream: str) -> tuple[Tensor, np.ndarray]:
        """(channel, time) with the segments end to end, and the index at which each begins and the last ends."""
        parts = pipeline.parts_of(stream)
        if (known := repr((stream, parts))) not in self._signals:
            name = digest([self.key, stream, [part.to_json() for part in parts], cache.code_digest("preprocess")])[:32]
            ratio = pipeline.outputs[stream].rate / pipeline.inputs[stream].rate
            offsets = np.cumsum([0] + [int(raw[stream].shape[1] * ratio + 1e-6) for raw in self.segments])
            shape = (len(pipeline.outputs[stream].channels), int(offsets[-1]))
            pieces = (pipeline(stream, raw[stream]) for raw in self.segments)
            if self.key is None:
                whole = [x[:, :n] for x, n in zip(pieces, np.diff(offsets), strict=True)]
                data = np.concatenate(whole, 1) if len(whole) > 1 else np.ascontiguousarray(whole[0])
            else:
                own = all(part.target.startswith("bcidl.") for part in parts)  # others' code may have changed
                data = _cached(f"signal-{name}" if own else None, pieces, offsets, shape)
            with warnings.catch_warnings(action="ignore"):  # that the map is read-only: nothing writes to it
                self._signals[known] = torch.from_numpy(data), offsets
        return self._signals[known]


def _cached(key: str | None, pieces: Iterator[np.ndarray], offsets: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    def mapped(path: object) -> np.ndarray:
        return np.asarray(np.memmap(f"{path}/samples", np.float32, "r", shape=shape))

    if key and (folder := cache.lookup(key)):
        return mapped(folder)
    with cache.scratch() as work:
        # Plain writes, because a full disk kills a process that writes through a memory map.
        with cache.flushing(work / "samples"), (work / "samples").open("wb") as file:
            for piece, first, stop in zip(pieces, offsets[:-1], offsets[1:], strict=True):
                for channel, row in enumerate(piece):
                    file.seek(4 * (channel * shape[1] + first))
                    file.write(np.ascontiguousarray(row[: stop - first]).data)
        return mapped(cache.publish(work, key) if key else work)
