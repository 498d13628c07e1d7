"""The loop on a scripted clock: nothing here waits."""

import io
import json
import os
import runpy
import socket
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from bcidl.cli import main
from bcidl.recording import Recording, Stream
from bcidl.runtime import Decoder
from bcidl.runtime.alignment import Aligner, GapFinder
from bcidl.runtime.control import Controller
from bcidl.runtime.display import Display
from bcidl.runtime.latency import Latencies
from bcidl.runtime.loop import Loop
from bcidl.runtime.outputs import Lines
from bcidl.runtime.source import Block, Replay
from tests.runtime import toy


class Script:
    """Samples arrive as they are stamped, except in the `silent` spans of a stream, whose samples are lost."""

    def __init__(self, signals, streams=toy.EMG, starts=None, silent=None):
        self.origin, self.finished, self.clock, self.queues = None, False, 100.0, {}
        for name, data in signals.items():
            rate = streams[name][1]
            times = (starts or {}).get(name, 0) + np.arange(data.shape[1]) / rate
            first, stop = (silent or {}).get(name, (0, 0))
            kept = (times < first - 1e-9) | (times >= stop - 1e-9)
            self.queues[name] = [data[:, kept], 100 + times[kept], GapFinder(rate, 0.1)]

    def now(self):
        return self.clock

    def trouble(self):
        return None

    def poll(self):
        self.clock += 0.013
        blocks = []
        for name, (data, stamps, finder) in self.queues.items():
            if count := np.searchsorted(stamps, self.clock):
                blocks.append(Block(name, data[:, :count], stamps[:count], finder.breaks(stamps[:count])))
                self.queues[name][:2] = data[:, count:], stamps[count:]
        self.finished = not any(len(stamps) for _, stamps, _ in self.queues.values())
        return blocks


def run(source, streams=toy.EMG, also=()):
    decoder, messages = Decoder(toy.build(streams)), []
    controller = Controller({"safe": "stop", "rest": None}, decoder.metadata)
    summary = Loop(decoder, source, [messages.append, *also], controller).run()
    assert all((message["command"] == "stop") == bool(message["fault"]) for message in messages)
    assert all(message["reason"] for message in messages if message["fault"])
    assert np.all(np.diff([message["time"] for message in messages]) >= 0)
    return messages, summary


def phases(messages):
    return [fault for fault, _ in groupby(message["fault"] for message in messages)]


def outputs(messages):
    return [message["output"] for message in messages if message["output"]]


def test_streams_that_start_at_different_times_are_aligned_by_their_stamps():
    signals = toy.noise(2, toy.BOTH)
    messages, summary = run(Script(signals, toy.BOTH, starts={"eeg": 0.12}), toy.BOTH)
    expected = toy.expected({"emg": signals["emg"][:, 120:], "eeg": signals["eeg"]}, toy.BOTH)
    np.testing.assert_allclose(outputs(messages), expected, atol=1e-5)
    assert phases(messages) == ["warmup", None, "stopped"]
    assert (summary.decisions, summary.missed) == (len(expected), 0)


def test_one_silent_stream_gives_the_safe_command_in_time_and_both_start_afresh_together():
    signals = toy.noise(4, toy.BOTH)
    messages, _ = run(Script(signals, toy.BOTH, silent={"eeg": (1, 2.53)}), toy.BOTH)
    assert phases(messages) == ["warmup", None, "stalled", "gap", "warmup", None, "stopped"]
    stalled = [message for message in messages if message["fault"] == "stalled"]
    assert '"eeg"' in stalled[0]["reason"] and '"emg"' not in stalled[0]["reason"]
    assert stalled[0]["stamp"] - 101 < 0.28 and len(stalled) >= 12
    before = {"emg": signals["emg"][:, :1000], "eeg": signals["eeg"][:, :100]}
    after = {"emg": signals["emg"][:, 2530:], "eeg": signals["eeg"][:, 253:]}
    expected = [*toy.expected(before, toy.BOTH), *toy.expected(after, toy.BOTH)]
    np.testing.assert_allclose(outputs(messages), expected, atol=1e-5)
    assert [message["time"] for message in messages if message["output"]][17] == pytest.approx(2.73)


