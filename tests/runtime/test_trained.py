"""The real-time path, with decoders that were trained and exported."""

import io
import json
import signal
from contextlib import redirect_stdout
from itertools import groupby

import mne
import numpy as np
import pylsl
import pytest

from bcidl.cli import main
from bcidl.runtime import Decoder
from tests.runtime.devices import PATIENCE, PATIENT, amplifier, command, outlet, send, unique, wait_for
from tests.runtime.test_javascript import decode
from tests.studies import QUICK, predictions_of, results_of, train, write_angles

LEVELS = {"fist": [100, 10, 10], "open": [10, 100, 10], "rest": [10, 10, 10]}  # µV


def streamed(model, channels, rate, data, out, *words, unit="microvolts"):
    """Every message that follows the warm-up, when `data` goes over LSL in chunks of random size."""
    name, about = unique("device"), Decoder(model).metadata
    steps = int(data.shape[1] / rate / about["step"] + 1e-6)
    device = outlet(name, channels, rate, unit)
    # To a file, since messages to a pipe are skipped while its reader is late.
    with command("stream", model, "--lsl", name, "--out", out, *PATIENT, *words) as process:
        send(device, data, rate, pylsl.local_clock())
        wait_for(lambda: process.poll() is not None or (out.exists() and out.read_bytes().count(b"\n") >= steps))
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 0
    messages = [json.loads(line) for line in out.read_text().splitlines()]
    faults = ["warmup"] * about["warmup"] + [None] * (steps - about["warmup"]) + ["stopped"]
    assert [message["fault"] for message in messages] == faults
    return messages[about["warmup"] :]


def assert_as_predicted(decisions, model, file, out):
    assert main(["predict", str(model), str(file), "--out", str(out)]) == 0
    rows = predictions_of(out)
    outputs = np.array([[float(row[key]) for key in row if key not in ("time", "predicted")] for row in rows])
    assert len(rows) > 100 and np.ptp(outputs, axis=0).min() > 0.5
    assert [decision["label"] for decision in decisions] == [row.get("predicted") for row in rows]
    np.testing.assert_allclose([d["time"] for d in decisions], [float(row["time"]) for row in rows], atol=1e-6)
    np.testing.assert_allclose([d["output"] for d in decisions], outputs, atol=1e-4 * np.ptp(outputs))


def test_a_real_recording_sent_in_chunks_of_random_size_gives_the_decisions_of_predict(public_data, tmp_path):
    words = ("data.select={subject:[S001],run:[4,8]}", "split={by:run,test:[8]}", "window.trial=[0.5,2.5]")
    train("+experiment=eegmmidb_csp", tmp_path / "run", *words, "split.within=null")
    model, file = tmp_path / "run/models/all.onnx", public_data / "eegmmidb/S001/S001R12.edf"
    # Read apart from bcidl, and sent as another amplifier might: in volts, with the channels in another order.
    raw = mne.io.read_raw_edf(file, verbose="error")
    channels, volts = raw.ch_names[::-1], raw.get_data()[::-1]
    (tmp_path / "control.json").write_text('{"signal": "off"}')  # the file ends in half a second of zeros
    words = ("--control", tmp_path / "control.json")
    *decisions, _ = streamed(model, channels, raw.info["sfreq"], volts, tmp_path / "live.jsonl", *words, unit="V")
    assert_as_predicted(decisions, model, file, tmp_path / "predicted.csv")


class Person(io.StringIO):
    """A simulated one, who reads the terminal as it is written to, and so is never late for a cue."""

    def __init__(self):
        super().__init__()
        self.seen, self.random = [(-np.inf, "rest")], np.random.default_rng(0)

    def write(self, text):
        if text in LEVELS:
            self.seen.append((pylsl.local_clock(), text))
        return super().write(text)

    def emg(self, gestures):
        return self.random.normal(0, [LEVELS[gesture] for gesture in gestures]).T

    def follow(self, stamps):
        times, cues = zip(*self.seen, strict=True)
        return self.emg([cues[index - 1] for index in np.searchsorted(times, stamps)])


def test_recording_training_exporting_and_streaming_give_the_commands_that_were_meant(tmp_path):
    person, name, channels, rate = Person(), unique("arm"), ["FDS", "EDC", "FCU"], 500
    cues = ["--cues", "fist", "open", "--repetitions", "3", "--seconds", "0.8", "--lead-in", "0.5", "--seed", "0"]
    with amplifier(name, channels, rate, person.follow), redirect_stdout(person):
        assert main(["record", "--lsl", name, "--wait", str(PATIENCE), "--out", str(tmp_path), *cues]) == 0
    assert main(["train", str(tmp_path / "study.yaml"), f"out={tmp_path / 'run'}", *QUICK]) == 0
    assert results_of(tmp_path / "run")["metrics"]["accuracy"]["mean"] > 0.9
    assert main(["export", str(tmp_path / "run"), "--out", str(tmp_path / "device")]) == 0

    control, model = tmp_path / "hand.yaml", tmp_path / "device/all.onnx"
    control.write_text("safe: hold\nparts:\n  - consecutive: {votes: 5}\n  - commands: {fist: close, open: release}\n")
    meant = np.repeat(["rest", "open", "rest", "fist", "open", "fist"], rate)  # a second each
    *messages, last = streamed(model, channels, rate, person.emg(meant), tmp_path / "live.jsonl", "--control", control)
    changes = [next(group) for _, group in groupby(messages, lambda message: message["command"])]
    assert [change["command"] for change in changes] == ["hold", "release", "hold", "close", "release", "close"]
    delays = np.array([change["time"] for change in changes[1:]]) - np.arange(1, 6)
    assert (delays > 0.2).all() and (delays < 0.5).all()  # five votes, and at most a window more
    assert last["command"] == "hold"


@pytest.mark.parametrize("model", ["cnn", "forest"])
def test_the_javascript_example_gives_the_decisions_of_predict(tmp_path, model):
    words = (f"model={model}", "split.test=[1]", "trainer.max_epochs=2")
    train(write_angles(tmp_path, runs=2, seconds=10), tmp_path / "run", *words)
    model, file = tmp_path / "run/models/all.onnx", tmp_path / "recordings/run1.csv"
    emg = np.loadtxt(file, delimiter=",", skiprows=1).T[:4]
    decisions = decode(model, [{"emg": chunk} for chunk in np.array_split(emg, 53, axis=1)])
    assert_as_predicted(decisions, model, file, tmp_path / "predicted.csv")
