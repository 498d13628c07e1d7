"""Search, automatic choice, and the further questions that a study can ask."""

import numpy as np
import pytest

from bcidl.launch.outcomes import JobsFailed
from bcidl.training import method
from tests.studies import predictions_of, train, write_angles, write_gestures, write_table

NO_EXPORT = "export.models=false"


def accuracy(part):
    return part["accuracy"]["mean"]


def test_a_search_finds_the_useful_setting_and_records_a_failed_trial(tmp_path):
    space = "search.space={features:[mean,rms,coherence],window.length:[0.05,0.4]}"
    results = train(write_gestures(tmp_path, contrast=0.4), tmp_path / "run", space, "window.length=0.4")
    for fold in results["folds"]:
        assert fold["search"]["best"] == {"features": "rms", "window.length": 0.4}
        assert ["two streams" in trial.get("error", "") for trial in fold["search"]["trials"]] == [0, 0, 0, 0, 1, 1]
    assert results["models"] == {"all": "models/all.onnx"}


def test_an_interrupted_search_goes_on_as_it_would_have(tmp_path, monkeypatch):
    study = write_gestures(tmp_path, contrast=0.3)
    words = [
        "model=logistic",
        "search={trials:6,space:{model.C:{low:1e-4,high:10,log:true}}}",
        "split.test=[3]",
        NO_EXPORT,
    ]
    whole, calls, real = train(study, tmp_path / "a", *words), [], method._held_out

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(method, "_held_out", interrupted)
    with pytest.raises(KeyboardInterrupt):
        train(study, tmp_path / "b", *words)
    assert train(study, tmp_path / "b", *words)["folds"][0]["search"] == whole["folds"][0]["search"]
    assert len(calls) == 6 + 1


def test_auto_keeps_to_its_budget_and_passes_over_a_useless_candidate(tmp_path):
    study, members = write_angles(tmp_path), "model.members={useless:{features:mean},useful:{model:ridge}}"
    words = ["model=auto", members, "split.test=[3]"]
    assert train(study, tmp_path / "a", *words)["folds"][0]["auto"]["chosen"] == {"useful": 1}
    spent = train(study, tmp_path / "b", *words, "model.budget=0")["folds"][0]["auto"]
    assert "budget" in spent["candidates"]["useful"]["error"]


def test_curves_fall_with_less_data_more_noise_and_failed_channels(tmp_path):
    protocols = "protocols={learning_curve:[0.005,1],noise:[30,-20],failed_channels:[3],permutations:19}"
    results = train(write_gestures(tmp_path, runs=5, contrast=0.5), tmp_path / "run", protocols, NO_EXPORT)
    whole, found = accuracy(results["metrics"]), results["protocols"]
    little, everything = (accuracy(point["metrics"]) for point in found["learning_curve"])
    quiet, loud = (accuracy(point["metrics"]) for point in found["noise"])
    assert little < whole == everything and quiet == pytest.approx(whole, abs=0.02) and loud < 0.4
    assert accuracy(found["failed_channels"][0]["metrics"]) < whole - 0.2
    assert found["permutation"]["p"] == 1 / 20 and abs(np.mean(found["permutation"]["scores"]) - 1 / 3) < 0.1


def test_a_matrix_trains_on_each_value_and_tests_on_each(tmp_path):
    study = write_gestures(tmp_path, subjects=2)
    for path in tmp_path.glob("recordings/s2/*.csv"):
        x = np.loadtxt(path, delimiter=",", skiprows=1).T[[1, 2, 0, 3]]
        write_table(path, {f"ch{row + 1}": samples for row, samples in enumerate(x)})
    matrix = train(study, tmp_path / "run", "protocols.matrix=subject", NO_EXPORT)["protocols"]["matrix"]
    np.testing.assert_allclose([list(map(accuracy, row)) for row in matrix["cells"]], np.eye(2), atol=0.05)


def test_leaving_out_a_stream_shows_which_one_matters(tmp_path):
    words = ["data.streams={a:[ch1,ch2,ch3],b:[ch4]}", "protocols.without_stream=true", NO_EXPORT]
    variants = train(write_gestures(tmp_path), tmp_path / "run", *words)["variants"]
    assert accuracy(variants["without a"]["metrics"]) < 0.45 < 0.95 < accuracy(variants["without b"]["metrics"])
    assert variants["without a"]["same_test_set"] and variants["without a"]["test"]["p_corrected"] < 0.05


def test_repeated_folds_test_every_window_once_in_each_repeat(tmp_path):
    results = train(write_gestures(tmp_path, runs=4, split={"k": 2, "repeats": 3}), tmp_path / "run", NO_EXPORT)
    rows = predictions_of(tmp_path / "run/predictions.csv")
    assert len(rows) == 3 * results["data"]["windows"] == 3 * len({(row["file"], row["time"]) for row in rows})
    assert len({frozenset(row["file"] for row in rows if row["fold"] == str(k)) for k in range(6)}) > 2


def test_a_class_missing_from_a_training_fold_is_reported(tmp_path):
    results = train(write_gestures(tmp_path), tmp_path / "run", "data.skip=[s1/rest_1.csv,s1/rest_2.csv]", NO_EXPORT)
    assert "Fold 2 is tested on classes missing from its training windows: rest." in results["warnings"]


def test_control_logic_is_scored_on_the_test_folds(tmp_path):
    study = write_gestures(tmp_path, contrast=0.3)
    plain, steady = (
        train(study, tmp_path / str(votes), f"control={{safe:rest,parts:[{{majority:{{votes:{votes}}}}}]}}", NO_EXPORT)
        for votes in (1, 9)
    )
    assert steady["control"]["flicker_per_minute"] < plain["control"]["flicker_per_minute"] / 2


def test_a_fold_that_fails_leaves_no_score(tmp_path, monkeypatch):
    monkeypatch.setattr("bcidl.experiment.running.predict", lambda *_: 1 / 0)
    with pytest.raises(JobsFailed, match=r"fold-0\.log"):
        train(write_gestures(tmp_path), tmp_path / "run")
    assert not (tmp_path / "run/results.json").exists()
