"""All of a study's recordings, tidied, on common rates, and memory-mapped from the cache."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bcidl.datasets import cache
from bcidl.datasets.alignment import align, nominal_rates
from bcidl.datasets.labelling import Labelled, Labeller
from bcidl.datasets.overlaps import Overlap, survey
from bcidl.datasets.packing import pack, pack_stream, unpack
from bcidl.datasets.selecting import values_by_field
from bcidl.datasets.sources import Source, open_source
from bcidl.datasets.spec import DataSpec, Selection
from bcidl.errors import listed
from bcidl.layout import Signal
from bcidl.recording import Stream
from bcidl.storage import digest, file_digest, read_json, write_json

# Amplitudes this far apart mean different units, not different people.
SUSPICIOUS_RATIO = 300
# In µV, EEG and raw EMG have a standard deviation far above this. In volts, it is usually far below.
LEAST_MICROVOLTS = 0.01


@dataclass(frozen=True)
class Corpus:
    recordings: list[Labelled]
    signals: dict[str, Signal]
    notes: list[str]
    simulated: bool
    digest: str  # of the recordings' names and content
    key: str  # also of the settings and the code that read them
    field_values: Selection  # of each field, in the recordings that were left out too
    overlaps: list[Overlap]  # where the same samples occur twice
    marks: np.ndarray  # by which a decoder remembers its training samples: see `overlaps.marks_of`
    tmin: float | None  # as in `Recording`, if all have the same

    @property
    def labels(self) -> tuple[str, ...]:
        """Every class that a trial has."""
        return tuple(dict.fromkeys(label for each in self.recordings for label in each.trials.labels if label))


def load_corpus(spec: DataSpec, also: Sequence[Selection] = (), signals: Mapping[str, Signal] | None = None) -> Corpus:
    """`also` keeps more recordings than `data.select` does. `signals` holds them to a decoder's channels and rates."""
    selections = [spec.selection, *also]
    source = open_source(spec, selections)
    settings = [asdict(replace(spec, root=None)), selections, {k: asdict(v) for k, v in (signals or {}).items()}]
    own_steps = all(step.target.startswith("bcidl.") for step in spec.derive.values())

    def key_of(content: Any) -> str:
        return f"corpus-{digest([content, settings, source.left_out, cache.code_digest('readers', 'datasets')])[:32]}"

    known = source.content is not None and own_steps
    folder = cache.lookup(key_of(source.content)) if known else None
    if folder is None:
        with cache.scratch() as work:
            with cache.flushing(work / "samples"):
                _build(source, Labeller(spec, signals, source), signals, work)
            content = source.content if known else _content(work)
            (work / "digest").write_text(digest(content))
            folder = cache.publish(work, key_of(content))
    index, blob = read_json(folder / "index.json"), cache.Blob(folder / "samples")
    remarks = read_json(folder / "remarks.json")
    return Corpus(
        [unpack(stored, blob) for stored in index["recordings"]],
        {name: Signal.from_json(signal) for name, signal in index["signals"].items()},
        source.notes + index["notes"] + remarks["notes"],
        source.simulated,
        (folder / "digest").read_text(),
        folder.name,
        remarks["field_values"],
        [Overlap(*each) for each in read_json(folder / "overlaps.json")],
        np.load(folder / "marks.npy"),
        remarks["tmin"],
    )


def _content(folder: Path) -> str:
    return hashlib.sha256(
        "".join(file_digest(folder / name) for name in ("index.json", "samples")).encode()
    ).hexdigest()


