"""torch modules to ONNX graphs."""

import io
import logging
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from typing import Any, Literal
from unittest import mock

import onnx
import torch
from torch import Tensor, nn

OPSET, IR_VERSION = 20, 10

# Tracing takes a tenth of a second and torch.export several seconds, but some networks need the second. Whichever
# is used, the graph is replayed against the decoder before it is kept.
Exporter = Literal["trace", "dynamo"]
EXPORTERS: tuple[Exporter, ...] = ("trace", "dynamo")


def to_onnx(
    module: nn.Module,
    inputs: Sequence[Tensor],
    input_names: Sequence[str],
    output_names: Sequence[str],
    exporter: Exporter,
    any_batch: bool = False,
) -> onnx.ModelProto:
    names: dict[str, Any] = {
        "input_names": list(input_names),
        "output_names": list(output_names),
        "opset_version": OPSET,
    }
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            if exporter == "trace":
                buffer = io.BytesIO()
                axes = {name: {0: "batch"} for name in (*input_names, *output_names)} if any_batch else None
                _teach_tracer()
                # On failing, it would print the whole graph from C++, past any redirection.
                with mock.patch.object(torch._C, "_jit_onnx_log", create=True):
                    torch.onnx.export(module.eval(), tuple(inputs), buffer, dynamo=False, dynamic_axes=axes, **names)  # type: ignore[arg-type]
                model = onnx.load_from_string(buffer.getvalue())
            else:
                shapes = (tuple({0: "batch"} for _ in inputs),) if any_batch else None
                with torch.no_grad():
                    program = torch.onnx.export(
                        module.eval(), tuple(inputs), dynamic_shapes=shapes, verbose=False, **names
                    )
                assert program is not None
                model = program.model_proto
    finally:
        logging.disable(logging.NOTSET)
    _strip(model.graph)
    return model


def _teach_tracer() -> None:
    """Operators that bcidl's own parts use, and that the tracer has no ONNX for."""
    from torch.onnx import register_custom_op_symbolic, symbolic_helper

    def indices(g: Any, *values: int) -> Any:
        return g.op("Constant", value_t=torch.tensor(values, dtype=torch.int64))

    @symbolic_helper.parse_args("v", "i", "i", "none", "none")
    def diff(g: Any, x: Any, n: int, dim: int, prepend: None, append: None) -> Any:
        for _ in range(n):
            later, earlier = (
                g.op("Slice", x, indices(g, start), indices(g, stop), indices(g, dim))
                for start, stop in ((1, 2**62), (0, -1))
            )
            x = g.op("Sub", later, earlier)
        return x

    @symbolic_helper.parse_args("v", "f", "i", "f")
    def renorm(g: Any, x: Any, p: float, dim: int, limit: float) -> Any:
        others = [axis for axis in range(x.type().dim()) if axis != dim % x.type().dim()]
        norm = g.op({1: "ReduceL1", 2: "ReduceL2"}[int(p)], x, indices(g, *others))
        top, tiny, one = (g.op("Constant", value_t=torch.tensor(value)) for value in (limit, 1e-7, 1.0))
        return g.op("Mul", x, g.op("Where", g.op("Greater", norm, top), g.op("Div", top, g.op("Add", norm, tiny)), one))

    for symbolic in (diff, renorm):
        register_custom_op_symbolic(f"aten::{symbolic.__name__}", symbolic, OPSET)


def _strip(graph: onnx.GraphProto) -> None:
    """Exporters note each node's source file, which would put this machine's paths into the model."""
    for each in (graph, *graph.node, *graph.input, *graph.output, *graph.value_info, *graph.initializer):
        each.ClearField("metadata_props")
        each.ClearField("doc_string")
    for node in graph.node:
        for attribute in node.attribute:
            if attribute.HasField("g"):
                _strip(attribute.g)
