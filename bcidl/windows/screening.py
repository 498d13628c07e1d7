"""Dropping windows for what their preprocessed signal looks like: artefacts, and rest in unlabelled files."""

from dataclasses import replace

import numpy as np
import torch

from bcidl.batching import joined
from bcidl.errors import require, unknown
from bcidl.preprocess import Pipeline
from bcidl.windows.signals import Batch, SignalStore
from bcidl.windows.table import Reject, Windows

OUT_OF_REACH = 300  # a limit this many times the usual window's peak-to-peak is probably in another unit


def without_artefacts(windows: Windows, store: SignalStore, pipeline: Pipeline, reject: Reject) -> Windows:
    signals = pipeline.outputs
    streams = reject.streams or [name for name, s in pipeline.inputs.items() if s.kind != "other"] or list(signals)
    for name in streams:
        if name not in signals:
            raise unknown("The data", "stream", name, signals, "It is named in window.reject.streams.")

    def extremes(batch: Batch) -> torch.Tensor:
        swings = torch.cat([batch[name].amax(-1) - batch[name].amin(-1) for name in streams], 1)
        return torch.stack([swings.amin(1), swings.amax(1)], 1)

    least, most = joined(map(extremes, store.gatherer(pipeline, windows.length, windows.places).batches())).T.numpy()
    kept = (most <= (reject.peak_to_peak or np.inf)) & (least >= (reject.flat or 0))
    require(
        kept.any(),
        f"window.reject drops every window: their median peak-to-peak is {np.median(most):.4g} in the largest channel "
        f"and {np.median(least):.4g} in the smallest. Change the limit.",
    )
    if reject.peak_to_peak and reject.peak_to_peak > max(most.max(), OUT_OF_REACH * np.median(most)):
        note = (
            f"window.reject.peak_to_peak={reject.peak_to_peak:g} drops nothing: the windows' median peak-to-peak is "
            f"{np.median(most):.3g}, and their largest is {most.max():.3g}. Give the limit in the signal's unit."
        )
        windows = replace(windows, notes=(*windows.notes, note))
    return windows.keep(kept, "windows rejected as artefacts")


def most_active(windows: Windows, store: SignalStore, pipeline: Pipeline, share: float) -> Windows:
    """Each file's windows with the greatest amplitude in the first stream."""
    name, signal = next(iter(pipeline.outputs.items()))
    oscillates = signal.kind in ("eeg", "emg")
    batches = store.gatherer(pipeline, windows.length, windows.places).batches()
    levels = (batch[name].std(-1, correction=0) if oscillates else batch[name].mean(-1) for batch in batches)
    activity = joined(levels).mean(1).numpy()
    kept = np.zeros(len(windows), bool)
    for rows in np.split(np.arange(len(windows)), np.flatnonzero(np.diff(windows.recording)) + 1):
        kept[rows[np.argsort(-activity[rows], kind="stable")[: max(1, round(share * len(rows)))]]] = True
    return windows.keep(kept, "windows outside their file's most active share")
