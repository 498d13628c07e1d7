"""Every other format that MNE opens. Only what it finds by itself is added here: which files belong together."""

import re
import struct
from pathlib import Path
from typing import Any

from bcidl.errors import UserError, cause, require
from bcidl.readers import brainvision
from bcidl.readers.limits import check_channels, check_expansion, check_header_size
from bcidl.readers.objects import from_raw
from bcidl.readers.options import ReadOptions
from bcidl.readers.unpacking import MAX_PACKING
from bcidl.recording import Recording

_TITLES = {
    ".cnt": "Neuroscan or ANT",
    ".mff": "EGI",
    ".raw": "EGI",
    ".eeg": "Nihon Kohden",
    ".cdt": "Curry",
    ".dap": "Curry",
    ".dat": "Curry or BCI2000",
    ".ahdr": "BrainVision V-Amp",
    ".lay": "Persyst",
    ".data": "Nicolet",
    ".nxe": "eXimia",
    ".nedf": "Neuroelectrics",
}
# What lies beside a file under its own name, or in place of its extension, and is read with it.
_PARTS = {
    ".cnt": (".evt", ".seg", ".trg"),
    ".eeg": (".21e", ".log", ".pnt"),
    ".cdt": (".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo"),
    ".dat": (".dap", ".rs3", ".cef", ".ceo"),
    ".data": (".head",),
}


def read(path: Path, options: ReadOptions) -> Recording:
    import mne

    suffix, parts = path.suffix.lower(), [part for part in (path, *companions(path)) if part.is_file()]
    with mne.use_log_level("critical"):
        try:
            raw = _opened(path)
            check_channels(path, len(raw.ch_names))
            size = sum(part.stat().st_size for part in parts)
            check_expansion(path, 8 * len(raw.ch_names) * int(raw.n_times), size, MAX_PACKING)
            require(raw.n_times, f"{path} holds no samples of any signal.")
            # Most of these readers call every channel EEG, so names tell more.
            recording = from_raw(path, raw, options, trusts_eeg=False)
        except UserError:
            raise
        except ImportError as error:
            raise UserError(f"{path} needs a package that isn't installed: {cause(error)}") from error
        except Exception as error:
            seems = f"seems to be in the format of {_TITLES[suffix]}" if suffix in _TITLES else "is read through MNE"
            said = [line.strip() for line in str(error).splitlines() if line[:1].strip()]  # without its tracebacks
            reason = next((line for line in said if not line.startswith("Traceback")), type(error).__name__)
            raise UserError(
                f"{path} {seems}, and MNE can't read it: {reason[:300].rstrip('.:')}. Copy it again with the "
                "files that share its name, or export it as EDF from the maker's program."
            ) from error
    named = [part for part in parts[1:] if suffix in (".lay", ".ahdr") and part.stem != path.stem]
    recording.notes += [f"Its header names {part.name}, which may be another recording's." for part in named]
    return recording


def _opened(path: Path) -> Any:
    """`read_raw` hides the cause where two makers share an extension, and lacks an argument for Nicolet."""
    from mne import io

    suffix = path.suffix.lower()
    if suffix == ".cnt":
        with path.open("rb") as file:
            return (io.read_raw_ant if file.read(4) in (b"RIFF", b"RF64") else io.read_raw_cnt)(path)
    if suffix == ".data":
        return io.read_raw_nicolet(path, "eeg")
    if suffix == ".dat" and path.with_suffix(".dap").is_file():
        return io.read_raw_curry(path)
    if suffix == ".raw":  # its reader loads the events' channels at once
        with path.open("rb") as file:
            channels, samples = struct.unpack(">22xh6xi", file.read(34))
        check_expansion(path, 8 * channels * samples, path.stat().st_size, MAX_PACKING)
        return io.read_raw_egi(path)
    return io.read_raw(path)


def companions(path: Path) -> list[Path]:
    suffix = path.suffix.lower()
    if path.is_dir():
        return sorted(part for part in path.rglob("*") if part.is_file() and not part.name.startswith("."))
    if suffix == ".ahdr":
        return brainvision.named_parts(path)
    if suffix == ".lay":
        check_header_size(path)
        named = re.findall(r"(?im)^file=(?:.*/)?([^\r\n]+)", path.read_text("latin-1"))
        return [path.parent / name.strip() for name in named]
    return [path.with_name(path.stem + end) for own in _PARTS.get(suffix, ()) for end in (own, own.upper())]
