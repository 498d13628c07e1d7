"""Features, each written once in torch: training and the exported graph both use it."""

from bcidl.features.amplitude import mav, mean, rms, variance, waveform_length
from bcidl.features.base import Examples, Feature
from bcidl.features.counts import slope_changes, zero_crossings
from bcidl.features.csp import CSP
from bcidl.features.shaping import Frames, Standardize
from bcidl.features.spectral import BandPower

__all__ = [
    "CSP",
    "BandPower",
    "Examples",
    "Feature",
    "Frames",
    "Standardize",
    "mav",
    "mean",
    "rms",
    "slope_changes",
    "variance",
    "waveform_length",
    "zero_crossings",
]

# What a study may name, and a checkpoint may ask for.
PARTS = tuple(name for name in __all__ if name not in ("Examples", "Feature"))
