"""An exported decoder carries its whole task."""

import json
import shlex

import onnx
import pytest

from bcidl.cli import main
from tests.studies import results_of, train, write_angles, write_gestures


def evaluate(model, study, out, *words):
    assert main(["evaluate", str(model), str(study), *words, f"--out={out}"]) == 0
    return results_of(out)


def without_labels(model):
    """As the first release wrote it."""
    graph = onnx.load(model)
    (entry,) = (entry for entry in graph.metadata_props if entry.key == "bcidl")
    entry.value = json.dumps({key: value for key, value in json.loads(entry.value).items() if key != "labels"})
    onnx.save(graph, model)


@pytest.mark.parametrize("words", [["window.lead=0.8"], ["window.target=mean", "window.length=1"]])
def test_the_targets_timing_comes_from_the_file_or_else_from_its_run(tmp_path, words):
    results = train(write_angles(tmp_path / "then"), tmp_path / "run", *words, "split.test=[3]")
    new, model = write_angles(tmp_path / "now", seed=1), tmp_path / "run/models/all.onnx"
    (moved := tmp_path / "moved.onnx").write_bytes(model.read_bytes())
    score = evaluate(moved, new, tmp_path / "a")["metrics"]["r2"]["mean"]
    assert score == pytest.approx(results["metrics"]["r2"]["mean"], abs=0.05)
    without_labels(model), without_labels(moved)
    assert evaluate(model, new, tmp_path / "b")["metrics"]["r2"]["mean"] == score
    assert "doesn't record its window.lead" in evaluate(moved, new, tmp_path / "c")["warnings"][0]


def test_merged_and_dropped_classes_come_from_the_file(tmp_path, capsys):
    train(write_gestures(tmp_path / "then"), tmp_path / "run", "data.classes={fist:active,open:active}")
    new, model = write_gestures(tmp_path / "now", seed=1), tmp_path / "run/models/all.onnx"
    results = evaluate(model, new, tmp_path / "a")
    assert results["outputs"] == ["active", "rest"] and results["metrics"]["accuracy"]["mean"] > 0.9
    assert main(["evaluate", str(model), str(new), "data.classes={fist:rest}"]) == 2
    assert '"fist" is "rest" here and "active" there' in capsys.readouterr().err

    train(tmp_path / "then/study.yaml", tmp_path / "swapped", "data.classes={fist:open,open:fist,rest:null}")
    for words in ([], ["data.classes={fist:open,open:fist}"]):
        results = evaluate(tmp_path / "swapped/models/all.onnx", new, tmp_path / "b", *words)
        assert results["metrics"]["accuracy"]["mean"] > 0.9 and any("Dropped" in it for it in results["warnings"])


def test_the_active_share_comes_from_the_file_unless_the_study_has_its_own(tmp_path):
    words = ["window.active=0.5", "data.classes={rest:point}", "split.test=[3]", "control=steady"]
    warnings = " ".join(train(write_gestures(tmp_path / "then"), tmp_path / "run", *words)["warnings"])
    assert "gives a gesture at rest" in warnings and "take each for a command" in warnings
    new, model = write_gestures(tmp_path / "now", seed=1), tmp_path / "run/models/all.onnx"
    own, whole = evaluate(model, new, tmp_path / "a"), evaluate(model, new, tmp_path / "b", "window.active=1")
    assert own["folds"][0]["test_windows"] == pytest.approx(whole["folds"][0]["test_windows"] / 2, rel=0.05)
    assert "window.active is 0.5" in own["warnings"][0] and "don't compare" in whole["warnings"][0]


def test_the_advice_has_the_new_days_command_and_none_comes_from_training_files(tmp_path):
    results = train(study := write_gestures(tmp_path / "then"), tmp_path / "run", "window.active=0.9")
    assert not any("at rest" in warning for warning in results["warnings"])  # it has a class of rest
    write_gestures(tmp_path / "new day", seed=1, contrast=0)
    model, word = tmp_path / "run/models/all.onnx", f"data.root={tmp_path}/new day/recordings"
    command = evaluate(model, study, tmp_path / "a", word)["advice"].partition("Recalibrate: ")[2]
    assert shlex.split(command) == ["bcidl", "train", str(study), word]
    assert "can't show whether" in evaluate(model, study, tmp_path / "b")["advice"]
