"""The portable file: the whole streaming decoder in float32, with fixed shapes and the operators of `ai.onnx` alone.

What it shares with the C file is here too: how close a float32 form must come, and what the user is told if it can't.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import onnx
import torch

from bcidl.decoder import AnyDecoder
from bcidl.errors import UserError, cause, listed, require
from bcidl.export.graph import streaming_graph, warmup_of
from bcidl.export.lowering import NoSingleForm, lowered
from bcidl.export.replay import REPLAYED_WINDOWS, flipped_among, output_range, places_of, run_file, whole_calls
from bcidl.export.sections import single_stages
from bcidl.export.streaming import first_that_works, metadata_of, noise_for, refusal
from bcidl.export.tracing import Exporter
from bcidl.models.estimator import FLIPPED
from bcidl.runtime.session import open_session
from bcidl.tasks import TASKS
from bcidl.windows.signals import Raw, SignalStore

TOLERANCE = 1e-3  # of the output's range
_COMPARISONS = ("Greater", "GreaterOrEqual", "Less", "LessOrEqual", "TopK", "ArgMax")
T = TypeVar("T")
Run = Callable[[Raw], np.ndarray]  # whole steps of a gapless recording -> the output of each (call, output)


@dataclass(frozen=True)
class Form:
    """A decoder in another form, which is yet to be written."""

    files: dict[str, bytes]  # by the end of their names
    run: Run | None  # None where it can't be run here
    facts: dict[str, Any]


class Drifts(UserError):
    """In float32, a decoder gives other outputs."""


def portable(decoder: AnyDecoder, raw: Raw | None) -> Form:
    """Once it has agreed with the decoder on `raw`, a gapless recording, or else on noise."""

    def attempt(exporter: Exporter) -> Form:
        model = lowered(streaming_graph(decoder, exporter, single_stages).model)
        shapes = (value.type.tensor_type.shape.dim for value in model.graph.value_info)
        require(all(dim.HasField("dim_value") for dims in shapes for dim in dims), "its shapes depend on the samples")
        model.metadata_props.add(key="bcidl", value=json.dumps(metadata_of(decoder) | {"portable": True}))
        onnx.checker.check_model(content := model.SerializeToString())
        run = partial(run_file, open_session(content), decoder.layout)
        return Form({".portable.onnx": content}, run, agreement(decoder, run, raw, has_thresholds(model)))

    return made(attempt, decoder, "portable")


def has_thresholds(model: onnx.ModelProto) -> bool:
    """Whether a rounding error can change its output by a jump, as at a tree's branch or in a count of crossings."""
    sizes = {
        it.name: np.prod([dim.dim_value for dim in it.type.tensor_type.shape.dim]) for it in model.graph.value_info
    }
    return any(node.op_type in _COMPARISONS and sizes.get(node.output[0], 2) > 1 for node in model.graph.node)


def agreement(decoder: AnyDecoder, run: Run, raw: Raw | None, may_jump: bool) -> dict[str, Any]:
    """Raise `Drifts` unless `run` gives the decoder's outputs. Returns how close it came."""
    layout, warmup = decoder.layout, warmup_of(decoder)
    replayed = whole_calls(layout, raw or noise_for(decoder), warmup + 20, warmup + REPLAYED_WINDOWS)
    actual = run(replayed)[warmup:]
    expected = decoder.predict(SignalStore([replayed]), places_of(layout, warmup + np.arange(len(actual))))
    errors = (np.abs(actual - expected) / output_range(decoder, expected)).max(1)
    apart = ~(errors <= TOLERANCE)
    flipped = flipped_among(layout, actual, expected, apart)
    # One sample on a threshold shows in every window that holds it.
    few = flipped.sum() <= max(1, FLIPPED * len(errors)) and apart.sum() <= max(0.05 * len(errors), min(warmup + 1, 8))
    if apart.any() and not (may_jump and few and np.isfinite(errors).all()):
        raise Drifts(f"in float32, its outputs differ from the decoder's by {errors.max():.1e} of their range")
    facts = {"replayed_on": "recording" if raw else "noise", "replayed_windows": len(errors)}
    return facts | {"difference": float(errors.max()), "apart": float(apart.mean()), "flipped": float(flipped.mean())}


def made(attempt: Callable[[Exporter], T], decoder: AnyDecoder, form: str) -> T:
    """What `attempt` gives with the first exporter that works. A refusal names the part, and one that would do."""
    require(not (reason := refusal(decoder)), str(reason))
    try:
        return first_that_works(attempt, decoder, (Drifts, NoSingleForm))
    except UserError as error:
        failure, leaves = error.__cause__ or error, decoder.leaves()
    models = listed(dict.fromkeys(leaf.design.model.target.rpartition(".")[2] for leaf in leaves))
    linear, has_networks = (
        f"model={TASKS[decoder.layout.task].default_model}",
        any(it.family == "network" for it in leaves),
    )
    part, why = f"model: {models}", cause(failure).rstrip(".")
    nearest = "model=cnn, cnn_lstm, sequence or eegnet" if has_networks else f"{linear} or model=forest"
    nearest += ", with its default features"
    precise = [
        f"features.{name.partition('/')[0]}"
        for leaf in leaves
        for name, feature in leaf.extractor.learned.items()
        if any(buffer.dtype == torch.float64 for buffer in feature.buffers())
    ]
    if isinstance(failure, NoSingleForm):
        why, nearest = f"it needs {failure} of ai.onnx.ml", "model=forest or boosting" if "Tree" in why else linear
    elif isinstance(failure, Drifts) and precise:
        is_eeg = any(signal.kind == "eeg" for signal in decoder.layout.streams.values())
        part, nearest = (
            listed(dict.fromkeys(precise)),
            "features=csp or band_power" if is_eeg else "features=log_hudgins",
        )
    raise UserError(f"{part} has no {form} form: {why}. The nearest that has one is {nearest}.") from failure
