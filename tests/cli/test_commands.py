import subprocess
import sys

import pytest

from bcidl.cli import COMMANDS, main
from tests.studies import predictions_of, train, write_gestures, write_table


def test_help_and_the_runtime_import_nothing_slow():
    program = f"""
import contextlib, sys, bcidl.cli
for words in [["--help"], *([name, "--help"] for name in {list(COMMANDS)})]:
    with contextlib.suppress(SystemExit):
        bcidl.cli.main(words)
import bcidl.runtime
assert not {{"torch", "lightning", "braindecode", "mne", "sklearn", "scipy", "pandas"}} & set(sys.modules)
"""
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert printed.returncode == 0, printed.stderr
    assert printed.stdout.count("usage: bcidl") == len(COMMANDS) + 1


def test_an_estimators_run_imports_neither_lightning_nor_braindecode(tmp_path):
    program = f"""
import sys, bcidl.cli
assert bcidl.cli.main(["train", {str(write_gestures(tmp_path))!r}, "cluster.workers=1", "report=false"]) == 0
assert not {{"lightning", "braindecode"}} & set(sys.modules)
"""
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=tmp_path)
    assert (printed.returncode, printed.stderr) == (0, "")
    assert len(list(tmp_path.glob("runs/study/*/models/all.onnx"))) == 1


@pytest.mark.parametrize(
    ("group", "names"),
    [([], "quickstart eegmmidb deep_forest hudgins"), (["preprocess"], "motor band_pass zero_phase")],
)
def test_list_shows_the_options(capsys, group, names):
    assert main(["list", *group]) == 0
    printed = capsys.readouterr().out
    assert all(name in printed for name in names.split())


def test_multirun_gives_each_combination_a_folder(tmp_path):
    words = ["model=lda,tree", "export.models=false", "report=false", "cluster.workers=1", f"out={tmp_path / 'runs'}"]
    assert main(["train", str(write_gestures(tmp_path)), "--multirun", *words]) == 0
    assert ["DecisionTree" in (tmp_path / f"runs/{n}/config.yaml").read_text() for n in (0, 1)] == [False, True]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    train(write_gestures(folder), folder / "run")
    write_table(folder / "other.csv", {"ch1": [1.0, 2.0] * 100, "EMG2": [3.0, 1.0] * 100})
    (folder / "cut.onnx").write_bytes((folder / "run/models/all.onnx").read_bytes()[:500])
    (folder / "cut.ckpt").write_bytes((folder / "run/models/all.ckpt").read_bytes()[:500])
    return folder


def test_predict_needs_no_rate_where_training_was_given_one(folder, monkeypatch):
    monkeypatch.chdir(folder)
    assert main(["predict", "run/models/all.onnx", "recordings/s1/open_1.csv", "--out", "p.csv"]) == 0
    rows = predictions_of("p.csv")
    assert list(rows[0]) == ["time", "predicted", "p_fist", "p_open", "p_rest"]
    assert len(rows) == 57 and {row["predicted"] for row in rows} == {"open"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("trian", '"train"'),
        ("list modle", '"model"'),
        ("predict run/models/all.onnx other.csv --out p.csv", 'other.csv has no channel "ch2"'),
        ("predict run/models/all.onnx other.csv --out other.csv", "would overwrite"),
        ("predict run/models/all.onnx none.csv --out p.csv", "none.csv"),
        ("predict cut.onnx other.csv --out p.csv", "cut.onnx is damaged"),
        ("predict run/models/all.ckpt other.csv --out p.csv", "all.onnx"),
        ("predict run/models/all.onnx other.csv other.csv --out p.csv", "one at a time"),
        ("export run/models/all.onnx", "all.ckpt"),
        ("export cut.ckpt", "cut.ckpt is damaged"),
        ("export recordings", "not a run's folder"),
        ("evaluate run/models/all.onnx study.yaml data.classes={fist:grip}", "the study has grip"),
        ("evaluate run/models/all.onnx study.yaml --out run", "holds a run"),
    ],
)
def test_a_mistake_ends_with_status_2(folder, monkeypatch, capsys, words, message):
    monkeypatch.chdir(folder)
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err


def test_evaluate_keeps_two_spellings_of_a_number_apart(tmp_path):
    study, classes = write_gestures(tmp_path), "data.classes={fist:010,open:10}"
    train(study, tmp_path / "run", classes)
    model, out = tmp_path / "run/models/all.onnx", tmp_path / "again"
    assert main(["evaluate", str(model), str(study), classes, "--out", str(out)]) == 0
    truth = {row["file"]: row["true"] for row in predictions_of(out / "predictions.csv")}
    assert (truth["s1/fist_1.csv"], truth["s1/open_1.csv"]) == ("010", "10")
