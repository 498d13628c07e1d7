import numpy as np
import pytest
import torch

from bcidl.cli import main
from bcidl.decoder import load
from bcidl.errors import UserError
from tests.studies import plan_in_memory, predictions_of, recording, results_of, train, write_gestures, write_table

NETWORK = ("model=cnn", "trainer.max_epochs=6", "fit.batch_size=32")


def changed(study, change):
    for path in study.parent.glob("recordings/*/*.csv"):
        write_table(path, change(np.loadtxt(path, delimiter=",", skiprows=1).T))
    return study


@pytest.fixture(scope="module")
def monday(tmp_path_factory):
    folder = tmp_path_factory.mktemp("monday")
    train(write_gestures(folder), folder / "run", *NETWORK, "split.test=[3]")
    return folder / "run"


@pytest.fixture(scope="module")
def tuesday(tmp_path_factory):
    """The armband has turned by one electrode."""
    study = write_gestures(tmp_path_factory.mktemp("tuesday"), seed=1, split={"by": "run", "train": [1]})
    return changed(study, lambda x: {f"ch{(row + 1) % 4 + 1}": samples for row, samples in enumerate(x)})


def accuracy(summary):
    return summary["accuracy"]["mean"]


@pytest.mark.parametrize(
    ("method", "moved"),
    [("freeze_conv", "hidden final_layer"), ("head", "final_layer"), ("full", "conv hidden final_layer")],
)
def test_frozen_layers_are_bit_identical_buffers_too(monday, tuesday, tmp_path, method, moved):
    results = train(tuesday, tmp_path, f"transfer={method}", f"transfer.source={monday}", "transfer.epochs=40")
    before, after = (load(run / "models/all.ckpt").model.state_dict() for run in (monday, tmp_path))
    assert "conv.1.running_mean" in before
    assert {name.split(".")[0] for name in before if not torch.equal(before[name], after[name])} == set(moved.split())
    assert accuracy(results["metrics"]) > accuracy(results["baselines"]["direct"]) + 0.3
    assert sum(row["part"] == "scratch" for row in predictions_of(tmp_path / "folds/0/metrics.csv")) == 40
    assert accuracy(results["baselines"]["scratch"]) > 0.6 and (tmp_path / "models/all.onnx").is_file()


def test_evaluate_gives_the_direct_score_and_says_whether_to_recalibrate(monday, tuesday, tmp_path, capsys):
    direct = train(tuesday, tmp_path / "a", "transfer=head", f"transfer.source={monday}", "transfer.epochs=1")
    model, out = str(monday / "models/all.onnx"), f"--out={tmp_path / 'b'}"
    assert main(["evaluate", model, str(tuesday), "data.select={run:[2,3]}", out]) == 0
    assert accuracy(results_of(tmp_path / "b")["metrics"]) == pytest.approx(accuracy(direct["baselines"]["direct"]))
    assert "Recalibrate:" in capsys.readouterr().out
    assert main(["evaluate", model, str(write_gestures(tmp_path, seed=2))]) == 0
    assert "too few to rule one out" in capsys.readouterr().out
    assert main(["evaluate", model, str(write_gestures(tmp_path, seed=2, runs=13, seconds=1))]) == 0
    assert "no need" in capsys.readouterr().out
    assert main(["evaluate", model, str(monday.parent / "study.yaml"), out]) == 0
    assert results_of(tmp_path / "b")["leaky"] and "trained on these recordings" in capsys.readouterr().out


def test_channels_are_matched_by_name_and_new_classes_get_a_new_head(monday, tmp_path):
    study = changed(write_gestures(tmp_path, seed=3), lambda x: {f"CH{row + 1}": x[row] for row in (3, 1, 0, 2)})
    words = ["transfer=head", f"transfer.source={monday}", "split.test=[3]", "export.models=false"]
    assert accuracy(train(study, tmp_path / "a", *words)["baselines"]["direct"]) > 0.9
    results = train(study, tmp_path / "b", *words, "data.classes={fist:grip,rest:null}")
    assert results["outputs"] == ["grip", "open"] and accuracy(results["metrics"]) > 0.9
    assert results["baselines"]["direct"] is None


def test_a_source_that_was_trained_on_the_test_recordings_is_detected_under_any_name(monday, tmp_path):
    study = write_gestures(tmp_path)
    (tmp_path / "recordings/s1").rename(tmp_path / "recordings/other")
    with pytest.raises(UserError, match=r"trained on the test recordings \(other/fist_1"):
        train(study, tmp_path / "run", "transfer=full", f"transfer.source={monday}", "split.test=[1]")


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("model.filters=7", r"conv\.0\.weight \(48, 4, 5\) for \(7, 4, 5\)"),
        ("model.layers=3", r"missing: conv\.6\.weight"),
        ("transfer.freeze=[cnv]", 'no layer "cnv"'),
        ("transfer.source=mondy", "neither a run's folder"),
    ],
)
def test_weights_or_rules_that_do_not_fit_are_refused(monday, tuesday, tmp_path, word, message):
    with pytest.raises(UserError, match=message):
        train(tuesday, tmp_path, "transfer=freeze_conv", f"transfer.source={monday}", word)


def test_a_name_in_checkpoints_is_a_source(monday, tuesday, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["export", str(monday), "--name", "monday", "--out", "copies"]) == 0
    train(tuesday, "run", "transfer=head", "transfer.source=monday", "transfer.epochs=1", "trainer.max_epochs=1")
    assert len(load("run/models/all.ckpt").about["trained_on"]) == 6 + 3


