"""Time a raw chunk to a decision on one core: the exported decoder beside SciPy with eager torch or scikit-learn.

    python scripts/benchmark_latency.py [RUN ...] [--rounds N] [--calls N] [--cpu-time]

Without run folders, it first trains each decoder briefly on the public recordings (BCIDL_DATA), under runs/latency.
Each run's first decoder is exported afresh. Both sides take turns on the same recording, a step at a time, and must
agree. bcidl's side is `runtime.Decoder.push`, with its checks for NaN; the other side checks nothing.
"""

import argparse
import gc
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy import fft, signal
from threadpoolctl import threadpool_limits
from torch import Tensor

from bcidl import features, models, preprocess, runtime
from bcidl.api.training import train_as_command as train
from bcidl.decoder import Decoder, load
from bcidl.errors import UserError, require
from bcidl.experiment.folder import plan_of
from bcidl.experiment.jobs import deployed
from bcidl.experiment.running import replayable, training_rows
from bcidl.export.streaming import TOLERANCE, export, output_range
from bcidl.features.extractor import LOG_FLOOR
from bcidl.features.fourier import EEG_BANDS, band_shares
from bcidl.models.estimator import FLIPPED
from bcidl.training.method import fit_decoder
from bcidl.training.recipe import FitContext, seed_of

# A network takes as long whatever its weights. A forest's size follows its data, so it gets all of it.
BRIEF = {
    "wrist_cwcnn": "+experiment=wrist_cwcnn split.test=[1] trainer.max_epochs=1",
    "ninapro_cnn_lstm": "+experiment=ninapro_cnn_lstm data.select={subject:[S1]} trainer.max_epochs=1",
    "eegmmidb_eegnet": "+experiment=eegmmidb_eegnet data.select={subject:[S001,S002],run:[4]} split.k=2 "
    "trainer.max_epochs=1",
    "myo_lda": "+experiment=myo_cnn model=lda data.select={group:[Evaluation],subject:[Female0]}",
    "muse_forest": "+experiment=muse_forest",
}
HEADER = (
    "| decoder | bcidl: median | p99 | other side | median | p99 | times lower: median (range) | largest difference |\n"
    "|---|---|---|---|---|---|---|---|"
)

Stage = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Row:
    name: str
    other: str
    ours: np.ndarray  # seconds, (round, call)
    theirs: np.ndarray
    apart: float  # the largest difference in outputs, as a share of their range

    def __str__(self) -> str:
        ours, theirs = (
            " | ".join(f"{1e3 * value:.3f} ms" for value in np.percentile(times, [50, 99]))
            for times in (self.ours, self.theirs)
        )
        ratios = np.median(self.theirs, 1) / np.median(self.ours, 1)
        ratio = f"{np.median(ratios):.1f}× ({ratios.min():.1f} to {ratios.max():.1f})"
        return f"| {self.name} | {ours} | {self.other} | {theirs} | {ratio} | {self.apart:.0e} |"


class Sections:
    """`sosfilt` with state, from the steady state of the first sample."""

    def __init__(self, sos: np.ndarray) -> None:
        self.sos = sos
        self.state: np.ndarray | None = None

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if self.state is None:
            self.state = signal.sosfilt_zi(self.sos)[:, None] * x[:, :1]
        y, self.state = signal.sosfilt(self.sos, x, zi=self.state)
        return y


