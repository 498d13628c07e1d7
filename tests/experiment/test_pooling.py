"""transfer=pooled: learning from other people, whose electrodes and gains differ."""

import shutil

import numpy as np
import pytest
import torch

import bcidl
from bcidl.api.evaluating import replayed
from bcidl.cli import main
from bcidl.decoder import load
from bcidl.errors import UserError
from tests.studies import RATE, plan_in_memory, predictions_of, recording, train_in_memory

CLASSES = "abcd"
# How loud each of a ring's channels is in each class. No rotation or mirror image of this is itself.
PATTERNS = np.random.default_rng(5).standard_normal((len(CLASSES), 8))
SPLIT = "split={by:run,within:subject,train:[0]}"
NETWORK = ("model=mlp", "trainer.max_epochs=8", "fit.batch_size=32")
SEQUENCE = ("model=sequence", "model.width=16", "trainer.max_epochs=25", "window.context=0.3")


def person(number, turn=0, contrast=0.35, runs=6, seconds=0.8):
    """Every trial strays from its class's pattern, and every person has gains of their own."""
    random = np.random.default_rng(number)
    gains, recordings = random.normal(0, 1, (8, 1)), []
    for run, label in np.ndindex(runs, len(CLASSES)):
        level = contrast * PATTERNS[label, :, None] + gains + 0.25 * random.standard_normal((8, 1))
        x = np.roll(np.exp(level) * random.standard_normal((8, round(seconds * RATE))), turn, 0)
        recordings.append(recording(x, CLASSES[label], f"p{number}_{run}_{label}", subject=f"p{number}", run=run))
    return recordings


def people(count, turned=False, **settings):
    return [one for number in range(count) for one in person(number, 3 * number * turned, **settings)]


def accuracy(summary):
    return summary["accuracy"]["mean"]


def pooled(model):
    return (*model, "features={rms:{log:true}}", "transfer=pooled", SPLIT)


@pytest.mark.parametrize("model", [("model=lda",), ("model=forest",), NETWORK, SEQUENCE], ids=lambda words: words[0])
def test_other_people_make_up_for_a_single_trial_of_each_class(tmp_path, model):
    results = train_in_memory(people(4), tmp_path, *pooled(model))
    assert accuracy(results["metrics"]) > accuracy(results["baselines"]["scratch"]) + 0.03


def test_a_ring_that_is_worn_turned_is_turned_back_and_named(tmp_path):
    words = pooled(["model=lda"])
    straight = train_in_memory(people(4), tmp_path / "a", *words)
    turned = train_in_memory(people(4, turned=True), tmp_path / "b", *words)
    fixed = train_in_memory(people(4, turned=True), tmp_path / "c", *words, "transfer.array=fixed")
    assert accuracy(turned["metrics"]) == pytest.approx(accuracy(straight["metrics"]), abs=0.03)
    assert accuracy(turned["metrics"]) > accuracy(fixed["metrics"]) + 0.05
    assert any("rotated by" in warning for warning in turned["warnings"])
    assert not any("rotated by" in warning for warning in straight["warnings"])


@pytest.mark.parametrize("model", [("model=lda",), NETWORK], ids=lambda words: words[0])
def test_a_persons_test_windows_change_nothing_in_their_decoder(tmp_path, model):
    def outputs(out, recordings):
        train_in_memory(recordings, out, *pooled(model))
        rows = predictions_of(out / "predictions.csv")
        return [row["p_a"] for row in rows if row["file"].startswith("p0_1")]

    louder = people(3)
    for one in louder[2 * len(CLASSES) : 6 * len(CLASSES)]:  # p0's later runs
        one.streams["emg"].data[:4] *= 30
    assert (before := outputs(tmp_path / "a", people(3))) and before == outputs(tmp_path / "b", louder)


@pytest.mark.parametrize("model", [("model=lda",), NETWORK, SEQUENCE], ids=lambda words: words[0])
def test_the_exported_file_streams_what_was_scored_under_blocks(tmp_path, model):
    def joined(number):
        trials = person(number, 3 * number)
        events = [(0.8 * index, 0.8, one.events[0].label) for index, one in enumerate(trials)]
        return recording(np.hstack([one.streams["emg"].data for one in trials]), events=events, subject=f"p{number}")

    recordings = [joined(number) for number in range(2)]
    words = [*pooled(model), "split={by:block,within:subject,k:3,test:[1],train:null}", "export.folds=true"]
    train_in_memory(recordings, tmp_path, *words)
    plan, rows = plan_in_memory(recordings, *words), predictions_of(tmp_path / "predictions.csv")
    for fold in plan.splits.folds:
        file = bcidl.runtime.Decoder(tmp_path / f"folds/{fold.name}/model.onnx")
        scored = [[float(row[f"p_{name}"]) for name in CLASSES] for row in rows if row["fold"] == fold.name]
        np.testing.assert_allclose(
            replayed(file, plan.data.store, plan.data.windows.places[fold.test]), scored, atol=1e-4
        )


