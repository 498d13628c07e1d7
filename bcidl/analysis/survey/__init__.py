"""Every analysis that suits a study, in one pass over its recordings."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from bcidl.analysis.muscles import is_envelope
from bcidl.analysis.quality import bad_channels, problems
from bcidl.analysis.segments import Span
from bcidl.analysis.survey.limb import Activation, GaitCycle
from bcidl.analysis.survey.rhythms import Corticomuscular, Desynchronisation, Engagement, Spectra
from bcidl.analysis.survey.tally import Take, Tally, in_order
from bcidl.errors import UserError, require
from bcidl.recording import Recording, Stream, channel_key

# Each analysis, and what to say where the study has no stream for it.
ANALYSES: dict[str, tuple[type[Tally], str]] = {
    "spectra": (Spectra, "It needs EEG or EMG."),
    "erd": (Desynchronisation, "It needs EEG."),
    "engagement": (Engagement, "It needs EEG."),
    "coherence": (Corticomuscular, "It needs EEG and raw EMG in one recording."),
    "activation": (Activation, "It needs EMG."),
    "gait": (GaitCycle, "It needs EMG or joint angles, and gait phases as the classes."),
}
MARKER_SECONDS = 4.0  # the longest that a trial is taken to last when its event has no duration


def survey(recordings: Iterable[Recording]) -> dict[str, Any]:
    """What analysis.json holds, with arrays in place of lists. A recording's events are its labelled trials."""
    streams: dict[str, Stream] = {}  # as first met, without their samples
    tallies: dict[tuple[str, str], Tally] = {}
    used: Counter[tuple[str, str]] = Counter()
    refusals: dict[tuple[str, str], Counter[str]] = {}
    faults: dict[str, list[str]] = {}
    trials: Counter[str] = Counter()
    subjects, count, seconds = set(), 0, 0.0
    for recording in recordings:
        count, seconds = count + 1, seconds + recording.duration
        trials.update(event.label for event in recording.events)
        for sentence in problems(recording):
            faults.setdefault(sentence, []).append(recording.name)
        for name, stream in recording.streams.items():
            if name not in streams:
                kind = "envelope" if stream.kind == "emg" and is_envelope(stream) else stream.kind
                streams[name] = replace(stream, data=stream.data[:, :0].copy(), kind=kind)
                for key, (tally, _) in ANALYSES.items():
                    if kind in tally.kinds:
                        tallies[key, name] = tally(streams[name])
        conformed = {name: _conformed(stream, streams[name]) for name, stream in recording.streams.items()}
        take = Take(recording.fields.get("subject", "all"), conformed, _trials(recording))
        subjects.add(take.subject)
        for (key, name), analysis in tallies.items():
            if name in conformed:
                with _noting(refusals.setdefault((key, name), Counter())):
                    require(np.isfinite(conformed[name].data).any(), "Every channel is flat, railed or missing.")
                    analysis.add(conformed[name], take)
                    used[key, name] += 1
    require(count, "There are no recordings to analyse. Check data.root, data.files and data.select.")

    results: dict[str, dict[str, Any]] = {}
    for (key, name), analysis in tallies.items():
        if used[key, name]:
            with _noting(refusals[key, name]):
                result = analysis.result() | {"recordings": used[key, name], "skipped": dict(refusals[key, name])}
                results.setdefault(key, {})[name] = result
    left_out = [
        {"analysis": key, "stream": name, "reason": " ".join(refusals[key, name])}
        for key, name in tallies
        if name not in results.get(key, {}) and streams[name].kind != "other"
    ]
    accounted = {*results, *(entry["analysis"] for entry in left_out)}
    left_out += [{"analysis": key, "reason": need} for key, (_, need) in ANALYSES.items() if key not in accounted]
    return {
        "recordings": count,
        "subjects": len(subjects),
        "seconds": seconds,
        "trials": {label: trials[label] for label in in_order(trials)},
        "streams": {
            name: {"kind": stream.kind, "channels": stream.channels, "rate": stream.rate, "unit": stream.unit}
            for name, stream in streams.items()
        },
        "quality": [{"problem": sentence, "recordings": names} for sentence, names in faults.items()],
        "analyses": results,
        "left_out": left_out,
    }


@contextmanager
def _noting(refusals: Counter[str]) -> Iterator[None]:
    """Count the reason if an analysis refuses. NaN stands for a bad channel here, so NumPy needn't warn of it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        try:
            yield
        except UserError as error:
            refusals[str(error)] += 1


def _conformed(stream: Stream, first: Stream) -> Stream:
    bad = bad_channels(stream) if first.kind != "other" else {}
    good = {name: row for row, name in enumerate(stream.channels) if bad.get(name) not in ("flat", "railed")}
    by_key = {channel_key(name): row for name, row in good.items()}
    rows = np.array([good.get(name, by_key.get(channel_key(name), -1)) for name in first.channels], int)
    data = stream.data[rows]
    data[rows < 0] = np.nan
    data[np.isinf(data)] = np.nan
    return replace(stream, data=data, channels=first.channels, kind=first.kind)


def _trials(recording: Recording) -> dict[str, list[Span]]:
    onsets = np.unique([*(event.onset for event in recording.events), np.inf])
    trials: dict[str, list[Span]] = {}
    for event in recording.events:
        following = onsets[np.searchsorted(onsets, event.onset, side="right")]
        duration = event.duration or min(MARKER_SECONDS, following - event.onset)
        trials.setdefault(event.label, []).append((event.onset, event.onset + duration))
    return trials
