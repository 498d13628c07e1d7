"""Signal quality and physiology, as plain functions of streams. SciPy loads only when a function needs it."""

from bcidl.analysis.erd import Power, erd_curve, erd_map, erd_values, laterality_index, time_frequency
from bcidl.analysis.muscles import co_contraction, envelope, gait_cycles, is_envelope, rectified
from bcidl.analysis.quality import bad_channels, problems
from bcidl.analysis.spectra import Coherence, coherence, confidence_limit, spectrum

__all__ = [
    "Coherence",
    "Power",
    "bad_channels",
    "co_contraction",
    "coherence",
    "confidence_limit",
    "envelope",
    "erd_curve",
    "erd_map",
    "erd_values",
    "gait_cycles",
    "is_envelope",
    "laterality_index",
    "problems",
    "rectified",
    "spectrum",
    "time_frequency",
]