@pytest.mark.parametrize("model", [("model=lda",), NETWORK], ids=lambda words: words[0])
def test_a_pool_that_is_saved_by_name_calibrates_a_new_person_without_the_others(tmp_path, monkeypatch, model):
    monkeypatch.chdir(tmp_path)
    train_in_memory(people(4, turned=True), tmp_path / "all", *pooled(model), "export.models=true")
    assert main(["export", "all", "--name", "lab", "--out", "copies"]) == 0
    shutil.rmtree("all")
    new = [one for number in (7, 8, 9) for one in person(number, turn=2)]
    words = ["features=auto", *model[1:], "transfer=pooled", "transfer.source=lab", SPLIT]
    results = train_in_memory(new, tmp_path / "new", *words, "export.models=true")
    assert accuracy(results["metrics"]) > accuracy(results["baselines"]["scratch"]) + 0.03
    calibrated = load(tmp_path / "new/models/p7.ckpt")
    assert {entry["subject"] for entry in calibrated.about["trained_on"]} == {"p0", "p1", "p2", "p3", "p7"}
    with pytest.raises(UserError, match="trained on the test recordings"):
        train_in_memory(person(0), tmp_path / "again", *words)


def test_a_pool_decodes_values_in_each_persons_own_range(tmp_path):
    def effort(number, run):
        random = np.random.default_rng([number, run])
        level = np.sin(np.arange(6 * RATE) / 70 + random.uniform(0, 6))
        x = 5**number * np.exp(np.outer([1, -1, 0.5], level)) * random.standard_normal((3, len(level)))
        return recording(x, values=100 * number + (8 + 4 * number) * level, subject=number, run=run)

    results = train_in_memory([effort(*each) for each in np.ndindex(3, 2)], tmp_path, *pooled(["model=ridge"]))
    assert all(fold["metrics"]["r2"] > 0.8 for fold in results["folds"])


def test_copies_of_a_persons_files_under_another_name_are_left_out_of_their_pool():
    own = person(0)
    copies = [
        recording(one.streams["emg"].data * 3, one.events[0].label, f"copy{n}", subject="p1", run=9)
        for n, one in enumerate(own[4:8])
    ]
    plan = plan_in_memory([*own, *person(1), *copies], *pooled(["model=lda"]))
    windows, pool = plan.data.windows, plan.sources.rows[plan.sources.of["fold", "p0-0"]]
    assert {windows.fields["run"].values[code] for code in windows.fields["run"].codes[pool]} == set("012345")
    assert any("Pretraining leaves out" in warning for warning in plan.warnings)


def test_one_subject_and_subjects_without_shared_channels_are_refused_by_name():
    with pytest.raises(UserError, match=r"more than one subject.* only p0"):
        plan_in_memory(person(0), *pooled(["model=lda"]))
    other = person(1)
    for one in other:
        one.streams["emg"] = bcidl.Stream(one.streams["emg"].data, RATE, [f"m{n}" for n in range(8)], kind="emg")
    with pytest.raises(UserError, match=r"p1_0_0.*ch1"):
        plan_in_memory([*person(0), *other], *pooled(["model=lda"]))


@pytest.mark.parametrize("model", [("model=knn",), NETWORK], ids=lambda words: words[0])
def test_noise_scores_at_chance_with_a_pool(tmp_path, model):
    recordings = people(5, contrast=0, runs=12, seconds=0.4)
    results = train_in_memory(recordings, tmp_path, *pooled(model), "split={by:run,within:subject,k:2,train:null}")
    assert accuracy(results["metrics"]) == pytest.approx(0.25, abs=0.07)


def test_frozen_filters_get_the_scale_that_they_know_after_a_change_of_gain(tmp_path):
    recordings = people(2, contrast=0.8, runs=8)
    for one in recordings[len(recordings) // 2 :]:
        one.streams["emg"].data[::2] *= 1000
    words = ["model=cwcnn", "features=auto", "trainer.max_epochs=8", "fit.batch_size=32", "split={by:run,train:[0,1]}"]
    words += ["transfer=freeze_conv", "transfer.source={select:{subject:[p0]}}"]
    mended = train_in_memory(recordings, tmp_path / "a", *words)
    inherited = train_in_memory(recordings, tmp_path / "b", *words, "transfer.rescale=false", "transfer.epochs=8")
    assert accuracy(mended["metrics"]) > max(0.85, accuracy(inherited["metrics"]) + 0.1)
    source, adapted = (load(tmp_path / f"a/{job}/model.ckpt").model for job in ("sources/all", "folds/0"))
    assert torch.equal(next(source.parameters()), next(adapted.parameters()))
