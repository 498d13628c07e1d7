"""Write a run's decoders as ONNX or C files, from their checkpoints. Each is replayed before it is kept.

bcidl export RUN                  # the streaming files, into RUN/models/
bcidl export RUN --portable       # the whole decoder in float32 and plain operators, for other runtimes
bcidl export RUN --c              # the whole decoder as NAME.c and NAME.h, for a microcontroller
bcidl export RUN --window --int8  # the features and model alone, with any batch size; and in int8, with its cost
bcidl export RUN --name monday    # also keep the checkpoints as checkpoints/monday, for transfer.source=monday
"""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="a run's folder, or one checkpoint")
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="where to write; default: beside the checkpoints")
    parser.add_argument("--folds", action="store_true", help="also each fold's decoder, to folds/NAME/model.onnx")
    parser.add_argument("--portable", action="store_true", help="write NAME.portable.onnx, and score it")
    parser.add_argument("--c", action="store_true", help="write NAME.c and NAME.h, and score them")
    parser.add_argument("--window", action="store_true", help="write NAME.window.onnx in place of the streaming file")
    parser.add_argument("--int8", action="store_true", help="write NAME.window.int8.onnx too, and score it")
    parser.add_argument("--prefix", default="", help="begin each decoder's file names, and its names in C, with this")
    parser.add_argument("--name", help="copy the checkpoints to checkpoints/NAME")
    parser.add_argument(
        "--trust",
        action="append",
        default=[],
        metavar="MODULE",
        help="a module of yours that the checkpoint may import; repeatable",
    )


def run(arguments: argparse.Namespace) -> None:
    from bcidl.api.exporting import export_run

    given = vars(arguments)
    export_run(given.pop("run"), **given)
