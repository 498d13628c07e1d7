import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from bcidl.storage import plain
from tests.runtime import toy

EXAMPLE = Path(__file__).parents[2] / "examples/javascript"


def decode(model, chunks):
    if not shutil.which("node") or not (EXAMPLE / "node_modules/onnxruntime-node").is_dir():
        pytest.skip("needs node, and `npm install` in examples/javascript")
    lines = "".join(json.dumps(plain(chunk)) + "\n" for chunk in chunks)
    printed = subprocess.check_output(["node", EXAMPLE / "decode.js", model], input=lines, text=True, timeout=120)
    return [json.loads(line) for line in printed.splitlines()]


def test_the_example_runs_two_streams_and_recovers_from_a_missing_sample(tmp_path):
    (tmp_path / "both.onnx").write_bytes(toy.build(toy.BOTH))
    signals = toy.noise(2, toy.BOTH)
    signals["eeg"][0, 102] = np.nan
    chunks = [{name: chunk} for name, data in signals.items() for chunk in np.array_split(data, 7, axis=1)]
    decisions = decode(tmp_path / "both.onnx", chunks)
    before = {"emg": signals["emg"][:, :1000], "eeg": signals["eeg"][:, :100]}
    after = {"emg": signals["emg"][:, 1050:], "eeg": signals["eeg"][:, 105:]}
    expected = np.vstack([toy.expected(before, toy.BOTH), toy.expected(after, toy.BOTH)])
    np.testing.assert_allclose([decision["output"] for decision in decisions], expected, atol=1e-5)
    assert [decision["label"] for decision in decisions] == [toy.CLASSES[i] for i in expected.argmax(1)]
