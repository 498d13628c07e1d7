"""Preprocessing, a window, features and a model."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn

from bcidl.batching import joined
from bcidl.decoder.about import About
from bcidl.decoder.heads import main_output
from bcidl.decoder.scoring import Scorer, moved
from bcidl.devices import CPU, each_to, for_features
from bcidl.errors import UserError, cause, is_from_users_code, listed, noting_input, require
from bcidl.features.extractor import Extractor, Form
from bcidl.layout import Layout, Signal
from bcidl.models.estimator import Estimator
from bcidl.parts import Part, targets_in
from bcidl.preprocess import Pipeline
from bcidl.tasks import TASKS
from bcidl.windows.context import stretches_of
from bcidl.windows.cutting import grid_ends
from bcidl.windows.signals import Batch, Gatherer, SignalStore, WindowIndex
from bcidl.windows.timeline import EPSILON

# network: trained by gradient descent. estimator: scikit-learn's. filter: fits itself, and has state across windows.
Family = Literal["network", "estimator", "filter"]


@dataclass(frozen=True)
class Swap:
    """Replaces a part of each preprocessed window with that of another, to see what a decoder relies on."""

    donors: WindowIndex
    mix: Callable[[str, Signal, Tensor, Tensor], Tensor]  # stream, its description, own windows, the donors'


@dataclass(frozen=True)
class Design:
    """What a decoder is made of.

    Args:
        preprocess: The preprocessing steps by name, in order.
        features: The features by name, in order.
        model: The model's class or function, with its arguments.
    """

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


def is_sequence(model: Part) -> bool:
    """Whether this network takes the features of successive windows, and so carries its context as a state."""
    return getattr(model.locate(), "takes", "") == "steps"


def form_of(model: Part) -> Form:
    """The shape of input that a model takes: as `model.takes` says, or its own `takes`, or else as is usual."""
    if is_sequence(model):
        return "vector"
    is_flat = family_of(model) == "estimator" and not any(name.startswith("pyriemann.") for name in _first_steps(model))
    return model.arguments.get("takes") or getattr(model.locate(), "takes", "vector" if is_flat else "sequence")


def _first_steps(model: Part) -> list[str]:
    """The target of an estimator, or those of a pipeline's first step."""
    return list(targets_in(model.arguments["steps"][:1])) if model.arguments.get("steps") else [model.target]


