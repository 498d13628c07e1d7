"""The check of the signal, on the public recordings: its false alarms, how soon it notices a fault, and its cost.

    python scripts/benchmark_guard.py [EXPERIMENT ...]

False alarms are counted on the test windows of up to six folds of each experiment, with the ranges of that fold's
training. Faults are put into a test recording of the first fold. It exits with status 1 if a target is missed.
"""

import statistics
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np

from bcidl import train
from bcidl.config.composing import compose
from bcidl.config.options import options
from bcidl.errors import UserError
from bcidl.experiment.plan import Plan, make_plan
from bcidl.experiment.ranges import ranges_of
from bcidl.export.streaming import describe
from bcidl.recording import Recording, Stream
from bcidl.runtime import Decoder
from bcidl.runtime.guard import Guard
from bcidl.runtime.loop import Loop
from bcidl.runtime.outputs import Lines
from bcidl.runtime.source import Replay
from bcidl.runtime.timing import Age, RateWatch

FOLDS, MOST_ALARMS, SLOWEST, MOST_COST = 6, 0.005, 0.3, 0.2
Raw = dict[str, np.ndarray]
# What becomes of one channel's samples, given the time of each and the largest size in training.
FAULTS: dict[str, Callable[[np.ndarray, np.ndarray, float], np.ndarray]] = {
    "stuck": lambda x, t, size: 0 * x + x.mean() + size / 3,
    "railed": lambda x, t, size: (x.mean() + 20 * size * np.sin(2 * np.pi * 7 * t)).clip(
        x.mean() - size, x.mean() + size
    ),
    "open": lambda x, t, size: x + 5 * size * np.sin(2 * np.pi * 49 * t + 1),
    "×1000": lambda x, t, size: 1e3 * x,
    "÷1000": lambda x, t, size: 1e-3 * x,
}


