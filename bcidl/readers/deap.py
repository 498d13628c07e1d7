"""DEAP's preprocessed files (Koelstra et al., 2012): `data` (video, channel, time) and `labels` (video, rating)."""

from pathlib import Path
from typing import Any

import numpy as np

from bcidl.errors import require
from bcidl.readers.assembly import assemble, breaks_at
from bcidl.readers.channels import Channel
from bcidl.readers.options import ReadOptions
from bcidl.readers.pickled import load_arrays
from bcidl.recording import Column, Event, Recording, as_text

RATE = 128.0
BASELINE = 384  # samples before each video
RATINGS = ("valence", "arousal", "dominance", "liking")
_NAMES = {
    "eeg": "Fp1 AF3 F3 F7 FC5 FC1 C3 T7 CP5 CP1 P3 P7 PO3 O1 Oz Pz "
    "Fp2 AF4 Fz F4 F8 FC6 FC2 Cz C4 T8 CP6 CP2 P4 P8 PO4 O2",
    "eog": "hEOG vEOG",
    "emg": "zEMG tEMG",  # zygomaticus and trapezius
    "body": "GSR Respiration Plethysmograph Temperature",
}
_CHANNELS = [(name, kind if kind in ("eeg", "emg") else "other") for kind in _NAMES for name in _NAMES[kind].split()]


def read(path: Path, options: ReadOptions) -> Recording:
    variables = load_arrays(path)
    require(
        matches(variables),
        f"{path} is a pickle, and the only ones that bcidl reads are DEAP's, with `data` (video, 40, time) and "
        "`labels` (video, 4). Save other arrays as .npz.",
    )
    return convert(path, variables, options)


def matches(variables: dict[str, Any]) -> bool:
    data, labels = (list(getattr(variables.get(name), "shape", ())) for name in ("data", "labels"))
    return len(data) == 3 and data[1] == len(_CHANNELS) and data[2] > BASELINE and labels == [data[0], len(RATINGS)]


def convert(path: Path, variables: dict[str, Any], options: ReadOptions) -> Recording:
    videos, _, length = variables["data"].shape
    firsts = range(0, videos * length, length)
    starts = breaks_at(firsts, videos * length, RATE)
    data = np.concatenate(variables["data"], axis=1, dtype=np.float32)  # (channel, video × time)
    channels = [Channel(name, row, RATE, "", kind, starts) for (name, kind), row in zip(_CHANNELS, data, strict=True)]
    parts = (("baseline", 0, BASELINE), ("video", BASELINE, length - BASELINE))
    events = [Event((first + at) / RATE, size / RATE, label) for first in firsts for label, at, size in parts]
    recording = assemble(path, options, channels, events)

    video = np.repeat(np.arange(videos, dtype=np.int32), length)
    recording.columns["video"] = Column(video, [str(n + 1) for n in range(videos)], RATE, starts=starts)
    playing = np.tile(np.arange(length) >= BASELINE, videos)
    for name, ratings in zip(RATINGS, variables["labels"].T, strict=True):
        values, codes = np.unique(ratings, return_inverse=True)
        codes = np.where(playing, codes[video] + 1, 0).astype(np.int32)
        recording.columns[name] = Column(codes, ["", *map(as_text, values)], RATE, starts=starts)
    if (lowest := np.nanmin(variables["labels"])) < 1:
        recording.notes.append(
            f"It has a rating of {lowest:g}, and DEAP's run from 1 to 9. One public copy stores 9 minus the rating, "
            "which swaps high and low: compare it with participant_ratings.csv."
        )
    return recording
