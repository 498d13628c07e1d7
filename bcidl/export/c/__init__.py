"""The C file: the whole decoder in C99 and float32, with no heap.

Filters, windows, the guard and the usual EMG features are written by `front`, since a generator's code for them would
be too slow and too large. The rest is one ONNX graph, which emx-onnx-cgen turns into C: see `model`.
"""
