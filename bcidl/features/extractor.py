"""From preprocessed windows to a model's input.

    each stream ─transforms→ ─frames→ ─measures→ ─join streams→ ─standardise→ ─select→ model

A model takes one of four forms: a `vector` (batch, feature), a `sequence` (batch, row, time), an `image`
(batch, plane, row, time), or `streams`, a dict with each stream's own tensor.
"""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, Literal

import torch
from torch import Tensor, nn

from bcidl.errors import noting_input, require, unknown
from bcidl.features.amplitude import integrated_emg, mav, mean_absolute_change, waveform_length
from bcidl.features.base import Examples, Feature
from bcidl.features.counts import slope_changes, zero_crossings
from bcidl.features.stages import Stage, fit_together, naming
from bcidl.layout import Signal
from bcidl.parts import Part

Form = Literal["vector", "sequence", "image", "streams"]
Batch = dict[str, Tensor]

# Keeps the logarithm of a flat channel finite. EMG in volts has a power of about 1e-10.
LOG_FLOOR = 1e-16
VECTORS_AT_ONCE = 2048
# These take `Overlapping` windows too.
SUMS = (mav, integrated_emg, waveform_length, mean_absolute_change, zero_crossings, slope_changes)


class Measure(nn.Module):
    """A function or a `Feature`, and the logarithm that any of them may ask for with `log: true`."""

    def __init__(self, function: Callable[..., Tensor], log: bool) -> None:
        super().__init__()
        self.function, self.log = function, log

    def forward(self, x: Any) -> Tensor:
        y = self.function(x)
        return y.clamp(min=LOG_FLOOR).log() if self.log else y


class Chain(nn.Module):
    """The features of one stream."""

    def __init__(self) -> None:
        super().__init__()
        self.transforms, self.measures = nn.Sequential(), nn.ModuleList()
        self.frames: Any = None

    def measure(self, x: Tensor) -> Tensor:
        if not self.measures:
            return x
        framed = x if self.frames is None else self.frames(x)
        values = [measure(framed) for measure in self.measures]
        if self.frames is None and len(values) == 1 and values[0].ndim == 4:
            return values[0]
        joined = torch.cat([value.flatten(1) for value in values], 1)
        return joined if self.frames is None else joined.unflatten(0, (-1, self.frames.count)).transpose(1, 2)


