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
    parser.add_argument("--unit", help="V, mV, uV or nV, where the file doesn't say")
    parser.add_argument(
        "--in-order", action="store_true", help="take channels by position where their names don't match"
    )


def run(arguments: argparse.Namespace) -> None:
    from bcidl.datasets.matching import read_for
    from bcidl.runtime import Decoder
    from bcidl.runtime.guard import bad_signal_in
    from bcidl.storage import write_csv

    out, inputs = arguments.out, [arguments.model, *arguments.files]
    require(not out.is_dir(), f"--out {out} is a folder. Name a file.")
    require(out.resolve() not in map(Path.resolve, inputs), f"--out {out} would overwrite an input. Name another file.")
    decoder = Decoder(arguments.model)
    metadata = decoder.metadata
    recording = read_for(metadata, arguments.files, arguments.rate, arguments.in_order, arguments.unit)
    for note in recording.notes:
        print(f"Note: {note}", file=sys.stderr)
    predictions, raws = [], []
    for stretches in zip(*(stream.stretches() for stream in recording.streams.values()), strict=True):
        decoder.reset(stretches[0][2])
        spans = zip(recording.streams.items(), stretches, strict=True)
        raws.append({name: stream.data[:, first:stop] for (name, stream), (first, stop, _) in spans})
        predictions += decoder.push(raws[-1])
    if warning := bad_signal_in(metadata, raws):
        print(f"Warning: {warning} `bcidl stream --replay` names the fault of each step.", file=sys.stderr)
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
