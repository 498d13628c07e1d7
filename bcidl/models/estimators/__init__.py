"""Fits scikit-learn estimators with trials kept whole, and writes them as ONNX graphs."""
