"""An exported decoder carries its whole task."""

import json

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
