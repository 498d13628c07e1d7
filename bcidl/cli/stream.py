"""Run an exported decoder in real time, on live LSL streams or on a replayed file.

    bcidl stream model.onnx --lsl MyoArmband --control steady --udp 127.0.0.1:5005
    bcidl stream model.onnx --replay recording.edf --fast > decisions.jsonl

Each step gives one JSON object. Unless they are sent elsewhere, they go to standard output; a terminal shows live
probabilities in their place. On any fault the command is the safe one, and the object says why.
"""

import argparse
import math
import signal
import sys
import threading
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bcidl.errors import UserError, require

if TYPE_CHECKING:
    from bcidl.runtime.source import Source

WAIT, GAP = 10.0, 0.1  # seconds


def seconds(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"must be above 0, not {text}")
    return float(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, help="an exported decoder, such as RUN/models/all.onnx")
    add("--control", metavar="FILE", help="control logic: a YAML or JSON file, or a ready one such as steady")
    add("--seconds", type=seconds, help="stop after this long")
    add("--in-order", action="store_true", help="take channels by position where their names don't match")
    add("--unit", help="V, mV, uV or nV, where a stream or file doesn't say")

    add = parser.add_argument_group("from a file").add_argument
    add("--replay", nargs="+", type=Path, metavar="FILE", help="a recording; several files if they make one")
    add("--fast", action="store_true", help="at full speed, not at the recording's pace")
    add("--rate", type=float, metavar="HZ", help="the sampling rate, where the file doesn't say")

    add = parser.add_argument_group("from LSL").add_argument
    add("--lsl", nargs="+", action="extend", metavar="NAME", help="streams by name; emg=NAME says which feeds which")
    add("--wait", type=seconds, default=WAIT, help="seconds to look for them (%(default)s)")
    add("--gap", type=seconds, default=GAP, help="a longer jump in jittery time stamps is a gap (%(default)s s)")
    add("--stall", type=seconds, default=0.25, help="a longer silence gives the safe command (%(default)s s)")
    add("--max-delay", type=seconds, default=0.25, help="a step older than this gives the safe command (%(default)s s)")
    add("--device-delay", type=seconds, help="seconds by which its samples are always late (found, up to 0.5)")

    add = parser.add_argument_group("outputs").add_argument
    add("--out", metavar="FILE", help="write JSON lines to this file, or to standard output for -")
    add("--udp", action="append", default=[], metavar="HOST:PORT", help="send each object as a datagram")
    add("--to-lsl", metavar="NAME", help="send each object as a marker on an LSL stream of this name")
    add("--quiet", action="store_true", help="no live display")
    add("--view", action="store_true", help="serve a page on this machine with the signals, outputs and command")
    add("--view-port", type=int, metavar="PORT", help="the port of the --view page (any that is free)")


def run(arguments: argparse.Namespace) -> None:
    require(
        bool(arguments.replay) != bool(arguments.lsl),
        "Say where the samples come from: either --replay FILE or --lsl NAME.",
    )
    require(arguments.replay or not (arguments.fast or arguments.rate), "--fast and --rate are for --replay alone.")
    from bcidl.runtime import Decoder
    from bcidl.runtime.control import Controller, load_control
    from bcidl.runtime.display import Display
    from bcidl.runtime.loop import Loop
    from bcidl.runtime.outputs import Datagrams, Lines, Outlet

    decoder = Decoder(arguments.model)
    metadata = decoder.metadata
    settings = load_control(arguments.control) if arguments.control else {}
    try:
        controller = Controller(settings, metadata)
    except UserError as error:
        raise UserError(f"{arguments.control}: {error}") from error
    if metadata.get("simulated"):
        _say("This decoder was trained on simulated signals.")
    if metadata.get("leaky"):
        _say("This decoder was scored on a leaky split: expect less of it than its report says.")
    if "ranges" not in metadata:
        _say("This file holds no ranges from training, so only flat and railed channels are noticed.")
        _say("Nor are its values limited. `bcidl export RUN` writes a file that has the ranges.")
    if metadata.get("trial"):
        first, last = metadata["trial"]
        _say(f"This decoder was trained on windows {first:g} to {last:g} s after a cue. Here it decides at every step.")

    with ExitStack() as stack:
        outputs: list[Any] = [stack.enter_context(closing(Datagrams(address))) for address in arguments.udp]
        if arguments.to_lsl is not None:
            outputs.append(stack.enter_context(closing(Outlet(arguments.to_lsl))))
        shown = sys.stderr.isatty() and not arguments.quiet
        out = arguments.out or (None if outputs or (shown and sys.stdout.isatty()) else "-")
        for given in (arguments.model, *(arguments.replay or ())):
            require(not out or Path(out).resolve() != given.resolve(), f"--out would overwrite {given}. Name another.")
        view = None
        if arguments.view or arguments.view_port is not None:  # before the source, whose samples would queue meanwhile
            from bcidl.runtime.view import View

            view = stack.enter_context(closing(View(metadata, arguments.model.name, arguments.view_port or 0)))
            _say(f"The view is at {view.url}")
        source = _source(arguments, metadata, stack)
        if out:
            file = sys.stdout if out == "-" else stack.enter_context(Path(out).open("w", encoding="utf-8"))
            outputs.append(Lines(file, None if arguments.fast else controller.safe, arguments.max_delay))
        if shown and not (out == "-" and sys.stdout.isatty()):
            outputs.append(Display(sys.stderr, metadata["outputs"], metadata["task"] == "classification"))

        # A replay delivers whole steps, so it is silent for as long as one lasts.
        stall = arguments.stall + (metadata["step"] if arguments.replay else 0)
        loop = Loop(decoder, source, outputs, controller, stall, arguments.max_delay, arguments.device_delay, view)
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGINT", "SIGTERM", "SIGHUP"):
                if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
                    before = signal.signal(number, lambda *_: setattr(loop, "stopping", True))
                    stack.callback(signal.signal, number, before)
        _say(f"Streaming. The safe command is {controller.safe}. Ctrl-C stops.")
        summary = loop.run(arguments.seconds)
        _say(*str(summary).splitlines())
        if skipped := sum(getattr(output, "skipped", 0) for output in outputs):
            _say(f"{skipped:,} messages couldn't be delivered.")


def _source(arguments: argparse.Namespace, metadata: dict[str, Any], stack: ExitStack) -> "Source":
    if arguments.lsl:
        from bcidl.runtime.live import Live

        live = Live(arguments.lsl, metadata, arguments.wait, arguments.gap, arguments.in_order, arguments.unit)
        _say(*live.notes)
        return stack.enter_context(live)
    from bcidl.runtime.source import Replay

    try:
        from bcidl.datasets.matching import read_for

        recording = read_for(metadata, arguments.replay, arguments.rate, arguments.in_order, arguments.unit)
    except (ImportError, UserError) as error:
        missing = error if isinstance(error, ImportError) else error.__cause__
        if not isinstance(missing, ModuleNotFoundError):
            raise
        raise UserError(
            f"--replay needs the package {missing.name} to read this file. Install it, or bcidl with its dependencies."
        ) from error
    _say(*recording.notes)
    if (arguments.wait, arguments.gap) != (WAIT, GAP):
        _say("--wait and --gap are for --lsl alone, and have no effect on a replay.")
    return Replay(recording, metadata, paced=not arguments.fast)


def _say(*lines: str) -> None:
    from bcidl.runtime.display import printable

    for line in lines:
        print(printable(line), file=sys.stderr, flush=True)
