"""Where windows lie, and what their targets are."""

import numpy as np
import pytest

from bcidl.config.composing import compose
from bcidl.experiment.plan import make_plan
from tests.studies import write_study, write_table

COUNT = np.arange(1000.0)  # 10 s at 100 Hz, in which each sample is its own number
LABELS = np.repeat(["a", "b", "a", "b"], [250, 250, 253, 247])


def planned(tmp_path, target, window, columns=None, split=None, **data):
    columns = {"ch1": COUNT, "angle": 2 * COUNT, "label": LABELS} | (columns or {})
    write_table(tmp_path / "one.csv", columns)
    data = {"files": "one.csv", "streams": {"x": ["ch1"]}, "target": target} | data
    data |= {} if "time" in columns else {"rate": 100}
    study = {"data": data, "window": window, "preprocess": "none", "split": split or {"by": "block", "k": 2}}
    return make_plan(compose([str(write_study(tmp_path, study))]), tried=False)


def samples_of(plan):
    from bcidl.preprocess import Pipeline

    data = plan.data
    gather = data.store.gatherer(Pipeline({}, data.layout.streams), data.layout.length, data.windows.places)
    return np.concatenate([batch["x"][:, 0] for batch in gather.batches()])


def test_windows_end_at_whole_steps_and_hold_the_samples_before(tmp_path):
    plan = planned(tmp_path, {"values": ["angle"]}, {"length": 0.25, "step": 0.1})
    np.testing.assert_allclose(plan.data.windows.time, np.arange(3, 101) / 10)
    assert samples_of(plan)[0].tolist() == list(range(5, 30))


@pytest.mark.parametrize(
    ("window", "first", "count"), [({}, 2 * 19, 99), ({"target": "mean"}, 2 * 9.5, 99), ({"lead": 0.3}, 2 * 49, 96)]
)
def test_a_value_is_the_last_samples_or_the_mean_and_may_lead(tmp_path, window, first, count):
    windows = planned(tmp_path, {"values": ["angle"]}, {"length": 0.2, "step": 0.1} | window).data.windows
    assert (windows.y[0, 0], len(windows)) == (first, count)


@pytest.mark.parametrize(("target", "change"), [("last", 2.6), ("mean", 2.8)])
def test_a_class_is_the_last_samples_or_the_prevailing_one(tmp_path, target, change):
    windows = planned(tmp_path, {"column": "label"}, {"length": 0.5, "step": 0.1, "target": target}).data.windows
    assert windows.time[windows.y.argmax()] == pytest.approx(change)


def test_with_events_only_windows_wholly_inside_one_are_used(tmp_path):
    events = {"onset": [1.05, 3, 6, 8], "duration": [1, 0.5, 0.5, 0.5], "label": ["T1", "T2", "T1", "T2"]}
    write_table(tmp_path / "one_events.csv", events)
    target, split = {"events": {"T1": "left", "T2": "right"}}, {"k": 2}
    windows = planned(tmp_path, target, {"length": 0.5, "step": 0.25}, split=split).data.windows
    np.testing.assert_allclose(windows.time, [1.75, 2, 3.5, 6.5, 8.5])
    assert [windows.outputs[code] for code in windows.y] == ["left", "left", "right", "left", "right"]


def test_locked_windows_are_mnes_epochs(tmp_path):
    import mne

    plan = planned(tmp_path, {"column": "label"}, {"trial": [0.5, 1.5]}, split={"k": 2})
    raw = mne.io.RawArray(COUNT[None], mne.create_info(["x"], 100.0), verbose="error")
    events = np.array([[onset, 0, 1] for onset in (0, 250, 500, 753)])
    epochs = mne.Epochs(raw, events, tmin=0.5, tmax=1.49, baseline=None, verbose="error")
    np.testing.assert_array_equal(samples_of(plan), epochs.get_data(verbose="error")[:, 0])


def test_two_spellings_of_a_number_are_two_classes(tmp_path):
    labels = {"label": np.repeat(["010", "10", "no", "010", "10", "no", "no", "no"], 125)}
    plan = planned(tmp_path, {"column": "label"}, {"length": 0.2}, labels, {"k": 2}, classes={"no": None})
    assert sorted(plan.data.layout.outputs) == ["010", "10"] and "each count as a class" in " ".join(plan.warnings)