def test_one_missing_sample_is_a_gap_where_stamps_are_counted():
    messages, _ = run(Script(toy.noise(3), silent={"emg": (2, 2.005)}))
    assert phases(messages) == ["warmup", None, "gap", "warmup", None, "stopped"]


def test_jitter_is_no_gap_but_a_real_jump_is():
    finder, random, found = GapFinder(200, 0.1), np.random.default_rng(0), []
    for chunk in range(2000):
        stamps = (chunk * 8 + np.arange(8)) / 200 + random.exponential(0.008) + 0.3 * (chunk >= 1500)
        found += [chunk] * int(finder.breaks(stamps).sum())
    assert found == [1500]


@pytest.mark.parametrize("drift", [1e-3, -1e-3])
def test_a_device_whose_clock_drifts_stays_aligned(drift):
    aligner, skews = Aligner(toy.metadata(toy.BOTH)), []
    clocks = {"emg": np.arange(120_000) / 1000, "eeg": np.arange(12_100) / (100 * (1 + drift))}
    for second in range(120):
        for name, stamps in clocks.items():  # each sample's value is its own time
            part = stamps[(second <= stamps) & (stamps < second + 1)]
            aligner.add([Block(name, np.tile(part, (len(toy.BOTH[name][0]), 1)), part, np.zeros(len(part), bool))])
        while step := aligner.take():
            skews.append(step.chunks["eeg"][0, 0] - step.chunks["emg"][0, 0])
    assert len(skews) > 2390 and np.abs(skews).max() < 0.015  # uncorrected: 0.12 s


def test_streams_on_different_clocks_give_no_decision_and_say_so():
    source = Script(toy.noise(2, toy.BOTH), toy.BOTH)
    poll = source.poll
    source.poll = lambda: [Block(b.stream, b.data, b.stamps + 500 * (b.stream == "eeg"), b.breaks) for b in poll()]
    assert phases(run(source, toy.BOTH)[0]) == ["misaligned", "stopped"]


def test_nan_names_its_channel():
    signals = toy.noise(2)
    signals["emg"][1, 200:230] = np.nan
    messages, summary = run(Script(signals))
    assert phases(messages) == ["warmup", None, "bad_samples", "warmup", None, "stopped"]
    assert next(m for m in messages if m["fault"] == "bad_samples")["reason"].endswith("in ECR")
    assert "bad_samples ×1" in str(summary)


def test_after_a_hold_up_stale_steps_give_no_command_but_keep_the_filters_right():
    signals = toy.noise(4)
    source = Script(signals)

    def slow_once(message):
        source.clock += message["time"] == 1.0

    messages, summary = run(source, also=[slow_once])
    assert phases(messages) == ["warmup", None, "behind", None, "stopped"]
    np.testing.assert_allclose(outputs(messages), toy.expected(signals), atol=1e-5)
    assert 17 <= summary.missed <= 20


def test_a_consumer_that_is_always_too_slow_drops_its_backlog_and_never_acts_on_old_samples():
    source, ages = Script(toy.noise(30)), []

    def slow(message):
        ages.append((source.clock - message["stamp"], message["fault"]))
        source.clock += 0.07

    messages, _ = run(source, also=[slow])
    assert max(age for age, _ in ages) < 1.5
    assert max(age for age, fault in ages if not fault) < 0.5
    assert phases(messages).count(None) > 3


def test_the_last_word_is_safe_when_another_output_breaks():
    messages = []

    def broken(message):
        if message["time"] > 0.5:
            raise BrokenPipeError

    with pytest.raises(BrokenPipeError):
        Loop(Decoder(toy.build()), Script(toy.noise(2)), [broken, messages.append]).run()
    assert phases(messages) == ["warmup", None, "stopped"]


def test_a_full_pipe_never_blocks_and_its_reader_is_told():
    reading, writing = os.pipe()
    with os.fdopen(writing, "w") as file, os.fdopen(reading, "rb", 0) as reader:
        lines = Lines(file, "stop")
        for _ in range(5000):
            lines({"command": "fist", "fault": None})
        assert reader.read(1 << 20).count(b"\n") + lines.skipped == 5000 > lines.skipped > 0
        lines({"command": "fist", "fault": None})
        lines({"command": "fist", "fault": None})
        told = [json.loads(line) for line in reader.read(1 << 20).splitlines()]
    assert [(message["command"], message["fault"]) for message in told] == [("stop", "behind"), ("fist", None)]


