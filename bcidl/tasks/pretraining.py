"""Learning from recordings without labels, so that a later study can adapt the network."""

from typing import Any

from bcidl.tasks.regression import Regression


class Pretraining(Regression):
    """The network has a head with one output that nothing trains. Transfer replaces it."""

    name = "pretraining"
    has_labels = False
    default_model = "cnn"
    unused_fit_keys = ("class_weights", "label_smoothing", "scale_targets")

    def validation_metrics(self, n_outputs: int) -> dict[str, Any]:
        return {}
