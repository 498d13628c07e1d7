"""Simulated files in the layout of DEAP's preprocessed data. They hold nothing of the real dataset."""

import pickle
from pathlib import Path

import numpy as np
from scipy.io import savemat

RATE, BASELINE = 128, 3


def write_deap(folder, subjects, videos=40, seconds=60, form="python", seed=0):
    """Write `folder/data_preprocessed_<form>/sNN.dat` or `.mat`, and return the paths.

    `subjects` is a count, or their numbers. While a video plays, beta (14–30 Hz) grows with arousal in every EEG
    channel, and alpha (8–13 Hz) with valence in the last 16, and against it in the first 16.
    """
    folder = Path(folder) / f"data_preprocessed_{form}"
    folder.mkdir(parents=True, exist_ok=True)
    suffix, paths = {"python": "dat", "matlab": "mat"}[form], []
    for subject in range(1, subjects + 1) if isinstance(subjects, int) else map(int, subjects):
        variables = simulate(videos, seconds, np.random.default_rng([seed, subject]))
        paths.append(folder / f"s{subject:02}.{suffix}")
        if form == "matlab":
            savemat(paths[-1], variables)
        else:
            paths[-1].write_bytes(pickle.dumps(variables, protocol=2))
    return paths


def simulate(videos, seconds, random):
    length = round((BASELINE + seconds) * RATE)
    labels = random.uniform(1, 9, (videos, 4)).round(2)
    # Videos take the four quadrants and the neutral middle in turn, so that a few of them hold every class.
    for video, at in enumerate(random.permutation(videos)):
        signs = np.array([(1, 1), (-1, -1), (1, -1), (-1, 1), (0, 0)][video % 5])
        labels[at, :2] = (5 + signs * random.uniform(1.4, 3.6, 2) + random.uniform(-0.4, 0.4, 2)).round(2)
    hertz, playing = np.fft.rfftfreq(length, 1 / RATE), np.arange(length) >= BASELINE * RATE
    side = np.repeat([-1, 1], 16)[:, None]

    def noise(low, high):
        band = (low <= hertz) & (hertz <= high)
        return np.fft.irfft(np.fft.rfft(random.standard_normal((32, length))) * band, length) / np.sqrt(band.mean())

    data = random.standard_normal((videos, 40, length))
    for trial, (valence, arousal) in zip(data, (labels[:, :2] - 5) / 4, strict=True):
        trial[:32] = (
            4 * noise(4, 45)
            + 5 * noise(8, 13) * np.exp(0.6 * valence * side * playing)
            + 4 * noise(14, 30) * np.exp(0.6 * arousal * playing)
        )
    return {"labels": labels, "data": data}
