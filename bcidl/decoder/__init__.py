"""A decoder is one object from raw samples to a decision. The same object is trained, scored and exported."""

from bcidl.decoder.about import About
from bcidl.decoder.checkpoint import load, save
from bcidl.decoder.ensemble import AnyDecoder, Ensemble
from bcidl.decoder.single import Decoder, Design

__all__ = ["About", "AnyDecoder", "Decoder", "Design", "Ensemble", "load", "save"]
