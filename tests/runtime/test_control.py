import sys
from itertools import groupby

import numpy as np
import pytest
from scipy.signal import lfilter

from bcidl.errors import UserError
from bcidl.runtime.control import Controller, load_control
from bcidl.runtime.control.onset import teager_kaiser
from bcidl.runtime.scoring import score_control
from bcidl.runtime.settings import ready_files
from tests.runtime import toy

LETTERS = toy.metadata(outputs=[".", "a", "b"])
VALUES = toy.metadata(task="regression", outputs=["flexion", "rotation"])
FACE = ["rest", "LEb", "LEBO", "REBO", "Bk", "TML", "TMR"]


def sure(letters):
    return np.eye(3)[[".ab".index(letter) for letter in letters]]


def steadied(parts, outputs):
    controller = Controller({"rest": ".", "parts": parts}, LETTERS)
    return "".join(controller.step(i * 0.05, output).value for i, output in enumerate(outputs))


@pytest.mark.parametrize(
    ("part", "votes", "commands"),
    [
        ({"majority": {"votes": 3}}, "aabaabbb...", ".aaaaabbb.."),
        ({"majority": {"votes": 4}}, "aaaabbabb", "..aaaaabb"),
        ({"consecutive": {"votes": 3}}, "aaababbb...", "..aaaaabbb."),
        ({"consecutive": {"votes": 3, "otherwise": "rest"}}, "aaababbb...", "..a....b..."),
        ({"commands": {"a": "X"}}, "ab.", "X.."),
    ],
)
def test_votes(part, votes, commands):
    assert steadied([part], sure(votes)) == commands


@pytest.mark.parametrize(("name", "safe"), [("Rest", "Rest"), ("$SILENCE", "$SILENCE"), ("restart", "none")])
def test_the_rest_class_is_known_by_its_name(name, safe):
    assert Controller({}, toy.metadata(outputs=["a", name])).safe == safe


def test_an_unsure_class_counts_as_rest_in_the_vote():
    outputs = np.float32([[0.1, 0.7, 0.2]] * 2 + [[0.1, 0.69, 0.21]] * 2)
    assert steadied([{"confidence": {"threshold": 0.7}}, {"consecutive": {"votes": 2}}], outputs) == ".aa."


def test_teager_kaiser_of_a_sine_is_its_amplitude_and_frequency_whatever_the_offset():
    sine = 40 * np.sin(0.2 * np.pi * np.arange(100)) + [[0], [9000]]
    np.testing.assert_allclose(teager_kaiser(sine), (40 * np.sin(0.2 * np.pi)) ** 2)


def test_li2021_acts_three_windows_after_the_muscle_does_and_not_on_a_quiet_one():
    controller, random = Controller(load_control("li2021"), toy.metadata()), np.random.default_rng(0)
    levels = [3] * 5 + [200] * 5 + [3] * 5
    raws = [{"emg": 500 + random.normal(0, [[3], [level], [3]], (3, 10))} for level in levels]
    assert controller.needs_raw
    commands = [controller.step(i * 0.05, [0, 1, 0], raw).value for i, raw in enumerate(raws)]
    assert commands == ["rest"] * 7 + ["fist"] * 5 + ["rest"] * 3


def test_smoothing_is_a_first_order_filter():
    x, memory = np.random.default_rng(0).normal(size=(50, 2)), np.exp(-0.05 / 0.1)
    controller = Controller(load_control("smooth"), VALUES)
    reference, _ = lfilter([1 - memory], [1, -memory], x, axis=0, zi=memory * x[:1])
    np.testing.assert_allclose([controller.step(0, row).value for row in x], reference)


