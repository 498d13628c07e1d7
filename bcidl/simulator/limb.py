"""What is measured on the limb: EMG under an electrode array, and the mechanics of the movement."""

from itertools import cycle

import numpy as np

from bcidl.simulator.activity import MUSCLES, PHASES, RATE, Activity, at, words
from bcidl.simulator.chance import Chance, coloured, wander
from bcidl.simulator.sensors import FINGERS, Sensor

UNITS = {
    "angle": "deg",
    "tracking": "deg",
    "skeleton": "mm",
    "torque": "Nm/kg",
    "force": "N",
    "pressure": "kPa",
    "switch": "",
}
LEG = ("hip", "knee", "ankle")
BONES = (65.0, 40.0, 25.0, 18.0)  # of a finger from its base, in mm
CONTACTS = ((0.0, 0.35), (0.12, 0.5), (0.3, 0.62))  # heel, midfoot and toe, as shares of a stride


def activations(activity: Activity, chance: Chance, strength: float, variability: float) -> np.ndarray:
    """No action uses its muscles twice in the same proportions, and a weaker condition relieves some more than others.

    -> (muscle, time)
    """
    intended = activity.synergies @ activity.drive + 0.04
    relief = strength ** chance.shared("relief").uniform(0.3, 1.7, (MUSCLES, 1))
    varying = wander(chance.of_run("muscles"), MUSCLES, intended.shape[1], RATE, 0.6)
    return intended * relief * np.exp(0.2 * variability * varying)


def pickup(name: str, sensor: Sensor, chance: Chance, shift: float) -> np.ndarray:
    """µV at each electrode from each muscle at full activation. -> (channel, muscle)"""
    rows, columns = sensor.grid or (1, len(sensor.names(name)))
    row, column = np.divmod(np.arange(rows * columns), columns)
    body, day = chance.of_subject("array", name), chance.of_day("array", name)
    around = (np.arange(MUSCLES) + 0.25 * body.normal(size=MUSCLES) + 0.4 * body.normal()) / MUSCLES
    along = chance.shared("array", name).uniform(0.15, 0.85, MUSCLES) + 0.08 * body.normal(size=MUSCLES)
    gain = 120 * np.exp(0.25 * body.normal() + 0.15 * body.normal(size=(len(row), 1)))
    if chance.day > 1:
        around += shift * day.choice([-1, 1]) * day.uniform(0.8, 1.2) / 12
        along += shift * 0.1 * day.normal()
        gain *= np.exp(0.15 * min(shift, 2) * day.normal(size=gain.shape))
    sideways = (column[:, None] / columns - around + 0.5) % 1 - 0.5
    lengthways = (row[:, None] + 0.5) / rows - along
    return gain / (1 + (sideways / 0.06) ** 2 + (lengthways / 0.45) ** 2)


def emg(
    sensor: Sensor,
    weights: np.ndarray,
    muscles: np.ndarray,
    times: np.ndarray,
    cortical: np.ndarray | None,
    random: np.random.Generator,
) -> np.ndarray:
    """Band-limited noise whose amplitude follows the muscles. `cortical` is a rhythm that they all follow.

    weights (channel, muscle), muscles (muscle, latent time), cortical (time,) -> (channel, time)
    """
    channels, samples = len(weights), len(times)
    low, high = min(45.0, sensor.rate / 6), 140.0
    noise = coloured(
        random, MUSCLES + channels, samples, sensor.rate, lambda f: f**2 / (f**2 + low**2) / (1 + (f / high) ** 2)
    )
    if cortical is not None:
        # Motor units that fire together show at the rhythm's frequency in both raw and rectified EMG.
        noise = noise * (1 + 0.3 * np.tanh(cortical)) + 0.15 * cortical
    # Half of the power is heard by the neighbours too; the other half comes from motor units under one electrode.
    data = weights.astype(np.float32) @ (at(muscles, times) * noise[:MUSCLES])
    data += at(np.sqrt(weights**2 @ muscles**2), times) * noise[MUSCLES:]
    return data * np.float32(0.5**0.5) + 4 * sensor.noise * random.standard_normal((channels, samples), np.float32)


