"""Further questions asked of each fold. An answer is an "arm": other outputs for the same test windows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from bcidl.decoder import AnyDecoder
from bcidl.errors import require
from bcidl.evaluation.permutation import permuted
from bcidl.evaluation.splits import Fold, Splits
from bcidl.evaluation.summary import Tested
from bcidl.training.method import predict
from bcidl.training.recipe import FitContext, WindowedData, seed_of
from bcidl.windows.groups import rank_within
from bcidl.windows.signals import Raw
from bcidl.windows.table import Windows

Make = Callable[[WindowedData, np.ndarray, FitContext], AnyDecoder]
Arm = Callable[[FitContext], np.ndarray]
Levels = dict[str, tuple[np.ndarray, np.ndarray]]  # by stream: each channel's mean and standard deviation


@dataclass(frozen=True)
class ProtocolSpec:
    """Further questions that a run answers beside its score.

    Attributes:
        matrix: Trains on each value of this field, and tests on each. `day` shows how a decoder ages.
        learning_curve: Shares of the training windows to train on, such as `[0.1, 0.3, 1]`.
        noise: Signal-to-noise ratios in dB. White noise is added at test time.
        failed_channels: Numbers of channels that are made flat at test time, such as `[1, 2]`.
        streams: The streams that `protocols.noise` and `protocols.failed_channels` strike. By default they strike all.
        without_stream: Also trains without each stream in turn.
        permutations: The number of shuffles in a permutation test. Each trains every fold again.
        by: Fields to break the score down by, such as `[posture]`.
        importance: Whether to measure which channels and bands the decoder relies on.
    """

    matrix: str | None = None
    learning_curve: list[float] = field(default_factory=list)
    noise: list[float] = field(default_factory=list)
    failed_channels: list[int] = field(default_factory=list)
    streams: list[str] | None = None
    without_stream: bool = False
    permutations: int = 0
    by: list[str] = field(default_factory=list)
    importance: bool = True

    def __post_init__(self) -> None:
        require(all(0 < share <= 1 for share in self.learning_curve), "protocols.learning_curve holds shares up to 1.")
        require(all(count >= 1 for count in self.failed_channels), "protocols.failed_channels holds counts from 1.")
        require(self.permutations >= 0, "protocols.permutations must be at least 0.")


def arms(
    spec: ProtocolSpec, data: WindowedData, splits: Splits, fold: Fold, decoder: AnyDecoder, make: Make, seed: int
) -> Iterator[tuple[str, Arm]]:
    windows = data.windows

    again = partial(retrained, make, fold)

    def disturbed(alter: Callable[[np.random.Generator, Raw], Raw], context: FitContext) -> np.ndarray:
        store, places = data.store.altered(
            windows.places[fold.test], partial(alter, np.random.default_rng(context.seed))
        )
        return decoder.predict(store, places)

    def shuffled(number: int, context: FitContext) -> np.ndarray:
        return again(replace(data, windows=permuted(windows, splits, seed_of(seed, number))), fold.train, context)

    for share in spec.learning_curve:
        whole: Arm = lambda _: predict(decoder, data, fold.test)  # noqa: E731
        yield (
            f"curve {share:g}",
            whole if share == 1 else partial(again, data, earliest(windows, fold.train, share)),
        )
    if spec.matrix:
        values = windows.field(spec.matrix, "protocols.matrix")
        for code in range(len(values.values)):
            yield f"matrix {code}", partial(again, data, fold.train[values.codes[fold.train] == code])
    streams = spec.streams or list(decoder.layout.streams)
    struck = _levels(data, fold.train, streams) if spec.noise or spec.failed_channels else {}
    for ratio in spec.noise:
        yield f"noise {ratio:g}", partial(disturbed, partial(_noisy, struck, ratio))
    for count in spec.failed_channels:
        yield f"failed {count}", partial(disturbed, partial(_failed, struck, count))
    for number in range(spec.permutations):
        yield f"shuffle {number}", partial(shuffled, number)


def retrained(make: Make, fold: Fold, data: WindowedData, rows: np.ndarray, context: FitContext) -> np.ndarray:
    """The test outputs of a decoder from these rows. NaN if they are too few to learn from."""
    if not data.windows.task.is_learnable(data.windows.y[rows]):
        return np.full((len(fold.test), len(data.windows.outputs)), np.nan, np.float32)
    return predict(make(data, rows, context.unreported()), data, fold.test)


def earliest(windows: Windows, rows: np.ndarray, share: float) -> np.ndarray:
    """What a shorter recording would have given: the first share of each class's windows, or of each file's."""
    return rows[rank_within(windows.y[rows] if windows.task.has_trials else windows.recording[rows]) < share]


def _levels(data: WindowedData, rows: np.ndarray, streams: list[str]) -> Levels:
    """Of the training recordings. A test recording's own would tell the decoder its class."""
    segments = [data.store.segments[number] for number in np.unique(data.windows.places.segment[rows])]

    def mean(measure: Callable[..., np.ndarray], name: str) -> np.ndarray:
        return np.mean([measure(raw[name], axis=1, keepdims=True) for raw in segments], 0)

    return {name: (mean(np.mean, name), np.sqrt(mean(np.var, name))) for name in streams}