def test_values_leave_the_safe_value_no_faster_than_the_limit_also_after_a_fault():
    parts = [{"dead_band": {"width": 2}}, {"rate_limit": {"per_second": [20, 100]}}, {"clip": {"low": -9, "high": 12}}]
    controller = Controller({"safe": {"rotation": 0, "flexion": 10}, "parts": parts}, VALUES)
    outputs = [[11.9, -2], [50, -50], [50, -50], [50, -50], [np.nan, 0], [50, -50]]
    commands = [controller.step(0, output).value.tolist() for output in outputs]
    assert commands == [[10, 0], [11, -5], [12, -9], [12, -9], [10, 0], [11, -5]]


def perform(controller, *moves):
    """(class, seconds) pairs -> the commands."""
    names = controller.context.names
    labels = [label for label, seconds in moves for _ in range(round(seconds / 0.05))]
    return [controller.step(i * 0.05, np.eye(len(names))[names.index(label)]) for i, label in enumerate(labels)]


def actions(commands, safe="stop"):
    return [value for value, _ in groupby(command.value for command in commands) if value != safe]


@pytest.fixture
def arm():
    return Controller(load_control("zhu2021"), toy.metadata(outputs=FACE))


@pytest.mark.parametrize(
    ("moves", "expected"),
    [
        ([("LEb", 1), ("Bk", 1)], []),
        ([("REBO", 1), ("rest", 4.5), ("LEb", 1)], ["+x"]),
        ([("REBO", 1), ("rest", 5.1), ("LEb", 1)], []),
        ([("REBO", 1), ("LEBO", 1), ("Bk", 1), ("TMR", 1), ("LEb", 1)], ["-y", "+z"]),
        ([("TMR", 1), ("Bk", 1), ("rest", 1), ("LEb", 1)], ["-z", "+z"]),
        ([("TMR", 1), ("Bk", 1), ("rest", 20), ("LEb", 1), ("Bk", 1)], ["-z", "-z"]),
        ([("TML", 1), ("LEb", 1), ("Bk", 1)], []),
        ([("TMR", 1), ("Bk", 18), ("TML", 1), ("LEb", 1), ("rest", 1), ("Bk", 1)], ["-z", "close"]),
    ],
)
def test_zhu2021s_two_stages(arm, moves, expected):
    assert actions(perform(arm, *moves)) == expected


def test_the_arm_stops_at_the_edge_of_its_workspace_and_stays_there_through_a_fault(arm):
    commands = perform(arm, ("REBO", 1), ("LEb", 20))
    assert sum(command.value == "+x" for command in commands) == int((120 - 70) / 3 / 0.05)
    assert (commands[-1].value, commands[-1].reason) == ("stop", "x is at its limit")
    assert [command.say for command in commands if command.say] == ["left or right", "left"]
    assert arm.halt(21, "a cable").state == "idle"
    assert actions(perform(arm, ("REBO", 1), ("LEb", 1))) == []
    arm.variables["x"] = 130  # as measured
    assert actions(perform(arm, ("REBO", 1), ("LEb", 1), ("Bk", 1))) == ["-x"]
    arm.reset()
    assert arm.variables["x"] == 70


def test_tang2016_gives_one_action_for_each_intention_under_the_users_class_names():
    settings = {"base": "tang2016", "classes": {"left_hand": "T1", "feet": "T2"}}
    commands = perform(
        Controller(settings, toy.metadata(outputs=["T1", "T2"])), ("T1", 5), ("T2", 0.1), ("T1", 1), ("T2", 5)
    )
    assert actions(commands, "hold") == ["flex", "extend"]
    assert sum(command.value == "flex" for command in commands) * 0.05 == pytest.approx(2, abs=0.06)


@pytest.mark.parametrize("name", ready_files())
def test_every_ready_file_is_safe_on_an_output_that_isnt_finite(name):
    metadata = VALUES if name == "smooth" else toy.metadata(outputs=[*FACE, "left_hand", "feet"])
    controller = Controller(load_control(name), metadata)
    assert np.all(controller.step(0, np.full(len(metadata["outputs"]), np.nan)).value == controller.safe)


