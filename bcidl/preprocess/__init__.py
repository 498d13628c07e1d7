"""Causal steps that carry state and learn nothing, so they run once for each recording."""

from bcidl.preprocess.filters import BandPass, BandStop, Envelope, HighPass, LowPass, Notch
from bcidl.preprocess.pipeline import Pipeline
from bcidl.preprocess.pointwise import Log, Rectify, Rereference
from bcidl.preprocess.resample import Resample
from bcidl.preprocess.step import Step

# What a study may name, and a checkpoint may ask for.
PARTS = (
    "BandPass",
    "BandStop",
    "Envelope",
    "HighPass",
    "Log",
    "LowPass",
    "Notch",
    "Rectify",
    "Rereference",
    "Resample",
)

__all__ = [
    "BandPass",
    "BandStop",
    "Envelope",
    "HighPass",
    "Log",
    "LowPass",
    "Notch",
    "Pipeline",
    "Rectify",
    "Rereference",
    "Resample",
    "Step",
]
