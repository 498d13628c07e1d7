"""MATLAB files: a layout that is known by its content, or else plain arrays."""

from pathlib import Path
from typing import Any

import numpy as np

from bcidl.errors import listed, require
from bcidl.readers import deap, eeglab, fieldtrip, flexemg, matfile
from bcidl.readers.arrays import from_variables
from bcidl.readers.options import ReadOptions
from bcidl.readers.runs import in_turn
from bcidl.recording import Recording

_LEAST_SAMPLES = 256


def read(path: Path, options: ReadOptions) -> Recording:
    variables = matfile.load(path)
    options.mark_used("variable")
    if not options.variable:
        for layout in (deap, flexemg):
            if layout.matches(variables):
                return layout.convert(path, variables, options)
    structs = {
        name: toolbox
        for name, value in variables.items()
        for toolbox in (fieldtrip, eeglab)
        if isinstance(value, dict) and toolbox.matches(value) and options.variable in (None, name)
    }
    require(len(structs) < 2, f"{path} holds several recordings: {listed(structs)}. Name one in data.read.variable.")
    for name, toolbox in structs.items():
        return toolbox.convert(path, variables[name], options)
    if not options.variable and (cell := _cell_of_runs(variables)):
        others = {name: value for name, value in variables.items() if name != cell}
        runs = [from_variables(path, others | {cell: run}, options, trials_last=True) for run in variables[cell]]
        return in_turn(path, cell, runs)
    return from_variables(path, variables, options, trials_last=True)


def _cell_of_runs(variables: dict[str, Any]) -> str | None:
    """The variable that holds several structs, each with a matrix of samples, if there are no samples outside it."""

    def largest(value: Any) -> int:
        inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
        return value.size if isinstance(value, np.ndarray) else max(map(largest, inner), default=0)

    name = max(variables, key=lambda name: largest(variables[name]), default="")
    runs = variables.get(name)
    is_cell = isinstance(runs, list) and len(runs) > 1 and all(isinstance(run, dict) for run in runs)
    is_alone = all(100 * largest(value) < largest(runs) for other, value in variables.items() if other != name)
    return name if is_cell and is_alone and all(largest(run) > _LEAST_SAMPLES for run in variables[name]) else None


def companions(path: Path) -> list[Path]:
    array_map = flexemg.array_map(path)
    return [array_map] if array_map else []


def is_part(path: Path) -> bool:
    return path.name == flexemg.MAP_NAME
