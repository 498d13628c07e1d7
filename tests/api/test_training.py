"""Training from Python."""

import logging
import multiprocessing
import subprocess
import sys
import traceback

import lightning
import mne
import numpy as np
import pytest
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import make_scorer, matthews_corrcoef, roc_auc_score
from sklearn.model_selection import KFold, LeaveOneGroupOut
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_info
from torch import nn

import bcidl
from bcidl.cli import main
from tests.studies import QUICK, predictions_of, results_of, trials, write_gestures

BARE = (*QUICK, "export.models=false")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def arrays(**fields):
    x, y = trials()
    return bcidl.from_arrays(x, y, rate=100, kind="emg", **fields)


def test_a_study_scores_and_predicts_the_same_from_python_as_from_the_command_line(tmp_path):
    study, words = write_gestures(tmp_path, contrast=0.2), ["model=cnn", "trainer.max_epochs=2", "split.test=[3]"]
    assert main(["train", str(study), *words, "out=command", *QUICK]) == 0
    run = bcidl.train(study, *words, "report=false")
    assert run.results["metrics"] == results_of("command")["metrics"] and run.folder.parent.name == "study"
    assert run.predictions["p_fist"].tolist() == [
        float(row["p_fist"]) for row in predictions_of("command/predictions.csv")
    ]
    assert (
        bcidl.train({"defaults": ["study"], "name": "study", "model": "cnn"}, *words[1:], "report=false").folder
        == run.folder
    )

    recording, decoder = bcidl.read("recordings/s1/open_3.csv", rate=200), bcidl.Run(run.folder).decoder("all")
    scored, columns = run.predictions.query("file == 's1/open_3.csv'"), ["time", "p_fist", "p_open", "p_rest"]
    for given in (recording, recording.streams["emg"].data):
        np.testing.assert_allclose(decoder.predict(given)[columns], scored[columns], atol=1e-5)
    live = bcidl.runtime.Decoder(decoder.export("mine.onnx")).push({"emg": recording.streams["emg"].data})
    np.testing.assert_allclose([each.output for each in live], scored[columns[1:]], atol=1e-4)


def test_arrays_are_decoded_as_whole_trials_with_their_fields():
    x, y = trials()
    run = bcidl.train({"split": {"by": "subject", "k": "all"}}, recordings=arrays(subject=np.arange(40) // 10))
    assert [fold["held_out"] for fold in run.results["folds"]] == [["0"], ["1"], ["2"], ["3"]]
    assert run.results["window"]["length"] == 0.5 and run.predictions["true"].tolist() == y.tolist()
    assert (run.decoder().predict(x) == y).mean() > 0.9
    page = run._repr_html_()
    assert "balanced_accuracy" in page and "data:image/png" in page and "balanced_accuracy" in repr(run)


def test_values_for_each_trial_are_a_regression():
    x, _ = trials()
    run = bcidl.train(None, *BARE, recordings=bcidl.from_arrays(x, np.log(x[:, 0].std(1)), rate=100, kind="emg"))
    assert run.results["task"] == "regression" and run.results["metrics"]["r2"]["mean"] > 0.5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": np.zeros((40, 50))}, r"X must have 3 dimensions.*\(40, 50\)"),
        ({"y": np.zeros(39)}, "y has 39 values, and X has 40 trials"),
        ({"subject": [1, 2]}, "subject has 2 values, and X has 40 trials"),
        ({"channels": ["a"]}, "channels has 1 names, and X has 4"),
        ({"X": np.where(np.arange(40)[:, None, None] == 7, np.nan, trials()[0])}, "X holds NaN.*trial 7"),
        ({"y": np.where(np.arange(40) == 3, np.nan, 1.0)}, "y holds NaN.*1 of its 40"),
        ({"rate": 0}, "rate must be"),
    ],
)
def test_bad_arrays_are_refused_by_argument(change, message):
    x, y = trials()
    with pytest.raises(bcidl.UserError, match=message):
        bcidl.from_arrays(**{"X": x, "y": y, "rate": 100} | change)


