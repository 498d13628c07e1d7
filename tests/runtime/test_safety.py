"""Bad electrodes, stale samples and a reader that has stopped: each must end in the safe command, and soon."""

import json
import os
import socket
import urllib.error
import urllib.request
from contextlib import closing

import numpy as np
import pytest

import bcidl
from bcidl.cli import main
from bcidl.errors import UserError
from bcidl.runtime import Decoder, outputs
from bcidl.runtime.alignment import GapFinder
from bcidl.runtime.control import Controller
from bcidl.runtime.guard import Guard
from bcidl.runtime.inlets import Description
from bcidl.runtime.loop import Loop, Watched
from bcidl.runtime.recorder import Electrodes
from bcidl.runtime.source import Block
from bcidl.runtime.view import View
from tests.runtime import toy
from tests.runtime.devices import command, wait_for
from tests.runtime.test_loop import phases
from tests.studies import train, write_angles

RANGES = {"streams": {"emg": {"low": [8] * 3, "high": [18] * 3, "still": [None] * 3}}}
ONSET, END = 3.013, 5.0


class Device:
    """Sends a chunk every 10 ms of a scripted clock. From `ONSET` to `END` its `pace` and its stamps may be wrong."""

    def __init__(self, x, rate, pace=1.0, stamps="counted", late=0.0, always_late=0.0, jitter=0.0):
        self.origin, self.finished, self.clock, self.x, self.rate = None, False, 0.0, x, rate
        self.sent, self.due, self.finder, self.random = 0, 0.0, GapFinder(rate, 0.1), np.random.default_rng(0)
        self.pace, self.stamps, self.late, self.always_late, self.jitter = pace, stamps, late, always_late, jitter

    def now(self):
        return self.clock

    def trouble(self):
        return None

    def poll(self):
        elapsed, is_faulty = 0.01 + self.random.exponential(self.jitter), ONSET <= self.clock < END
        self.clock, self.due = self.clock + elapsed, self.due + elapsed * self.rate * (self.pace if is_faulty else 1)
        numbers = np.arange(self.sent, min(int(self.due), self.x.shape[1]))
        self.sent, self.finished = self.sent + len(numbers), self.due >= self.x.shape[1]
        if not len(numbers):
            return []
        stamps = numbers / self.rate if self.stamps == "counted" else self.clock + (numbers - numbers[-1]) / self.rate
        stamps = stamps - self.always_late - self.late * is_faulty
        return [Block("emg", self.x[:, numbers], stamps, self.finder.breaks(stamps))]


def streamed(model, device, control=None, **options):
    """Each message, with the time at which it was sent."""
    decoder, messages = Decoder(model), []
    safe = {"safe": "stop", "rest": None} if decoder.metadata["task"] == "classification" else {"safe": 1}
    note = lambda message: messages.append(message | {"sent": device.clock})  # noqa: E731
    Loop(decoder, device, [note], Controller(safe | (control or {}), decoder.metadata), **options).run()
    assert all(message["command"] in ("stop", [1, 1]) for message in messages if message["fault"])
    return messages


def assert_safe_in_time(messages, faults, words=""):
    during = [message for message in messages if ONSET + 0.3 <= message["sent"] < END]
    first = next(message for message in messages if message["sent"] >= ONSET and message["fault"])
    assert first["sent"] <= ONSET + 0.3 and first["fault"] in faults and words in first["reason"]
    assert during and all(message["fault"] for message in during)
    assert not any(message["fault"] for message in messages if 1.5 < message["sent"] < ONSET)


SPOILT = {
    "flat": lambda x, t: 0 * x + x.mean(),
    "railed": lambda x, t: (1e4 * np.sin(2 * np.pi * 50 * t + 1)).clip(-900, 900),
    "far too large": lambda x, t: x + 8 * np.ptp(x) * np.sin(2 * np.pi * 50 * t + 1),
}


def spoilt(x, rate, how, row=1):
    x, span = x.copy(), slice(round(ONSET * rate), round(END * rate))
    if isinstance(how, str):
        x[row, span] = SPOILT[how](x[row], np.arange(x.shape[1]) / rate)[span]
    else:
        x[:, span] *= how
    return x


@pytest.mark.parametrize("how", [*SPOILT, 1e3, 1e-3])
def test_a_bad_channel_is_named_and_gives_the_safe_command_until_it_is_back(how):
    x = spoilt(toy.noise(8)["emg"], 200, how)
    messages = streamed(toy.build(ranges=RANGES), Device(x, 200))
    assert_safe_in_time(messages, ["bad_signal"], "ECR")
    assert phases(messages) == ["warmup", None, "bad_signal", None, "stopped"]
    assert END + 0.2 <= [message for message in messages if message["fault"] == "bad_signal"][-1]["sent"] < END + 0.6
    pushed = [prediction.output for prediction in Decoder(toy.build(ranges=RANGES)).push({"emg": x})]
    np.testing.assert_array_equal([message["output"] for message in messages if message["output"]], pushed)


