"""Putting ONNX graphs together."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from bcidl import __version__
from bcidl.export.tracing import IR_VERSION, OPSET

Port = tuple[int, Sequence[int | str]]  # element type and shape


class Builder:
    """Every name that it makes begins with "#", so none is a user's stream."""

    def __init__(self, prefix: str = "#") -> None:
        self.prefix = prefix
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []
        self.opsets = {"": OPSET}
        self.count = 0

    def _name(self) -> str:
        self.count += 1
        return f"{self.prefix}{self.count}"

    def constant(self, value: np.ndarray) -> str:
        self.constants.append(numpy_helper.from_array(value, self._name()))
        return self.constants[-1].name

    def add(self, operator: str, *inputs: str | np.ndarray, **attributes: Any) -> str:
        names = [each if isinstance(each, str) else self.constant(each) for each in inputs]
        self.nodes.append(helper.make_node(operator, names, [self._name()], **attributes))
        return self.nodes[-1].output[0]

    def embed(self, model: onnx.ModelProto, inputs: Mapping[str, str]) -> dict[str, str]:
        """Feed a whole model from these values. Gives its outputs, by its own names for them."""
        prefix = f"{self._name()}/"
        graph = onnx.compose.add_prefix_graph(model.graph, prefix, inplace=True)
        self.nodes += [helper.make_node("Identity", [value], [prefix + name]) for name, value in inputs.items()]
        self.nodes += graph.node
        self.constants += graph.initializer
        for opset in model.opset_import:
            if opset.domain and any(node.domain == opset.domain for node in graph.node):
                self.opsets[opset.domain] = max(opset.version, self.opsets.get(opset.domain, 0))
        return {output.name.removeprefix(prefix): output.name for output in graph.output}

    def model(self, inputs: Mapping[str, Port], outputs: Mapping[str, tuple[str, Port]]) -> onnx.ModelProto:
        ends = [helper.make_node("Identity", [value], [name]) for name, (value, _) in outputs.items()]
        graph = helper.make_graph(
            [*self.nodes, *ends],
            "decoder",
            [helper.make_tensor_value_info(name, *port) for name, port in inputs.items()],
            [helper.make_tensor_value_info(name, *port) for name, (_, port) in outputs.items()],
            self.constants,
        )
        opsets = [helper.make_opsetid(domain, version) for domain, version in self.opsets.items()]
        return helper.make_model(
            graph, opset_imports=opsets, ir_version=IR_VERSION, producer_name="bcidl", producer_version=__version__
        )
