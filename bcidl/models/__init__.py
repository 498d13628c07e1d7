"""Networks and estimators. Networks take braindecode's arguments: `n_chans`, `n_outputs`, `n_times`, `sfreq`."""

from importlib import import_module
from typing import Any

# What a study may name and a checkpoint may ask for, with its module. Each loads on first use, since importing
# braindecode takes seconds.
PARTS = {
    "ChannelWiseCNN": "convolutional",
    "CNN": "convolutional",
    "EEGNet": "eegnet",
    "ShallowFBCSPNet": "shallow",
    "LSTM": "recurrent",
    "CNNLSTM": "recurrent",
    "TCN": "tcn",
    "Sequence": "sequence",
    "MLP": "mlp",
    "ImageCNN": "planar",
    "GridCNN": "planar",
    "Fusion": "fusion",
    "braindecode": "zoo",
    "DeepForestClassifier": "estimators.deep_forest",
    "DeepForestRegressor": "estimators.deep_forest",
    "SparseBayesianELM": "estimators.elm",
    "Kalman": "kalman",
}


def __getattr__(name: str) -> Any:
    if name not in PARTS:
        raise AttributeError(f"module 'bcidl.models' has no attribute {name!r}")
    return getattr(import_module(f"bcidl.models.{PARTS[name]}"), name)


def __dir__() -> list[str]:
    return sorted(PARTS)
