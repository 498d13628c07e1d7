"""What a study gets where it says nothing. It goes by kinds and rates alone, never by the samples or the labels."""

import math
import re
from collections.abc import Mapping
from typing import Any

from bcidl.features.extractor import Form
from bcidl.layout import Signal, TaskName

MOST_FRAMES = 20
STEP_FRAMES = 8
CONTEXT = 3.0  # seconds, for a sequence model
LEAST_RING = 6  # electrodes
LEAST_EMG_FRAME = 4  # samples
Section = dict[str, dict[str, Any]]  # as a study writes its steps or features: the arguments of each
Steps = list[tuple[str, str, dict[str, Any]]]  # a stream, a name and its arguments


def window_length(signals: Mapping[str, Signal]) -> float:
    return 1.0 if any(signal.kind == "eeg" for signal in signals.values()) else 0.2


def preprocess(signals: Mapping[str, Signal], flicker: bool = False) -> Section:
    """With `flicker`, EEG keeps the higher frequencies at which a flicker's harmonics lie."""
    steps: Steps = []
    for stream, signal in signals.items():
        if signal.kind == "eeg" and signal.rate > 10:
            high = min(90 if flicker else 40, round(0.45 * signal.rate))
            steps.append((stream, "band_pass", {"low": 1, "high": high}))
        elif signal.kind == "emg":
            steps.append((stream, "high_pass", {"cutoff": min(20, round(signal.rate / 10))}))
        # Both, since choosing by the hum would let the test recordings choose.
        for mains in (50, 60) if signal.kind in ("eeg", "emg") else ():
            if mains < signal.rate / 2:
                steps.append((stream, "notch", {"frequency": mains, "harmonics": 3 if signal.kind == "emg" else 1}))
    return _mapping(steps, len(signals) > 1)


def features(signals: Mapping[str, Signal], length: float, form: Form, task: TaskName, cued: bool) -> Section:
    """For preprocessed signals."""
    counts = {name: _frame_count(signal, length) for name, signal in signals.items()}
    steps: Steps = []
    for stream, signal in signals.items():
        own: Section = {"compress": {}} if signal.kind == "envelope" else {}
        if form == "vector":
            if signal.kind == "eeg":
                spatial = cued and task == "classification" and len(signal.channels) >= 8
                own = {"csp": {"shrinkage": 0.05}} if spatial else {"band_power": {"log": True}}
            elif signal.kind == "emg":
                own = {
                    "mav": {"log": True},
                    "waveform_length": {"log": True},
                    "zero_crossings": {},
                    "slope_changes": {},
                }
            else:
                own |= {"frames": {"count": min(4, signal.samples(length))}, "mean": {}}
        elif form == "image" and all(each.kind in ("eeg", "emg") for each in signals.values()):
            own = {"spectrogram": {"log": True} | ({"rows": 16, "columns": 8} if len(signals) > 1 else {})}
        elif signal.kind != "eeg" or (form != "streams" and any(each.kind != "eeg" for each in signals.values())):
            count = counts[stream] if form == "streams" else min(counts.values())
            if signal.kind in ("eeg", "emg"):
                own = {"frames": {"count": count}, "rms": {"log": True}}
            elif count < signal.samples(length):
                own |= {"frames": {"count": count}, "mean": {}}
        steps += [(stream, name, arguments) for name, arguments in own.items()]
    return _mapping(steps, len(signals) > 1)


def step_features(signals: Mapping[str, Signal], length: float) -> Section:
    """What a sequence model takes of each window: the power of EEG's bands, and the amplitude of all else over time."""
    steps: Steps = []
    for stream, signal in signals.items():
        count = max(1, min(STEP_FRAMES, signal.samples(length) // (2 * LEAST_EMG_FRAME if signal.kind == "emg" else 1)))
        own: Section = {"compress": {}} if signal.kind == "envelope" else {}
        if signal.kind == "eeg":
            own = {"band_power": {"log": True}}
        elif signal.kind == "emg":
            own = {"frames": {"count": count}, "mav": {"log": True}, "waveform_length": {"log": True}}
        else:
            own |= {"frames": {"count": count}, "mean": {}}
        steps += [(stream, name, arguments) for name, arguments in own.items()]
    return _mapping(steps, len(signals) > 1)


def recentring(signals: Mapping[str, Signal], array: str, aligned: bool) -> Section:
    """What `transfer=pooled` puts before the features.

    Args:
        signals: The preprocessed streams.
        array: As `transfer.array`. With `auto`, EMG is on a grid if its positions are known, and may be on a ring if
            its channels are only numbered.
        aligned: Whether the features already centre the covariances of EEG.
    """
    steps: Steps = []
    for stream, signal in signals.items():
        is_ring = (
            len({re.sub(r"\d+$", "", name) for name in signal.channels}) == 1 and len(signal.channels) >= LEAST_RING
        )
        guess = "grid" if signal.positions else "ring" if is_ring else "fixed"
        own = array if array != "auto" else guess if signal.kind in ("emg", "envelope") else "fixed"
        if signal.kind == "eeg" and not aligned:
            steps.append((stream, "euclidean_alignment", {}))
        elif signal.kind != "eeg" and own != "fixed":
            steps.append((stream, "placement", {"array": own}))
    return _mapping(steps, len(signals) > 1)


def _frame_count(signal: Signal, length: float) -> int:
    samples = signal.samples(length)
    size = max(math.ceil(samples / MOST_FRAMES), LEAST_EMG_FRAME if signal.kind in ("eeg", "emg") else 1)
    return max(1, samples // size)


def _mapping(steps: Steps, several: bool) -> Section:
    mapping: Section = {}
    for stream, name, arguments in steps:
        repeats = sum(known.rstrip("_0123456789") == name for known in mapping)
        mapping[f"{name}_{repeats + 1}" if repeats else name] = arguments | ({"streams": [stream]} if several else {})
    return mapping
