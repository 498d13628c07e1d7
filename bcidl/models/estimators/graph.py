"""Writes an ONNX graph one operator at a time."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import onnx

OPSETS = {"": 20, "ai.onnx.ml": 3}
IR_VERSION = 10


class Graph:
    """A value is its name. Anything else given as an input becomes a constant: float64 or int64 unless it says."""

    def __init__(self) -> None:
        import onnx

        self.onnx = onnx
        self.model = onnx.ModelProto(ir_version=IR_VERSION, producer_name="bcidl")
        self.model.opset_import.extend(onnx.helper.make_opsetid(*opset) for opset in OPSETS.items())
        self.model.graph.name = "estimator"
        self.count = 0

    def __call__(self, operator: str, /, *inputs: Any, **attributes: Any) -> str:
        return self.node(operator, inputs, attributes).output[0]

    def node(self, operator: str, inputs: Any, attributes: dict[str, Any], outputs: int = 1) -> "onnx.NodeProto":
        names = [value if isinstance(value, str) else self.constant(value) for value in inputs]
        results = [self._name(operator) for _ in range(outputs)]
        self.model.graph.node.append(self.onnx.helper.make_node(operator, names, results, results[0], **attributes))
        return self.model.graph.node[-1]

    def constant(self, value: Any) -> str:
        name = self._name("constant")
        self.model.graph.initializer.append(self.onnx.numpy_helper.from_array(np.asarray(value), name))
        return name

    def single(self, x: str) -> str:
        return self("Cast", x, to=self.onnx.TensorProto.FLOAT)

    def double(self, x: str | np.ndarray) -> str:
        return self("Cast", x, to=self.onnx.TensorProto.DOUBLE)

    def integer(self, x: str) -> str:
        return self("Cast", x, to=self.onnx.TensorProto.INT64)

    def affine(self, x: str, weight: np.ndarray, bias: Any) -> str:
        """x @ weight + bias, in float64."""
        return self("Add", self("MatMul", x, np.asarray(weight, np.float64)), np.asarray(bias, np.float64))

    def shares(self, x: str) -> str:
        """Each row over its sum."""
        return self("Div", x, self("ReduceSum", x, [1]))

    def include(self, model: "onnx.ModelProto", x: str) -> list[str]:
        """Feed `x` to another model's only input, and return its outputs."""
        other = self.onnx.compose.add_prefix(model, f"{self._name('included')}/").graph
        if foreign := {node.domain for node in other.node} - {*OPSETS, "ai.onnx"}:
            raise NotImplementedError(f"it needs operators that aren't standard, from {', '.join(sorted(foreign))}")
        self.node("Identity", [x], {}).output[0] = other.input[0].name
        self.model.graph.node.extend(other.node)
        self.model.graph.initializer.extend(other.initializer)
        return [output.name for output in other.output]

    def finish(self, result: str, n_features: int, n_outputs: int) -> "onnx.ModelProto":
        """The model from "features" to "output", which is `result` in float32."""
        self.node("Identity", [self.single(result)], {}).output[0] = "output"
        declare, single = self.onnx.helper.make_tensor_value_info, self.onnx.TensorProto.FLOAT
        self.model.graph.input.append(declare("features", single, ["batch", n_features]))
        self.model.graph.output.append(declare("output", single, ["batch", n_outputs]))
        return self.model

    def _name(self, kind: str) -> str:
        self.count += 1
        return f"{kind}_{self.count}"
