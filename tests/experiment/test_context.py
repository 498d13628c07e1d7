"""window.context: what decoders gain from it, and what training must give up for it."""

import numpy as np
import pytest
import torch

import bcidl
from bcidl.decoder import load
from bcidl.errors import UserError
from bcidl.recording import Column
from bcidl.windows.context import training_places
from tests.studies import RATE, plan_in_memory, predictions_of, recording, train_in_memory

SMALL = ("model=sequence", "model.width=16", "trainer.max_epochs=3")


def remembering(seed=0, seconds=40):
    """The force follows the EMG's amplitude of one second ago."""
    random = np.random.default_rng(seed)
    level = random.uniform(0, 1.5, 2 * seconds + 2).repeat(RATE // 2)
    return recording(np.exp(level[RATE:]) * random.standard_normal((4, seconds * RATE)), values=level[:-RATE], run=seed)


def cued(labels, seconds=1.0, seed=0, contrast=3, onset=0.0):
    random, size = np.random.default_rng(seed), round(seconds * RATE)
    loud = 1 + contrast * (np.arange(4)[:, None] == np.repeat(["abc".index(label) for label in labels], size))
    x = np.hstack([np.ones((4, round(onset * RATE))), loud])
    return recording(
        x * random.standard_normal(x.shape),
        events=[(onset + i * seconds, seconds, c) for i, c in enumerate(labels)],
        run=seed,
    )


@pytest.mark.parametrize(
    "words",
    [
        "model=sequence trainer.max_epochs=40",
        "model=sequence model.body=recurrent trainer.max_epochs=80",
        "model=ridge window.context=1.5",
    ],
)
def test_context_finds_what_the_window_lacks_on_the_same_test_windows(tmp_path, words):
    recordings, split = [remembering(seed) for seed in range(3)], "split={by:run,test:[2]}"
    frames = "features={frames:{length:0.1},rms:{log:true}}"
    plain = train_in_memory(recordings, tmp_path / "a", split, "model=ridge", frames)
    results = train_in_memory(recordings, tmp_path / "b", split, *words.split(), frames)
    assert plain["metrics"]["r2"]["mean"] < 0.1 and results["metrics"]["r2"]["mean"] > 0.5
    assert results["units"]["test_set"] == plain["units"]["test_set"]


@pytest.mark.parametrize(
    "words",
    [
        "",
        "model.body=recurrent window.context=1",
        "augment=emg fit.patience=2",
        "model=lda window.context=0.7",
        "window.trial=[0.13,0.9] preprocess={high_pass:20}",
        "model=lda window.context=0.7 window.trial=[0.13,0.9] preprocess={high_pass:20}",
    ],
)
def test_each_folds_file_streams_what_was_scored_under_blocks(tmp_path, words):
    from bcidl.api.evaluating import replayed

    one = cued(np.random.default_rng(0).choice(list("abc"), 40), contrast=0.3, onset=0.02)
    words = [*(SMALL if "lda" not in words else ()), *words.split(), "split={by:block,k:2}", "export.folds=true"]
    assert train_in_memory([one], tmp_path, *words)["window"]["context"] > 0.5
    plan, rows = plan_in_memory([one], *words), predictions_of(tmp_path / "predictions.csv")
    for fold in plan.splits.folds:
        live = replayed(
            bcidl.runtime.Decoder(tmp_path / f"folds/{fold.name}/model.onnx"),
            plan.data.store,
            plan.data.windows.places[fold.test],
        )
        scored = [[float(row[f"p_{name}"]) for name in "abc"] for row in rows if row["fold"] == fold.name]
        np.testing.assert_allclose(live, scored, atol=1e-4)


@pytest.mark.parametrize("words", [SMALL, ("model=mlp", "trainer.max_epochs=2")])
def test_no_sample_that_a_test_window_sees_changes_a_weight(tmp_path, words):
    def weights(out, one):
        train_in_memory([one], out, *words, "window.context=2", "split={by:block,k:4,test:[1],gap:0}")
        decoder = load(out / "folds/0/model.ckpt")
        return torch.cat(
            [each.flatten() for each in (*decoder.model.parameters(), *decoder.extractor.arrays().values())]
        )

    changed, further = remembering(), remembering()
    changed.streams["emg"].data[:, round(7.9 * RATE) : 20 * RATE] *= 50
    further.streams["emg"].data[:, round(7.7 * RATE) : 20 * RATE] *= 50
    before = weights(tmp_path / "a", remembering())
    assert torch.equal(before, weights(tmp_path / "b", changed)) and not torch.equal(
        before, weights(tmp_path / "c", further)
    )


def test_training_windows_see_the_unlabelled_time_before_them_but_no_held_out_trial():
    events = [(2 + 4 * i, 1, "ab"[i % 2]) for i in range(8)] + [(31.5, 1, "a")]
    one = recording(np.random.default_rng(0).standard_normal((2, 34 * RATE)), events=events)
    windows = plan_in_memory([one], "window.length=1", "window.step=0.5", "split.k=2").data.windows
    places = training_places(windows, np.array([0, 1, 2, 3, 4, 5, 6, 8]), 2)
    assert (places.end - 1 - places.floor >= 2).tolist() == [True] * 7 + [False] and places.floor[-1] == pytest.approx(
        31
    )


def test_the_default_context_shrinks_and_one_that_was_set_is_refused_with_the_longest():
    short = [remembering(seconds=6)]
    assert plan_in_memory([remembering(seconds=100)], "model=sequence").data.layout.context == 3
    assert 0 < plan_in_memory(short, "model=sequence").data.layout.context < 3
    with pytest.raises(UserError, match=r"longest that fits is ([\d.]+) s") as caught:
        plan_in_memory(short, "model=sequence", "window.context=20")
    longest = float(str(caught.value).split()[-2])
    plan_in_memory(short, "model=sequence", f"window.context={longest}")
    with pytest.raises(UserError, match="too little to train on"):
        plan_in_memory(short, "model=sequence", f"window.context={longest + 0.1:.1f}")


def test_a_gap_starts_the_context_afresh(tmp_path):
    one, other = remembering(0), remembering(1)
    other.streams["emg"].data[:, 20 * RATE] = np.nan
    train_in_memory([one, other], tmp_path, *SMALL, "split={by:run,test:[1]}", "export.models=true")
    decoder = bcidl.Run(tmp_path).decoder()
    after = decoder.predict(other).query("time > 20.1")["predicted_force"]
    np.testing.assert_allclose(
        after, decoder.predict(other.streams["emg"].data[:, 20 * RATE + 1 :])["predicted_force"], atol=1e-5
    )


def test_a_fixed_order_within_the_context_is_named_and_a_random_one_is_not():
    def warned(labels, context):
        plan = plan_in_memory(
            [cued(labels, seed=seed) for seed in range(2)], f"window.context={context}", "split={by:run,k:2}"
        )
        return any("foretells" in warning for warning in plan.warnings)

    assert warned("abc" * 10, 0.5) and not warned("abc" * 10, 0)
    assert not warned(np.random.default_rng(0).choice(list("abc"), 60), 2)


def test_noise_scores_at_chance_with_context(tmp_path):
    one = cued(np.random.default_rng(1).choice(list("ab"), 120), 0.5, contrast=0)
    score = train_in_memory([one], tmp_path, "model=sequence", "trainer.max_epochs=20", "split={by:block,k:3}")[
        "metrics"
    ]
    assert abs(score["balanced_accuracy"]["mean"] - 0.5) < 0.1


def test_the_delay_is_the_time_from_a_change_of_label_to_the_first_right_decision(tmp_path):
    one = cued("ab" * 10, 2, contrast=9)
    assert train_in_memory([one], tmp_path / "a")["delay"] == {"median": pytest.approx(0.2), "changes": 19, "missed": 0}
    one.streams["emg"].data = np.roll(one.streams["emg"].data, RATE // 2, 1)  # the muscles follow half a second late
    assert train_in_memory([one], tmp_path / "b")["delay"]["median"] == pytest.approx(0.65, abs=0.06)


def test_a_sequence_model_is_adapted_with_its_sources_context(tmp_path):
    train_in_memory(
        [remembering(0), remembering(1)],
        tmp_path / "a",
        *SMALL,
        "window.context=1",
        "split={by:run,test:[1]}",
        "export.models=true",
    )
    words = [
        "transfer=freeze_conv",
        f"transfer.source={tmp_path / 'a'}",
        "trainer.max_epochs=2",
        "split={by:run,test:[3]}",
    ]
    results = train_in_memory(
        [remembering(2), remembering(3)], tmp_path / "b", *words, "features=auto", "protocols.importance=true"
    )
    assert results["window"]["context"] == 1 and results["baselines"]["direct"]


def test_the_delay_counts_trials_that_folds_share_and_names_those_that_are_tested_in_part(tmp_path):
    one = cued("ab" * 10, 2, contrast=9)
    one.columns["part"] = Column.of((np.arange(len(one.streams["emg"])) + RATE) // (10 * RATE), RATE)
    words = ["data.fields={part:{column:part}}", "split.by=part"]
    shared = train_in_memory([one], tmp_path / "a", *words, "split.k=all")["delay"]
    assert shared == {"median": pytest.approx(0.2), "changes": 19, "missed": 0}
    held_out = train_in_memory([one], tmp_path / "b", *words, "split.test=[1]")["delay"]
    assert (held_out["changes"], held_out["left_out"]) == (4, 2)
