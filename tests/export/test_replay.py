"""The exported file is the decoder that was scored: a plain loop over a raw file gives predictions.csv."""

import json

import numpy as np
import onnx
import onnxruntime
import pytest

from bcidl.cli import main
from bcidl.decoder import load
from bcidl.errors import UserError
from bcidl.export import streaming
from tests.studies import predictions_of, train, write_angles, write_gestures, write_study, write_table

FOLDS = ("export.folds=true", "export.models=false", "split.test=[2]", "trainer.max_epochs=2")


def replay(model, raw, until):
    """The output for the window that ends at each time, with numpy and onnxruntime alone."""
    session = onnxruntime.InferenceSession(model)
    about = json.loads(session.get_modelmeta().custom_metadata_map["bcidl"])
    padding = round(-until[0] % about["step"], 9) % about["step"]
    raw = {n: np.pad(x, ((0, 0), (round(padding * about["streams"][n]["rate"]), 0)), "edge") for n, x in raw.items()}
    state, outputs = np.zeros(session.get_inputs()[-1].shape), []
    for call in range(round((until[-1] + padding) / about["step"])):
        feed = {n: raw[n][:, call * s["samples"] : (call + 1) * s["samples"]] for n, s in about["streams"].items()}
        output, state = session.run(None, {n: np.float32(x) for n, x in feed.items()} | {"state": state})
        outputs.append(output)
    return np.array(outputs)[np.rint((np.array(until) + padding) / about["step"]).astype(int) - 1]


def scored(path, file=None):
    rows = [row for row in predictions_of(path) if row.get("file") == file]
    columns = [name for name in rows[0] if name.startswith(("p_", "predicted_"))]
    return [float(row["time"]) for row in rows], np.array([[row[name] for name in columns] for row in rows], float)


def assert_agree(actual, expected):
    assert np.ptp(expected) > 0.1 and np.abs(actual - expected).max() <= 1e-4 * np.ptp(expected)


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1).T


@pytest.mark.parametrize(
    "words",
    [
        "model=cwcnn preprocess={high_pass:20,envelope:10,resample:120} window.step=0.1 window.length=0.5",
        "model=ridge preprocess={rereference:{},band_pass:[10,80],notch:50,rectify:{},log:{}} window.step=0.3",
        "model=kalman",
    ],
)
def test_a_regression_replays(tmp_path, words):
    train(write_angles(tmp_path), tmp_path / "run", *FOLDS, *words.split())
    times, expected = scored(tmp_path / "run/predictions.csv", "run2.csv")
    model, file = tmp_path / "run/folds/0/model.onnx", tmp_path / "recordings/run2.csv"
    assert_agree(replay(model, {"emg": table(file)[:4]}, times), expected)
    assert main(["predict", str(model), str(file), "--out", str(tmp_path / "p.csv")]) == 0
    assert scored(tmp_path / "p.csv")[0] == times
    assert_agree(scored(tmp_path / "p.csv")[1], expected)


def test_a_slow_high_pass_at_4_khz_on_a_large_offset_replays(tmp_path):
    study = write_gestures(tmp_path, runs=2, seconds=60, contrast=0.05)
    for path in tmp_path.glob("recordings/s1/*.csv"):
        write_table(path, {f"ch{row + 1}": samples + 50_000 for row, samples in enumerate(table(path))})
    train(study, tmp_path / "run", *FOLDS, "data.rate=4000", "preprocess={high_pass:0.5}", "features=rms")
    times, expected = scored(tmp_path / "run/predictions.csv", "s1/open_2.csv")
    raw = {"emg": table(tmp_path / "recordings/s1/open_2.csv")}
    assert_agree(replay(tmp_path / "run/folds/0/model.onnx", raw, times), expected)


@pytest.mark.parametrize("model", ["fusion", "lda"])
def test_two_streams_at_delsyss_rates_replay(tmp_path, model):
    random = np.random.default_rng(0)
    for run, gesture in np.ndindex(3, 2):
        for name, rate in (("emg", 1925.926), ("acc", 148.148)):
            x = (1 + gesture / 8) * random.standard_normal((2, round(2 * rate)))
            columns = {"time": np.arange(x.shape[1]) / rate, f"{name}1": x[0], f"{name}2": x[1]}
            write_table(tmp_path / f"g{gesture}_{run}_{name}.csv", columns)
    data = {"files": ["{gesture}_{run}_emg.csv", "{gesture}_{run}_acc.csv"], "target": {"path": "gesture"}}
    study = {"data": data | {"streams": {"emg": ["emg*"], "acc": ["acc*"]}}, "split": {"by": "run"}}
    train(write_study(tmp_path, study), tmp_path / "run", *FOLDS, f"model={model}", "trainer.max_epochs=15")
    path = tmp_path / "run/folds/0/model.onnx"
    about = json.loads(onnx.load(path).metadata_props[0].value)
    assert [stream["samples"] for stream in about["streams"].values()] == [91, 7]
    times, expected = scored(tmp_path / "run/predictions.csv", "g1_2_emg.csv")
    raw = {name: table(tmp_path / f"g1_2_{name}.csv")[1:] for name in ("emg", "acc")}
    assert_agree(replay(path, raw, np.rint(np.array(times) / about["step"]) * about["step"]), expected)


