"""Real outlets and inlets, kept on this machine by lsl_api.cfg."""

import json
import signal

import numpy as np
import pylsl
import pytest

import bcidl
from bcidl.cli import main
from bcidl.errors import UserError
from bcidl.runtime.indices import Tap, effort
from bcidl.runtime.inlets import Description
from bcidl.runtime.live import Live, route
from tests.runtime import toy
from tests.runtime.devices import PATIENCE, PATIENT, amplifier, command, outlet, read_until, send, unique, wait_for

CHANNELS = toy.EMG["emg"][0]


def outputs(messages):
    return [message["output"] for message in messages if message["output"]]


def test_two_devices_are_matched_by_name_scaled_and_aligned(tmp_path):
    (tmp_path / "both.onnx").write_bytes(toy.build(toy.BOTH))
    signals, arm, cap = toy.noise(2, toy.BOTH), unique("Ann's arm"), unique("cap")
    muscles = outlet(arm, ["ecr", "Battery", "EMG FCR"], 1000, "millivolts")
    brain = outlet(cap, ["Cz."], 100, kind="EEG")
    with command("stream", tmp_path / "both.onnx", "--lsl", cap, arm, *PATIENT) as process:
        start = pylsl.local_clock()
        send(muscles, signals["emg"][[1, 0, 0]] * [[1e-3], [7], [1e-3]], 1000, start)
        send(brain, signals["eeg"], 100, start + 0.3)
        messages = read_until(process, lambda message: message["time"] > 1.69)
    expected = toy.expected({"emg": signals["emg"][:, 300:], "eeg": signals["eeg"]}, toy.BOTH)
    # Each stream's clock offset is measured apart, to some 0.1 ms: on a busy machine, to a sample of the faster.
    shifted = [toy.expected(signals | {"emg": signals["emg"][:, 300 + n :]}, toy.BOTH)[:30] for n in (-2, -1, 1, 2)]
    assert any(np.allclose(outputs(messages)[:30], one[:30], atol=1e-5) for one in (expected, *shifted))


def test_a_device_that_stalls_vanishes_and_returns_never_leaves_a_command_standing(model):
    name, commands, emg = unique("arm"), unique("commands"), toy.noise(1)["emg"] * [[1], [9], [1]]
    device = outlet(name, CHANNELS, 200)
    words = ["--lsl", name, "--wait", PATIENCE, "--to-lsl", commands, "--out", "-"]
    with command("stream", model, *words) as process:
        listener = pylsl.StreamInlet(pylsl.resolve_byprop("name", commands, timeout=PATIENCE)[0], recover=False)
        listener.open_stream(PATIENCE)
        for _ in range(2):
            send(device, emg, 200, pylsl.local_clock() + PATIENCE)  # ahead of the clock, so never stale
            read_until(process, lambda message: message["fault"] == "warmup")
            messages = read_until(process, lambda message: message["output"])
            while len(outputs(messages)) < 17:
                messages += read_until(process, lambda message: message["output"])
            np.testing.assert_allclose(outputs(messages), toy.expected({"emg": emg}), atol=1e-5)
            assert messages[-1]["command"] == "fist"
            assert read_until(process, lambda message: message["fault"] == "stalled")[-1]["command"] == "rest"
            del device
            assert read_until(process, lambda message: message["fault"] == "lost")[-1]["command"] == "rest"
            impostor = outlet(name, CHANNELS[::-1], 200)
            read_until(process, lambda message: "other channels" in message["reason"])
            assert not impostor.have_consumers()
            del impostor
            device = outlet(name, CHANNELS, 200)  # noqa: F841 (the next round sends to it)
        process.send_signal(signal.SIGTERM)
        heard = []
        while not heard or heard[-1]["fault"] != "stopped":
            heard.append(json.loads(listener.pull_sample(PATIENCE)[0][0]))
        assert process.wait() == 0
    assert len(outputs(heard)) == 34 and heard[-1]["command"] == "rest"


def offered(channels=CHANNELS, rate=200, unit="uV"):
    return Description("arm", "EMG", rate, "float32", tuple(channels), (unit,) * len(channels))


