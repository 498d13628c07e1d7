"""The features and the model alone, in float32 with any batch size, for TensorRT and embedded toolchains."""

import copy
import json
import logging
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch
from onnx import TensorProto
from torch import Tensor, nn

from bcidl.decoder import AnyDecoder, Decoder
from bcidl.decoder.heads import main_output
from bcidl.decoder.single import parts_json
from bcidl.errors import UserError, cause, require
from bcidl.export.builder import Builder, Port
from bcidl.export.graph import combined, finished
from bcidl.export.replay import TOLERANCE, output_range
from bcidl.export.streaming import first_that_works, metadata_of
from bcidl.export.tracing import Exporter, to_onnx
from bcidl.runtime.session import open_session
from bcidl.windows.signals import Batch, SignalStore, WindowIndex


class Windowed(nn.Module):
    def __init__(self, decoder: Decoder) -> None:
        super().__init__()
        self.decoder, self.extractor = decoder, copy.deepcopy(decoder.extractor).float()
        try:
            self.extractor(self.extractor.example())
        except RuntimeError:  # a feature that works in float64, as covariances do
            self.extractor = decoder.extractor

    def forward(self, *windows: Tensor) -> Tensor:
        decoder = self.decoder
        x = self.extractor(dict(zip(decoder.layout.streams, windows, strict=True)))
        if decoder.family == "estimator":
            return x
        return decoder.task.unscaled(main_output(decoder.model(x)), decoder.offset, decoder.scale)


def window_model(decoder: AnyDecoder, store: SignalStore, places: WindowIndex) -> bytes:
    """Preprocessed (batch, channel, time) for each stream -> (batch, output), checked on these windows."""
    first, *others = decoder.leaves()
    require(not any(leaf.has_state for leaf in decoder.leaves()), "A model with state has no window-level form.")
    require(
        all(
            (it.design.preprocess, it.span, it.layout.streams)
            == (first.design.preprocess, first.span, decoder.layout.streams)
            for it in (first, *others)
        ),
        "This ensemble's members take different windows, so it has no window-level form.",
    )
    example = first.extractor.example(3)

    def attempt(exporter: Exporter) -> bytes:
        builder, names = Builder(), [f"stream{number}" for number in range(len(example))]

        def leaf(part: Decoder) -> str:
            model = to_onnx(Windowed(part), list(example.values()), names, ["output"], exporter, any_batch=True)
            return finished(builder, part, builder.embed(model, dict(zip(names, example, strict=True)))["output"])

        inputs: dict[str, Port] = {name: (TensorProto.FLOAT, ["batch", *x.shape[1:]]) for name, x in example.items()}
        port: Port = (TensorProto.FLOAT, ["batch", len(decoder.layout.outputs)])
        model = builder.model(inputs, {"output": (combined(builder, decoder, leaf), port)})
        # Under another key than the streaming file's, so that the runtime doesn't take it for one.
        about = metadata_of(decoder) | {"preprocess": parts_json(first.design.preprocess)}
        model.metadata_props.add(key="bcidl_window", value=json.dumps(about))
        expected, content = decoder.predict(store, places), model.SerializeToString()
        errors = np.abs(run_windows(content, first.batches(store, places)) - expected) / output_range(decoder, expected)
        # All in float32, it may round differently from a decoder that keeps covariances in float64.
        typical = np.quantile(errors.max(1), 0.95)
        require(typical <= 10 * TOLERANCE, f"its outputs differ from the decoder's by {typical:.1e} of their range")
        return content

    return first_that_works(attempt, decoder)


def run_windows(content: bytes, batches: Iterable[Batch]) -> np.ndarray:
    session = open_session(content)
    return np.concatenate([session.run(["output"], _feed(batch))[0] for batch in batches])


def _feed(batch: Batch) -> dict[str, np.ndarray]:
    return {name: np.ascontiguousarray(x.numpy()) for name, x in batch.items()}


def quantized(content: bytes, calibration: Iterable[Batch]) -> bytes:
    """With int8 weights and activations in its convolutions and linear layers, as QuantizeLinear pairs."""
    from onnxruntime import quantization

    class Reader(quantization.CalibrationDataReader):
        feeds = map(_feed, calibration)

        def get_next(self) -> Any:
            return next(self.feeds, None)

    with tempfile.TemporaryDirectory() as folder, torch.no_grad():
        source, target = Path(folder, "float.onnx"), Path(folder, "int8.onnx")
        source.write_bytes(content)
        logging.disable(logging.CRITICAL)
        try:
            # TensorRT takes only int8 with a zero point of 0, and no quantised bias.
            options = {"ActivationSymmetric": True, "WeightSymmetric": True, "QuantizeBias": False}
            layers = ["Conv", "Gemm", "MatMul"]
            quantization.quantize_static(source, target, Reader(), op_types_to_quantize=layers, extra_options=options)
        except Exception as error:
            raise UserError(f"This decoder can't be quantised: {cause(error)}") from error
        finally:
            logging.disable(logging.NOTSET)
        model = onnx.load(target)
    require(any(node.op_type == "QuantizeLinear" for node in model.graph.node), "This model has no layer to quantise.")
    return model.SerializeToString()
