"""Score an exported decoder on new labelled recordings, and say whether it needs recalibrating.

bcidl evaluate runs/monday/models/all.onnx study.yaml data.root=tuesday
"""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL.onnx", help="an exported decoder")
    parser.add_argument(
        "words",
        nargs="+",
        metavar="STUDY | +experiment=NAME | key=value",
        help="a study that describes the new recordings",
    )
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="write results.json and predictions.csv there")


def run(arguments: argparse.Namespace) -> None:
    from bcidl.config.composing import compose

    config = compose(arguments.words)
    from bcidl.api.evaluating import evaluate

    # A study file's own `out` is where it trains, which is no place for these scores.
    study = [word for word in arguments.words if not word.lstrip("+").startswith("out=")]
    out = arguments.out or (Path(config["out"]) if study != arguments.words else None)
    evaluate(arguments.model, config, out, study)
