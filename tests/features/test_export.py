import warnings

import numpy as np
import onnxruntime
import torch

from bcidl.export.tracing import to_onnx
from bcidl.features import LempelZiv
from tests.features.test_time_domain import phrases
from tests.features.windows import close, fitted, mixed


def test_the_least_ordinary_features_export_with_any_batch_size():
    option = {"euclidean_alignment": {}, "tangent_space": {}, "lempel_ziv": {}, "median_frequency": {}}
    x, y = mixed(30, channels=4, samples=16)
    x[:, 3] = 7
    trained = fitted(option, {"emg": x}, y)
    with warnings.catch_warnings(action="ignore"):
        batch = {"windows": {"emg": {0: torch.export.Dim.DYNAMIC}}}
        program = torch.onnx.export(trained, kwargs={"windows": {"emg": x}}, dynamic_shapes=batch, opset_version=20)
    session = onnxruntime.InferenceSession(program.model_proto.SerializeToString())
    assert {node.domain for node in program.model_proto.graph.node} == {""}
    for some in (x[:1], x[1:]):
        close(session.run(None, {session.get_inputs()[0].name: some.numpy()})[0], trained({"emg": some}))


def test_exported_lempel_ziv_counts_long_repeats_as_the_sequential_algorithm_does():
    """A filter that rings gives matches of more bits than float32 holds."""
    time, feature = torch.arange(60), LempelZiv(n_times=60)
    x = (torch.sin(time * torch.linspace(0.02, 0.6, 200)[:, None] + 1) * torch.exp(-0.03 * time))[None]
    session = onnxruntime.InferenceSession(to_onnx(feature, [x], ["x"], ["y"], "dynamo").SerializeToString())
    texts = ["".join("01"[bit] for bit in (row > row.median()).tolist()) for row in x[0]]
    close(session.run(None, {"x": x.numpy()})[0][0], np.array([phrases(text) for text in texts]) * np.log2(60) / 60)
