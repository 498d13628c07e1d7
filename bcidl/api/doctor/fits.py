"""Short fits of each family of models to simulated signals, on each device, against the CPU's."""

import time
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch

from bcidl.config.composing import compose
from bcidl.decoder.scoring import Scorer
from bcidl.devices import device_for
from bcidl.errors import UserError, cause
from bcidl.experiment.plan import Plan, make_plan
from bcidl.export.streaming import export
from bcidl.launch.worker import limited
from bcidl.training.method import Transfer, fit_decoder, predict
from bcidl.training.recipe import FitContext, Recipe
from bcidl.training.transfer import TransferSpec

LEAST_SCORE = 0.6  # balanced accuracy on three classes, below which nothing was learned
MOST_BEHIND = 0.15  # the CPU's. Each device draws random numbers of its own, so the fits differ.
_DATA = "data={{source:{{_target_:bcidl.datasets.Simulator,runs:2,{}}},target:{{events:[a,b,c]}}}}"
_TRIALS = "classes:[a,b,c],repetitions:3,trial:2,rest:0.5,streams:{emg:{channels:8,rate:400}}"
STUDY = (_DATA.format(_TRIALS), "window={length:0.4,step:0.05}", "split={by:run,test:[2]}", "trainer.max_epochs=6")
_ENVELOPE = "preprocess={high_pass:20,envelope:20}"  # which a network for EEG can learn from in a few steps


@dataclass(frozen=True)
class Case:
    name: str
    words: tuple[str, ...]
    frozen: tuple[str, ...] = ()  # layers, as in transfer.freeze, of a second fit that adapts the first
    exported: bool = False


CASES = (
    Case("cnn", ("model=cnn",)),
    Case("cwcnn", ("model=cwcnn", _ENVELOPE, "features=raw")),
    Case("cnn_lstm", ("model=cnn_lstm",)),
    Case("tcn", ("model=tcn",)),
    Case("mlp, covariances", ("model=mlp", "features=tangent_space", "augment=emg")),
    Case("sequence", ("model=sequence", "window.context=0.5", "trainer.max_epochs=20")),
    Case("eegnet", ("model=eegnet", _ENVELOPE, "features=raw", "trainer.max_epochs=12")),
    Case("shallow", ("model=shallow", "features=raw")),
    Case("braindecode", ("model=braindecode", "model.name=ShallowFBCSPNet", "features=raw")),
    Case("mixed precision", ("model=cnn_lstm", "trainer.precision=bf16-mixed")),
    Case("frozen transfer", ("model=cnn_lstm",), frozen=("lstm",)),
    Case("export", ("model=cnn",), exported=True),
    Case("lda, export", ("model=lda",), exported=True),
)


@dataclass(frozen=True)
class TrialDevice:
    label: str
    words: tuple[str, ...]  # that choose it


def devices() -> list[TrialDevice]:
    """Each that can train, the CPU first."""
    found = [TrialDevice("cpu", ("trainer.accelerator=cpu",))]
    for number in range(torch.cuda.device_count() if device_for("auto").accelerator == "cuda" else 0):
        found.append(TrialDevice(f"cuda:{number}", ("trainer.accelerator=cuda", f"trainer.devices=[{number}]")))
    return found + [TrialDevice("mps", ("trainer.accelerator=mps",))] * torch.backends.mps.is_available()


@dataclass(frozen=True)
class Trial:
    """One case on one device."""

    device: TrialDevice
    score: float = np.nan
    seconds: float = np.nan
    error: float | None = None  # between its outputs and the CPU's with the same weights, as a share of their range
    speed_up: float | None = None  # over one core of the CPU
    problem: str | None = None

    def __str__(self) -> str:
        facts = [f"score {self.score:.2f} in {self.seconds:.1f} s"] * bool(np.isfinite(self.score))
        facts += [] if self.speed_up is None else [f"{self.speed_up:.1f} times a core's speed"]
        facts += [] if self.error is None else [f"{self.error:.0e} from the CPU's outputs"]
        return ", ".join([*facts, *(["FAILED"] if self.problem else [])])


def trials(case: Case, each: Sequence[TrialDevice], *words: str) -> Iterator[Trial]:
    """The case on each device, of which the first is the CPU. `words` are further settings."""
    first = None
    for device in each:
        try:
            plan = make_plan(compose([*STUDY, *case.words, *device.words, *words]))
            if first and not plan.trainer:
                return
            with limited(1):
                trial = _fitted(case, plan, device, warm_up=len(each) > 1)
        except UserError as error:
            trial = Trial(device, problem=str(error))
        except Exception as error:  # whatever it is, it is what the user came to learn
            place = traceback.extract_tb(error.__traceback__)[-1]
            trial = Trial(device, problem=f"{type(error).__name__}: {cause(error)} ({place.filename}:{place.lineno})")
        least = max(LEAST_SCORE, first.score - MOST_BEHIND) if first else LEAST_SCORE
        if trial.score < least and not trial.problem:
            trial = replace(trial, problem=f"It scores {trial.score:.2f}, where at least {least:.2f} is expected.")
        yield replace(trial, speed_up=first.seconds / trial.seconds) if first and trial.seconds > 0 else trial
        first = first or trial


def _fitted(case: Case, plan: Plan, device: TrialDevice, warm_up: bool) -> Trial:
    data, (fold,), method = plan.data, plan.splits.folds, plan.method
    if warm_up and isinstance(method, Recipe):  # a device's first fit also loads its kernels
        fit_decoder(
            replace(method, trainer=replace(method.trainer, max_epochs=1)), data, fold.train, FitContext(), None
        )
    began = time.perf_counter()
    decoder = fit_decoder(method, data, fold.train, FitContext(), None)
    if case.frozen:
        assert isinstance(method, Recipe)
        spec = TransferSpec("full", "the first fit", list(case.frozen), epochs=2)
        decoder = fit_decoder(Transfer(spec, method), data, fold.train, FitContext(), decoder)
    score = data.windows.task.main_score(data.windows.y[fold.test], predict(decoder, data, fold.test))
    seconds, scorer = time.perf_counter() - began, decoder.leaves()[0].scorer
    if case.exported:  # which replays the file against the decoder
        decoder.leaves()[0].scorer = Scorer()
        decoder.freeze(data.store, data.windows.places[fold.test])
        with TemporaryDirectory() as folder:
            export(decoder, Path(folder, "model.onnx"), data.store.segments[-1])
    return Trial(device, score, seconds, scorer.error, problem=scorer.warning)
