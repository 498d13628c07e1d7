"""A decoder small enough to build by hand, and what it must give, worked out with NumPy.

Each channel's mean absolute value over four steps, plus a leaky integrator that would keep a NaN for good.
"""

import json

import numpy as np
from onnx import TensorProto, helper, numpy_helper

STEP, STEPS = 0.05, 4
EMG = {"emg": (["FCR", "ECR", "FDS"], 200)}
BOTH = {"emg": (["FCR", "ECR"], 1000), "eeg": (["Cz"], 100)}
CLASSES = ["rest", "fist", "open"]


def metadata(streams=EMG, **changes):
    described = {
        name: {"channels": channels, "rate": rate, "unit": "uV", "kind": name, "samples": round(rate * STEP)}
        for name, (channels, rate) in streams.items()
    }
    window = {"step": STEP, "length": STEP * STEPS, "trial": None, "warmup": STEPS - 1}
    return {"format": 1, "task": "classification", "outputs": CLASSES, "streams": described} | window | changes


def build(streams=EMG, **changes):
    nodes = []

    def op(kind, *inputs, out=None, **attributes):
        nodes.append(helper.make_node(kind, inputs, [out or f"n{len(nodes)}"], **attributes))
        return nodes[-1].output[0]

    def constant(value):
        return op("Constant", value=numpy_helper.from_array(np.array(value)))

    def part(first, stop):
        return op("Slice", "state", constant([first]), constant([stop]))

    levels = [op("ReduceMean", op("Abs", op("Cast", name, to=11)), axes=[1], keepdims=0) for name in streams]
    level = op("Concat", *levels, axis=0)
    leak = op("Add", op("Mul", part(9, 12), constant(0.9)), level)
    op("Concat", part(3, 9), level, leak, axis=0, out="next_state")
    total = op("Sum", part(0, 3), part(3, 6), part(6, 9), level, op("Mul", leak, constant(0.01)))
    value = op("Div", total, constant(4.0))
    op("Cast", value if changes.get("task") == "regression" else op("Softmax", value), to=1, out="output")

    info = helper.make_tensor_value_info
    inputs = [info(name, 1, [len(channels), round(rate * STEP)]) for name, (channels, rate) in streams.items()]
    outputs = [info("output", TensorProto.FLOAT, [3]), info("next_state", TensorProto.DOUBLE, [12])]
    graph = helper.make_graph(nodes, "toy", [*inputs, info("state", TensorProto.DOUBLE, [12])], outputs)
    model = helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", 17)])
    helper.set_model_props(model, {"bcidl": json.dumps(metadata(streams, **changes))})
    return model.SerializeToString()


def expected(signals, streams=EMG):
    """Signals by stream -> probabilities (window, 3)."""
    sizes = {name: round(rate * STEP) for name, (_, rate) in streams.items()}
    count = min(signals[name].shape[1] // size for name, size in sizes.items())
    levels = np.vstack(
        [np.abs(signals[name][:, : count * size]).reshape(-1, count, size).mean(-1) for name, size in sizes.items()]
    ).astype(float)
    values = np.array(
        [
            levels[:, end - STEPS : end].mean(1) + levels[:, :end] @ 0.9 ** np.arange(end)[::-1] / 400
            for end in range(STEPS, count + 1)
        ]
    )
    odds = np.exp(values - values.max(1, keepdims=True))
    return odds / odds.sum(1, keepdims=True)


def noise(seconds, streams=EMG, seed=0):
    random = np.random.default_rng(seed)
    return {
        name: random.normal(0, 3, (len(channels), round(seconds * rate))).astype(np.float32)
        for name, (channels, rate) in streams.items()
    }
