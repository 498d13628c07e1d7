"""Slips that are easily made when a decoder's C file goes into firmware."""

import ctypes
import re
import shutil
import subprocess

import numpy as np
import pytest

from bcidl.cli import main
from bcidl.export.c.source import compiler
from tests.studies import train, write_gestures

pytestmark = pytest.mark.skipif(not compiler(), reason="needs a C compiler")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("firmware")
    train(write_gestures(folder, split={"by": "run", "test": [3]}), folder / "run")
    assert main(["export", str(folder / "run"), "--c"]) == 0
    return folder / "run"


def built(run, library, *flags, edit=str):
    library.with_suffix(".c").write_text(edit((run / "models/all.c").read_text()))
    words = ["-shared", "-fPIC", *flags, f"-I{run}/models", "-o", library, library.with_suffix(".c"), "-lm"]
    subprocess.run([*compiler(), *words], check=True, capture_output=True)
    return ctypes.CDLL(library)


def state():
    return ctypes.create_string_buffer(1 << 20)


def test_a_state_that_init_never_saw_still_checks_the_signal(run, tmp_path):
    library, own, output = built(run, tmp_path / "plain.so"), state(), (ctypes.c_float * 3)()
    x = np.random.default_rng(0).normal(0, 20, (20, 4, 10)).astype(np.float32)
    x[:, 2] = 0
    assert [library.bcidl_all_step(own, chunk.tobytes(), output) for chunk in x][-1] == 4
    assert ctypes.c_int32.from_buffer(own).value == 2


def test_a_build_without_checks_for_nan_is_refused_or_fails_its_self_test(run, tmp_path):
    with pytest.raises(subprocess.CalledProcessError) as refused:
        built(run, tmp_path / "fast.so", "-Ofast")
    assert b"checks for NaN" in refused.value.stderr
    unchecked = built(run, tmp_path / "other.so", edit=lambda text: text.replace("nothing != 0.0f", "0"))
    assert unchecked.bcidl_all_self_test(state()) == 3


def test_the_self_test_sees_a_wrong_probability_however_small(run, tmp_path):
    """Halving a logarithm below -20 changes no probability by more than 1e-4."""

    def edit(text):
        wrong = "#define expf(x) expf((x) < -20.0f ? 0.5f * (x) : (x))\n"
        return text.replace("#include <stddef.h>\n", f"#include <stddef.h>\n{wrong}", 1)

    assert built(run, tmp_path / "right.so").bcidl_all_self_test(state()) == 0
    assert built(run, tmp_path / "wrong.so", edit=edit).bcidl_all_self_test(state()) == 2


def test_a_prefix_lets_two_decoders_of_one_name_be_linked(run, tmp_path, capsys):
    assert main(["export", str(run), "--c", "--prefix", "../x"]) == 2
    assert main(["export", str(run), "--c", "--prefix", "grip_", "--out", str(tmp_path)]) == 0
    assert re.search(r"spanned [\d.]+ to [\d.]+ peak to peak", (tmp_path / "grip_all.h").read_text())
    library = built(run, tmp_path / "both.so", tmp_path / "grip_all.c")
    assert library.bcidl_all_self_test(state()) == library.bcidl_grip_all_self_test(state()) == 0


def test_predict_names_the_channel_with_a_nan(run, tmp_path, capsys):
    lines = (
        (file := shutil.copy(run.parent / "recordings/s1/open_2.csv", tmp_path / "new.csv")).read_text().splitlines()
    )
    lines[100] = "nan," + lines[100].partition(",")[2]
    file.write_text("\n".join(lines))
    assert main(["predict", str(run / "models/all.onnx"), str(file), "--out", str(tmp_path / "out.csv")]) == 0
    assert f"{lines[0].partition(',')[0]}: 1 of {len(lines) - 1} samples are NaN" in capsys.readouterr().err
