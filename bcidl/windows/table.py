"""Which windows a study has, with their targets and fields. It doesn't depend on any preprocessing."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from bcidl.datasets.spec import Selection
from bcidl.errors import require, unknown
from bcidl.recording import match_labels
from bcidl.tasks import TASKS, Task
from bcidl.windows.copies import joined
from bcidl.windows.rows import Rows
from bcidl.windows.signals import WindowIndex
from bcidl.windows.timeline import EPSILON, Timeline, merged


@dataclass(frozen=True)
class Reject:
    peak_to_peak: float | None = None
    flat: float | None = None
    streams: list[str] | None = None


@dataclass(frozen=True)
class WindowSpec:
    """How recordings are cut into the windows that a decoder sees.

    Attributes:
        length: Seconds in a window. By default it is 1 with EEG, and 0.2 otherwise. With `window.trial`, it is the
            whole trial.
        step: Seconds from one decision to the next. It becomes the nearest duration that is a whole number of samples
            in every stream. Windows end at its multiples, counted afresh after a gap. With events, only windows wholly
            inside an event are used.
        trial: Locks windows to each event or change of label. With `[0.5, 3.5]`, they lie from 0.5 s to 3.5 s after it.
        target: Whether a window's target is that of its last sample, or the mean over its samples.
        lead: Takes the target this many seconds after the window, to predict a movement before it happens.
        context: Seconds before a window that the decoder [may also use](models.md#context). By default it is 0, or up
            to 3 for `model=sequence`.
        reject: Drops windows with artefacts, judged on the preprocessed signal: `{peak_to_peak: 200, flat: 1, streams:
            [eeg]}`.
        active: Keeps only this share of each file's windows: those that are most active in the first stream.
    """

    length: float | None = None
    step: float = 0.05
    trial: tuple[float, float] | None = None
    target: Literal["last", "mean"] = "last"
    lead: float = 0.0
    context: float | None = None
    reject: Reject | None = None
    active: float | None = None

    def __post_init__(self) -> None:
        require(self.length is None or self.length > 0, f"window.length must be above 0 s, not {self.length}.")
        require((self.context or 0) >= 0, f"window.context must be at least 0 s, not {self.context}.")
        require(self.step > 0, f"window.step must be above 0 s, not {self.step}.")
        require(self.active is None or 0 < self.active <= 1, "window.active is a share: above 0, and at most 1.")
        if self.trial:
            span = self.trial[1] - self.trial[0]
            require(span > 0, f"window.trial must be [start, end], with the end later, not {list(self.trial)}.")
            require(
                (self.length or 0) <= span + EPSILON,
                f"window.length ({self.length} s) is longer than window.trial ({span:g} s). Shorten it.",
            )


@dataclass(frozen=True)
class Field:
    codes: np.ndarray  # for each window; -1 where it has no value
    values: list[str]
    elsewhere: Sequence[str] = ()  # its values in recordings that the study leaves out

    def matching(self, wanted: Sequence[str], name: str, key: str) -> np.ndarray:
        """Whether each window has one of the values that `key` names. A value that none could have is refused."""
        found = set(self.spellings(wanted, key).values())
        for value in wanted:
            if value not in found:
                raise unknown("The data", name, value, self.values, f"It is named in {key}.")
        return self.among(wanted)

    def among(self, wanted: Sequence[str]) -> np.ndarray:
        return np.isin(self.codes, [self.values.index(value) for value in self.spellings(wanted)])

    def spellings(self, wanted: Sequence[str], key: str = "") -> dict[str, str]:
        """For each of the field's values that is wanted, how that was typed."""
        matches = match_labels(wanted, [*self.values, *self.elsewhere], key)
        return {value: typed for value, typed in matches.items() if value in self.values}


@dataclass(frozen=True)
class Windows:
    """One row for each window, in the order of the recordings and then of time."""

    places: WindowIndex
    recording: np.ndarray  # its number in the corpus
    time: np.ndarray  # of its end, from the recording's start
    y: np.ndarray  # int64 (window,) classes, or float32 (window, output) values
    trial: np.ndarray  # windows of one trial aren't independent; for regression, of one stretch of some seconds
    position: np.ndarray  # how far through its recording it lies, from 0 to 1
    fields: dict[str, Field]
    outputs: tuple[str, ...]
    length: float
    timeline: Timeline
    target_field: str | None = None  # the field that the classes are, with data.target.path
    dropped: dict[str, int] = field(default_factory=dict)  # what was left out, by reason
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.time)

    @property
    def task(self) -> Task:
        return TASKS["classification" if self.y.ndim == 1 else "regression"]

    @cached_property
    def strata(self) -> np.ndarray:
        """For each window, what folds are balanced by: its class, if it has one."""
        return self.task.strata(self.y)

    def near(self, rows: Rows, others: np.ndarray) -> np.ndarray:
        """Those of `rows` that could share samples with `others`: in the same recordings, or in ones with copies."""
        return rows.having(self.recording, self.timeline.related(np.unique(self.recording[others])))

    def spans(self, rows: np.ndarray, before: float = 0.0, after: float = 0.0) -> np.ndarray:
        """(window, 2): each one's start and end on the timeline, widened by these seconds within its recording."""
        starts, recording = self.timeline.starts, self.recording[rows]
        ends = starts[recording] + self.time[rows]
        first, last = ends - self.length - before, ends + after
        return np.stack([np.maximum(first, starts[recording]), np.minimum(last, starts[recording + 1])], 1)

    def stretches(self, rows: np.ndarray) -> np.ndarray:
        """The stretches of the timeline that these windows cover."""
        return merged(self.spans(rows))

    def with_copies_joined(self, groups: np.ndarray, classes: np.ndarray | None = None) -> np.ndarray:
        """See `copies.joined`."""
        return joined(self.timeline, self.spans(np.arange(len(self))), groups, classes)

    def keep(self, kept: np.ndarray, reason: str = "") -> "Windows":
        lost = {reason: int((~kept).sum())} if reason and not kept.all() else {}
        return replace(
            self,
            places=self.places[kept],
            **{name: getattr(self, name)[kept] for name in ("recording", "time", "y", "trial", "position")},
            fields={name: replace(each, codes=each.codes[kept]) for name, each in self.fields.items()},
            dropped=self.dropped | lost,
        )

    def field(self, name: str, key: str) -> Field:
        if name not in self.fields:
            fix = f"It is named in {key}; fields come from data.files and data.fields."
            raise unknown("The data", "field", name, self.fields, fix)
        return self.fields[name]

    def selected(self, selection: Selection, key: str) -> np.ndarray:
        kept = np.ones(len(self), bool)
        for name, values in selection.items():
            kept &= self.field(name, key).matching(values, name, f"{key}.{name}")
        return kept

    def among(self, selection: Selection) -> np.ndarray:
        """As `selected`, but a value that isn't there is no mistake."""
        kept = np.ones(len(self), bool)
        for name in selection.keys() & self.fields.keys():
            kept &= self.fields[name].among(selection[name])
        return kept

    def with_used_classes(self) -> "Windows":
        if not self.task.has_trials:
            return self
        used, y = np.unique(self.y, return_inverse=True)
        return replace(self, y=y, outputs=tuple(self.outputs[code] for code in used))
