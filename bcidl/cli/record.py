"""Show cues, record LSL streams with their labels, and write a study to train on them.

    bcidl record --lsl MyoArmband --cues fist open pinch --out calibration
    bcidl train calibration/study.yaml

Each call adds one XDF file, OUT/recordings/SUBJECT/SESSION/runN.xdf. Whatever was recorded before an interruption
or a crash is kept.
"""

import argparse
import datetime
import itertools
import math
import sys
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from bcidl.errors import require
from bcidl.storage import file_name, write_bytes

if TYPE_CHECKING:
    from bcidl.runtime.recorder import Cue


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--lsl", nargs="+", action="extend", required=True, metavar="NAME", help="the streams to record")
    add("--cues", nargs="+", required=True, metavar="LABEL", help="what the person is asked to do")
    add("--out", type=Path, default=Path("calibration"), help="the study's folder (%(default)s)")
    add("--subject", default="me", help="who is recorded (%(default)s)")
    add("--session", default=datetime.date.today().isoformat(), help="the session's name (today's date)")
    add("--repetitions", type=int, default=5, help="how often each cue is shown (%(default)s)")
    add("--seconds", type=float, default=3.0, help="how long each cue lasts (%(default)s)")
    add("--rest", type=float, help="seconds of rest before each cue, a class of its own (as --seconds; 0 for none)")
    add("--rest-label", default="rest", help="the class of the rests (%(default)s)")
    add("--lead-in", type=float, default=3.0, help="seconds to get ready (%(default)s)")
    add("--seed", type=int, help="the seed of the cues' order (a new order each time)")
    add("--wait", type=float, default=10.0, help="seconds to look for the streams (%(default)s)")


def run(arguments: argparse.Namespace) -> None:
    rest = arguments.seconds if arguments.rest is None else arguments.rest
    labels = [*arguments.cues, *([arguments.rest_label] if rest and arguments.rest_label not in arguments.cues else [])]
    require(arguments.repetitions > 0, "--repetitions must be 1 or more.")
    require(0.2 <= arguments.seconds < math.inf, "--seconds must be 0.2 or more.")
    require(rest == 0 or 0.2 <= rest < math.inf, "--rest must be 0, or 0.2 seconds or more.")
    require(all(0 <= t < math.inf for t in (arguments.lead_in, arguments.wait)), "--lead-in and --wait are 0 or more.")
    require(
        all(label and label == label.strip() and label.isprintable() for label in labels),
        "--cues and --rest-label must be printable text, with no space at either end.",
    )
    require(len(set(labels)) == len(labels) > 1, "--cues must all differ, and make two classes or more with rest.")
    from bcidl.runtime import recorder
    from bcidl.runtime.inlets import find

    # Where rest is also named as a cue, it comes between the others all the same.
    actions = [label for label in arguments.cues if not rest or label != arguments.rest_label]
    cues = recorder.schedule(
        actions, arguments.repetitions, arguments.seconds, rest, arguments.rest_label, arguments.seed
    )
    fields = {"subject": file_name(arguments.subject), "session": file_name(arguments.session)}
    paths = (arguments.out / "recordings" / recorder.FILES.format(run=run, **fields) for run in itertools.count(1))
    path, study = next(path for path in paths if not path.exists()), arguments.out / "study.yaml"
    with ExitStack() as stack:
        inlets = [stack.enter_context(closing(inlet)) for inlet in find(arguments.lsl, arguments.wait)]
        if study.exists():
            print(f"{study} is kept as it is: add any new cue to its data.target.", file=sys.stderr)
        else:  # first, so that it outlives a crash
            write_bytes(study, recorder.study([inlet.description for inlet in inlets], cues).encode())
        screen = _Screen(cues)
        try:
            recorder.record(inlets, cues, path, screen.show, screen.warn, arguments.lead_in)
        except KeyboardInterrupt:
            if not path.exists():
                raise
            screen.warn(f"Stopped after {max(screen.index, 0)} of {len(cues)} cues.")
    screen.warn(f"Recorded {path}. Next: bcidl train {study}")


class _Screen:
    """A line for each cue. A terminal also counts down, and shows what comes next."""

    def __init__(self, cues: Sequence["Cue"]) -> None:
        self.cues, self.index, self.line, self.live = cues, -2, "", sys.stdout.isatty()

    def show(self, index: int, left: float) -> None:
        label = self.cues[index].label if index >= 0 else "get ready"
        place = f"[{index + 1}/{len(self.cues)}]"
        if self.live:
            coming = f"   next: {self.cues[index + 1].label}" if index + 1 < len(self.cues) else ""
            line = f"\r{place} \x1b[1;7m  {label}  \x1b[0m {left:4.1f} s{coming}\x1b[K"
            if line != self.line:
                print(line, end="", flush=True)
            self.line = line
        elif index != self.index:
            print(place, label, flush=True)
        self.index = index

    def warn(self, text: str) -> None:
        print("\n" * bool(self.line) + text, file=sys.stderr, flush=True)
        self.line = ""
