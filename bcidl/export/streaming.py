"""Writing the streaming file, once it has been replayed against the decoder that it came from."""

import json
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import onnx
import torch

from bcidl import __version__
from bcidl.decoder import AnyDecoder
from bcidl.errors import UserError, cause, listed, require
from bcidl.export.graph import Graph, streaming_graph, warmup_of
from bcidl.export.tracing import EXPORTERS, Exporter
from bcidl.layout import Layout
from bcidl.models.estimator import FLIPPED
from bcidl.runtime.decoder import FORMAT
from bcidl.runtime.session import open_session
from bcidl.storage import plain, write_bytes
from bcidl.windows.signals import Places, Raw, Store

TOLERANCE = 1e-4  # of the output's range
REPLAYED_WINDOWS = 400
T = TypeVar("T")


def describe(layout: Layout) -> dict[str, Any]:
    streams = {
        name: {
            "channels": s.channels,
            "rate": s.rate,
            "unit": s.unit,
            "samples": s.samples(layout.step),
            "kind": s.kind,
        }
        for name, s in layout.streams.items()
    }
    timing = {"step": layout.step, "length": layout.length, "trial": layout.trial}
    return plain({"task": layout.task, "outputs": layout.outputs, "streams": streams} | timing)


def metadata_of(decoder: AnyDecoder) -> dict[str, Any]:
    about = {"refit": False, "simulated": False, "leaky": False, "read": {}, "trained_on": []} | decoder.about
    versions = {"format": FORMAT, "bcidl": __version__}
    return versions | describe(decoder.layout) | {"warmup": warmup_of(decoder)} | plain(about)


def refusal(decoder: AnyDecoder) -> str | None:
    """Why this decoder can't run as a stream, if that is plain from its parts."""
    for leaf in decoder.leaves():
        if not leaf.pipeline.causal:
            return (
                "Zero-phase filtering looks at samples that haven't arrived yet, so no live decoder can follow it. "
                "Remove zero_phase from preprocess to export one."
            )
        for name, feature in leaf.extractor.learned.items():
            if reason := getattr(feature, "not_exportable", None):
                return f"features.{name.partition('/')[0]} can't be exported: {reason}"
    return None


def export(decoder: AnyDecoder, path: Path, raw: Raw | None = None) -> dict[str, Any]:
    """Write the file and say how it did. `raw` is a gapless stretch to replay; without one, noise is replayed."""
    require(not (reason := refusal(decoder)), str(reason))

    def attempt(exporter: Exporter) -> tuple[bytes, dict[str, Any]]:
        graph = streaming_graph(decoder, exporter)
        foreign = {node.domain for node in graph.model.graph.node} - {"", "ai.onnx", "ai.onnx.ml"}
        require(not foreign, f"it needs operators from {listed(foreign)}, which aren't standard ONNX")
        graph.model.metadata_props.add(key="bcidl", value=json.dumps(metadata_of(decoder)))
        content = graph.model.SerializeToString()
        onnx.checker.check_model(content)
        return content, _replay(decoder, graph, content, raw or _noise(decoder)) | {"exporter": exporter}

    content, facts = first_that_works(attempt, decoder)
    write_bytes(path, content)
    return {"bytes": len(content), "replayed_on": "recording" if raw else "noise", **facts}


def first_that_works(attempt: Callable[[Exporter], T], decoder: AnyDecoder) -> T:
    for exporter in EXPORTERS:
        try:
            return attempt(exporter)
        except Exception as error:  # exporters and runtimes fail in every way that there is
            failure = error
    models = listed(
        leaf.design.model.arguments.get("name") or leaf.design.model.target.rpartition(".")[2]
        for leaf in decoder.leaves()
    )
    raise UserError(f"{models} can't be exported to ONNX: {cause(failure).rstrip('.')}.") from failure


def output_range(decoder: AnyDecoder, outputs: np.ndarray) -> np.ndarray | float:
    """1 for probabilities. For values, no less than the targets' spread, since one stretch may hardly move."""
    if decoder.layout.task == "classification":
        return 1.0
    return np.maximum(np.ptp(outputs, axis=0), decoder.leaves()[0].scale.numpy())


