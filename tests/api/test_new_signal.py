"""A trained decoder meets other files, other units and edited code, and says so."""

import json
import sys
import warnings

import numpy as np
import pytest
from torch import nn

import bcidl
from bcidl.cli import main
from tests.studies import GESTURES, QUICK, RATE, predictions_of, train, trials, write_gestures, write_study, write_table


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def trained(study=None, x=None):
    own, y = trials()
    recordings = bcidl.from_arrays(own if x is None else x, y, rate=100, kind="emg")
    return bcidl.train({"split": {"k": 2}} | (study or {}), *QUICK, recordings=recordings)


def power(squash):
    class Power(nn.Module):
        def __init__(self, n_chans, n_outputs):
            super().__init__()
            self.layer = nn.Linear(n_chans, n_outputs)

        def forward(self, x):
            return self.layer(squash(x.square().mean(-1)))

    Power.__module__, Power.__qualname__ = "__main__", "Power"
    return Power


def test_old_weights_in_an_edited_network_are_named_and_not_exported(monkeypatch):
    def define(squash):
        monkeypatch.setattr(sys.modules["__main__"], "Power", power(squash), raising=False)
        return sys.modules["__main__"].Power

    run = trained({"model": define(lambda x: x.sqrt()), "trainer": {"max_epochs": 1}})
    define(lambda x: x**0.5)  # other words for the same
    with warnings.catch_warnings(action="error", category=UserWarning):
        run.decoder().export("same.onnx")
    define(lambda x: x.log())
    with pytest.warns(UserWarning, match="__main__.Power now gives other outputs"):
        decoder = run.decoder()
    with pytest.raises(bcidl.UserError, match="not the decoder that was scored"):
        decoder.export("other.onnx")


def test_trials_in_another_unit_get_a_warning_and_ordinary_ones_none():
    decoder, (x, y) = trained().decoder(), trials(seed=1)
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert (decoder.predict(x) == y).mean() > 0.9
    with pytest.warns(UserWarning, match=r"far too small \(another unit\?\)"):
        decoder.predict(x * 1e-6)


def test_trials_that_end_inside_a_step_are_told_the_window_with_which_the_file_decides_on_them():
    x = np.concatenate([trials()[0], np.ones((40, 4, 1))], 2)  # as MNE's epochs, which include their last moment
    (warning,) = [each for each in trained(x=x).results["warnings"] if "whole steps" in each]
    assert "window.trial=[0,0.5]" in warning
    run = trained({"window": {"trial": [0, 0.5]}}, x)
    assert not any("whole steps" in each for each in run.results["warnings"])
    (prediction,) = bcidl.runtime.Decoder(run.folder / "models/all.onnx").push({"emg": x[0]})
    np.testing.assert_allclose(prediction.output, run.decoder().predict_proba(x[:1])[0], atol=1e-4)


def predicted(file, capsys, *flags):
    capsys.readouterr()
    assert main(["predict", "run/models/all.onnx", str(file), "--out", "p.csv", *flags]) == 0
    return [row["predicted"] for row in predictions_of("p.csv")], capsys.readouterr().err


def gesture(number, seed):
    x = 20 * np.random.default_rng(seed).standard_normal((4, 2 * RATE))
    x[number] *= 3
    return x.round()


def columns(x):
    return {f"ch{row + 1}": samples for row, samples in enumerate(x)}


@pytest.mark.parametrize("read", [{}, {"format": "binary"}])
def test_a_decoder_of_binary_files_reads_a_table_as_a_table(tmp_path, capsys, read):
    for run, number in np.ndindex(2, 2):
        gesture(number, 2 * run + number).T.astype("<i2").tofile(f"{'ab'[number]}_{run}.dat")
    read = read | {"dtype": "int16", "channels": 4}
    data = {"files": "{gesture}_{run}.dat", "rate": RATE, "read": read, "target": {"path": "gesture"}}
    train(write_study(tmp_path, {"data": data, "split": {"by": "run", "k": 2}}), "run")
    write_table(tmp_path / "new.csv", columns(x := gesture(1, 9)))
    x.T.astype("<i2").tofile("new.dat")
    assert predicted("new.csv", capsys) == predicted("new.dat", capsys) == (["b"] * 37, "")


