"""Real LSL outlets that stand in for amplifiers, and the command as a process of its own."""

import json
import subprocess
import sys
import threading
import time
import uuid
from contextlib import contextmanager

import numpy as np
import pylsl

PATIENCE = 120  # seconds; only a broken test waits this long
# With these, `bcidl stream` doesn't mind how late a busy machine is.
PATIENT = ("--wait", PATIENCE, "--stall", PATIENCE, "--max-delay", PATIENCE)


def unique(name):
    return f"{name}-{uuid.uuid4().hex[:8]}"


def outlet(name, channels, rate, unit="microvolts", kind="EMG"):
    """`channels` are names, or a count for a stream that names none."""
    count = channels if isinstance(channels, int) else len(channels)
    info = pylsl.StreamInfo(name, kind, count, rate, "float32", "")
    if not isinstance(channels, int):
        info.set_channel_labels(list(channels))
        info.set_channel_units(unit)
    return pylsl.StreamOutlet(info)


def send(device, data, rate, start, seed=0):
    """(channel, time) in chunks of random size, at once, stamped as if from `start` on."""
    assert device.wait_for_consumers(PATIENCE)
    cuts = np.cumsum(np.random.default_rng(seed).integers(1, 60, data.shape[1]))
    for part in np.split(np.arange(data.shape[1]), cuts[cuts < data.shape[1]]):
        device.push_chunk(data[:, part].T, (start + part / rate).tolist())


@contextmanager
def amplifier(name, channels, rate, samples):
    """Sends `samples(stamps)`, (channel, time), in real time. Its clock runs 0.3 % fast, as a cheap one may."""
    device, done = outlet(name, channels, rate), threading.Event()

    def run():
        start, sent = pylsl.local_clock(), 0
        while not done.wait(0.01):
            due = int((pylsl.local_clock() - start) * rate * 1.003)
            if len(stamps := start + np.arange(sent, due) / (rate * 1.003)):
                device.push_chunk(samples(stamps).T, stamps.tolist())
            sent = due

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@contextmanager
def command(*words, python=sys.executable, **options):
    process = subprocess.Popen([python, "-m", "bcidl", *map(str, words)], stdout=subprocess.PIPE, text=True, **options)
    watchdog = threading.Timer(PATIENCE, process.kill)
    watchdog.start()
    with process:
        try:
            yield process
        finally:
            watchdog.cancel()
            process.kill()


def read_until(process, condition):
    """The messages that `bcidl stream` prints, up to the first that meets the condition."""
    messages = []
    for line in process.stdout:
        messages.append(json.loads(line))
        if condition(messages[-1]):
            return messages
    raise AssertionError(f"The command ended first. Its last messages: {messages[-3:]}")


def wait_for(condition):
    end = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < end
        time.sleep(0.02)
    return result