def test_windows_locked_to_events_replay_after_padding(tmp_path):
    random = np.random.default_rng(0)
    for run in (1, 2):
        labels = np.repeat(["a", "b"] * 8, random.integers(150, 250, 16))
        x = random.standard_normal((2, len(labels))) * np.where(labels == "a", 1, [[1.1], [0.9]]) + 30
        write_table(tmp_path / f"{run}.csv", {"ch1": x[0], "ch2": x[1], "cue": labels})
    data = {"files": "{run}.csv", "rate": 200, "target": {"column": "cue"}}
    study = write_study(tmp_path, {"data": data, "split": {"by": "run"}, "window": {"trial": [0.1, 0.6]}})
    train(study, tmp_path / "run", *FOLDS)
    times, expected = scored(tmp_path / "run/predictions.csv", "2.csv")
    assert len(times) == 16 and len({round(time % 0.05, 6) for time in times}) > 3
    model = tmp_path / "run/folds/0/model.onnx"
    assert_agree(np.concatenate([replay(model, {"emg": x}, [time]) for time in times]), expected)
    assert main(["evaluate", str(model), str(study), "data.select={run:[2]}", "--out", str(tmp_path / "again")]) == 0
    assert_agree(scored(tmp_path / "again/predictions.csv", "2.csv")[1], expected)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    train(write_gestures(folder, contrast=0.4), folder / "run", "model=cnn", "trainer.max_epochs=4")
    return folder / "run"


def test_the_file_has_the_interface_of_the_contract(run):
    model = onnx.load(run / "models/all.onnx")
    session = onnxruntime.InferenceSession(run / "models/all.onnx")
    ports = [(port.name, port.type) for port in (*session.get_inputs(), *session.get_outputs())]
    assert ports == [
        ("emg", "tensor(float)"),
        ("state", "tensor(double)"),
        ("output", "tensor(float)"),
        ("next_state", "tensor(double)"),
    ]
    about = json.loads(session.get_modelmeta().custom_metadata_map["bcidl"])
    wanted = {"format": 1, "task": "classification", "step": 0.05, "length": 0.2, "trial": None, "warmup": 3}
    assert about.items() >= wanted.items() and about["outputs"] == ["fist", "open", "rest"]
    assert (
        about["streams"]["emg"].items()
        >= {"channels": ["ch1", "ch2", "ch3", "ch4"], "rate": 200, "samples": 10}.items()
    )
    assert {node.domain for node in model.graph.node} == {""}
    assert str(run.parent).encode() not in model.SerializeToString()


def test_a_file_that_disagrees_with_its_decoder_is_not_kept(run, tmp_path, monkeypatch):
    decoder = load(run / "models/all.ckpt")
    real = decoder.predict
    monkeypatch.setattr(decoder, "predict", lambda *given: real(*given) + 3e-4)
    monkeypatch.setattr(streaming, "EXPORTERS", ("trace",))
    with pytest.raises(UserError, match="differ from the decoder's"):
        streaming.export(decoder, tmp_path / "model.onnx")
    assert not list(tmp_path.iterdir())


def test_the_window_level_model_takes_any_batch_and_int8_reports_its_loss(run, tmp_path):
    assert main(["export", str(run), "--int8", "--out", str(tmp_path)]) == 0
    x = 20 * np.random.default_rng(0).standard_normal((7, 4, 40), np.float32)
    import torch

    expected = load(run / "models/all.ckpt")({"emg": torch.from_numpy(x)}).detach().numpy()
    for name, tolerance in (("window", 1e-4), ("window.int8", 0.1)):
        (actual,) = onnxruntime.InferenceSession(tmp_path / f"all.{name}.onnx").run(None, {"emg": x})
        np.testing.assert_allclose(actual, expected, atol=tolerance)
    model = onnx.shape_inference.infer_shapes(onnx.load(tmp_path / "all.window.onnx"))
    assert onnx.TensorProto.DOUBLE not in {value.type.tensor_type.elem_type for value in model.graph.value_info}
    scores = json.loads((tmp_path / "int8.json").read_text())
    assert scores["float32"] > 0.6 and abs(scores["loss"]) < 0.05


def test_export_needs_neither_the_recordings_nor_the_run(run, tmp_path, capsys):
    (tmp_path / "alone.ckpt").write_bytes((run / "models/all.ckpt").read_bytes())
    assert main(["export", str(tmp_path / "alone.ckpt")]) == 0
    assert "noise is replayed" in capsys.readouterr().out
    assert (tmp_path / "alone.onnx").read_bytes() == (run / "models/all.onnx").read_bytes()


@pytest.mark.parametrize("features", ["csp", "tangent_space"])
def test_features_that_work_in_float64_have_a_window_level_form(tmp_path, features):
    train(write_gestures(tmp_path), tmp_path / "run", f"features={features}", "split.test=[1]")
    assert main(["export", str(tmp_path / "run"), "--window"]) == 0
    assert (tmp_path / "run/models/all.window.onnx").is_file()
