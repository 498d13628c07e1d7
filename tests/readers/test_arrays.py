"""Plain arrays in MATLAB, HDF5, NumPy and headerless files."""

import struct

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import bcidl
from bcidl.errors import UserError
from bcidl.recording import Event
from tests.readers.binary_files import SAMPLES

CLASSES = np.repeat([0, 3, 0, 5], 250)


@pytest.fixture(params=["mat", "npz", "h5"])
def read(request, tmp_path):
    def save_and_read(variables, **options):
        path = tmp_path / f"a.{request.param}"
        if request.param == "h5":
            with h5py.File(path, "w") as file:
                file.update(variables)
        elif request.param == "mat":
            savemat(path, variables)
        else:
            np.savez(path, **variables)
        return bcidl.read(path, **options)

    return save_and_read


def texts(column):
    return [column.values[code] for code in column.codes]


@pytest.mark.parametrize("samples", [SAMPLES, SAMPLES.T], ids=["rows", "columns"])
def test_only_the_samples_are_emg_and_labels_are_columns(read, samples):
    variables = {"X": samples, "y": CLASSES, "grip": SAMPLES[0] / 7, "weights": np.ones(5)}
    recording = read(variables, rate=200, labels=["absent"], signals=["missing"])
    assert {name: s.channels for name, s in recording.streams.items()} == {"emg": ["X1", "X2", "X3"], "other": ["grip"]}
    np.testing.assert_array_equal(recording.streams["emg"].data, SAMPLES)
    assert texts(recording.columns["y"]) == list(map(str, CLASSES))
    assert "weights" in recording.notes[0]


def test_options_overrule_what_names_suggest(read):
    recording = read({"emg": SAMPLES, "target": CLASSES, "k": CLASSES}, rate=200, labels="k", signals="target")
    assert (list(recording.columns), recording.streams["other"].channels) == (["k"], ["target"])


def test_a_label_named_among_the_channels_is_a_column(read):
    variables = {"data": np.vstack([SAMPLES, CLASSES, np.arange(1000) / 250])}
    recording = read(variables | {"channels": np.array([b"a", b"b", b"c", b"label", b"time"])}, rate=250)
    assert [stream.channels for stream in recording.streams.values()] == [["a", "b", "c"]]
    assert texts(recording.columns["label"]) == list(map(str, CLASSES))


def test_the_files_own_rate_wins_and_each_array_may_have_one(read):
    recording = read({"emg": SAMPLES, "Fs": 500, "angle": np.arange(100.0), "angle_fs": 50}, rate=200)
    assert {name: stream.rate for name, stream in recording.streams.items()} == {"emg": 500, "other": 50}
    assert "not the 200 Hz" in recording.notes[0]
    with pytest.raises(UserError, match=r"data\.rate"):
        read({"emg": SAMPLES})


def test_a_time_vector_gives_the_rate_and_gaps_and_triggers_keep_their_times(read):
    time = 5 + np.arange(1000) / 250 + 10 * (np.arange(1000) >= 500)
    recording = read({"emg": SAMPLES, "time": time, "trigger": CLASSES})
    (stream,) = recording.streams.values()
    assert (stream.rate, stream.starts) == (250, ((0, 0), (500, 12)))
    assert recording.events == [Event(1, 1, "3"), Event(13, 1, "5")]


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (1, 2, 0), (2, 1, 0)])
def test_trials_are_found_by_their_labels_in_any_usual_order(read, order):
    trials = np.stack(np.split(SAMPLES, 5, axis=1))
    recording = read({"eeg": trials.transpose(order), "labels": np.array([1, 2, 2, 1, 7])}, rate=100)
    np.testing.assert_array_equal(recording.streams["eeg"].data, SAMPLES)
    assert recording.events == [Event(2 * n, 2, label) for n, label in enumerate("12217")]
    assert [first for first, _ in recording.streams["eeg"].starts] == [0, 200, 400, 600, 800]


