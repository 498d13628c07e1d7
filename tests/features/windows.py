"""Simulated windows, and short ways to fit features on them."""

from pathlib import Path

import numpy as np
import torch
import yaml

from bcidl.features import Examples
from bcidl.features.extractor import Extractor
from bcidl.layout import Signal
from bcidl.parts import Part, named

OPTIONS = {
    path.stem: yaml.safe_load(path.read_text())
    for path in sorted((Path(__file__).parents[2] / "conf/features").glob("*.yaml"))
    if path.stem not in ("auto", "raw")
}
OPTIONS["cca"] = {"cca": {"frequencies": [13, 17]}}  # which a study takes from its classes
SCALP = ("Fp1", "Fp2", "F3", "F4", "C3", "Cz", "C4", "Pz")


def noise(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed))


def mixed(windows=60, channels=8, samples=100, classes=3, seed=0):
    """Mixed sources, of which class k has the k-th twice as strong."""
    y, sources = torch.arange(windows) % classes, noise(windows, channels, samples, seed=seed)
    sources[torch.arange(windows), y] *= 2
    return (torch.eye(channels) + 0.3 * noise(channels, channels, seed=99)) @ sources * 10, y


def examples(x, y=None, trials=None):
    y = torch.zeros(len(x), dtype=torch.int64) if y is None else y
    return Examples(lambda: iter(x.split(37)), y, torch.arange(len(x)) if trials is None else trials, 0)


def fit(feature, x, y=None, trials=None):
    feature.fit(examples(x, y, trials))
    return feature


def extractor(option, windows, rates=None, form="vector", task="classification"):
    """An unfitted extractor for a dict of windows, at 200 Hz unless `rates` says otherwise."""
    parts = {
        name: Part(named("bcidl.features", name.removesuffix("_2"), "feature"), arguments)
        for name, arguments in option.items()
    }
    signals = {
        name: Signal((SCALP + tuple(f"ch{i}" for i in range(64)))[: x.shape[1]], (rates or {}).get(name, 200.0))
        for name, x in windows.items()
    }
    first = next(iter(windows))
    length = windows[first].shape[-1] / signals[first].rate
    return Extractor(parts, signals, length, form, task=task, n_outputs=3)


def fitted(option, windows, y, **settings):
    return extractor(option, windows, **settings).fitted(Examples(lambda: iter([windows]), y, torch.arange(len(y)), 0))


def close(ours, reference, tolerance=1e-5):
    """Equal to within that share of the reference's largest value."""
    reference = np.asarray(reference)
    assert tuple(ours.shape) == reference.shape
    np.testing.assert_allclose(np.asarray(ours), reference, rtol=0, atol=tolerance * np.abs(reference).max())
