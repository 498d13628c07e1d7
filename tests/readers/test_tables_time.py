"""Rates, gaps and events, from simulated clocks whose truth is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bcidl
from bcidl import Event
from bcidl.readers import companions, is_recording


def save(folder, stamps, name="time", form="{:.6f}", title=""):
    noise = np.random.default_rng(0).normal(size=len(stamps))
    path = folder / "take.csv"
    path.write_text(
        f"{title}{name},FDS\n" + "".join(f"{form.format(t)},{x:.3f}\n" for t, x in zip(stamps, noise, strict=True))
    )
    return path


def emg(path, **options):
    return bcidl.read(path, **options).streams["emg"]


@pytest.mark.parametrize("rate", [128, 256, 460, 512, 950, 1925.926, 2048])
def test_stamps_rounded_to_milliseconds_give_the_rate_and_no_gap(tmp_path, rate):
    stream = emg(save(tmp_path, 1.6e9 + np.arange(8000) / rate, form="{:.3f}"))
    assert stream.rate == pytest.approx(rate, rel=3e-4)
    assert len(stream.starts) == 1


@pytest.mark.parametrize("burst", [1, 8, 30])
def test_stamps_of_arrival_give_the_rate_and_no_gap(tmp_path, burst):
    rows = np.arange(6000)
    delay = np.random.default_rng(1).uniform(0, 0.4 * burst / 250, len(rows))[rows // burst]
    stream = emg(save(tmp_path, 1.6e9 + rows // burst * burst / 250 + delay + rows % burst * 1e-5))
    assert stream.rate == pytest.approx(250, rel=1e-3)
    assert len(stream.starts) == 1


@given(
    st.sampled_from([100, 256, 1000]),
    st.dictionaries(st.integers(1, 19).map(lambda i: 50 * i), st.integers(1, 100_000), max_size=3),
)
def test_every_sample_keeps_its_true_time_across_gaps(tmp_path_factory, rate, lost):
    rows = np.arange(1000)
    times = (rows + sum(count * (rows >= row) for row, count in lost.items())) / rate
    stream = emg(save(tmp_path_factory.mktemp("gaps"), 12 + times, "time (s)"))
    assert (stream.rate, [row for row, _ in stream.starts]) == (rate, [0, *sorted(lost)])
    np.testing.assert_allclose(stream.time_of(rows), times, atol=1e-5)


def test_a_wrapping_counter_shows_lost_packets(tmp_path):
    stream = emg(save(tmp_path, np.delete(np.arange(1000), range(510, 515)) % 256, "packet", "{}"), rate=250)
    assert stream.starts == ((0, 0.0), (510, 515 / 250))


def test_trials_that_each_start_at_zero_are_separate_stretches(tmp_path):
    stream = emg(save(tmp_path, np.tile(np.arange(200) / 100, 3)))
    assert (stream.rate, [row for row, _ in stream.starts]) == (100, [0, 200, 400])


def test_the_files_own_rate_wins_and_says_so(tmp_path):
    recording = bcidl.read(save(tmp_path, np.arange(500) / 250), rate=200)
    assert recording.streams["emg"].rate == 250
    assert "data.rate" in recording.notes[0]
    assert emg(tmp_path / "take.csv", rate=200, time="none").rate == 200


@pytest.mark.parametrize("title", ["Sampling rate: 2 kHz", "# fs=2000", "Sample Rate (Hz),2000"])
def test_a_title_may_state_the_rate(tmp_path, title):
    assert emg(save(tmp_path, range(100), "sample", "{}", title + "\n")).rate == 2000


def test_a_slower_sensor_is_a_stream_of_its_own(tmp_path):
    rows = (f"{i / 1000},{np.sin(i):.3f},{'' if i % 10 else i / 7}\n" for i in range(1000))
    (tmp_path / "a.csv").write_text("time,FDS,force\n" + "".join(rows))
    streams = bcidl.read(tmp_path / "a.csv").streams
    assert [(stream.channels, stream.rate) for stream in streams.values()] == [(["FDS"], 1000), (["force"], 100)]
    np.testing.assert_allclose(streams["other"].data[0], np.arange(0, 1000, 10) / 7, rtol=1e-6)


def test_a_marker_column_gives_events_at_true_times_after_a_gap(tmp_path):
    rows = (
        f"{i / 100 + 60 * (i >= 200):.2f},{np.sin(i):.3f},{7 * (i == 50) + 2 * (250 <= i < 300)}\n" for i in range(400)
    )
    (tmp_path / "a.csv").write_text("time,FDS,trigger\n" + "".join(rows))
    assert bcidl.read(tmp_path / "a.csv").events == [Event(0.5, 0, "7"), Event(62.5, pytest.approx(0.5), "2")]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("take_events.tsv", "onset\tduration\ttrial_type\n1\t0.5\tfist\n2.5\t1\t010\n"),
        ("take_events.csv", "\ufeffLabel;Start;End\r\n010;2,5;3,5\r\nfist;1;1,5\r\n"),
        ("take.events.csv", "Cues\nonset (ms),duration (ms),gesture\n1000,500,fist\n\n2500,1000,010\n"),
        ("take_events.csv", "sample,duration,label\n100,50,fist\n250,100,010\n"),
        ("take_events.csv", "timestamp,duration,label\n1600000001,0.5,fist\n1600000002.5,1,010\n"),
    ],
)
def test_events_come_from_a_table_beside_the_file(tmp_path, name, text):
    path = save(tmp_path, 1.6e9 + np.arange(500) / 100)
    (tmp_path / name).write_text(text, encoding="utf-8")
    assert bcidl.read(path).events == [Event(1, 0.5, "fist"), Event(2.5, 1, "010")]
    assert companions(path) == [tmp_path / name]
    assert is_recording(path) and not is_recording(tmp_path / name)


def test_an_events_table_can_be_named(tmp_path):
    path = save(tmp_path, np.arange(500) / 100)
    (tmp_path / "cues-take.txt").write_text("onset label\n1 fist\n")
    assert bcidl.read(path, events="cues-{stem}.txt").events == [Event(1, 0, "fist")]
    with pytest.raises(bcidl.UserError, match=r"data\.read\.events"):
        bcidl.read(path, events="absent.csv")


def test_onsets_beyond_the_recording_are_refused(tmp_path):
    path = save(tmp_path, np.arange(500) / 100)
    (tmp_path / "take_events.csv").write_text("onset,label\n1000,fist\n2500,open\n")
    with pytest.raises(bcidl.UserError, match=r"take_events\.csv.*onset \(ms\)"):
        bcidl.read(path)
