"""Trigger channels and marker streams as amplifiers really write them."""

import edfio
import numpy as np
import pytest

import bcidl
from tests.readers import binary_files as files
from tests.readers.binary_files import NAMES, RATE, SAMPLES
from tests.studies import write_table

CUES = [(1.0, "1"), (3.0, "3"), (5.0, "1"), (7.0, "3")]


def pulses():
    codes = np.zeros(1000, int)
    for onset, label in CUES:
        codes[round(onset * RATE) :][:10] = int(label)
    return codes


def in_edf(folder, codes, gain=1.0, name="Trigger", suffix=".edf"):
    kind, top = (edfio.BdfSignal, 2**23) if suffix == ".bdf" else (edfio.EdfSignal, 2**15)
    ranges = {"physical_range": (-top * gain, (top - 1) * gain), "digital_range": (-top, top - 1)}
    return bcidl.read(files.edf(folder / f"a{suffix}", extra=[kind(codes * float(gain), RATE, label=name, **ranges)]))


def in_mne(_, codes):
    import mne

    info = mne.create_info([*NAMES, "STI 014"], RATE, ["eeg"] * 3 + ["stim"])
    return bcidl.read(mne.io.RawArray(np.vstack([SAMPLES * 1e-6, codes]), info, verbose="error"))


def in_table(folder, codes):
    write_table(folder / "a.csv", {"C3": SAMPLES[0], "trigger": codes})
    return bcidl.read(folder / "a.csv", rate=RATE)


def cues(recording):
    return [(round(event.onset, 3), event.label) for event in recording.events]


@pytest.mark.parametrize("idle", [0xFF00, 0xFE00, 0x1FF00])
def test_an_idle_upper_byte_is_no_part_of_a_code_even_if_a_button_pulls_it_low(tmp_path, idle):
    codes = pulses() + idle
    codes[20:25] -= 0x800
    for recording in (in_edf(tmp_path, codes, name="Status", suffix=".bdf"), in_mne(tmp_path, codes)):
        assert cues(recording) == CUES and "upper lines" in recording.notes[0]


def test_codes_above_255_stay_whole(tmp_path):
    assert [event.label for event in in_mne(tmp_path, pulses() * 257).events] == ["257", "771"] * 2


@pytest.mark.parametrize("write", [in_edf, in_mne, in_table])
def test_lines_that_switch_a_sample_apart_make_one_event(tmp_path, write):
    codes = pulses()
    codes[[300, 700, 709]] = 1, 2, 1
    recording = write(tmp_path, codes)
    assert cues(recording) == CUES and "on the way" in recording.notes[0]


@pytest.mark.parametrize("write", [in_edf, in_table])
def test_marks_of_one_sample_each_stay_apart(tmp_path, write):
    codes = np.zeros(1000, int)
    codes[[100, 101, 300]] = 1, 3, 1
    assert cues(write(tmp_path, codes)) == [(1, "1"), (1.01, "3"), (3, "1")]


@pytest.mark.parametrize("gain", [0.1, 0.03125, 0.5])
def test_a_trigger_with_a_signals_gain_gives_its_stored_codes(tmp_path, gain):
    recording = in_edf(tmp_path, pulses(), gain)
    assert cues(recording) == CUES and "scaled" in recording.notes[0]


def test_a_trigger_that_was_converted_to_volts_gives_its_codes(tmp_path):
    assert cues(in_mne(tmp_path, pulses() * 1e-6)) == CUES


def test_markers_keep_their_stamps_whatever_rate_their_stream_states(tmp_path):
    eeg = files.xdf_stream(1, "EEG", RATE, 50 + np.arange(1000) / RATE, SAMPLES, NAMES)
    marks = files.xdf_stream(2, "Markers", 1000, [51, 52.3, 54.1, 55], np.array([[1, 1, 2, 1]]))
    assert cues(bcidl.read(files.xdf(tmp_path / "a.xdf", eeg, marks))) == [(1, "1"), (2.3, "1"), (4.1, "2"), (5, "1")]
    steady = files.xdf_stream(2, "Markers", RATE, 50 + np.arange(1000) / RATE, pulses()[None])
    assert cues(bcidl.read(files.xdf(tmp_path / "b.xdf", eeg, steady))) == CUES
