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
from bcidl.features import Standardize
from bcidl.parts import targets_in
from bcidl.preprocess import Step

Staging = Callable[[Sequence[Step], tuple[int, ...]], Sequence[Any]]  # as `stages_of`
_latest: dict[str, tuple[bytes, int]] = {}  # see `_traced_once`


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
    If it is `unscaled`, it ends before an estimator's features are standardised.
    """

    def __init__(self, decoder: Decoder, staging: Staging = stages_of, unscaled: bool = False) -> None:
        super().__init__()
        self.decoder, self.warmup, layout = decoder, warmup_of(decoder), decoder.layout
        self.unscaled = unscaled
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
        features = decoder.extractor.unscaled(windows) if self.unscaled else decoder.extractor(windows)
        y, own = decided(decoder, features, next(olds, None))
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
        scale = _only_scale(part)
        content, own_size = (_traced_once if scale else _traced)(part, staging, exporter)
        ends = np.array([size]), np.array([size + own_size])
        own = "state" if part is decoder else builder.add("Slice", "state", *ends)
        streams = {f"stream{number}": name for number, name in enumerate(part.layout.streams)}
        outputs = builder.embed(onnx.load_from_string(content), streams | {"state": own})
        value, size = outputs["output"], size + own_size
        if scale:
            value = builder.add("Mul", builder.add("Sub", value, scale.mean.numpy()), scale.gain.numpy())
        states.append(outputs["next_state"])
        inner.append((part, value))
        return finished(builder, part, value)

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


def _traced(decoder: Decoder, staging: Staging, exporter: Exporter, unscaled: bool = False) -> tuple[bytes, int]:
    """A decoder's `Streaming` as an ONNX model, and the size of its state."""
    module = Streaming(decoder, staging, unscaled)
    names = [f"stream{number}" for number in range(len(module.chunks))]
    examples = [*map(torch.ones, module.chunks), torch.zeros(module.size, dtype=torch.float64)]
    model = pruned(folded(to_onnx(module, examples, [*names, "state"], ["output", "next_state"], exporter)))
    return model.SerializeToString(), module.size


def _only_scale(decoder: Decoder) -> Standardize | None:
    """An estimator's standardising, if nothing else before its model has learned, and all of that is bcidl's own."""
    extractor, parts = decoder.extractor, [*decoder.design.preprocess.values(), *decoder.design.features.values()]
    if decoder.family != "estimator" or extractor.form != "vector" or extractor.selectors:
        return None
    if any(part.state_dict() for part in extractor.learned.values() if part is not extractor.scales[0]):
        return None
    is_own = all(target.startswith("bcidl.") for part in parts for target in targets_in(part.to_json()))
    return scale if is_own and type(scale := extractor.scales[0]) is Standardize else None


def _traced_once(decoder: Decoder, staging: Staging, exporter: Exporter) -> tuple[bytes, int]:
    """The graph up to `_only_scale`, which the decoders of all of a study's people share."""
    key = repr((decoder.design.preprocess, decoder.design.features, decoder.layout, staging, exporter))
    if key not in _latest:
        _latest.clear()
        _latest[key] = _traced(decoder, staging, exporter, unscaled=True)
    return _latest[key]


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
