"""A study's recordings as the analyses take them: raw streams, with the labelled trials as events."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bcidl.analysis.survey.tally import GAIT_PHASES
from bcidl.datasets.corpus import Corpus, load_corpus
from bcidl.datasets.labelling import Labelled
from bcidl.datasets.spec import DataSpec, Target, is_selected
from bcidl.recording import SUBJECT_FIELDS, Event, Recording


def recordings_of(corpus: Corpus, spec: DataSpec, marker_seconds: float = 0.0) -> Iterator[Recording]:
    """A regression's targets become one more stream, and its only trials are gait phases, where it has any.

    An event with no duration of its own lasts `marker_seconds`.
    """
    labelled = corpus
    known = {name: {v for each in corpus.recordings for v in each.changing[name].labels} for name in spec.fields}
    regression = bool(spec.target and spec.target.values)
    if regression and any(step.target.endswith(".GaitPhases") for step in spec.derive.values()):
        labelled = load_corpus(replace(spec, target=Target(column="phase"), classes={}))
    for each, labels in zip(corpus.recordings, labelled.recordings, strict=True):
        events = [event for event in labels.trials.events() if _is_selected(each, event, spec, known)]
        if regression:
            events = [event for event in events if event.label in GAIT_PHASES]
        events = [replace(event, duration=event.duration or max(marker_seconds, 0.0)) for event in events]
        streams = dict(each.streams)
        if each.values is not None:
            streams["targets" if "targets" not in streams else "regression targets"] = replace(
                each.values, kind="other"
            )
        subject = next((value for name, value in each.fields.items() if name.lower() in SUBJECT_FIELDS), "all")
        yield Recording(streams, events, each.fields | {"subject": subject}, name=each.name)


def _is_selected(recording: Labelled, event: Event, spec: DataSpec, known: dict[str, set[str]]) -> bool:
    """By the fields that change within a file, as they are in the middle of the trial."""
    middle = np.array([event.onset + max(event.duration / 2, 1e-3)])
    places = {name: (spans, spans.at(middle)[0]) for name, spans in recording.changing.items()}
    return is_selected(
        {name: spans.labels[at] if at >= 0 else "" for name, (spans, at) in places.items()}, spec.selection, known
    )