@pytest.mark.parametrize("words", ["transfer=batch_norm model=cnn", "transfer=align model=lda features=rms"])
def test_adapting_without_labels_undoes_a_change_of_gain(tmp_path, words):
    study = write_gestures(tmp_path, subjects=2, split={"by": "run", "train": [1]})
    for path in tmp_path.glob("recordings/s2/*.csv"):
        x = np.loadtxt(path, delimiter=",", skiprows=1).T * [[4], [1], [0.3], [1]]
        write_table(path, {f"ch{row + 1}": samples for row, samples in enumerate(x)})
    words = [*words.split(), "transfer.source={select:{subject:[s1]}}", "trainer.max_epochs=6"]
    results = train(study, tmp_path / "a", *words)
    assert accuracy(results["metrics"]) > max(0.8, accuracy(results["baselines"]["direct"]) + 0.2)
    fist, other = (tmp_path / f"recordings/s2/{name}_1.csv" for name in ("fist", "open"))
    contents = fist.read_bytes(), other.read_bytes()
    other.write_bytes(contents[0]), fist.write_bytes(contents[1])
    assert accuracy(train(study, tmp_path / "b", *words)["metrics"]) == pytest.approx(
        accuracy(results["metrics"]), abs=0.03
    )


def test_pretraining_on_the_other_subjects_never_sees_the_folds_own(tmp_path):
    words = ["model=cnn", "trainer.max_epochs=1", "split.within=subject", "split.test=[3]", "export.models=false"]
    train(
        write_gestures(tmp_path, subjects=3),
        tmp_path / "run",
        *words,
        "transfer=full",
        "transfer.source={others:subject}",
    )
    files = {entry["file"] for entry in load(tmp_path / "run/folds/s2-0/model.ckpt").about["trained_on"]}
    tested = {row["file"] for row in predictions_of(tmp_path / "run/predictions.csv") if row["fold"] == "s2-0"}
    assert len(files) == 24 and len(tested) == 3 and not files & tested


def test_a_pretrained_braindecode_folder_is_a_source(tmp_path):
    from braindecode.models import EEGNet

    theirs = EEGNet(n_chans=4, n_outputs=5, n_times=100)
    (tmp_path / "pretrained").mkdir()  # as its save_pretrained leaves it
    (tmp_path / "pretrained/config.json").write_text('{"n_chans": 4, "n_outputs": 5, "n_times": 100, "chs_info": null}')
    torch.save(theirs.state_dict(), tmp_path / "pretrained/pytorch_model.bin")
    words = ["model=eegnet", "window.length=0.5", "split.test=[3]", "trainer.max_epochs=1", "transfer=freeze_conv"]
    train(write_gestures(tmp_path), tmp_path / "run", *words, f"transfer.source={tmp_path / 'pretrained'}")
    ours = load(tmp_path / "run/models/all.ckpt").model
    assert torch.equal(ours.conv_temporal.weight, theirs.conv_temporal.weight)


def test_a_pretrained_folder_gets_the_rate_that_it_was_trained_at(tmp_path):
    from braindecode.models import EEGNet

    (tmp_path / "pretrained").mkdir()
    (tmp_path / "pretrained/config.json").write_text('{"n_chans": 4, "n_times": 100, "sfreq": 100.0}')
    torch.save(EEGNet(n_chans=4, n_outputs=3, n_times=100).state_dict(), tmp_path / "pretrained/pytorch_model.bin")
    words = ["model=eegnet", "window.length=1", "split.test=[3]", "trainer.max_epochs=1", "transfer=head"]
    study, words = write_gestures(tmp_path), [*words, f"transfer.source={tmp_path / 'pretrained'}"]
    with pytest.raises(UserError, match="trained at 100 Hz, and would get 200 Hz"):
        train(study, tmp_path / "run", *words, "preprocess=none")
    train(study, tmp_path / "run", *words, "export.models=false")
    assert load(tmp_path / "run/folds/0/model.ckpt").pipeline.outputs["emg"].rate == 100


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x[:, 37:-20],
        lambda x: np.hstack([np.random.default_rng(int(abs(x[0, 0]) * 1000)).normal(0, 20, (4, 151)), x]) / 1000,
        lambda x: np.vstack([x, x[:1] ** 2]),
    ],
    ids=["trimmed", "inside a longer file, in other units", "with another channel"],
)
def test_a_source_knows_its_samples_however_they_are_cut(monday, tmp_path, change):
    study = changed(write_gestures(tmp_path), lambda x: {f"ch{row + 1}": own for row, own in enumerate(change(x))})
    (tmp_path / "recordings/s1").rename(tmp_path / "recordings/other")
    words = ["transfer=head", f"transfer.source={monday}", "transfer.epochs=1", "export.models=false"]
    with pytest.raises(UserError, match=r"other/fist_1\.csv, which it knew as s1/fist_1\.csv"):
        train(study, tmp_path / "run", *words, "split.test=[1]")
    assert not train(study, tmp_path / "run", *words, "split.test=[3]")["leaky"]  # which the source was only tested on


@pytest.mark.parametrize("by", ["subject", "posture"])
def test_a_source_within_the_data_never_sees_what_its_fold_holds_out(by):
    random = np.random.default_rng(0)
    recordings = [
        recording(random.standard_normal((2, 100)), label, day=day + 1, **{by: value})
        for value, day in np.ndindex(3, 2)
        for label in "ab"
    ]
    words = [f"split={{by:{by},k:all}}", "model=mlp", "transfer=head", "transfer.source={select:{day:[1]}}"]
    plan = plan_in_memory(recordings, *words)
    codes = plan.data.windows.fields[by].codes
    for fold in plan.splits.folds:
        assert set(codes[plan.sources.rows[plan.sources.of["fold", fold.name]]]) == {0, 1, 2} - set(codes[fold.test])
    assert not plan.leaky and plan_in_memory(recordings, *words, "split.allow_leak=true").leaky
