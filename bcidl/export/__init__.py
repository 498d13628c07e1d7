"""A decoder as one ONNX file, and the check that both agree."""
