"""Small studies on files of generated signals, and ways to run them."""

import csv
import json
import sys
from pathlib import Path

import numpy as np
import yaml

from bcidl import Event, Recording, Stream
from bcidl.api.training import train_as_command
from bcidl.config.composing import compose
from bcidl.experiment.plan import make_plan

BCIDL = [sys.executable, "-m", "bcidl"]
GESTURES = ("fist", "open", "rest")
RATE = 200


def write_table(path, columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(
            [list(columns), *zip(*(np.asarray(c).tolist() for c in columns.values()), strict=True)]
        )


def write_gestures(folder, subjects=1, runs=3, seconds=3, contrast=1.0, seed=0, **settings):
    """A study of 4 EMG channels, in which each gesture has a louder one. With no contrast, it is white noise."""
    random = np.random.default_rng(seed)
    for subject, number, gesture in np.ndindex(subjects, runs, len(GESTURES)):
        x = 20 * random.standard_normal((4, round(seconds * RATE)))
        x[gesture] *= 1 + contrast
        path = folder / "recordings" / f"s{subject + 1}" / f"{GESTURES[gesture]}_{number + 1}.csv"
        write_table(path, {f"ch{row + 1}": samples.round(3) for row, samples in enumerate(x)})
    data = {"root": "recordings", "files": "{subject}/{gesture}_{run}.csv", "rate": RATE, "target": {"path": "gesture"}}
    return write_study(folder, {"data": data, "split": {"by": "run", "k": "all"}} | settings)


def write_angles(folder, runs=3, seconds=20, seed=0, **settings):
    """A study of 4 EMG channels whose amplitudes follow two angles."""
    random, time = np.random.default_rng(seed), np.arange(seconds * RATE) / RATE
    for number in range(runs):
        wrist, elbow = (np.sin(2 * np.pi * (hertz * time + random.random())) for hertz in (0.3, 0.47))
        x = 20 * np.exp([wrist, -wrist, elbow, -elbow]) * random.standard_normal((4, len(time)))
        columns = {f"ch{row + 1}": samples.round(3) for row, samples in enumerate(x)}
        angles = {"wrist": (40 * wrist).round(3), "elbow": (90 + 30 * elbow).round(3)}
        write_table(folder / "recordings" / f"run{number + 1}.csv", columns | angles)
    data = {"root": "recordings", "files": "run{run}.csv", "rate": RATE, "target": {"values": ["wrist", "elbow"]}}
    return write_study(folder, {"data": data, "split": {"by": "run", "k": "all"}} | settings)


def write_study(folder, settings):
    (folder / "study.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
    return folder / "study.yaml"


QUICK = ("cluster.workers=1", "report=false", "protocols.importance=false")


def train(study, out, *words):
    """In this process, with no report unless `words` ask for one. Gives results.json."""
    return results_of(train_as_command([str(study), f"out={out}", *QUICK, *map(str, words)]))


def results_of(out):
    return json.loads((Path(out) / "results.json").read_text())


def predictions_of(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


_given = []


def given():
    """A `data.source` of the recordings that `in_memory` was last handed."""
    yield from _given


def recording(x, label="", name="", events=None, values=None, **fields):
    """EMG (channel, time) at `RATE` of one class, or with these events, or with the target "force"."""
    streams = {"emg": Stream(x, RATE, [f"ch{row + 1}" for row in range(len(x))], kind="emg")}
    streams |= {} if values is None else {"force": Stream([values], RATE, ["force"])}
    events = [Event(0, x.shape[1] / RATE, label)] if events is None else [Event(*event) for event in events]
    return Recording(streams, events, {key: str(value) for key, value in fields.items()}, name=name)


def in_memory(recordings, *words):
    """The command line of a study of these recordings, with no filters and one cheap feature."""
    _given[:] = recordings
    target = "{values:[force]}" if "force" in recordings[0].streams else "{events:['*']}"
    data = f"data={{source:{{_target_:tests.studies.given}},target:{target}}}"
    return [data, "preprocess=none", "features=rms", "window={length:0.2,step:0.1}", *map(str, words)]


def plan_in_memory(recordings, *words):
    return make_plan(compose(in_memory(recordings, *words)), tried=False)


def train_in_memory(recordings, out, *words):
    """Gives results.json. No decoder is exported unless `words` ask for it."""
    return results_of(train_as_command(in_memory(recordings, f"out={out}", *QUICK, "export.models=false", *words)))


def trials(seed=0, contrast=1.0):
    """Forty trials of 4 channels and 50 samples, and their classes. Each class has a louder channel."""
    codes = np.arange(40) % 2
    x = 20 * np.random.default_rng(seed).standard_normal((40, 4, 50))
    return x * (1 + contrast * (np.arange(4) == codes[:, None]))[..., None], np.array(["fist", "open"])[codes]
