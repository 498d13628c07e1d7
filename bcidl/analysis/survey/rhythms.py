"""Spectra, ERD/ERS, engagement and coherence over a whole study."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from bcidl.analysis import erd
from bcidl.analysis.muscles import rectified
from bcidl.analysis.segments import Span, whole
from bcidl.analysis.spectra import Coherence, coherence, spectrum
from bcidl.analysis.survey.tally import MOST_CLASSES, REST, Means, Take, Tally, in_order, motor_sites
from bcidl.errors import UserError, require
from bcidl.recording import Stream, channel_key

BANDS = {"mu": (8, 13), "beta": (13, 30)}
ARTEFACT = 5  # times the median power of a recording's trials


class Spectra(Tally):
    """Power density in dB, averaged over recordings."""

    kinds = ("eeg", "emg", "envelope")

    def __init__(self, name: str, stream: Stream) -> None:
        super().__init__(name, stream)
        self.frequencies = np.arange(1.0, min(stream.rate / 2, 100 if stream.kind == "eeg" else 500))
        self.overall, self.classes = Means(), Means()

    def add(self, stream: Stream, take: Take) -> None:
        require(len(self.frequencies) > 2, f"Its rate, {stream.rate:g} Hz, is too low.")
        self.overall.add("", self._decibels(stream, whole(stream)))
        for label, spans in ({} if take.gait else take.trials).items():
            try:
                self.classes.add(label, np.nanmean(self._decibels(stream, spans), axis=0))
            except UserError:
                continue  # this class has no trial that is long enough

    def _decibels(self, stream: Stream, spans: list[Span]) -> np.ndarray:
        longest = max(stop - start for start, stop in spans)
        frequencies, power = spectrum(stream, spans, 1.0 if longest >= 1 else 0.25)
        return np.array([np.interp(self.frequencies, frequencies, 10 * np.log10(row), right=np.nan) for row in power])

    def result(self) -> dict[str, Any]:
        classes = {label: self.classes[label] for label in in_order(self.classes.keys())}
        return {"frequencies": self.frequencies, "decibels": self.overall[""], "classes": classes}


class Desynchronisation(Tally):
    """Trials are pooled after each recording's channels are scaled to equal power, so that no subject dominates."""

    kinds = ("eeg",)

    def __init__(self, name: str, stream: Stream) -> None:
        super().__init__(name, stream)
        self.frequencies = np.arange(6.0, min(37, stream.rate / 2 - 2 * erd.WIDTH))
        self.average_reference = len(self.channels) >= 16
        self.length, self.artefacts, self.times = 0.0, 0, np.zeros(0)
        self.pooled, self.subjects = Means(), Means()
        self.trials: Counter[str] = Counter()
        self.sites = motor_sites(self.channels)
        self.surplus: set[str] = set()

    def add(self, stream: Stream, take: Take) -> None:
        require(stream.rate >= 72, f"Its rate, {stream.rate:g} Hz, is too low for the beta band.")
        tasks = {label: spans for label, spans in take.trials.items() if label.lower() not in REST}
        require(tasks and not take.gait, "It needs cued trials of a class other than rest.")
        lengths = [stop - start for spans in tasks.values() for start, stop in spans]
        require(np.median(lengths) >= 0.5, "It needs trials of 0.5 s or more.")
        self.length = self.length or min(6.0, round(float(np.median(lengths)), 1))
        if self.average_reference:
            stream = replace(stream, data=stream.data - np.nanmean(stream.data, axis=0))
        powers = {}
        for label, spans in tasks.items():
            if label not in self.trials and len({*self.trials, *powers}) >= MOST_CLASSES:
                self.surplus.add(label)
                continue
            onsets = [start for start, stop in spans if stop - start >= 0.75 * self.length]
            power = erd.time_frequency(stream, onsets, (erd.BASELINE[0], self.length), self.frequencies)
            if len(power.values):
                powers[label], self.times = power.values, power.times
        require(powers, "It needs 1.25 s of signal before a trial, as its baseline, and 0.25 s after it.")
        levels = {label: values.mean((2, 3)) for label, values in powers.items()}  # (trial, channel)
        usual = np.median(np.concatenate(list(levels.values())), axis=0)
        for label, values in powers.items():
            clean = ~((levels[label] / usual) > ARTEFACT).any(1)
            self.artefacts += int((~clean).sum())
            if count := int(clean.sum()):
                mean = values[clean].mean(0) / usual[:, None, None]
                self.trials[label] += count
                self.pooled.add(label, mean, count)
                self.subjects.add((take.subject, label), mean[self.sites], count)

    def result(self) -> dict[str, Any]:
        require(self.trials, "Every trial holds an artefact.")
        during = (0.5 if self.length >= 1.5 else 0.0, self.length)
        keys = [channel_key(self.channels[site]) for site in self.sites]

        def at_sites(mean: np.ndarray) -> dict[str, Any]:
            power = erd.Power(mean[None], self.frequencies, self.times)
            values = {band: erd.erd_values(power, limits, during) for band, limits in BANDS.items()}
            if not {"c3", "c4"} <= set(keys):
                return {"sites": values, "laterality": None}
            return {"sites": values, "laterality": {b: erd.laterality_index(v[0], v[-1]) for b, v in values.items()}}

        classes = {}
        for label in in_order(self.trials):
            power = erd.Power(self.pooled[label][None], self.frequencies, self.times)
            classes[label] = at_sites(self.pooled[label][self.sites]) | {
                "trials": self.trials[label],
                "curves": {band: erd.erd_curve(power, limits)[self.sites] for band, limits in BANDS.items()},
                "map": erd.erd_map(power)[self.sites],
                "channels": {band: erd.erd_values(power, limits, during) for band, limits in BANDS.items()},
                "subjects": {key[0]: at_sites(self.subjects[key]) for key in self.subjects.keys() if key[1] == label},
            }
        return {
            "sites": [self.channels[site] for site in self.sites],
            "bands": BANDS,
            "baseline": erd.BASELINE,
            "during": during,
            "average_reference": self.average_reference,
            "artefacts": self.artefacts,
            "times": self.times,
            "frequencies": self.frequencies,
            "classes": classes,
            "classes_left_out": in_order(self.surplus),
        }


