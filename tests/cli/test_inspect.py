"""`bcidl inspect`, on generated signals with known faults."""

import os
import re
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
import yaml

from bcidl.cli import main, planning
from tests.studies import BCIDL, train, write_gestures, write_table


def faulty_columns(seed=0):
    time = np.r_[np.arange(2500), np.arange(3500, 6000)] / 500
    a, b, c = np.random.default_rng(seed).normal(0, 20, (3, len(time))) + 40 * np.sin(2 * np.pi * 50 * time)
    marker = np.where(np.arange(len(time)) % 1000 == 250, "go", "")
    signals = {"a (uV)": a, "b (uV)": b, "dead (uV)": 0 * a, "full (uV)": c.clip(-20, 20), "twin (uV)": a}
    return {"time": time} | signals | {"label": np.where(time < 3, "rest", "fist"), "marker": marker}


def test_a_file_shows_its_streams_labels_events_and_every_planted_fault(tmp_path, capsys):
    write_table(tmp_path / "a.csv", faulty_columns())
    assert main(["inspect", str(tmp_path / "a.csv")]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    for fact in (
        *("a.csv: 12 s", "emg 5 500 Hz 5000 uV", "a, b, dead, full, twin", "label fist, rest", "go × 5 first at 0.5 s"),
        *("dead of .* flat", "full of .* railed", "twin is a copy of a", "a gap of 2 s", "hum at 50 Hz"),
    ):
        assert re.search(fact, shown), fact


def test_a_folder_leaves_faulty_channels_out_and_names_duplicates(tmp_path, capsys):
    for take, seed in enumerate([0, 1, 1]):
        write_table(tmp_path / f"take{take}.csv", faulty_columns(seed))
    assert main(["inspect", str(tmp_path)]) == 0
    shown = capsys.readouterr().out
    assert yaml.safe_load(shown)["data"]["streams"] == {"emg": ["a", "b"]}
    assert "take1.csv, take2.csv hold the same samples" in shown


def test_what_a_file_does_not_say_is_asked_for_and_can_be_given(tmp_path, capsys):
    np.arange(800, dtype="<i2").tofile(path := tmp_path / "a.dat")
    assert main(["inspect", str(path)]) == 2
    assert re.search("a.dat.*data.read.dtype.*--rate", capsys.readouterr().err)
    assert main(["inspect", str(path), "--rate", "100", "data.read.dtype=int16", "data.read.channels=4"]) == 0
    assert "emg 4 100 Hz 200" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["recordngs"], 'Did you mean "recordings"'),
        (["empty"], "holds no file"),
        (["recordings", "--rate", "0"], "above 0"),
        (["recordings", "data.read.shet=1"], 'Did you mean "sheet"'),
        (["recordings", "empty"], "one file or folder"),
        (["recordings", "--out", "study.yaml"], "exists already"),
        (["recordings/s1/fist_1.csv", "--out", "new.yaml"], "for a folder"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_overwritten(tmp_path, monkeypatch, capsys, words, message):
    before = write_gestures(tmp_path, runs=1, seconds=1).read_text()
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path)
    assert main(["inspect", *words]) == 2
    assert message in capsys.readouterr().err and (tmp_path / "study.yaml").read_text() == before


def test_standard_output_is_a_study_that_trains_from_anywhere_in_any_locale(tmp_path, capsys):
    write_gestures(tmp_path / "données")
    words, ascii_only = ["inspect", "données/recordings", "--rate", "200"], os.environ | {"PYTHONIOENCODING": "ascii"}
    shown = subprocess.run([*BCIDL, *words], cwd=tmp_path, env=ascii_only, capture_output=True, check=True).stdout
    study = tmp_path / "elsewhere" / "study.yaml"
    assert main(["inspect", str(tmp_path / words[1]), "--rate", "200", "--out", str(study)]) == 0
    assert study.read_bytes() == shown
    assert train(study, tmp_path / "run", "export.models=false")["metrics"]["accuracy"]["mean"] > 0.9


def test_inspect_needs_no_torch(tmp_path):
    write_gestures(tmp_path, runs=1, seconds=1)
    code = "import sys, bcidl.cli; assert not bcidl.cli.main(sys.argv[1:]); assert 'torch' not in sys.modules"
    for path in ("recordings", "recordings/s1/fist_1.csv"):
        subprocess.run([sys.executable, "-c", code, "inspect", tmp_path / path, "rate=200"], check=True)


def test_a_study_is_planned_in_a_second_process(tmp_path, monkeypatch):
    study, notes = write_gestures(tmp_path, runs=2, seconds=1).read_text(), []
    root = f"data.root={tmp_path / 'recordings'}"
    with monkeypatch.context() as patch, ExitStack() as stack:
        patch.delitem(sys.modules, "torch")
        plan = stack.enter_context(planning.planner(notes))
        patch.undo()
        assert plan is not planning.refusal and plan(study, [root]) is None
        assert "window.length" in plan(study, [root, "window.length=5"]) and not notes
