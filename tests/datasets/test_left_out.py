"""What a study leaves out is named: spans that are marked as bad, channels, and time that is lost to gaps."""

import numpy as np
import pytest

import bcidl
from bcidl.config.composing import compose
from bcidl.datasets.matching import read_for
from bcidl.errors import UserError
from bcidl.experiment.plan import make_plan
from tests.readers import binary_files as files
from tests.studies import RATE, plan_in_memory, recording, write_study

X = np.random.default_rng(0).standard_normal((3, 26 * RATE))
CUES = [(2 * trial + 1, 1, "ab"[trial % 2]) for trial in range(12)]
TRIALS = ("data.target={events:[a,b]}", "window={trial:[0,1],length:null}", "split.k=2")


def starts(marks, *words):
    plan = plan_in_memory([recording(X, events=CUES + marks)], *TRIALS, *words)
    return np.round(plan.data.windows.time - 1).astype(int).tolist(), " ".join(plan.warnings)


def test_a_trial_that_overlaps_a_bad_span_is_dropped_and_counted():
    marks = [(0.5, 0.6, "BAD_blink"), (3.5, 0, "bad"), (6, 1, "BAD_between"), (9, 1, "badminton")]
    kept, warnings = starts(marks)
    assert kept == list(range(5, 25, 2)) and "Dropped: 2 windows in spans that are marked as bad" in warnings
    assert len(starts(marks, "data.bad_events=[]")[0]) == 12
    kept, warnings = starts(marks, "data.bad_events=[badminton,1023]")
    assert set(range(1, 25, 2)) - set(kept) == {9} and "No event is named 1023" in warnings


def test_a_class_that_is_called_bad_is_kept():
    events = [(onset, duration, {"a": "good", "b": "bad"}[label]) for onset, duration, label in CUES]
    for target in ("[good,bad]", "['*']"):
        plan = plan_in_memory([recording(X, events=events)], *TRIALS, f"data.target={{events:{target}}}")
        assert len(plan.data.windows) == 12


def test_channels_that_are_no_inputs_and_inputs_that_look_like_labels_are_named():
    one = recording(np.vstack([X, np.arange(X.shape[1]) // 400 % 3]), events=CUES)
    one.streams["other"] = bcidl.Stream(X[:1], RATE, ["L7"], "uV")
    warnings = " ".join(plan_in_memory([one], *TRIALS, "data.exclude=[ch2]").warnings)
    assert "no inputs: ch2, L7." in warnings and "as labels do: ch4." in warnings


def test_a_refusal_that_gaps_cause_names_them():
    one = recording(X, events=CUES)
    one.streams["emg"].starts = tuple((row, 1.1 * row / RATE) for row in range(0, X.shape[1], 20))
    with pytest.raises(UserError, match=r"has 259 gaps.*data\.read\.time=none"):
        plan_in_memory([one], "data.target={events:[a,b]}")


def test_events_are_found_in_a_tables_values_if_its_types_do_not_fit(tmp_path):
    files.edf(tmp_path / "sub-1_task-a_eeg.edf")
    rows = "".join(f"{onset}\t1\tstimulus\t{11 + onset % 2}\n" for onset in range(8))
    (tmp_path / "sub-1_task-a_events.tsv").write_text("onset\tduration\ttrial_type\tvalue\n" + rows)
    study = str(write_study(tmp_path, {"data": {"files": "sub-1_task-a_eeg.edf"}, "split": {"k": 2}}))
    for events in ("{'*11':a,'*12':b}", "{11:a,12:b}", "{stimulus/11:a,stimulus/12:b}"):
        plan = make_plan(compose([study, f"data.target={{events:{events}}}"]), tried=False)
        assert plan.corpus.recordings[0].trials.labels == ["a", "b"] * 4
    with pytest.raises(UserError, match=r"data\.read\.event_column picks among"):
        make_plan(compose([study, "data.target={events:[left,right]}"]), tried=False)


def test_an_arrays_numbered_names_still_find_channels_that_the_file_describes(tmp_path):
    titles = np.array(["left[uV]", "right[uV]", "grip[ %(MVC)]"], object)
    path = files.matlab(tmp_path / "a.mat", {"Data": X.T, "Description": titles, "fs": RATE})
    assert {name: each.channels for name, each in bcidl.read(path).streams.items()}["emg"] == ["left", "right"]
    data = {"files": "a.mat", "streams": {"emg": ["Data*"]}, "target": {"values": ["Data3"]}}
    plan = make_plan(compose([str(write_study(tmp_path, {"data": data}))]), tried=False)
    np.testing.assert_allclose(plan.corpus.recordings[0].streams["emg"].data, X[:2], atol=1e-6)
    stored = {"streams": {"emg": {"channels": ["Data2"], "rate": RATE, "unit": ""}}}
    np.testing.assert_allclose(read_for(stored, [path]).streams["emg"].data, X[1:2], atol=1e-6)
