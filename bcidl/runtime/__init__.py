"""Runs an exported decoder, with numpy and onnxruntime alone. Whatever needs one more package names it."""

from bcidl.runtime.decoder import FORMAT, Decoder, Prediction

__all__ = ["FORMAT", "Decoder", "Prediction"]
