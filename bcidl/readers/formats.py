"""Which reader takes which file. A format's module is imported only when a file needs it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

from bcidl.errors import UserError, unknown
from bcidl.readers import bids
from bcidl.readers.options import FOLDER_SUFFIXES, ReadOptions
from bcidl.recording import Recording

Reader = Callable[[Path, ReadOptions], Recording]


@dataclass(frozen=True)
class Format:
    """Its module has `read(path, options)` and, where a recording is several files, `companions(path)`."""

    module: str
    title: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()  # how such a file begins; none where only its reader can tell


_MATLAB, _HDF5 = b"MATLAB ", b"\x89HDF\r\n\x1a\n"
_BRAINVISION = tuple(bom + name for bom in (b"", b"\xef\xbb\xbf") for name in (b"Brain Vision", b"BrainVision"))
_THROUGH_MNE = (".cnt", ".cdt", ".ahdr", ".lay", ".nxe", ".nedf", ".ns3", ".sqd", ".con", ".snirf", *FOLDER_SUFFIXES)
FORMATS = {
    "edf": Format("edf", "EDF", (".edf",), (b"0       ", b"\xffBIOSEMI")),
    "bdf": Format("edf", "BDF", (".bdf",), (b"\xffBIOSEMI", b"0       ")),
    "gdf": Format("gdf", "GDF", (".gdf",), (b"GDF 1", b"GDF 2")),
    "brainvision": Format("brainvision", "BrainVision", (".vhdr",), _BRAINVISION),
    "fif": Format("fif", "FIF", (".fif", ".fif.gz"), (b"\0\0\0\x64\0\0\0\x1f", b"\x1f\x8b")),
    "xdf": Format("xdf", "XDF", (".xdf", ".xdfz", ".xdf.gz"), (b"XDF:", b"\x1f\x8b")),
    "c3d": Format("c3d", "C3D", (".c3d",)),
    "matlab": Format("matlab", "MATLAB", (".mat",), (_MATLAB, _HDF5)),
    "eeglab": Format("eeglab", "EEGLAB", (".set",), (_MATLAB, _HDF5)),
    "hdf5": Format("hdf5", "HDF5", (".h5", ".hdf5", ".hdf")),
    "numpy": Format("npy", "NumPy", (".npy", ".npz"), (b"\x93NUMPY", b"PK\x03\x04")),
    "wfdb": Format("physionet", "WFDB", (".hea",)),
    "mne": Format("through_mne", "MNE's", _THROUGH_MNE),
    "deap": Format("deap", "DEAP", ()),
    "binary": Format("interleaved", "headerless binary", (".dat", ".bin", ".raw")),
}

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".asc", ".sto", ".mot")
_TABLE_FORMATS = ("table", "csv", "tsv", "txt", "text", "xlsx")
_PICKLE_STARTS = {bytes([protocol, opcode]) for protocol in (2, 3, 4, 5) for opcode in b"}c\x95]("}
# The parts of a recording, and the files that may stand for the whole.
_PARTS = {
    ".eeg": (".vhdr", ".ahdr"),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".fdt": (".set",),
    **dict.fromkeys((".dap", ".rs3", ".cef"), (".dat",)),
    **dict.fromkeys((".dpa", ".dpo"), ("",)),
    ".head": (".data",),
    ".atr": (".hea",),
}
_NIHON_KOHDEN, _BCI2000 = (b"EEG-1", b"EEG-2", b"QI-403A", b"DAE-2100"), (b"BCI2000V", b"HeaderLen=")
_EGI = re.compile(rb"\0\0\0[\2\4\6]\x07[\xb2-\xff]\0[\1-\x0c]\0[\1-\x1f]")  # a version and a date
# Beginnings that no text table has. "0       " is not one of them, and gzip and zip may hold anything.
_TELLTALES = {
    b"\xffBIOSEMI": "bdf",
    b"GDF 1.": "gdf",
    b"GDF 2.": "gdf",
    b"\0\0\0\x64\0\0\0\x1f": "fif",
    b"XDF:": "xdf",
    b"MATLAB 5.0 MAT": "matlab",
    b"MATLAB 7.3 MAT": "matlab",
    _HDF5: "hdf5",
    b"\x93NUMPY": "numpy",
}


def reader_for(path: Path, options: ReadOptions) -> Reader | None:
    """The function that reads this file, or None for a table."""
    if options.format and options.format.lower() in _TABLE_FORMATS:
        return None
    head = _head(path)
    name = options.format.lower() if options.format else _guess(path, head, options)
    if name is None:
        return None
    if name not in FORMATS:
        raise unknown("bcidl", "format", name, [*FORMATS, "table"], "It is set in data.read.format.")
    known = FORMATS[name]
    if known.signatures and not head.startswith(known.signatures) and not (known.module == "edf" and _is_edf(head)):
        raise _wrong_type(path, head, f"doesn't begin as {known.title} files do")
    return _module(name).read


def companions(path: Path) -> list[Path]:
    """The other files whose content belongs to this recording. Reads headers at most, and refuses nothing."""
    name = _shared_suffix(path) or _by_suffix(path)
    if name is None:
        return []
    find = getattr(_module(name), "companions", None)
    try:
        parts = find(path) if find else []
    except (OSError, UserError):  # reading the file will say what is wrong
        parts = []
    return [part for part in (*parts, *bids.sidecars(path).values()) if part != path and part.is_file()]


def is_recording(path: Path) -> bool:
    """Whether this is a recording of its own in one of these formats, and not a part of another."""
    name = _shared_suffix(path) or _by_suffix(path)
    if _by_suffix(path) in ("binary", "matlab") and path.with_suffix(".hea").is_file():
        return False
    if name == "binary" and any(path.with_suffix(suffix).is_file() for suffix in (".vhdr", ".set", ".lay")):
        return False
    is_part = name and getattr(_module(name), "is_part", None)
    return name is not None and not (is_part and is_part(path))


def _module(name: str) -> ModuleType:
    return import_module(f"bcidl.readers.{FORMATS[name].module}")


def _by_suffix(path: Path) -> str | None:
    return next((name for name, known in FORMATS.items() if path.name.lower().endswith(known.suffixes)), None)


def _head(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(512)


def _shared_suffix(path: Path) -> str | None:
    """The format of a file with an extension that several use, if its start or the files beside it tell."""
    suffix = path.suffix.lower()
    if suffix == ".dat" and path.with_suffix(".hea").is_file():
        return "wfdb"
    if suffix in (".dat", ".data") and path.with_suffix(".dap" if suffix == ".dat" else ".head").is_file():
        return "mne"
    head = _head(path) if suffix in (".dat", ".eeg", ".raw") else b""
    return "mne" if head.startswith((*_NIHON_KOHDEN, *_BCI2000)) or _EGI.match(head) else None


def _is_edf(head: bytes) -> bool:
    """Whatever its version says: it has EDF's date and time, and a header's size that fits its count of signals."""
    size, count = (head[at].strip(b" \0") for at in (slice(184, 192), slice(252, 256)))
    return head[168:184].count(b".") == 4 and size.isdigit() and count.isdigit() and int(size) == 256 * (int(count) + 1)


def _by_content(head: bytes) -> str | None:
    if head.startswith(b"0       ") and head[168:184].count(b".") == 4:  # EDF's date and time
        return "edf"
    return next((name for start, name in _TELLTALES.items() if head.startswith(start)), None)


def _guess(path: Path, head: bytes, options: ReadOptions) -> str | None:
    suffix, name = path.suffix.lower(), _by_suffix(path)
    if name not in (None, "binary"):
        return name
    if options.dtype and not (suffix in _TEXT_SUFFIXES and _is_text(head)):
        return "binary"
    if shared := _shared_suffix(path):
        return shared
    if suffix in _PARTS or (suffix == ".dat" and path.with_suffix(".lay").is_file()):
        wholes = [path.with_suffix(end) for end in _PARTS.get(suffix, (".lay",))]
        whole = next((each for each in wholes if each.is_file()), None)
        fix = f"Name {whole}." if whole else f"It needs {wholes[0]}, which doesn't exist: keep the files together."
        raise UserError(f"{path} is only a part of a recording. {fix}")
    if found := _by_content(head):
        if suffix in (".csv", ".tsv", ".txt", ".xlsx", ".sto", ".mot"):
            raise _wrong_type(path, head, "is not a table")
        return found
    if suffix in (".pkl", ".pickle") or (name and _is_pickle(head)):
        return "deap"
    return name if name and not _is_text(head) else None


def _is_pickle(head: bytes) -> bool:
    return head.startswith((b"(dp", b"}q")) or (head[:1] == b"\x80" and head[1:3] in _PICKLE_STARTS)


def _is_text(head: bytes) -> bool:
    return head.startswith((b"\xff\xfe", b"\xfe\xff")) or all(byte >= 32 or byte in b"\t\n\r" for byte in head)


def _wrong_type(path: Path, head: bytes, problem: str) -> UserError:
    if found := _by_content(head):
        fix = f"It looks like {FORMATS[found].title}: rename it, or set data.read.format={found}."
    elif head.startswith(b"version https://git-lfs"):
        fix = "It is a Git LFS pointer: fetch the file itself with `git lfs pull`."
    else:
        fix = "It is damaged, or of another type: export it again, or give it the extension of its own format."
    return UserError(f"{path} {problem}. {fix}")