def _build(source: Source, label: Labeller, signals: Mapping[str, Signal] | None, folder: Path) -> None:
    """One recording is in memory at a time. The rates are known only once all are read, so it takes two passes."""
    blob = cache.Blob(folder / "samples")
    noted: dict[str, list[str]] = defaultdict(list)
    packed, tmins = [], set()
    for recording in source.recordings:
        tmins.add(recording.tmin)
        packed.append(pack(label(recording), blob))
        for note in recording.notes:
            noted[note].append(recording.name)
    label.check_names()
    is_for_training = signals is None  # otherwise a decoder has settled the unit
    if signals is None:
        rates = nominal_rates({name: [each["streams"][name]["rate"] for each in packed] for name in label.channels})
        signals = {name: _signal(stream, rates[name]) for name, stream in unpack(packed[0], blob).streams.items()}
    amplitudes: dict[str, list[float]] = defaultdict(list)
    for stored in packed:
        streams = unpack(stored, blob).streams
        aligned = align(streams, {name: signal.rate for name, signal in signals.items()})
        stored |= {"segments": [asdict(segment) for segment in aligned.segments], "pace": aligned.pace}
        for name, stream in aligned.streams.items():
            amplitudes[name].append(_amplitude(stream))
            if stream is not streams[name]:
                stored["streams"][name] = pack_stream(stream, blob)
            if stream.unit != signals[name].unit:
                its, usual = (unit or "no stated unit" for unit in (stream.unit, signals[name].unit))
                aligned.notes.append(f"Its {name} stream is in {its}, not in {usual}. data.read.unit can state one.")
        if not aligned.segments:
            aligned.notes.append("It has no moment at which every channel has a sample, so it gives no window.")
        for note in aligned.notes:
            noted[note].append(stored["name"])
    names = [stored["name"] for stored in packed]
    notes = [f"{listed(files, 3)}: {note}" for note, files in noted.items()]
    notes += _odd_amplitudes(amplitudes, names)
    notes += [
        f'"{name}" is both a target and an input, so the score says little.'
        for name in label.targets
        if any(name in signal.channels for signal in signals.values())
    ]
    index = {"recordings": packed, "signals": {name: asdict(s) for name, s in signals.items()}, "notes": notes}
    write_json(folder / "index.json", index)
    # Apart from the index, which is part of a run's identity.
    remarks = [*label.notes, *(_tiny_amplitudes(amplitudes, signals) if is_for_training else ())]
    tmin = tmins.pop() if len(tmins) == 1 else None
    write_json(
        folder / "remarks.json", {"notes": remarks, "field_values": values_by_field(source.fields), "tmin": tmin}
    )
    overlaps, marks = survey([unpack(stored, blob) for stored in packed], {name: s.rate for name, s in signals.items()})
    write_json(folder / "overlaps.json", overlaps)
    np.save(folder / "marks.npy", marks)


def _signal(stream: Stream, rate: float) -> Signal:
    placed = all(name in stream.positions for name in stream.channels)
    positions = tuple(stream.positions[name] for name in stream.channels) if placed else None
    return Signal(tuple(stream.channels), rate, stream.unit, stream.kind, positions)


def _amplitude(stream: Stream) -> float:
    spread = np.nan_to_num(stream.data[:, :: max(1, len(stream) // 500)].std(1, dtype=np.float64))
    return float(np.median(spread[spread > 0])) if spread.any() else 0.0


def _odd_amplitudes(amplitudes: Mapping[str, list[float]], names: list[str]) -> list[str]:
    notes = []
    for stream, each in amplitudes.items():
        sizes = {name: size for name, size in zip(names, each, strict=True) if size > 0}
        usual = sorted(sizes.values())[len(sizes) // 2] if sizes else 1.0
        odd = {name: size / usual for name, size in sizes.items() if max(size / usual, usual / size) > SUSPICIOUS_RATIO}
        if odd:
            notes.append(
                f"{listed(odd, 6)}: the amplitude of {stream} is about {next(iter(odd.values())):.0e} times that of "
                "the other files. They may be in different units, such as volts and microvolts."
            )
    return notes


def _tiny_amplitudes(amplitudes: Mapping[str, list[float]], signals: Mapping[str, Signal]) -> list[str]:
    """Notes on EEG and EMG that state no unit and can't be in µV."""
    return [
        f'Stream "{name}" states no unit, and its amplitude of {usual:.1g} is too small for µV. It is used as it is, '
        "so limits and thresholds must be in its unit. For volts, set data.read.unit=V, or multiply arrays by 1e6."
        for name, signal in signals.items()
        if signal.kind in ("eeg", "emg") and not signal.unit
        if 0 < (usual := np.median(amplitudes[name])) < LEAST_MICROVOLTS
    ]
