"""Scores, intervals and tests on small and lopsided data."""

import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

from bcidl.evaluation.comparison import compare
from bcidl.evaluation.permutation import permuted
from tests.studies import RATE, plan_in_memory, predictions_of, recording, train_in_memory

RANDOM = np.random.default_rng(0)
TIME = np.arange(30 * RATE) / RATE
PLATEAU = 25 * np.clip(np.minimum(TIME, 30 - TIME) / 5.5, 0, 1) + 0.2 * np.sin(2 * TIME)


def emg(seconds, loud=None):
    return RANDOM.standard_normal((4, round(seconds * RATE))) * np.where(np.arange(4) == loud, 5, 1)[:, None]


def pressing(force, **fields):
    return recording(emg(30) * (0.5 + force / 25), values=force, **fields)


def clinic(loud=None):
    """Sixteen controls and four patients."""
    return [recording(emg(2, loud if i < 4 else None), "patient" if i < 4 else "control", subject=i) for i in range(20)]


def columns(out, *names):
    rows = predictions_of(out / "predictions.csv")
    return [[row[name] for row in rows] for name in names]


def test_with_one_class_for_each_subject_scores_are_those_of_the_pooled_windows(tmp_path):
    results = train_in_memory(clinic(), tmp_path, "split.k=4")
    true, predicted, p = columns(tmp_path, "true", "predicted", "p_patient")
    means = {name: each["mean"] for name, each in results["metrics"].items()}
    assert means["balanced_accuracy"] == pytest.approx(metrics.balanced_accuracy_score(true, predicted))
    assert means["auc"] == pytest.approx(metrics.roc_auc_score(true, np.array(p, float)), abs=1e-4)
    assert results["baselines"]["chance"]["balanced_accuracy"]["mean"] == 0.5
    assert results["interval"]["count"] == 20 and results["subjects"]["0"]["balanced_accuracy"] is None


def test_leaving_one_trial_out_gives_no_fold_a_balanced_accuracy(tmp_path):
    trials = [recording(emg(1), label) for label in "aaaaaaaabb"]
    results = train_in_memory(
        trials, tmp_path, "split.k=all", "model._target_=sklearn.dummy.DummyClassifier", "fit.class_weights=false"
    )
    assert (results["metrics"]["accuracy"]["mean"], results["metrics"]["balanced_accuracy"]["mean"]) == (0.8, 0.5)
    assert {fold["metrics"]["balanced_accuracy"] for fold in results["folds"]} == {None}


@pytest.mark.parametrize(
    "words", [[], ["search.space={model.alpha:[1,1e9]}"], ["model=auto", "model.members=[ridge,tree]"]]
)
def test_blocks_of_steady_force_do_not_spoil_a_good_decoders_r2(tmp_path, words):
    results = train_in_memory([pressing(PLATEAU)], tmp_path, *words)
    expected = metrics.r2_score(*np.array(columns(tmp_path, "true_force", "predicted_force"), float))
    assert results["metrics"]["r2"]["mean"] == pytest.approx(expected, abs=1e-5) and expected > 0.8
    assert [fold["metrics"]["r2"] is None for fold in results["folds"]] == [False, True, True, True, False]
    assert results["baselines"]["chance"]["r2"]["mean"] > -1


def test_one_steady_subject_neither_sinks_the_r2_nor_do_the_subjects_offsets_raise_it(tmp_path):
    forces = [PLATEAU, PLATEAU + 500, 900 + 0.1 * np.sin(TIME)]
    people = [recording(emg(30), values=force, subject=i) for i, force in enumerate(forces)]
    results = train_in_memory(people, tmp_path, "split.within=subject")
    assert -1 < results["metrics"]["r2"]["mean"] < 0.1 and results["subjects"]["2"]["r2"] is None


def test_a_hold_out_of_steady_force_has_no_r2_and_says_so(tmp_path):
    results = train_in_memory([pressing(PLATEAU)], tmp_path, "split={by:block,test:[2]}", "report=true")
    assert results["metrics"]["r2"]["mean"] is None and results["metrics"]["rmse"]["mean"] > 0
    assert any("force is steady" in warning for warning in results["warnings"])
    assert "couldn" not in (tmp_path / "report.html").read_text()


