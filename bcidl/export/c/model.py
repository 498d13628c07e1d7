"""C for a decoder's graph, from its windows or measures to its output, by emx-onnx-cgen."""

import copy
import math
import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import onnx
import torch
from onnx import TensorProto
from torch import Tensor, nn

from bcidl.decoder import AnyDecoder, Decoder
from bcidl.errors import UserError, require
from bcidl.export.builder import Builder, Port
from bcidl.export.c.front import Front
from bcidl.export.graph import combined, decided, finished, state_size, warmup_of
from bcidl.export.lowering import lowered
from bcidl.export.pruning import pruned
from bcidl.export.tracing import Exporter, to_onnx
from bcidl.features.extractor import Chain

BYTES = {"float": 4, "int32_t": 4, "int64_t": 8, "bool": 1}


class Tail(nn.Module):
    """A single decoder, less what `Front` does. For the streams that are `measured`, it takes their measures."""

    def __init__(self, decoder: Decoder, measured: list[bool]) -> None:
        super().__init__()
        self.decoder, self.extractor = decoder, copy.deepcopy(decoder.extractor)
        for number in np.flatnonzero(measured).tolist():
            self.extractor.chains[number] = Chain()

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        features = self.extractor(dict(zip(self.extractor.inputs, inputs, strict=False)))
        y, state = decided(self.decoder, features, inputs[-1].double() if self.decoder.has_state else None)
        return (y,) if state is None else (y, state.float())


@dataclass
class Graph:
    """Its inputs and outputs are named after the state's members that hold them, but for `output`."""

    front: Front = field(default_factory=Front)
    memories: dict[str, int] = field(default_factory=dict)  # each model's own state, and the calls before it starts
    model: onnx.ModelProto = field(default_factory=onnx.ModelProto)


def graph_of(decoder: AnyDecoder, given: dict[str, str], exporter: Exporter) -> Graph:
    """`given` has the C name of each stream's samples."""
    graph, builder = Graph(), Builder()
    inputs: dict[str, Port] = {}
    outputs: dict[str, tuple[str, Port]] = {}

    def leaf(part: Decoder) -> str:
        fronts = [graph.front.add(part, stream, given[stream]) for stream in part.layout.streams]
        shapes, ends = {member: shape for member, shape, _ in fronts}, ["y"]
        if part.has_state:
            memory = f"memory{len(graph.memories)}"
            graph.memories[memory], shapes[memory], ends = warmup_of(part), (state_size(part),), ["y", "next"]
            graph.front.members |= dict.fromkeys((memory, f"next_{memory}"), state_size(part))
        module = Tail(part, [is_measured for _, _, is_measured in fronts])
        model = pruned(to_onnx(module, list(map(torch.ones, shapes.values())), list(shapes), ends, exporter))
        own = builder.embed(model, {port.name: port.name for port in model.graph.input})
        inputs.update({name: (TensorProto.FLOAT, shape) for name, shape in shapes.items()})
        if part.has_state:
            outputs[f"next_{memory}"] = own["next"], inputs[memory]
        return finished(builder, part, own["y"])

    output = builder.add("Reshape", combined(builder, decoder, leaf), np.array([-1]))
    ends = {"output": (output, (TensorProto.FLOAT, [len(decoder.layout.outputs)]))} | outputs
    graph.model = lowered(builder.model(inputs, ends))
    return graph


def operations_in(model: onnx.ModelProto) -> int:
    """Roughly, the additions, multiplications and comparisons of one call."""
    graph = model.graph
    shapes = {
        it.name: [dim.dim_value for dim in it.type.tensor_type.shape.dim]
        for it in (*graph.input, *graph.value_info, *graph.output)
    }
    shapes |= {constant.name: list(constant.dims) for constant in graph.initializer}
    total = 0
    for node in graph.node:
        first, second, third = (shapes.get(name, []) for name in [*node.input, "", ""][:3])
        made = math.prod(shapes.get(node.output[0], []))
        if node.op_type in ("LSTM", "GRU", "RNN"):
            total += 2 * first[0] * first[1] * (math.prod(second) + math.prod(third))
        elif node.op_type in ("Conv", "MatMul", "Gemm"):
            total += 2 * made * (math.prod(second[1:]) if node.op_type == "Conv" else first[-1])
        elif node.op_type.startswith("Reduce") or node.op_type.endswith("Pool"):
            total += math.prod(first)
        elif node.op_type not in ("Reshape", "Slice", "Concat", "Transpose", "Squeeze", "Unsqueeze", "Identity", "Pad"):
            total += made
    return total