def _noisy(levels: Levels, ratio: float, random: np.random.Generator, raw: Raw) -> Raw:
    def add(x: np.ndarray, spread: np.ndarray) -> np.ndarray:
        return x + spread * 10 ** (-ratio / 20) * random.standard_normal(x.shape, np.float32)

    return {name: add(x, levels[name][1]) if name in levels else x for name, x in raw.items()}


def _failed(levels: Levels, count: int, random: np.random.Generator, raw: Raw) -> Raw:
    """Channels drawn anew for each recording stay flat at their mean."""
    channels = [(name, row) for name in levels for row in range(len(raw[name]))]
    changed = {name: np.array(x) if name in levels else x for name, x in raw.items()}
    for number in random.permutation(len(channels))[:count]:
        name, row = channels[number]
        changed[name][row] = levels[name][0][row]
    return changed


def summarise(
    spec: ProtocolSpec, splits: Splits, tested: Tested, outputs: dict[str, np.ndarray], seed: int
) -> dict[str, Any]:
    windows, results = tested.windows, dict[str, Any]()
    metric = windows.task.main_metric

    def summary(arm: str, kept: np.ndarray | bool = True) -> Any:
        kept = kept & np.isfinite(outputs[arm]).all(1)
        return tested.part(kept).summary(outputs[arm][kept]) if kept.any() else None

    def seconds(share: float) -> float:
        spans = [windows.stretches(earliest(windows, fold.train, share)) for fold in splits.folds]
        return float(np.mean([np.diff(span).sum() for span in spans]))

    if spec.learning_curve:
        results["learning_curve"] = [
            {"share": share, "seconds": seconds(share), "metrics": summary(f"curve {share:g}")}
            | {arm: summary(f"{arm} {share:g}") for arm in ("scratch",) if f"{arm} {share:g}" in outputs}
            for share in spec.learning_curve
        ]
    if spec.matrix:
        values = windows.fields[spec.matrix]
        codes = np.unique(values.codes[np.concatenate(list(splits.groups.values()))])
        cells = [[summary(f"matrix {train}", values.codes[tested.rows] == test) for test in codes] for train in codes]
        results["matrix"] = {"field": spec.matrix, "values": [values.values[code] for code in codes], "cells": cells}
    if spec.noise:
        results["noise"] = [{"snr_db": ratio, "metrics": summary(f"noise {ratio:g}")} for ratio in spec.noise]
    if spec.failed_channels:
        results["failed_channels"] = [{"count": n, "metrics": summary(f"failed {n}")} for n in spec.failed_channels]
    if spec.permutations:
        observed, null = tested.mean(outputs["main"], metric), []
        for number in range(spec.permutations):
            shuffled = replace(tested, windows=permuted(windows, splits, seed_of(seed, number)))
            null.append(shuffled.mean(np.nan_to_num(outputs[f"shuffle {number}"]), metric))
        p = (1 + sum(not value < observed - 1e-12 for value in null)) / (1 + len(null))  # an undefined one counts
        results["permutation"] = {"metric": metric, "observed": observed, "p": p, "scores": null}
    return results


def incomplete(spec: ProtocolSpec, tested: Tested, outputs: dict[str, np.ndarray]) -> Iterator[str]:
    """A warning for each point of the learning curve that some folds have too little data for."""
    for share in spec.learning_curve:
        if lost := len(np.unique(tested.fold[~np.isfinite(outputs[f"curve {share:g}"]).all(1)])):
            yield (
                f"{share:.0%} of the training data is too little to learn from in {lost} of the folds, so that point "
                "of the learning curve leaves them out."
            )
