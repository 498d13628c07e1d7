"""EEG: a 1/f background, and rhythms that weaken over the cortex that a movement uses.

Places are (right, front) on a disc whose rim runs through Fpz, T7 and Oz.
"""

import re
from functools import partial

import numpy as np

from bcidl.errors import UserError
from bcidl.simulator.activity import RATE, Activity, at, words
from bcidl.simulator.chance import Chance, coloured, wander
from bcidl.simulator.sensors import Sensor

ROWS = {"fp": 4, "af": 3, "f": 2, "fc": 1, "ft": 1, "c": 0, "t": 0, "cp": -1, "tp": -1, "p": -2, "po": -3, "o": -4}
OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
BANDS = ((4, 8), (8, 13), (13, 30), (30, 45))
# The left hand area, the right one and the foot area, then premotor and parietal areas on each side.
MOTOR = np.array([(-0.5, 0), (0.5, 0), (0, 0), (-0.3, 0.25), (0.3, 0.25), (-0.35, -0.28), (0.35, -0.28)])


def place(channel: str) -> tuple[float, float]:
    """Roughly where a 10-20 or 10-10 electrode lies."""
    found = re.fullmatch(r"([a-z]+?)(z|10|[1-9])", OLD_NAMES.get(channel.lower(), channel.lower()))
    if channel.lower() == "iz":
        return 0.0, -1.25
    if not found or found[1] not in ROWS:
        raise UserError(f'The simulator can\'t place the EEG channel "{channel}". Use 10-20 names such as C3 or Fz.')
    row, number = ROWS[found[1]], 0 if found[2] == "z" else int(found[2])
    out = 1.0 if number and abs(row) == 4 else (number + 1) // 2 / 4
    angle = np.radians(18 * row)
    return (-1) ** number * out * np.cos(angle), (1 - out) * row / 4 + out * np.sin(angle)


def cortical_drive(activity: Activity, chance: Chance, times: np.ndarray) -> np.ndarray:
    """A beta rhythm during each action, at that action's own frequency and the same at any rate. -> (time,)"""
    frequencies = np.linspace(15, 28, len(activity.actions) + 2)[1:-1] + chance.of_subject("drive").normal()
    effort = activity.drive.sum(0)
    frequency = frequencies[activity.drive.argmax(0)] + 1.5 * wander(chance.of_run("drive"), 1, len(effort), RATE, 3)[0]
    phase = np.interp(times, np.arange(len(effort)) / RATE, 2 * np.pi * np.cumsum(frequency) / RATE)
    return (2**0.5 * np.sin(phase) * at(np.minimum(effort, 1)[None], times)[0]).astype(np.float32)


def eeg(name: str, sensor: Sensor, activity: Activity, chance: Chance, strength: float, shift: float) -> np.ndarray:
    """-> (channel, time), in µV"""
    times, random, head = activity.times(sensor.rate), chance.of_run("eeg", name), chance.of_subject("head")
    places = np.array([place(channel) for channel in sensor.names(name)])
    if chance.day > 1:
        places = places + 0.06 * shift * chance.of_day("cap").normal(size=2)

    def spread(sources: np.ndarray, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((places[:, None] - sources) ** 2).sum(-1) / width**2)  # (channel, source)

    def noise(rows: int, low: float, high: float) -> np.ndarray:
        return coloured(random, rows, len(times), sensor.rate, partial(_band, low, high))

    everywhere = spread(head.uniform(-1.1, 1.1, (40, 2)), 0.4)
    everywhere /= np.linalg.norm(everywhere, axis=1, keepdims=True)
    pink = coloured(random, 40 + len(places), len(times), sensor.rate, lambda f: (f > 0) / (f + 0.5) ** 0.6)
    data = sensor.noise * (14 * everywhere @ pink[:40] + 4 * pink[40:])
    peak, gift = head.uniform(9.5, 11.5), head.uniform(0.6, 1.3)
    data += 8 * spread(np.array([(-0.3, -0.85), (0.3, -0.85)]), 0.35) @ noise(2, peak - 1.5, peak + 0.5)

    motor = spread(MOTOR + 0.05 * head.normal(size=MOTOR.shape), 0.22) * [1, 1, 0.8, 0.6, 0.6, 0.6, 0.6]
    use = np.array([_use(action, chance) for action in activity.actions]).T @ activity.drive  # (source, time)
    waxing = np.exp(0.3 * wander(random, len(MOTOR), use.shape[1], RATE, 0.3))
    rhythm = at(waxing * np.maximum(1 - sensor.erd * gift * strength * use, 0.1), times)
    data += motor @ (rhythm * (8 * noise(len(MOTOR), peak - 1, peak + 1) + 4 * noise(len(MOTOR), 17, 25)))

    if sensor.bands:
        regions = spread(np.array([(-0.5, 0.6), (0.5, 0.6), (-0.6, -0.5), (0.6, -0.5)]), 0.45)
        for low, high in BANDS:
            change = np.array([chance.shared("bands", low, action).normal(size=4) for action in activity.actions]).T
            change += 0.6 * chance.of_subject("bands", low).normal(size=change.shape)
            level = 0.3 * sensor.bands * strength * change @ activity.drive
            level += 0.2 * wander(random, 4, level.shape[1], RATE, 0.1)
            data += 14 / low**0.5 * regions @ (at(np.exp(np.minimum(level, 3)), times) * noise(4, low, high))
    if sensor.coherence:
        data += 3 * sensor.coherence * motor[:, :3] @ (at(use[:3], times) * cortical_drive(activity, chance, times))
    if sensor.eyes:
        gaze = np.array([_gaze(action, chance) for action in activity.actions]) @ activity.drive
        gaze += 0.4 * wander(random, 1, len(gaze), RATE, 0.7)[0]
        data += 60 * sensor.eyes * spread(np.array([(0.7, 0.9), (-0.7, 0.9)]), 0.3) @ at(np.array([gaze, -gaze]), times)
    return data


def _band(low: float, high: float, frequency: np.ndarray) -> np.ndarray:
    return 1 / (1 + ((2 * frequency - low - high) / (high - low)) ** 4)


def _use(action: str, chance: Chance) -> np.ndarray:
    """How much an action uses each of the MOTOR areas."""
    named, own = words(action), chance.shared("cortex", action).random(len(MOTOR))
    if named & {"feet", "foot", "leg", "legs"}:
        return np.array([0, 0, 1, 0.2, 0.2, 0.2, 0.2])
    if named & {"fists", "hands", "both"}:
        return np.array([1, 1, 0.1, 0.5, 0.5, 0.5, 0.5])
    if named & {"left", "right"}:
        hands = np.array([1, 0.25, 0.1] if "right" in named else [0.25, 1, 0.1])
        return np.concatenate([hands, np.tile(hands[:2], 2) * (0.3 + 0.5 * own[3:])])
    return own


def _gaze(action: str, chance: Chance) -> float:
    named = words(action)
    return 1.0 if "right" in named else -1.0 if "left" in named else chance.shared("gaze", action).uniform(-1, 1)