@dataclass(frozen=True)
class Code:
    text: str  # the static function `model`, which takes the state and then the graph's inputs and outputs
    scratch: dict[str, int]  # the arrays that it needs in the state: how many values of each C type


def generator() -> type:
    try:
        from emx_onnx_cgen.compiler import Compiler
    except ImportError:
        raise UserError('--c needs the package emx-onnx-cgen: pip install "emx-onnx-cgen==1.4.*"') from None
    return Compiler


def code_for(model: onnx.ModelProto, state_type: str) -> Code:
    """The generator keeps every intermediate on the stack at once. Here they take turns in the state instead."""
    from emx_onnx_cgen.compiler import CompilerOptions

    options = CompilerOptions(large_temp_threshold_bytes=0, large_weight_threshold=0, restrict_arrays=False)
    text = re.sub(r"(?s)/\*.*?\*/\n?", "", generator()(options).compile(_with_short_names(model)))
    text = re.sub(r"(?m)^const ", "static const ", re.sub(r"(?m)^extern const .*\n", "", text))
    found = re.search(r"(?s)_Bool model_load\(.*?\nvoid model\((.*?)\) \{\n(.*)\}\s*$", text)
    require(found and not re.search(r"\b(double|malloc)\b", text), "the generator's code for it isn't float32 alone")
    assert found
    declaration = re.compile(r"    (\w+) (tmp\w+)((?:\[\d+\])*);\n")
    sizes = {
        name: (kind, math.prod(map(int, re.findall(r"\d+", dims))))
        for kind, name, dims in declaration.findall(found[2])
    }
    calls = declaration.sub("", found[2]).splitlines()
    places, scratch = _shared_out(sizes, calls)
    ports = {name: f"port{number}" for number, name in enumerate(re.findall(r"(\w+)\[[^,]*", found[1]))}
    where = ports | {name: f"(void *)(s->scratch_{sizes[name][0]} + {first})" for name, first in places.items()}
    body = "\n".join(re.sub(r"\w+", lambda word: where.get(word[0], word[0]), line) for line in calls)
    head = f"static void model({', '.join([f'{state_type} *s', *(f'void *{port}' for port in ports.values())])})"
    unused = "".join(f"    (void){name};\n" for name in ("s", *ports.values()) if not re.search(rf"\b{name}\b", body))
    return Code(re.sub(r"\n{3,}", "\n\n", f"{text[: found.start()]}{head} {{\n{unused}{body}\n}}"), scratch)


def _with_short_names(model: onnx.ModelProto) -> onnx.ModelProto:
    """The generator makes C's names from these."""
    model = copy.deepcopy(model)
    graph, names = model.graph, {"": ""} | {port.name: port.name for port in (*model.graph.input, *model.graph.output)}
    for node in graph.node:
        node.name = node.op_type
        for values in (node.input, node.output):
            values[:] = [names.setdefault(name, f"v{len(names)}") for name in values]
    for value in (*graph.initializer, *graph.value_info):
        value.name = names.setdefault(value.name, f"v{len(names)}")
    return model


def _shared_out(sizes: dict[str, tuple[str, int]], calls: list[str]) -> tuple[dict[str, int], dict[str, int]]:
    """A place for each intermediate in the array of its type, which it holds from its first call to its last."""
    lives: dict[str, list[int]] = {}
    for number, line in enumerate(calls):
        for name in sizes.keys() & set(re.findall(r"\w+", line)):
            lives.setdefault(name, [number, number])[1] = number
    places, scratch = dict[str, int](), Counter[str]()
    for name in sorted(lives, key=lambda name: (-sizes[name][1], lives[name], name)):
        (kind, size), (begins, ends), first = sizes[name], lives[name], 0
        rivals = (it for it in places if sizes[it][0] == kind and lives[it][0] <= ends and begins <= lives[it][1])
        for start, stop in sorted((places[it], places[it] + sizes[it][1]) for it in rivals):
            first = max(first, stop) if start < first + size else first
        places[name], scratch[kind] = first, max(scratch[kind], first + size)
    return places, dict(scratch)