@pytest.mark.parametrize("paced", [False, True])
def test_a_replay_starts_afresh_at_a_gap_and_keeps_the_files_times(paced):
    emg = toy.noise(0.625)["emg"]
    recording = Recording({"emg": Stream(emg, 200, toy.EMG["emg"][0], starts=((0, 0.0), (65, 0.415)))})
    messages, _ = run(Replay(recording, toy.metadata(), paced))
    expected = [*toy.expected({"emg": emg[:, :65]}), *toy.expected({"emg": emg[:, 65:]})]
    np.testing.assert_allclose(outputs(messages), expected, atol=1e-5)
    assert [m["time"] for m in messages if m["output"]] == [0.2, 0.25, 0.3, 0.615, 0.665, 0.715]


def test_percentiles_match_numpys_to_a_bin():
    seconds, latencies = np.random.default_rng(0).lognormal(-8, 1, 5000), Latencies()
    for value in seconds:
        latencies.add(value)
    shares = [50, 99, 100]
    reference = np.percentile(seconds, shares, method="inverted_cdf")
    np.testing.assert_allclose([latencies.percentile(share) for share in shares], reference, rtol=0.0101)


def test_the_display_shows_probabilities_and_faults_and_no_escape_from_a_name():
    screen = io.StringIO()
    display = Display(screen, ["rest", "\x1b[2Jfist"], classes=True)
    display({"time": 1, "command": "rest", "output": [0.9, 0.1], "fault": None, "reason": None})
    display({"time": 1, "command": "rest", "output": None, "fault": "lost", "reason": "a cable"})
    assert "█" * 27 + "···  90%" in screen.getvalue() and "SAFE (lost): a cable" in screen.getvalue()
    assert "\x1b[2J" not in screen.getvalue()


def test_the_command_replays_a_table_by_channel_name_to_a_file_and_udp(model, tmp_path, capsys):
    emg = toy.noise(1)["emg"]
    np.savetxt(tmp_path / "a.csv", emg[::-1].T, delimiter=",", header="FDS,ECR,FCR", comments="")
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(10)
        words = f"--replay {tmp_path}/a.csv --rate 200 --fast --control steady --out {tmp_path}/a.jsonl"
        assert main(["stream", str(model), *words.split(), "--udp", f"127.0.0.1:{listener.getsockname()[1]}"]) == 0
        messages = [json.loads(line) for line in (tmp_path / "a.jsonl").read_text().splitlines()]
        assert [json.loads(listener.recv(4096)) for _ in messages] == messages
    np.testing.assert_allclose(outputs(messages), toy.expected({"emg": emg}), atol=1e-5)
    assert "17 decisions, 0 missed deadlines" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "either --replay"),
        ("--lsl a --fast", "--replay alone"),
        ("--replay a.csv --udp 5005", "HOST:PORT"),
        ("--replay a.csv --out a.csv", "would overwrite"),
        ("--replay a.csv --control zhu2021", 'zhu2021: The decoder has no class "REBO"'),
    ],
)
def test_the_command_refuses_mistakes(model, capsys, words, message):
    assert main(["stream", str(model), *words.split()]) == 2
    assert message in capsys.readouterr().err


def test_the_soak_script_passes_and_would_notice_a_poisoned_state(tmp_path, monkeypatch):
    (tmp_path / "both.onnx").write_bytes(toy.build(toy.BOTH))
    soak = runpy.run_path(str(Path(__file__).parents[2] / "scripts/soak.py"))["soak"]
    assert soak(tmp_path / "both.onnx", 1.7) == []
    restart = Decoder._restart
    monkeypatch.setattr(Decoder, "_restart", lambda self: hasattr(self, "_warmup") or restart(self))
    assert "wrong or extra outputs" in soak(tmp_path / "both.onnx", 0.3)[0]
