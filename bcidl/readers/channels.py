"""From a file's channels to a recording's streams: kinds, units, unique names and grouping, alike for every format."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bcidl.recording import Starts, Stream, channel_key, microvolts_in

_NO_UNIT = {"", "-", "?", "n/a", "na", "none", "unknown"}

# Units that no electrode measures in. Counts, "a.u." and "%" (of a maximal contraction) could be EMG, so say nothing.
_OTHER_UNIT = re.compile(
    r"(deg|degs|degrees?|°|º|rad|radians?|m|mm|cm)(/s(ec)?(\^?2|²)?)?|dps|m?g|kgf?|lbs?|k?n|newtons?|n[ .*·-]?mm?"
    r"|k?pa|m?bar|mmhg|°c|degc|bpm|[um]t|t|t/m|k?ohms?|w"
)
_OTHER_WORD = re.compile(
    r"(?<![a-z])(?:"
    r"(?:force|torque|moment|angle|accel|gyr|magnetom|gonio|pressure|velocit|quat|battery|impedance|temperat"
    r"|respirat|pleth|glove|footswitch|dynamomet|counter|interpolat|quality|validation|meditation|attention)[a-z]*"
    r"|(?:acc|mag|grf|cop|pos|vel)[xyz]?|[hvlr]?eog[hvlr]?|ecg|ekg|eda|gsr|ppg|resp|temp|spo|imu|fsr|fmg|aux"
    r"|roll|pitch|yaw|load ?cell|cq|hsi|rssi|flags?|spikes?|spike ?trains?"
    r")(?![a-z])"
)
_EEG_NAME = re.compile(
    r"(?:fp|af|f|fc|ft|c|t|cp|tp|p|po|o|i|n|cb|afp|aff|ffc|fft|fcc|ftt|ccp|ttp|cpp|tpp|ppo|poo|oi|nfp)"
    r"(?:z|(?:[1-9]|10)h?)|[am][12]"
)
_NOT_EEG_NAME = re.compile(r"(?:c|fc|cp)(?:[7-9]|10)|[oi](?:[3-9]|10)|n\d+")
_NUMBERED = re.compile(r"([a-z]+)(\d{1,4})")
_BAND = re.compile(r"(?<![a-z])(delta|theta|alpha|beta|gamma)(?![a-z])")
# An electrode's place on a cap of any system (L1, RA3, 2LB, 10Z), but no amplifier's spare input.
_CAP_NAME = re.compile(r"(?!ch|ex|bip|aux|adc|dc|x|in|ai)([a-z]{1,3}\d{1,3}[a-z]?|\d{1,2}[a-z]{1,2})")
_DENSE_CAP = 16  # this many numbered electrodes (E1, E2, ...) are a cap of their own, whatever else is named


@dataclass(eq=False)
class Channel:
    name: str
    data: np.ndarray  # (time,)
    rate: float
    unit: str = ""  # as the file spells it
    kind: str | None = None  # "eeg", "emg" or "other"; None where the file doesn't say
    starts: Starts = ((0, 0.0),)
    position: tuple[float, float] | None = None  # (row, column) on an electrode array
    gain: float | None = None  # what one stored count is worth, where the file says


def to_streams(channels: Iterable[Channel], default_kind: str) -> dict[str, Stream]:
    """Group channels that share a kind, a rate, a unit and their times, in the file's order.

    Of each kind, the group with most channels is named "eeg", "emg" or "other"; the rest add what sets them apart.
    """
    channels = list(channels)
    kinds = _kinds(channels, default_kind)
    biosignals = any(kind != "other" for kind in kinds)
    groups: dict[tuple, list[tuple[str, Channel, float]]] = defaultdict(list)
    for channel, name, kind in zip(channels, unique_names(c.name for c in channels), kinds, strict=True):
        scale = microvolts_in(channel.unit) if biosignals else None
        unit = "uV" if scale else _stated(channel.unit)
        key = (kind, float(channel.rate), unit, tuple(channel.starts), len(channel.data))
        groups[key].append((name, channel, scale or 1.0))

    streams = [
        Stream(
            _stack([channel.data for _, channel, _ in members], [scale for *_, scale in members]),
            rate,
            [name for name, *_ in members],
            unit,
            kind=kind,
            starts=starts,
            positions={name: channel.position for name, channel, _ in members if channel.position is not None},
        )
        for (kind, rate, unit, starts, _), members in groups.items()
    ]
    return dict(zip(_stream_names(streams), streams, strict=True))


def is_eeg_name(name: str) -> bool:
    """Whether this is a site of the 10-20, 10-10 or 10-05 system, or a pair of them ("Fp1-F7")."""
    sites = re.sub(r"^(eeg|raw)\.?", "", channel_key(name)).split("-")
    return len(sites) <= 2 and all(_EEG_NAME.fullmatch(s) and not _NOT_EEG_NAME.fullmatch(s) for s in sites)


def is_other_unit(unit: str) -> bool:
    """Whether this is a unit of angle, length, force or the like."""
    return bool(_OTHER_UNIT.fullmatch(unit.strip().casefold().replace("μ", "u")))


def unique_names(names: Iterable[str]) -> list[str]:
    """A repeated name gets "_2", "_3", ...; an empty one becomes "ch" and its position."""
    names = [str(name).strip() or f"ch{position}" for position, name in enumerate(names, 1)]
    taken, seen = set(names), Counter[str]()
    for position, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1:
            while f"{name}_{seen[name]}" in taken:
                seen[name] += 1
            names[position] = f"{name}_{seen[name]}"
            taken.add(names[position])
    return names


def _stated(unit: str) -> str:
    return "" if unit.strip().casefold() in _NO_UNIT else unit.strip()


def _kinds(channels: Sequence[Channel], default: str) -> list[str]:
    keys = [channel_key(channel.name) for channel in channels]
    present = set(keys)
    kinds = [channel.kind or _declared_kind(channel.name, channel.unit) for channel in channels]
    for i, key in enumerate(keys):
        # Fz beside Fx and Fy is a force.
        if not kinds[i] and len(key) == 2 and key[1] in "xyz" and all(key[0] + axis in present for axis in "xyz"):
            kinds[i] = "other"

    bands = [_BAND.search(_spaced(channel.name)) for channel in channels]
    if len({band[0] for band in bands if band}) >= 3:  # a headset's own band powers
        kinds = ["other" if band and not c.kind else kind for band, c, kind in zip(bands, channels, kinds, strict=True)]

    sites = [kind in (None, "eeg") and is_eeg_name(c.name) for c, kind in zip(channels, kinds, strict=True)]
    series = _numbered_series(keys)
    has_sites = any(site and key not in series for site, key in zip(sites, keys, strict=True))

    # A cap of another system may share a few of its names with the 10-20 system.
    units = {channel.unit for channel, site in zip(channels, sites, strict=True) if site}
    described = zip(channels, kinds, sites, keys, strict=True)
    others = {key for c, kind, site, key in described if not (kind or site) and c.unit in units}
    cap = {key for key in others if _CAP_NAME.fullmatch(key)}
    cap = cap if default == "eeg" and len(cap) >= max(_DENSE_CAP / 2, sum(sites)) else set()

    def settle(site: bool, key: str) -> str:
        if not has_sites:
            return default
        return "eeg" if site or key in cap or (default == "eeg" and series.get(key, 0) >= _DENSE_CAP) else "other"

    return [kind or settle(site, key) for kind, site, key in zip(kinds, sites, keys, strict=True)]


@lru_cache(maxsize=4096)
def _declared_kind(name: str, unit: str) -> str | None:
    """The kind that a name or a unit states outright."""
    words = _spaced(name)
    if is_other_unit(unit) or _OTHER_WORD.search(words.rpartition("emg")[2]):
        return "other"
    if "emg" in words:
        return "emg"
    return "eeg" if re.search(r"(?<![a-z])eeg(?![a-z])", words) else None


def _spaced(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()


def _numbered_series(keys: Sequence[str]) -> dict[str, int]:
    """Names that count a device's ports (A1, A2, A3) and so are no sign of EEG, each with its series' length."""
    by_prefix: dict[str, dict[str, int]] = defaultdict(dict)
    for key in keys:
        if match := _NUMBERED.fullmatch(key):
            by_prefix[match[1]][key] = int(match[2])
    series = {}
    for prefix, members in by_prefix.items():
        counts_up = len(prefix) == 1 and max(members.values()) <= len(members)
        if counts_up or prefix in ("a", "m") or not all(map(is_eeg_name, members)):
            series.update(dict.fromkeys(members, len(members)))
    return series


def _stack(rows: Sequence[np.ndarray], scales: Sequence[float]) -> np.ndarray:
    """float32 (channel, time). Rows that already make up such an array are not copied."""
    whole = getattr(rows[0], "base", None)
    if (
        type(whole) is np.ndarray
        and whole.dtype == np.float32
        and whole.shape == (len(rows), len(rows[0]))
        and whole.flags.c_contiguous
        and all(scale == 1 for scale in scales)
        and all(row.__array_interface__ == own.__array_interface__ for row, own in zip(rows, whole, strict=True))
    ):
        return whole
    data = np.empty((len(rows), len(rows[0])), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for out, row, scale in zip(data, rows, scales, strict=True):
            if scale == 1:
                out[:] = row
            else:
                np.multiply(row, scale, out=out, dtype=np.float64, casting="unsafe")
    return data


def _stream_names(streams: Sequence[Stream]) -> list[str]:
    main: dict[str, Stream] = {}
    for stream in sorted(streams, key=lambda stream: (-len(stream.channels), -stream.rate)):
        main.setdefault(stream.kind, stream)
    names = []
    for stream in streams:
        parts, first = [stream.kind], main[stream.kind]
        if stream.rate != first.rate:
            parts.append(f"{stream.rate:.6g}hz".replace(".", "p"))  # a dot would split a config key
        if stream.unit != first.unit:
            unit = stream.unit.casefold().replace("°", "deg").replace("μ", "u").replace("%", "percent")
            parts.append(re.sub(r"[^a-z0-9]+", "_", unit).strip("_") or "unitless")
        names.append("_".join(parts))
    # Main streams are named first, so that they keep the plain names.
    order = sorted(range(len(streams)), key=lambda i: streams[i] is not main[streams[i].kind])
    unique = dict(zip(order, unique_names(names[i] for i in order), strict=True))
    return [unique[i] for i in range(len(streams))]
