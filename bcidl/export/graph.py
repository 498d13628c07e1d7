"""The streaming graph: one step of raw samples and the state in, a decision and the next state out."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import onnx
import torch
from onnx import TensorProto
from torch import Tensor, nn

from bcidl.decoder import AnyDecoder, Decoder
from bcidl.export.builder import Builder, Port
from bcidl.export.tracing import Exporter, to_onnx
from bcidl.windows.table import EPSILON


def warmup_of(decoder: AnyDecoder) -> int:
    """How many calls come before the first full window."""
    return math.ceil(decoder.reach / decoder.layout.step - EPSILON) - 1


class Streaming(nn.Module):
    """All of a decoder that torch holds. An estimator's graph is added after it, so this ends at its features.

    The state is the number of calls, then each stream's filter states and past samples, then the model's own.
    """

    def __init__(self, decoder: Decoder) -> None:
        super().__init__()
        self.decoder, self.warmup = decoder, warmup_of(decoder)
        self.steps = nn.ModuleList(nn.ModuleList(steps) for steps in decoder.pipeline.steps.values())
        layout = decoder.layout
        self.chunks = [(len(signal.channels), signal.samples(layout.step)) for signal in layout.streams.values()]
        self.shapes: list[tuple[int, ...]] = [(1,)]
        for (name, signal), chunk in zip(decoder.pipeline.outputs.items(), self.chunks, strict=True):
            x = torch.zeros(chunk, dtype=torch.float64)
            for step in decoder.pipeline.steps[name]:
                x, state = step(x, step.start(x[:, :1]))
                self.shapes.append(tuple(state.shape))
            self.shapes.append((len(x), max(0, signal.samples(layout.length) - x.shape[1])))
        self.shapes += [(decoder.model.state_size,)] if decoder.family == "filter" else []
        self.size = sum(map(math.prod, self.shapes))

    def forward(self, *inputs: Tensor) -> tuple[Tensor, Tensor]:
        *chunks, state = inputs
        decoder, edges = self.decoder, np.cumsum([0, *map(math.prod, self.shapes)]).tolist()
        olds = iter([(state[a:b].view(shape), b > a) for a, b, shape in zip(edges, edges[1:], self.shapes, strict=False)])
        calls, _ = next(olds)
        news, windows = [(calls + 1).clamp(max=self.warmup + 1)], {}
        for (name, signal), chunk in zip(decoder.pipeline.outputs.items(), chunks, strict=True):
            x = chunk.double()
            for step in decoder.pipeline.steps[name]:
                old, has_state = next(olds)
                x, new = step(x, torch.where(calls > 0, old, step.start(x[:, :1])) if has_state else old)
                news += [new] if has_state else []
            past, has_past = next(olds)
            window = torch.cat([past, x], 1) if has_past else x[:, -signal.samples(decoder.layout.length) :]
            news += [window[:, -past.shape[1] :]] if has_past else []
            windows[name] = window.float()[None]
        y = decoder.extractor(windows)
        if decoder.family == "filter":
            y, new = decoder.model(y, next(olds)[0])
            news.append(torch.where(calls >= self.warmup, new, torch.zeros_like(new)))  # it starts at a full window
        elif decoder.family == "network":
            y = decoder.model(y)
        return y if decoder.family == "estimator" else decoder.finish(y), torch.cat([new.flatten() for new in news])


@dataclass(frozen=True)
class Graph:
    model: onnx.ModelProto
    features: list[tuple[Decoder, str]]  # where each estimator's input is, so that it can be checked apart


def streaming_graph(decoder: AnyDecoder, exporter: Exporter) -> Graph:
    builder, layout = Builder(), decoder.layout
    states: list[str] = []
    features: list[tuple[Decoder, str]] = []
    size = 0

    def leaf(part: Decoder) -> str:
        nonlocal size
        module = Streaming(part)
        names = [f"stream{number}" for number in range(len(module.chunks))]
        examples = [*map(torch.ones, module.chunks), torch.zeros(module.size, dtype=torch.float64)]
        model = to_onnx(module, examples, [*names, "state"], ["output", "next_state"], exporter)
        own = builder.add("Slice", "state", np.array([size]), np.array([size + module.size]))
        outputs = builder.embed(model, dict(zip(names, part.layout.streams, strict=True)) | {"state": own})
        size += module.size
        states.append(outputs["next_state"])
        if part.family == "estimator":
            features.append((part, outputs["output"]))
        return with_estimator(builder, part, outputs["output"])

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
    return Graph(builder.model(streams | {"state": state}, ends), features)


def with_estimator(builder: Builder, decoder: Decoder, value: str) -> str:
    """(batch, output), from what torch has made: that already, or an estimator's features."""
    if decoder.family != "estimator":
        return value
    y = builder.embed(onnx.load_from_string(decoder.model.graph), {"features": value})["output"]
    if decoder.layout.task == "classification":
        return y
    return builder.add("Add", builder.add("Mul", y, decoder.scale.numpy()), decoder.offset.numpy())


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