def test_a_target_that_the_mean_leaves_out_is_named(tmp_path):
    one = pressing(PLATEAU)
    one.streams["force"].data, one.streams["force"].channels = np.float32([PLATEAU, 0 * TIME]), ["force", "thumb"]
    results = train_in_memory([one], tmp_path, "data.target={values:[force,thumb]}")
    assert results["metrics"]["r2"] == results["targets"]["force"]["r2"]
    assert any("Target thumb" in warning and "leave it out" in warning for warning in results["warnings"])


@pytest.mark.parametrize("split", ["{by:session,test:[2]}", "{by:session,k:2}", "{by:subject,k:2}"])
def test_a_perfect_score_has_clopper_and_pearsons_interval(tmp_path, split):
    trials = [
        recording(emg(0.5, code), "ab"[code], session=session + 1, **{"subject": session} if "subject" in split else {})
        for session, code, _ in np.ndindex(2, 2, 2)
    ]
    results = train_in_memory(trials, tmp_path, f"split={split}")
    tested = 4 if "test" in split else 8
    score = results["metrics"]["accuracy"]
    assert (score["low"], score["high"]) == pytest.approx(stats.binomtest(tested, tested).proportion_ci())
    assert all(each["low"] < each["high"] for each in results["metrics"].values())


def test_subjects_exchange_their_classes_where_subjects_were_labelled():
    plan = plan_in_memory(
        [each for one in clinic() for each in (one, recording(emg(1), one.events[0].label, **one.fields))]
    )
    subject, windows = plan.data.windows.fields["subject"].codes, plan.data.windows
    shuffles = [permuted(windows, plan.splits, seed).y for seed in range(5)]
    assert all(np.ptp(y[subject == code]) == 0 for y in shuffles for code in range(20))
    assert all(y[fold.test].sum() == windows.y[fold.test].sum() for y in shuffles for fold in plan.splits.folds)
    assert all((y != windows.y).any() for y in shuffles)


def test_a_permutation_test_finds_an_effect_and_not_a_files_own_gains(tmp_path):
    words = ["protocols.permutations=19", "split.k=2"]
    assert train_in_memory(clinic(loud=0), tmp_path / "a", *words)["protocols"]["permutation"]["p"] == 0.05
    files = [recording(emg(5, code), "abc"[code]) for code in range(3)]
    assert train_in_memory(files, tmp_path / "b", *words, "split.by=block")["protocols"]["permutation"]["p"] == 1


def test_compare_gives_the_same_answer_in_any_order(tmp_path):
    files = [recording(emg(2), label, subject=i, run=run) for i, run in np.ndindex(5, 2) for label in "ab"]
    ways = {"own": ["split.within=subject"], "shared": [], "tree": ["model=tree"]}
    runs = {name: train_in_memory(files, tmp_path / name, "split={by:run,k:2}", *ways[name]) for name in ways}

    def answer(names):
        found = compare({name: runs[name] for name in names})
        return found["method"], {frozenset([it["first"], it["second"]]): it["p_corrected"] for it in found["pairs"]}

    assert runs["own"]["units"]["overlap"] != runs["shared"]["units"]["overlap"]
    assert answer(ways) == answer(reversed(ways))


def test_compare_pairs_subjects_who_have_no_balanced_accuracy_of_their_own(tmp_path):
    people = clinic(loud=0)
    runs = {"lda": train_in_memory(people, tmp_path / "a", "split.k=4")}
    runs["blind"] = train_in_memory(people, tmp_path / "b", "split.k=4", "model._target_=sklearn.dummy.DummyClassifier")
    (pair,) = compare(runs)["pairs"]
    scores = [run["metrics"]["balanced_accuracy"]["mean"] for run in runs.values()]
    assert pair["count"] == 20 and pair["mean"] == pytest.approx(scores[0] - scores[1])


def test_subjects_who_tie_by_chance_get_no_narrower_an_interval_than_their_trials_allow():
    plan = plan_in_memory(
        [recording(emg(0.2), "ab"[n % 2], subject=n // 30) for n in range(90)], "split.within=subject"
    )
    tested = plan.tested
    decided = plan.data.windows.y[tested.rows] ^ (tested.rows % 30 < 7)
    score = tested.summary(np.eye(2)[decided])["accuracy"]
    assert (score["low"], score["high"]) == pytest.approx(stats.binomtest(69, 90).proportion_ci(), abs=0.02)
