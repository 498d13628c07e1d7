"""Labels in the places where people keep them."""

import numpy as np
import pytest

import bcidl
from bcidl import Event
from bcidl.errors import UserError
from bcidl.readers import companions, is_recording
from tests.readers import binary_files as files
from tests.readers.binary_files import NAMES, RATE, SAMPLES
from tests.studies import write_table

X = np.random.default_rng(0).standard_normal((12, 3, 50))
Y = np.arange(12) // 2 % 3


def labels(recording):
    return [event.label for event in recording.events]


def per_sample(column):
    return [column.values[code] for code in column.codes]


@pytest.mark.parametrize("name", ["run-eve.fif", "run_raw-eve.fif", "run-eve.txt"])
def test_mnes_events_count_from_the_start_of_the_acquisition(tmp_path, name):
    import mne

    path = files.fif(tmp_path / "run_raw.fif")  # its first sample is number 300
    mne.write_events(tmp_path / name, np.array([[400, 0, 7], [650, 0, 9]]), verbose="error")
    assert bcidl.read(path).events == [Event(1, 0, "7"), Event(3.5, 0, "9")]
    assert companions(path) == [tmp_path / name] and not is_recording(tmp_path / name)
    (tmp_path / name).rename(other := tmp_path / f"cues{name[-8:]}")
    assert labels(bcidl.read(path, events=other.name)) == ["7", "9"]


@pytest.mark.parametrize(
    ("samples", "beside"), [("S1_X.npy", "S1_y.npy"), ("X_train.npy", "y_train.csv"), ("data.npy", "labels.txt")]
)
@pytest.mark.parametrize("y", [Y, np.eye(3, dtype=int)[Y]], ids=["classes", "one-hot"])
def test_y_beside_x_labels_the_trials(tmp_path, samples, beside, y):
    np.save(tmp_path / samples, X)
    np.save(tmp_path / beside, y) if beside.endswith(".npy") else np.savetxt(tmp_path / beside, y, "%d", ",")
    found = labels(bcidl.read(tmp_path / samples, rate=RATE))
    assert np.unique(found, return_inverse=True)[1].tolist() == Y.tolist()
    assert is_recording(tmp_path / samples) and not is_recording(tmp_path / beside)


def test_fractions_beside_x_are_a_target_and_labels_that_do_not_fit_are_named(tmp_path):
    np.save(tmp_path / "X.npy", X)
    np.save(tmp_path / "y.npy", Y / 7)
    np.testing.assert_allclose(bcidl.read(tmp_path / "X.npy", rate=RATE).streams["other"].data[0, ::50], Y / 7)
    np.save(tmp_path / "y.npy", Y[1:])
    recording = bcidl.read(tmp_path / "X.npy", rate=RATE)
    assert set(labels(recording)) == {"trial"} and "y.npy has no label for each" in recording.notes[0]
    with pytest.raises(UserError, match=r"y\.npy has no label.*12 trials"):
        bcidl.read(tmp_path / "X.npy", rate=RATE, events="y.npy")


def test_the_axes_of_a_sensor_are_no_labels(tmp_path):
    for axis in "XYZ":
        np.save(tmp_path / f"acc_{axis}.npy", SAMPLES)
    assert is_recording(tmp_path / "acc_Y.npy") and not companions(tmp_path / "acc_X.npy")


def test_each_part_of_a_file_has_its_own_y(tmp_path):
    parts = {"x_train": X.transpose(2, 1, 0), "y_train": Y, "x_test": X[:4].transpose(2, 1, 0), "y_test": Y[4:8]}
    path = files.matlab(tmp_path / "a.mat", parts)
    assert labels(train := bcidl.read(path, rate=RATE)) == list(map(str, Y)) and "x_test" in train.notes[0]
    assert labels(bcidl.read(path, rate=RATE, variable="x_test")) == ["2", "2", "0", "0"]


