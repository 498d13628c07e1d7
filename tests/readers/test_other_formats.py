"""WFDB, the formats that go through MNE, and where MNE's own readers fall short of ours."""

import struct
from datetime import UTC, datetime

import mne
import numpy as np
import pytest

import bcidl
from bcidl import Event
from bcidl.errors import UserError
from bcidl.proposal import propose
from bcidl.readers import companions, is_recording
from tests.readers import binary_files as files
from tests.readers.binary_files import NAMES, RATE, SAMPLES


def neuroscan(folder):
    head = bytearray(b"Version 3.0".ljust(900, b"\0"))
    struct.pack_into("<H", head, 370, 3), struct.pack_into("<H", head, 376, RATE)
    struct.pack_into("<I", head, 864, 1000), struct.pack_into("<I", head, 886, 900 + 225 + 6000)
    for number, name in enumerate(NAMES):
        site = bytearray(name.encode().ljust(75, b"\0"))
        struct.pack_into("<2f", site, 19, number, number % 2)
        struct.pack_into("<f", site, 59, 204.8), struct.pack_into("<f", site, 71, 1)
        head += site
    events = struct.pack("<Bii", 1, 8, 0) + struct.pack("<HBBi", 7, 0, 0, 900 + 225 + 6 * 201)
    (folder / "a.cnt").write_bytes(head + SAMPLES.T.astype("<i2").tobytes() + events)
    return folder / "a.cnt", []


def nicolet(folder):
    head = f"start_ts=2020-01-01 10:00:00.000\nnum_samples=1000\nsample_freq={RATE}\nconversion_factor=1\n"
    (folder / "a.head").write_text(head + "num_channels=3\nelec_names=[C3,Cz,C4]\n")
    SAMPLES.T.astype("<i2").tofile(folder / "a.data")
    return folder / "a.data", [folder / "a.head"]


def persyst(folder):
    (folder / "a.lay").write_text(
        f"[FileInfo]\nFile=a.dat\nFileType=Interleaved\nSamplingRate={RATE}\nHeaderLength=0\nCalibration=1\n"
        "WaveformCount=3\nDataType=0\n[Patient]\nTestDate=01/01/2020\nTestTime=10:00:00\nSex=m\nHand=r\nFirst=\n"
        "Middle=\nLast=\nID=\nBirthDate=01/01/90\n[ChannelMap]\nC3=1\nCz=2\nC4=3\n"
    )
    SAMPLES.T.astype("<i2").tofile(folder / "a.dat")
    return folder / "a.lay", [folder / "a.dat"]


def egi(folder):
    head = struct.pack(">i6hi5hih", 4, 2020, 1, 1, 10, 0, 0, 0, RATE, 3, 1, 0, 0, 1000, 0)
    (folder / "a.raw").write_bytes(head + SAMPLES.T.astype(">f4").tobytes())
    return folder / "a.raw", []


def physionet(folder, name="a"):
    import wfdb

    sizes = {"fmt": ["16"] * 3, "adc_gain": [1000, 2000, 4000], "baseline": [0, 5, -5]}
    wfdb.wrsamp(name, RATE, ["mV"] * 3, NAMES, SAMPLES.T / 1000, write_dir=str(folder), **sizes)
    return folder / f"{name}.hea", [folder / f"{name}.dat"]


WRITERS = [neuroscan, nicolet, persyst, egi, physionet]


@pytest.mark.parametrize("write", WRITERS)
def test_samples_arrive_in_microvolts_and_the_files_that_belong_together_are_known(tmp_path, write):
    path, parts = write(tmp_path)
    stream = bcidl.read(path).streams["eeg"]
    assert (stream.rate, stream.unit) == (RATE, "uV") and companions(path) == parts
    np.testing.assert_allclose(stream.data, SAMPLES, atol=1e-3)
    assert [file for file in tmp_path.iterdir() if is_recording(file)] == [path]


@pytest.mark.parametrize("write", [neuroscan, egi, physionet])
def test_a_cut_file_is_refused_by_name(tmp_path, write):
    path, parts = write(tmp_path)
    cut = (parts or [path])[0]
    cut.write_bytes(cut.read_bytes()[:3001])
    with pytest.raises(UserError, match=path.name):
        bcidl.read(path)


@pytest.mark.parametrize(
    ("name", "start", "maker"),
    [("a.cnt", b"Version 3.0", "Neuroscan"), ("a.cnt", b"RIFF", "ANT"), ("a.EEG", b"EEG-1100C V01.00", "Nihon Kohden")],
)
def test_a_damaged_file_says_what_it_seems_to_be(tmp_path, name, start, maker):
    (tmp_path / name).write_bytes(start + bytes(2000))
    with pytest.raises(UserError, match=f"{name} seems to be in the format of .*{maker}"):
        bcidl.read(tmp_path / name)


