"""XDF, as LabRecorder writes it: signal streams, and marker streams as events.

No amplifier keeps its nominal rate exactly. The largest stream is taken at that rate all the same, and every other time
is moved onto its clock, so that a marker stays with its sample however long the recording is.
"""

import io
import logging
import struct
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np

from bcidl.errors import listed, require
from bcidl.readers.assembly import TRIGGER, assemble
from bcidl.readers.channels import Channel
from bcidl.readers.limits import MAX_HEADER_BYTES, check_channels, check_claimed_size, check_nesting
from bcidl.readers.options import ReadOptions
from bcidl.readers.tables.clock import fit_clock
from bcidl.readers.unpacking import damaged, opened
from bcidl.recording import Event, Recording, Starts, as_text

_FILE_HEADER, _HEADER, _SAMPLES, _FOOTER = 1, 2, 3, 6
_WIDTHS = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8, "string": 2}  # bytes, at least
_KINDS = {"": None, "eeg": "eeg", "emg": "emg", "exg": None, "signal": None, "data": None}
_KINDS |= dict.fromkeys(("markers", "marker", "trigger", "trg", "stim"), TRIGGER)
_SMOOTHING = 5.0  # seconds
_NOMINAL = 0.1  # a rate that is further than this from the stamps' is taken for a mistake


def read(path: Path, options: ReadOptions) -> Recording:
    found = _load(path)
    empty = [_text(stream["info"], "name") for stream in found if not len(stream["time_stamps"])]
    notes = [f"These streams hold no samples: {listed(empty)}."] if empty else []
    if any("footer" not in stream for stream in found):
        notes.append("A stream has no footer: the recorder was stopped early, or the file is cut short.")
    found = [stream for stream in found if len(stream["time_stamps"])]
    signals = [s for s in found if _rate(s) > 0 and isinstance(s["time_series"], np.ndarray)]
    if marks := [stream for stream in signals if len(signals) > 1 and _is_of_markers(stream)]:
        names = listed(_text(stream["info"], "name") for stream in marks)
        notes.append(f"These streams state a rate, but hold single markers, which are read at their stamps: {names}.")
        signals = [stream for stream in signals if not any(stream is other for other in marks)]
    require(signals, f"{path} holds no samples of any signal with a steady rate.")
    main = max(signals, key=lambda s: (_kind(s["info"]) in ("eeg", "emg"), s["time_series"].size))
    main_rate, main_starts, to_clock = _main_clock(main, notes)
    clocks = [(main_rate, main_starts) if s is main else _clock(to_clock(s["time_stamps"]), _rate(s)) for s in signals]
    # A whole number of the main stream's samples, which so stay on their grid.
    zero = round(min(starts[0][1] for _, starts in clocks) * main_rate) / main_rate

    channels = []
    taken = Counter(name for stream in signals for name in {_text(site, "label") for site in _sites(stream)})
    for stream, (rate, starts) in zip(signals, clocks, strict=True):
        starts = tuple((index, max(time - zero, 0.0)) for index, time in starts)
        sites, kind = _sites(stream), _kind(stream["info"])
        shared = any(taken[_text(site, "label")] > 1 for site in sites)
        prefix = f"{_text(stream['info'], 'name')} " if shared else ""
        for number, (site, row) in enumerate(zip(sites, stream["time_series"].T, strict=True), 1):
            own = _kind(site) if _text(site, "type") else None if kind == "eeg" else kind
            name = prefix + (_text(site, "label") or f"ch{number}")
            channels.append(Channel(name, row, rate, _text(site, "unit"), own, starts))

    events = []
    for stream in (stream for stream in found if not any(stream is signal for signal in signals)):
        values = stream["time_series"]
        if isinstance(values, np.ndarray) and values.shape[1] > 1 and _kind(stream["info"]) != TRIGGER:
            notes.append(f'The stream "{_text(stream["info"], "name")}" has no steady rate, so it was left out.')
            continue
        labels = ("/".join(filter(None, map(as_text, sample))) for sample in values)
        onsets = (to_clock(stream["time_stamps"]) - zero).tolist()
        events += [Event(onset, 0.0, label) for onset, label in zip(onsets, labels, strict=True) if label]
    return assemble(path, options, channels, events, notes)