@pytest.mark.parametrize(("how", "noticed"), [("flat", True), ("railed", True), ("far too large", False)])
def test_a_file_without_ranges_gets_the_checks_that_need_none(how, noticed):
    messages = streamed(toy.build(), Device(spoilt(toy.noise(6)["emg"], 200, how), 200))
    assert any(message["reason"] == f"ECR is {how}" for message in messages) == noticed


@pytest.mark.parametrize("signal", ["off", False, {"ignore": "ECR"}, {"ignore": ["emg"]}, {"factor": 100}])
def test_the_check_can_be_tuned_or_turned_off(signal):
    device = Device(spoilt(toy.noise(6)["emg"], 200, "far too large"), 200)
    assert phases(streamed(toy.build(ranges=RANGES), device, {"signal": signal})) == ["warmup", None, "stopped"]


@pytest.mark.parametrize(
    ("signal", "message"), [({"ignore": "ECU"}, 'Did you mean "ECR"'), ({"factor": 0.5}, "1 or more")]
)
def test_a_mistake_in_its_settings_is_refused(signal, message):
    with pytest.raises(UserError, match=message):
        Controller({"signal": signal}, toy.metadata())


def test_an_offset_a_knock_and_a_resting_envelope_are_no_faults():
    x = toy.noise(6)["emg"] + 1e5
    x[0, 600] += 200
    assert phases(streamed(toy.build(ranges=RANGES), Device(x, 200))) == ["warmup", None, "stopped"]
    about = toy.metadata(ranges={"streams": {"emg": RANGES["streams"]["emg"] | {"still": [[2, 2]] * 3}}})
    about["streams"]["emg"]["kind"] = "envelope"
    for level, expected in ((2, None), (0, "FCR, ECR, FDS are flat")):
        guard = Guard(about)
        assert [guard.check({"emg": np.full((3, 10), level, np.float32)}) for _ in range(9)][-1] == expected


def test_regression_commands_stay_near_the_range_of_training_unless_the_control_file_says_otherwise(tmp_path):
    train(write_angles(tmp_path, model="ridge", split={"by": "run", "test": [3]}), tmp_path / "run")
    about = Decoder(tmp_path / "run/models/all.onnx").metadata
    for control, expected in (
        ({}, [-48, 126]),
        ({"limits": {"margin": 0}}, [-40, 120]),
        ({"limits": "off"}, [-491, 300]),
        ({"parts": [{"clip": {"low": -90, "high": 200}}]}, [-90, 200]),
    ):
        assert Controller(control, about).step(0, [-491, 300]).value == pytest.approx(expected, abs=0.1)
    assert "wrist" in Controller({}, about).step(0, [-491, 90]).reason
    assert Controller({}, about).step(0, [0, 90]).reason is None


@pytest.mark.parametrize(
    ("options", "faults"),
    [
        ({"late": 2.0}, ["late", "wrong_rate"]),
        ({"pace": 0.5}, ["wrong_rate"]),
        ({"pace": 0.5, "stamps": "on arrival", "jitter": 0.002}, ["wrong_rate"]),
        ({"pace": 2.0, "stamps": "on arrival"}, ["wrong_rate"]),
        ({"late": 2.0, "always_late": -1e9}, ["late", "wrong_rate"]),
    ],
)
def test_late_stamps_and_a_wrong_rate_give_the_safe_command(options, faults):
    messages = streamed(toy.build(), Device(toy.noise(10)["emg"], 200, **options))
    assert_safe_in_time(messages, faults)
    assert options == {"pace": 0.5} or messages[-2]["fault"] is None  # counted stamps stay a second late


@pytest.mark.parametrize(
    ("late", "stated", "fault"),
    [(0.4, None, None), (2, None, "late"), (2, 2.0, None), (-1e9, None, None), (500, None, None)],
)
def test_a_devices_constant_delay_is_allowed_for(late, stated, fault):
    device = Device(toy.noise(20)["emg"], 200, stamps="on arrival", always_late=late, jitter=0.008)
    assert phases(streamed(toy.build(), device, device_delay=stated)) == ["warmup", fault, "stopped"]


