"""Faults that real folders have, each planted in a whole study of generated signals."""

import json
import os
import shutil
import subprocess
import sys

import edfio
import numpy as np
import pytest

from bcidl.config.composing import compose
from bcidl.datasets.corpus import load_corpus
from bcidl.datasets.spec import DataSpec, Target
from bcidl.errors import UserError
from bcidl.experiment.plan import make_plan
from tests.readers.test_edf import replace
from tests.studies import GESTURES, RATE, predictions_of, train, write_gestures, write_study, write_table

SITES = ["FC5", "Cz", "C4"]
CUES = ["left", "right", "feet"] * 2


def write_edf(path, cues=CUES, names=SITES, order=(0, 1, 2), unit="uV", microvolts=1.0, rate=100):
    """A cue every 2 s from 1 s on. Through each, a 10 Hz rhythm of 30 µV is on that class's own channel."""
    time = np.arange(14 * rate) / rate
    x = np.random.default_rng(list(path.name.encode())).normal(0, 5 * (rate / 100) ** 0.5, (3, len(time)))
    for number, cue in enumerate(cues):
        row = CUES.index(cue) if cue in CUES else 0
        x[row] += 30 * np.sin(20 * np.pi * time) * ((time - 1) // 2 == number)
    scale = {"physical_range": (-200 / microvolts, 200 / microvolts), "physical_dimension": unit}
    signals = [edfio.EdfSignal(x[row] / microvolts, rate, label=names[row], **scale) for row in order]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1 + 2 * n, 2, cue) for n, cue in enumerate(cues)]).write(path)
    return path


def cued_study(folder, events=("left", "right", "feet"), **last):
    """Three subjects, of whom the last has these peculiarities."""
    for number, settings in enumerate([{}, {}, last], 1):
        write_edf(folder / f"s{number}.edf", **settings)
    data = {"files": "{subject}.edf", "target": {"events": list(events)}}
    return write_study(folder, {"data": data, "window": {"step": 0.25}, "split": {"by": "subject", "k": "all"}})


def plan_of(study, *words):
    return make_plan(compose([str(study), *words]), tried=False)


def run(study, *words):
    results = train(study, study.parent / "run", "export.models=false", *words)
    return results, predictions_of(study.parent / "run" / "predictions.csv")


def accuracy(rows, file):
    return np.mean([row["true"] == row["predicted"] for row in rows if row["file"] == file])


def test_a_file_under_two_subjects_is_named_and_never_on_both_sides(tmp_path):
    study = write_gestures(tmp_path, subjects=3, runs=2, split={"by": "subject", "k": "all"})
    original = (tmp_path / "recordings/s1/fist_1.csv").read_text()
    (tmp_path / "recordings/s2/fist_2.csv").write_text(original.replace(",", ";"))  # other bytes, the same samples
    plan = plan_of(study)
    assert any("s1/fist_1.csv and s2/fist_2.csv are duplicates" in warning for warning in plan.warnings)
    names = np.array([each.name for each in plan.corpus.recordings])[plan.data.windows.recording]
    twins = {"s1/fist_1.csv", "s2/fist_2.csv"}
    sides = [(bool(twins & set(names[fold.train])), bool(twins & set(names[fold.test]))) for fold in plan.splits.folds]
    assert sides == [(False, True), (False, True), (True, False)]


def test_classes_go_by_name_where_a_file_lacks_one_and_meets_the_rest_in_another_order(tmp_path):
    _, rows = run(cued_study(tmp_path, cues=["right", "left"] * 3))
    assert {row["true"] for row in rows if row["file"] == "s3.edf"} == {"left", "right"}
    assert accuracy(rows, "s3.edf") > 0.9


def test_trials_of_unequal_length_work_and_those_too_short_are_counted(tmp_path):
    study = write_gestures(tmp_path, window={"length": 0.5, "step": 0.25})
    for name, seconds in {"fist_1": 0.3, "open_2": 0.4, "rest_3": 1.5}.items():
        path = tmp_path / f"recordings/s1/{name}.csv"
        path.write_text("".join(path.read_text().splitlines(True)[: 1 + round(seconds * RATE)]))
    results, rows = run(study)
    assert len(rows) == 6 * 11 + 5 and results["metrics"]["accuracy"]["mean"] > 0.9
    assert "2 trials too short" in json.dumps(results)


