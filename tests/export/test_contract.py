"""Every option in conf/model and conf/features is fitted, saved, loaded, exported and replayed."""

import numpy as np
import pytest

from bcidl.decoder import load, save
from bcidl.evaluation.method import make, predict
from bcidl.experiment.config import compose, options
from bcidl.experiment.plan import make_plan
from bcidl.export.streaming import export
from bcidl.runtime import Decoder
from bcidl.training.recipe import Work

SCALP = "eeg:{channels:[Fp1,F3,C3,Cz,C4,P3,Pz],rate:100}"
ARRAY = "emg:{grid:[2,4],rate:200}"
SIMULATOR = "data={{source:{{_target_:bcidl.datasets.Simulator,runs:3,{}}},target:{}}}"
CLASSES = "classes:[left,right,feet],repetitions:2,trial:2,rest:0.5,streams:{{{}}}"
EVENTS = "{events:[left,right,feet]}"
EEG = [SIMULATOR.format(CLASSES.format(SCALP), EVENTS), "window={length:1,step:0.2}"]
EMG = [SIMULATOR.format(CLASSES.format(ARRAY), EVENTS), "window={length:0.4,step:0.2}"]
BOTH = [SIMULATOR.format(CLASSES.format(f"{SCALP},{ARRAY}"), EVENTS), "window={length:1,step:0.2}"]
ANGLES = [SIMULATOR.format(f"seconds:10,streams:{{{ARRAY},angles:{{channels:[a,b]}}}}", "{values:[a,b]}")]

MODELS = {
    "eegnet": EEG,
    "shallow": EEG,
    "braindecode": EEG,
    "fusion": BOTH,
    "kalman": ANGLES,
    "two_step": [*EMG, "model.groups={hands:[left,right],feet:[feet]}"],
}
CLASSIFIERS = {"lda", "logistic", "naive_bayes", "elm", "two_step", "kalman", "braindecode", "shallow", "auto"}
FEATURES = {"coherence": BOTH, "framed": [*EMG, "model=cnn"], "spectrogram": [*EEG, "model=cnn2d"]}
FEATURES |= {name: [*EMG, "model=cwcnn"] for name in ("raw", "aligned", "gram_schmidt")}
CASES = {f"model={name}": MODELS.get(name, EMG) for name in options("model")}
CASES |= {f"model={name} split.by=run": ANGLES for name in options("model") if name not in CLASSIFIERS}
CASES |= {f"features={name}": FEATURES.get(name, EEG) for name in options("features")}
CASES |= {f"{group}={name}": [*EMG, "model=cnn"] for group in ("preprocess", "augment") for name in options(group)}


@pytest.mark.parametrize("words", CASES)
def test_an_option_goes_from_fit_to_replay(words, tmp_path):
    plan = make_plan(compose([*CASES[words], *words.split(), "split={by:run,test:[3]}", "trainer.max_epochs=1"]))
    data, (fold,) = plan.data, plan.splits.folds
    decoder = make(plan.method, data, fold.train, Work(), None)
    decoder.freeze(data.store, data.windows.places[fold.test])
    expected = predict(decoder, data, fold.test)
    assert np.ptp(expected, axis=0).max() > 0
    save(decoder, tmp_path / "model.ckpt")
    loaded = load(tmp_path / "model.ckpt")
    assert np.array_equal(predict(loaded, data, fold.test), expected)

    raw = data.store.segments[data.windows.places.segment[fold.test[0]]]
    export(loaded, tmp_path / "model.onnx", raw)
    streamed = {round(each.time, 6): each.output for each in Decoder(tmp_path / "model.onnx").push(raw)}
    actual = np.array([streamed[round(time, 6)] for time in data.windows.time[fold.test]])
    errors = np.abs(actual - expected).max(1) / (1 if data.windows.classified else np.ptp(data.windows.y))
    assert np.quantile(errors, 0.95) <= 1e-4  # a tree's branch may flip
