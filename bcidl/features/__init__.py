"""Features, each written once in torch: training and the exported graph both use it."""

from bcidl.features.amplitude import (
    enhanced_mav,
    hjorth,
    integrated_emg,
    latest,
    mav,
    maximum,
    mean,
    mean_absolute_change,
    mean_change,
    rms,
    square_integral,
    standard_deviation,
    teager_kaiser,
    variance,
    waveform_length,
)
from bcidl.features.autoregression import AdaptiveAutoregression, Autoregression
from bcidl.features.base import Examples, Feature
from bcidl.features.coherence import Coherence
from bcidl.features.complexity import LempelZiv
from bcidl.features.compress import Compress
from bcidl.features.counts import WillisonAmplitude, slope_changes, zero_crossings
from bcidl.features.covariance import TangentSpace
from bcidl.features.csp import CSP, FilterBankCSP, TunedCSP
from bcidl.features.evoked import Baseline, Waveform, Xdawn
from bcidl.features.flicker import CCA
from bcidl.features.frames import Frames
from bcidl.features.placement import Placement
from bcidl.features.pressure import CentreOfPressure, differential_pressure, total_pressure
from bcidl.features.scaling import MinMax, Standardize
from bcidl.features.selection import MRMR, GramSchmidt, NeighbourhoodComponents
from bcidl.features.skeleton import Skeleton
from bcidl.features.spatial import ICA, EuclideanAlignment, Laplacian, Pick
from bcidl.features.spectral import (
    ERD,
    BandPower,
    DifferentialEntropy,
    Engagement,
    MeanFrequency,
    MedianFrequency,
    Spectrogram,
)
from bcidl.features.wavelets import GaborPower, WaveletEnergy

__all__ = [
    "CCA",
    "CSP",
    "ERD",
    "ICA",
    "MRMR",
    "AdaptiveAutoregression",
    "Autoregression",
    "BandPower",
    "Baseline",
    "CentreOfPressure",
    "Coherence",
    "Compress",
    "DifferentialEntropy",
    "Engagement",
    "EuclideanAlignment",
    "Examples",
    "Feature",
    "FilterBankCSP",
    "Frames",
    "GaborPower",
    "GramSchmidt",
    "Laplacian",
    "LempelZiv",
    "MeanFrequency",
    "MedianFrequency",
    "MinMax",
    "NeighbourhoodComponents",
    "Pick",
    "Placement",
    "Skeleton",
    "Spectrogram",
    "Standardize",
    "TangentSpace",
    "TunedCSP",
    "Waveform",
    "WaveletEnergy",
    "WillisonAmplitude",
    "Xdawn",
    "differential_pressure",
    "enhanced_mav",
    "hjorth",
    "integrated_emg",
    "latest",
    "mav",
    "maximum",
    "mean",
    "mean_absolute_change",
    "mean_change",
    "rms",
    "slope_changes",
    "square_integral",
    "standard_deviation",
    "teager_kaiser",
    "total_pressure",
    "variance",
    "waveform_length",
    "zero_crossings",
]

# What a study may name, and a checkpoint may ask for.
PARTS = tuple(name for name in __all__ if name not in ("Examples", "Feature"))
