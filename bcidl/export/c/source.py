"""A decoder's .c and .h, which are compiled and replayed against it wherever there is a compiler."""

import os
import shlex
import shutil
import subprocess
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from bcidl import __version__
from bcidl.decoder import AnyDecoder
from bcidl.errors import require
from bcidl.export.c import text
from bcidl.export.c.front import Front
from bcidl.export.c.model import BYTES, code_for, generator, graph_of, operations_in
from bcidl.export.graph import warmup_of
from bcidl.export.portable import TOLERANCE, Form, agreement, has_thresholds, made
from bcidl.export.replay import feeds_of, output_range, places_of
from bcidl.export.streaming import metadata_of
from bcidl.export.tracing import Exporter
from bcidl.layout import Layout
from bcidl.runtime.control import Controller
from bcidl.runtime.guard import AT_ONCE, ELECTRICAL, FACTOR, least_repeats
from bcidl.windows.signals import Raw, SignalStore, WindowIndex

TESTED_STEPS = 4  # whose outputs the self-test compares
LEAST_PROBABILITY = 1e-30  # that it compares; a little further, float32 ends
_CODE_BYTES, _OPERATOR_BYTES = 2500, 60  # on a Cortex-M4, without libm: the front end, and each operator
_templates = Environment(
    loader=PackageLoader("bcidl.export.c"), undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
_templates.filters |= {each.__name__: each for each in (text.number, text.numbers, text.string, text.strings)}


def c_form(decoder: AnyDecoder, raw: Raw | None, name: str) -> Form:
    """The files NAME.c and NAME.h, once they agree with the decoder on `raw`, a gapless recording, or on noise."""
    generator()
    require(not set(name) & set("\"'\\\n") and "??" not in name, f"C can't include a file that is named {name}.h.")
    streams = {it: f"in{n}_{text.identifier(it)}".rstrip("_") for n, it in enumerate(decoder.layout.streams)}
    for leaf in decoder.leaves():  # a step without a C form is refused in its own words
        for stream in leaf.layout.streams:
            Front().add(leaf, stream, "")

    def attempt(exporter: Exporter) -> Form:
        graph, prefix = graph_of(decoder, streams, exporter), f"bcidl_{text.identifier(name)}".rstrip("_")
        code, may_jump = code_for(graph.model, f"{prefix}_state"), has_thresholds(graph.model)
        known = _known(decoder, streams) | _self_test(decoder, may_jump)
        scratch = code.scratch | {"float": max(code.scratch.get("float", 0), known["values"])}  # the self-test's inputs
        ports = [port.name for port in (*graph.model.graph.input, *graph.model.graph.output)]
        known |= {"name": name, "p": prefix, "P": prefix.upper(), "graph": graph, "front": graph.front}
        known |= {"code": code.text, "scratch": scratch, "ports": ports}
        files = {end: _rendered(f"decoder{end}", known) for end in (".c", ".h")}
        floats = sum(graph.front.members.values()) + graph.front.chunk + graph.front.row + 6 * known["channels"] + 5
        weights = sum(len(constant.raw_data) or constant.ByteSize() for constant in graph.model.graph.initializer)
        facts: dict[str, Any] = {
            "flash_bytes": weights
            + graph.front.constant_bytes
            + _CODE_BYTES
            + _OPERATOR_BYTES * len(graph.model.graph.node),
            "ram_bytes": 4 * floats + sum(BYTES.get(kind, 8) * size for kind, size in scratch.items()),
            "operations": graph.front.operations + operations_in(graph.model) + 3 * known["values"],
        }
        if not compiler():
            return Form(files, None, facts)
        program = _Program({f"{name}{end}": it for end, it in files.items()}, _rendered("replay.c", known))
        run = partial(program.run, decoder.layout)
        facts |= agreement(decoder, run, raw, may_jump)
        require(program.passes_self_test(), "it fails its own self-test")
        return Form(files, run, facts)

    return made(attempt, decoder, "C")


def compiler() -> list[str]:
    """The command that builds programs for this machine: CC's, or else the first that is found, or none."""
    for command in (shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"]):
        if command and shutil.which(command[0]) and "-none-" not in command[0]:
            return command
    return []


def _rendered(template: str, known: dict[str, Any]) -> bytes:
    return (_templates.get_template(f"{template}.jinja").render(known) + "\n").encode()


def _known(decoder: AnyDecoder, names: dict[str, str]) -> dict[str, Any]:
    """What the templates say of the decoder, and the guard's bounds for all channels in a row."""
    about, streams, first, values = metadata_of(decoder), [], 0, 0
    controller = Controller({}, about)
    for name, own in about["streams"].items():
        count = len(own["channels"])
        places = {"first": first, "offset": values, "count": count, "piece": (piece := controller.guard.sizes[name])}
        places |= {"repeats": least_repeats(piece)}
        streams.append(own | places | {"name": name, "c": names[name]})
        first, values = first + count, values + count * own["samples"]
    bounds = np.hstack([np.array(list(vars(each).values())) for each in controller.guard.bounds.values()]).T
    known = {"about": about, "streams": streams, "channels": first, "values": values, "version": __version__}
    return known | {
        "bounds": bounds,
        "guard": controller.guard,
        "factor": FACTOR,
        "at_once": AT_ONCE,
        "limits": controller.limits,
    }


def _self_test(decoder: AnyDecoder, may_jump: bool) -> dict[str, Any]:
    """What the decoder gives for noise that the C file can make again, at each channel's usual size."""
    layout, calls = decoder.layout, warmup_of(decoder) + TESTED_STEPS
    seen, sizes, centres = decoder.about.get("ranges", {"streams": {}})["streams"], [], []
    for name, signal in layout.streams.items():
        usual = (
            np.sqrt(np.multiply(seen[name]["low"], seen[name]["high"])) / 2
            if seen
            else np.full(len(signal.channels), 20)
        )
        sizes.append(usual.astype(np.float32))
        centres.append(sizes[-1] * np.float32(signal.kind not in ELECTRICAL))
    state, chunks = 1, {name: list[np.ndarray]() for name in layout.streams}
    for _ in range(calls):
        for (name, signal), size, centre in zip(layout.streams.items(), sizes, centres, strict=True):
            count = len(size) * signal.samples(layout.step)
            draws = [(state := (state * 1664525 + 1013904223) % 2**32) >> 8 for _ in range(count)]
            noise = (np.array(draws, np.float32) / 2**23 - 1).reshape(len(size), -1)
            chunks[name].append(noise * size[:, None] + centre[:, None])
    store = SignalStore([{name: np.hstack(own) for name, own in chunks.items()}])
    expected = decoder.predict(store, places := places_of(layout, np.arange(calls - TESTED_STEPS, calls)))
    require(np.isfinite(expected).all(), "it gives NaN on noise, so it can't test itself")
    last: WindowIndex = places[-1:]
    levels = [float(x.abs().mean()) for it in _in_order(decoder) for x in next(iter(it.batches(store, last))).values()]
    least, most = _allowed(decoder, expected.astype(float), may_jump)
    test = {"calls": calls, "steps": TESTED_STEPS, "sizes": np.hstack(sizes), "centres": np.hstack(centres)}
    return {"test": test | {"least": least, "most": most, "levels": levels}}


def _allowed(decoder: AnyDecoder, expected: np.ndarray, may_jump: bool) -> tuple[np.ndarray, np.ndarray]:
    """The least and the largest outputs (step, output) that pass the self-test."""
    tolerance = output_range(decoder, expected) * (0.05 if may_jump else TOLERANCE)
    least, most = expected - tolerance, expected + tolerance
    if decoder.layout.task == "classification":
        # On noise one class often wins outright. The others then show a wrong weight only in their logarithms.
        tiny = (expected > LEAST_PROBABILITY) & (expected < 1e-4)
        least[tiny], most[tiny] = expected[tiny] ** 1.2 / 2, np.minimum(most[tiny], 2 * expected[tiny] ** 0.8)
    return least, most


def _in_order(decoder: Any) -> list[Any]:
    """The single decoders, as `graph.combined` meets them."""
    if not hasattr(decoder, "members"):
        return [decoder]
    parts = [part for part in (decoder.gate, *decoder.members) if part and not isinstance(part, str)]
    return [leaf for part in parts for leaf in _in_order(part)]


class _Program:
    """The files, built for this machine with a `main` that reads samples and writes outputs."""

    def __init__(self, files: dict[str, bytes], main: bytes) -> None:
        self.folder = TemporaryDirectory()
        self.path, sources = Path(self.folder.name, "replay.exe"), files | {"main of the replay.c": main}
        for name, content in sources.items():
            Path(self.folder.name, name).write_bytes(content)
        words = [
            "-std=c99",
            "-O1",
            "-o",
            str(self.path),
            *(f"./{name}" for name in sources if name.endswith(".c")),
            "-lm",
        ]
        built = subprocess.run([*compiler(), *words], cwd=self.folder.name, capture_output=True, text=True, check=False)
        errors = [line for line in built.stderr.splitlines() if "error" in line]
        require(not built.returncode, f"{compiler()[0]} doesn't compile it: {''.join(errors[:1])}")

    def passes_self_test(self) -> bool:
        return not subprocess.run([self.path], check=False).returncode

    def run(self, layout: Layout, raw: Raw) -> np.ndarray:
        given, taken = (self.path.with_name(name) for name in ("samples", "outputs"))
        given.write_bytes(interleaved(layout, raw))
        subprocess.run([self.path, given, taken], check=True)
        return np.fromfile(taken, np.float32).reshape(-1, 1 + len(layout.outputs))[:, 1:]


def interleaved(layout: Layout, raw: Raw) -> bytes:
    """Whole steps of a recording as the step function takes them: for each step, each stream's (channel, time)."""
    return b"".join(x.astype(np.float32).tobytes() for feed in feeds_of(layout, raw) for x in feed.values())