def test_a_choice_between_arrays_is_the_users(read):
    variables = {"before": SAMPLES, "after": -SAMPLES}
    with pytest.raises(UserError, match=r"data\.read\.variable"):
        read(variables, rate=100)
    with pytest.raises(UserError, match='Did you mean "after"'):
        read(variables, rate=100, variable="aftr")
    np.testing.assert_array_equal(read(variables, rate=100, variable="after").streams["emg"].data, -SAMPLES)


def test_one_run_of_several_takes_its_own_labels_and_rate(tmp_path):
    runs = np.array([{"X": n * SAMPLES.T, "y": n * CLASSES, "fs": n * 100} for n in (1, 2)], object)
    savemat(tmp_path / "a.mat", {"runs": runs})
    with pytest.raises(UserError, match=r"different channels or rates.*runs/1/X"):
        bcidl.read(tmp_path / "a.mat")
    recording = bcidl.read(tmp_path / "a.mat", variable="runs/2/X")
    assert [(len(stream.channels), stream.rate) for stream in recording.streams.values()] == [(3, 200)]
    assert {name: column.values for name, column in recording.columns.items()} == {"y": ["0", "6", "10"]}


def test_fields_of_a_record_array_are_variables(tmp_path):
    rows = np.zeros(1000, [("time", float), ("emg_left", float, 3), ("emg_right", float, 3), ("gesture", "U4")])
    rows["time"], rows["emg_left"], rows["gesture"] = 1.7e9 + np.arange(1000) / 2000, SAMPLES.T, "fist"
    np.save(tmp_path / "a.npy", rows)
    recording = bcidl.read(tmp_path / "a.npy")
    stream = recording.streams["emg"]
    assert (stream.rate, stream.channels[2:4]) == (2000, ["emg_left3", "emg_right1"])
    assert recording.columns["gesture"].values == ["fist"]


def test_a_headerless_file_needs_its_layout_and_whole_samples(tmp_path):
    SAMPLES.T.astype(">i2").tofile(path := tmp_path / "a.dat")
    np.testing.assert_array_equal(bcidl.read(path, dtype=">i2", channels=3, rate=200).streams["emg"].data, SAMPLES)
    with pytest.raises(UserError, match=r"data\.read\.dtype .* data\.read\.channels"):
        bcidl.read(path, rate=200)
    with pytest.raises(UserError, match="no whole number"):
        bcidl.read(path, dtype="int16", channels=7, rate=200)


def test_a_small_file_that_claims_a_vast_array_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("emg", (8, 10**11), "f4", chunks=(1, 1000))
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": (8, 10**11)})
    savemat(path := tmp_path / "a.mat", {"emg": SAMPLES})
    path.write_bytes(path.read_bytes().replace(struct.pack("<2i", 3, 1000), struct.pack("<2i", 10**9, 10**9)))
    for name, message in {"a.h5": "would unpack", "a.npy": "promises", "a.mat": "claims the shape"}.items():
        with pytest.raises(UserError, match=f"{name}.*{message}"):
            bcidl.read(tmp_path / name, rate=100)


def test_endless_nesting_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["loop"] = file["/"]
    nested = {"emg": SAMPLES}
    for _ in range(40):
        nested = {"inner": nested}
    savemat(tmp_path / "a.mat", nested)
    for name in ("a.h5", "a.mat"):
        with pytest.raises(UserError, match=f"{name} nests"):
            bcidl.read(tmp_path / name, rate=100)


def test_hdf5_links_to_other_files_are_not_followed(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as other, h5py.File(tmp_path / "a.h5", "w") as file:
        other["emg"], file["emg"] = SAMPLES, h5py.ExternalLink(tmp_path / "other.h5", "emg")
    with pytest.raises(UserError, match="in another file"):
        bcidl.read(tmp_path / "a.h5", rate=100)