class Extractor(nn.Module):
    """Empty as it is made: `fitted`, `restored` or `recentred` builds its features."""

    def __init__(
        self, parts: Mapping[str, Part], inputs: Mapping[str, Signal], length: float, form: Form, **context: Any
    ) -> None:
        super().__init__()
        self.parts, self.inputs, self.length, self.form, self.context = dict(parts), dict(inputs), length, form, context
        self.chains = nn.ModuleList(Chain() for _ in inputs)
        self.joints, self.scales, self.selectors = nn.ModuleList(), nn.ModuleList(), nn.Sequential()
        self.joint_streams: list[list[str]] = []
        self.learned: dict[str, nn.Module] = {}  # by the names that they are stored under
        self.signals = dict(inputs)  # after the transforms
        for name, part in parts.items():
            for stream in part.arguments.get("streams") or ():
                if stream not in inputs:
                    raise unknown("The data", "stream", stream, inputs, f"It is named in features.{name}.streams.")

    def fitted(self, examples: Examples) -> "Extractor":
        """Build the features in order, fitting each on the output of those before it."""
        for stage in self._stages():
            stage.fit(examples)
        return self

    @torch.no_grad()
    def fitted_vectors(self, examples: Examples) -> Tensor:
        """Fit as `fitted` does, and return the examples' features (window, feature), which are computed only once."""
        kept = cache(lambda: examples.through(self.unscaled).all().split(VECTORS_AT_ONCE))
        vectors = replace(examples, batches=lambda: map(Tensor.clone, kept()))  # a feature may write to its input

        def finished(x: Tensor) -> Tensor:
            """Through the scale and the selections that are fitted so far."""
            return self.selectors(self.scales[0](x)) if self.scales else x

        for stage in self._stages():
            if getattr(type(stage.feature), "role", None) in ("scale", "select"):
                replace(stage, feed=finished).fit(vectors)
            else:
                stage.fit(examples)
        return vectors.through(finished).all()

    def restored(self, arrays: Mapping[str, Tensor]) -> "Extractor":
        for stage in self._stages():
            stage.restore(arrays)
        return self

    def blank(self) -> "Extractor":
        """An empty one with the same settings."""
        return Extractor(self.parts, self.inputs, self.length, self.form, **self.context)

    def recentred(self, examples: Examples, only: type | None = None) -> "Extractor":
        """A copy whose personal features, or `only` those of one class, are fitted again to these windows."""
        copy, arrays = self.blank(), self.arrays()
        for stage in copy._stages():
            stage.restore(arrays)
            if isinstance(stage.feature, only) if only else getattr(stage.feature, "personal", False):
                stage.fit(examples)
        return copy

    @cached_property
    def takes_overlapping(self) -> bool:
        """Whether every feature is a sum over time, so that a batch may be `Overlapping`."""
        first = [part for part in self.parts.values() if _role(part) not in ("scale", "select")]
        is_measured = all(any(part.applies_to(stream) for part in first) for stream in self.inputs)
        return is_measured and all(part.locate() in SUMS for part in first)

    @property
    def is_personal(self) -> bool:
        """Whether `for_each` gives every person what they would get alone."""
        kinds = [kind for part in self.parts.values() if isinstance(kind := part.locate(), type)]
        return all(
            kind.fit is Feature.fit or (kind.personal and "fit_people" not in vars(kind))
            for kind in kinds
            if issubclass(kind, Feature)
        )

    def for_each(self, people: Sequence[Examples]) -> list["Extractor"]:
        """One for each person, who has personal features of their own and shares the others."""
        copies = [self.blank() for _ in people]
        for stages in zip(*(copy._stages() for copy in copies), strict=True):
            fit_together(stages, people)
        return copies

    def arrays(self) -> dict[str, Tensor]:
        return {
            f"{key}/{name}": array for key, part in self.learned.items() for name, array in part.state_dict().items()
        }

    def example(self, batch: int = 2) -> Batch:
        noise = torch.Generator().manual_seed(0)
        shapes = {name: (len(signal.channels), signal.samples(self.length)) for name, signal in self.inputs.items()}
        return {name: torch.randn(batch, *shape, generator=noise) for name, shape in shapes.items()}

    def forward(self, windows: Batch) -> Tensor | Batch:
        # Covariances and logarithms don't survive half precision.
        device = next(iter(windows.values())).device.type
        with torch.autocast("cpu" if device == "meta" else device, enabled=False):
            scaled = {
                name: scale(x) for scale, (name, x) in zip(self.scales, self._shaped(windows).items(), strict=True)
            }
            return scaled if self.form == "streams" else self.selectors(scaled[""])

    def _transformed(self, windows: Batch) -> Batch:
        return {name: chain.transforms(windows[name]) for name, chain in self._chains().items()}

    def _several(self, streams: list[str], windows: Batch) -> list[Tensor]:
        signals = self._transformed(windows)
        return [signals[name] for name in streams]

    def unscaled(self, windows: Batch, key: str = "") -> Tensor:
        """The model's input before scaling. `key` names a stream, where the streams stay apart."""
        return self._shaped(windows)[key]

    def _chains(self) -> dict[str, Any]:
        return dict(zip(self.inputs, self.chains, strict=True))

    def _shaped(self, windows: Batch) -> Batch:
        """The model's input before scaling, under the key "" unless the streams stay apart."""
        signals = self._transformed(windows)
        paired = {name for names in self.joint_streams for name in names}
        values = {
            name: chain.measure(signals[name])
            for name, chain in self._chains().items()
            if chain.measures or name not in paired
        }
        for names, joint in zip(self.joint_streams, self.joints, strict=True):
            values["+".join(names) + f":{len(values)}"] = joint([signals[name] for name in names]).flatten(1)
        if self.form == "streams":
            return values
        if self.form == "vector":
            return {"": torch.cat([x.flatten(1) for x in values.values()], 1)}
        require(
            all(x.ndim > 2 for x in values.values()),
            f"This model needs a signal over time, but the features ({', '.join(self.parts)}) give one vector for each "
            "window. Use features=auto, add features.frames.count=10, or choose a model for vectors: mlp, forest, lda.",
        )
        if self.form == "sequence":
            shaped = [x.flatten(1, -2) for x in values.values()]
        else:
            shaped = [x if x.ndim == 4 else x[:, None] for x in values.values()]
        along = 2 if self.form == "image" and all(x.shape[1] == 1 for x in shaped) else 1
        sizes = {name: tuple(x.shape[along + 1 :]) for name, x in zip(values, shaped, strict=True)}
        require(
            len(set(sizes.values())) == 1,
            f"This model needs streams of one length, but they have {sizes}. Resample them to one rate, give them the "
            "same features.frames.count, or use model=fusion.",
        )
        return {"": shaped[0] if len(shaped) == 1 else torch.cat(shaped, along)}

    @torch.no_grad()
    def _stages(self) -> Iterator[Stage]:
        """Build the features in order. The caller fits or restores each, before the next is built on its output."""
        example = self.example()

        def make(
            name: str, part: Part, of: str, feed: Callable[[Batch], Any], repeat: int = 1, **context: Any
        ) -> Generator[Stage, None, Any]:
            where, bare = f"features.{name}", part.without("streams", "log")
            is_class = isinstance(part.locate(), type)
            feature = bare.build(where, **context, **self.context) if is_class else bare.bind(**context, **self.context)
            if isinstance(feature, nn.Module):
                yield (stage := Stage(name, of, feature, feed, repeat))
                self.learned[stage.key] = feature.eval()
            with naming(name), noting_input(x := feed(example)):
                feature(x)
            return Measure(feature, bool(part.arguments.get("log"))) if _role(part) in ("measure", "joint") else feature

        for stream, chain in self._chains().items():
            yield from self._chain_stages(stream, chain, example, make)
        for name, part in self._with_role("joint").items():
            names = list(part.arguments.get("streams") or self.inputs)
            shown = self._transformed(example)
            contexts = [_context(self.signals[stream], shown[stream]) for stream in names]
            context: dict[str, Any] = {key: [each[key] for each in contexts] for key in contexts[0]}
            self.joints.append((yield from make(name, part, "", partial(self._several, names), **context)))
            self.joint_streams.append(names)
        scalers = self._with_role("scale") or {"standardize": Part("bcidl.features.Standardize")}
        name, part = list(scalers.items())[-1]
        for key in self._shaped(example):
            self.scales.append((yield from make(name, part, key, partial(self.unscaled, key=key))))
        for name, part in self._with_role("select").items():
            require(self.form == "vector", f"features.{name} selects among a vector's values, but this model takes a "
                    f"{self.form}. Choose a model for vectors (mlp, forest, lda), or remove it.")  # fmt: skip
            self.selectors.append((yield from make(name, part, "", self)))
        self.eval().requires_grad_(False)

    def _chain_stages(self, stream: str, chain: Chain, example: Batch, make: Callable[..., Any]) -> Iterator[Stage]:
        def signal(windows: Batch) -> Tensor:
            return chain.transforms(windows[stream])

        def framed(windows: Batch) -> Tensor:
            return signal(windows) if chain.frames is None else chain.frames(signal(windows))

        for name, part in self._with_role("transform", stream).items():
            before = self.signals[stream]
            placed = {"positions": before.positions} if before.positions else {}
            transform = yield from make(name, part, stream, signal, **_context(before, signal(example)), **placed)
            chain.transforms.append(transform)
            channels = transform.channels_after(before.channels)
            positions = before.positions if channels == before.channels else None
            self.signals[stream] = replace(before, channels=channels, positions=positions)
        measures = self._with_role("measure", stream)
        for name, part in self._with_role("frames", stream).items():
            require(measures, f"features.{name} needs a measure to take on each frame of {stream}, such as rms.")
            chain.frames = yield from make(
                name, part, stream, signal, **_context(self.signals[stream], signal(example))
            )
        repeat = 1 if chain.frames is None else chain.frames.count
        for name, part in measures.items():
            context = _context(self.signals[stream], framed(example))
            chain.measures.append((yield from make(name, part, stream, framed, repeat, **context)))

    def _with_role(self, role: str, stream: str | None = None) -> dict[str, Part]:
        return {
            name: part
            for name, part in self.parts.items()
            if _role(part) == role and (stream is None or part.applies_to(stream))
        }

    def model_context(self) -> dict[str, Any]:
        """What a network's constructor may ask for, in braindecode's words."""
        x = self(self.example())
        if isinstance(x, dict):
            return {"shapes": {name: tuple(value.shape[1:]) for name, value in x.items()}, **self.context}
        context = {"shape": tuple(x.shape[1:]), "n_chans": x.shape[1], "n_times": x.shape[-1] if x.ndim > 2 else 1}
        signals = list(self.signals.values())
        channels = [name for signal in signals for name in signal.channels]
        rows_are_channels = x.ndim > 2 and x.shape[1] == len(channels)
        whole = context["n_times"] == signals[0].samples(self.length)
        return {
            **context,
            "sfreq": signals[0].rate if whole else context["n_times"] / self.length,
            "channels": channels if rows_are_channels else None,
            "positions": signals[0].positions if len(signals) == 1 else None,
            **self.context,
        }


def _role(part: Part) -> str:
    return getattr(part.locate(), "role", "measure")


def _context(signal: Signal, x: Tensor) -> dict[str, Any]:
    return {"sfreq": signal.rate, "n_chans": x.shape[1], "n_times": x.shape[2], "channels": signal.channels}
