"""Files as devices and laboratories saved them, against `formats/expected.tsv`, MNE and SciPy."""

import csv
from collections import Counter

import numpy as np
import pytest

import bcidl
from bcidl.recording import microvolts_in

# The table counts a trigger channel among the signals; bcidl turns it into events.
WITH_TRIGGER = {"bdf/test.bdf", "edf/test.edf", "edf/test_reduced.edf", "fif/test_bin_raw.fif"}
# For these it counts annotations alone, and leaves out the 14 codes of their Status channel.
STATUS_EVENTS = {"edf/test.edf": 14, "edf/test_reduced.edf": 14}


def rows_of(public_data, folder):
    with (public_data / "formats/expected.tsv").open(encoding="utf-8") as file:
        rows = csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
        rows = [row for row in rows if row["file"].startswith(f"{folder}/")]
    assert rows
    return rows


@pytest.mark.parametrize(
    "folder", ["bdf", "bids_eeg", "bids_emg", "brainvision", "c3d", "edf", "eeglab", "fif", "gdf", "mat73"]
)
def test_each_file_reads_as_the_table_says(public_data, folder):
    for row in rows_of(public_data, folder):
        recording, rate = bcidl.read(public_data / "formats" / row["file"]), float(row["rate_hz"])
        streams = [stream for stream in recording.streams.values() if stream.rate == pytest.approx(rate)]
        if "EMG subset" in row["stream"]:
            streams = [recording.streams["emg"]]
        trigger = row["file"] in WITH_TRIGGER and row["stream"] in ("main", "512 Hz")
        assert sum(len(stream.channels) for stream in streams) == int(row["channels"]) - trigger, row
        assert {len(stream) for stream in streams} == {int(row["samples"])}, row
        assert len(recording.events) == int(row["events"]) + STATUS_EVENTS.get(row["file"], 0), row
        first, scale = streams[0], microvolts_in(row["unit"])
        assert first.channels[0] == row["first_channel"]
        assert first.unit == ("uV" if scale else row["unit"].replace("n/a", ""))
        assert first.data[0, 0] == pytest.approx(float(row["first_value"]) * (scale or 1), rel=1e-6, abs=1e-9), row


def test_each_xdf_stream_reads_as_the_table_says(public_data):
    recordings = {}
    for row in rows_of(public_data, "xdf"):
        recording = recordings[row["file"]] = recordings.get(row["file"]) or bcidl.read(
            public_data / "formats" / row["file"]
        )
        if row["samples"] == "0":
            assert row["stream"] in recording.notes[0]
        elif row["rate_hz"] == "0":
            assert (len(recording.events), recording.events[0].label) == (int(row["events"]), row["first_value"])
        else:
            (stream,) = recording.streams.values()
            assert (*stream.data.shape, stream.rate) == tuple(int(row[k]) for k in ("channels", "samples", "rate_hz"))
            assert stream.data[0, 0] == pytest.approx(float(row["first_value"]))


@pytest.mark.parametrize(
    "pattern",
    [
        "eegmmidb/S001/S001R04.edf",
        "formats/bdf/*",
        "formats/edf/test.edf",
        "formats/brainvision/*.vhdr",
        "formats/eeglab/*",
        "formats/gdf/*",
    ],
)
def test_samples_and_events_match_mne(public_data, pattern):
    import mne

    (path,) = public_data.glob(pattern)
    recording, raw = bcidl.read(path), mne.io.read_raw(path, preload=True, verbose="error")
    stream = recording.streams["eeg"]
    expected = raw.get_data(stream.channels) * (1e6 if stream.unit else 1)
    np.testing.assert_allclose(stream.data, expected, rtol=1e-6, atol=1e-4)
    marks = [(note["onset"], note["description"]) for note in raw.annotations if "Segment" not in note["description"]]
    if "stim" in raw.get_channel_types():
        codes = mne.find_events(raw, initial_event=True, shortest_event=1, consecutive=True, verbose="error")
        marks += [(index / stream.rate, str(code)) for index, _, code in codes]
    found = Counter((round(event.onset * stream.rate), event.label) for event in recording.events)
    assert found == Counter((round(onset * stream.rate), label) for onset, label in marks)


def test_myo_files_interleave_eight_channels(public_data):
    path = public_data / "myo/EvaluationDataset/Female0/Test0/classe_1.dat"
    stream = bcidl.read(path, dtype="int16", channels=8, rate=200).streams["emg"]
    np.testing.assert_array_equal(stream.data[2], np.fromfile(path, "<i2")[2::8])


@pytest.mark.parametrize(
    ("name", "signals", "labels"),
    [
        (
            "ninapro_db1/S1_A1_E1.mat",
            {"emg": "emg", "other": "glove"},
            {"stimulus", "restimulus", "repetition", "rerepetition"},
        ),
        ("unibo_inail/user_1_day_1_posture_1.mat", {"emg": "emg"}, {"label", "relabel", "gestureCounter"}),
    ],
)
def test_labels_in_matlab_datasets_are_columns_and_never_signals(public_data, name, signals, labels):
    from scipy.io import loadmat

    recording, stored = bcidl.read(public_data / name, rate=100), loadmat(public_data / name, squeeze_me=True)
    assert (set(recording.streams), set(recording.columns)) == (set(signals), labels)
    for kind, variable in signals.items():
        stream = recording.streams[kind]
        assert stream.channels == [f"{variable}{n + 1}" for n in range(stored[variable].shape[1])]
        np.testing.assert_allclose(stream.data, stored[variable].T, rtol=1e-6)
    for variable, column in recording.columns.items():
        np.testing.assert_array_equal(np.array(column.values, int)[column.codes], stored[variable])


def test_flexemg_gestures_fall_where_the_muscles_are_active(public_data):
    recording = bcidl.read(public_data / "flexemg/001-Session1Test/001-001.mat")
    stream, gesture = recording.streams["emg"], recording.columns["gesture"]
    assert [event.label for event in recording.events] == ["Rest", "Lower", "Open", "Raise", "Fist"]
    assert set(stream.positions.values()) == {(row, column) for row in range(16) for column in range(4)}
    activity = np.median(np.abs(np.diff(stream.data, 3, prepend=stream.data[:, :3])), axis=0)
    rest, *gestures = (np.median(activity[gesture.codes == code]) for code in range(5))
    assert stream.unit == "uV" and gesture.values[0] == "Rest" and min(gestures) > rest
