"""Whatever a study loses on the way to its score is named."""

import json

import numpy as np
import pytest

from bcidl.config.composing import compose
from bcidl.errors import UserError
from bcidl.experiment.plan import make_plan
from tests.studies import RATE, plan_in_memory, recording, train_in_memory, write_table

RANDOM = np.random.default_rng(0)


def files(seconds=lambda subject, label: 1, gain=lambda subject, label: 1):
    return [
        recording(
            gain(subject, label) * RANDOM.standard_normal((2, round(RATE * seconds(subject, label)))),
            label,
            f"{subject}/{label}{run}",
            subject=subject,
            run=run,
        )
        for subject in ("ann", "bob", "eve")
        for label in ("fist", "open", "rest")
        for run in (1, 2)
    ]


def warned(recordings, *words):
    return " ".join(plan_in_memory(recordings, "split={by:run,k:2}", *words).warnings)


def test_an_ordinary_study_has_no_warning():
    assert warned(files()) == ""


def test_a_class_that_rejection_removes_is_named_also_when_too_few_are_left():
    recordings, reject = files(gain=lambda _, label: 100 if label == "fist" else 1), "window.reject={peak_to_peak:50}"
    assert "No window is left of class fist" in warned(recordings, reject)
    with pytest.raises(UserError, match="No window is left of class fist"):
        warned(recordings, reject, "data.classes={rest:null}")


def test_a_subject_and_files_that_are_too_short_are_named():
    said = warned(files(seconds=lambda subject, _: 0.1 if subject == "bob" else 1))
    assert "No window comes from bob/fist1, bob/fist2" in said and "No window comes from subject bob" in said


def test_a_class_that_one_decoder_lacks_or_no_fold_tests_is_named():
    recordings = files(seconds=lambda *its: 0.1 if its == ("eve", "open") else 1)
    assert "eve (open)" in warned(recordings, "split.within=subject")
    assert "No fold is tested on class open" in warned(recordings, "split={by:subject,test:[eve]}")


def test_targets_in_other_units_are_named():
    def take(name, scale=1.0, unit=""):
        one = recording(RANDOM.standard_normal((2, 600)), name=name, values=scale * np.sin(np.arange(600) / 30))
        one.streams["force"].unit = unit
        return one

    def said(*takes):
        return " ".join(plan_in_memory(takes).warnings)

    assert "in a, c as in b" in said(take("a", 40), take("b", np.radians(40)), take("c", 35))
    assert "N in a; kg in b" in said(take("a", 10, "N"), take("b", 1, "kg"))
    assert said(take("a", 40), take("b", 5), take("c", 0)) == ""


def test_failed_trials_of_a_search_and_gaps_in_a_learning_curve_are_named(tmp_path):
    words = ["model=knn", "search.space={model.n_neighbors:[1,5000]}", "split={by:run,k:2}"]
    assert "2 of 4 search trials failed" in " ".join(train_in_memory(files(), tmp_path, *words)["warnings"])


@pytest.mark.parametrize("key", ["split.test", "split.train"])
def test_a_split_takes_the_very_spelling_that_it_names(key):
    names = ("010", "10", "7")
    recordings = [recording(RANDOM.standard_normal((2, 100)), label, subject=it) for it in names for label in "ab"]
    for typed in ("010", "10"):
        (fold,) = plan_in_memory(recordings, "split.by=subject", f"{key}=[{typed}]").splits.folds
        assert (typed in fold.held_out) == (key == "split.test") and len(fold.held_out) == 1 + (key == "split.train")
    with pytest.raises(UserError, match='no subject "010"'):
        plan_in_memory(recordings, "data.select={subject:[10,7]}", "split.by=subject", f"{key}=[010]")


@pytest.mark.parametrize(("gain", "is_named"), [(50, False), (5, False), (0.05, True), (5e-5, True)])
def test_a_limit_in_microvolts_is_named_where_the_signals_unit_puts_it_out_of_reach(gain, is_named):
    said = warned(files(gain=lambda *_: gain), "window.reject={peak_to_peak:1000}")
    assert ("window.reject.peak_to_peak=1000 drops nothing" in said) == is_named


def test_volts_without_a_unit_are_named_and_the_advice_ends_the_warning(tmp_path):
    for label in ("fist", "rest"):
        for run in (1, 2):
            write_table(tmp_path / f"{label}_{run}.csv", {name: RANDOM.normal(0, 2e-5, RATE) for name in ("a", "b")})
    data = {"root": str(tmp_path), "files": "{label}_{run}.csv", "rate": RATE, "target": {"path": "label"}}
    (study := tmp_path / "study.yaml").write_text(json.dumps({"data": data, "split": {"by": "run", "k": 2}}))
    assert "amplitude of 2e-05 is too small for µV" in " ".join(make_plan(compose([str(study)])).warnings)
    assert "µV" not in " ".join(make_plan(compose([str(study), "data.read.unit=V"])).warnings)
