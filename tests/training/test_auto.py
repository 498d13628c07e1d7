"""model=auto: what it draws on, and how it weighs its candidates."""

import numpy as np
import pytest

import bcidl
from bcidl.api.evaluating import replayed
from bcidl.errors import UserError
from bcidl.training.auto import Entrant, choose
from bcidl.training.method import Transfer
from tests.experiment.test_context import cued, remembering
from tests.experiment.test_pooling import people
from tests.studies import RATE, plan_in_memory, predictions_of, recording, train_in_memory

AUTO = ("model=auto", "features=auto")


def noise(count, **fields):
    """So many trials of two classes. Each field's value is a function of the trial's number."""
    random = np.random.default_rng(0)
    return [
        recording(random.standard_normal((2, RATE // 2)), "ab"[n % 2], **{key: of(n) for key, of in fields.items()})
        for n in range(count)
    ]


def chosen_among(trials, skills, seed=0, network=None):
    """Each candidate sees the class through noise of its own, which lasts through a trial. Gives its calls too."""
    data, calls = plan_in_memory(noise(trials)).data, []
    windows, random = data.windows, np.random.default_rng(seed)

    def entrant(name, skill):
        evidence = skill * (2 * windows.y - 1) + random.standard_normal(windows.trial.max() + 1)[windows.trial]
        second = 1 / (1 + np.exp(-2 * max(skill, 0.5) * evidence))

        def outputs(number, train, test):
            calls.append(name)
            return np.stack([1 - second, second], 1)[test]

        return Entrant(outputs, sturdy=name != network, optional=True, pretrained=name == "pooled")

    entrants = {name: entrant(name, skill) for name, skill in skills.items()}
    return choose(entrants, data, np.arange(len(windows)), 3, 600, seed), calls


def test_with_few_trials_equal_candidates_are_averaged_whichever_was_lucky():
    for seed in range(5):
        weights = chosen_among(16, dict.fromkeys("abc", 0.5), seed)[0]["chosen"]
        assert len(weights) == 3 and max(weights.values()) < 0.6


def test_with_few_trials_a_pretrained_candidate_counts_most_unless_it_is_clearly_worse():
    def weight(skill):
        records = [chosen_among(30, {"own": 1, "pooled": skill}, seed)[0] for seed in range(5)]
        return np.mean([record["chosen"].get("pooled", 0) for record in records])

    assert weight(1) > 0.6 and weight(-1) == 0


def test_a_candidate_that_is_worse_than_guessing_gets_no_weight_however_few_the_trials():
    record = chosen_among(8, {"good": 1, "contrary": -1.5})[0]
    assert record["chosen"] == {"good": 1}


def test_with_many_trials_a_weak_candidate_is_dropped_after_one_fold():
    record, calls = chosen_among(240, {"good": 1.5, "also good": 1.5, "weak": 0})
    assert set(record["chosen"]) == {"good", "also good"} and calls.count("weak") == 1 and calls.count("good") == 3
    assert "dropped" in record["candidates"]["weak"]["note"]


def test_a_network_is_not_tried_on_a_handful_of_trials():
    record, calls = chosen_among(16, {"lda": 1, "cnn": 1}, network="cnn")
    assert "cnn" not in calls and "too few" in record["candidates"]["cnn"]["note"]
    assert "cnn" in chosen_among(60, {"lda": 1, "cnn": 1}, network="cnn")[1]


def test_with_nothing_to_hold_out_the_sturdy_candidates_are_averaged(tmp_path):
    recordings = [recording(one.streams["emg"].data[:, :40], one.events[0].label, **one.fields) for one in people(1)]
    words = ["model.members={a:logistic,b:forest}", "split={by:run,train:[0]}"]
    (fold,) = train_in_memory(recordings, tmp_path, *AUTO, *words)["folds"]
    assert fold["auto"]["chosen"] == {"a": 0.5, "b": 0.5} and "too few" in fold["auto"]["candidates"]["a"]["note"]


def test_inner_folds_cross_days_if_the_test_does():
    plan = plan_in_memory(noise(48, day=lambda n: n // 12), "split={by:day,test:[3]}", *AUTO)
    windows = plan.data.windows
    days, pairs = windows.fields["day"].codes, plan.data.separation.inner(windows, plan.splits.folds[0].train, 3, 0)
    assert len(pairs) == 3 and not any(set(days[train]) & set(days[test]) for train, test in pairs)


def test_context_is_used_for_a_continuous_target_and_said_and_a_key_turns_it_off():
    recordings, words = [remembering(seed) for seed in range(3)], (*AUTO, "split={by:run,test:[2]}")
    plan = plan_in_memory(recordings, *words)
    assert plan.data.layout.context == 3 and any("model.context=false" in line for line in plan.choices)
    assert plan_in_memory(recordings, *words, "model.context=false").data.layout.context == 0
    assert plan_in_memory(noise(20), *AUTO).data.layout.context == 0


def test_other_subjects_are_used_within_subjects_and_said_and_a_key_turns_it_off():
    def pools(recordings, *words):
        plan = plan_in_memory(recordings, *AUTO, *words)
        is_said = any("model.pool=false" in line for line in plan.choices)
        assert is_said == any(isinstance(each, Transfer) for each in plan.method.candidates.values())
        return is_said

    within = "split={by:run,within:subject,train:[0]}"
    assert pools(people(2), within) and not pools(people(2), within, "model.pool=false")
    assert not pools(people(1), within) and not pools(people(2), "split={by:subject,k:2}")
    with pytest.raises(UserError, match="needs a pool"):
        plan_in_memory(people(2), *AUTO, "split={by:subject,k:2}", "model.members={a:{model:lda,transfer:pooled}}")


def test_auto_beats_a_plain_lda_where_the_other_people_help(tmp_path):
    words = ["features=auto", "split={by:run,within:subject,train:[0,1]}"]
    plain = train_in_memory(people(4), tmp_path / "a", *words, "model=lda")["metrics"]["accuracy"]["mean"]
    assert train_in_memory(people(4), tmp_path / "b", *words, "model=auto")["metrics"]["accuracy"]["mean"] > plain


def test_noise_scores_at_chance_and_the_file_streams_what_was_scored_under_blocks(tmp_path):
    def labelled(subject):
        labels = np.random.default_rng(subject).choice(list("ab"), 150)
        one = cued(labels, 0.4, subject, contrast=0)
        column = bcidl.Column.of(labels.repeat(round(0.4 * RATE)), RATE)
        return bcidl.Recording(one.streams, fields={"subject": str(subject)}, columns={"label": column})

    recordings = [labelled(subject) for subject in range(2)]
    members = "{a:lda,b:{model:lda,transfer:pooled},c:{model:sequence,trainer.max_epochs:5},d:{model:forest}}"
    words = [*AUTO, f"model.members={members}", "data.target={column:label}", "split={by:block,k:2,within:subject}"]
    results = train_in_memory(recordings, tmp_path, *words, "export.folds=true")
    assert results["metrics"]["balanced_accuracy"]["mean"] == pytest.approx(0.5, abs=0.06)
    assert {name for fold in results["folds"] for name in fold["auto"]["chosen"]} >= set("bcd")
    plan, rows = plan_in_memory(recordings, *words), predictions_of(tmp_path / "predictions.csv")
    for fold in plan.splits.folds:
        file = bcidl.runtime.Decoder(tmp_path / f"folds/{fold.name}/model.onnx")
        scored = [[float(row[f"p_{name}"]) for name in "ab"] for row in rows if row["fold"] == fold.name]
        live = replayed(file, plan.data.store, plan.data.windows.places[fold.test])
        assert (abs(live - scored).max(1) < 1e-4).mean() > 0.99  # rounding may flip a tree's branch
