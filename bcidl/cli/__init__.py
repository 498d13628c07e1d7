"""The `bcidl` command. Each command is a module here with `add_arguments(parser)` and `run(arguments)`.

Only the chosen one is imported, and it imports what is slow inside `run`, so that help is instant.
"""

import argparse
import errno
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from bcidl import __version__
from bcidl.errors import UserError, nearest

COMMANDS = {
    "train": "cross-validate a decoder, report on it and export it",
    "list": "show the experiments, datasets, models and features",
    "inspect": "show what bcidl reads in a file, or propose a study for a folder",
    "download": "fetch a public dataset",
    "export": "write a run's decoders as ONNX or C files",
    "predict": "run an exported decoder over a recording",
    "evaluate": "score an exported decoder on new labelled recordings",
    "stream": "run an exported decoder in real time",
    "record": "show cues and record labelled LSL streams",
    "compare": "test whether runs differ, on one dataset or across several",
    "analyze": "plot the physiology of a study, with no training",
    "doctor": "check this machine, and train briefly on each of its devices",
}
_FOR_TRAINING = ("hydra", "omegaconf", "yaml", "torch", "scipy", "pandas", "pydantic", "pooch", "rich", "filelock")


def main(argv: Sequence[str] | None = None) -> int:
    words = [*(sys.argv[1:] if argv is None else argv)]  # here, `list` may be the command's module
    try:
        return _dispatch(words)
    except UserError as error:
        print(f"bcidl: {error}", file=sys.stderr)
        return 2
    except ModuleNotFoundError as error:
        if error.name not in _FOR_TRAINING:
            raise
        fix = "Install bcidl with its dependencies, which `pip install --no-deps` leaves out."
        print(f"bcidl: this command needs the package {error.name}. {fix}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("bcidl: interrupted. What was finished is kept; the same command goes on from there.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as in `bcidl list | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        fix = " Free some space and run the same command again: what was finished is kept." if full else ""
        print(f"bcidl: {error.filename or 'A file'}: {error.strerror or error}.{fix}", file=sys.stderr)
        return 2


def _dispatch(words: list[str]) -> int:
    if not words or words[0] in ("-h", "--help", "help"):
        lines = "\n".join(f"  {name:<10}{summary}" for name, summary in COMMANDS.items())
        print(f"usage: bcidl COMMAND ...\n\nTrain, score and export EEG and EMG decoders.\n\n{lines}\n")
        print("`bcidl COMMAND --help` says more. To begin: bcidl train +experiment=quickstart")
        return 0
    if words[0] == "--version":
        print(f"bcidl {__version__}")
        return 0
    name, *rest = words
    if name not in COMMANDS:
        raise UserError(f'There is no command "{name}".{nearest(name, COMMANDS)} `bcidl --help` lists them.')
    command = import_module(f"bcidl.cli.{name}")
    parser = argparse.ArgumentParser(
        prog=f"bcidl {name}", description=command.__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    command.add_arguments(parser)
    return command.run(parser.parse_intermixed_args(command.reword(rest) if hasattr(command, "reword") else rest)) or 0