def test_a_folder_can_be_one_recording(tmp_path):
    from mffpy import Writer
    from mffpy.bin_writer import BinWriter

    for name in ("open", "closed"):
        writer, samples = Writer(str(tmp_path / f"{name}.mff")), BinWriter(250)
        writer.addxml("fileInfo", recordTime=datetime(2020, 1, 1, tzinfo=UTC))
        writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
        samples.add_block(np.tile(SAMPLES, (11, 1)).astype("f4"))
        writer.addbin(samples), writer.write()
    np.testing.assert_allclose(bcidl.read(tmp_path / "open.mff").streams["eeg"].data[:3], SAMPLES, atol=1e-2)
    assert propose(tmp_path).settings["data.files"][0] == "{class}.mff"


def test_wfdb_has_annotations_and_bare_samples_still_read_as_they_are(tmp_path):
    import wfdb

    path, (samples,) = physionet(tmp_path)
    wfdb.wrann("a", "atr", np.array([100, 400]), ["N", '"'], aux_note=["", "fist"], write_dir=str(tmp_path))
    assert bcidl.read(path).events == bcidl.read(samples).events == [Event(1, 0, "N"), Event(4, 0, "fist")]
    assert bcidl.read(samples, dtype="int16", channels=3, rate=RATE).streams["emg"].unit == ""


def test_a_header_that_claims_too_much_names_the_limit(tmp_path):
    path, _ = physionet(tmp_path)
    path.write_text(path.read_text().replace(" 100 1000", " 100 1000000000", 1))
    with pytest.raises(UserError, match="the limit is 100 times"):
        bcidl.read(path)
    path, _ = egi(tmp_path)
    path.write_bytes(path.read_bytes()[:30] + struct.pack(">i", 10**9) + path.read_bytes()[34:])
    with pytest.raises(UserError, match="the limit is 100 times"):
        bcidl.read(path)


def test_a_header_that_names_another_recordings_samples_is_noted(tmp_path):
    path, _ = physionet(tmp_path)
    (tmp_path / "b.hea").write_text("b" + path.read_text()[1:])
    assert "belong to a.hea" in bcidl.read(tmp_path / "b.hea").notes[0]


def test_mne_reads_another_recordings_samples_under_a_renamed_header(tmp_path):
    first, second = (files.brainvision(tmp_path / f"{name}.vhdr") for name in "ab")
    second.write_text(first.read_text("utf-8"), "utf-8")
    (4 * SAMPLES.T).astype("<i2").tofile(tmp_path / "b.eeg")
    for name, scale in (("a", 1), ("b", 2)):
        (scale * SAMPLES.T).astype("<f4").tofile(tmp_path / f"{name}.fdt")
    for path in (second, files.eeglab(tmp_path / "b.set", data="a.fdt")):
        ours = bcidl.read(path)
        np.testing.assert_allclose(ours.streams["eeg"].data, 2 * SAMPLES)
        assert "namesake" in ours.notes[0]
        np.testing.assert_allclose(mne.io.read_raw(path, verbose="error").get_data() * 1e6, SAMPLES, atol=1e-3)


def test_mne_takes_gdfs_mark_for_missing_samples_as_a_voltage(tmp_path):
    content = bytearray(files.gdf(tmp_path / "a.gdf").read_bytes())
    content[1024 + 600 : 1024 + 1200] = struct.pack("<h", -1000) * 300  # the second record, in every channel
    content[1024 + 1800 : 1024 + 2000] = struct.pack("<h", -1000) * 100  # one channel on its rail
    (tmp_path / "a.gdf").write_bytes(content)
    ours = bcidl.read(tmp_path / "a.gdf")
    assert np.flatnonzero(np.isnan(ours.streams["eeg"].data).any(0)).tolist() == list(range(100, 200))
    assert "missing" in ours.notes[0]
    theirs = mne.io.read_raw_gdf(tmp_path / "a.gdf", verbose="error").get_data()
    np.testing.assert_allclose(theirs[:, 100:200], -500e-6)


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
@pytest.mark.parametrize(("count", "cut", "whole"), [(-1, 100, 9), (0, 0, 10), (11, 0, 10)])
def test_an_edf_that_was_never_closed_gives_its_whole_records(tmp_path, suffix, count, cut, whole):
    content = (path := files.edf(tmp_path / f"a{suffix}")).read_bytes()
    path.write_bytes(content[:236] + b"%-8d" % count + content[244 : len(content) - cut])
    recording = bcidl.read(path)
    np.testing.assert_allclose(recording.streams["eeg"].data, SAMPLES[:, : whole * RATE])
    assert "never closed" in recording.notes[0]


def test_an_edf_with_an_odd_version_or_padding_is_read(tmp_path):
    content = (path := files.edf(tmp_path / "a.edf")).read_bytes()
    size = int(content[184:192])
    path.write_bytes(b"20200101" + content[8:size].replace(b"  ", b"\0\0") + content[size:])
    np.testing.assert_allclose(bcidl.read(path).streams["eeg"].data, SAMPLES)
