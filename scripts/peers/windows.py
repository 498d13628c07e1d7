"""Cutting windows from noise, and taking features of them."""

import subprocess
import sys
import venv
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from bcidl.datasets.cache import cache_folder
from bcidl.features.base import Examples
from bcidl.features.extractor import Extractor
from bcidl.layout import Signal
from bcidl.parts import Part
from bcidl.preprocess import Pipeline
from bcidl.windows.cutting import grid_ends
from bcidl.windows.signals import Gatherer, SignalStore, WindowIndex
from peers import DEVICE, Contest, timed

RATE, BATCH = 1000, 64
LIBEMG = """
import sys, time, numpy as np
from libemg.feature_extractor import FeatureExtractor
from libemg.utils import get_windows
x, extractor = np.load(sys.argv[1]).T.copy(), FeatureExtractor()
extractor.extract_features(["MAV", "WL", "ZC", "SSC"], get_windows(x[:1000], 200, 50))
began = time.perf_counter()
features = extractor.extract_features(["MAV", "WL", "ZC", "SSC"], get_windows(x, 200, 50))
seconds = time.perf_counter() - began
np.savez(sys.argv[2], seconds=seconds, features=np.hstack(list(features.values())))
"""


def narrow_windows(folder: Path) -> Contest:
    return _epoch(8, 200, 300)


def wide_windows(folder: Path) -> Contest:
    return _epoch(64, 480, 300)


def _noise(channels: int, seconds: int) -> tuple[np.ndarray, dict[str, Signal]]:
    x = np.random.default_rng(0).standard_normal((channels, seconds * RATE), np.float32)
    return x, {"x": Signal(tuple(map(str, range(channels))), RATE)}


def _gatherer(x: np.ndarray, signals: dict[str, Signal], samples: int, step: int) -> Gatherer:
    ends = grid_ends(samples / RATE, step / RATE, x.shape[1] / RATE)
    places = WindowIndex(np.zeros(len(ends), int), ends)
    return SignalStore([{"x": x}]).gatherer(Pipeline({}, signals), samples / RATE, places).to(DEVICE)


def _epoch(channels: int, samples: int, seconds: int) -> Contest:
    import mne
    from braindecode.datasets import BaseConcatDataset, RawDataset
    from braindecode.preprocessing import create_fixed_length_windows

    (x, signals), step = _noise(channels, seconds), samples // 10
    raw = mne.io.RawArray(x, mne.create_info(channels, RATE, "eeg"), verbose="error")
    dataset = BaseConcatDataset([RawDataset(raw, {"target": 0}, "target")])
    windows = create_fixed_length_windows(
        dataset, window_size_samples=samples, window_stride_samples=step, drop_last_window=True, preload=True
    )
    loader, gather = torch.utils.data.DataLoader(windows, BATCH, shuffle=True), _gatherer(x, signals, samples, step)

    def corners(batches: Iterable[Tensor]) -> np.ndarray:
        """Each window's last sample, sorted: equal only if both sides gave the same windows."""
        last = torch.empty(len(gather), device=DEVICE)  # small tensors kept between batches would fragment the heap
        for part, batch in zip(last.split(BATCH), batches, strict=True):
            part.copy_(batch[:, -1, -1])
        return last.sort().values.cpu().numpy()

    def ours() -> np.ndarray:
        return corners(gather(some)["x"] for some in torch.randperm(len(gather)).to(gather.home).split(BATCH))

    work = f"An epoch of shuffled windows, 90 % overlap, {channels} × {samples}"
    theirs = timed(lambda: corners(batch[0].to(DEVICE) for batch in loader))
    return Contest(work, "braindecode's windows and DataLoader", timed(ours), theirs, 0)


def hudgins(folder: Path) -> Contest:
    (x, signals), python = _noise(8, 600), _libemg()
    np.save(folder / "x.npy", x)
    x = np.load(folder / "x.npy").copy()  # as the peer does: the C library keeps more memory once it has freed so much
    parts = {
        name: Part(f"bcidl.features.{name}") for name in ("mav", "waveform_length", "zero_crossings", "slope_changes")
    }
    extractor = Extractor(parts | {"plain": Part("bcidl.features.Standardize", {"by": "none"})}, signals, 0.2, "vector")
    extractor = extractor.fitted(Examples(lambda: iter(()), torch.empty(0), torch.empty(0), 0)).to(DEVICE)

    @torch.no_grad()
    def ours() -> np.ndarray:
        batches = _gatherer(x, signals, 200, 50).batches(extractor.takes_overlapping)  # as a study takes them
        return torch.cat([extractor(batch) for batch in batches]).cpu().numpy()

    def theirs() -> tuple[float, np.ndarray]:
        subprocess.run(
            [python, "-c", LIBEMG, folder / "x.npy", folder / "y.npz"], check=True, stdout=subprocess.DEVNULL
        )
        with np.load(folder / "y.npz") as saved:
            return float(saved["seconds"]), saved["features"]

    # A count may differ by one, where a product is below bcidl's threshold for rounding noise.
    return Contest(
        "Windows and Hudgins's features, 10 minutes of 8 channels at 1 kHz", "LibEMG", timed(ours), theirs, 0.005
    )


def _libemg() -> Path:
    home = cache_folder() / "libemg"
    if not (home / "ready").exists():
        venv.create(home, symlinks=True)
        pip = [sys.executable, "-m", "pip", "--python", home / "bin/python"]
        subprocess.run([*pip, "install", "--quiet", "libemg==2.0.3", "numpy<2"], check=True)
        (home / "ready").touch()
    return home / "bin/python"
