"""A run's folder: what it holds, and when it is reused."""

import shutil

import numpy as np
import pytest
from sklearn import metrics

from bcidl.api.training import train_as_command
from bcidl.config.composing import compose
from bcidl.decoder import load
from bcidl.errors import UserError
from bcidl.experiment.plan import make_plan
from bcidl.runtime import Decoder
from tests.studies import QUICK, predictions_of, results_of, train, write_angles, write_gestures


def test_a_classification_leaves_what_the_contract_lists(tmp_path):
    out = tmp_path / "run"
    results = train(write_gestures(tmp_path, subjects=2, contrast=0.3), out, "split.within=subject")
    flags = {"format": 1, "task": "classification", "simulated": False, "leaky": False, "causal": True}
    assert results.items() >= flags.items()
    assert results["models"] == {"s1": "models/s1.onnx", "s2": "models/s2.onnx"}
    assert [fold["name"] for fold in results["folds"]] == [f"s{s}-{k}" for s in (1, 2) for k in range(3)]
    assert results["baselines"]["chance"]["accuracy"]["mean"] == pytest.approx(1 / 3)
    rows = predictions_of(out / "predictions.csv")
    assert list(rows[0]) == ["fold", "file", "time", "true", "predicted", "p_fist", "p_open", "p_rest"]
    assert (rows[0]["file"], rows[0]["time"]) == ("s1/fist_1.csv", "0.2")
    each = [np.mean([r["true"] == r["predicted"] for r in rows if r["file"][:2] == s]) for s in ("s1", "s2")]
    assert results["metrics"]["accuracy"]["mean"] == pytest.approx(np.mean(each))
    assert results["interval"]["over"] == "subjects"
    assert Decoder(out / "models/s1.onnx").metadata["refit"] is True
    assert {entry["file"][:2] for entry in load(out / "models/s1.ckpt").about["trained_on"]} == {"s1"}


def test_after_a_single_hold_out_the_deployed_decoder_is_the_one_that_was_scored(tmp_path):
    out = tmp_path / "run"
    results = train(write_angles(tmp_path), out, "split.test=[3]")
    assert (out / "models/all.ckpt").read_bytes() == (out / "folds/0/model.ckpt").read_bytes()
    assert Decoder(out / "models/all.onnx").metadata["refit"] is False
    assert results["interval"]["method"] == "jackknife over trials"
    rows = predictions_of(out / "predictions.csv")
    for name in ("wrist", "elbow"):
        true, predicted = (np.array([row[f"{side}_{name}"] for row in rows], float) for side in ("true", "predicted"))
        assert results["targets"][name]["r2"]["mean"] == pytest.approx(metrics.r2_score(true, predicted), abs=1e-6)
    assert results["metrics"]["r2"]["low"] > 0.8


def test_finished_folds_are_reused_and_the_saved_config_repeats_the_run(tmp_path):
    study, out = write_gestures(tmp_path, contrast=0.3), tmp_path / "run"
    first = train(study, out)
    kept = (out / "folds/0/job.json").stat().st_mtime_ns
    shutil.rmtree(out / "folds/1")
    assert train(study, out)["metrics"] == first["metrics"]
    assert (out / "folds/0/job.json").stat().st_mtime_ns == kept
    assert train(out / "config.yaml", tmp_path / "again")["metrics"] == first["metrics"]
    assert train(out / "config.yaml", out)["metrics"] == first["metrics"]


def test_the_default_folder_goes_by_what_changes_results(tmp_path):
    def folder(study, *words):
        return make_plan(compose([str(study), *words]), tried=False).out

    study = write_gestures(tmp_path / "here")
    usual = folder(study)
    assert usual.parent.parts[-2:] == ("runs", "study")
    shutil.copytree(tmp_path / "here", tmp_path / "there")
    assert folder(tmp_path / "there/study.yaml", "logger=wandb", "cluster=slurm", "export.folds=true") == usual
    assert folder(study, "window.step=0.05") == usual
    assert len({usual, folder(study, "seed=1"), folder(study, "model=forest"), folder(study, "window.step=0.1")}) == 4
    assert folder(write_gestures(tmp_path / "here", seed=1)) != usual


def test_other_settings_or_data_never_overwrite_a_run(tmp_path):
    study, out = write_gestures(tmp_path), tmp_path / "run"
    results = train(study, out, "export.models=false")
    with pytest.raises(UserError, match=r"other settings: window\.step"):
        train(study, out, "window.step=0.1")
    with pytest.raises(UserError, match=r"other data \(s1/fist_1\.csv"):
        train(write_gestures(tmp_path, seed=1), out)
    assert results_of(out) == results
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/results.json").write_text("mine")
    with pytest.raises(UserError, match="not a bcidl run"):
        train(study, tmp_path / "mine")


def test_other_code_gets_a_warning(tmp_path, monkeypatch, capsys):
    study = write_gestures(tmp_path)
    train(study, tmp_path / "run", "export.models=false")
    monkeypatch.setattr("bcidl.experiment.identity.bcidl_code", lambda: "newer")
    train(study, tmp_path / "run", "export.models=false")
    assert "begun with other code" in capsys.readouterr().out


def test_zero_phase_filtering_is_marked_and_export_says_why_it_cannot_follow(tmp_path, capsys):
    results = train(write_gestures(tmp_path), tmp_path / "run", "preprocess={high_pass:{cutoff:20,zero_phase:true}}")
    assert results["causal"] is False and results["models"] == {}
    assert "haven't arrived yet" in capsys.readouterr().out


def test_defaults_and_a_changed_step_are_told_in_plain_lines(tmp_path, capsys):
    train_as_command([str(write_gestures(tmp_path)), f"out={tmp_path / 'run'}", *QUICK, "window.step=0.052"])
    printed = capsys.readouterr()
    for text in ("Default preprocess: high_pass", "Default model: lda", "window.step is 0.05 s", "[4/4] refit"):
        assert text in printed.out
    assert "\x1b" not in printed.out and printed.err == ""


def test_names_stay_text_in_tables_and_file_names(tmp_path):
    study = write_gestures(tmp_path, subjects=2)
    (tmp_path / "recordings/s2").rename(tmp_path / "recordings/-a $(b)")
    results = train(study, tmp_path / "run", "data.classes={fist:'=1+1',open:'a,\"b'}", "split.within=subject")
    assert {row["true"] for row in predictions_of(tmp_path / "run/predictions.csv")} == {"'=1+1", 'a,"b', "rest"}
    assert results["models"].keys() == {"s1", "%2Da%20%24%28b%29"}
