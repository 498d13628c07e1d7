"""GDF 1 and 2 (Schlögl, 2006). Read here because MNE upsamples slower channels and takes unitless ones for volts."""

from pathlib import Path

import numpy as np

from bcidl.errors import require
from bcidl.readers.assembly import assemble, decoded
from bcidl.readers.channels import Channel
from bcidl.readers.limits import check_channels, check_claimed_size
from bcidl.readers.options import ReadOptions
from bcidl.readers.unpacking import damaged
from bcidl.recording import Event, Recording

_TYPES = {1: "i1", 2: "u1", 3: "<i2", 4: "<u2", 5: "<i4", 6: "<u4", 7: "<i8", 8: "<u8", 16: "<f4", 17: "<f8"}
_UNITS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV", 544: "%", 736: "deg", 768: "rad"}  # ISO/IEEE 11073 codes


def read(path: Path, options: ReadOptions) -> Recording:
    content = path.read_bytes()

    def numbers(dtype: str, offset: int, count: int = 1) -> np.ndarray:
        check_claimed_size(path, offset + count * np.dtype(dtype).itemsize, len(content))
        return np.frombuffer(content, dtype, count, offset)

    check_claimed_size(path, 256, len(content))
    version = float(content[4:8])
    old = version < 1.9
    count = numbers("<u4" if old else "<u2", 252).item()
    check_channels(path, count)
    offset = numbers("<i8", 184).item() if old else 256 * numbers("<u2", 184).item()
    if version < 2.21:
        numerator, denominator = numbers("<u4", 244, 2).tolist()
    else:
        numerator, denominator = numbers("<f8", 244).item(), 1
    if not (count and numerator > 0 and denominator and offset >= 256 * (count + 1)):
        raise damaged(path, "its header gives no channels or no rate")

    def per_channel(dtype: str, position: int) -> list:
        return numbers(dtype, 256 + position * count, count).tolist()

    samples, types = per_channel("<u4", 216), per_channel("<u4", 220)
    require(set(types) <= set(_TYPES), f"{path} holds a type of number that bcidl doesn't read. Export it as BDF.")
    record = sum(n * np.dtype(_TYPES[code]).itemsize for n, code in zip(samples, types, strict=True))
    records = numbers("<i8", 236).item()
    if records == -1 and record:
        records = -((offset - len(content)) // record)
    require(records > 0 and record, f"{path} holds no samples of any signal.")
    rows = numbers("u1", offset, records * record).reshape(records, record)

    units = [decoded(unit) for unit in per_channel("S8" if old else "S6", 96)]
    if not old:
        units = [_UNITS.get(code, unit) for code, unit in zip(per_channel("<u2", 102), units, strict=True)]
    digital = "<i8" if old else "<f8"
    ranges = np.array([per_channel(*at) for at in (("<f8", 104), ("<f8", 112), (digital, 120), (digital, 128))], float)
    channels, floors, first = [], [], 0
    for i, name in enumerate(per_channel("S16", 0)):
        dtype = np.dtype(_TYPES[types[i]])
        stored = np.ascontiguousarray(rows[:, first : first + samples[i] * dtype.itemsize]).view(dtype).ravel()
        first += samples[i] * dtype.itemsize
        low, high, digital_low, digital_high = ranges[:, i]
        gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low else 1.0
        if samples[i]:
            data = (stored * gain + (low - digital_low * gain)).astype(np.float32)
            channels.append(Channel(decoded(name), data, samples[i] * denominator / numerator, units[i], gain=gain))
            floors.append((stored <= digital_low) & (digital_low < 0))
    notes = _mark_missing(channels, floors)

    table, events = offset + records * record, []
    if table < len(content):
        mode, short = numbers("u1", table).item(), int.from_bytes(content[table + 1 : table + 4], "little")
        rate, n = (
            (short, numbers("<u4", table + 4).item()) if version < 1.94 else (numbers("<f4", table + 4).item(), short)
        )
        rate = rate or max(channel.rate for channel in channels)
        positions, codes = numbers("<u4", table + 8, n).tolist(), numbers("<u2", table + 8 + 4 * n, n).tolist()
        lengths = numbers("<u4", table + 8 + 8 * n, n).tolist() if mode & 2 else [0] * n
        events = [
            Event((position - 1) / rate, length / rate, str(code))
            for position, length, code in zip(positions, lengths, codes, strict=True)
        ]
    return assemble(path, options, channels, events, notes)


def _mark_missing(channels: list[Channel], floors: list[np.ndarray]) -> list[str]:
    """BioSig stores a missing sample, as between two runs, as the least number. One railed channel is not that."""
    seconds = 0.0
    for rate in {channel.rate for channel in channels}:
        own = [number for number, channel in enumerate(channels) if channel.rate == rate and floors[number].any()]
        if 2 * len(own) > sum(channel.rate == rate for channel in channels):
            missing = np.all([floors[number] for number in own], 0)
            seconds = max(seconds, missing.sum() / rate)
            for number in own:
                channels[number].data[missing] = np.nan
    return [f"{seconds:.4g} s at the digital minimum, which marks missing samples, are a gap."] if seconds else []