class Decoder(nn.Module):
    """Preprocessing, a window, features and a model, as one torch module.

    It is unfitted as it is made: `bcidl.training` fits it, and `load` restores it.

    Args:
        layout: What it takes and gives: the raw streams, the task, the outputs' names, and the window's length, step
            and context in seconds.
        design: Its preprocessing steps, features and model.
        family: "network", "estimator" or "filter". By default it is told from the model's class.
    """

    model: Any

    def __init__(self, layout: Layout, design: Design, family: Family | None = None) -> None:
        super().__init__()
        self.layout, self.design, self.family = layout, design, family or family_of(design.model)
        self.task = TASKS[layout.task]
        self.pipeline = Pipeline(design.preprocess, layout.streams)
        form = "vector" if family == "estimator" else form_of(design.model)  # a stored one's class isn't imported
        context = {"task": layout.task, "n_outputs": len(layout.outputs)}
        self.is_sequence = self.family == "network" and is_sequence(design.model)
        self.has_state = self.is_sequence or self.family == "filter"
        # The context is the windows before this one for a sequence model, and a longer window for any other.
        self.past = int(layout.context / layout.step + EPSILON) if self.is_sequence else 0
        self.span = layout.length + (0 if self.is_sequence else layout.context)
        self.extractor = Extractor(design.features, self.pipeline.outputs, self.span, form, **context)
        # A regression's model gives standardised values.
        self.offset: Tensor = nn.Buffer(torch.zeros(len(layout.outputs)))
        self.scale: Tensor = nn.Buffer(torch.ones(len(layout.outputs)))
        self.about, self.scorer = About(), Scorer()
        # A pooled estimator's recentred features `x`, targets `y` and `trials`, with which it is calibrated.
        self.exemplars: dict[str, Tensor] = {}

    def build_model(self) -> None:
        """A fresh network or filter for the fitted features."""
        part, name = self.design.model, self.design.model.target.rpartition(".")[2]
        tasks = getattr(part.locate(), "tasks", (self.layout.task,))
        require(
            self.layout.task in tasks, f"model: {name} does {listed(tasks)}, not {self.layout.task}. Try cnn or lda."
        )
        self.model = part.without("takes").build("model", n_past=self.past, **self.extractor.model_context())
        require(isinstance(self.model, nn.Module), f"model: {part.target} is neither a torch module nor an estimator.")
        if self.family == "filter":
            require(not self.layout.trial, f"model: {name} runs over every window in turn. Remove window.trial.")
            return
        try:
            with torch.no_grad(), noting_input(x := self.example()):
                shape = tuple(main_output(self.model.eval()(x)).shape)
        except (RuntimeError, ValueError, IndexError, AssertionError, TypeError, AttributeError) as error:
            if is_from_users_code(error):
                raise
            raise UserError(
                f"model: {name} can't take these windows: {cause(error)}. Try a longer window.length or other features."
            ) from error
        wanted = (2, len(self.layout.outputs))
        require(shape == wanted, f"model: {name} must give (batch, {wanted[1]}), but gives {shape} for a batch of 2.")

    def example(self) -> Any:
        """An input for the model, of two windows."""
        x = self.extractor(self.extractor.example())
        return {"steps": x[None], "scored": torch.arange(2)} if self.is_sequence else x

    def gatherer(self, store: SignalStore, places: WindowIndex) -> Gatherer:
        """Preprocess the signals, and return what gathers these windows from them by number.

        Args:
            store: The raw signals, in gapless segments.
            places: The windows: each one's segment, and its end in seconds from that segment's start.
        """
        return store.gatherer(self.pipeline, self.span, places.with_floor() if self.layout.context else places)

    def runs(self, places: WindowIndex) -> list[tuple[WindowIndex, np.ndarray, np.ndarray]]:
        """Find the runs of successive windows that a sequence model has to go through for these windows.

        Args:
            places: The windows: each one's segment, and its end in seconds from that segment's start.

        Returns:
            For each run, its windows, the numbers of those of `places` that it holds, and their places in it.
        """
        first = steps_in(self.reach, self.layout.step) * self.layout.step  # as the exported file's first
        return stretches_of(places, self.layout.step, first, self.past, self.model.period)

    def finish(self, y: Tensor) -> Tensor:
        """Turn the model's output into probabilities, or into values in the targets' units.

        Args:
            y: The model's own output (batch, output).

        Returns:
            (batch, output).
        """
        finish = self.task.unscaled if self.family == "estimator" else self.task.finish  # it gives probabilities itself
        return finish(y, self.offset, self.scale)

    def forward(self, windows: Batch) -> Tensor:
        """Run the features and the model.

        Args:
            windows: By stream, preprocessed windows (batch, channel, time).

        Returns:
            (batch, output), as probabilities or as values in the targets' units.
        """
        return self.finish(main_output(self.model(self.extractor(windows))))

    def batches(
        self, store: SignalStore, places: WindowIndex, swap: Swap | None = None, device: torch.device = CPU
    ) -> Iterable[Batch]:
        """Gather these windows in batches, on the device where their features are computed.

        Args:
            store: The raw signals, in gapless segments.
            places: The windows: each one's segment, and its end in seconds from that segment's start.
            swap: Replaces a part of each preprocessed window with that of another, to see what the decoder relies on.
            device: The device that the model is on.

        Returns:
            The batches. Each holds preprocessed (batch, channel, time) by stream.
        """
        batches = self.gatherer(store, places).to(for_features(device), once=True).batches()
        if swap is None:
            return batches
        return (
            {name: swap.mix(name, signal, own[name], donor[name]) for name, signal in self.pipeline.outputs.items()}
            for own, donor in zip(batches, self.batches(store, swap.donors, None, device), strict=True)
        )

    @torch.no_grad()
    def predict(self, store: SignalStore, places: WindowIndex, swap: Swap | None = None) -> np.ndarray:
        """Decide on these windows, from the raw signals.

        Args:
            store: The raw signals, in gapless segments.
            places: The windows: each one's segment, and its end in seconds from that segment's start.
            swap: Replaces a part of each preprocessed window with that of another, to see what the decoder relies on.

        Returns:
            (window, output), as probabilities or as values in the targets' units.
        """
        self.eval()
        if self.family != "filter":
            self.scorer.check(partial(self._predict_on, store), places)
            return self._predict_on(store, places, self.scorer.device, swap)
        if swap:
            return self._run(self.batches(store, places, swap))
        outputs = np.empty((len(places), len(self.layout.outputs)), np.float32)
        for segment in np.unique(places.segment):
            rows = np.flatnonzero(places.segment == segment)
            ends = grid_ends(self.reach, self.layout.step, places.end[rows].max())
            run = self._run(self.batches(store, WindowIndex(np.full(len(ends), segment), ends)))
            outputs[rows] = run[np.rint((places.end[rows] - ends[0]) / self.layout.step).astype(int)]
        return outputs

    def _predict_on(
        self, store: SignalStore, places: WindowIndex, device: torch.device, swap: Swap | None = None
    ) -> np.ndarray:
        with moved(self, device):
            if self.is_sequence:
                y = self.run_sequence(store, places, swap, device)
            else:
                y = joined(main_output(self.model(x)) for x in self._inputs(store, places, swap, device))
        return self.finish(y.cpu()).numpy()

    def _inputs(
        self, store: SignalStore, places: WindowIndex, swap: Swap | None, device: torch.device
    ) -> Iterable[Any]:
        """The model's input, a batch at a time."""
        if self.extractor.takes_overlapping and swap is None and device == CPU:
            return map(self.extractor, self.gatherer(store, places).batches(overlapping=True))
        return (each_to(self.extractor(windows), device) for windows in self.batches(store, places, swap, device))

    def run_sequence(
        self, store: SignalStore, places: WindowIndex, swap: Swap | None = None, device: torch.device = CPU
    ) -> Tensor:
        """Run a sequence model on these windows, each after its true past.

        Args:
            store: The raw signals, in gapless segments.
            places: The windows: each one's segment, and its end in seconds from that segment's start.
            swap: Replaces a part of each preprocessed window with that of another, to see what the decoder relies on.
            device: The device that the model is on.

        Returns:
            The model's own outputs (window, output), before `finish`.
        """
        if swap:  # each window's whole context changes with it
            own, donors = (self._with_pasts(each) for each in (places, swap.donors))
            x = joined(self._inputs(store, own, Swap(donors, swap.mix), device))
            return self.model(x.unflatten(0, (len(places), -1)))[:, -1]
        runs, outputs = self.runs(places), torch.empty(len(places), len(self.layout.outputs))
        x = joined(self._inputs(store, WindowIndex.joined([index for index, _, _ in runs]), None, device))
        for (_, rows, steps), features in zip(runs, x.split([len(index) for index, _, _ in runs]), strict=True):
            outputs[rows] = self.model(features[None])[0].cpu()[steps]
        return outputs

    def _with_pasts(self, places: WindowIndex) -> WindowIndex:
        ends = np.maximum(places.end[:, None] - np.arange(self.past, -1, -1) * self.layout.step, self.reach)
        return WindowIndex(places.segment.repeat(self.past + 1), ends.ravel())

    def _run(self, batches: Iterable[Batch]) -> np.ndarray:
        return self.finish(self.model.run(joined(map(self.extractor, batches)))).numpy()

    @property
    def reach(self) -> float:
        return reach_of(self.pipeline, self.layout.length)

    def leaves(self) -> list["Decoder"]:
        """List this decoder alone, as an `Ensemble` lists those within it."""
        return [self]

    def freeze(self, store: SignalStore, places: WindowIndex) -> None:
        """From here on an estimator is its ONNX model, once that has agreed with it on these windows.

        Args:
            store: The raw signals, in gapless segments.
            places: The windows: each one's segment, and its end in seconds from that segment's start.
        """
        if isinstance(self.model, Estimator):
            with torch.no_grad():
                self.model.freeze(joined(map(self.extractor, self.batches(store, places))))


def reach_of(pipeline: Pipeline, length: float) -> float:
    """How far back a window goes, once its length is whole samples in every stream."""
    return max(signal.samples(length) / signal.rate for signal in pipeline.outputs.values())


def steps_in(reach: float, step: float) -> int:
    """How many steps it takes to fill a window that goes back `reach` seconds."""
    return math.ceil(reach / step - EPSILON)


def parts_json(parts: Mapping[str, Part]) -> dict[str, Any]:
    return {name: part.to_json() for name, part in parts.items()}
