"""Transforms that mix a stream's channels: (batch, channel, time) -> (batch, channel, time)."""

import math
import re
import warnings
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from bcidl.errors import listed, require, unknown
from bcidl.features.base import Examples, Feature
from bcidl.features.covariance import check_shrinkage, mean_covariance, principal_axes, shrunk
from bcidl.features.numerics import ROUNDING, centred, constant
from bcidl.features.sampling import sample
from bcidl.recording import channel_key

_ROWS = {"n": 5, "fp": 4, "af": 3, "f": 2, "fc": 1, "ft": 1, "c": 0, "t": 0}
_ROWS |= {"cp": -1, "tp": -1, "p": -2, "po": -3, "o": -4, "i": -5}
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


def scalp_place(name: str) -> tuple[int, int] | None:
    """A 10-10 name's row (front is positive) and column (right is positive), or None for any other name."""
    found = re.fullmatch(r"([a-z]+?)(z|\d{1,2})", _OLD_NAMES.get(key := channel_key(name), key))
    if not found or found[1] not in _ROWS:
        return None
    number = 0 if found[2] == "z" else int(found[2])
    return _ROWS[found[1]], (-1) ** number * ((number + 1) // 2)


def channel_numbers(names: Sequence[str], channels: Sequence[str]) -> list[int]:
    require(not isinstance(names, str), f"give channels as a list: [{names}].")
    known = [channel_key(channel) for channel in channels]
    for name in names:
        if channel_key(str(name)) not in known:
            raise unknown("The stream", "channel", name, channels)
    return [known.index(channel_key(str(name))) for name in names]


class Pick(Feature):
    """Keeps some channels. Unlike `data.streams`, it leaves all of them to the transforms before it.

    (batch, channel, time) -> (batch, kept, time)

    Args:
        names: The channels to keep, in the order that they are to have.
        channels: The names of the stream's channels, in order. A study fills them in.
    """

    role = "transform"

    def __init__(self, names: list[str], *, channels: Sequence[str]) -> None:
        super().__init__()
        self.numbers = channel_numbers(names, channels)
        require(0 < len(self.numbers) == len(set(self.numbers)), "names needs one channel or more, each only once.")
        self.kept = constant(torch.tensor(self.numbers))

    def channels_after(self, channels: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(channels[number] for number in self.numbers)

    def forward(self, x: Tensor) -> Tensor:
        """Keep the named channels.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, kept, time).
        """
        return x.index_select(1, self.kept)


class _Mixing(Feature):
    role = "transform"
    matrix: Tensor  # float64 (channel, channel): whitening magnifies float32's rounding beyond what export allows

    def forward(self, x: Tensor) -> Tensor:
        """Mix the channels by the fitted matrix.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, channel, time).
        """
        return (self.matrix @ x.double()).to(x.dtype)


class EuclideanAlignment(_Mixing):
    """Whitens the channels by their mean covariance, which needs no labels (He and Wu, 2020).

    (batch, channel, time) -> (batch, channel, time)

    Args:
        shrinkage: The share by which the mean covariance moves towards a multiple of the identity, from 0 to 1.
        n_chans: The number of channels. A study fills it in.
    """

    personal = True

    def __init__(self, shrinkage: float = 0.0, *, n_chans: int) -> None:
        super().__init__()
        check_shrinkage(shrinkage)
        self.shrinkage, self.matrix = shrinkage, nn.Buffer(torch.eye(n_chans, dtype=torch.float64))

    def fit(self, examples: Examples) -> None:
        values, vectors = principal_axes(shrunk(mean_covariance(examples), self.shrinkage))
        self.matrix.copy_((vectors / values.sqrt()) @ vectors.T)


class Laplacian(_Mixing):
    """Each EEG channel less the mean of its four nearest neighbours, found by their 10-10 names (Hjorth, 1975).

    Channels without such a name pass unchanged.

    (batch, channel, time) -> (batch, channel, time)

    Args:
        neighbours: Names the neighbours instead, as in `{C3: [F3, P3, Cz, T7]}`. Only the channels that are its keys
            are then changed.
        channels: The names of the stream's channels, in order. A study fills them in.
    """

    def __init__(self, neighbours: dict[str, list[str]] | None = None, *, channels: Sequence[str]) -> None:
        super().__init__()
        # Whole weights, divided afterwards, so that channels stuck at one level cancel exactly.
        matrix = torch.eye(len(channels), dtype=torch.float64)
        self.divisors = constant(torch.ones(len(channels), 1, dtype=torch.float64))
        for name, around in (neighbours or self._nearest(channels)).items():
            require(around, f"neighbours.{name} needs one channel or more.")
            (row,) = channel_numbers([name], channels)
            matrix[row, row] = self.divisors[row] = len(around)
            matrix[row, channel_numbers(around, channels)] -= 1
        self.matrix = constant(matrix)

    def forward(self, x: Tensor) -> Tensor:
        """Subtract the neighbours' mean from each channel.

        Args:
            x: Windows (batch, channel, time).

        Returns:
            (batch, channel, time), in the signal's unit.
        """
        return (self.matrix @ x.double()).div_(self.divisors).to(x.dtype)

    @staticmethod
    def _nearest(channels: Sequence[str]) -> dict[str, list[str]]:
        places = {name: place for name in channels if (place := scalp_place(name))}
        require(
            len(places) >= 5,
            f"a Laplacian needs five channels or more with 10-10 names (C3, Cz, ...), and has {listed(channels)}. "
            "Give neighbours: {channel: [its neighbours]}, or name the EEG stream in streams.",
        )
        nearest = {}
        for name, place in places.items():
            distances = {other: math.dist(place, there) for other, there in places.items() if other != name}
            reach = sorted(distances.values())[3]  # ties all count, which keeps left and right alike
            nearest[name] = [other for other, distance in distances.items() if distance <= reach]
        return nearest


class ICA(_Mixing):
    """Removes the independent components that follow the eyes, found by FastICA on the training windows.

    A component is removed if it is strongest at the front of the head and correlates with a channel near the eyes.
    `.patterns` holds the removed ones, as (component, channel).

    (batch, channel, time) -> (batch, channel, time)

    Args:
        components: How many of the strongest principal components FastICA separates. 2 or more.
        eyes: The names of the channels near the eyes. By default EOG, Fp1, Fp2, Fpz, AF7, AF8, F7 and F8.
        threshold: The least absolute correlation with one of `eyes` at which a component is removed. Between 0 and 1.
        most: The largest number of components to remove.
        channels: The names of the stream's channels, in order. A study fills them in.
    """

    personal = True
    patterns: Tensor

    def __init__(
        self,
        components: int = 20,
        eyes: list[str] | None = None,
        threshold: float = 0.6,
        most: int = 2,
        *,
        channels: Sequence[str],
    ) -> None:
        super().__init__()
        require(components >= 2 and most >= 1, "components must be 2 or more, and most 1 or more.")
        require(0 < threshold < 1, "threshold is a correlation, between 0 and 1.")
        self.components, self.threshold, self.most = components, threshold, most
        named = eyes or [name for name in channels if re.search(r"eog|^fp[12z]$|^a?f[78]$", channel_key(name))]
        require(
            named,
            f"ICA finds the eyes by channels near them (EOG, Fp1, Fp2, AF7, AF8, F7, F8), and has {listed(channels)}. "
            "Name some in eyes, or name the EEG stream in streams.",
        )
        self.eyes, eye = channel_numbers(named, channels), torch.eye(len(channels), dtype=torch.float64)
        self.front = {*self.eyes, *(i for i, name in enumerate(channels) if (scalp_place(name) or (0, 0))[0] >= 3)}
        self.matrix, self.patterns = nn.Buffer(eye), nn.Buffer(eye[:0].clone())

    def fit(self, examples: Examples) -> None:
        from sklearn.decomposition import FastICA
        from sklearn.exceptions import ConvergenceWarning

        n_times = next(examples.batches()).shape[-1]
        x = centred(sample(examples, 40_000 // n_times + 1)[0].double()).transpose(0, 1).flatten(1)  # (channel, time)
        c = x @ x.T / x.shape[1]
        values, vectors = principal_axes(c)
        unmixing = (vectors / values.sqrt()).T[-self.components :]
        if len(unmixing) > 1:
            with warnings.catch_warnings():
                # Near-Gaussian components never settle. The eyes are far from Gaussian, and settle first.
                warnings.simplefilter("ignore", ConvergenceWarning)
                ica = FastICA(whiten=False, max_iter=100, tol=1e-3, random_state=examples.seed % 2**32)
                unmixing = torch.from_numpy(ica.fit((unmixing @ x).float().T.numpy()).components_).double() @ unmixing
        patterns = unmixing @ c  # the sources are white, so these are their covariances with the channels
        scores = (patterns / c.diagonal().sqrt().clamp(min=ROUNDING))[:, self.eyes].abs().amax(1)
        found = [
            i
            for i in scores.argsort(descending=True).tolist()
            if scores[i] >= self.threshold and int(patterns[i].abs().argmax()) in self.front
        ][: min(self.most, max(len(values) - 1, 0))]
        # An exact projection: CSP would magnify whatever rounding left of the eyes.
        sources = torch.linalg.solve(unmixing[found] @ patterns[found].T, unmixing[found])
        self.matrix.copy_(torch.eye(len(c)) - patterns[found].T @ sources)
        self.patterns = patterns[found].to(self.matrix.device)