def test_channels_are_matched_by_name_in_any_spelling_and_order(tmp_path):
    _, rows = run(cued_study(tmp_path, names=["Fc5.", "EEG CZ-Ref", "c4"], order=(2, 0, 1)))
    assert accuracy(rows, "s3.edf") > 0.9


def test_a_channel_that_one_file_lacks_is_refused_with_both_names(tmp_path):
    with pytest.raises(UserError, match=r's3\.edf has no channel "FC5"'):
        plan_of(cued_study(tmp_path, names=["FC6", "Cz", "C4"]))


def test_stated_volts_and_microvolts_give_the_same_samples(tmp_path):
    before = np.array(plan_of(cued_study(tmp_path)).corpus.recordings[2].streams["eeg"].data)
    plan = plan_of(cued_study(tmp_path, unit="V", microvolts=1e6))
    np.testing.assert_allclose(plan.corpus.recordings[2].streams["eeg"].data, before, atol=0.01)
    assert not plan.warnings


def test_volts_that_claim_to_be_microvolts_are_reported(tmp_path):
    (warning,) = plan_of(cued_study(tmp_path, microvolts=1e6)).warnings
    assert warning.startswith("s3.edf") and "1e-06 times" in warning


def test_a_subject_at_another_rate_is_resampled_with_a_notice(tmp_path):
    results, rows = run(cued_study(tmp_path, rate=128))
    assert "s3.edf: Its eeg stream was resampled from 128 Hz to 100 Hz" in json.dumps(results)
    times = [[row["time"] for row in rows if row["file"] == file] for file in ("s1.edf", "s3.edf")]
    assert times[0] == times[1] and accuracy(rows, "s3.edf") > 0.9


def test_a_class_is_the_same_in_latin1_and_in_utf8(tmp_path):
    study = cued_study(tmp_path, events=["Hände", "right"])
    for name in ("s1.edf", "s2.edf"):
        write_edf(tmp_path / name, ["Hände", "right"] * 3)
    replace(write_edf(tmp_path / "s3.edf", ["Hxnde", "right"] * 3), (b"Hxnde", "Hände".encode("latin-1")))
    windows = plan_of(study).data.windows
    assert windows.outputs == ("Hände", "right")
    assert windows.y[windows.recording == 2].tolist() == windows.y[windows.recording == 0].tolist()


@pytest.mark.parametrize("gap", ["time", "counter", "nan"])
def test_no_window_spans_a_gap_in_a_table_and_labels_keep_their_times(tmp_path, gap):
    index = np.arange(12 * RATE)
    lost = (index >= 5.25 * RATE) & (index < 5.75 * RATE)
    for take in range(2):
        x = np.random.default_rng(take).normal(0, 20, len(index)).round(2)
        clock = {"sample": index % 256} if gap == "counter" else {"time": index / RATE}
        columns = clock | {"emg": np.where(lost, np.nan, x), "label": np.array(GESTURES)[index // RATE % 3]}
        write_table(tmp_path / f"{take}.csv", {k: v if gap == "nan" else v[~lost] for k, v in columns.items()})
    data = {"files": "{take}.csv", "rate": RATE, "target": {"column": "label"}}
    _, rows = run(write_study(tmp_path, {"data": data, "window": {"length": 0.4, "step": 0.1}}))
    ends = np.array([float(row["time"]) for row in rows])
    assert (ends[ends < 5.5].max(), ends[ends > 5.5].min()) == pytest.approx((5.2, 6.15))
    assert [row["true"] for row in rows] == [GESTURES[int(end - 1e-3) % 3] for end in ends]


def test_trials_after_a_pause_in_edf_plus_d_keep_their_samples(tmp_path):
    study = cued_study(tmp_path)
    path = write_edf(tmp_path / "s3.edf")
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in (10, 11, 12, 13):  # a pause of a minute at 10 s, in the fifth trial
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 60))
    path.write_bytes(content.replace(b"+11\x152\x14", b"+71\x152\x14"))
    _, rows = run(study)
    late = [(float(row["time"]), row["true"]) for row in rows if row["file"] == "s3.edf" and float(row["time"]) > 9]
    assert late == [(10, "right"), *((72 + n / 4, "feet") for n in range(5))]
    assert accuracy(rows, "s3.edf") > 0.9