def _load(path: Path) -> list[dict[str, Any]]:
    import pyxdf

    complaints: list[str] = []

    def hear(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            complaints.append(record.getMessage())
        return False

    # pyxdf logs a damaged chunk and goes on without it.
    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(hear)
    try:
        with opened(path) as file:
            _check(path, file)
            file.seek(0)
            streams, _ = pyxdf.load_xdf(file, dejitter_timestamps=False)
    finally:
        logger.removeFilter(hear)
    if complaints or not all(np.isfinite(stream["time_stamps"]).all() for stream in streams):
        raise damaged(path, "some of its samples can't be read")
    return streams


def _check(path: Path, file: BinaryIO) -> None:
    """Walk the chunks, since pyxdf reads a cut file as a shorter one and allocates whatever a chunk claims."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    require(file.read(4) == b"XDF:", f"{path} doesn't begin as XDF files do. Export it again.")

    def count() -> int:
        width = file.read(1)
        if width not in (b"\1", b"\4", b"\x08"):
            raise damaged(path, "a chunk has no length")
        return int.from_bytes(file.read(width[0]), "little")

    sample_bytes: dict[int, int] = {}
    while file.tell() < size:
        length = count()
        end = file.tell() + length
        check_claimed_size(path, max(end, file.tell() + 2), size)
        (tag,) = struct.unpack("<H", file.read(2))
        stream = int.from_bytes(file.read(4), "little") if tag in (_HEADER, _SAMPLES, _FOOTER) else 0
        if file.tell() > end:
            raise damaged(path, "a chunk has no length")
        if tag in (_FILE_HEADER, _HEADER, _FOOTER):
            require(length <= MAX_HEADER_BYTES, f"{path} has a header above the limit of {MAX_HEADER_BYTES:,} bytes.")
            root = _xml(path, file.read(end - file.tell()))
            if tag == _HEADER:
                channels = int(root.findtext("channel_count") or 0)
                check_channels(path, channels)
                sample_bytes[stream] = 1 + max(channels, 0) * _WIDTHS.get(root.findtext("channel_format") or "", 1)
        elif tag == _SAMPLES and (stream not in sample_bytes or count() * sample_bytes[stream] > length):
            raise damaged(path, "a chunk claims more samples than it holds")
        file.seek(end)


def _xml(path: Path, content: bytes) -> ElementTree.Element:
    require(
        b"<!ENTITY" not in content.replace(b"\0", b""),
        f"{path} defines XML entities, which could fill the memory and are never read. Export it again.",
    )
    try:
        root = ElementTree.fromstring(content.decode(errors="replace"))
    except ElementTree.ParseError:
        raise damaged(path, "a header is not XML") from None
    level, depth = [root], 0
    while level := [child for element in level for child in element]:
        check_nesting(path, depth := depth + 1)
    return root


def _main_clock(stream: dict[str, Any], notes: list[str]) -> tuple[float, Starts, Callable[[np.ndarray], np.ndarray]]:
    """Its rate and stretches, and the function from a time stamp to a time on its clock. Gaps keep their length."""
    stamps, rate = stream["time_stamps"], _rate(stream)
    measured, stretches = _clock(stamps, rate)
    if abs(measured / rate - 1) > 0.01:
        used = rate if abs(measured / rate - 1) <= _NOMINAL else measured
        notes.append(
            f'The stream "{_text(stream["info"], "name")}" states {rate:g} Hz, and its time stamps give '
            f"{measured:.5g} Hz. It is read at {used:.5g} Hz, with events at the samples that they were stamped with."
        )
        rate = used
    firsts = [index for index, _ in stretches]
    starts: list[tuple[int, float]] = []
    stamped: list[float] = []
    times: list[float] = []
    for first, stop in zip(firsts, [*firsts[1:], len(stamps)], strict=True):
        # Means over a few seconds smooth the stamps' jitter away, and still follow a rate that wanders.
        blocks = np.array_split(np.arange(stop - first), max(int((stop - first) / max(rate * _SMOOTHING, 1)), 1))
        rows = np.array([0, *(block.mean() for block in blocks), stop - first])
        knots = np.array([0, *(stamps[first + block].mean() for block in blocks), 0])
        knots[[0, -1]] = knots[[1, -2]] + (rows[[0, -1]] - rows[[1, -2]]) / measured
        knots = np.maximum.accumulate(np.maximum(knots, stamped[-1]) if stamped else knots)
        time = round((times[-1] + knots[0] - stamped[-1]) * rate) / rate if times else 0.0
        starts.append((first, time))
        stamped += knots.tolist()
        times += (time + rows / rate).tolist()

    def to_clock(at: np.ndarray) -> np.ndarray:
        return np.interp(at, stamped, times) + at - np.clip(at, stamped[0], stamped[-1])

    return rate, tuple(starts), to_clock


def _clock(stamps: np.ndarray, nominal: float) -> tuple[float, Starts]:
    """The rate, and the stretches on the stamps' own clock."""
    clock = fit_clock(stamps, nominal) if len(stamps) > 2 else None
    if clock is None:
        return nominal, ((0, float(stamps[0])),)
    head = stamps[: clock.starts[1][0] if len(clock.starts) > 1 else None]
    origin = float(np.mean(head - np.arange(len(head)) / clock.rate))
    return clock.rate, tuple((index, origin + time) for index, time in clock.starts)


def _is_of_markers(stream: dict[str, Any]) -> bool:
    """Whether each sample is an event, whatever rate the stream states, and not part of a steady trigger channel."""
    stamps, rate, values = stream["time_stamps"], _rate(stream), stream["time_series"]
    steps = np.diff(stamps) * rate
    if _kind(stream["info"]) == TRIGGER:
        return bool(len(stamps) < 3 or np.mean(steps > 2) > 0.4 or (rate < 10 and values.all()))
    return bool(values.shape[1] == 1 and len(stamps) > 1 and np.median(steps) > 20 and np.all(values % 1 == 0))


def _sites(stream: dict[str, Any]) -> list[Any]:
    """Each channel's description."""
    count = stream["time_series"].shape[1]
    described = _first(_first(stream["info"], "desc"), "channels")
    sites = described.get("channel", []) if isinstance(described, dict) else []
    return sites if len(sites) == count else [None] * count


def _kind(node: Any) -> str | None:
    return _KINDS.get(_text(node, "type").casefold(), "other")


def _rate(stream: dict[str, Any]) -> float:
    return float(_text(stream["info"], "nominal_srate") or 0)


def _text(node: Any, key: str) -> str:
    value = _first(node, key)
    return value.strip() if isinstance(value, str) else ""


def _first(node: Any, key: str) -> Any:
    return (node.get(key) or [None])[0] if isinstance(node, dict) else None
