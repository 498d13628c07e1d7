"""A user's mistake ends with status 2, and a message with the cause and the fix."""

import pytest

from bcidl.cli import main
from tests.studies import QUICK, write_angles, write_gestures


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    return {make: make(tmp_path_factory.mktemp("study")) for make in (write_gestures, write_angles)}


@pytest.mark.parametrize(
    ("make", "words", "expected"),
    [
        (write_gestures, "data.root=nowhere", ["nowhere", "data.root"]),
        (write_gestures, "data.files={a}.edf", ["No file", "data.files"]),
        (write_gestures, "data.streams={emg:[ch1,ch44]}", ["fist_1.csv", 'no channel "ch44"', '"ch4"']),
        (write_gestures, "data.select={subject:[s9]}", ['"s9"', "s1"]),
        (write_gestures, "data.skip=[s1/fist_9.csv]", ["fist_9", "data.skip"]),
        (write_gestures, "data.classes={fst:null}", ['"fist"']),
        (write_gestures, "preprocess={low_pass:{cutoff:150}}", ["low_pass", "100"]),
        (write_gestures, "preprocess={lowpas:{cutoff:50}}", ['"low_pass"']),
        (write_gestures, "window.length=5", ["window.length", "Shorten"]),
        (write_gestures, "data.select={gesture:[fist]}", ["single class"]),
        (write_gestures, "window.step=50", ["window.step", "seconds"]),
        (write_gestures, "window.length=0.001", ["less than a sample"]),
        (write_gestures, "window.trial=[0,1] window.lead=1", ["window.lead"]),
        (write_gestures, "data.target=gesture", ["{path: gesture}"]),
        (write_gestures, "data=simulator data.root=here", ["data.files"]),
        (write_gestures, "split.test=[[1],1]", ["twice"]),
        (write_gestures, "split.k=5", ["3 groups", "split.k=3"]),
        (write_gestures, "split.by=rn", ['"run"']),
        (write_gestures, "split.test=[7]", ['"7"', "split.test"]),
        (write_gestures, "split.by=window split.k=2", ["allow_leak"]),
        (write_gestures, "model=cnn model.filtres=3", ['"filters"']),
        (write_gestures, "model=lda model.solver=magic", ["solver"]),
        (write_gestures, "model=cnn features=hudgins", ["signal over time", "mlp"]),
        (write_gestures, "model=eegnet window.length=0.05", ["at least", "window.length"]),
        (write_gestures, "model=kalman", ["regression", "lda"]),
        (write_gestures, "model=cnn trainer.precision=7", ["trainer", "recision"]),
        (write_gestures, "model=cnn trainer.precision=bf16-true", ["bf16-mixed"]),
        (write_gestures, "model=cnn transfer=head transfer.source=x transfer.lr=0", ["above 0"]),
        (write_gestures, "model=cnn transfer=head", ["transfer.source"]),
        (write_gestures, "search.space={window.step:[0.1,0.2]}", ["choosing the test"]),
        (write_gestures, "data=myo data.root=nowhere", ["bcidl download myo"]),
        (write_angles, "model=lda", ["classification", "ridge"]),
        (write_angles, "features=csp", ["CSP needs classes"]),
        (write_angles, "model=mlp fit.lr=1e12 fit.optimizer=sgd trainer.max_epochs=2", ["NaN", "fit.lr"]),
    ],
)
def test_a_mistake_is_named_with_its_fix(studies, tmp_path, capsys, make, words, expected):
    assert main(["train", str(studies[make]), f"out={tmp_path}", *QUICK, *words.split()]) == 2
    message = capsys.readouterr().err
    assert all(text in message for text in expected), message
    assert "Traceback" not in message and not (tmp_path / "results.json").exists()
