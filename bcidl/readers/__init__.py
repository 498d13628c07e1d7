"""One file, or one object in memory, to a `Recording`. A format's module and library load when first needed."""

import os
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bcidl.errors import UserError, cause, nearest, require
from bcidl.readers.options import FOLDER_SUFFIXES, ReadOptions
from bcidl.recording import Recording, microvolts_in

__all__ = ["FOLDER_SUFFIXES", "TABLE_SUFFIXES", "ReadOptions", "companions", "is_recording", "read", "read_with"]

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".asc", ".sto", ".mot", ".xlsx", ".xlsm")
_NOT_A_RECORDING = re.compile(
    r"(readme|licen[cs]e|copying|changes|changelog|citation|authors|notes|requirements|records|(sha\d*|md5)sums?)"
    r"([._ -].*)?\.txt"
    r"|(.*[._-])?(events|participants|scans|sessions)\.(tsv|csv)"
    r"|(.*_)?(channels|electrodes)\.tsv"
)


def read(source: Any, **options: Any) -> Recording:
    """Read a file, an MNE `Raw` or `Epochs`, or an array.

    Args:
        source: A file's path, a `Raw`, an `Epochs`, or samples (channel, time) or (trial, channel, time).
        **options: What the source doesn't say itself, as a study's `data.read` does. `rate` is the sampling rate in Hz,
            which an array needs. `unit` is that of EEG and EMG channels, such as "mV". The others are `format`,
            `events`, `event_column`, `labels` and `signals`; for binary files `dtype`, `channels` and `variable`; and
            for tables `encoding`, `delimiter`, `decimal`, `header`, `names`, `time`, `time_unit` and `sheet`. An option
            that belongs to another format is named in the recording's `notes`.

    Returns:
        The recording. Its EEG and EMG are in µV wherever their unit is known.
    """
    given = ReadOptions.of(options)
    recording = read_with(source, given)
    # These three are defined to give way to what the file has.
    expected = [setting for setting in given.settings() if setting.option not in ("unit", "labels", "signals")]
    recording.notes += [setting.explain_unused("this recording") for setting in expected if setting not in given.used]
    return recording


def read_with(source: Any, options: ReadOptions) -> Recording:
    """As `read`, for options that several files share: `options.used` tells afterwards which any of them needed."""
    if isinstance(source, str | os.PathLike):
        recording = _read_file(Path(source).expanduser(), options)
        recording.name = os.fspath(source)
    else:
        from bcidl.readers.objects import from_object

        recording = from_object(source, options)
    if options.unit and _state_unit(recording, options.unit):
        options.mark_used("unit")
    return recording


def companions(path: str | Path, events: str | None = None) -> list[Path]:
    """The other files whose content is part of this recording. `events` is the option of that name."""
    from bcidl.readers import formats
    from bcidl.readers.label_files import label_file

    table = label_file(Path(path), events)
    return list(dict.fromkeys([*formats.companions(Path(path)), *([table] if table and table.is_file() else [])]))


def is_recording(path: str | Path) -> bool:
    """Whether a file's name is that of a recording of its own, not of a sidecar, a README or a hidden file."""
    from bcidl.readers import formats
    from bcidl.readers.label_files import is_label_file

    name = Path(path).name.lower()
    if name.startswith((".", "~$")) or _NOT_A_RECORDING.fullmatch(name) or is_label_file(Path(path)):
        return False
    return name.endswith(TABLE_SUFFIXES) or formats.is_recording(Path(path))


def _read_file(path: Path, options: ReadOptions) -> Recording:
    try:
        _check_file(path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _read_format(path, options)
    except UserError:
        raise
    except OSError as error:
        raise UserError(f"{path} can't be read: {error.strerror or cause(error)}. {error.filename or ''}") from error
    except Exception as error:
        raise UserError(
            f"{path} can't be read: {cause(error).rstrip('.')}. It may be damaged, or not what its extension says; "
            "data.read.format names another format."
        ) from error


def _check_file(path: Path) -> None:
    if not path.exists():
        beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        raise UserError(f"{path} doesn't exist.{nearest(path.name, beside)}")
    if path.is_dir() and path.suffix.lower() in FOLDER_SUFFIXES:
        return
    require(not path.is_dir(), f"{path} is a folder. Name one recording in it; `bcidl inspect` lists them.")
    require(path.is_file(), f"{path} is not an ordinary file. Save the recording to a file first.")
    require(path.stat().st_size, f"{path} is empty. Copy or export it again, or leave it out.")


def _read_format(path: Path, options: ReadOptions) -> Recording:
    from bcidl.readers.formats import reader_for
    from bcidl.readers.label_files import label_file, read_labels

    labels = label_file(path, options.events)
    require(not labels or labels.is_file(), f"{path} has no events table {labels}. It is named in data.read.events.")
    if reader := reader_for(path, options):
        recording, origin = reader(path, options), 0.0
    else:
        from bcidl.readers.tables import read_table

        recording, origin = read_table(path, options)
    if labels:
        read_labels(labels, path, recording, options, origin)
        options.mark_named(lambda name: name in recording.columns)
    return recording


def _state_unit(recording: Recording, unit: str) -> bool:
    """Give the unit to the EEG and EMG streams that have none. Returns whether there was one."""
    scale = microvolts_in(unit)
    bare = {name: stream for name, stream in recording.streams.items() if stream.kind != "other" and not stream.unit}
    for name, stream in bare.items():
        data = stream.data * np.float32(scale) if scale and scale != 1 else stream.data
        recording.streams[name] = replace(stream, data=data, unit="uV" if scale else unit)
    return bool(bare)
