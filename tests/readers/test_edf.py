import edfio
import numpy as np
import pytest

import bcidl
from bcidl.errors import UserError
from bcidl.recording import Event
from tests.readers.binary_files import RATE, SAMPLES, edf


def replace(path, *pairs):
    content = path.read_bytes()
    for old, new in pairs:
        assert old in content and len(old) == len(new)
        content = content.replace(old, new)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize(("unit", "microvolts"), [("V", 1e6), ("mV", 1e3), ("uV", 1), ("nV", 1e-3)])
def test_a_stated_voltage_unit_becomes_microvolts(tmp_path, unit, microvolts):
    stream = bcidl.read(edf(tmp_path / "a.edf", unit, microvolts), unit="mV").streams["eeg"]
    assert stream.unit == "uV"
    np.testing.assert_allclose(stream.data, SAMPLES, atol=1e-3)


def test_a_unit_is_never_guessed_but_can_be_stated(tmp_path):
    path = edf(tmp_path / "a.edf", "", 1e3)
    assert bcidl.read(path).streams["eeg"].unit == ""
    np.testing.assert_allclose(bcidl.read(path, unit="mV").streams["eeg"].data, SAMPLES, atol=1e-3)


def test_latin1_in_annotations_and_headers_is_read(tmp_path):
    path = edf(tmp_path / "a.edf", annotations=[(1, 2, "Hxnde"), (4, None, "Füße")])
    recording = bcidl.read(replace(path, (b"Hxnde", "Hände".encode("latin-1")), (b"uV  ", "µV  ".encode("latin-1"))))
    assert recording.events == [Event(1, 2, "Hände"), Event(4, 0, "Füße")]
    assert recording.streams["eeg"].unit == "uV"


def test_gaps_in_edf_plus_d_part_stretches_and_events_keep_their_times(tmp_path):
    path = edf(tmp_path / "a.edf", annotations=[(1.25, None, "a long label"), (8.5, None, "b")])
    late = [(b"+8\x14\x14\0+8.5\x14b\x14\0\0", b"+68\x14\x14\0+68.5\x14b\x14"), (b"+9\x14\x14\0", b"+69\x14\x14")]
    recording = bcidl.read(replace(path, (b"EDF+C", b"EDF+D"), *late))
    stream = recording.streams["eeg"]
    assert stream.stretches() == [(0, 800, 0), (800, 1000, 68)]
    assert [event.onset for event in recording.events] == [1.25, 68.5]
    assert stream.index_before([30, 68.505]).tolist() == [-1, 850]


def test_a_slower_channel_is_a_stream_of_its_own(tmp_path):
    angle = edfio.EdfSignal(np.arange(250.0), 25, label="knee", physical_dimension="deg")
    stream = bcidl.read(edf(tmp_path / "a.edf", extra=[angle])).streams["other"]
    assert (stream.rate, stream.unit) == (25, "deg")
    np.testing.assert_allclose(stream.data[0], np.arange(250), atol=0.01)


def test_biosemi_status_gives_events_without_the_amplifiers_flags(tmp_path):
    status = np.full(1000, 0x10FF00)
    status[200:210] += 7
    status[500:] += 0x010000
    whole = (-(2**23), 2**23 - 1)
    channel = edfio.BdfSignal(status, RATE, label="Status", physical_range=whole, digital_range=whole)
    recording = bcidl.read(edf(tmp_path / "a.bdf", extra=[channel]))
    assert (list(recording.streams), recording.events) == (["eeg"], [Event(2, 0.1, "7")])


@pytest.mark.parametrize(("at", "claim", "message"), [(236, b"99999999", "promises"), (252, b"9999", "damaged header")])
def test_a_header_that_claims_more_than_the_file_holds_is_refused(tmp_path, at, claim, message):
    path = edf(tmp_path / "a.edf")
    with path.open("r+b") as file:
        file.seek(at)
        file.write(claim)
    with pytest.raises(UserError, match=message):
        bcidl.read(path)


def test_bids_sidecars_give_fields_kinds_and_events(tmp_path):
    folder = tmp_path / "sub-03/emg"
    folder.mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text("{}")
    (tmp_path / "task-grip_channels.tsv").write_text("name\ttype\nC3\tEMG\nCz\tEMG\nC4\tMISC\n", "utf-8-sig")
    (folder / "sub-03_task-grip_run-01_events.tsv").write_text("onset\tduration\ttrial_type\n1.5\tn/a\tfist\n")
    (folder / "sub-03_task-grip_run-02_events.tsv").write_text("onset\tduration\ttrial_type\n3\t1\topen\n")
    recording = bcidl.read(edf(folder / "sub-03_task-grip_run-01_emg.edf", annotations=[(1, 1, "stale")]))
    assert recording.fields == {"subject": "03", "task": "grip", "run": "01"}
    assert recording.streams["emg"].channels == ["C3", "Cz"]
    assert recording.events == [Event(1.5, 0, "fist")]
