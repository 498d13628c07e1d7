"""Spectra, ERD/ERS, engagement and coherence over a whole study."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from bcidl.analysis import erd
from bcidl.analysis.muscles import rectified
from bcidl.analysis.segments import Span, cut, locate, tile, whole
from bcidl.analysis.spectra import Coherence, coherence, spectrum
from bcidl.analysis.survey.tally import MOST_CLASSES, REST, Means, Take, Tally, in_order, motor_sites
from bcidl.errors import UserError, require
from bcidl.recording import Stream, channel_key
from bcidl.runtime.indices import engagement

BANDS = {"mu": (8, 13), "beta": (13, 30)}
ARTEFACT = 5  # times the median power of a recording's trials


class Spectra(Tally):
    """Power density in dB, averaged over recordings."""

    kinds = ("eeg", "emg", "envelope")

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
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
        classes = {label: self.classes[label] for label in in_order(self.classes)}
        return {"frequencies": self.frequencies, "decibels": self.overall[""], "classes": classes}


class Desynchronisation(Tally):
    """Trials are pooled after each recording's channels are scaled to equal power, so that no subject dominates."""

    kinds = ("eeg",)

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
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
        powers: dict[str, np.ndarray] = {}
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
        clean = {label: values[~(levels[label] > ARTEFACT * usual).any(1)] for label, values in powers.items()}
        self.artefacts += sum(map(len, powers.values())) - sum(map(len, clean.values()))
        before = self.times <= erd.BASELINE[1] + 1e-9
        baseline = np.concatenate([values[..., before].mean(-1, keepdims=True) for values in clean.values()]).mean(0)
        for label, values in clean.items():
            if len(values):
                # The classes of a recording share its baseline, kept as a last column: its noise is then no contrast.
                mean = np.concatenate([values.mean(0), baseline], axis=-1) / usual[:, None, None]
                self.trials[label] += len(values)
                self.pooled.add(label, mean, len(values))
                self.subjects.add((take.subject, label), mean[self.sites], len(values))

    def result(self) -> dict[str, Any]:
        require(self.trials, "Every trial holds an artefact.")
        during = (0.5 if self.length >= 1.5 else 0.0, self.length)
        keys = [channel_key(self.channels[site]) for site in self.sites]

        def powers(mean: np.ndarray) -> dict[str, Any]:
            return {
                "power": erd.Power(mean[None, ..., :-1], self.frequencies, self.times),
                "reference": erd.Power(mean[None, ..., -1:], self.frequencies, self.times[:1]),
            }

        def by_band(mean: np.ndarray) -> dict[str, np.ndarray]:
            return {band: erd.erd_values(band=limits, during=during, **powers(mean)) for band, limits in BANDS.items()}

        def with_laterality(mean: np.ndarray) -> dict[str, Any]:
            values = by_band(mean)
            index = {band: erd.laterality_index(row[0], row[-1]) for band, row in values.items()}
            return {"sites": values, "laterality": index if {"c3", "c4"} <= set(keys) else None}

        classes = {}
        for label in in_order(self.trials):
            mean = self.pooled[label][self.sites]
            classes[label] = with_laterality(mean) | {
                "trials": self.trials[label],
                "curves": {band: erd.erd_curve(band=limits, **powers(mean)) for band, limits in BANDS.items()},
                "map": erd.erd_map(**powers(mean)),
                "channels": by_band(self.pooled[label]),
                "subjects": {key[0]: with_laterality(self.subjects[key]) for key in self.subjects if key[1] == label},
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


class Engagement(Tally):
    """Minus theta over beta power at Fz or the channels near it, in spans of 3 s, for each subject and class."""

    kinds = ("eeg",)

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
        keys = [channel_key(name) for name in self.channels]
        midline = [keys.index(key) for key in ("fz", "fcz", "afz", "fpz") if key in keys]
        self.sites = midline[:1] or [row for row, key in enumerate(keys) if re.fullmatch(r"(fp|af|f)\d", key)]
        self.means = Means()

    def add(self, stream: Stream, take: Take) -> None:
        require(self.sites, "It needs Fz or another frontal channel.")
        stream = _picked(stream, [site for site in self.sites if np.isfinite(stream.data[site]).any()])
        require(stream.channels, "Its frontal channels are flat or railed.")
        samples, added = round(3 * stream.rate), False
        for label, spans in take.classes(stream).items():
            for piece in cut(stream, locate(stream, tile(spans, 3, 3), samples), samples):
                if np.ptp(piece, axis=1).all():
                    self.means.add((label, take.subject), np.array(engagement(piece, stream.rate)))
                    added = True
        require(added, "It needs trials of 3 s or more.")

    def result(self) -> dict[str, Any]:
        classes = {
            label: {key[1]: self.means[key] for key in self.means if key[0] == label}
            for label in in_order({label for label, _ in self.means})
        }
        return {"sites": [self.channels[site] for site in self.sites], "classes": classes}


class Corticomuscular(Tally):
    """Segments are pooled within a subject, because the phase between cortex and muscle differs between people."""

    kinds = ("emg",)

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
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
        for label, spans in take.classes(eeg).items():
            if label not in self.pooled and len(self.pooled) >= MOST_CLASSES:
                self.surplus.add(label)
                continue
            try:
                new = coherence(eeg, emg, spans, frequencies=np.arange(4, 45, 2))
            except UserError:
                continue  # this class has no trial that is long enough
            # A channel that is bad in one recording adds nothing from it, and mustn't spoil the others.
            new = replace(new, **{key: np.nan_to_num(getattr(new, key)) for key in ("cross", "first", "second")})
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