def test_faults_in_a_real_recording_give_the_safe_command_within_300_ms(public_data, tmp_path):
    words = ("data.select={subject:[S001],run:[4,8]}", "split={by:run,test:[8]}", "window.trial=[0.5,1.5]")
    train(
        "+experiment=eegmmidb_csp",
        tmp_path,
        *words,
        "split.within=null",
        "data.streams={emg:[C3,Cz,C4,Fz]}",
        "data.kinds={emg:eeg}",
    )
    stream = bcidl.read(public_data / "eegmmidb/S001/S001R08.edf").streams["eeg"]
    x, model = (
        stream.data[
            [[it.rstrip(".") for it in stream.channels].index(name) for name in ("C3", "Cz", "C4", "Fz")], :1200
        ],
        tmp_path / "models/all.onnx",
    )
    for how in (*SPOILT, 1e3, 1e-3):
        assert_safe_in_time(streamed(model, Device(spoilt(x, 160, how), 160)), ["bad_signal"], "Cz")
    for options in ({"late": 2.0}, {"pace": 0.5}):
        assert_safe_in_time(streamed(model, Device(x, 160, **options)), ["late", "wrong_rate"])


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="only Linux lets a writer take lines back")  # noqa: PTH112
@pytest.mark.parametrize("kind", ["pipe", "socket"])
def test_a_reader_that_pauses_finds_the_safe_command_and_no_pile_of_old_ones(kind, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(outputs.time, "monotonic", lambda: clock[0])
    reading, writing = os.pipe() if kind == "pipe" else (end.detach() for end in socket.socketpair())
    with os.fdopen(writing, "w") as file, os.fdopen(reading, "rb", 0) as reader:
        lines = outputs.Lines(file, "stop")

        def send(count):
            for _ in range(count):
                clock[0] += 0.05
                lines({"time": clock[0], "command": "fist", "fault": None})

        send(1)
        begun = reader.read(10)
        send(400)
        read = [json.loads(line)["command"] for line in (begun + reader.read(1 << 20)).splitlines()]
        assert read == ["fist"] * (1 if kind == "pipe" else 6) + ["stop"]
        send(2)
        assert [json.loads(line)["command"] for line in reader.read(1 << 20).splitlines()] == ["stop", "fist"]


def test_recording_warns_of_bad_electrodes_before_the_first_cue_and_says_when_they_are_back():
    electrodes = Electrodes(Description("arm", "EMG", 200, "float32", tuple("abcde"), ("uV",) * 5))
    x = np.random.default_rng(0).normal(0, 5, (1200, 5))
    x[:400, 1], x[:, 3] = 0, 50 * x[:, 3]
    told = [(first, line) for first in range(0, 1200, 7) for line in electrodes.news(x[first : first + 7], first < 600)]
    assert [line.split(".")[0] for _, line in told] == [
        f'"arm": {it}' for it in ("b is flat", "d is far larger than the others", "b is back")
    ]
    assert told[1][0] < 220


def test_the_view_shows_signals_health_outputs_command_and_latency(tmp_path, browser):
    streams, classes = {"emg": (["<b>FCR", "ECR", "FDS"], 200)}, ["rest", "<img src=x>", "open"]
    (tmp_path / "toy.onnx").write_bytes(toy.build(streams, outputs=classes))
    x = toy.noise(600)["emg"] * [[1], [9], [1]]
    x[2, 1600:] = 0
    np.savetxt(tmp_path / "a.csv", x.T, "%.2f", ",", header="<b>FCR,ECR,FDS", comments="")
    words = [
        "--replay",
        tmp_path / "a.csv",
        "--rate",
        200,
        "--view",
        "--out",
        tmp_path / "out",
        "--max-delay",
        60,
        "--stall",
        60,
    ]
    with (
        (tmp_path / "errors").open("w") as errors,
        command("stream", tmp_path / "toy.onnx", *words, stderr=errors) as process,
    ):
        url = (
            wait_for(lambda: "".join((tmp_path / "errors").read_text().partition("http")[1:]).partition("/\n")[0]) + "/"
        )
        browser.open(url)
        wait_for(lambda: browser.texts("#command") == ["<img src=x>"])
        assert browser.texts(".health") == ["ok"] * 3 and "median" in browser.texts("#latency")[0]
        wait_for(lambda: browser.texts(".health") == ["ok", "ok", "flat"])
        browser.screenshot(tmp_path / "view.png")
        assert browser.texts("#command, #reason") == ["rest", "Safe command (bad_signal): FDS is flat"]
        assert browser.texts(".name") == [*streams["emg"][0], *classes] and browser.texts("b, img") == []
        pixels = "c.getContext('2d').getImageData(0, 0, c.width, c.height).data"
        drawn = f"[...document.querySelectorAll('canvas')].map(c => {pixels}.some(x => x))"
        assert browser.value(drawn) == [True] * 3 and browser.errors() == []
        assert all(request.startswith(url) for request in browser.requests())
        with pytest.raises(urllib.error.HTTPError, match="403"):
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                urllib.request.Request(url, headers={"Host": "example.org"})
            )
        process.terminate()
        wait_for(lambda: "stopped" in browser.texts("#reason")[0] or "no longer" in browser.texts("#reason")[0])
        assert process.wait() == 0


def test_a_view_whose_server_has_hung_or_died_holds_nothing_up():
    import signal

    with closing(View(toy.metadata(), "toy")) as view:
        watched = Watched({"command": "fist"}, {"emg": np.zeros((3, 10))}, {}, 0.0)
        for stop in (signal.SIGSTOP, signal.SIGKILL):
            view._server.send_signal(stop)
            for _ in range(20_000):  # far more than any buffer holds
                view(watched)
        assert not view._socket.getblocking()


def test_a_port_that_is_taken_is_refused(model, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["stream", str(model), "--replay", "a.csv", "--view-port", str(taken.getsockname()[1])]) == 2
    assert "--view can't serve on port" in capsys.readouterr().err
