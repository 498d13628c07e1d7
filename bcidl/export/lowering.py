"""Rewriting a graph for runtimes that know less: constants folded, float32 alone, and trees as tables."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import onnx
import onnxruntime
from onnx import TensorProto, helper, numpy_helper

from bcidl.export.builder import Builder


class NoSingleForm(ValueError):
    """An operator from outside `ai.onnx` has no stand-in. Its argument is that operator's name."""


def folded(model: onnx.ModelProto) -> onnx.ModelProto:
    """With all that doesn't depend on the inputs worked out, by those of onnxruntime's rewrites that stay standard."""
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    with TemporaryDirectory() as folder:
        options.optimized_model_filepath = str(Path(folder, "folded.onnx"))
        # It would make GELU an operator of opset 20, which few other runtimes have.
        onnxruntime.InferenceSession(
            model.SerializeToString(), options, ["CPUExecutionProvider"], disabled_optimizers=["GeluFusionL1"]
        )
        result = onnx.load(options.optimized_model_filepath)
    del result.opset_import[:], result.graph.value_info[:]
    result.opset_import.extend(model.opset_import)
    result.graph.initializer.sort(key=lambda constant: constant.name)
    return result


def lowered(model: onnx.ModelProto) -> onnx.ModelProto:
    """In float32 and `ai.onnx` alone, with every shape fixed. The inputs' shapes must be fixed already."""
    model = folded(_with_plain_operators(model))  # while the constants are still float64
    for port in (*model.graph.input, *model.graph.output):
        if port.type.tensor_type.elem_type == TensorProto.DOUBLE:
            port.type.tensor_type.elem_type = TensorProto.FLOAT
    attributes = [attribute for node in model.graph.node for attribute in node.attribute]
    for attribute in attributes:
        if attribute.name in ("to", "dtype") and attribute.i == TensorProto.DOUBLE:
            attribute.i = TensorProto.FLOAT
    for tensor in (*model.graph.initializer, *(each.t for each in attributes if each.HasField("t"))):
        if tensor.data_type == TensorProto.DOUBLE:
            with np.errstate(over="ignore"):
                tensor.CopyFrom(numpy_helper.from_array(numpy_helper.to_array(tensor).astype(np.float32), tensor.name))
    return _without_backward_slices(onnx.shape_inference.infer_shapes(folded(model), data_prop=True))


def _with_plain_operators(model: onnx.ModelProto) -> onnx.ModelProto:
    builder = Builder("#plain")
    for node in model.graph.node:
        if node.op_type == "TreeEnsembleRegressor":
            builder.nodes.append(helper.make_node("Identity", [_walked(builder, node)], node.output))
        elif node.op_type in ("LinearRegressor", "Scaler"):
            builder.nodes.append(helper.make_node("Identity", [_affine(builder, node)], node.output))
        elif node.op_type == "Gelu" and not any(each.s == b"tanh" for each in node.attribute):
            half, one, root = (np.array(x, np.float32) for x in (0.5, 1, 0.5**0.5))
            share = builder.add("Add", builder.add("Erf", builder.add("Mul", node.input[0], root)), one)
            builder.nodes.append(helper.make_node("Mul", [builder.add("Mul", node.input[0], half), share], node.output))
        elif node.domain in ("", "ai.onnx"):
            builder.nodes.append(node)
        else:
            raise NoSingleForm(node.op_type)
    old, opsets = model.graph, [opset for opset in model.opset_import if not opset.domain]
    graph = helper.make_graph(builder.nodes, old.name, old.input, old.output, [*old.initializer, *builder.constants])
    return helper.make_model(graph, opset_imports=opsets, ir_version=model.ir_version, producer_name="bcidl")


def _affine(builder: Builder, node: onnx.NodeProto) -> str:
    """What skl2onnx makes of a linear regression, or of a scaler."""
    given = {each.name: helper.get_attribute_value(each) for each in node.attribute}
    if given.get("post_transform", b"NONE") != b"NONE":
        raise NoSingleForm(node.op_type)
    values = {key: np.array(value, np.float32) for key, value in given.items() if isinstance(value, list)}
    if node.op_type == "Scaler":
        return builder.add("Mul", builder.add("Sub", node.input[0], values["offset"]), values["scale"])
    product = builder.add("MatMul", node.input[0], values["coefficients"].reshape(given.get("targets", 1), -1).T)
    return builder.add("Add", product, values["intercepts"]) if "intercepts" in values else product