def test_names_in_a_file_stay_as_typed(tmp_path):
    (tmp_path / "c.yaml").write_text("rest: no\nsafe: off\nparts:\n  - commands: {010: on, 4: 007}\n")
    controller = Controller(load_control(tmp_path / "c.yaml"), toy.metadata(outputs=["no", "010", "04"]))
    assert [controller.step(0, row).value for row in np.eye(3)] == ["off", "on", "007"]


def test_without_pyyaml_json_works_and_yaml_names_the_package(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "yaml", None)
    (tmp_path / "c.json").write_text('{"safe": "stop"}')
    assert load_control(tmp_path / "c.json") == {"safe": "stop"}
    with pytest.raises(UserError, match="pip install pyyaml"):
        load_control("steady")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("parts: [majorty: {votes: 3}]", 'Did you mean "majority"'),
        ("parts: [majority: {vote: 3}]", 'Did you mean "votes"'),
        ("parts: [majority: {}]", "needs `votes`"),
        ("parts: [majority: {votes: 2.5}]", "whole number"),
        ("parts: [confidence: {threshold: 70}]", "from 0 to 1"),
        ("parts: [majority]", "one part"),
        ("parts: [dead_band: {width: 1}]", "is for regression"),
        ("parts: [commands: {fist: a}, majority: {votes: 3}]", "last part"),
        ("parts: [majority: {votes: 3}, smooth: {seconds: 1}]", "first part"),
        ("parts: [commands: {fsit: a}]", 'Did you mean "fist"'),
        ("parts: [onset: {threshold: 1, channels: [FCU]}]", 'no channel "FCU"'),
        ("parts: [machine: {states: {idle: {when: {fist: idel}}}}]", 'Did you mean "idle"'),
        ("parts: [machine: {states: {idle: {move: {x: 1}}}}]", 'no key "x"'),
        ("part: []", 'Did you mean "parts"'),
        ("base: stedy", 'Did you mean "steady"'),
        ("parts: [", "c.yaml can't be read"),
        ("", "c.yaml must hold"),
    ],
)
def test_a_mistake_in_a_control_file_is_named(tmp_path, text, words):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(UserError, match=words):
        Controller(load_control(tmp_path / "c.yaml"), toy.metadata())


def test_scores_counted_by_hand_show_what_voting_costs_and_buys():
    truth = "......aaaaaaaa......bbbb"
    votes = "..b....aaabaaaa........."
    run = (np.arange(24) * 0.05, sure(votes), [".ab".index(letter) for letter in truth], None)
    minutes = 24 * 0.05 / 60
    assert score_control({"rest": "."}, LETTERS, [run]) == pytest.approx(
        {
            "false_activations_per_minute": 2 / minutes,
            "delay": 0.05,
            "missed": 0.5,
            "flicker_per_minute": 4 / minutes,
            "accuracy": 16 / 24,
        }
    )
    voted = score_control({"rest": ".", "parts": [{"consecutive": {"votes": 3}}]}, LETTERS, [run, run])
    assert (voted["false_activations_per_minute"], voted["flicker_per_minute"]) == (0, 0)
    assert voted["delay"] == pytest.approx(0.15)


def test_regression_scores_find_a_known_lag_and_less_jitter_after_smoothing():
    times = np.arange(400) * 0.05
    truth, late = (np.c_[np.sin(times - lag), np.cos(2 * (times - lag))] for lag in (0, 0.2))
    run = (times, late + np.random.default_rng(0).normal(0, 0.1, late.shape), truth, None)
    plain, smooth = (score_control(settings, VALUES, [run]) for settings in ({}, load_control("smooth")))
    assert plain["delay"] == pytest.approx(0.2)
    assert plain["jitter"] == pytest.approx(0.1 * np.sqrt(2) / 0.05, rel=0.1)
    assert smooth["jitter"] < plain["jitter"] / 2 and smooth["delay"] > plain["delay"]
