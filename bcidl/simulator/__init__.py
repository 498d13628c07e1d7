"""Simulated recordings: one latent activity drives any set of streams."""

from bcidl.simulator.study import Simulator

__all__ = ["Simulator"]
