"""Whole studies on eegmmidb, from files to scores, with an empty cache. Neither side's imports are timed."""

import contextlib
import gc
import io
import os
import shutil
import uuid
from pathlib import Path
from unittest import mock

import mne
import numpy as np
import torch
from mne.decoding import CSP
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bcidl.api.training import train_as_command as train
from bcidl.config.composing import compose
from bcidl.datasets.sources import root_of
from bcidl.datasets.spec import DataSpec
from bcidl.experiment.plan import make_plan
from bcidl.storage import read_json
from peers import DEVICE, Contest, Side, timed

SCORES_ONLY = ["export.models=false", "report=false", "protocols.importance=false", "cluster.workers=1"]
Trials = tuple[np.ndarray, np.ndarray, np.ndarray]  # signals, classes and runs


def _ours(folder: Path, *words: str) -> Side:
    def study() -> float:
        out = folder / uuid.uuid4().hex
        with mock.patch.dict(os.environ, BCIDL_CACHE=str(folder / "cache")), contextlib.redirect_stdout(io.StringIO()):
            train([*words, *SCORES_ONLY, f"cluster.threads={torch.get_num_threads()}", f"out={out}"])
        return read_json(out / "results.json")["metrics"]["accuracy"]["mean"]

    def side() -> tuple[float, float]:
        gc.collect()  # unmaps the last round's cache, so that its memory is used again, as the peer's is
        shutil.rmtree(folder / "cache", ignore_errors=True)
        return timed(study)()

    return side


def _trials(band: tuple[float, float], start: float) -> dict[str, Trials]:
    """By subject, with MNE, and the causal filter that bcidl uses."""
    mne.set_log_level("error")
    sos, subjects = signal.butter(4, band, "bandpass", fs=160, output="sos"), {}
    for subject in sorted(root_of(DataSpec("eegmmidb")).glob("S???")):
        runs = []
        for run in (4, 8, 12):
            raw = mne.io.read_raw_edf(subject / f"{subject.name}R{run:02}.edf", preload=True)
            raw.apply_function(lambda x: signal.sosfilt(sos, x - x[:, :1]), channel_wise=False)
            events, _ = mne.events_from_annotations(raw, {"T1": 0, "T2": 1})
            epochs = mne.Epochs(raw, events, tmin=start, tmax=start + 3 - 1 / 160, baseline=None, preload=True)
            runs.append((epochs.get_data(units="uV"), epochs.events[:, 2], np.full(len(epochs), run)))
        subjects[subject.name] = tuple(np.concatenate(column) for column in zip(*runs, strict=True))
    return subjects


def csp_study(folder: Path) -> Contest:
    def theirs() -> float:
        lda = LinearDiscriminantAnalysis("lsqr", "auto", priors=[0.5, 0.5])
        pipeline = make_pipeline(CSP(6, log=True, component_order="alternate"), StandardScaler(), lda)
        subjects = _trials((8, 30), 0.5).values()
        return np.mean([cross_val_score(pipeline, x, y, groups=runs, cv=LeaveOneGroupOut()) for x, y, runs in subjects])

    ours = _ours(folder, "+experiment=eegmmidb_csp", "features=csp")  # one setting, with no search
    return Contest(
        "CSP + LDA over 12 subjects, from files to scores", "MNE with scikit-learn", ours, timed(theirs), 0.01
    )


def eegnet_study(folder: Path) -> Contest:
    from braindecode import EEGClassifier
    from braindecode.models import EEGNet
    from skorch.callbacks import LRScheduler

    import bcidl.training.network  # noqa: F401

    plan = make_plan(compose(["+experiment=eegmmidb_eegnet"]))
    fit, epochs = plan.recipes[0].fit, plan.config["trainer"]["max_epochs"]

    def theirs() -> float:
        subjects, scores = _trials((1, 40), 0), []
        for fold in plan.splits.folds:
            used = [trials for name, trials in subjects.items() if name not in fold.held_out]
            x, y = (np.concatenate([trials[column] for trials in used]) for column in (0, 1))
            mean, spread = x.mean((0, 2), keepdims=True), x.std((0, 2), keepdims=True)
            cycle = {"max_lr": fit.lr, "total_steps": epochs * -(-len(x) // fit.batch_size), "cycle_momentum": False}
            torch.manual_seed(0)
            network = EEGClassifier(
                EEGNet(n_chans=64, n_outputs=2, n_times=480),
                optimizer=torch.optim.AdamW,
                optimizer__weight_decay=fit.weight_decay,
                batch_size=fit.batch_size,
                iterator_train__drop_last=False,
                max_epochs=epochs,
                train_split=None,
                callbacks=[LRScheduler(torch.optim.lr_scheduler.OneCycleLR, step_every="batch", **cycle)],
                device=DEVICE,
                verbose=0,
            ).fit(np.float32((x - mean) / spread), y)
            for x, y, _ in (subjects[name] for name in fold.held_out):
                scores.append((network.predict(np.float32((x - mean) / spread)) == y).mean())
        return np.mean(scores)

    # The sides draw other initial weights and batches, so their accuracies agree only as two seeds do.
    ours, work = _ours(folder, "+experiment=eegmmidb_eegnet"), "`eegmmidb_eegnet`, from files to scores"
    return Contest(work, "braindecode with EEGClassifier", ours, timed(theirs), 0.06, warm_up=False)
