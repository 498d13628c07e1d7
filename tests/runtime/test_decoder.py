import subprocess
import sys

import numpy as np
import onnx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bcidl.errors import UserError
from bcidl.runtime import Decoder
from tests.runtime import toy


@given(st.lists(st.tuples(st.sampled_from(["emg", "eeg"]), st.integers(0, 300)), max_size=30))
def test_chunks_of_any_length_in_any_order_give_the_same_windows(chunks):
    decoder, signals = Decoder(toy.build(toy.BOTH)), toy.noise(1.02, toy.BOTH)
    sent, predictions = dict.fromkeys(signals, 0), []
    for name, size in [*chunks, ("eeg", 9999), ("emg", 9999)]:
        predictions += decoder.push({name: signals[name][:, sent[name] : sent[name] + size]})
        sent[name] += size
    expected = toy.expected(signals, toy.BOTH)
    np.testing.assert_allclose([p.output for p in predictions], expected, atol=1e-5)
    np.testing.assert_allclose([p.time for p in predictions], np.arange(4, 21) * 0.05)
    assert [p.label for p in predictions] == [toy.CLASSES[i] for i in expected.argmax(1)]


def test_the_first_decision_comes_with_the_windows_last_sample_and_again_after_a_reset():
    decoder, emg = Decoder(toy.build(task="regression")), toy.noise(0.2)["emg"]
    for start in (0.0, 7.0):
        assert decoder.push({"emg": emg[:, :39]}) == []
        (prediction,) = decoder.push({"emg": emg[:, 39:]})
        assert (prediction.time, prediction.label) == (pytest.approx(start + 0.2), None)
        decoder.push({"emg": emg[:, :3]})
        decoder.reset(7.0)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_a_bad_sample_costs_one_window_and_leaves_no_trace(bad):
    emg = toy.noise(2)["emg"].astype(float)
    emg[1, 205] = bad
    predictions = Decoder(toy.build()).push({"emg": emg})
    expected = [*toy.expected({"emg": emg[:, :200]}), *toy.expected({"emg": emg[:, 210:]})]
    np.testing.assert_allclose([p.output for p in predictions], expected, atol=1e-5)
    assert [round(p.time, 2) for p in predictions[16:18]] == [1.0, 1.25]


@pytest.mark.parametrize("size", [7, 10])  # 10 is one step
def test_a_device_may_reuse_its_buffer(size):
    decoder, emg, buffer, outputs = Decoder(toy.build()), toy.noise(0.7)["emg"], np.empty((3, size), np.float32), []
    for chunk in np.split(emg, 140 // size, axis=1):
        buffer[:] = chunk
        outputs += [p.output for p in decoder.push({"emg": buffer})]
    np.testing.assert_allclose(outputs, toy.expected({"emg": emg}), atol=1e-5)


def test_a_chunk_of_just_one_step_queues_behind_waiting_samples():
    decoder, emg = Decoder(toy.build()), toy.noise(0.5)["emg"]
    outputs = [p.output for chunk in np.split(emg, [10, 13, 23, 30, 40], 1) for p in decoder.push({"emg": chunk})]
    np.testing.assert_allclose(outputs, toy.expected({"emg": emg}), atol=1e-5)


def plain_onnx():
    model = onnx.load_from_string(toy.build())
    del model.metadata_props[:]
    return model.SerializeToString()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (toy.build()[:400], "damaged"),
        (b"", "damaged"),
        (toy.build(format=2), "format 2.*newer"),
        (toy.build(outputs=["a"]), "damaged.*outputs"),
        (toy.build(warmup=None), "damaged.*warmup"),
        (plain_onnx(), "not a streaming decoder"),
        (None, "can't be read"),
    ],
    ids=range(7),
)
def test_a_bad_file_is_refused_by_name(tmp_path, content, words):
    if content is not None:
        (tmp_path / "arm.onnx").write_bytes(content)
    with pytest.raises(UserError, match=f"arm.onnx.*{words}"):
        Decoder(tmp_path / "arm.onnx")


@pytest.mark.parametrize(
    ("chunks", "words"),
    [
        ({"EMG": np.zeros((3, 5))}, 'Did you mean "emg"'),
        ({"emg": np.zeros((4, 5))}, r"3 channels \(FCR, ECR, FDS\)"),
        ({"emg": np.zeros((50, 3))}, "Transpose"),
        ({"emg": "text"}, "numbers"),
        (np.zeros((3, 5)), "by stream"),
    ],
)
def test_wrong_samples_are_refused(chunks, words):
    with pytest.raises(UserError, match=words):
        Decoder(toy.build()).push(chunks)


def test_no_module_of_the_runtime_imports_an_optional_package():
    code = """
import importlib, pkgutil, sys, numpy.random, onnxruntime
before = set(sys.modules)
import bcidl.runtime, bcidl.cli.stream, bcidl.cli.record
for module in pkgutil.walk_packages(bcidl.runtime.__path__, "bcidl.runtime."):
    importlib.import_module(module.name)
print(*{name.split(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names - {"numpy"})
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["bcidl"]
