"""Run an hour of simulated signal through the real-time loop at full speed, with a fault every 20 seconds.

    python scripts/soak.py RUN/models/all.onnx [--minutes 60]

Every output is compared with bare onnxruntime on the same samples. It fails if one is wrong, missing or extra, if a
fault goes unreported or leaves a command standing, or if memory grows.
"""

import argparse
import resource
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import onnxruntime

from bcidl.runtime import Decoder
from bcidl.runtime.alignment import GapFinder
from bcidl.runtime.control import Controller
from bcidl.runtime.loop import Loop, Message
from bcidl.runtime.source import Block

# What is done to the signal, and the fault that must be reported for it.
FAULTS = {"nan": "bad_samples", "infinity": "bad_samples", "gap": "gap", "lost": "lost", "late": "behind"}
PERIOD, OUTAGE, MOST_GROWTH = 20.0, 1.5, 2.0  # seconds, seconds, MB


class Sabotage:
    """A source of noise in uneven chunks, on a clock of its own, which works out what each step must give."""

    def __init__(self, path: Path, metadata: dict, minutes: float) -> None:
        self.metadata, self.step, self.random = metadata, metadata["step"], np.random.default_rng(0)
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self.session = onnxruntime.InferenceSession(path, options)
        self.finders = {name: GapFinder(stream["rate"], 0.1) for name, stream in metadata["streams"].items()}
        self.origin, self.finished, self.index, self.steps = 0.0, False, 0, round(minutes * 60 / self.step)
        self.outage = max(round(OUTAGE / self.step), 3)
        self.period = max(round(PERIOD / self.step), 2 * (self.outage + metadata["warmup"] + 2))
        self.expected: dict[int, np.ndarray] = {}
        self.injected = Counter[str]()
        self.held: list[Block] = []
        self.fault = ""
        self.restart()

    def restart(self) -> None:
        self.state = np.zeros(next(given.shape for given in self.session.get_inputs() if given.name == "state"))
        self.clean = 0

    def now(self) -> float:
        return self.index * self.step

    def trouble(self) -> str | None:
        return "the cable was pulled" if self.fault == "lost" else None

    def poll(self) -> list[Block]:
        cycle, phase = divmod(self.index, self.period)
        kind, since = list(FAULTS)[cycle % len(FAULTS)], phase - self.period // 2
        self.fault = kind if 0 <= since < (1 if kind in ("nan", "infinity") else self.outage) else ""
        self.injected[FAULTS[kind]] += since == 0
        first, self.index = self.index, self.index + 1
        self.finished = self.index >= self.steps and phase < self.period // 2
        if self.fault in ("gap", "lost"):
            self.injected["gap"] += since == 0 and self.fault == "lost"
            self.restart()
            return []
        level = self.random.lognormal(3, 0.5)
        chunks = {
            name: self.random.normal(0, level, (len(stream["channels"]), stream["samples"])).astype(np.float32)
            for name, stream in self.metadata["streams"].items()
        }
        if self.fault in ("nan", "infinity"):
            chunk = list(chunks.values())[cycle % len(chunks)]
            chunk.flat[self.random.integers(chunk.size)] = np.nan if self.fault == "nan" else -np.inf
            self.restart()
        else:
            output, self.state = self.session.run(["output", "next_state"], {**chunks, "state": self.state})
            self.clean += 1
            if self.clean > self.metadata["warmup"]:
                self.expected[self.index] = output
        for name, chunk in chunks.items():
            stamps = first * self.step + np.arange(chunk.shape[1]) / self.metadata["streams"][name]["rate"]
            for part in np.split(np.arange(len(stamps)), np.sort(self.random.integers(len(stamps), size=2))):
                if len(part):
                    self.held.append(Block(name, chunk[:, part], stamps[part], self.finders[name].breaks(stamps[part])))
        if self.fault == "late":
            return []
        blocks, self.held = self.held, []
        return blocks


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def soak(path: Path, minutes: float) -> list[str]:
    """What went wrong."""
    decoder = Decoder(path)
    source = Sabotage(path, decoder.metadata, minutes)
    classes = decoder.metadata["task"] == "classification"
    controller = Controller({"safe": "safe" if classes else 0}, decoder.metadata)
    safe = "safe" if classes else controller.safe.tolist()
    problems, memory = Counter[str](), []

    def check(message: Message) -> None:
        if message["output"] is not None:
            expected = source.expected.pop(round(message["time"] / source.step), None)
            problems["wrong or extra outputs"] += expected is None or not np.array_equal(message["output"], expected)
        problems["commands during a fault"] += bool(message["fault"]) and message["command"] != safe
        if not memory and source.index > source.steps // 10:
            memory.append(peak_megabytes())

    summary = Loop(decoder, source, [check], controller).run()
    growth = peak_megabytes() - memory[0]
    problems["missing outputs"] = len(source.expected)
    problems["unreported faults"] = (source.injected - summary.faults).total()
    problems["megabytes of growth"] = round(growth) if growth > MOST_GROWTH else 0
    print(f"{source.now() / 60:.0f} simulated minutes, {source.injected.total()} faults injected.\n{summary}")
    print(f"Peak memory: {memory[0]:.1f} MB after a tenth of the run, {memory[0] + growth:.1f} MB at its end.")
    return [f"{count} {what}" for what, count in problems.items() if count]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("--minutes", type=float, default=60)
    arguments = parser.parse_args()
    if found := soak(arguments.model, arguments.minutes):
        sys.exit(f"Failed: {', '.join(found)}.")
    print("Every output was right.")
