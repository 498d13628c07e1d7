import os
import subprocess
import sys
import venv
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pylsl
import pytest

from tests.runtime import toy
from tests.runtime.devices import PATIENT, command, outlet, read_until, send, unique

SMALL = ("numpy", "onnxruntime", "pylsl")


@pytest.mark.install
def test_the_small_install_streams_from_lsl_and_names_what_else_it_needs(model, tmp_path):
    root, python = Path(__file__).parents[2], tmp_path / "small/bin/python"
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=root, check=True)
    venv.create(tmp_path / "small", symlinks=True)
    install = [sys.executable, "-m", "pip", "--python", python, "install", "-q", "--no-compile"]
    # Where the tests run with no network, BCIDL_WHEELS is a folder that `pip download` has filled.
    install += ["--no-index", "--find-links", wheels] if (wheels := os.environ.get("BCIDL_WHEELS")) else []
    subprocess.run([*install, *(f"{name}=={version(name)}" for name in SMALL)], check=True)
    subprocess.run([*install, "--no-deps", *tmp_path.glob("*.whl")], check=True)
    clean = {"cwd": tmp_path, "env": {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}}

    name, emg = unique("arm"), toy.noise(1)["emg"]
    device = outlet(name, toy.EMG["emg"][0], 200)
    (tmp_path / "control.json").write_text('{"safe": "stop", "parts": [{"majority": {"votes": 3}}]}')
    options = ["--lsl", name, "--control", "control.json", *PATIENT]
    with command("stream", model, *options, python=python, **clean) as process:
        send(device, emg, 200, pylsl.local_clock())
        messages = read_until(process, lambda message: message["time"] == 1)
    assert messages[0]["command"] == "stop"
    np.testing.assert_allclose([m["output"] for m in messages if m["output"]], toy.expected({"emg": emg}), atol=1e-5)

    (tmp_path / "a.csv").write_text("FCR,ECR,FDS\n" + "1,2,3\n" * 100)
    for words, missing in ((f"--lsl {name} --control steady", "pyyaml"), ("--replay a.csv --rate 200", "")):
        line = [python.with_name("bcidl"), "stream", model, *words.split()]
        refusal = subprocess.run(line, capture_output=True, text=True, **clean)
        assert refusal.returncode == 2 and f"needs the package {missing}" in refusal.stderr
