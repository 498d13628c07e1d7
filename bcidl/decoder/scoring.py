"""Running a network on the device that trained it, as long as that gives what the CPU gives.

The exported file is checked against the CPU. So a score from a GPU is the file's only if the two agree.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import torch
from torch import nn

from bcidl.devices import CPU, for_features, full_float32
from bcidl.windows.signals import WindowIndex

CHECKED_WINDOWS = 32
TOLERANCE = 1e-4  # of the outputs' range, as for the export


@dataclass
class Scorer:
    """Where a decoder predicts. Between predictions it is on the CPU. None of this is stored with it."""

    device: torch.device = CPU
    error: float | None = None  # from the CPU's outputs on a sample, as a share of their range; None until checked
    warning: str | None = None

    def check(self, predict: Callable[[WindowIndex, torch.device], np.ndarray], places: WindowIndex) -> None:
        """Once, compare the device with the CPU on some of these windows. If they differ, the CPU takes over."""
        if self.device == CPU or self.error is not None:
            return
        sample = places[:: -(-len(places) // CHECKED_WINDOWS)]
        expected, actual = predict(sample, CPU), predict(sample, self.device)
        span = max(float(np.ptp(expected)), 0.1 * float(np.abs(expected).max())) or 1.0  # one window may have no range
        self.error = float(np.abs(actual - expected).max()) / span
        if not self.error <= TOLERANCE:
            self.warning = (
                f"On {self.device.type}, some networks' outputs differ from the CPU's by over {TOLERANCE:g} of their "
                "range. Those were scored on the CPU."
            )
            self.device = CPU


@contextmanager
def moved(decoder: nn.Module, device: torch.device) -> Iterator[None]:
    """A decoder on the device, in full float32. Its features may stay on the host: see `for_features`."""
    if device == CPU:
        yield
        return
    try:
        decoder.to(for_features(device))
        decoder.get_submodule("model").to(device)
        with full_float32():
            yield
    finally:
        decoder.cpu()
