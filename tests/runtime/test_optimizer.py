import json

import numpy as np
import pytest
from scipy import signal

from bcidl.errors import UserError
from bcidl.runtime import cycling
from bcidl.runtime.indices import effort, engagement
from bcidl.runtime.optimizer import Optimizer

BOUNDS = {"a": (0, 1), "b": (0, 100)}


def search(optimiser, trials):
    for _ in range(trials):
        asked = optimiser.ask()
        optimiser.tell(-((asked["a"] - 1) ** 2) - (asked["b"] / 100 - 1) ** 2, effort=np.float32(2))
    return optimiser


def test_it_finds_an_optimum_on_a_constraint_and_never_tries_beyond_it():
    optimiser = search(Optimizer(BOUNDS, {"a": 0.1, "b": 10}, constraints=[lambda p: p["a"] + p["b"] / 100 <= 1]), 240)
    tried = np.array([list(trial["parameters"].values()) for trial in optimiser.trials]) / [1, 100]
    assert tried.min() >= 0 and tried.sum(1).max() <= 1
    assert optimiser.mean == pytest.approx({"a": 0.5, "b": 50}, rel=0.15)


def test_a_search_resumed_after_every_trial_is_the_unbroken_one(tmp_path):
    settings = {"bounds": BOUNDS, "constraints": [lambda p: p["a"] < 0.7], "population": 4, "seed": 3}
    for _ in range(13):
        search(Optimizer(**settings, path=tmp_path / "s.json"), 1).ask()
    assert json.loads((tmp_path / "s.json").read_text())["trials"] == search(Optimizer(**settings), 13).trials
    with pytest.raises(UserError, match=r"s\.json was begun with other seed"):
        Optimizer(**settings | {"seed": 4}, path=tmp_path / "s.json")
    stricter = Optimizer(**settings | {"constraints": [lambda p: p["a"] < 0.5]}, path=tmp_path / "s.json")
    assert len(stricter.trials) == 13 and stricter.ask()["a"] < 0.5


def test_a_failed_trial_can_be_repeated_and_mistakes_are_named(tmp_path):
    optimiser = Optimizer(BOUNDS)
    asked = optimiser.ask()
    with pytest.raises(UserError, match="finite"):
        optimiser.tell(float("nan"))
    assert optimiser.ask() == asked
    with pytest.raises(UserError, match="start of b"):
        Optimizer(BOUNDS, {"a": 0, "b": 101})
    with pytest.raises(UserError, match="meets the constraints"):
        Optimizer(BOUNDS, constraints=[lambda p: False]).ask()
    (tmp_path / "s.json").write_text("{")
    with pytest.raises(UserError, match="isn't a saved"):
        Optimizer(BOUNDS, path=tmp_path / "s.json")


def test_one_parameter_is_enough():
    optimiser = Optimizer({"torque": (0, 10)})
    for _ in range(80):
        optimiser.tell(-abs(optimiser.ask()["torque"] - 8))
    assert optimiser.mean["torque"] == pytest.approx(8, abs=0.2)


def test_engagement_matches_scipys_periodogram_on_the_last_five_spans():
    eeg = np.random.default_rng(0).normal(size=256 * 20).cumsum() + 800
    hertz, power = signal.periodogram(eeg[-256 * 15 :].reshape(5, -1), 256)
    theta, beta = (power[:, (hertz > low - 0.01) & (hertz < high + 0.01)].sum(1) for low, high in ((3, 8), (12, 30)))
    assert engagement(eeg, 256) == pytest.approx(-(theta / beta).mean())
    with pytest.raises(UserError, match="needs 3 s"):
        engagement(eeg[:500], 256)


def test_effort_is_the_rms_without_offset_movement_or_mains():
    waves = np.sin(2 * np.pi * np.outer([80, 2, 50], np.arange(4000) / 1000))
    assert effort([30, 200, 100] @ waves + 900, 1000) == pytest.approx(30 / np.sqrt(2))


def test_the_reference_speed_has_no_jump():
    speed = cycling.reference_speed({"start": 1, "transition": 4, "end": 5})
    assert speed[[0, 400, 600, 800, 1199]].tolist() == [1, 1, 3, 5, 5]
    assert np.diff(speed).max() == pytest.approx(0.01)