class Polyphase:
    """`upfirdn` over a chunk and as much of the past as its filter reaches."""

    def __init__(self, step: preprocess.Resample) -> None:
        self.taps, self.up, self.down = step.phases.ravel(), step.up, step.down
        self.kept = -(-len(step.phases) // step.down) * step.down
        self.past: np.ndarray | None = None

    def __call__(self, x: np.ndarray) -> np.ndarray:
        x = np.concatenate([x[:, :1].repeat(self.kept, 1) if self.past is None else self.past, x], 1)
        self.past = x[:, -self.kept :]
        y = signal.upfirdn(self.taps, x, self.up, self.down)
        return y[:, self.kept * self.up // self.down : x.shape[1] * self.up // self.down]


def scipy_stages(steps: Sequence[preprocess.Step]) -> list[Stage]:
    """Filters that follow one another share one call."""
    stages: list[Stage] = []
    for step in steps:
        if isinstance(step, preprocess.Envelope):
            stages.append(np.abs)
        if isinstance(step, preprocess.Resample):
            stages.append(Polyphase(step))
            continue
        require(isinstance(step, preprocess.filters.Filter), f"The other side has no {type(step).__name__} step.")
        sos: Any = step.sos
        if stages and isinstance(last := stages[-1], Sections):
            last.sos = np.vstack([last.sos, sos])
        else:
            stages.append(Sections(sos))
    return stages


def eager_torch(decoder: Decoder) -> tuple[str, Stage]:
    """(channel, time) -> (output,)"""
    name, network, scaler = "eager torch", decoder.model, decoder.extractor.scales[0]
    if isinstance(network, models.EEGNet):
        with warnings.catch_warnings(action="ignore"):
            import braindecode.models

        _, n_chans, n_times = next(iter(decoder.extractor.example().values())).shape
        arguments = decoder.design.model.arguments | {"n_chans": n_chans, "n_times": n_times}
        name, network = "braindecode", braindecode.models.EEGNet(**arguments, n_outputs=len(decoder.layout.outputs))
        network.load_state_dict(decoder.model.state_dict())
    network.eval()
    kinds = [part.locate() for part in decoder.design.features.values()]
    require(kinds in ([], [features.Compress, features.Frames, features.mean]), "The other side lacks these features.")
    chain: Any = decoder.extractor.chains[0]
    knee, frames = (float(chain.transforms[0].gain), chain.frames) if kinds else (0.0, None)
    mean, gain, scale, offset = scaler.mean, scaler.gain, decoder.scale, decoder.offset
    classes = decoder.layout.task == "classification"

    def decide(window: np.ndarray) -> np.ndarray:
        x: Tensor = torch.from_numpy(window)[None]
        if frames:
            x = (x[..., frames.skip :].clamp(min=0) * knee).log1p().unflatten(-1, (frames.count, -1)).mean(-1)
        y = network((x - mean) * gain)
        return (y.softmax(-1) if classes else y * scale + offset).numpy()[0]

    return name, decide


def scikit_learn(decoder: Decoder) -> tuple[str, Stage]:
    """(channel, time) -> (class,), with features in NumPy."""
    (stream,) = decoder.pipeline.outputs.values()
    size, kinds = stream.samples(decoder.layout.length), list(decoder.design.features)
    taper = signal.get_window("hann", size)
    bands = 2 * band_shares(EEG_BANDS, size, stream.rate).numpy() / (size * taper @ taper)

    def band_power(x: np.ndarray) -> np.ndarray:
        """Welch's method with one segment, which takes a fraction of `signal.welch`'s time."""
        spectrum = fft.rfft((x - x.mean(1, keepdims=True)) * taper)
        return np.log(np.maximum(np.abs(spectrum) ** 2 @ bands, LOG_FLOOR)).ravel()

    def hudgins(x: np.ndarray) -> np.ndarray:
        steps = np.diff(x)
        levels = np.log(np.maximum([np.abs(x).mean(1), np.abs(steps).sum(1)], LOG_FLOOR))
        return np.concatenate([*levels, *((y[:, 1:] * y[:, :-1] < 0).sum(1) for y in (x, steps))])

    known = {"band_power": band_power, "mav waveform_length zero_crossings slope_changes": hudgins}
    require(" ".join(kinds) in known, "The other side lacks these features.")
    measure, estimator = known[" ".join(kinds)], decoder.model.fitted.models[0]
    mean, gain = (buffer.numpy() for buffer in decoder.extractor.scales[0].buffers())
    return "scikit-learn", lambda window: estimator.predict_proba(((measure(window) - mean) * gain)[None])[0]


class ByHand:
    """A decoder of one stream, as one would deploy it without an export."""

    def __init__(self, decoder: Decoder) -> None:
        ((stream, output),) = decoder.pipeline.outputs.items()
        self.stages = scipy_stages(decoder.pipeline.steps[stream])
        self.window = np.zeros((len(output.channels), output.samples(decoder.layout.length)), np.float32)
        library, self.decide = (scikit_learn if decoder.family == "estimator" else eager_torch)(decoder)
        self.name = f"{'SciPy' if self.stages else 'NumPy'}, {library}"

    def __call__(self, x: np.ndarray) -> np.ndarray:
        for stage in self.stages:
            x = stage(x)
        self.window = np.concatenate([self.window[:, x.shape[1] :], x], 1, dtype=np.float32)
        return self.decide(self.window)


def side_by_side(run: Path, rounds: int, calls: int, clock: Callable[[], float] = time.perf_counter) -> Row:
    plan = plan_of(run, restore=False)
    name, job = next(iter(deployed(plan).items()))
    decoder, raw = load(run / "models" / f"{name}.ckpt"), replayable(plan, job)
    require(len(raw) == 1 and isinstance(decoder, Decoder), f"{run}: the other side takes one stream and one model.")
    with tempfile.TemporaryDirectory() as folder:
        export(decoder, Path(folder, "model.onnx"), raw)
        exported = runtime.Decoder(Path(folder, "model.onnx"))
    if decoder.leaves()[0].family == "estimator":  # a checkpoint holds only its ONNX form; the seed gives it again
        context = FitContext(seed_of(plan.settings.seed, job.kind, job.name))
        decoder = fit_decoder(plan.method, plan.data, training_rows(plan, job), context, None)
    by_hand = ByHand(decoder.leaves()[0])

    ((stream, samples),) = raw.items()
    size, warmup = exported.metadata["streams"][stream]["samples"], exported.metadata["warmup"]
    chunks = cycle([samples[:, end - size : end].astype("f4") for end in range(size, samples.shape[1] + 1, size)])
    sides = (lambda chunk: exported.push({stream: chunk})[0].output, by_hand)
    seconds, outputs = np.zeros((2, rounds + 1, calls)), np.zeros((2, rounds + 1, calls, len(decoder.layout.outputs)))
    gc.collect()
    gc.freeze()  # so that no collection walks the training libraries' objects
    with torch.inference_mode():
        for chunk in islice(chunks, warmup):
            exported.push({stream: chunk})
            by_hand(chunk)
        for number in range(rounds + 1):
            turn = list(islice(chunks, calls))
            for side, decide in enumerate(sides):
                for call, chunk in enumerate(turn):
                    began = clock()
                    output = decide(chunk)
                    seconds[side, number, call], outputs[side, number, call] = clock() - began, output

    ours, theirs = outputs.reshape(2, (rounds + 1) * calls, -1)
    errors = (np.abs(ours - theirs) / output_range(decoder, theirs)).max(1)
    wrong = ~(errors <= TOLERANCE)
    if wrong.mean() > FLIPPED * (decoder.leaves()[0].family == "estimator"):  # rounding may flip a tree's branch
        raise SystemExit(f"{run}: the sides differ on {wrong.sum()} steps, by up to {errors.max():.1e} of the range.")
    return Row(run.name, by_hand.name, *seconds[:, 1:], errors.max())  # the first round warms up


def trained_briefly() -> list[Path]:
    quiet = ["report=false", "protocols.importance=false"]
    with redirect_stdout(sys.stderr):
        return [train([*words.split(), *quiet, f"out=runs/latency/{name}"]) for name, words in BRIEF.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", nargs="*", type=Path, metavar="RUN", help=f"finished runs, like {', '.join(BRIEF)}")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--calls", type=int, default=500, help="in each round (%(default)s)")
    parser.add_argument("--cpu-time", action="store_true", help="on a busy machine: leave out time spent waiting")
    options = parser.parse_args()
    if min(options.rounds, options.calls) < 1:
        parser.error("--rounds and --calls must be 1 or more.")
    try:
        runs = options.runs or trained_briefly()
        torch.set_num_threads(1)
        clock = time.thread_time if options.cpu_time else time.perf_counter
        print(f"One thread, {'CPU' if options.cpu_time else 'wall'} time, {options.rounds} × {options.calls} steps")
        print(f"\n{HEADER}")
        with threadpool_limits(1):
            for run in runs:
                print(side_by_side(run, options.rounds, options.calls, clock), flush=True)
    except UserError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
