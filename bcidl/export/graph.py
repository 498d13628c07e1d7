"""The streaming graph: one step of raw samples and the state in, a decision and the next state out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
import torch
from onnx import TensorProto
from torch import Tensor, nn

from bcidl.decoder import AnyDecoder, Decoder
from bcidl.decoder.heads import main_output
from bcidl.decoder.single import steps_in
from bcidl.export.builder import Builder, Port
from bcidl.export.lowering import folded
from bcidl.export.pruning import pruned
from bcidl.export.stages import stages_of
from bcidl.export.tracing import Exporter, to_onnx
from bcidl.preprocess import Step

Staging = Callable[[Sequence[Step], tuple[int, ...]], Sequence[Any]]  # as `stages_of`


def warmup_of(decoder: AnyDecoder) -> int:
    """How many calls come before the first full window."""
    return steps_in(decoder.reach, decoder.layout.step) - 1


def state_size(decoder: Decoder) -> int:
    """Of a model that has a state."""
    return decoder.model.n_state if decoder.is_sequence else decoder.model.state_size


def decided(decoder: Decoder, features: Any, state: Tensor | None) -> tuple[Tensor, Tensor | None]:
    """From the features to where torch ends, with the model's next state if it has one."""
    y = features
    if decoder.has_state:
        y, state = (decoder.model.step if decoder.is_sequence else decoder.model)(features, state)
    elif decoder.family == "network":
        y = main_output(decoder.model(features))
    return y if decoder.family == "estimator" else decoder.task.unscaled(y, decoder.offset, decoder.scale), state


class Streaming(nn.Module):
    """All of a decoder that torch holds. It ends at an estimator's features or a classifier's scores, before softmax.

    The state is a count of calls, then each stream's filter states and past samples, then the model's own.
    """

    def __init__(self, decoder: Decoder, staging: Staging = stages_of) -> None:
        super().__init__()
        self.decoder, self.warmup, layout = decoder, warmup_of(decoder), decoder.layout
        self.chunks = [(len(signal.channels), signal.samples(layout.step)) for signal in layout.streams.values()]
        self.stages: Any = nn.ModuleList()
        self.pasts: list[int] = []  # the samples that each stream's window keeps from earlier calls
        self.shapes: list[tuple[int, ...]] = []
        remembers = False
        for (name, signal), chunk in zip(decoder.pipeline.outputs.items(), self.chunks, strict=True):
            stages = staging(decoder.pipeline.steps[name], chunk)
            channels, samples = stages[-1].after if stages else chunk
            self.stages.append(nn.ModuleList(stages))
            remembers |= any(stage.shapes for stage in stages)
            self.pasts.append(past := max(0, signal.samples(decoder.span) - samples))
            self.shapes += [shape for stage in stages for shape in stage.shapes] + [(channels, past)] * (past > 0)
        if decoder.has_state:
            self.shapes.append((state_size(decoder),))
        # Only what has a first state needs the count. It also keeps the state from being empty.
        self.counts = remembers or decoder.has_state or bool(layout.context) or not self.shapes
        self.shapes = [(1,)] * self.counts + self.shapes
        self.size = sum(map(math.prod, self.shapes))

    def forward(self, *inputs: Tensor) -> tuple[Tensor, Tensor]:
        *chunks, state = inputs
        decoder, pieces = self.decoder, state.split(list(map(math.prod, self.shapes)))
        olds = iter([piece.view(shape) for piece, shape in zip(pieces, self.shapes, strict=True)])
        calls = next(olds) if self.counts else torch.zeros(1)
        started, news, windows = calls > 0, [calls + 1] * self.counts, {}
        streams = zip(decoder.pipeline.outputs.items(), chunks, self.stages, self.pasts, strict=True)
        for (name, signal), chunk, stages, past in streams:
            x = chunk.double()
            for stage in stages:
                x, new = stage(x, [next(olds) for _ in stage.shapes], started)
                news += new
            window = x[:, -signal.samples(decoder.span) :]
            if past:  # a context that reaches before the recording holds copies of its first sample
                old = next(olds)
                window = torch.cat([torch.where(started, old, x[:, :1]) if decoder.layout.context else old, x], 1)
            news += [window[:, -past:]] if past else []
            windows[name] = window.float()[None]
        y, own = decided(decoder, decoder.extractor(windows), next(olds, None))
        if own is not None:
            news.append(torch.where(calls >= self.warmup, own, torch.zeros_like(own)))  # it starts at a full window
        return y, torch.cat([new.flatten() for new in news])


@dataclass(frozen=True)
class Graph:
    model: onnx.ModelProto
    inner: list[tuple[Decoder, str]]  # where each single decoder's `Streaming` ends, to be checked apart


def streaming_graph(decoder: AnyDecoder, exporter: Exporter, staging: Staging = stages_of) -> Graph:
    builder, layout = Builder(), decoder.layout
    states: list[str] = []
    inner: list[tuple[Decoder, str]] = []
    size = 0

    def leaf(part: Decoder) -> str:
        nonlocal size
        module = Streaming(part, staging)
        names = [f"stream{number}" for number in range(len(module.chunks))]
        examples = [*map(torch.ones, module.chunks), torch.zeros(module.size, dtype=torch.float64)]
        model = pruned(folded(to_onnx(module, examples, [*names, "state"], ["output", "next_state"], exporter)))
        ends = np.array([size]), np.array([size + module.size])
        own = "state" if part is decoder else builder.add("Slice", "state", *ends)
        outputs = builder.embed(model, dict(zip(names, part.layout.streams, strict=True)) | {"state": own})
        size += module.size
        states.append(outputs["next_state"])
        inner.append((part, outputs["output"]))
        return finished(builder, part, outputs["output"])

    output = builder.add("Reshape", combined(builder, decoder, leaf), np.array([-1]))
    state: Port = (TensorProto.DOUBLE, [size])
    streams: dict[str, Port] = {
        name: (TensorProto.FLOAT, [len(signal.channels), signal.samples(layout.step)])
        for name, signal in layout.streams.items()
    }
    ends = {
        "output": (output, (TensorProto.FLOAT, [len(layout.outputs)])),
        "next_state": (builder.add("Concat", *states, axis=0) if len(states) > 1 else states[0], state),
    }
    return Graph(builder.model(streams | {"state": state}, ends), inner)


def finished(builder: Builder, decoder: Decoder, value: str) -> str:
    """(batch, output), from where torch ends: at an estimator's features, or at a network's unscaled outputs."""
    if is_estimator := decoder.family == "estimator":
        value = builder.embed(onnx.load_from_string(decoder.model.graph), {"features": value})["output"]
    for operator, constants in decoder.task.operators(is_estimator, decoder.offset, decoder.scale):
        value = builder.add(operator, value, *constants)
    return value


def combined(builder: Builder, decoder: AnyDecoder, leaf: Callable[[Decoder], str]) -> str:
    """(batch, output) of a decoder or an ensemble, given how to add one decoder to the graph."""
    if isinstance(decoder, Decoder):
        return leaf(decoder)
    choice = decoder.gate and builder.add("ArgMax", combined(builder, decoder.gate, leaf), axis=1)
    terms = []
    for number, member in enumerate(decoder.members):
        y: str | np.ndarray = decoder.placement(member)
        if not isinstance(member, str):
            y = builder.add("MatMul", combined(builder, member, leaf), y)
        if choice:
            share: str | np.ndarray = builder.add("Cast", builder.add("Equal", choice, np.array(number)), to=1)
        else:
            share = np.array((decoder.weights or [])[number], np.float32)
        terms.append(builder.add("Mul", y, share))
    return builder.add("Sum", *terms)
