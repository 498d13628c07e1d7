"""BrainVision, EEGLAB, FieldTrip, GDF, C3D and MNE's files and objects."""

import mne
import numpy as np
import pytest

import bcidl
from bcidl.errors import UserError
from bcidl.recording import Event
from tests.readers import binary_files as files
from tests.readers.binary_files import NAMES, RATE, SAMPLES


@pytest.mark.parametrize(
    ("name", "label"), [("a.gdf", "769"), ("a.vhdr", "Stimulus/S  1"), ("a.set", "left"), ("a.c3d", "Left Foot Strike")]
)
def test_an_event_at_the_201st_sample_is_at_two_seconds(tmp_path, name, label):
    (event,) = bcidl.read(files.WRITERS[name](tmp_path / name)).events
    assert (event.onset, event.label) == (2, label)


def test_a_paused_brainvision_recording_keeps_its_pause(tmp_path):
    markers = ["New Segment,,1,1,0,20200101120000000000", "New Segment,,501,1,0,20200101120100000000", "S,1,601,1,0"]
    recording = bcidl.read(files.brainvision(tmp_path / "a.vhdr", markers))
    assert recording.streams["eeg"].starts == ((0, 0), (500, 60))
    assert [event.onset for event in recording.events] == [61]


def test_a_header_cannot_name_a_file_outside_its_folder(tmp_path):
    inner = tmp_path / "inner"
    inner.mkdir()
    (inner / "a.vhdr").write_bytes(files.brainvision(tmp_path / "a.vhdr").read_bytes().replace(b"=a.", b"=../a."))
    with pytest.raises(UserError, match="outside its own folder"):
        bcidl.read(inner / "a.vhdr")


def test_eeglab_samples_may_lie_beside_the_dataset_and_boundaries_part_them(tmp_path):
    SAMPLES.T.astype("<f4").tofile(tmp_path / "a.fdt")
    events = files.structs(type=["boundary", 7.0], latency=[400.5, 601.0])
    recording = bcidl.read(files.eeglab(tmp_path / "a.set", data="old name.fdt", event=events))
    np.testing.assert_array_equal(recording.streams["eeg"].data, SAMPLES)
    assert (recording.streams["eeg"].starts, recording.events) == (((0, 0), (400, 4)), [Event(6, 0, "7")])


def test_eeglab_epochs_are_labelled_by_the_event_at_their_time_zero(tmp_path):
    events = files.structs(type=["cue", "left", "right", "press"], latency=[11.0, 101.0, 601.0, 700.0])
    data = np.stack(np.split(SAMPLES, 2, axis=1), axis=2)
    recording = bcidl.read(files.eeglab(tmp_path / "a.set", data=data, pnts=500, trials=2, xmin=-1.0, event=events))
    np.testing.assert_array_equal(recording.streams["eeg"].data, SAMPLES)
    assert recording.events == [Event(0, 5, "left"), Event(5, 5, "right")]


def test_fieldtrip_trials_may_differ_in_length(tmp_path):
    trials, times = np.empty(2, object), np.empty(2, object)
    trials[0], trials[1] = np.split(SAMPLES, [300], axis=1)
    times[:] = np.arange(300) / RATE, np.arange(700) / RATE
    data = {"trial": trials, "time": times, "label": np.array(NAMES, object), "trialinfo": [[4], [9]]}
    recording = bcidl.read(files.matlab(tmp_path / "a.mat", {"data": data}))
    assert recording.events == [Event(0, 3, "4"), Event(3, 7, "9")]
    np.testing.assert_array_equal(recording.streams["eeg"].data, SAMPLES)


def test_raw_annotations_count_from_the_first_sample_and_joins_part_stretches():
    first = files.raw().set_annotations(mne.Annotations([2], [1], ["left"]))
    recording = bcidl.read(mne.concatenate_raws([first, files.raw()], verbose="error"))
    assert recording.events == [Event(2, 1, "left")]
    assert recording.streams["eeg"].starts == ((0, 0), (1000, 10))


@pytest.mark.parametrize("saved", [False, True])
def test_epochs_become_stretches_each_with_an_event(tmp_path, saved):
    events = [[400, 0, 2], [900, 0, 1]]
    source = mne.Epochs(files.raw(), events, {"left": 1, "right": 2}, -0.5, 1.49, baseline=None, verbose="error")
    if saved:
        source.save(source := tmp_path / "a-epo.fif", verbose="error")
    recording = bcidl.read(source)
    assert recording.events == [Event(0, 2, "right"), Event(2, 2, "left")]
    assert recording.streams["eeg"].starts == ((0, 0), (200, 2))
    np.testing.assert_allclose(recording.streams["eeg"].data, SAMPLES[:, np.r_[50:250, 550:750]], atol=1e-3)
    assert "0.5 s before" in recording.notes[0]


def test_an_array_needs_a_rate_and_channels_first():
    np.testing.assert_array_equal(bcidl.read(SAMPLES, rate=200).streams["emg"].data, SAMPLES)
    with pytest.raises(UserError, match="rate="):
        bcidl.read(SAMPLES)
    with pytest.raises(UserError, match="transpose"):
        bcidl.read(SAMPLES.T, rate=200)


def test_an_array_of_trials_becomes_stretches():
    recording = bcidl.read(np.stack(np.split(SAMPLES, 2, axis=1)), rate=RATE)
    np.testing.assert_array_equal(recording.streams["emg"].data, SAMPLES)
    assert recording.events == [Event(0, 5, "trial"), Event(5, 5, "trial")]
