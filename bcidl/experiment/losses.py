"""Naming the classes, files and subjects that a study has, and that its score and its decoder are without."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bcidl.datasets.corpus import Corpus
from bcidl.datasets.target_units import odd_sizes, peaks
from bcidl.decoder.single import steps_in
from bcidl.errors import listed
from bcidl.evaluation.splits import Splits
from bcidl.runtime.control.decision import rest_among
from bcidl.training.recipe import WindowedData
from bcidl.windows.cutting import gaps_in
from bcidl.windows.table import Windows
from bcidl.windows.units import subject_field


def lost_from(corpus: Corpus, windows: Windows) -> Iterator[str]:
    """Warnings on what gave no window. `windows` are all that were cut and screened, before any is left unselected."""
    why = f" Dropped: {listed(windows.dropped)}." * bool(windows.dropped)
    why += f" {gaps}" if (gaps := gaps_in(corpus, windows.length)) else ""
    used = np.bincount(windows.recording, minlength=len(corpus.recordings)) > 0
    # A file whose one class the study drops is no loss, and one without samples has been named already.
    asked = [each.segments and not (windows.target_field and not any(each.trials.labels)) for each in corpus.recordings]
    if files := [each.name for each, *flags in zip(corpus.recordings, asked, ~used, strict=True) if all(flags)]:
        yield f"No window comes from {listed(files, 6)}.{why or ' See data.target and window.'}"
    if (name := subject_field(windows)) and (lost := _unused(windows.fields[name].values, windows.fields[name].codes)):
        yield f"No window comes from {name} {listed(lost)}, so the score is without them."
    if lost := windows.task.absent(windows.y, windows.outputs):
        yield f"No window is left of class {listed(lost)}, so neither the score nor the decoder has it.{why}"


def lost_in_folds(windows: Windows, splits: Splits) -> Iterator[str]:
    """Warnings on the classes that no fold tests, and on those that a decoder of `split.within` never meets."""
    if not splits.folds:
        return
    tested = np.concatenate([windows.y[fold.test] for fold in splits.folds])
    if untested := windows.task.absent(tested, windows.outputs):
        yield f"No fold is tested on class {listed(untested)}, so the score says nothing of it."
    lacking = {group: windows.task.absent(windows.y[rows], windows.outputs) for group, rows in splits.groups.items()}
    if named := [f"{group} ({listed(lost, 4)})" for group, lost in lacking.items() if set(lost) - set(untested)]:
        yield f"Some decoders have no window of some classes, and are scored on the others: {listed(named, 6)}."


def lost_in_export(data: WindowedData) -> Iterator[str]:
    """Trials that are recordings of their own, and that end before the exported file's first decision."""
    layout, places = data.layout, data.windows.places
    name, signal = next(iter(layout.streams.items()))
    needed = signal.samples(steps_in(layout.length, layout.step) * layout.step)
    if (longest := max(data.store.segments[number][name].shape[1] for number in np.unique(places.segment))) < needed:
        yield (
            f"The exported file takes whole steps of {signal.samples(layout.step)} samples, so it first decides after "
            f"{needed}, and these trials have {longest}. To run it on single trials, set "
            f"window.trial=[0,{(needed / signal.rate - layout.step):.10g}]."
        )


def without_rest(windows: Windows, active: float | None, control: Mapping[str, Any] | None) -> Iterator[str]:
    """Warnings on a classifier that has no class for rest, where that matters to its use or to its control scores."""
    if not windows.task.has_trials or rest_among(windows.outputs) or "rest" in (control or {}):
        return
    if active and active < 1:
        yield (
            "window.active leaves rest out, and no class is named rest. So in use, the decoder gives a gesture at rest "
            "too. Record a class of rest, or add an onset gate to its control file."
        )
    if control is not None:
        yield "No class is named rest, so the control scores take each for a command. control.rest names one."


def _unused(names: list[str], codes: np.ndarray) -> list[str]:
    counts = np.bincount(codes[codes >= 0], minlength=len(names))
    return [name for name, count in zip(names, counts, strict=True) if not count]


def odd_targets(corpus: Corpus) -> Iterator[str]:
    """Warnings on the files whose regression targets are, or seem to be, in other units than the rest."""
    streams = {each.name: each.values for each in corpus.recordings if each.values is not None}
    units: dict[str, list[str]] = {}
    for file, stream in streams.items():
        units.setdefault(stream.unit, []).append(file)
    if len(units.keys() - {""}) > 1:
        each = (f"{unit} in {listed(files, 3)}" for unit, files in units.items() if unit)
        yield f"The targets are in different units: {'; '.join(each)}. They are used as they are."
        return
    if len(streams) < 2:
        return
    sizes = np.array([peaks(stream) for stream in streams.values()])
    for name, size in zip(next(iter(streams.values())).channels, sizes.T, strict=True):
        yield from odd_sizes(name, dict(zip(streams, size, strict=True)))
