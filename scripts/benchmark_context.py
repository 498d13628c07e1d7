"""What context costs a sequence model, on one core and on the quickstart's data, which is simulated.

    python scripts/benchmark_context.py

Its epoch is timed beside that of a TCN over windows as long as its window and context together. A call of its exported
file is timed with 1 s and with 6 s of context. It exits with status 1 if a target is missed.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bcidl.config.composing import compose
from bcidl.decoder import AnyDecoder
from bcidl.experiment.plan import make_plan
from bcidl.export.streaming import export
from bcidl.launch.worker import limited
from bcidl.runtime import Decoder
from bcidl.training.method import fit_decoder
from bcidl.training.recipe import FitContext

# Both get the same frames, so the windows' network sees the same seconds just as finely.
FRAMES = "features={frames:{length:0.0625},rms:{log:true}}"


def trained(*words: str) -> tuple[AnyDecoder, float]:
    """A decoder, and the processor's seconds for each of its epochs after the first."""
    plan, ends = make_plan(compose(["+experiment=quickstart", *words, FRAMES, "trainer.max_epochs=4"])), []
    context = FitContext(on_epoch=lambda _: ends.append(time.process_time()))
    return fit_decoder(plan.method, plan.data, plan.splits.folds[0].train, context, None), np.median(np.diff(ends))


def call_times(decoders: list[AnyDecoder], folder: Path) -> np.ndarray:
    """The median seconds of a call of each one's file. They take turns."""
    files = []
    for number, decoder in enumerate(decoders):
        export(decoder, folder / f"{number}.onnx")
        files.append(Decoder(folder / f"{number}.onnx"))
    random, seconds = np.random.default_rng(0), np.empty((2000, len(files)))
    for call, number in np.ndindex(seconds.shape):
        streams = files[number].metadata["streams"]
        chunks = {name: random.normal(0, 20, (len(s["channels"]), s["samples"])) for name, s in streams.items()}
        began = time.perf_counter()
        files[number].push(chunks)
        seconds[call, number] = time.perf_counter() - began
    return np.median(seconds, 0)


def main() -> int:
    ours, theirs = (trained(f"model={model}", "window.context=3")[1] for model in ("sequence", "tcn"))
    print(f"SIMULATED. An epoch: {ours:.3f} s, and {theirs:.3f} s over windows: {theirs / ours:.0f} times (target: 10)")
    missed = theirs / ours < 10
    for body in ("convolutional", "recurrent"):
        decoders = [trained("model=sequence", f"model.body={body}", f"window.context={s}")[0] for s in (1, 6)]
        with tempfile.TemporaryDirectory() as folder:
            short, long = 1e3 * call_times(decoders, Path(folder))
        print(f"A call, {body}: {short:.3f} ms with 1 s, {long:.3f} ms with 6 s: {long / short:.2f} times (target: 2)")
        missed |= long / short >= 2
    return int(missed)


if __name__ == "__main__":
    with limited(1):
        sys.exit(main())
