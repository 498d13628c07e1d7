"""`bcidl inspect` lets the data choose among the targets, says when it guesses, and proposes what can be trained."""

import re

import mne
import numpy as np
import pytest
import yaml
from scipy.signal import lfilter

from bcidl.cli import main
from bcidl.config.composing import compose
from bcidl.experiment.plan import make_plan
from tests.readers import binary_files as files
from tests.studies import train, write_table

SITES = ["Oz", "O1", "O2", "Pz"]


def emg(samples, loud=None, seed=0):
    x = np.random.default_rng(seed).normal(0, 20, (samples, 4))
    return (x * (1 + 3 * (np.arange(4) == loud))).round(1)


def save(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, rows, "%g", ",")


def save_eeg(path, x, onsets=(), labels=()):
    raw = mne.io.RawArray(x * 1e-6, mne.create_info(SITES, 128, "eeg"), verbose="error")
    path.parent.mkdir(parents=True, exist_ok=True)
    raw.set_annotations(mne.Annotations(onsets, 0, list(labels))).save(path, verbose="error")


@pytest.fixture
def inspect(tmp_path):
    def inspected():
        """The study's text, its settings and its plan."""
        assert main(["inspect", str(tmp_path / "data"), "--rate", "200", "--out", str(tmp_path / "study.yaml")]) == 0
        text = (tmp_path / "study.yaml").read_text("utf-8")
        return text, yaml.safe_load(text), make_plan(compose([str(tmp_path / "study.yaml")]), tried=False)

    return inspected


def classes_by_file(plan):
    return {each.name: each.trials.labels[0] for each in plan.corpus.recordings}


def is_doubted(text):
    return bool(re.search(r"CHECK[^\n]*\n(  #[^\n]*\n)?  target:|  target:[^\n]*CHECK", text))


@pytest.mark.parametrize(
    "template",
    [
        "s{s}/gesture_{r}_{c}.csv",
        "s{s}/gesture_{c}_{r}.csv",
        "S{s}/R_{r}_C_{c}_EMG.csv",
        "day{s}/D{s}M{c}T{r}.csv",
        "{s}_{c}_{r}.csv",
        "{s}_{r}_{c}.csv",
        "{s}/trial{c}-{r}.csv",
    ],
)
def test_the_number_that_can_be_decoded_across_repetitions_is_the_class(tmp_path, inspect, template):
    truth = {}
    for seed, (s, r, c) in enumerate(np.ndindex(2, 3, 4)):
        truth[name := template.format(s=s + 1, r=r, c=c)] = str(c)
        save(tmp_path / "data" / name, emg(300, c, seed) * (1 + 4 * s))  # people can be decoded too
    text, _, plan = inspect()
    assert classes_by_file(plan) == truth and "probe 1.00, chance 0.25" in text
    assert is_doubted(text) or "gesture_{c}" in template


def test_an_alternative_is_ready_to_uncomment(tmp_path, inspect):
    for run in (1, 2):
        hand, arm = np.arange(8).repeat(300) % 2, np.arange(8).repeat(300) // 2 % 2
        x = np.concatenate([emg(300, own, [run, n]) for n, own in enumerate(hand[::300])])
        write_table(tmp_path / f"data/run{run}.csv", dict(zip("abcd", x.T, strict=True)) | {"pose": arm, "state": hand})
    text, study, _ = inspect()
    assert study["data"]["target"] == {"column": "state"} and is_doubted(text)
    (tmp_path / "other.yaml").write_text(re.sub(r"\n  target:.*\n  # target", "\n  target", text))
    assert make_plan(compose([str(tmp_path / "other.yaml")]), tried=False).settings.data.target.column == "pose"


