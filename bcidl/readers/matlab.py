"""MATLAB files: a layout that is known by its content, or else plain arrays."""

from pathlib import Path

from bcidl.errors import listed, require
from bcidl.readers import deap, eeglab, fieldtrip, flexemg, matfile
from bcidl.readers.arrays import from_variables
from bcidl.readers.options import ReadOptions
from bcidl.recording import Recording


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
    return from_variables(path, variables, options, trials_last=True)


def companions(path: Path) -> list[Path]:
    array_map = flexemg.array_map(path)
    return [array_map] if array_map else []


def is_part(path: Path) -> bool:
    return path.name == flexemg.MAP_NAME
