"""A score that may only tell subjects, sessions or files apart says so."""

import numpy as np
import pytest

from tests.studies import RATE, plan_in_memory, recording, train_in_memory


def study(label, subjects=4, sessions=2, runs=3):
    """Noise that differs by each person's gains. `label` gives a file's classes, one for each second."""
    random, recordings = np.random.default_rng(0), []
    for subject in range(subjects):
        gains = np.exp(0.5 * random.standard_normal((6, 1)))
        for session, run in np.ndindex(sessions, runs):
            events = [(second, 1, name) for second, name in enumerate(label(subject, session, run))]
            x = gains * random.standard_normal((6, RATE * len(events)))
            name = f"s{subject}_{session}_{run}"
            recordings.append(recording(x, name=name, events=events, subject=f"s{subject}", session=session, run=run))
    return recordings


def by_subject(subject, session, run):
    return "ab"[subject % 2] * 2


@pytest.mark.parametrize(
    ("label", "split", "unit"),
    [
        (by_subject, "{by:trial}", "subject"),
        (by_subject, "{by:run,k:3}", "subject"),
        (by_subject, "{by:subject,k:2}", None),
        (lambda subject, session, run: "ab"[session] * 2, "{within:subject}", "session"),
        (lambda subject, session, run: "ab"[session] * 2, "{by:subject,k:2}", None),
        (lambda subject, session, run: "ab"[run % 2] * 4, "{by:trial}", "file"),
        (lambda subject, session, run: "ab"[run % 2], "{by:block,k:2}", "file"),
        (lambda subject, session, run: "ab"[run % 2], "{by:trial}", None),
        (lambda subject, session, run: ("abc"[run] + "r") * 3, "{by:trial}", "file"),
        (lambda subject, session, run: ("abc"[run] + "r") * 3, "{by:session,k:2}", None),
        (lambda subject, session, run: "abab", "{by:trial}", None),
        (lambda subject, session, run: "abab" if subject + run else "aaaa", "{by:block,k:2}", None),
    ],
)
def test_the_unit_that_fixes_the_class_is_named_only_if_it_is_on_both_sides(label, split, unit):
    confound = plan_in_memory(study(label), f"split={split}").confound
    assert (confound and confound.unit) == unit


def test_a_confound_reaches_the_terminal_the_results_and_the_top_of_the_report(tmp_path, capsys):
    results = train_in_memory(study(by_subject), tmp_path, "split.by=trial", "report=true")
    said, page = "The score may only tell subjects apart", (tmp_path / "report.html").read_text()
    assert said in results["warnings"][0] and results["confound"]["unit"] == "subject" and not results["leaky"]
    assert said in capsys.readouterr().out.partition("In brackets")[2]
    assert page.index(said) < page.index("95 % interval")
    assert results["metrics"]["accuracy"]["mean"] > 0.9 > 0.5 > results["metrics"]["accuracy"]["low"]


def test_with_one_class_for_each_subject_the_default_holds_out_subjects():
    plan = plan_in_memory(study(by_subject))
    assert (plan.splits.by, len(plan.splits.folds), plan.confound) == ("subject", 4, None)
    assert any(choice.startswith("Default split.by: subject") for choice in plan.choices)
    assert plan_in_memory(study(by_subject, subjects=2)).confound.unit == "subject"


def test_a_value_for_each_subject_is_held_out_by_subject_too():
    random = np.random.default_rng(0)
    ages = [recording(random.standard_normal((2, 400)), values=[20 + i] * 400, subject=i) for i in range(6)]
    assert plan_in_memory(ages).splits.by == "subject"
    assert plan_in_memory(ages, "split.by=block").confound.unit == "subject"


def test_inner_folds_hold_out_the_subjects_that_were_labelled():
    plan = plan_in_memory(study(by_subject, subjects=8), "split={by:run,k:3}")
    windows = plan.data.windows
    subject = windows.fields["subject"].codes
    pairs = plan.splits.separation.inner(windows, plan.splits.folds[0].train, 3, 0)
    assert len(pairs) == 3 and not any(set(subject[train]) & set(subject[held]) for train, held in pairs)
