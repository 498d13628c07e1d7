"""What the simulated person does: cued classes, smooth movements, or walking."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from bcidl.recording import Column, Event
from bcidl.simulator.chance import Chance, wander

RATE = 100.0  # of the latent signals and the label columns
MUSCLES = 12
REST = "rest"
STILL = {REST, "idle", "neutral"}
PHASES = {"loading": 0.0, "single_support": 0.12, "push_off": 0.5, "swing": 0.62}  # where each begins in a stride


@dataclass
class Activity:
    """Latent signals at `RATE`. An action is a class, one direction of a joint, or a burst within a stride."""

    actions: list[str]
    drive: np.ndarray  # (action, time): 0 at rest, about 1 in a normal effort
    synergies: np.ndarray  # (muscle, action)
    posture: np.ndarray  # (joint, time), within about -1 to 1
    events: list[Event] = field(default_factory=list)
    columns: dict[str, Column] = field(default_factory=dict)
    strides: np.ndarray | None = None  # (time,): strides walked so far; heel strikes fall on whole numbers

    def times(self, rate: float) -> np.ndarray:
        return np.arange(max(2, round(self.drive.shape[1] / RATE * rate))) / rate


def at(latent: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Latent signals on a stream's clock. (row, time) -> (row, len(times))"""
    clock = np.arange(latent.shape[1]) / RATE
    return np.array([np.interp(times, clock, row) for row in latent], np.float32).reshape(len(latent), len(times))


def words(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", name.lower()))


def cued(
    chance: Chance, efforts: dict[str, float], repetitions: int, trial: float, rest: float, joints: int, alike: float
) -> Activity:
    """Each repetition cues every class once, in a new order, with rest before each trial and after the last."""
    random, names = chance.of_run("cues"), list(efforts)
    order = np.concatenate([random.permutation(len(names)) for _ in range(repetitions)])
    hold, pause = round(trial * RATE), round(rest * RATE)
    samples = len(order) * (pause + hold) + pause
    drive, label = np.zeros((len(names), samples)), np.full(samples, REST, object)
    events = []
    for number, action in enumerate(order):
        first = number * (pause + hold) + pause
        if pause:
            events.append(Event((first - pause) / RATE, pause / RATE, REST))
        events.append(Event(first / RATE, hold / RATE, names[action]))
        label[first : first + hold] = names[action]
        # People follow a cue late, and never twice with the same force.
        late, force = round(random.uniform(0.03, 0.15) * RATE), np.exp(0.15 * random.normal())
        drive[action, first + late : first + late + hold] = efforts[names[action]] * force
    if pause:
        events.append(Event((samples - pause) / RATE, pause / RATE, REST))
    drive[[name.lower() in STILL for name in names]] = 0
    ramp = np.hanning(15) / np.hanning(15).sum()
    drive = np.array([np.convolve(row, ramp)[:samples] for row in drive])
    repetition = np.minimum(np.arange(samples) // (len(names) * (pause + hold)) + 1, repetitions)
    poses = np.array([chance.shared("pose", name).uniform(-1, 1, joints) for name in names]).T
    posture = (poses + 0.15 * chance.of_subject("pose").normal(size=poses.shape)) @ drive
    posture += 0.1 * wander(random, joints, samples, RATE, 0.4)
    columns = {"label": Column.of(label.astype(str), RATE), "repetition": Column.of(repetition, RATE)}
    return Activity(names, drive, _synergies(chance, len(names), alike), posture, events, columns)


def moving(chance: Chance, seconds: float, joints: int, alike: float) -> Activity:
    """Joints move smoothly and independently. Muscles hold them against their stiffness, a little ahead of time."""
    posture = np.tanh(0.7 * wander(chance.of_run("movement"), joints, round(seconds * RATE), RATE, 0.4))
    pull = 1.5 * (posture + 0.15 * RATE * np.gradient(posture, axis=1))
    drive = np.maximum(np.concatenate([pull, -pull]), 0)
    actions = [f"joint {joint + 1} {way}" for way in ("up", "down") for joint in range(joints)]
    return Activity(actions, drive, _synergies(chance, len(drive), alike), posture)


def walking(chance: Chance, seconds: float, alike: float) -> Activity:
    """Strides of about 1.1 s. The joints are hip, knee and ankle."""
    random, samples = chance.of_run("gait"), round(seconds * RATE)
    period = 1.1 * np.exp(0.06 * chance.of_subject("cadence").normal())
    pace = np.exp(0.05 * wander(random, 1, samples, RATE, 0.5)[0]) / period
    strides = random.uniform() + np.cumsum(pace) / RATE
    bursts = {"weight acceptance": 0.06, "support": 0.27, "propulsion": 0.46, "lift": 0.68, "braking": 0.9}
    drive = np.array([burst(strides, centre, 0.07) for centre in bursts.values()])
    drive *= np.exp(0.15 * wander(random, len(drive), samples, RATE, 0.6))
    hip = 0.25 + 0.5 * np.cos(2 * np.pi * (strides + 0.03))
    knee = 0.4 * burst(strides, 0.15, 0.07) + 1.35 * burst(strides, 0.73, 0.1)
    ankle = 0.25 * burst(strides, 0.42, 0.12) - 0.45 * burst(strides, 0.64, 0.05) - 0.12 * burst(strides, 0.07, 0.04)
    posture = np.array([hip, knee, ankle]) + 0.04 * wander(random, 3, samples, RATE, 1.0)
    phase = np.searchsorted(list(PHASES.values()), strides % 1, side="right") - 1
    edges, names = [0, *(np.flatnonzero(np.diff(phase)) + 1).tolist(), samples], list(PHASES)
    events = [Event(a / RATE, (b - a) / RATE, names[phase[a]]) for a, b in pairwise(edges)]
    columns = {
        "label": Column(phase.astype(np.int32), names, RATE),
        "repetition": Column.of(np.floor(strides - np.floor(strides[0])) + 1, RATE),
    }
    return Activity(list(bursts), drive, _synergies(chance, len(drive), alike), posture, events, columns, strides)


def burst(strides: np.ndarray, centre: float | np.ndarray, width: float) -> np.ndarray:
    """A bell of height 1 in every stride."""
    return np.exp(-0.5 * (((strides - centre + 0.5) % 1 - 0.5) / width) ** 2)


def _synergies(chance: Chance, actions: int, alike: float) -> np.ndarray:
    """Each action leans on one side of the limb, and on a few muscles elsewhere. -> (muscle, action)"""
    around = np.arange(MUSCLES)[:, None] / MUSCLES
    own = (
        burst(around, np.arange(actions) / actions, 0.07)
        + 0.6 * chance.shared("synergy").random((MUSCLES, actions)) ** 3
    )
    own *= np.exp(0.35 * chance.of_subject("synergy").normal(size=own.shape))
    return (1 - alike) * own + alike * own.mean(1, keepdims=True)
