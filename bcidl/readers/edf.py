"""EDF, EDF+ and BDF (Kemp and Olivan, 2003). Each channel keeps its own rate, and EDF+D its gaps."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bcidl.errors import UserError, require
from bcidl.readers.assembly import TRIGGER, assemble, decoded
from bcidl.readers.channels import Channel
from bcidl.readers.limits import check_channels, check_claimed_size
from bcidl.readers.options import ReadOptions
from bcidl.recording import Event, Recording

_TIMING = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?)?)?")


@dataclass(frozen=True)
class _Layout:
    """Where the records lie. Checked before edfio sees the file, since it reads what is left of a cut one."""

    offset: int
    records: int
    seconds: float  # in a record
    width: int  # bytes in a sample
    labels: list[str]
    samples: list[int]  # in a record, for each signal
    gapless: bool
    header: bytes  # as it would be in a sound file
    notes: list[str]


def read(path: Path, options: ReadOptions) -> Recording:
    import edfio

    layout = _layout(path)
    onsets, events = _annotations(path, layout)
    firsts, times = _stretches(path, layout, onsets)
    edf = (edfio.read_bdf if layout.width == 3 else edfio.read_edf)(_mended(path, layout), header_encoding="latin-1")
    channels = []
    for signal in edf.signals:
        name, unit = (decoded(text.encode("latin-1")) for text in (signal.label, signal.physical_dimension))
        count = signal.samples_per_data_record
        starts = tuple((first * count, time) for first, time in zip(firsts, times, strict=True))
        if layout.width == 3 and name == "Status":
            codes = signal.digital & 0xFFFF  # the bits above are the amplifier's own flags
            channels.append(Channel(name, codes, count / layout.seconds, "", TRIGGER, starts))
        elif count:
            gain = (signal.physical_max - signal.physical_min) / ((signal.digital_max - signal.digital_min) or 1)
            data = signal.data.astype(np.float32)
            channels.append(Channel(name, data, count / layout.seconds, unit, None, starts, gain=gain))
    return assemble(path, options, channels, events, layout.notes)


def events_in(path: Path) -> list[Event]:
    """The annotations alone, which is all that a file such as a hypnogram holds."""
    return _annotations(path, _layout(path, has_signals=False))[1]


def _mended(path: Path, layout: _Layout) -> Path | bytes:
    """The file, or if its header or its end is faulty, its whole records under a sound header."""
    size = layout.records * layout.width * sum(layout.samples)
    with path.open("rb") as file:
        if file.read(layout.offset) == layout.header and path.stat().st_size == layout.offset + size:
            return path
        return layout.header + file.read(size)


def _layout(path: Path, has_signals: bool = True) -> _Layout:
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(256).replace(b"\0", b" ")
        check_claimed_size(path, 256, size)
        try:
            offset, records, seconds = int(head[184:192]), int(head[236:244]), float(head[244:252])
            count = int(head[252:256])
            check_channels(path, count)
            require(count > 0 and offset == 256 * (count + 1), f"{path} has a damaged header. Export it again.")
            check_claimed_size(path, offset, size)
            signals = file.read(256 * count).replace(b"\0", b" ")
            samples = [int(signals[216 * count + 8 * i :][:8]) for i in range(count)]
        except UserError:
            raise
        except ValueError:
            raise UserError(f"{path} has a damaged header: it has text where EDF has a number.") from None
    require(
        (0 < seconds < np.inf or not has_signals) and min(samples) >= 0 and sum(samples),
        f"{path} holds no samples of any signal. If it holds another file's annotations, name it in data.read.events.",
    )
    is_24_bit = head[0] == 0xFF or (head[:8] != b"0       " and path.suffix.lower() == ".bdf")
    width = 3 if is_24_bit else 2
    whole, rest = divmod(size - offset, width * sum(samples))
    # A recorder that never came back leaves no count, or has counted a record that it didn't write.
    is_unclosed = records <= 0 or (records == whole + 1 and not rest)
    check_claimed_size(path, offset + (0 if is_unclosed else records) * width * sum(samples), size)
    require(whole, f"{path} holds no samples of any signal.")
    notes = [f"It was never closed: its header counts {records} records, and its {whole} whole ones are read."]
    version = b"\xffBIOSEMI" if is_24_bit else b"0       "
    header = version + head[8:236] + (head[236:244] if records == whole else b"%-8d" % whole) + head[244:] + signals
    labels = [decoded(signals[16 * i : 16 * i + 16]) for i in range(count)]
    return _Layout(offset, whole, seconds, width, labels, samples, head[195:197] != b"+D", header, notes * is_unclosed)


def _annotations(path: Path, layout: _Layout) -> tuple[list[float | None], list[Event]]:
    """Each record's onset, and the events, from the first record's onset.

    edfio takes only UTF-8 here, and only lists that end in a zero byte, which Nihon Kohden leaves out.
    """
    edges = np.cumsum([0, *layout.samples]) * layout.width
    records = np.memmap(path, np.uint8, "r", layout.offset, (layout.records, edges[-1]))
    onsets: list[float | None] = [None] * layout.records
    found = []
    for signal in (i for i, label in enumerate(layout.labels) if label in ("EDF Annotations", "BDF Annotations")):
        for index, record in enumerate(np.array(records[:, edges[signal] : edges[signal + 1]])):
            for entry in record.tobytes().rstrip(b"\0").split(b"\0"):
                timing, before = None, b""
                for part in entry.split(b"\x14"):
                    if not before and (match := _TIMING.fullmatch(part)):
                        timing = float(match[1]), float(match[2] or 0)
                        if onsets[index] is None:
                            onsets[index] = timing[0]
                    elif part and timing:
                        found.append((*timing, decoded(part)))
                    before = part
    zero = onsets[0] or 0.0
    events = [Event(round(onset - zero, 9), duration, label) for onset, duration, label in found]
    return [None if onset is None else onset - zero for onset in onsets], events


def _stretches(path: Path, layout: _Layout, onsets: list[float | None]) -> tuple[list[int], list[float]]:
    """The first record and the time of each stretch."""
    firsts, times = [0], [0.0]
    if layout.gapless:
        return firsts, times
    signals = [n for n, label in zip(layout.samples, layout.labels, strict=True) if not label.endswith(" Annotations")]
    half_sample = layout.seconds / max([*signals, 1]) / 2
    for index, onset in enumerate(onsets):
        if onset is None:
            raise UserError(f"{path} may have gaps (EDF+D), and its record {index + 1} has no time. Export it again.")
        late = onset - times[-1] - (index - firsts[-1]) * layout.seconds
        require(late > -layout.seconds / 2, f"{path} goes back in time at its record {index + 1}. Export it again.")
        if late > half_sample:
            firsts.append(index)
            times.append(onset)
    return firsts, times
