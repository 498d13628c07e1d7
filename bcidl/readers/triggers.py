"""From a trigger channel's samples to its codes, and from those to events."""

from collections.abc import Mapping

import numpy as np

from bcidl.readers.channels import Channel
from bcidl.recording import Column, Event

_SUMMED = ("STI101", "STI 014")  # Neuromag repeats each of their bits in a channel of its own
_MOST_LEVELS = 256
_IDLE_LINES = 6  # an upper byte that mostly has so many lines high is a port with nothing plugged in


def codes_of(channel: Channel) -> tuple[np.ndarray | None, list[str]]:
    """The code at each sample, or None if the channel holds none; and notes on what had to be mended."""
    values, notes = np.nan_to_num(np.asarray(channel.data, np.float64), posinf=0, neginf=0), []
    codes = np.rint(values).astype(np.int64)
    is_whole = _is_steady(codes) and bool(np.all(np.abs(values - codes) < 0.25))
    levels = np.unique(values[_firsts(values)]) if _is_steady(values) else values[:0]
    # Rounding would lose or merge the codes of a channel that was stored with a signal's gain.
    is_lossy = not is_whole or len(np.unique(np.rint(levels))) < len(levels)
    if is_lossy and 1 < len(levels) <= _MOST_LEVELS and (step := _step(levels, channel.gain)):
        codes = np.rint((values - _zero(levels, step)) / step).astype(np.int64)
        notes.append(f'"{channel.name}" is scaled like a signal, so its codes are taken in steps of {step:.6g}.')
    elif not is_whole:
        return None, [f'"{channel.name}" holds no steady whole numbers, so it gives no events.']
    codes, masked = _without_status(codes)
    if masked:
        notes.append(f'The upper lines of "{channel.name}" change, but are high at rest: they are no part of a code.')
    codes, remarks = without_glitches(codes, channel.name)
    return codes, notes + remarks


def _is_steady(values: np.ndarray) -> bool:
    return int(np.count_nonzero(np.diff(values))) <= max(len(values) // 2, 16)


def _firsts(values: np.ndarray) -> np.ndarray:
    """Where each run of one value begins."""
    return np.flatnonzero(np.r_[True, values[1:] != values[:-1]][: len(values)])


def _zero(levels: np.ndarray, step: float) -> float:
    """A stored 0 need not be scaled to 0 exactly."""
    nearest = levels[np.abs(levels).argmin()]
    return float(nearest) if abs(nearest) < step else 0.0


def _step(levels: np.ndarray, gain: float | None) -> float | None:
    """What one count is worth: the gain that the file states, or else a change of unit. None for an analog channel."""
    for step in [abs(gain)] if gain else 10.0 ** -np.arange(1, 10):
        counts = (levels - _zero(levels, step)) / step
        is_whole = np.abs(counts - np.rint(counts)).max() < 0.02 and len(np.unique(np.rint(counts))) == len(levels)
        if is_whole and np.abs(counts).max() < (1 << 16 if gain else 256):
            return float(step)
    return None


def _without_status(codes: np.ndarray) -> tuple[np.ndarray, bool]:
    """Without the amplifier's flags (bits 16 to 23) and an idle upper byte; and whether that byte ever changed."""
    some = np.sort(codes[:: max(1, len(codes) // 9999)])
    usual = int(some[len(some) // 2]) >> 8 if len(some) else 0
    if usual > 0 and (usual & 0xFF).bit_count() >= _IDLE_LINES:
        return codes & 0xFF, bool(np.ptp(codes >> 8 & 0xFF))
    return (codes & 0xFFFF if usual > 0 and not usual & 0xFF else codes), False


def without_glitches(codes: np.ndarray, name: str) -> tuple[np.ndarray, list[str]]:
    """A port's lines don't switch together. So a brief step on the way to or from a longer code belongs to that."""
    firsts = _firsts(codes)
    values, lengths = codes[firsts], np.diff(firsts, append=len(codes))
    before, own, after = values[:-2], values[1:-1], values[2:]
    on_the_way = ((own & ~(before | after)) == 0) | ((own - before) * (after - own) > 0)
    owner, held = np.where(after != 0, after, before), np.where(after != 0, lengths[2:], lengths[:-2])
    is_brief = np.where(lengths[1:-1] == 1, held > 1, (lengths[1:-1] == 2) & (held >= 8))
    glitches = (own != 0) & (owner != 0) & (before != after) & on_the_way & is_brief
    if not glitches.any():
        return codes, []
    values[1:-1] = np.where(glitches, owner, own)
    note = f'In "{name}", steps of a sample or two on the way to or from another code count as part of that code.'
    return values.repeat(lengths), [note]


def events_of(triggers: Mapping[str, Column]) -> list[Event]:
    """An event for each run of one code other than 0. Of several active channels, each adds its name."""
    if summed := next((name for name in _SUMMED if name in triggers), None):
        triggers = {name: codes for name, codes in triggers.items() if name == summed or not name.startswith("STI")}
    active = {name: column for name, column in triggers.items() if len(column.values) > 1}
    events = []
    for name, column in active.items():
        prefix = f"{name}/" if len(active) > 1 else ""
        firsts = np.union1d(_firsts(column.codes), [first for first, _ in column.starts])
        runs = zip(column.time_of(firsts), np.diff(firsts, append=len(column)), column.codes[firsts], strict=True)
        events += [
            Event(float(onset), int(length) / column.rate, prefix + column.values[code])
            for onset, length, code in runs
            if column.values[code] != "0"
        ]
    return events
