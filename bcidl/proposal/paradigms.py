"""The windows and features that suit a target: sliding, or after a cue, an evoking stimulus or a flicker's start."""

import math
from collections.abc import Mapping
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np

from bcidl.errors import listed
from bcidl.proposal import vocabulary
from bcidl.proposal.measures import FREQUENCIES
from bcidl.proposal.outlines import Outline
from bcidl.proposal.targets import Candidate
from bcidl.recording import flicker_frequencies

Settings = dict[str, tuple[Any, str]]  # by key, a value and its reason
_STATE = 20.0  # seconds; a longer event is a state, such as a stage of sleep, and no cue
_EVOKED = 0.8  # seconds
_PEAK_ERRORS, _PEAK_HEIGHT = 5.0, 0.4  # a flicker's peak over the other classes: in standard errors, and in log power


def settings_for(chosen: Candidate | None, outlines: Mapping[str, Outline], eeg: bool, rate: float | None) -> Settings:
    """`rate` is that of the slowest input. Without one, the trials' durations aren't known either."""
    length, step = (1.0, 0.5) if eeg else (0.2, 0.05)
    trials = [trial for each in chosen.trials.values() for trial in each] if chosen else []
    if not rate:
        return {"window": ({"length": length, "step": step}, "seconds")}
    length = max(length, math.ceil(80 / rate) / 10)  # 8 samples at least
    usual = median(trial.duration for trial in trials) if trials else math.inf
    if chosen and "events" in chosen.target and (usual < _STATE if eeg else usual < 2 * length):
        spacings = [b.onset - a.onset for each in chosen.trials.values() for a, b in pairwise(each)]
        is_cut = all(each.epoched for each in outlines.values())
        room = usual if usual >= 0.5 or is_cut else median(spacings) if spacings else 3.5
        if eeg and (own := _paradigm(chosen, outlines, room, is_cut)):
            return own
        # People take about half a second to follow a cue.
        end = math.floor(room * 100) / 100 if is_cut else max(0.2, math.floor(room * 10) / 10)
        trial = [0.5, min(3.5, math.floor(room * 2) / 2)] if room >= 2 else [0, end]
        sliding = {} if eeg or trial[1] - trial[0] < length else {"length": length, "step": step}
        return {"window": ({"trial": trial} | sliding, "seconds after each event")}
    if "column" not in (chosen.target if chosen else {}) and usual < length + step:
        length = float(f"{usual * 0.6:.1g}")
        step = length / 2
    return {"window": ({"length": length, "step": step}, "seconds")}


def _paradigm(chosen: Candidate, outlines: Mapping[str, Outline], room: float, is_cut: bool) -> Settings:
    """For flicker or for evoked responses, if the events suggest either. `room` is a trial's duration."""
    labels = list(chosen.target["events"])
    named = flicker_frequencies(label for label in labels if not label.isdecimal())
    if room >= 1 and (peaks := [] if named else _peaks(labels, outlines)) + named:
        trial = [0.5, min(4.5, math.floor(room * 2) / 2)] if room >= 2 else [0, math.floor(room * 10) / 10]
        found = f"CHECK: the classes' spectra peak at {listed(f'{peak:g}' for peak in peaks)} Hz, as under a flicker"
        features = ("cca", "the classes name frequencies") if named else ({"cca": {"frequencies": peaks}}, found)
        return {"window": ({"trial": trial}, "seconds after each flicker's start"), "features": features}
    if room < 1.5 or vocabulary.are_oddballs(labels):
        end = min(_EVOKED, math.floor(room * 100) / 100) if is_cut else _EVOKED
        reason = "CHECK: such events evoke responses. For rhythms, such as motor imagery's, remove this line"
        return {"window": ({"trial": [0, end]}, "seconds after each event"), "features": ("erp", reason)}
    return {}


def _peaks(labels: list[str], outlines: Mapping[str, Outline]) -> list[float]:
    """The narrow peaks that set classes apart from the others, if at least two classes have one of their own."""
    spectra = {label: [each.spectra[label] for each in outlines.values() if label in each.spectra] for label in labels}
    sharp = {label: _sharpened(np.concatenate(own)) for label, own in spectra.items() if own}
    peaks = set()
    for label, own in sharp.items() if len(sharp) > 1 else ():
        others = np.concatenate([rows for name, rows in sharp.items() if name != label])
        height = own.mean(0) - others.mean(0)
        errors = height / np.sqrt(others.var(0) * (1 / len(own) + 1 / len(others)) + 1e-12)
        best = int(height.argmax())
        for lower in np.flatnonzero(np.abs(2 * FREQUENCIES - FREQUENCIES[best]) < 0.3):  # it may be a harmonic
            best = int(lower) if errors[lower] > _PEAK_ERRORS else best
        if len(others) >= 8 and errors[best] > _PEAK_ERRORS and height.max() > _PEAK_HEIGHT:
            peaks.add(float(FREQUENCIES[best]))
    return sorted(peaks) if len(peaks) > 1 else []


def _sharpened(spectra: np.ndarray) -> np.ndarray:
    """Each frequency's height over those 1 Hz beside it, so that broad rhythms fall away."""
    padded = np.pad(spectra, ((0, 0), (4, 4)), "edge")
    return spectra - (padded[:, :-8] + padded[:, 8:]) / 2