def test_hidden_files_are_ignored_and_a_subject_without_files_is_reported(tmp_path):
    study, root = write_gestures(tmp_path, subjects=3), tmp_path / "recordings"
    shutil.rmtree(root / "s2")
    for name in (".DS_Store", "s1/.DS_Store", "s1/._fist_1.csv", "s2/.DS_Store", "__MACOSX/fist_1.csv"):
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_bytes(b"\0\5\26\7")
    plan = plan_of(study)
    (warning,) = plan.warnings
    assert len(plan.corpus.recordings) == 18 and warning.startswith("No file matches") and warning.endswith(" s2/.")
    with pytest.raises(UserError, match='no subject "s2"'):
        plan_of(study, "data.select={subject:[s1,s2]}")


LOAD = """
import os, sys, zlib
from bcidl.datasets import cache
from bcidl.datasets.corpus import load_corpus
from bcidl.datasets.spec import DataSpec, Target

publish = cache.publish

def held(*arguments):
    print("built", flush=True)
    if sys.stdin.readline() == "die":
        os._exit(9)  # as a killed job does, with no clearing up
    return publish(*arguments)

cache.publish = held
corpus = load_corpus(DataSpec(root=sys.argv[1], files=["{s}/{g}_{r}.csv"], rate=200, target=Target(path="g")))
print(zlib.crc32(b"".join(each.streams["emg"].data.tobytes() for each in corpus.recordings)))
"""


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("BCIDL_CACHE", str(tmp_path / "cache"))
    return write_gestures(tmp_path).parent / "recordings"


def job(root):
    """A process that has built the cache's entry, and waits to publish it."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    process = subprocess.Popen([sys.executable, "-c", LOAD, root], **pipes)
    assert process.stdout.readline() == "built\n"
    return process


def loaded(root, rate=RATE):
    corpus = load_corpus(DataSpec(root=str(root), files=["{s}/{g}_{r}.csv"], rate=rate, target=Target(path="g")))
    for each in corpus.recordings:
        expected = np.loadtxt(root / each.name, np.float32, delimiter=",", skiprows=1).T
        np.testing.assert_array_equal(each.streams["emg"].data, expected)
    return corpus


def test_a_job_that_is_killed_leaves_no_entry(root):
    process = job(root)
    process.communicate("die")
    assert process.returncode == 9 and not list(root.parent.glob("cache/corpus-*"))
    assert len(loaded(root).recordings) == 9


def test_jobs_that_publish_at_once_all_get_the_one_entry(root):
    processes = [job(root) for _ in range(4)]
    for process in processes:
        process.stdin.close()
    checksums = {process.stdout.read() for process in processes}
    assert [process.wait() for process in processes] == [0] * 4 and len(checksums) == 1
    entries = {path.name for path in root.parent.glob("cache/*")} - {"digests"}  # kept once the files are old enough
    assert entries == {loaded(root).key}


def test_an_entry_that_has_lost_bytes_is_made_again(root):
    os.truncate(root.parent / "cache" / loaded(root).key / "samples", 100)
    assert len(loaded(root).recordings) == 9


def test_the_cache_goes_by_content_and_settings_and_not_by_dates_or_places(root):
    key, path = loaded(root).key, root / "s1/fist_1.csv"
    assert loaded(shutil.copytree(root, root.parent / "copy", copy_function=shutil.copy)).key == key
    assert loaded(root, rate=100).signals["emg"].rate == 100
    before = path.stat()
    path.write_bytes(path.read_bytes().replace(b"5", b"7"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size and loaded(root).key != key