@pytest.mark.parametrize(
    "marks",
    [
        {"mrk": {"pos": [101.0, 401, 701], "y": [1, 2, 1]}},
        {"mrk": {"pos": [101, 401, 701], "y": [[1, 0, 1], [0, 1, 0]]}},
        {"trial": [101, 401, 701], "y": [1, 2, 1]},
        {"events": [[101, 0, 1], [401, 0, 2], [701, 0, 1], [901, 0, 1]]},
    ],
)
def test_positions_and_classes_give_events(tmp_path, marks):
    about = {"nfo": {"fs": RATE, "clab": np.array(NAMES, object)}}
    recording = bcidl.read(files.matlab(tmp_path / "a.mat", {"cnt": SAMPLES.T} | about | marks))
    assert recording.events[:3] == [Event(1, 0, "1"), Event(4, 0, "2"), Event(7, 0, "1")]
    assert (recording.streams["eeg"].channels, recording.streams["eeg"].rate) == (NAMES, RATE)


def test_a_sampling_period_gives_the_rate_unless_the_user_does(tmp_path):
    path = files.matlab(tmp_path / "a.mat", {"emg": SAMPLES, "Ts": 0.005})
    assert bcidl.read(path).streams["emg"].rate == 200 and '"Ts"' in bcidl.read(path).notes[0]
    assert bcidl.read(path, rate=50).streams["emg"].rate == 50


def test_a_one_hot_table_gives_a_class_to_each_sample(tmp_path):
    write_table(tmp_path / "s1_data.csv", dict(zip(NAMES, SAMPLES, strict=True)))
    rows = np.arange(1000)
    hot = {"id": [f"s1_{row}" for row in rows], "grasp": 1 * (rows < 300), "lift": 1 * (abs(rows - 400) <= 200)}
    write_table(tmp_path / "s1_events.csv", hot)
    column = bcidl.read(tmp_path / "s1_data.csv", rate=RATE).columns["label"]
    assert per_sample(column)[::250] == ["grasp", "grasp+lift", "lift", "none"]


@pytest.mark.parametrize("stem", ["sub-1_task-a_eeg", "take"])
def test_any_column_of_an_events_table_can_label_and_a_row_with_no_onset_is_named(tmp_path, stem):
    path = files.edf(tmp_path / f"{stem}.edf")
    rows = "".join(f"{onset}\t1\tstimulus\t{11 + n % 2}\tx{n % 2}\n" for n, onset in enumerate([1, 2, "n/a", 4, 5]))
    table = tmp_path / f"{stem.removesuffix('_eeg')}_events.tsv"
    table.write_text("onset\tduration\ttrial_type\tvalue\tside\n" + rows)
    plain = bcidl.read(path)
    assert labels(plain) == ["stimulus"] * 4 and "line 4" in plain.notes[0] and "event_column" in plain.notes[1]
    assert labels(bcidl.read(path, event_column="side")) == ["x0", "x1", "x1", "x0"]
    assert labels(bcidl.read(path, event_column="trial_type/value"))[:2] == ["stimulus/11", "stimulus/12"]
    with pytest.raises(UserError, match='Did you mean "side"'):
        bcidl.read(path, event_column="sides")


def test_a_cell_of_runs_is_read_whole(tmp_path):
    runs = np.empty(2, object)
    runs[:] = [{"X": scale * SAMPLES.T, "trial": [101, 601], "y": [scale, 3], "fs": RATE} for scale in (1, 2)]
    recording = bcidl.read(files.matlab(tmp_path / "a.mat", {"data": runs}))
    (stream,) = recording.streams.values()
    assert labels(recording) == ["1", "3", "2", "3"] and recording.columns["run"].values == ["1", "2"]
    assert stream.data[0, stream.index_before(recording.events[2].onset + 0.001)] == 2 * SAMPLES[0, 100]


def test_four_axes_are_trials_by_class_and_block(tmp_path):
    recording = bcidl.read(
        files.matlab(tmp_path / "a.mat", {"data": X.reshape(4, 3, 3, 50).transpose(2, 3, 1, 0)}), rate=50
    )
    assert labels(recording) == ["1", "2", "3"] * 4 and "channel, time, class, block" in recording.notes[-1]
    np.testing.assert_allclose(recording.streams["emg"].data, np.concatenate(X, 1), atol=1e-6)


def test_a_file_of_annotations_alone_labels_its_recording(tmp_path):
    import edfio

    edfio.Edf([], annotations=[edfio.EdfAnnotation(2, 5, "awake")]).write(tmp_path / "SC01EC-Hypnogram.edf")
    assert bcidl.read(files.edf(tmp_path / "SC01E0-PSG.edf")).events == [Event(2, 5, "awake")]
    assert not is_recording(tmp_path / "SC01EC-Hypnogram.edf")
