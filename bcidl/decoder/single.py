"""Preprocessing, a window, features and a model."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn

from bcidl.batching import joined
from bcidl.decoder.heads import main_output
from bcidl.errors import UserError, cause, is_from_users_code, listed, noting_input, require
from bcidl.features.extractor import Extractor, Form
from bcidl.layout import Layout, Signal
from bcidl.models.estimator import Estimator
from bcidl.parts import Part, targets_in
from bcidl.preprocess import Pipeline
from bcidl.tasks import TASKS
from bcidl.windows.signals import Batch, SignalStore, WindowIndex
from bcidl.windows.table import grid_ends

# network: trained by gradient descent. estimator: scikit-learn's. filter: fits itself, and has state across windows.
Family = Literal["network", "estimator", "filter"]


@dataclass(frozen=True)
class Swap:
    """Replaces a part of each preprocessed window with that of another, to see what a decoder relies on."""

    donors: WindowIndex
    mix: Callable[[str, Signal, Tensor, Tensor], Tensor]  # stream, its description, own windows, the donors'


@dataclass(frozen=True)
class Design:
    """What a decoder is made of."""

    preprocess: dict[str, Part]
    features: dict[str, Part]
    model: Part


def family_of(model: Part) -> Family:
    target = model.locate()
    if hasattr(target, "state_size") or hasattr(target, "run"):
        return "filter"
    if isinstance(target, type) and issubclass(target, nn.Module):
        return "network"
    return "estimator" if hasattr(target, "fit") or model.target.startswith("sklearn.") else "network"


def form_of(model: Part) -> Form:
    """The shape of input that a model takes: as `model.takes` says, or its own `takes`, or else as is usual."""
    is_flat = family_of(model) == "estimator" and not any(name.startswith("pyriemann.") for name in _first_steps(model))
    return model.arguments.get("takes") or getattr(model.locate(), "takes", "vector" if is_flat else "sequence")


def _first_steps(model: Part) -> list[str]:
    """The target of an estimator, or those of a pipeline's first step."""
    return list(targets_in(model.arguments["steps"][:1])) if model.arguments.get("steps") else [model.target]


class Decoder(nn.Module):
    """Unfitted as it is made: `bcidl.training` fits it, and `load` restores it."""

    model: Any

    def __init__(self, layout: Layout, design: Design, family: Family | None = None) -> None:
        super().__init__()
        self.layout, self.design, self.family = layout, design, family or family_of(design.model)
        self.task = TASKS[layout.task]
        self.pipeline = Pipeline(design.preprocess, layout.streams)
        form = "vector" if family == "estimator" else form_of(design.model)  # a stored one's class isn't imported
        context = {"task": layout.task, "n_outputs": len(layout.outputs)}
        self.extractor = Extractor(design.features, self.pipeline.outputs, layout.length, form, **context)
        # A regression's model gives standardised values.
        self.offset: Tensor = nn.Buffer(torch.zeros(len(layout.outputs)))
        self.scale: Tensor = nn.Buffer(torch.ones(len(layout.outputs)))
        self.about: dict[str, Any] = {}  # where it came from: trained_on, refit, simulated, leaky, read

    def build_model(self) -> None:
        """A fresh network or filter for the fitted features."""
        part, name = self.design.model, self.design.model.target.rpartition(".")[2]
        tasks = getattr(part.locate(), "tasks", (self.layout.task,))
        require(
            self.layout.task in tasks, f"model: {name} does {listed(tasks)}, not {self.layout.task}. Try cnn or lda."
        )
        self.model = part.without("takes").build("model", **self.extractor.model_context())
        require(isinstance(self.model, nn.Module), f"model: {part.target} is neither a torch module nor an estimator.")
        if self.family == "filter":
            require(not self.layout.trial, f"model: {name} runs over every window in turn. Remove window.trial.")
            return
        try:
            with torch.no_grad(), noting_input(x := self.extractor(self.extractor.example())):
                shape = tuple(main_output(self.model.eval()(x)).shape)
        except (RuntimeError, ValueError, IndexError, AssertionError, TypeError, AttributeError) as error:
            if is_from_users_code(error):
                raise
            raise UserError(
                f"model: {name} can't take these windows: {cause(error)}. Try a longer window.length or other features."
            ) from error
        wanted = (2, len(self.layout.outputs))
        require(shape == wanted, f"model: {name} must give (batch, {wanted[1]}), but gives {shape} for a batch of 2.")

    def finish(self, y: Tensor) -> Tensor:
        """The model's output as probabilities, or as values in the target's units."""
        finish = self.task.unscaled if self.family == "estimator" else self.task.finish  # it gives probabilities itself
        return finish(y, self.offset, self.scale)

    def forward(self, windows: Batch) -> Tensor:
        """Preprocessed (batch, channel, time) for each stream -> (batch, output)"""
        return self.finish(main_output(self.model(self.extractor(windows))))

    def batches(self, store: SignalStore, places: WindowIndex, swap: Swap | None = None) -> Iterable[Batch]:
        batches = store.gatherer(self.pipeline, self.layout.length, places).batches()
        if swap is None:
            return batches
        return (
            {name: swap.mix(name, signal, own[name], donor[name]) for name, signal in self.pipeline.outputs.items()}
            for own, donor in zip(batches, self.batches(store, swap.donors), strict=True)
        )

    @torch.no_grad()
    def predict(self, store: SignalStore, places: WindowIndex, swap: Swap | None = None) -> np.ndarray:
        """(window, output)."""
        self.eval()
        if self.family != "filter":
            return joined(map(self, self.batches(store, places, swap))).numpy()
        if swap:
            return self._run(self.batches(store, places, swap))
        outputs = np.empty((len(places), len(self.layout.outputs)), np.float32)
        for segment in np.unique(places.segment):
            rows = np.flatnonzero(places.segment == segment)
            ends = grid_ends(self.reach, self.layout.step, places.end[rows].max())
            run = self._run(self.batches(store, WindowIndex(np.full(len(ends), segment), ends)))
            outputs[rows] = run[np.rint((places.end[rows] - ends[0]) / self.layout.step).astype(int)]
        return outputs

    def _run(self, batches: Iterable[Batch]) -> np.ndarray:
        return self.finish(self.model.run(joined(map(self.extractor, batches)))).numpy()

    @property
    def reach(self) -> float:
        return reach_of(self.pipeline, self.layout.length)

    def leaves(self) -> list["Decoder"]:
        return [self]

    def freeze(self, store: SignalStore, places: WindowIndex) -> None:
        """From here on an estimator is its ONNX model, once that has agreed with it on these windows."""
        if isinstance(self.model, Estimator):
            with torch.no_grad():
                self.model.freeze(joined(map(self.extractor, self.batches(store, places))))


def reach_of(pipeline: Pipeline, length: float) -> float:
    """How far back a window goes, once its length is whole samples in every stream."""
    return max(signal.samples(length) / signal.rate for signal in pipeline.outputs.values())


def parts_json(parts: Mapping[str, Part]) -> dict[str, Any]:
    return {name: part.to_json() for name, part in parts.items()}
