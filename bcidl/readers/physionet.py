"""PhysioNet's WFDB records: a header (.hea), the files of samples that it names, and annotations (.atr)."""

from pathlib import Path
from typing import Any

from bcidl.errors import UserError, cause, require
from bcidl.readers.assembly import assemble
from bcidl.readers.channels import Channel
from bcidl.readers.limits import check_channels, check_expansion, check_header_size
from bcidl.readers.options import ReadOptions
from bcidl.readers.unpacking import MAX_PACKING, beside, borrowed, damaged
from bcidl.recording import Event, Recording


def read(path: Path, options: ReadOptions) -> Recording:
    import wfdb

    path = path.with_suffix(".hea")
    name, header, parts = str(path.absolute().with_suffix("")), _header(path), companions(path)[1:-1]
    check_channels(path, header.n_sig)
    require(header.n_sig and parts, f"{path} holds no samples of any signal.")
    for part in parts:
        require(part.is_file(), f"{path} needs {part}, which doesn't exist. Keep a record's files together.")
    frame = sum(getattr(header, "samps_per_frame", None) or [header.n_sig])
    check_expansion(path, 4 * frame * (header.sig_len or 0), sum(p.stat().st_size for p in parts), MAX_PACKING)
    try:
        record = wfdb.rdrecord(name, smooth_frames=False, return_res=32)
    except ValueError as error:
        raise damaged(path, f"{parts[0].name} doesn't hold the samples that it describes ({cause(error)})") from error
    described = zip(record.sig_name, record.e_p_signal, record.samps_per_frame, record.units, strict=True)
    channels = [Channel(title or "", x, record.fs * count, unit or "") for title, x, count, unit in described]
    events = []
    if path.with_suffix(".atr").is_file():
        marks = wfdb.rdann(name, "atr")
        labels = (text.strip("\0 ") or symbol for text, symbol in zip(marks.aux_note, marks.symbol, strict=True))
        rate = marks.fs or record.fs
        events = [Event(int(at) / rate, 0.0, str(label)) for at, label in zip(marks.sample, labels, strict=True)]
    notes = [note for part in parts if not hasattr(header, "seg_name") for note in borrowed(path, part)]
    return assemble(path, options, channels, events, notes, default_kind="emg")


def companions(path: Path) -> list[Path]:
    """The header, the files that it and its segments' headers name, and the annotations."""
    path = path.with_suffix(".hea")
    segments = [beside(path, f"{name}.hea") for name in getattr(_header(path), "seg_name", ()) if name != "~"]
    names = (name for own in segments or [path] for name in getattr(_header(own), "file_name", None) or ())
    samples = dict.fromkeys(beside(path, name) for name in names if name != "~")
    return [path, *samples, *segments, path.with_suffix(".atr")]


def _header(path: Path) -> Any:
    import wfdb

    check_header_size(path)
    try:
        return wfdb.rdheader(str(path.absolute().with_suffix("")))
    except (ValueError, IndexError, TypeError) as error:
        raise UserError(f"{path} isn't a WFDB header that can be read: {cause(error)}. Copy it again.") from error
