"""Dropping operators: those that an output doesn't need, and those that only rename a tensor's axes.

On so few samples, one of the latter costs as much as one that computes.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import onnx
from onnx import helper, numpy_helper

_RESHAPES = ("Reshape", "Flatten", "Squeeze", "Unsqueeze", "Identity")


def pruned(model: onnx.ModelProto) -> onnx.ModelProto:
    """Each chain of them becomes one Reshape, or none. The model's inputs must have fixed shapes."""
    graph = model.graph
    if any(attribute.HasField("g") for node in graph.node for attribute in node.attribute):
        return model  # a subgraph takes values that its node doesn't list
    shapes, roots = _shapes(model), dict[str, str]()
    for node in graph.node:
        if not _only_reshapes(node, shapes):
            continue
        name = node.output[0]
        root = roots[name] = roots.get(node.input[0], node.input[0])
        if shapes.get(root) == shapes[name]:
            node.CopyFrom(helper.make_node("Identity", [root], [name]))  # runtimes drop it
        else:
            graph.initializer.append(numpy_helper.from_array(np.array(shapes[name], np.int64), f"{name}#shape"))
            node.CopyFrom(helper.make_node("Reshape", [root, f"{name}#shape"], [name]))
    needed = {output.name for output in graph.output}
    for index in reversed(range(len(graph.node))):
        if needed.isdisjoint(graph.node[index].output):
            del graph.node[index]
        else:
            needed.update(graph.node[index].input)
    for index in reversed(range(len(graph.initializer))):
        if graph.initializer[index].name not in needed:
            del graph.initializer[index]
    return model


def with_outputs(model: onnx.ModelProto, names: Sequence[str]) -> onnx.ModelProto:
    """A copy with the same inputs that gives these values of the model's, and computes nothing else."""
    needed, nodes = set(names), []
    for node in reversed(model.graph.node):
        if not needed.isdisjoint(node.output):
            nodes.append(node)
            needed.update(_inputs(node))
    outputs = [helper.make_empty_tensor_value_info(name) for name in names]
    constants = [constant for constant in model.graph.initializer if constant.name in needed]
    graph = helper.make_graph(nodes[::-1], model.graph.name, model.graph.input, outputs, constants)
    return helper.make_model(graph, opset_imports=model.opset_import, ir_version=model.ir_version)


def repeated(model: onnx.ModelProto) -> onnx.ModelProto:
    """One call that does many of a model's, whose only output is the next value of its last input, the state.

    The other inputs gain a first axis, which counts the calls.
    """
    *chunks, state = model.graph.input
    body = onnx.compose.add_prefix_graph(model.graph, "#each/")
    after = helper.make_value_info(body.output[0].name, state.type)
    body = helper.make_graph(body.node, body.name, [body.input[-1], *body.input[:-1]], [after], body.initializer)
    names = [state.name, *(chunk.name for chunk in chunks)]
    scan = helper.make_node("Scan", names, ["#after"], body=body, num_scan_inputs=len(chunks))
    many = [helper.make_tensor_value_info(chunk.name, chunk.type.tensor_type.elem_type, None) for chunk in chunks]
    graph = helper.make_graph([scan], "repeated", [*many, state], [helper.make_value_info("#after", state.type)])
    return helper.make_model(graph, opset_imports=model.opset_import, ir_version=model.ir_version)


def _inputs(node: onnx.NodeProto) -> Iterator[str]:
    """The values that a node takes, including those that its subgraphs take from outside."""
    yield from node.input
    for attribute in node.attribute:
        if attribute.HasField("g"):
            for inner in attribute.g.node:
                yield from _inputs(inner)


def _shapes(model: onnx.ModelProto) -> dict[str, list[int]]:
    """Of the tensors whose size is known, and above zero."""
    graph = onnx.shape_inference.infer_shapes(model, data_prop=True).graph
    types = {value.name: value.type.tensor_type for value in (*graph.input, *graph.value_info, *graph.output)}
    shapes = {name: [dim.dim_value for dim in kind.shape.dim] for name, kind in types.items() if kind.HasField("shape")}
    return {name: shape for name, shape in shapes.items() if all(shape)}


def _only_reshapes(node: onnx.NodeProto, shapes: dict[str, list[int]]) -> bool:
    if node.domain or len(node.output) != 1 or node.output[0] not in shapes:
        return False
    if node.op_type == "Transpose" and node.attribute:
        moved = [axis for axis, size in zip(node.attribute[0].ints, shapes[node.output[0]], strict=True) if size > 1]
        return moved == sorted(moved)
    return node.op_type in (*_RESHAPES, "Split") or (node.op_type == "Concat" and len(node.input) == 1)
