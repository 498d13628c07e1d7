"""Small studies on files of generated signals, and ways to run them."""

import csv
import json
import sys
from pathlib import Path

import numpy as np
import yaml

from bcidl.experiment import run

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
    return results_of(run.train([str(study), f"out={out}", *QUICK, *map(str, words)]))


def results_of(out):
    return json.loads((Path(out) / "results.json").read_text())


def predictions_of(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))
