"""Show the experiments, datasets, models and features, or the options of any one group.

bcidl list
bcidl list model
"""

import argparse
from importlib import import_module

from bcidl.errors import unknown
from bcidl.terminal import print_table, say

_USUAL = ("experiment", "data", "model", "features")
_SPOKEN = {"dataset": "data", "datasets": "data", "experiments": "experiment", "models": "model", "feature": "features"}
# The single steps that a study may list under these keys, besides picking an option.
_PARTS = {"preprocess": "bcidl.preprocess", "features": "bcidl.features", "augment": "bcidl.training.augmentation"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("group", nargs="?", help="experiment, data, model, features, preprocess, transfer, ...")


def run(arguments: argparse.Namespace) -> None:
    from bcidl.config.options import conf_folder, options

    groups = sorted(path.name for path in conf_folder().iterdir() if path.is_dir())
    chosen = _SPOKEN.get(arguments.group, arguments.group)
    if chosen and chosen not in groups:
        raise unknown("bcidl", "group", chosen, groups)
    for group in [chosen] if chosen else _USUAL:
        say(f"{'+' * (group == 'experiment')}{group}=")
        summaries = {name: path.read_text(encoding="utf-8").partition("\n")[0] for name, path in options(group).items()}
        print_table([[name, summary.removeprefix("# ")] for name, summary in summaries.items()])
        say()
    if chosen in _PARTS:
        _show_parts(chosen)
    elif not chosen:
        say(f"`bcidl list GROUP` shows more of one group: {', '.join(groups)}.")


def _show_parts(group: str) -> None:
    from bcidl.config.validation import arguments_of
    from bcidl.parts import Part, short_name

    say(f"Parts, for {group}: {{NAME: {{ARGUMENT: VALUE}}, ...}}")
    names = import_module(_PARTS[group]).PARTS
    print_table([[short_name(name), ", ".join(arguments_of(Part(f"{_PARTS[group]}.{name}")))] for name in names])