class Corticomuscular(Tally):
    """Segments are pooled within a subject, because the phase between cortex and muscle differs between people."""

    kinds = ("emg",)

    def __init__(self, name: str, stream: Stream) -> None:
        super().__init__(name, stream)
        self.muscles = np.unique(np.linspace(0, len(self.channels) - 1, 6).round().astype(int)).tolist()
        self.pooled: dict[str, dict[str, Coherence]] = {}
        self.sites: list[str] = []
        self.surplus: set[str] = set()

    def add(self, stream: Stream, take: Take) -> None:
        eeg = next((other for other in take.streams.values() if other.kind == "eeg"), None)
        if eeg is None:
            raise UserError("It needs EEG and raw EMG in one recording.")
        require(min(eeg.rate, stream.rate) > 90, "It needs EEG and EMG at more than 90 Hz.")
        eeg, emg = _picked(eeg, motor_sites(eeg.channels)), rectified(_picked(stream, self.muscles))
        self.sites, added = eeg.channels, False
        for label, spans in (take.trials if take.trials and not take.gait else {"all": whole(eeg)}).items():
            if label not in self.pooled and len(self.pooled) >= MOST_CLASSES:
                self.surplus.add(label)
                continue
            try:
                new = coherence(eeg, emg, spans, frequencies=np.arange(4, 45, 2))
            except UserError:
                continue  # this class has no trial that is long enough
            # A channel that is bad in one recording adds nothing from it, and mustn't spoil the others.
            new = Coherence(new.frequencies, *map(np.nan_to_num, (new.cross, new.first, new.second)), new.segments)
            subjects, added = self.pooled.setdefault(label, {}), True
            subjects[take.subject] = subjects[take.subject] + new if take.subject in subjects else new
        require(added, "It needs trials of 0.5 s or more.")

    def result(self) -> dict[str, Any]:
        classes = {}
        for label in in_order(self.pooled):
            if subjects := [pooled for pooled in self.pooled[label].values() if pooled.segments >= 5]:
                frequencies = subjects[0].frequencies
                above = [np.where(np.isnan(one.values), np.nan, one.values > one.limit()) for one in subjects]
                classes[label] = {
                    "values": np.nanmean([one.values for one in subjects], axis=0),
                    "limit": np.mean([one.limit() for one in subjects]),
                    "segments": int(sum(one.segments for one in subjects)),
                    "share_above_limit": np.nanmean(above),
                }
        require(classes, "It needs 2.5 s or more of one class from one subject.")
        return {
            "sites": self.sites,
            "muscles": [self.channels[muscle] for muscle in self.muscles],
            "frequencies": frequencies,
            "classes": classes,
            "classes_left_out": in_order(self.surplus),
        }


def _picked(stream: Stream, rows: list[int]) -> Stream:
    return replace(stream, data=stream.data[rows], channels=[stream.channels[row] for row in rows])
