"""C for what lies before a decoder's graph: each stream's steps, its window, and the usual measures."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bcidl.decoder import Decoder
from bcidl.errors import UserError
from bcidl.export.c.text import number, numbers
from bcidl.export.sections import Cascade, FromFirst, single_stages
from bcidl.export.stages import Stage
from bcidl.features import amplitude, counts
from bcidl.features.extractor import LOG_FLOOR, Chain
from bcidl.features.frames import Frames
from bcidl.preprocess import Log, Rectify, Rereference, Resample

# Each is a function of the same name in templates/parts.c.jinja.
_MEASURES = (amplitude.mean, amplitude.mav, amplitude.rms, amplitude.waveform_length)
_COUNTS = (counts.zero_crossings, counts.slope_changes)
_SECTION_OPERATIONS = 18  # for each sample


@dataclass
class Front:
    """The code of a decoder's front ends, as it grows."""

    constants: list[str] = field(default_factory=list)
    members: dict[str, int] = field(default_factory=dict)  # the state's arrays of floats, with their sizes
    lines: list[str] = field(default_factory=list)  # of the step function
    windows: list[str] = field(default_factory=list)  # the members that hold preprocessed signal
    used: set[str] = field(default_factory=set)  # functions of templates/parts.c.jinja
    chunk: int = 1  # the floats that one stream's samples take at any stage
    row: int = 1  # and those that one channel's need beside them
    operations: int = 0
    constant_bytes: int = 0

    def add(self, decoder: Decoder, stream: str, given: str) -> tuple[str, tuple[int, ...], bool]:
        """Add a stream whose samples are at `given`.

        Returns:
            The member that the graph takes, its shape, and whether that holds measures in place of the window.
        """
        signal, layout = decoder.pipeline.inputs[stream], decoder.layout
        shape = (len(signal.channels), signal.samples(layout.step))
        self._call("copy", "s->chunk", given, math.prod(shape))
        for stage in single_stages(decoder.pipeline.steps[stream], shape):
            self.chunk = max(self.chunk, math.prod(shape))
            self._stage(stage, *shape)
            shape = stage.after  # type: ignore[assignment]
        self.chunk, (channels, samples) = max(self.chunk, math.prod(shape)), shape
        length = decoder.pipeline.outputs[stream].samples(decoder.span)
        window = self._member("window", channels * length)
        self.windows.append(window)
        self._call("slide", f"s->{window}", length, "s->chunk", channels, samples, "first" if layout.context else 0)
        chain = decoder.extractor.chains[list(decoder.extractor.inputs).index(stream)]
        assert isinstance(chain, Chain)
        if decoder.extractor.joints or not _is_written_here(chain):
            return window, (1, channels, length), False
        return *self._measures(chain, window, channels, length), True

    def _stage(self, stage: Stage | Cascade | FromFirst, channels: int, samples: int) -> None:
        step, signal = getattr(stage, "step", None), ("s->chunk", channels, samples)
        self.operations += channels * samples
        if isinstance(stage, Cascade):
            sections, count = self._constant("sections", stage.sections), len(stage.sections)
            memory = f"s->{self._member('filter', channels * (2 * count + 1))}"
            self._call("filter", *signal, sections, count, number(stage.gain), memory, "s->row", "first")
            self.row = max(self.row, 2 * samples)
            self.operations += _SECTION_OPERATIONS * count * channels * samples
        elif isinstance(stage, FromFirst):
            self._call("from_first", *signal, f"s->{self._member('offset', channels)}", "first")
        elif type(step) is Rectify:
            self._call("rectify", "s->chunk", channels * samples)
        elif type(step) is Log:
            self._call("logarithm", "s->chunk", channels * samples, number(float(step.floor)))
        elif type(step) is Rereference:
            self._call("rereference", *signal, self._constant("reference", np.asarray(step.weights)))
        elif type(step) is Resample:
            lags, phases = len(step.phases), self._constant("phases", step.phases.T)
            past = f"s->{self._member('past', max(1, channels * (lags - 1)))}"
            self._call("resample", *signal, step.up, step.down, phases, lags, past, "s->row", "first")
            self.row = max(self.row, lags - 1 + samples)
            self.operations += 3 * lags * math.prod(stage.after)
        else:
            raise UserError(
                f"preprocess: {type(step).__name__} has no C form, as it isn't one of bcidl's steps. Those have one "
                "(`bcidl list preprocess`), and --portable takes any."
            )

    def _measures(self, chain: Chain, window: str, channels: int, length: int) -> tuple[str, tuple[int, ...]]:
        frames = chain.frames
        skip, size, hop, count = (frames.skip, frames.size, frames.hop, frames.count) if frames else (0, length, 0, 1)
        rows = len(chain.measures) * channels
        member = self._member("measures", rows * count)
        measures: Any = chain.measures
        for place, measure in enumerate(measures):
            name, threshold = measure.function.func.__name__, measure.function.keywords.get("threshold", 0)
            floor, to = number(LOG_FLOOR if measure.log else 0), f"s->{member} + {place * channels * count}"
            self._call(
                "measure",
                name,
                number(threshold),
                floor,
                f"s->{window} + {skip}",
                channels,
                length,
                count,
                hop,
                size,
                to,
            )
            self.used.add(name)
            self.operations += 3 * channels * count * size
        return member, (1, rows, count) if frames else (1, rows)

    def _call(self, function: str, *arguments: object) -> None:
        self.used.add(function)
        self.lines.append(f"{function}({', '.join(map(str, arguments))});")

    def _member(self, kind: str, size: int) -> str:
        self.members[name := f"{kind}{len(self.members)}"] = size
        return name

    def _constant(self, kind: str, values: np.ndarray) -> str:
        name = f"{kind}{len(self.constants)}"
        self.constants.append(f"static const float {name}[] = {numbers(values)};")
        self.constant_bytes += 4 * values.size
        return name


def _is_written_here(chain: Chain) -> bool:
    functions = [getattr(measure.function, "func", None) for measure in chain.measures]
    is_plain = not len(chain.transforms) and (chain.frames is None or type(chain.frames) is Frames)
    return is_plain and bool(functions) and all(function in (*_MEASURES, *_COUNTS) for function in functions)