@pytest.mark.parametrize(
    ("stream", "words"),
    [
        (offered(["FCR", "ECR", "FDS1"]), '"arm" has no channel "FDS".*Did you mean "FDS1"'),
        (offered(["ch1", "ch2", "ch3"]), "--in-order"),
        (offered(["FCR", "FCR", "ECR", "FDS"]), 'two channels "FCR"'),
        (offered(rate=250), "250 Hz.*200 Hz"),
        (offered(unit="counts"), '"counts".*"uV"'),
    ],
)
def test_a_stream_that_doesnt_fit_is_refused_by_name(stream, words):
    with pytest.raises(UserError, match=words):
        route("emg", toy.metadata()["streams"]["emg"], stream, [], in_order=False, unit=None)


def test_a_unit_that_cannot_act_is_named():
    wanted, notes = toy.metadata()["streams"]["emg"] | {"unit": ""}, []
    assert (route("emg", wanted, offered(unit=""), notes, in_order=False, unit="mV").scales == 1).all()
    assert notes == ['--unit has no effect on "emg", whose recordings stated no unit of voltage.']


def refusal(name):
    with pytest.raises(UserError) as caught:
        Live([name], toy.metadata(), wait=0)
    return str(caught.value)


def test_a_stream_that_names_nothing_can_be_described_by_the_user():
    name = unique("bare")
    device = outlet(name, 3, 200.1)
    wait_for(lambda: f'Did you mean "{name}"' in refusal(name[:-1]))  # a busy machine may miss it in one search
    with Live([f"emg={name}"], toy.metadata(), PATIENCE, in_order=True, unit="mV") as source:
        send(device, np.float32([[1], [2], [3]]), 200, pylsl.local_clock())
        assert wait_for(source.poll)[0].data.tolist() == [[1000], [2000], [3000]]
        assert "in order" in source.notes[0]


def test_effort_comes_from_a_live_stream_in_microvolts():
    name, taken = unique("leg"), []
    device = outlet(name, ["RF", "soleus"], 1000, "mV")
    with Tap(name, ["soleus"], PATIENCE) as tap:
        send(device, np.sin(2 * np.pi * 80 * np.arange(3000) / 1000) * [[5], [0.2]], 1000, pylsl.local_clock())
        wait_for(lambda: taken.append(tap.take()) or np.hstack(taken).shape[1] == 3000)
    assert effort(np.hstack(taken), tap.rate) == pytest.approx(200 / np.sqrt(2))


def outlasts_four_cues(path):
    recording = bcidl.read(path)
    return len(recording.events) > 4 and recording.streams["emg"].end > recording.events[4].onset


def test_a_killed_recorder_leaves_its_samples_cues_and_study_and_the_next_adds_a_run(tmp_path):
    name, origin = unique("arm"), pylsl.local_clock()
    words = ["record", "--lsl", name, "--cues", "010", "a: b", "--out", tmp_path, "--session", "../1"]
    words += ["--seconds", 0.3, "--lead-in", 0.1, "--wait", PATIENCE]
    with amplifier(name, CHANNELS, 200, lambda stamps: np.tile(stamps - origin, (3, 1))):
        with command(*words, "--repetitions", 500) as process:
            shown = [process.stdout.readline().split(" ", 1)[1].strip() for _ in range(6)][1:]
            wait_for(lambda: outlasts_four_cues(*tmp_path.glob("recordings/me/*/run1.xdf")))
        study = (tmp_path / "study.yaml").read_text()
        assert main([*map(str, words), "--repetitions", "1", "--rest", "0"]) == 0
    killed, whole = (bcidl.read(path) for path in sorted(tmp_path.glob("recordings/me/*/run*.xdf")))
    assert [event.label for event in killed.events][:5] == shown and set(shown) == {"rest", "010", "a: b"}
    emg = killed.streams["emg"]
    assert (emg.channels, emg.unit, emg.rate) == (CHANNELS, "uV", 200) and emg.end > killed.events[3].onset
    np.testing.assert_allclose(np.diff(emg.data[0]), 1 / 200.6, atol=1e-4)  # no sample is missing
    assert sorted(event.label for event in whole.events) == ["010", "a: b"] and not whole.notes
    assert '"010"' in study and study == (tmp_path / "study.yaml").read_text()