@pytest.mark.parametrize(("own", "other", "width"), [("EMG", "IMU", 4), ("myo", "motion", 3)])
def test_files_of_another_sensor_stay_apart(tmp_path, inspect, own, other, width):
    for seed, (run, number) in enumerate(np.ndindex(3, 2)):
        name = f"{['fist', 'rest'][number]}_{run}.csv"
        save(tmp_path / "data" / own / name, emg(900, number, seed))
        save(tmp_path / "data" / other / name, emg(100, seed=seed + 9)[:, :width])
    text, _, plan = inspect()
    assert {name.split("/")[0] for name in classes_by_file(plan)} == {own} and f"{other}/fist_0.csv" in text
    assert len(plan.corpus.signals["emg"].channels) == 4


def test_labels_counters_spikes_and_force_in_unnamed_columns_are_no_inputs(tmp_path, inspect):
    rows = np.arange(2400)
    for run in (1, 2):
        x = np.concatenate([emg(400, label, [run, n]) for n, label in enumerate([0, 1, 2] * 2)])
        others = [rows % 256, rows % 40 == 0, 50 * np.sin(rows / 300), rows // 400 % 3]
        save(tmp_path / f"data/{run}.txt", np.c_[x[:, :2], *others[:3], x[:, 2:], others[3]])
    text, study, plan = inspect()
    assert plan.corpus.signals["emg"].channels == ("ch1", "ch2", "ch6", "ch7")
    assert study["data"]["target"] == {"column": "ch8"} and is_doubted(text) and "railed (" not in text


def test_columns_of_ones_and_zeros_are_one_target(tmp_path, inspect):
    labels = np.arange(9).repeat(300) % 3
    for run in (1, 2):
        x = np.concatenate([emg(300, label, [run, n]) for n, label in enumerate(labels[::300])])
        hot = {name: 1 * (labels == number) for number, name in enumerate(["fist", "pinch", "wave"])}
        write_table(tmp_path / f"data/run{run}.csv", dict(zip("abcd", x.T, strict=True)) | hot)
    plan = inspect()[2]
    assert plan.data.windows.outputs == ("fist", "pinch", "wave") and len(plan.corpus.signals["emg"].channels) == 4


def test_a_mark_in_a_few_files_is_no_class(tmp_path, inspect):
    for subject, run in np.ndindex(6, 2):
        marks = ([0], [f"[Total time]+{run}"]) if subject < 2 else ()
        save_eeg(tmp_path / f"data/Subject{subject}_{run}_raw.fif", emg(640, seed=[subject, run]).T, *marks)
    text, study, _ = inspect()
    assert "path" in study["data"]["target"] and is_doubted(text)


def test_resting_recordings_take_their_class_from_the_participants_table(tmp_path, inspect):
    for subject in range(6):
        save_eeg(tmp_path / f"data/sub-{subject}/eeg/sub-{subject}_task-rest_eeg.fif", emg(640, seed=subject).T)
    rows = "".join(f"sub-{subject}\t{'FM'[subject // 3]}\t{'AC'[subject % 2]}\n" for subject in range(6))
    (tmp_path / "data/participants.tsv").write_text("participant_id\tsex\tgroup\n" + rows)
    _, study, plan = inspect()
    assert list(classes_by_file(plan).values()) == ["A", "C"] * 3 and study["split"]["by"] == "subject"


def test_a_window_that_training_would_refuse_is_shortened(tmp_path, inspect):
    labels = np.arange(40) // 4 % 2
    time = np.arange(40 * 30) / 200 + np.arange(40).repeat(30)  # stretches of 0.15 s
    write_table(tmp_path / "data/a.csv", {"time": time, "a": emg(1200)[:, 0], "label": labels.repeat(30)})
    text, study, _ = inspect()
    assert study["window"]["length"] < 0.15 and "CHECK: a longer window" in text


def test_trials_that_are_cut_already_get_a_window_that_fits(tmp_path, inspect):
    (tmp_path / "data").mkdir()
    x = np.random.default_rng(0).normal(0, 10, (90, 4, 30))
    files.matlab(tmp_path / "data/a.mat", {"x_train": x, "y_train": np.arange(30) // 3 % 2, "clab": SITES})
    assert len(inspect()[2].data.windows) == 30


@pytest.mark.parametrize("names", [["13Hz", "17Hz", "21Hz"], ["2", "4", "3"]])
def test_flicker_gets_cca_at_the_frequencies_that_the_names_or_the_spectra_show(tmp_path, inspect, names):
    for run in (1, 2):
        x = emg(128 * 62, seed=run).T
        for trial, hertz in enumerate([13, 17, 21] * 4):
            x[:, 640 * trial :][:, :576] += 6 * np.sin(2 * np.pi * hertz * np.arange(576) / 128)
        save_eeg(tmp_path / f"data/run{run}_raw.fif", x, np.arange(12) * 5.0, names * 4)
    assert inspect()[2].config["features"] == {"cca": {"frequencies": [13, 17, 21]}}
    assert train(tmp_path / "study.yaml", tmp_path / "run")["metrics"]["accuracy"]["mean"] > 0.9


def test_quick_events_get_the_evoked_waveform(tmp_path, inspect):
    for run in (1, 2):
        x, rare = emg(128 * 92, seed=run).T, np.random.default_rng(run).random(120) < 0.25
        for trial in np.flatnonzero(rare):
            x[:, 128 + 96 * trial + 32 :][:, :20] += 20 * np.hanning(20)
        save_eeg(tmp_path / f"data/run{run}_raw.fif", x, 1 + 0.75 * np.arange(120), np.where(rare, "2", "1"))
    assert inspect()[1]["features"] == "erp"
    assert train(tmp_path / "study.yaml", tmp_path / "run")["metrics"]["auc"]["mean"] > 0.9


def test_unnamed_channels_with_the_spectrum_of_eeg_are_proposed_as_eeg(tmp_path, inspect):
    for seed, (name, run) in enumerate((name, run) for name in ("open", "closed") for run in (1, 2)):
        save(tmp_path / f"data/{name}_{run}.txt", lfilter([1], [1, -0.9], emg(1000, seed=seed), axis=0))
    text, _, plan = inspect()
    assert plan.corpus.signals["eeg"].kind == "eeg" and "CHECK: no name says so" in text


@pytest.mark.parametrize("template", ["set-cleaned-{s}/{c}_{r}.csv", "gestures-{s}-{c}-{r}.csv"])
def test_people_are_found_by_their_folders_or_by_a_column(tmp_path, inspect, template):
    for seed, (s, c, r) in enumerate(np.ndindex(2, 2, 2)):
        columns = dict(zip("abcd", emg(300, c, seed).T, strict=True)) | {"subject": [s] * 300}
        columns = columns if "/" not in template else {name: columns[name] for name in "abcd"}
        write_table(tmp_path / "data" / template.format(s=s, c=["fist", "rest"][c], r=r), columns)
    assert inspect()[1]["split"] == {"by": "run", "k": "all", "within": "subject"}


def test_a_small_file_that_only_describes_the_recordings_is_skipped(tmp_path, inspect):
    (tmp_path / "data").mkdir()
    for subject in (1, 2):
        x = np.random.default_rng(subject).normal(0, 10, (16, 400, 3, 4))
        files.matlab(tmp_path / f"data/S{subject}.mat", {"data": x})
    files.matlab(tmp_path / "data/Freq.mat", {"freqs": [8.0, 9.5, 11]})
    _, study, plan = inspect()
    assert study["data"]["skip"] == ["Freq.mat"] and plan.data.windows.outputs == ("1", "2", "3")


def test_a_target_in_two_units_is_named(tmp_path, inspect):
    for run, scale in enumerate([1, 1, 400]):
        force = scale * np.sin(np.arange(2000) / 100) ** 2
        write_table(tmp_path / f"data/run{run}.csv", {"emg": emg(2000, seed=run)[:, 0], "force": force})
    text, _, plan = inspect()
    assert "400 times as large in run2.csv" in text and "400 times as large in run2.csv" in " ".join(plan.warnings)
