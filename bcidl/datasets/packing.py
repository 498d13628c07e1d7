"""A tidy recording as JSON, with its samples in a blob."""

from dataclasses import asdict
from typing import Any

import numpy as np

from bcidl.datasets.alignment import Segment
from bcidl.datasets.cache import Blob
from bcidl.datasets.labelling import Labelled
from bcidl.datasets.spans import Spans
from bcidl.recording import Stream


def pack_stream(stream: Stream, blob: Blob) -> dict[str, Any]:
    return vars(stream) | {"data": blob.add(stream.data)}


def pack(recording: Labelled, blob: Blob) -> dict[str, Any]:
    # A run's identity may rest on this, so what most recordings lack is left out.
    return {key: value for key, value in vars(recording).items() if key != "bad" or value} | {
        "streams": {name: pack_stream(stream, blob) for name, stream in recording.streams.items()},
        "values": None if recording.values is None else pack_stream(recording.values, blob),
        "trials": asdict(recording.trials),
        "changing": {name: asdict(spans) for name, spans in recording.changing.items()},
    }


def unpack(stored: dict[str, Any], blob: Blob) -> Labelled:
    def stream(each: dict[str, Any]) -> Stream:
        changed: dict[str, Any] = {"data": blob.get(each["data"]), "starts": tuple(map(tuple, each["starts"]))}
        return Stream(**each | changed)

    def spans(each: dict[str, Any]) -> Spans:
        return Spans(np.array(each["onsets"], float), np.array(each["ends"], float), each["labels"])

    changed: dict[str, Any] = {
        "streams": {name: stream(each) for name, each in stored["streams"].items()},
        "values": stored["values"] and stream(stored["values"]),
        "trials": spans(stored["trials"]),
        "changing": {name: spans(each) for name, each in stored["changing"].items()},
        "segments": [Segment(**each) for each in stored["segments"]],
    }
    return Labelled(**stored | changed)
