"""On simulated files of DEAP's layout: the real ones need a licence."""

import os
import pickle
import struct

import numpy as np
import pytest
from scipy.signal import welch

import bcidl
from bcidl.errors import UserError
from bcidl.recording import Event
from tests.readers.deap_files import simulate, write_deap


@pytest.mark.parametrize("form", ["python", "matlab"])
def test_each_video_is_a_stretch_with_its_ratings(tmp_path, form):
    (path,) = write_deap(tmp_path, [7], videos=3, seconds=2, form=form)
    stored = pickle.loads(write_deap(tmp_path / "twin", [7], videos=3, seconds=2)[0].read_bytes())
    recording = bcidl.read(path)
    eeg = recording.streams["eeg"]
    assert (eeg.rate, eeg.channels[::15], eeg.starts) == (128, ["Fp1", "Pz", "PO4"], ((0, 0), (640, 5), (1280, 10)))
    np.testing.assert_allclose(eeg.data[:, 640:1280], stored["data"][1, :32], rtol=1e-6)
    np.testing.assert_allclose(recording.streams["emg"].data[:, :640], stored["data"][0, 34:36], rtol=1e-6)
    assert recording.events[2:4] == [Event(5, 3, "baseline"), Event(8, 2, "video")]
    during, before = ({name: c.values[c.codes[at]] for name, c in recording.columns.items()} for at in (1024, 1023))
    assert list(during) == ["video", "valence", "arousal", "dominance", "liking"]
    assert list(map(float, during.values())) == [2, *stored["labels"][1]]
    assert list(before.values()) == ["2", "", "", "", ""]


def test_simulated_band_power_follows_the_ratings():
    files = simulate(20, 4, np.random.default_rng(0))
    hertz, power = welch(files["data"][:, 16:32, 384:], 128, nperseg=128)
    for rating, (low, high) in enumerate([(8, 13), (14, 30)]):
        band = np.log(power[..., (low <= hertz) & (hertz <= high)].mean((1, 2)))
        assert np.corrcoef(band, files["labels"][:, rating])[0, 1] > 0.9


def python2_pickle(variables):
    """As cPickle writes arrays with protocol 2: text and samples alike are byte strings."""
    content = b"\x80\x02}q\x01("
    for name, array in variables.items():
        content += b"U" + bytes([len(name)]) + name.encode()
        content += b"cnumpy.core.multiarray\n_reconstruct\ncnumpy\nndarray\nK\x00\x85U\x01b\x87R(K\x01("
        content += b"".join(b"M" + struct.pack("<H", n) for n in array.shape) + b"t"
        content += b"cnumpy\ndtype\nU\x02f8K\x00K\x01\x87R(K\x03U\x01<NNNJ\xff\xff\xff\xffJ\xff\xff\xff\xffK\x00tb"
        content += b"\x89T" + struct.pack("<I", array.nbytes) + array.tobytes() + b"tb"
    return content + b"u."


@pytest.mark.filterwarnings("ignore:.*(numpy.core|align)")
@pytest.mark.parametrize("protocol", ["python 2", 0, 1, 2, 3, 4, 5])
def test_every_pickle_protocol_reads_as_pickle_itself_does(tmp_path, protocol):
    variables = simulate(2, 1, np.random.default_rng(0))
    variables["labels"][0, 0] = 0
    content = python2_pickle(variables) if protocol == "python 2" else pickle.dumps(variables, protocol)
    (tmp_path / "s01.dat").write_bytes(content)
    recording, expected = bcidl.read(tmp_path / "s01.dat"), pickle.loads(content, encoding="latin1")["data"]
    np.testing.assert_allclose(recording.streams["eeg"].data, np.hstack(expected[:, :32]), rtol=1e-6)
    assert "9 minus the rating" in recording.notes[0]


def test_a_cut_pickle_is_refused_by_name(tmp_path):
    (path,) = write_deap(tmp_path, 1, videos=2, seconds=1)
    path.write_bytes(path.read_bytes()[:-999])
    with pytest.raises(UserError, match=r"s01\.dat is cut short"):
        bcidl.read(path)


@pytest.mark.parametrize("name", ["s01.dat", "a.npy", "a.npz"])
def test_a_pickle_runs_no_code(tmp_path, name):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    save = {"dat": lambda file, data: pickle.dump({"data": data}, file, 2), "npy": np.save, "npz": np.savez}[name[-3:]]
    with (tmp_path / name).open("wb") as file:
        save(file, np.array([MakesAFolder()]) if name != "s01.dat" else MakesAFolder())
    with pytest.raises(UserError, match=f"{name} .*pickle.* loaded"):
        bcidl.read(tmp_path / name, rate=100)
    assert not (tmp_path / "ran").exists()
