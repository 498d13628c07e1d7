"""Folders, simulations and other sources of recordings, tidied into one corpus."""

from importlib import import_module
from typing import Any

# What a study may name, with its module.
PARTS = {
    "Cycles": ".derive",
    "GaitPhases": ".derive",
    "Mirror": ".montage",
    "Moabb": ".moabb",
    "Preceding": ".preceding",
    "Ratings": ".derive",
    "Simulator": "bcidl.simulator",
    "SurfaceLaplacian": ".montage",
    "Switches": ".switches",
}


def __getattr__(name: str) -> Any:
    if name not in PARTS:
        raise AttributeError(f"module 'bcidl.datasets' has no attribute {name!r}")
    return getattr(import_module(PARTS[name], __name__), name)
