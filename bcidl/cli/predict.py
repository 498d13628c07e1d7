"""Run an exported decoder over a recording, and write a row for each window.

bcidl predict runs/myo/models/all.onnx today.csv --out decisions.csv
"""

import argparse
import sys
from pathlib import Path

from bcidl.errors import require
from bcidl.terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL.onnx", help="an exported decoder")
    parser.add_argument(
        "files", type=Path, nargs="+", metavar="FILE", help="a recording; several files if they make one"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="FILE.csv", help="where to write the rows")
    parser.add_argument("--rate", type=float, help="in Hz, where the file doesn't say; default: as in training")


def run(arguments: argparse.Namespace) -> None:
    from bcidl.datasets.matching import read_for
    from bcidl.runtime import Decoder
    from bcidl.storage import write_csv

    out, inputs = arguments.out, [arguments.model, *arguments.files]
    require(not out.is_dir(), f"--out {out} is a folder. Name a file.")
    require(out.resolve() not in map(Path.resolve, inputs), f"--out {out} would overwrite an input. Name another file.")
    decoder = Decoder(arguments.model)
    metadata, recording = decoder.metadata, read_for(decoder.metadata, arguments.files, arguments.rate)
    for note in recording.notes:
        print(f"Note: {note}", file=sys.stderr)
    predictions = []
    for stretches in zip(*(stream.stretches() for stream in recording.streams.values()), strict=True):
        decoder.reset(stretches[0][2])
        spans = zip(recording.streams.items(), stretches, strict=True)
        predictions += decoder.push({name: stream.data[:, first:stop] for (name, stream), (first, stop, _) in spans})
    require(
        predictions, f"{arguments.files[0]} has no stretch as long as the decoder's window, {metadata['length']:g} s."
    )
    if metadata["task"] == "classification":
        header = ["predicted", *(f"p_{name}" for name in metadata["outputs"])]
    else:
        header = [f"predicted_{name}" for name in metadata["outputs"]]
    rows = ([each.time, *[each.label] * (each.label is not None), *each.output.tolist()] for each in predictions)
    write_csv(out, ["time", *header], rows)
    say(f"{len(predictions)} windows → {out}" + "  [TRAINED ON SIMULATED DATA]" * bool(metadata.get("simulated")))