def alarms(about: dict, raw: Raw) -> Iterator[dict[tuple[str, str], str]]:
    """For each step, what the guard holds to be wrong with which channels."""
    guard, sizes = Guard(about), {name: stream["samples"] for name, stream in about["streams"].items()}
    for step in range(min(raw[name].shape[1] // size for name, size in sizes.items())):
        guard.check({name: raw[name][:, step * size : (step + 1) * size] for name, size in sizes.items()})
        yield dict(guard.bad)


def about_fold(plan: Plan, number: int) -> dict:
    return describe(plan.data.layout) | {"ranges": ranges_of(plan.data, plan.splits.folds[number].train)}


def false_alarms(plan: Plan) -> list[set[str]]:
    """For each test window of some folds. A channel that rails in a recording is "railed" in all its alarms there."""
    folds, found = plan.splits.folds, []
    for number in np.unique(np.linspace(0, len(folds) - 1, FOLDS).round().astype(int)):
        about, places = about_fold(plan, number), plan.data.windows.places[folds[number].test]
        for segment in np.unique(places.segment)[:: -(-len(np.unique(places.segment)) // 40)]:
            steps = list(alarms(about, plan.data.store.segments[segment]))
            ends = np.rint(places.end[places.segment == segment] / about["step"]).astype(int)
            railed = {channel for bad in steps for channel, fault in bad.items() if fault == "railed"}
            for bad in (steps[min(end, len(steps)) - 1] for end in ends):
                found.append({"railed" if channel in railed else fault for channel, fault in bad.items()})
    return found


def delays(plan: Plan) -> dict[str, float]:
    """The longest that each fault goes unnoticed in the first stream, over up to 20 places and channels."""
    about, places = about_fold(plan, 0), plan.data.windows.places[plan.splits.folds[0].test]
    name, stream = next(iter(about["streams"].items()))
    step, longest, random = about["step"], dict.fromkeys(FAULTS, 0.0), np.random.default_rng(0)
    for row in random.choice(len(places), 20):
        whole, channel = plan.data.store.segments[places.segment[row]], random.integers(len(stream["channels"]))
        first, count = max(0, round(places.end[row] / step) - round(1 / step) - 2), round(1 / step) + 2
        raw = {
            it: whole[it][:, first * s["samples"] : (first + count) * s["samples"]]
            for it, s in about["streams"].items()
        }
        onset = stream["samples"] + random.integers(stream["samples"])
        for fault, spoil in FAULTS.items() if not any(alarms(about, raw)) else ():
            x, rows = raw[name].copy(), slice(None) if "1000" in fault else channel  # a unit is wrong in all channels
            if fault == "railed" and stream["kind"] == "envelope":  # which has one rail, and lies flat at it
                continue
            times = np.arange(x.shape[1] - onset) / stream["rate"]
            x[rows, onset:] = spoil(x[rows, onset:], times, about["ranges"]["streams"][name]["high"][channel])
            noticed = next((number + 1 for number, it in enumerate(alarms(about, raw | {name: x})) if it), np.inf)
            longest[fault] = max(longest[fault], noticed * step - onset / stream["rate"])
    return longest


def cost() -> float:
    """What all the checks add to the median time from a chunk to its command, for an LDA on 8 channels at 1 kHz."""
    source = "{_target_:bcidl.datasets.Simulator,runs:2,classes:[a,b,c],streams:{emg:{channels:8,rate:1000}}}"
    words = [f"data={{source:{source},target:{{events:[a,b,c]}}}}", "split={by:run,test:[2]}", "report=false"]
    with TemporaryDirectory() as folder, Path(folder, "lines").open("w") as file:
        with mock.patch("sys.stdout", file):
            decoder = Decoder(train(*words, f"out={folder}/run").folder / "models/all.onnx")
        x = make_plan(compose(words)).data.store.segments[-1]["emg"]
        recording = Recording({"emg": Stream(x, 1000, decoder.metadata["streams"]["emg"]["channels"])})

        def median() -> float:
            loop = Loop(decoder, Replay(recording, decoder.metadata, paced=False), [Lines(file, "rest")])
            return loop.run().latencies.percentile(50)

        def without() -> float:
            with (
                mock.patch.object(Guard, "check", lambda *_: None),
                mock.patch.object(RateWatch, "add", lambda *_: None),
                mock.patch.object(Age, "of", lambda *_: 0.0),
            ):
                return median()

        pairs = [(median(), without()) for _ in range(15)]
    shares = [checked / bare - 1 for checked, bare in pairs]
    usual = statistics.median(bare for _, bare in pairs)
    print(f"[SIMULATED DATA] The checks add {statistics.median(shares):.0%} to {usual * 1e6:.0f} µs")
    return statistics.median(shares)


def main() -> int:
    held, began = [], time.monotonic()
    for name in sys.argv[1:] or [*(name for name in options("experiment") if "/" not in name), "cost"]:
        if name == "cost":
            held.append(cost() < MOST_COST)
            continue
        try:
            plan = make_plan(compose([f"+experiment={name}"]), tried=False)
        except UserError as error:
            print(f"{name}: skipped. {error}")
            continue
        found, slowest = false_alarms(plan), delays(plan)
        kinds = {kind: np.mean([kind in it for it in found]) for kind in sorted(set().union(*found))}
        share = np.mean([bool(it - {"railed"}) for it in found])
        alarmed = ", ".join(f"{kind} {part:.2%}" for kind, part in kinds.items())
        noticed = ", ".join(f"{fault} {seconds:.2f}" for fault, seconds in slowest.items())
        mark = " [SIMULATED DATA]" * plan.corpus.simulated
        print(f"{name}{mark}: {share:.2%} of {len(found)} ({alarmed}); seconds: {noticed}", flush=True)
        held.append(share < MOST_ALARMS and max(slowest.values()) <= SLOWEST + 1e-9)
    print(f"{sum(held)} of {len(held)} meet their targets ({time.monotonic() - began:.0f} s).")
    return int(not all(held))


if __name__ == "__main__":
    sys.exit(main())
