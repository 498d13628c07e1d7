import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

from bcidl.evaluation.statistics import holm, mean_interval, paired, share_interval
from bcidl.tasks import TASKS

RANDOM = np.random.default_rng(0)


def test_class_scores_are_scikit_learns():
    y = RANDOM.choice(3, 300, p=[0.6, 0.3, 0.1])
    p = RANDOM.dirichlet(np.ones(3), 300) * 0.7 + np.eye(3)[y] * 0.3
    expected = {
        "accuracy": metrics.accuracy_score(y, p.argmax(1)),
        "balanced_accuracy": metrics.balanced_accuracy_score(y, p.argmax(1)),
        "f1": metrics.f1_score(y, p.argmax(1), average="macro"),
        "kappa": metrics.cohen_kappa_score(y, p.argmax(1)),
        "auc": metrics.roc_auc_score(y, p, multi_class="ovr"),
    }
    scores = TASKS["classification"].score(y, p, np.arange(300))
    assert {name: scores[name] for name in expected} == pytest.approx(expected, abs=1e-6)


def test_a_trial_is_decided_by_its_windows_mean():
    p = np.array([[0.9, 0.1], [0.45, 0.55], [0.45, 0.55], [0.2, 0.8]])
    scores = TASKS["classification"].score(np.array([0, 0, 0, 1]), p, np.array([7, 7, 7, 8]))
    assert (scores["accuracy"], scores["trial_accuracy"]) == (0.5, 1)
    assert scores["calibration_error"] == pytest.approx((0.1 + 2 * 0.55 + 0.2) / 4)


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_value_scores_are_scikit_learns_in_any_unit(unit):
    y = RANDOM.standard_normal((100, 2)) * [unit, 30 * unit]
    estimate = y + RANDOM.standard_normal((100, 2)) * unit
    scores = TASKS["regression"].score(y, estimate, names=["a", "b"])
    assert scores["r2"] == pytest.approx(metrics.r2_score(y, estimate))
    assert scores["rmse"] == pytest.approx(metrics.root_mean_squared_error(y, estimate))
    assert scores["pearson/a"] == pytest.approx(stats.pearsonr(y[:, 0], estimate[:, 0])[0])


def test_the_interval_is_students_and_wider_for_folds_by_nadeau_and_bengio():
    values = [0.7, 0.8, 0.75, 0.9, 0.6]
    plain, folds = (mean_interval(values, overlap, (0, 1)) for overlap in (0, 1 / 4))
    assert (plain["low"], plain["high"]) == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())
    assert folds["standard_error"] == pytest.approx(plain["standard_error"] * (1 + 5 / 4) ** 0.5)


def test_paired_tests_are_scipys_with_holms_correction():
    first, second = RANDOM.random((2, 9))
    assert paired(first, second)["p"] == pytest.approx(stats.ttest_rel(first, second).pvalue)
    assert holm([0.01, 0.04, 0.03]) == pytest.approx([0.03, 0.06, 0.06])


def test_folds_that_tie_by_chance_leave_the_interval_of_their_trials():
    tied, share = mean_interval([14 / 15] * 3, 0.5, (0, 1)), 42 / 45
    found = share_interval(tied, 45, (0, 1), skewed=True, least_error=(share * (1 - share) / 45) ** 0.5)
    assert found["low"] == pytest.approx(stats.binomtest(42, 45).proportion_ci().low)