def envelope(
    sensor: Sensor, weights: np.ndarray, muscles: np.ndarray, times: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """What rectifying and smoothing that EMG would leave. -> (channel, time)"""
    level = at(np.sqrt(weights**2 @ muscles**2 + (4 * sensor.noise) ** 2), times)
    return 0.8 * level * np.exp(0.2 * wander(random, len(weights), len(times), sensor.rate, 8.0))


def mechanics(name: str, sensor: Sensor, activity: Activity, chance: Chance) -> np.ndarray:
    """Angles, torques, forces, pressures, hand tracking or foot switches. -> (channel, time)

    In walking, an angle or a torque with "left" in its name follows the right leg's by half a stride.
    """
    if sensor.kind == "skeleton":
        return hand(name, sensor, activity, chance)
    names, times = sensor.names(name), activity.times(sensor.rate)
    count, joints = len(names), len(activity.posture)
    shared, random = chance.shared("mechanics", name), chance.of_run("mechanics", name)
    joint = list(range(count))
    if activity.strides is not None:
        joint = [next((j for j, part in enumerate(LEG) if part in words(names[i])), i) for i in range(count)]
        strides = np.interp(times, np.arange(len(activity.strides)) / RATE, activity.strides)
        if sensor.kind == "switch":
            return np.array([(a <= strides % 1) & (strides % 1 < b) for a, b in (CONTACTS[i % 3] for i in joint)])
        if sensor.kind == "force":
            stance = np.minimum((strides + 0.5 * np.arange(count)[:, None]) % 1 / PHASES["swing"], 1)
            load = 750 * (np.sin(np.pi * stance) + 0.3 * np.sin(3 * np.pi * stance))
            return load + 3 * sensor.noise * random.normal(size=load.shape)
    if sensor.kind in ("angle", "tracking"):
        mix = shared.normal(size=(count, joints)) / joints**0.5
        if sensor.kind == "angle":
            mix = np.array([np.eye(joints)[j] if j < joints else mix[i] for i, j in enumerate(joint)])
        latent, scale, error = mix @ activity.posture, 45.0, 0.005 if sensor.kind == "angle" else 0.35
    elif sensor.kind == "torque" and activity.strides is not None:
        moments = np.array([[0.7, 0.1, -0.7, -0.2, 0.35], [0.55, 0.1, -0.25, 0.1, -0.3], [-0.1, 0.6, 1.4, -0.05, 0]])
        latent, scale, error = moments[np.array(joint) % 3] @ activity.drive, 1.0, 0.02
    elif sensor.kind == "torque":
        latent, scale, error = activity.posture[np.array(joint) % joints], 0.2, 0.02
    else:
        # Muscles bulge against a pad, or push on a handle: some actions much, others hardly.
        latent = 0.3 + shared.random((count, len(activity.drive))) @ activity.drive
        latent *= np.exp(0.2 * chance.of_day("fit", name).normal(size=(count, 1)))
        scale, error = 20.0, 0.1
    if activity.strides is not None and sensor.kind in ("angle", "torque"):
        strides = activity.strides
        earlier = strides - 0.5 + (strides - 0.5 < strides[0])  # the first half stride has none before it
        left = ["left" in words(channel) for channel in names]
        latent = np.array(
            [np.interp(earlier, strides, row) if is_left else row for row, is_left in zip(latent, left, strict=True)]
        )
    drift = wander(random, count, len(times), sensor.rate, 0.5) + 0.3 * random.normal(size=(count, len(times)))
    return scale * (at(latent, times) + error * sensor.noise * drift)


def hand(name: str, sensor: Sensor, activity: Activity, chance: Chance) -> np.ndarray:
    """The points of `HAND` in mm. Each finger curls with one joint of the posture, and the whole hand wanders.

    -> (point * xyz, time)
    """
    from scipy.spatial.transform import Rotation

    times, random = activity.times(sensor.rate), chance.of_run("hand", name)

    def drift(rows: int) -> np.ndarray:
        return wander(random, rows, len(times), sensor.rate, 0.5)

    points = [np.zeros((1, 3, len(times)))]
    for number, (posture, count) in enumerate(zip(cycle(at(activity.posture, times)), FINGERS.values(), strict=False)):
        # A tracker mostly misjudges a finger as a whole, and each of its joints a little.
        bends = 0.6 + 0.5 * (posture + sensor.noise * (0.35 * drift(1) + 0.1 * drift(count - 2)))  # radians
        pitch = np.cumsum(np.vstack([0 * times, bends]), 0)
        bones = np.array(BONES[1 - count :])[:, None, None] * np.stack([0 * pitch, np.cos(pitch), -np.sin(pitch)], 1)
        base = np.array([20.0 * (number - 2), -40.0, 0.0])[:, None] + 0 * times
        points.append(np.cumsum([base, *bones], 0))
    turned = np.einsum("tij,pjt->pit", Rotation.from_rotvec(0.2 * drift(3).T).as_matrix(), np.concatenate(points))
    placed = turned + 30 * drift(3) + np.array([[0], [0], [400]])
    return (placed + 0.3 * sensor.noise * random.normal(size=placed.shape)).reshape(-1, len(times))
