"""Labels in a file of their own: a table of events, MNE's events, or `y` beside `X`."""

import glob
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from bcidl.errors import UserError, require
from bcidl.readers import bids, edf
from bcidl.readers.label_arrays import add_labels, counts_in
from bcidl.readers.options import ReadOptions
from bcidl.recording import Event, Recording, largest_stream

_TABLES = ("{stem}_events.tsv", "{stem}_events.csv", "{stem}.events.tsv", "{stem}.events.csv")
_MNE_ENDS = ("-eve.fif", "_eve.fif", "-eve.fif.gz", "-eve.txt", ".eve")
_SAMPLE_WORDS = ("X", "x", "data", "Data", "eeg", "EEG", "emg", "EMG", "signal", "signals", "epochs")
_LABEL_WORDS = ("y", "Y", "labels", "label", "Labels", "events", "targets")
_SUFFIXES = (".npy", ".csv", ".txt", ".mat")


def label_file(path: Path, name: str | None) -> Path | None:
    """The file that `data.read.events` names, or else the first that lies beside the recording under a fitting name."""
    if name:
        return path.parent / name.replace("{stem}", path.stem)
    if table := _first_file(path, (pattern.replace("{stem}", path.stem) for pattern in _TABLES)):
        return table
    if bids.fields(path):
        return None
    if night := re.fullmatch(r"(.+).-PSG\.edf", path.name):  # its hypnogram has the scorer's letter in the last place
        return min(path.parent.glob(f"{glob.escape(night[1])}?-Hypnogram.edf"), default=None)
    stems = dict.fromkeys([re.sub(r"([-_](raw|eeg|meg))*(\.fif\.gz|\.\w+)$", "", path.name), path.stem])
    ends = _MNE_ENDS if ".fif" in path.name.lower() else ()
    others = [*_swapped(path.stem, _SAMPLE_WORDS, _LABEL_WORDS), f"{path.stem}_labels", f"{path.stem}_label"]
    suffixes = dict.fromkeys([path.suffix] * (path.suffix in (".npz", ".tsv")) + [*_SUFFIXES])
    names = [stem + end for stem in stems for end in ends] + [stem + end for stem in others for end in suffixes]
    is_axis = _first_file(path, (stem + path.suffix for stem in _swapped(path.stem, ("x", "X"), ("z", "Z"))))
    return None if is_axis else _first_file(path, names)


def is_label_file(path: Path) -> bool:
    """Whether this holds the labels of a recording beside it."""
    if path.name.lower().endswith((*_MNE_ENDS, "-hypnogram.edf")):
        return True
    stems = [*_swapped(path.stem, _LABEL_WORDS, _SAMPLE_WORDS), re.sub(r"_labels?$", "", path.stem)]
    suffixes = dict.fromkeys([path.suffix, *_SUFFIXES, ".npz", ".edf", ".bdf", ".gdf", ".fif"])
    names = (stem + suffix for stem in stems if stem != path.stem for suffix in suffixes)
    return bool((samples := _first_file(path, names)) and label_file(samples, None) == path)


def _swapped(stem: str, old: Iterable[str], new: Iterable[str]) -> Iterator[str]:
    """The stem with its last word of `old` replaced by each of `new`."""
    if found := list(re.finditer(rf"(?<![A-Za-z])({'|'.join(old)})(?![A-Za-z])", stem)):
        yield from (stem[: found[-1].start()] + word + stem[found[-1].end() :] for word in new)


def _first_file(path: Path, names: Iterable[str]) -> Path | None:
    return next((file for name in names if (file := path.with_name(name)).is_file()), None)


def read_labels(file: Path, path: Path, recording: Recording, options: ReadOptions, origin: float) -> None:
    """Add the labels in `file` to the recording that was read from `path`.

    `origin` is the first sample's time on the recording's own clock, which a table of events may share. A file that
    was only found by a likely name, and doesn't fit, is named in a note.
    """
    is_meant = bool(options.events) or any(file.name == name.replace("{stem}", path.stem) for name in _TABLES)
    try:
        if file.name.lower().endswith((*_MNE_ENDS, ".fif")):
            _add_mne_events(file, path, recording, is_meant)
        elif file.suffix.lower() in (".edf", ".bdf"):
            recording.events = sorted({*recording.events, *edf.events_in(file)}, key=lambda e: (e.onset, e.label))
        elif file.suffix.lower() in (".npy", ".npz", ".mat"):
            add_labels(recording, _arrays(file), file, one_based=file.suffix.lower() == ".mat")
        else:
            _add_table(file, recording, options, origin, is_meant)
    except UserError as error:
        if is_meant:
            raise
        recording.notes.append(f"A file beside it isn't used. {str(error).replace(str(file), file.name)}")


def _add_table(file: Path, recording: Recording, options: ReadOptions, origin: float, is_meant: bool) -> None:
    from bcidl.readers.tables.events import NoEvents, read_events
    from bcidl.readers.tables.plain import columns_of, read_cells

    def add_rows() -> bool:
        if columns := columns_of(read_cells(file, options), counts_in(recording)):
            add_labels(recording, columns, file)
        return bool(columns)

    if not is_meant and add_rows():
        return
    require(is_meant or not recording.events, f"{file} would replace the file's own events; data.read.events does so.")
    try:
        read_events(file, recording, options, origin)
    except NoEvents:
        if not (is_meant and add_rows()):
            raise


def _arrays(file: Path) -> dict[str, np.ndarray]:
    from bcidl.readers import matfile, npy
    from bcidl.readers.variables import Variables, leaf

    variables = Variables(matfile.load(file) if file.suffix.lower() == ".mat" else npy.load(file))
    texts = {name: np.array(own) for name, own in variables.texts.items() if len(own) > 1}
    return {leaf(name) or "y": array for name, array in (variables.arrays | texts).items()}


def _add_mne_events(file: Path, path: Path, recording: Recording, is_meant: bool) -> None:
    """Their sample numbers count from the start of the acquisition, which may lie before the file's first sample."""
    import mne

    from bcidl.readers import fif

    has_codes = any(event.label.isdecimal() for event in recording.events)
    require(is_meant or not has_codes, f"{file} would replace the file's own codes; data.read.events does so.")
    if ".fif" in file.name.lower():
        fif.check(file)
    try:
        table = mne.read_events(file, verbose="critical")
    except (ValueError, IndexError) as error:
        raise UserError(f"{file} holds none of MNE's events: {error}") from error
    rate = largest_stream(recording).rate
    first = fif.first_sample(path) if ".fif" in path.name.lower() else 0
    events = [Event((int(sample) - first) / rate, 0.0, str(code)) for sample, _, code in table]
    inside = [event for event in events if 0 <= event.onset < recording.duration]
    require(inside, f"{file} has no event within the recording's {recording.duration:g} s.")
    if len(inside) < len(events):
        recording.notes.append(f"{len(events) - len(inside)} of the events in {file.name} lie outside the recording.")
    kept = [event for event in recording.events if not event.label.isdecimal()]
    recording.events = sorted(kept + inside, key=lambda event: event.onset)
