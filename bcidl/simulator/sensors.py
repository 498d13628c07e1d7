"""The settings of one simulated stream, and how all settings are checked.

The kinds of stream:

- emg: Band-limited noise that follows 12 muscles, in µV.
- envelope: EMG that is rectified and smoothed.
- eeg: A 1/f background, occipital alpha, and mu and beta rhythms. A count gives up to 64 channels with 10-20 names.
- angle: Joint angles, in degrees.
- torque: Joint torque, in Nm/kg.
- force: Force, in N. In `gait`, it is the ground's force.
- pressure: Pads on the limb, in kPa.
- tracking: Noisy hand tracking.
- skeleton: The points of a tracked hand, in mm.
- switch: Switches under the heel, midfoot and toe, for `gait`.
"""

from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal, Self, get_type_hints

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from bcidl.errors import UserError, require, unknown

Count = Annotated[int, Field(ge=1, le=10_000)]
Amount = Annotated[float, Field(ge=0, le=1000)]
Kind = Literal["emg", "envelope", "eeg", "angle", "torque", "force", "pressure", "tracking", "skeleton", "switch"]

# The points of a tracked hand, from each finger's base to its tip.
FINGERS = {"thumb": 4, "index": 5, "middle": 5, "ring": 5, "little": 5}
HAND = ["palm", *(f"{finger}{number}" for finger, points in FINGERS.items() for number in range(points))]

# kind: (channels, rate, the settings that only this kind has)
KINDS: dict[str, tuple[int, float, tuple[str, ...]]] = {
    "emg": (8, 1000, ("grid",)),
    "envelope": (8, 100, ("grid",)),
    "eeg": (21, 160, ("erd", "bands", "coherence", "eyes")),
    "angle": (3, 100, ()),
    "torque": (1, 100, ()),
    "force": (1, 100, ()),
    "pressure": (4, 10, ()),
    "tracking": (19, 20, ()),
    "skeleton": (3 * len(HAND), 20, ()),
    "switch": (3, 100, ()),
}
LOWEST_RATE = {"emg": 100, "eeg": 64}

# Ordered so that the first 3, 8, 21, 32 and 64 are each a usable cap.
CAP = (
    "C3 C4 Cz Fz Pz F3 F4 Oz P3 P4 Fp1 Fp2 F7 F8 T7 T8 P7 P8 O1 O2 Fpz FC1 FC2 FC5 FC6 CP1 CP2 CP5 CP6 AF3 AF4 POz "
    "C1 C2 C5 C6 FC3 FC4 FCz CP3 CP4 CPz F1 F2 F5 F6 P1 P2 P5 P6 AF7 AF8 AFz FT7 FT8 TP7 TP8 PO3 PO4 PO7 PO8 T9 T10 Iz"
)


def check_types(settings: Any, where: str) -> None:
    """Hold a dataclass's fields to their annotations, turning numbers into text where names are expected."""
    hints = get_type_hints(type(settings), include_extras=True)
    for name in (field.name for field in fields(settings)):
        value = getattr(settings, name)
        try:
            adapter = TypeAdapter(hints[name], config=ConfigDict(coerce_numbers_to_str=True, allow_inf_nan=False))
            setattr(settings, name, adapter.validate_python(value))
        except ValidationError as error:
            reasons = dict.fromkeys(problem["msg"].removeprefix("Input ") for problem in error.errors())
            raise UserError(f"The simulator's {where}{name} can't be {value!r}: it {', or '.join(reasons)}.") from None


@dataclass
class Sensor:
    """The settings of one simulated stream.

    Args:
        kind: What the stream measures. By default it is the stream's name.
        channels: A count, or a list of names.
        rate: The sampling rate, in Hz.
        noise: The strength of the noise, as a multiple of the usual.
        grid: The electrodes' `[rows, columns]`: rows along the limb, and columns around it. By default they form one
            ring.
        erd: The share of the motor rhythms' amplitude that a movement takes away. Classes with `left`, `right`, `both`
            or `feet` in their name use the matching cortex.
        bands: How much each class changes theta, alpha, beta and gamma power, as for mental states.
        coherence: The strength of a beta drive that the cortex shares with raw EMG.
        eyes: The strength of eye movements towards the cue.
    """

    kind: Kind
    channels: Count | list[str]
    rate: Annotated[float, Field(ge=1, le=50_000)]
    noise: Amount = 1.0
    grid: tuple[Count, Count] | None = None
    erd: Annotated[float, Field(ge=0, le=1)] = 0.5
    bands: Amount = 0.0
    coherence: Amount = 0.0
    eyes: Amount = 0.0

    @classmethod
    def of(cls, name: str, given: dict[str, Any]) -> Self:
        """From a stream's settings. The kind defaults to the stream's name."""
        where = f"streams.{name}"
        kind = given.get("kind", next((kind for kind in KINDS if name in (kind, f"{kind}s", f"{kind}es")), None))
        require(kind is not None, f"The simulator's {where} needs a kind, one of: {', '.join(KINDS)}.")
        if not isinstance(kind, str) or kind not in KINDS:
            raise unknown("The simulator", "kind of stream", kind, KINDS, f"It is set in {where}.kind.")
        channels, rate, own = KINDS[kind]
        for key in given:
            if key not in (known := ("kind", "channels", "rate", "noise", *own)):
                raise unknown(f"The simulator's {where}", "setting", key, known)
        usual: dict[str, Any] = {"kind": kind, "channels": channels, "rate": rate}
        sensor = cls(**usual | given)
        check_types(sensor, f"{where}.")
        if sensor.grid and "channels" not in given:
            sensor.channels = sensor.grid[0] * sensor.grid[1]
        sensor._check(f"The simulator's {where}")
        return sensor

    def names(self, stream: str) -> list[str]:
        if isinstance(self.channels, list):
            return list(self.channels)
        if self.kind == "eeg":
            return CAP.split()[: self.channels]
        if self.kind == "skeleton":
            return [f"{point}_{axis}" for point in HAND for axis in "xyz"]
        return [f"{stream}{number + 1}" for number in range(self.channels)]

    def _check(self, where: str) -> None:
        names, lowest = self.names(""), LOWEST_RATE.get(self.kind, 1)
        count = self.channels if isinstance(self.channels, int) else len(names)
        whole = 3 * len(HAND)
        require(self.kind != "skeleton" or count == whole, f"{where} is a hand, which has {whole} channels.")
        require(names and len(set(names)) == len(names), f"{where}.channels needs at least one name, each only once.")
        require(count == len(names), f"{where}.channels can count up to {len(names)}. For more, list their names.")
        require(self.rate >= lowest, f"{where}.rate is {self.rate:g} Hz, and {self.kind} needs {lowest} Hz or more.")
        if self.grid:
            rows, columns = self.grid
            require(rows * columns == count, f"{where}.grid is {rows} × {columns}, but there are {count} channels.")
