"""A network's head: its last layer, and the output that it gives."""

from collections.abc import Mapping
from typing import Any

from torch import Tensor, nn


def head_name(model: nn.Module) -> str:
    """The name of the module `final_layer`, as in braindecode, or else of the last one with weights."""
    if hasattr(model, "final_layer"):
        return "final_layer"
    return [name for name, module in model.named_modules() if list(module.parameters(recurse=False))][-1]


def main_output(given: Any) -> Tensor:
    """The (batch, output) among what a network gives: itself, a tuple's first, or a mapping's "output" or "logits"."""
    if isinstance(given, Tensor):
        return given
    if isinstance(given, Mapping):
        return given[next(key for key in ("output", "logits", *given) if key in given)]
    return given[0]
