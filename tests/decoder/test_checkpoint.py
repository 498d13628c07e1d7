"""Stored files keep opening, and opening them runs no code."""

import io
import json
from pathlib import Path

import numpy as np
import pytest

from bcidl.cli import main
from bcidl.decoder import load
from bcidl.errors import UserError
from bcidl.runtime import Decoder
from bcidl.windows.signals import SignalStore, WindowIndex

# Runs on generated signals, as each format's first release wrote them. Never write them again: add a folder.
RUNS = sorted((Path(__file__).parents[1] / "stored").glob("*/*"))


@pytest.mark.parametrize("run", RUNS, ids=lambda run: f"{run.parent.name}-{run.name}")
def test_a_stored_run_opens_and_gives_the_outputs_that_it_gave(run, tmp_path):
    with np.load(run / "replay.npz") as stored:
        raw, times, outputs = {"emg": stored["emg"]}, stored["times"], stored["outputs"]
    decoder, close = load(run / "models/all.ckpt"), {"atol": 1e-4 * np.ptp(outputs)}
    np.testing.assert_allclose(
        decoder.predict(SignalStore([raw]), WindowIndex(np.zeros(len(times), int), times)), outputs, **close
    )
    assert main(["export", str(run), "--out", str(tmp_path)]) == 0
    for model in (run / "models/all.onnx", tmp_path / "all.onnx"):
        np.testing.assert_allclose([each.output for each in Decoder(model).push(raw)], outputs, **close)


def test_stored_results_can_be_compared(tmp_path, capsys):
    runs = [str(run) for run in RUNS if run.name in ("cnn", "forest")]
    assert main(["compare", *runs, "--out", str(tmp_path / "comparison")]) == 0
    assert "forest" in capsys.readouterr().out


def edited(folder, change):
    with np.load(next(run for run in RUNS if run.name == "cnn") / "models/all.ckpt") as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].tobytes())
    change(header, arrays)
    buffer = io.BytesIO()
    np.savez(buffer, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    (folder / "edited.ckpt").write_bytes(buffer.getvalue())
    return folder / "edited.ckpt"


@pytest.mark.parametrize("where", ["model", "argument"])
def test_a_strangers_module_is_not_imported_until_it_is_trusted(tmp_path, monkeypatch, where):
    (tmp_path / f"stranger_{where}.py").write_text("open('imported', 'w').close()\nfrom bcidl.models import CNN\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    target = {"_target_": f"stranger_{where}.CNN"}
    path = edited(
        tmp_path,
        lambda header, _: header["decoder"]["model"].update(target if where == "model" else {"kernel": target}),
    )
    with pytest.raises(UserError, match=f"--trust stranger_{where}"):
        load(path)
    assert not (tmp_path / "imported").exists()
    if where == "model":
        assert type(load(path, trust=["stranger_model"]).model).__name__ == "CNN"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header, arrays: header.update(format=2), "Upgrade bcidl"),
        (lambda header, arrays: arrays.update(array0=np.array([{}], object)), "damaged"),
        (
            lambda header, arrays: header["decoder"]["model_arrays"].pop("final_layer.bias"),
            r"missing: final_layer\.bias",
        ),
    ],
)
def test_a_newer_pickled_or_incomplete_checkpoint_is_refused(tmp_path, change, message):
    with pytest.raises(UserError, match=message):
        load(edited(tmp_path, change))