def raw_of(seed):
    x, y = trials(seed)
    raw = mne.io.RawArray(np.hstack(x) * 1e-6, mne.create_info(["C3", "C4", "Cz", "Pz"], 100, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(np.arange(40) / 2, 0.5, y))


def test_mne_and_braindecode_objects_give_the_scores_of_their_arrays():
    from braindecode.datasets import create_from_mne_raw

    raws, words = [raw_of(0), raw_of(1)], [*BARE, "preprocess=none", "features=rms", "split={by:subject,k:2}"]
    events = [mne.events_from_annotations(raw, verbose="error") for raw in raws]
    epochs = [mne.Epochs(raw, *own, 0, 0.49, None, verbose="error") for raw, own in zip(raws, events, strict=True)]
    windows = create_from_mne_raw(raws, 0, 0, 25, 25, False, [{"subject": 1}, {"subject": 2}], {"fist": 0, "open": 1})
    given = {
        "arrays": [one for n in (0, 1) for one in bcidl.from_arrays(*trials(n), rate=100, subject=n + 1)],
        "epochs": bcidl.from_mne(epochs, subject=[1, 2]),
        "raws": [*bcidl.from_mne(raws[0], subject=1), *bcidl.from_mne(raws[1], subject=2)],
    }
    runs = [bcidl.train(None, *words, "window.length=0.5", recordings=each) for each in given.values()]
    for run in runs[1:]:
        np.testing.assert_allclose(run.predictions["p_fist"], runs[0].predictions["p_fist"], atol=1e-4)
    results = bcidl.train(None, *words, recordings=bcidl.from_mne(windows)).results
    assert results["interval"]["count"] == 2 and results["metrics"]["accuracy"]["mean"] > 0.9


def test_a_mapping_may_hold_classes_estimators_and_callbacks():
    class Net(nn.Module):
        takes = "vector"

        def __init__(self, n_chans, n_outputs):
            super().__init__()
            self.final_layer = nn.Linear(n_chans, n_outputs)

        def forward(self, x):
            return self.final_layer(x)

    class Shapes(lightning.Callback):
        def __init__(self):
            self.seen = []

        def on_train_batch_start(self, trainer, module, batch, batch_idx):
            self.seen.append(batch.x.shape[1:])

    study = {"model": Net, "features": "rms", "trainer": {"max_epochs": 2, "callbacks": [shapes := Shapes()]}}
    run = bcidl.train(study, *QUICK, "split.k=2", recordings=arrays())
    assert shapes.seen == [(4,)] * 2 and run.decoder().predict(trials()[0]).shape == (40,)
    pipeline = make_pipeline(StandardScaler(), LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.3))
    run = bcidl.train({"model": pipeline}, *QUICK, recordings=arrays())
    assert run.results["metrics"]["accuracy"]["mean"] > 0.9 and run.results["models"]
    assert "shrinkage: 0.3" in (run.folder / "config.yaml").read_text()


def test_a_pyriemann_pipeline_gets_windows_and_keeps_its_scores_without_an_export():
    from pyriemann.classification import MDM
    from pyriemann.estimation import Covariances

    run = bcidl.train({"model": make_pipeline(Covariances("oas"), MDM())}, *QUICK, recordings=arrays())
    assert run.results["metrics"]["accuracy"]["mean"] > 0.9 and run.results["models"] == {}
    assert any("No decoder was exported" in warning for warning in run.results["warnings"])


def test_ones_own_metrics_get_intervals():
    from torchmetrics.classification import BinaryMatthewsCorrCoef

    own = {"mcc": matthews_corrcoef, "area": roc_auc_score, "theirs": BinaryMatthewsCorrCoef()}
    recordings = bcidl.from_arrays(*trials(contrast=0.1), rate=100, kind="emg")
    run = bcidl.train({"metrics": own}, *BARE, recordings=recordings)
    scores, expected = run.results["metrics"], matthews_corrcoef(run.predictions["true"], run.predictions["predicted"])
    assert [scores["mcc"]["mean"], scores["theirs"]["mean"]] == pytest.approx([expected] * 2, abs=1e-6)
    assert scores["area"]["mean"] == pytest.approx(scores["auc"]["mean"]) and scores["mcc"]["low"] < expected
    with pytest.raises(bcidl.UserError, match=r"metrics\.mcc is a scorer"):
        bcidl.train({"metrics": {"mcc": make_scorer(matthews_corrcoef)}}, *BARE, recordings=recordings)


