import warnings

import onnxruntime
import torch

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
