"""What holds for every binary format."""

import re
import subprocess
import sys

import numpy as np
import pytest

import bcidl
from bcidl.errors import UserError
from bcidl.readers import companions, is_recording
from tests.readers.binary_files import NAMES, RATE, SAMPLES, WRITERS, edf


@pytest.fixture(params=WRITERS)
def path(request, tmp_path):
    return WRITERS[request.param](tmp_path / request.param)


def test_the_same_samples_read_alike_from_every_format(path, capfd):
    stream = bcidl.read(path).streams["eeg"]
    assert (stream.channels, stream.rate, stream.unit, stream.starts) == (NAMES, RATE, "uV", ((0, 0.0),))
    np.testing.assert_allclose(stream.data, SAMPLES, atol=1e-3)
    assert capfd.readouterr() == ("", "")


def test_a_folder_holds_one_recording_and_its_companions(path):
    files = set(path.parent.iterdir())
    assert {file for file in files if is_recording(file)} == {path}
    assert set(companions(path)) == files - {path}


@pytest.mark.parametrize("kept", [0, 0.001, 0.02, 0.3, 0.71, 0.95])
def test_a_cut_file_is_refused_by_name(path, kept):
    cut = path.with_suffix(".eeg") if path.suffix == ".vhdr" else path
    content = cut.read_bytes()
    cut.write_bytes(content[: int(len(content) * kept) | bool(kept)])
    with pytest.raises(UserError, match=re.escape(cut.name)):
        bcidl.read(path)


@pytest.mark.parametrize(
    "content", [b"time,emg\n0,1\n0.1,2\n" * 99, np.random.default_rng(0).bytes(5000)], ids=["csv", "noise"]
)
@pytest.mark.parametrize("name", [*WRITERS, "a.npy"])
def test_a_file_of_another_type_is_refused_by_name(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(UserError, match=f"{name} doesn't begin as"):
        bcidl.read(tmp_path / name)


def test_a_misnamed_file_is_told_its_type_and_reads_with_it(tmp_path):
    path = edf(tmp_path / "a.edf").rename(tmp_path / "a.mat")
    with pytest.raises(UserError, match=r"data\.read\.format=edf"):
        bcidl.read(path)
    assert bcidl.read(path, format="edf").streams["eeg"].channels == NAMES


def test_changed_bytes_give_a_recording_or_a_refusal_by_name(path):
    content, random = path.read_bytes(), np.random.default_rng(1)
    for _ in range(12):
        changed = np.frombuffer(content, np.uint8).copy()
        changed[random.integers(0, min(len(content), 1500), 3)] = random.integers(0, 256, 3)
        path.write_bytes(changed)
        try:
            assert bcidl.read(path).streams
        except UserError as error:
            assert path.stem in str(error)


def test_reading_edf_imports_no_slow_library(tmp_path):
    script = "import sys, bcidl; bcidl.read(sys.argv[1]); print({'mne', 'torch', 'scipy', 'pandas'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", script, edf(tmp_path / "a.edf")], capture_output=True, text=True)
    assert done.stdout == "set()\n", done.stderr