def test_locked_windows_that_reach_into_the_next_trial_are_reported(tmp_path):
    window = {"trial": [2, 3], "length": 0.5, "step": 0.5}
    labels = {"label": np.repeat(list("abab"), 250)}
    plan = planned(tmp_path, {"column": "label"}, window, labels, {"k": 2})
    assert "3 windows reach into a later trial" in " ".join(plan.warnings)


def test_a_gap_starts_the_count_afresh(tmp_path):
    time = COUNT / 100 + np.where(COUNT >= 505, 3.02, 0)
    plan = planned(tmp_path, {"values": ["angle"]}, {"length": 0.2, "step": 0.1}, {"time": time})
    np.testing.assert_allclose(plan.data.windows.time[48:50], [5.0, 8.07 + 0.2])
    assert samples_of(plan)[49, 0] == 505


def test_a_field_may_change_within_a_file_and_be_filled(tmp_path):
    fields, column = {"repetition": {"column": "rep", "fill": "next"}}, {"rep": np.repeat([0, 1, 0, 2], 250)}
    split = {"by": "repetition", "test": ["02"]}
    plan = planned(tmp_path, {"column": "label"}, {"length": 0.2, "step": 0.1}, column, split, fields=fields)
    (fold,), time = plan.splits.folds, plan.data.windows.time
    assert (time[fold.train].max(), time[fold.test].min(), fold.purged) == pytest.approx((4.9, 5.1, 1))


def test_artefacts_and_quiet_windows_are_dropped_and_counted(tmp_path):
    x = np.where(COUNT % 100 < 50, 1, 10) * (-1) ** COUNT
    x[120] = 500
    window = {"length": 0.1, "step": 0.1, "reject": {"peak_to_peak": 200}, "active": 0.5}
    plan = planned(tmp_path, {"values": ["angle"]}, window, {"ch1": x}, kinds={"x": "emg"})
    assert list(plan.data.windows.dropped.values()) == [1, 49]
    assert (np.abs(samples_of(plan)) == 10).all() and "Dropped: 1 windows rejected as artefacts." in plan.warnings


@pytest.mark.parametrize("gap", [0, 0.5])
def test_blocks_share_no_sample_and_training_keeps_the_gap_after_a_test_block(tmp_path, gap):
    plan = planned(tmp_path, {"values": ["angle"]}, {"length": 0.4, "step": 0.02}, split={"k": 5, "gap": gap})
    samples = samples_of(plan)
    assert sorted(np.concatenate([fold.test for fold in plan.splits.folds])) == list(range(len(samples)))
    for number, fold in enumerate(plan.splits.folds):
        train, test = np.unique(samples[fold.train]), np.unique(samples[fold.test])
        assert not np.intersect1d(train, test).size and abs(test.mean() - (200 * number + 100)) < 15
        assert number == 4 or train[train > test.max()].min() == test.max() + 1 + 100 * gap


def test_folds_are_balanced_by_class_and_validation_keeps_trials_whole(tmp_path):
    labels = {"label": np.tile(np.repeat(["a", "b", "a", "c"], 25), 10)}
    plan = planned(tmp_path, {"column": "label"}, {"length": 0.05, "step": 0.05}, labels, {"k": 5})
    windows = plan.data.windows
    for fold in plan.splits.folds:
        assert np.bincount(windows.y[fold.test]).tolist() == [20, 10, 10]
        for train, held in plan.data.separation.inner(windows, fold.train, 4, 0):
            assert set(train) | set(held) <= set(fold.train) and not set(windows.trial[train]) & set(
                windows.trial[held]
            )


def test_the_check_for_shared_samples_can_fail(tmp_path, monkeypatch):
    monkeypatch.setattr("bcidl.windows.groups.Separation.purged", lambda self, windows, train, test: train)
    with pytest.raises(AssertionError, match="on both sides"):
        planned(tmp_path, {"values": ["angle"]}, {"length": 0.4, "step": 0.02})
