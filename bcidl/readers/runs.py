"""Several runs in one file, as one recording."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bcidl.errors import require
from bcidl.recording import Column, Recording, Sampled, Starts, Stream

_PAUSE = 1.0  # seconds between runs, since the file doesn't say


def in_turn(path: Path, cell: str, runs: Sequence[Recording]) -> Recording:
    """Each run follows the one before, after a gap. The column "run" numbers them from 1."""
    layouts = [{name: (each.channels, each.rate) for name, each in run.streams.items()} for run in runs]
    require(
        all(layout == layouts[0] for layout in layouts),
        f'{path} holds runs with different channels or rates in "{cell}". Name the samples of one in '
        f"data.read.variable, such as {cell}/1/X for X in the first.",
    )
    begins = np.cumsum([0, *(np.ceil(run.duration) + _PAUSE for run in runs[:-1])]).tolist()

    def starts(parts: Sequence[Sampled]) -> Starts:
        firsts = np.cumsum([0, *map(len, parts[:-1])]).tolist()
        moved = zip(parts, firsts, begins, strict=True)
        return tuple((first + index, begin + time) for part, first, begin in moved for index, time in part.starts)

    def stream(parts: Sequence[Stream]) -> Stream:
        return replace(parts[0], data=np.concatenate([part.data for part in parts], 1), starts=starts(parts))

    def column(parts: Sequence[Column]) -> Column:
        texts = np.concatenate([np.array(part.values)[part.codes] for part in parts])
        return Column.of(texts, parts[0].rate, starts(parts))

    mains = [next(iter(run.streams.values())) for run in runs]
    numbers = [Column.of(np.full(len(main), n), main.rate, main.starts) for n, main in enumerate(mains, 1)]
    shared = [name for name in runs[0].columns if all(name in run.columns for run in runs)]
    notes = [f"Its {len(runs)} runs follow one another, each after a gap; data.read.variable reads one alone."]
    return Recording(
        {name: stream([run.streams[name] for run in runs]) for name in runs[0].streams},
        [replace(e, onset=e.onset + begin) for run, begin in zip(runs, begins, strict=True) for e in run.events],
        columns={"run": column(numbers)} | {name: column([run.columns[name] for run in runs]) for name in shared},
        notes=list(dict.fromkeys([*notes, *(note for run in runs for note in run.notes)])),
        aliases=runs[0].aliases,
    )
