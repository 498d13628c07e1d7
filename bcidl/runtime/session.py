"""How bcidl opens an ONNX model."""

import onnxruntime


def open_session(model: bytes) -> onnxruntime.InferenceSession:
    """On one CPU thread: a call takes microseconds, less than waking a pool would."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