def _without_backward_slices(model: onnx.ModelProto) -> onnx.ModelProto:
    """Each becomes a Gather. Its shapes must have been inferred."""
    graph, builder = model.graph, Builder("#backward")
    known = {constant.name: constant for constant in graph.initializer}
    shapes = {it.name: it.type.tensor_type.shape.dim for it in (*graph.input, *graph.value_info)}
    for node in graph.node:
        if node.op_type == "Slice" and len(node.input) == 5 and all(name in known for name in node.input[1:]):
            start, stop, axis, step = (numpy_helper.to_array(known[name]).tolist() for name in node.input[1:])
            if len(step) == 1 and step[0] < 0:
                index = np.arange(shapes[node.input[0]][axis[0]].dim_value)[start[0] : stop[0] : step[0]]
                node.CopyFrom(
                    helper.make_node("Gather", [node.input[0], builder.constant(index)], node.output, axis=axis[0])
                )
    graph.initializer.extend(builder.constants)
    return model


def _walked(builder: Builder, node: onnx.NodeProto) -> str:
    """A forest's sum for one row of features. All its trees go down a level together, and a leaf leads to itself."""
    given = {each.name: each for each in node.attribute}
    modes = np.array(given["nodes_modes"].strings)
    is_inner = modes != b"LEAF"
    aggregate, after = (given[key].s if key in given else b"" for key in ("aggregate_function", "post_transform"))
    if set(modes[is_inner]) - {b"BRANCH_LEQ"} or aggregate not in (b"", b"SUM") or after not in (b"", b"NONE"):
        raise NoSingleForm(node.op_type)

    def column(name: str) -> np.ndarray:
        return np.array(given[name].ints or given[name].floats)

    trees, stride = np.unique(column("nodes_treeids"), return_inverse=True)[1], column("nodes_nodeids").max() + 1
    keys = column("nodes_treeids") * stride + column("nodes_nodeids")
    order = np.argsort(keys)

    def rows(tree_ids: np.ndarray, name: str) -> np.ndarray:
        return order[np.searchsorted(keys, tree_ids * stride + column(name), sorter=order)]

    left, right = (rows(column("nodes_treeids"), f"nodes_{side}nodeids")[is_inner] for side in ("true", "false"))
    roots = np.setdiff1d(np.arange(len(keys)), [left, right])
    # In the tables the roots come first, and a node's right child follows its left.
    listing = np.concatenate([roots, np.stack([left, right], 1).ravel()])
    onward = np.argsort(listing)
    onward[is_inner] = onward[left]
    thresholds = np.where(is_inner, column("nodes_values"), np.finfo(np.float32).max)[listing].astype(np.float32)
    tables = (np.where(is_inner, column("nodes_featureids"), 0)[listing].astype(np.int32), thresholds)
    features, limits, onwards = map(builder.constant, (*tables, onward[listing].astype(np.int32)))
    x, here = builder.add("Reshape", node.input[0], np.array([-1])), builder.constant(np.arange(len(roots), dtype="i4"))
    level = np.arange(len(roots))
    while len(level := level[is_inner[listing[level]]]):
        level = (onward[listing[level], None] + np.arange(2)).ravel()
        value = builder.add("Gather", x, builder.add("Gather", features, here))
        is_right = builder.add("Cast", builder.add("Greater", value, builder.add("Gather", limits, here)), to=6)
        here = builder.add("Add", builder.add("Gather", onwards, here), is_right)

    leaves, targets, count = (
        rows(column("target_treeids"), "target_nodeids"),
        column("target_ids"),
        given["n_targets"].i,
    )
    owners = np.zeros((len(roots), count), np.float32)
    owners[np.argsort(trees[roots])[trees[leaves]], targets] = 1
    if is_single := bool((owners.sum(1) <= 1).all()):  # each tree gives one output, so a leaf holds one number
        targets, count = 0 * targets, 1
    values = np.zeros((len(keys), count), np.float32)
    np.add.at(values, (leaves, targets), column("target_weights"))
    distinct, which = np.unique(values[listing], axis=0, return_inverse=True)
    reached = builder.add("Gather", distinct, builder.add("Gather", which.ravel().astype(np.int32), here))
    if is_single:
        total = builder.add("MatMul", builder.add("Reshape", reached, np.array([1, -1])), owners)
    else:
        total = builder.add("ReduceSum", reached, np.array([0]))
    return builder.add("Add", total, column("base_values").astype(np.float32)) if "base_values" in given else total
