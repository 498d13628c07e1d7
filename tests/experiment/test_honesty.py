"""The score is honest."""

import numpy as np
import pytest
import torch
from scipy import stats

from bcidl.decoder import load
from tests.studies import predictions_of, train, write_gestures, write_table

NO_EXPORT = "export.models=false"
OVERLAPPING = ("window.length=0.5", "window.step=0.05", NO_EXPORT)


@pytest.fixture(scope="module")
def noise(tmp_path_factory):
    return write_gestures(tmp_path_factory.mktemp("noise"), runs=20, seconds=2, contrast=0, split={"k": 3})


@pytest.mark.parametrize(
    "words",
    [
        "model=knn",
        "model=forest split.by=block split.gap=0 split.k=5",
        "model=auto model.members=[lda,knn,tree]",
        "model=knn search.trials=6 search.space={model.n_neighbors:{low:1,high:30},features:[hudgins,hjorth,rms]}",
    ],
)
def test_white_noise_scores_at_chance_however_much_windows_overlap(noise, tmp_path, words):
    results = train(noise, tmp_path, *OVERLAPPING, *words.split())
    assert abs(results["metrics"]["balanced_accuracy"]["mean"] - 1 / 3) < 0.08
    assert not results["leaky"]


def test_the_leaky_protocol_scores_the_same_noise_far_above_chance_and_is_marked(noise, tmp_path, capsys):
    results = train(noise, tmp_path, *OVERLAPPING[:2], "model=knn", "split.by=window", "split.allow_leak=true")
    assert results["metrics"]["balanced_accuracy"]["mean"] > 0.7
    assert results["leaky"] and "LEAKY" in capsys.readouterr().out
    assert load(tmp_path / "models/all.ckpt").about["leaky"]


@pytest.mark.parametrize(
    ("split", "widening"),
    [("{by:run,within:subject}", 1), ("{by:run,test:[3]}", 1), ("{by:subject}", (1 + 4 / 3) ** 0.5)],
)
def test_subjects_who_train_each_others_decoders_get_a_wider_interval(tmp_path, split, widening):
    results = train(write_gestures(tmp_path, subjects=4, contrast=0), tmp_path / "run", f"split={split}", NO_EXPORT)
    plain = stats.sem([scores["accuracy"] for scores in results["subjects"].values()])
    assert results["metrics"]["accuracy"]["standard_error"] == pytest.approx(plain * widening)
    assert ("Nadeau" in results["interval"]["method"]) == (widening > 1)


def weights_of(path):
    decoder = load(path)
    own = [[*leaf.extractor.arrays().values(), *leaf.model.state_dict().values()] for leaf in decoder.leaves()]
    return [array.tolist() for arrays in own for array in arrays], [
        getattr(x.model, "graph", 0) for x in decoder.leaves()
    ]


@pytest.mark.parametrize(
    "words",
    [
        "model=cnn trainer.max_epochs=3 fit.patience=1 augment=emg",
        "model=lda features={csp:{components:2},mrmr:{keep:3}}",
        "model=logistic search.space={model.C:[0.001,1]}",
        "model=auto model.members=[lda,tree]",
    ],
)
def test_changing_the_held_out_recordings_changes_no_weight(tmp_path, words):
    study, words = write_gestures(tmp_path, runs=4), [*words.split(), "split.test=[4]", NO_EXPORT]
    before = train(study, tmp_path / "a", *words)
    for number, path in enumerate(tmp_path.glob("recordings/s1/*_4.csv")):
        x = 3000 * np.random.default_rng(number).standard_normal((4, 450)) + 500
        write_table(path, {f"ch{row + 1}": samples for row, samples in enumerate(x)})
    after = train(study, tmp_path / "b", *words)
    assert before["metrics"] != after["metrics"]
    assert weights_of(tmp_path / "a/folds/0/model.ckpt") == weights_of(tmp_path / "b/folds/0/model.ckpt")


def test_the_same_seed_gives_the_same_numbers_whatever_ran_before(tmp_path):
    study, words = write_gestures(tmp_path, contrast=0.2), ["model=cnn", "trainer.max_epochs=2", NO_EXPORT]
    rows = []
    for name, extra in (("a", []), ("b", ["cluster.workers=2"]), ("c", ["seed=1"])):
        torch.manual_seed(len(rows))
        train(study, tmp_path / name, *words, *extra)
        rows.append(predictions_of(tmp_path / name / "predictions.csv"))
    assert rows[0] == rows[1] != rows[2]
