"""Joint angles and distances from tracked points, such as a hand's landmarks."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

import torch
from torch import Tensor

from bcidl.errors import listed, require, unknown
from bcidl.features.base import Feature
from bcidl.features.numerics import ROUNDING, constant, take


def angle_between(first: Tensor, second: Tensor) -> Tensor:
    """In degrees, and zero where a tracker has lost both bones. Unlike an arc cosine, it is exact near 0 and 180.

    (batch, joint, xyz, time) twice -> (batch, joint, time)
    """
    first, second = (bone / _length(bone).clamp(min=ROUNDING).unsqueeze(2) for bone in (first, second))
    return (_length(first - second) / _length(first + second).clamp(min=ROUNDING)).atan() * (360 / torch.pi)


def _length(vectors: Tensor) -> Tensor:
    return vectors.square().sum(2).sqrt()


class Skeleton(Feature):
    """Turns tracked points into joint angles, and distances from a centre.

    A point is three channels, `NAME_x`, `NAME_y` and `NAME_z`. The new channels are the angle at each inner point of
    each chain, then each chain's tip's distance from `centre`. Neither changes as the whole body moves.

    (batch, channel, time) -> (batch, angle + distance, time)

    Args:
        chains: Each chain lists three points or more, from base to tip. It may also be a pattern such as "index*",
            which takes the points in the stream's order.
        centre: The point that the tips' distances are measured from. Without one, there are only angles.
        channels: The names of the stream's channels, in order. A study fills them in.
    """

    role = "transform"

    def __init__(self, chains: list[str | list[str]], centre: str | None = None, *, channels: Sequence[str]) -> None:
        super().__init__()
        rows = _points(channels)
        require(chains and isinstance(chains, list), 'chains must be a list, such as ["thumb*", "index*"].')
        named = [_chain(chain, list(rows)) for chain in chains]
        joints = [chain[i : i + 3] for chain in named for i in range(len(chain) - 2)]
        spans = [[chain[-1], *_matching(centre, list(rows))[:1]] for chain in named] if centre else []
        self.names = (*(f"{joint} angle" for _, joint, _ in joints), *(f"{tip} distance" for tip, _ in spans))
        self.joints = constant(torch.tensor([[rows[point] for point in joint] for joint in joints]))
        self.spans = constant(torch.tensor([[rows[point] for point in span] for span in spans])) if spans else None

    def channels_after(self, channels: tuple[str, ...]) -> tuple[str, ...]:
        return self.names

    def forward(self, x: Tensor) -> Tensor:
        """Compute the angles and the distances at each sample.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, angle + distance, time). Angles are in degrees, 180 when straight. Distances are in the signal's
                unit.
        """

        def places(rows: Tensor) -> tuple[Tensor, ...]:
            return take(x.transpose(1, 2), rows).permute(3, 0, 2, 4, 1).unbind()  # each (batch, item, xyz, time)

        before, joint, after = places(self.joints)
        angles = angle_between(before - joint, after - joint)
        if self.spans is None:
            return angles
        tip, centre = places(self.spans)
        return torch.cat([angles, _length(tip - centre)], 1)


def _points(channels: Sequence[str]) -> dict[str, list[int]]:
    """The rows of each point's x, y and z."""
    axes: dict[str, dict[str, int]] = {}
    for row, channel in enumerate(channels):
        if found := re.fullmatch(r"(.+?)[_.: ]?([xyz])", channel, re.IGNORECASE):
            axes.setdefault(found[1], {})[found[2].lower()] = row
    points = {name: [rows[axis] for axis in "xyz"] for name, rows in axes.items() if len(rows) == 3}
    require(
        points,
        f"it needs points with three channels each, such as palm_x, palm_y and palm_z. The stream has: "
        f"{listed(channels)}. Name the tracker's stream in its streams argument, or remove it if these are angles.",
    )
    return points


def _matching(pattern: str, points: list[str]) -> list[str]:
    if not (found := [point for point in points if fnmatchcase(point.casefold(), str(pattern).casefold())]):
        raise unknown("the stream", "point", pattern, points)
    return found


def _chain(given: str | list[str], points: list[str]) -> list[str]:
    chain = [point for item in (given if isinstance(given, list) else [given]) for point in _matching(item, points)]
    require(len(chain) >= 3, f"a chain needs three points or more to have an angle, and {given} has {len(chain)}.")
    return chain