def _noise(decoder: AnyDecoder) -> Raw:
    seconds, noise = decoder.reach + 101 * decoder.layout.step, np.random.default_rng(0)
    return {
        name: 20 * noise.standard_normal((len(signal.channels), signal.samples(seconds)), np.float32)
        for name, signal in decoder.layout.streams.items()
    }


def _replay(decoder: AnyDecoder, graph: Graph, content: bytes, raw: Raw) -> dict[str, Any]:
    layout, warmup = decoder.layout, warmup_of(decoder)
    sizes = {name: signal.samples(layout.step) for name, signal in layout.streams.items()}
    # A stretch too short for a few windows is repeated.
    least = {name: size * (warmup + 20) for name, size in sizes.items()}
    raw = {
        name: np.tile(raw[name], -(-n // raw[name].shape[1])) if raw[name].shape[1] < n else raw[name]
        for name, n in least.items()
    }
    calls = min(warmup + REPLAYED_WINDOWS, *(raw[name].shape[1] // size for name, size in sizes.items()))
    raw = {name: raw[name][:, : calls * size] for name, size in sizes.items()}
    store, places = Store([raw]), Places(np.zeros(calls - warmup, int), np.arange(warmup + 1, calls + 1) * layout.step)
    expected = decoder.predict(store, places)
    (actual,), seconds = _run(content, raw, sizes, ["output"])
    errors = (np.abs(actual[warmup:] - expected) / output_range(decoder, expected)).max(1)
    apart = ~(errors <= TOLERANCE)
    if apart.any():
        problem = f"its outputs differ from the decoder's by {errors.max():.1e} of their range"
        if layout.task == "classification":
            apart &= actual[warmup:].argmax(1) != expected.argmax(1)
        require(graph.features and np.isfinite(errors).all() and apart.sum() <= max(1, FLIPPED * len(apart)), problem)
        _check_features(graph, store, places, sizes, warmup)
    median, slowest = np.percentile(seconds[min(5, calls // 2) :], [50, 99]) * 1e3
    return {
        "replayed_windows": len(places),
        "difference": float(errors.max()),
        "flipped": float(apart.mean()),
        "latency_ms": {"median": median, "p99": slowest},
    }


def _check_features(graph: Graph, store: Store, places: Places, sizes: Mapping[str, int], warmup: int) -> None:
    """A rounding error may flip a tree's branch, so there the features are compared. The model was, when frozen."""
    names = [name for _, name in graph.features]
    graph.model.graph.output.extend(onnx.helper.make_empty_tensor_value_info(name) for name in names)
    streamed, _ = _run(graph.model.SerializeToString(), store.segments[0], sizes, names)
    for (leaf, _), actual in zip(graph.features, streamed, strict=True):
        with torch.no_grad():
            expected = torch.cat([leaf.extractor(batch) for batch in leaf.batches(store, places)]).numpy()
        error = np.abs(actual[warmup:, 0] - expected).max() / max(np.ptp(expected), 1)
        require(error <= TOLERANCE, f"its features differ from the decoder's by {error:.1e} of their range")


def _run(content: bytes, raw: Raw, sizes: Mapping[str, int], names: list[str]) -> tuple[list[np.ndarray], list[float]]:
    session = open_session(content)
    state = np.zeros(session.get_inputs()[-1].shape)
    outputs, seconds = [], []
    for chunks in zip(*(np.split(raw[name], raw[name].shape[1] // n, 1) for name, n in sizes.items()), strict=True):
        feed = dict(zip(sizes, map(np.ascontiguousarray, chunks), strict=True))
        began = time.perf_counter()
        *values, state = session.run([*names, "next_state"], feed | {"state": state})
        seconds.append(time.perf_counter() - began)
        outputs.append(values)
    return [np.array(column) for column in zip(*outputs, strict=True)], seconds
