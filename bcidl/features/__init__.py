"""Features, each written once in torch: training and the exported graph both use it."""

from bcidl.features.base import Examples, Feature
from bcidl.features.shaping import Frames, Standardize

__all__ = ["Examples", "Feature", "Frames", "Standardize"]

# What a study may name, and a checkpoint may ask for.
PARTS = tuple(name for name in __all__ if name not in ("Examples", "Feature"))
