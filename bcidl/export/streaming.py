"""Writing the streaming file, once it has been replayed against the decoder that it came from."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import onnx

from bcidl import __version__
from bcidl.decoder import AnyDecoder
from bcidl.errors import UserError, cause, listed, require
from bcidl.export.graph import streaming_graph, warmup_of
from bcidl.export.replay import TOLERANCE, StretchError, output_range, replay
from bcidl.export.tracing import EXPORTERS, Exporter
from bcidl.layout import Layout
from bcidl.runtime.decoder import FORMAT
from bcidl.storage import plain, write_bytes
from bcidl.windows.signals import Raw

__all__ = ["TOLERANCE", "describe", "export", "first_that_works", "metadata_of", "output_range", "refusal"]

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
    timing = {"step": layout.step, "length": layout.length, "trial": layout.trial, "context": layout.context}
    return plain({"task": layout.task, "outputs": layout.outputs, "streams": streams} | timing)


def metadata_of(decoder: AnyDecoder) -> dict[str, Any]:
    about = {"refit": False, "simulated": False, "leaky": False, "read": {}, "trained_on": []} | decoder.about
    versions = {"format": FORMAT, "bcidl": __version__}
    return versions | describe(decoder.layout) | {"warmup": warmup_of(decoder)} | plain(about)


def refusal(decoder: AnyDecoder) -> str | None:
    """Why this decoder can't run as a stream, if that is plain from its parts."""
    if changed := decoder.about.get("changed"):
        return changed
    for leaf in decoder.leaves():
        if not leaf.task.has_labels:
            return "It was pretrained without labels, and decodes nothing yet. Name its run in transfer.source."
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
        return content, replay(decoder, graph, content, raw or noise_for(decoder)) | {"exporter": exporter}

    content, facts = first_that_works(attempt, decoder)
    write_bytes(path, content)
    return {"bytes": len(content), "replayed_on": "recording" if raw else "noise", **facts}


def first_that_works(
    attempt: Callable[[Exporter], T], decoder: AnyDecoder, final: tuple[type[Exception], ...] = ()
) -> T:
    """What `attempt` gives with the first exporter that works. If none does, the error names the decoder's models.

    After an error of a `final` kind, which no exporter is to blame for, no other is tried.
    """
    failures = []
    for exporter in EXPORTERS:
        try:
            return attempt(exporter)
        except Exception as error:  # exporters and runtimes fail in every way that there is
            failures.append(error)
            if isinstance(error, final):
                break
    # A graph that fails only on a faulty stretch came furthest, so it says most.
    failure = next((error for error in failures if isinstance(error, StretchError)), failures[-1])
    models = listed(
        leaf.design.model.arguments.get("name") or leaf.design.model.target.rpartition(".")[2]
        for leaf in decoder.leaves()
    )
    raise UserError(f"{models} can't be exported to ONNX: {cause(failure).rstrip('.')}.") from failure


def noise_for(decoder: AnyDecoder) -> Raw:
    """A hundred steps to replay, where no recording is at hand."""
    seconds, noise = decoder.reach + 101 * decoder.layout.step, np.random.default_rng(0)
    return {
        name: 20 * noise.standard_normal((len(signal.channels), signal.samples(seconds)), np.float32)
        for name, signal in decoder.layout.streams.items()
    }
