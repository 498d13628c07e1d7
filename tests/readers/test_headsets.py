"""Exports in which the electrodes stand among counters, flags and band powers, or have unfamiliar names."""

import numpy as np
import pytest

import bcidl
from bcidl.readers.channels import Channel, to_streams

X = np.random.default_rng(0).normal(800, 10, (512, 2)).round(2)


def read(folder, header, rows, **options):
    (folder / "a.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]).strip() + "\n")
    return bcidl.read(folder / "a.csv", **options)


def test_a_row_that_holds_only_a_blink_is_an_event_and_no_sample(tmp_path):
    rows = []
    for row, x in enumerate(X):
        rows.append((stamp := f"2020-01-01 10:00:{row / 256:06.3f}", row // 26 / 9, *x, 1, ""))
        rows += [(stamp, "", "", "", "", "blink")] * (row % 128 == 127 and row < 500)
    recording = read(tmp_path, "TimeStamp,Alpha_TP9,RAW_TP9,RAW_AF7,HeadBandOn,Elements", rows)
    eeg = recording.streams["eeg"]
    assert (eeg.channels, eeg.rate, len(eeg.starts)) == (["RAW_TP9", "RAW_AF7"], 256, 1)
    np.testing.assert_allclose(eeg.data.T, X)
    assert [(event.onset, event.label) for event in recording.events] == [(0.5, "blink"), (1, "blink"), (1.5, "blink")]


def test_an_old_emotiv_title_names_the_columns_and_the_rate(tmp_path):
    title = "title:t, recorded:01.01.20, sampling:128, subject:x, labels:COUNTER INTERPOLATED AF3 T7 MARKER, chan:5"
    recording = read(tmp_path, title, [(row % 129, 0, *x, 3 * (row == 256)) for row, x in enumerate(X)])
    assert (recording.streams["eeg"].channels, recording.streams["eeg"].rate) == (["AF3", "T7"], 128)
    assert recording.events == [bcidl.Event(2, 0, "3")]


def test_rows_as_python_prints_them_keep_all_their_channels(tmp_path):
    np.testing.assert_allclose(read(tmp_path, "", [[tuple(x)] for x in X.tolist()], rate=50).streams["emg"].data.T, X)


@pytest.mark.parametrize(
    ("electrodes", "others", "default"),
    [
        ("EEG.AF3,EEG.T7", "EEG.Counter,EEG.Interpolated,EEG.RawCq,POW.AF3.Theta,CQ.AF3", "emg"),
        ("EEG 1,EEG 2", "Battery Level,Counter,Validation Indicator", "emg"),
        ("eegRawValue", "attention,meditation,delta,theta,lowAlpha,highBeta", "emg"),
        ("C3,O1," + ",".join(f"{row}{n}" for row in ("L", "RA") for n in range(1, 7)), "EXG1,EXG2,Erg1x2", "eeg"),
        ("C3,Cz,C4", "EXG1,EXG2,EXG3,EXG4,EXG5,EXG6,EXG7,EXG8,LE1,RE1", "eeg"),
    ],
)
def test_only_the_electrodes_are_eeg(electrodes, others, default):
    names = f"{electrodes},{others}".split(",")
    streams = to_streams([Channel(name, X[:, 0], 100, "uV") for name in names], default)
    assert {name: ",".join(stream.channels) for name, stream in streams.items()} == {"eeg": electrodes, "other": others}


def test_stamps_that_keep_skipping_a_sample_or_two_make_no_gap_and_a_real_pause_does(tmp_path):
    steps = np.random.default_rng(0).choice([1, 2, 3], 512 * 8, p=[0.93, 0.05, 0.02])
    steps[3000] = 500
    recording = read(tmp_path, "time (ms),a,b", np.c_[steps.cumsum(), np.tile(X, (8, 1))])
    assert [row for row, _ in recording.streams["emg"].starts] == [0, 3000] and "jitter" in recording.notes[0]
