"""Train, score and export EEG and EMG decoders."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that `import bcidl.runtime` needs nothing but numpy and onnxruntime.
_NAMES = {
    "read": "readers",
    "Recording": "recording",
    "Stream": "recording",
    "Column": "recording",
    "Event": "recording",
    "UserError": "errors",
    "train": "api.training",
    "Run": "api.runs",
    "from_arrays": "api.recordings",
    "from_mne": "api.recordings",
    "Classifier": "api.estimators",
    "Regressor": "api.estimators",
    "DecoderModule": "training.module",
    "Batch": "training.batches",
}
_MODULES = ("datasets", "decoder", "features", "models", "modules", "preprocess", "runtime")


def __getattr__(name: str) -> Any:
    if name in _NAMES:
        return getattr(import_module(f"bcidl.{_NAMES[name]}"), name)
    if name in _MODULES:
        return import_module(f"bcidl.{name}")
    raise AttributeError(f"module 'bcidl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*_NAMES, *_MODULES])