def test_an_exception_in_the_users_step_gains_the_inputs_shape():
    class Broken(bcidl.preprocess.Step):
        def offline(self, x):
            raise IndexError("mine")

    with pytest.raises(IndexError, match="mine") as caught:
        bcidl.train({"preprocess": {"broken": Broken}}, *BARE, recordings=arrays())
    assert caught.value.__notes__ == ["The input's shape was (4, 50)."]


def test_ones_own_splitter_makes_the_folds_and_is_checked_for_leaks():
    recordings, short = arrays(subject=np.arange(40) // 10), "window={length:0.2,step:0.05}"

    def results(splitter, *words):
        return bcidl.train({"split": {"splitter": splitter}}, *BARE, *words, recordings=recordings).results

    assert [fold["held_out"] for fold in results(LeaveOneGroupOut(), "split.by=subject")["folds"]] == [
        [n] for n in "0123"
    ]
    on_groups, on_dropped = results(KFold(3), short)["warnings"][:2]
    assert "set split.by=subject" in on_groups and "They are dropped" in on_dropped
    with pytest.raises(bcidl.UserError, match=r"puts a trial of trial \d+ on both sides"):
        results(KFold(3, shuffle=True), short)
    assert results(KFold(3, shuffle=True), short, "split.allow_leak=true")["leaky"]
    words = ["split._target_=sklearn.model_selection.GroupKFold", "split.n_splits=3"]
    assert len(bcidl.train(None, *BARE, *words, recordings=recordings).results["folds"]) == 3


@pytest.mark.parametrize("when", ["always", "in training"])
def test_an_exception_in_the_users_code_keeps_its_traceback_and_gains_the_inputs_shape(when):
    class Broken(nn.Linear):
        takes = "vector"

        def __init__(self):
            super().__init__(4, 2)

        def forward(self, x):
            if when == "always" or self.training:
                raise IndexError("mine")
            return super().forward(x)

    with pytest.raises(IndexError, match="mine") as caught:
        bcidl.train({"model": Broken, "features": "rms"}, *BARE, recordings=arrays())
    text = "".join(traceback.format_exception(caught.value))
    assert 'raise IndexError("mine")' in text and ", 4)" in text.partition("The input's shape")[2]


def test_training_leaves_nothing_changed():
    def state():
        levels = [logging.getLogger(name).level for name in ("", "lightning", "lightning.pytorch", "optuna")]
        threads = torch.get_num_threads(), [pool["num_threads"] for pool in threadpool_info()]
        return levels, threads, torch.get_rng_state().tolist(), list(sys.path), multiprocessing.active_children()

    words = [
        *BARE,
        "model=mlp",
        "trainer.max_epochs=1",
        "split.k=2",
        "search={space:{fit.lr:{low:0.01,high:0.1}},trials:2}",
    ]
    bcidl.train(None, *words, recordings=arrays())  # which imports all that it needs
    logging.getLogger("lightning.pytorch").setLevel(logging.INFO)
    logging.getLogger("optuna").setLevel(logging.INFO)
    before = state()
    bcidl.train(None, *words, "seed=1", "cluster.workers=2", recordings=arrays())
    bcidl.train(None, *words, "seed=2", recordings=arrays())
    assert state() == before


SCRIPT = """
import numpy as np, torch, bcidl, bcidl.launch.local
print("once")
bcidl.launch.local.can_fork = lambda: False  # as once CUDA has been touched
class Net(torch.nn.Linear):
    takes = "vector"
    def __init__(self, n_chans, n_outputs): super().__init__(n_chans, n_outputs)
x = np.random.default_rng(0).normal(size=(20, 2, 50))
recordings = bcidl.from_arrays(x, np.arange(20) % 2, rate=100, kind="emg")
study = {"model": Net, "split": {"k": 2}, "trainer": {"max_epochs": 1}, "report": False, "export": {"models": False}}
here, there = (bcidl.train(study, f"cluster.workers={n}", f"out=run{n}", recordings=recordings) for n in (1, 2))
assert here.predictions.equals(there.predictions)
"""


def test_fresh_workers_get_a_scripts_classes_and_recordings_without_running_it_again(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, check=False)
    assert done.returncode == 0 and done.stdout.count("once") == 1, done.stderr
