import gzip
import struct

import numpy as np
import pytest

import bcidl
from bcidl.errors import UserError
from tests.readers.binary_files import NAMES, SAMPLES, xdf, xdf_chunk, xdf_stream


def test_markers_stay_with_their_samples_through_drift_jitter_a_gap_and_another_clock(tmp_path):
    true = 900 + np.arange(6000) / 100.4
    true[4000:] += 30
    stamps = true + np.random.default_rng(0).normal(0, 5e-4, 6000)
    marked = [50, 3900, 4100, 5900]
    signal = xdf_stream(1, "EEG", 100, stamps, np.tile(SAMPLES, 6), NAMES)
    markers = xdf_stream(2, "Markers", 0, true[marked], list("abcd"), offset=-7000)
    recording = bcidl.read(xdf(tmp_path / "a.xdf", signal, markers))
    stream = recording.streams["eeg"]
    assert (stream.rate, stream.starts[1]) == (100, (4000, pytest.approx(70, abs=0.011)))
    assert [event.label for event in recording.events] == list("abcd")
    np.testing.assert_allclose([event.onset for event in recording.events], stream.time_of(marked), atol=2e-3)


def test_streams_keep_their_own_rates_and_beginnings(tmp_path):
    eeg = xdf_stream(1, "EEG", 100, 11 + np.arange(1000) / 100, SAMPLES, NAMES)
    emg = xdf_stream(2, "EMG", 250, 10 + np.arange(1000) / 250, SAMPLES[:1], ["FDS"], "millivolts")
    streams = bcidl.read(xdf(tmp_path / "a.xdf", eeg, emg)).streams
    assert {name: (s.rate, s.starts[0][1]) for name, s in streams.items()} == {
        "eeg": (100, pytest.approx(1)),
        "emg": (250, pytest.approx(0, abs=1e-6)),
    }
    np.testing.assert_array_equal(streams["emg"].data, SAMPLES[:1] * 1000)


def test_a_packed_file_reads_as_the_plain_one(tmp_path):
    (tmp_path / "a.xdfz").write_bytes(gzip.compress(xdf(tmp_path / "a.xdf").read_bytes()))
    np.testing.assert_array_equal(bcidl.read(tmp_path / "a.xdfz").streams["eeg"].data, SAMPLES)


@pytest.mark.parametrize(
    ("chunk", "message"),
    [
        (xdf_chunk(3, struct.pack("<IBQ", 1, 8, 10**12)), "claims more samples"),
        (xdf_chunk(2, b"\2\0\0\0<info><channel_count>999999999</channel_count></info>"), "the limit is"),
        (xdf_chunk(1, b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'), "entities"),
        (xdf_chunk(1, b"<a>" * 5000 + b"</a>" * 5000), "deep"),
    ],
    ids=["samples", "channels", "entities", "nesting"],
)
def test_claims_beyond_the_limits_are_refused(tmp_path, chunk, message):
    path = xdf(tmp_path / "a.xdf")
    path.write_bytes(path.read_bytes() + chunk)
    with pytest.raises(UserError, match=message):
        bcidl.read(path)