def test_predict_names_a_dead_channel(tmp_path, capsys):
    train(write_gestures(tmp_path), "run")
    write_table(tmp_path / "dead.csv", columns(gesture(0, 9) * [[1], [1], [0], [1]]))
    assert "ch3 is flat" in predicted("dead.csv", capsys)[1]


def test_a_file_without_a_rate_gets_that_of_training_with_a_note(tmp_path, capsys):
    for run, number in np.ndindex(2, 2):
        time = {"time": np.arange(2 * RATE) / RATE}
        write_table(tmp_path / f"{'ab'[number]}_{run}.csv", time | columns(gesture(number, 2 * run + number)))
    data = {"files": "{gesture}_{run}.csv", "target": {"path": "gesture"}}
    train(write_study(tmp_path, {"data": data, "split": {"by": "run", "k": 2}}), "run")
    write_table(tmp_path / "new.csv", columns(gesture(1, 9)))
    decisions, said = predicted("new.csv", capsys)
    assert decisions == ["b"] * 37 and f"that of training, {RATE} Hz" in said


def replayed(file, capsys, *flags):
    capsys.readouterr()
    assert main(["stream", "run/models/all.onnx", "--replay", file, "--fast", *flags]) == 0
    out, said = capsys.readouterr()
    return [step["command"] for step in map(json.loads, out.splitlines())], said


def test_a_file_with_other_channel_names_is_taken_in_order_only_when_asked(tmp_path, capsys):
    train(write_gestures(tmp_path), "run")
    write_table(tmp_path / "same.csv", dict(reversed(columns(x := gesture(1, 9)).items())))
    write_table(tmp_path / "other.csv", {f"ch{row}": samples for row, samples in enumerate(x)})
    write_table(tmp_path / "fewer.csv", columns(x[:3]))
    expected = predicted("same.csv", capsys)
    assert expected == predicted("same.csv", capsys, "--in-order") == ([GESTURES[1]] * 37, "")
    decisions, said = predicted("other.csv", capsys, "--in-order")
    assert decisions == expected[0] and "taken, in order, for ch1" in said
    assert replayed("other.csv", capsys, "--in-order")[0] == replayed("same.csv", capsys)[0]
    for words, cause in ((["other.csv"], "add --in-order"), (["fewer.csv", "--in-order"], "fewer.csv has 3 channels")):
        assert main(["predict", "run/models/all.onnx", *words, "--out", "p.csv"]) != 0
        assert cause in capsys.readouterr().err


def test_a_unit_given_for_a_file_converts_it(tmp_path, capsys):
    train(write_gestures(tmp_path), "run", "data.read.unit=uV")
    write_table(tmp_path / "micro.csv", columns(x := gesture(1, 9)))
    write_table(tmp_path / "milli.csv", columns(x / 1000))
    assert predicted("milli.csv", capsys, "--unit", "mV") == predicted("micro.csv", capsys) == ([GESTURES[1]] * 37, "")
    commands = replayed("micro.csv", capsys)[0]
    assert replayed("milli.csv", capsys, "--unit", "mV")[0] == commands != replayed("milli.csv", capsys)[0]
    assert main(["predict", "run/models/all.onnx", "milli.csv", "--out", "p.csv", "--unit", "kg"]) != 0
    assert '--unit must be V, mV, uV or nV, not "kg"' in capsys.readouterr().err


def test_flags_that_cannot_act_on_a_replay_are_named(tmp_path, capsys):
    train(write_gestures(tmp_path), "run")
    write_table(tmp_path / "new.csv", columns(gesture(1, 9)))
    assert "no effect" not in replayed("new.csv", capsys)[1]
    assert "--unit has no effect" in replayed("new.csv", capsys, "--unit", "mV")[1]
    assert "--gap are for --lsl" in replayed("new.csv", capsys, "--gap", "1")[1]


@pytest.mark.parametrize("contrast", [0, 1])
def test_the_terminal_says_when_a_score_may_be_chance(tmp_path, capsys, contrast):
    train(write_gestures(tmp_path, runs=6, contrast=contrast), "run", "export.models=false")
    assert ("reaches down to chance" in capsys.readouterr().out) == (not contrast)


def test_a_feature_written_in_numpy_is_told_that_it_gets_tensors():
    with pytest.raises(TypeError) as caught:
        trained({"features": {"own": lambda x: np.var(x, axis=-1)}})
    assert "It is a torch tensor" in caught.value.__notes__[-1]
