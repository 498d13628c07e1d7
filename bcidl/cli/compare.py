"""Test whether runs differ, and write a page about it.

bcidl compare runs/lda runs/forest runs/cnn
bcidl compare runs/lda runs/cnn --metric kappa --out comparisons/kappa
bcidl compare runs/*/*

Runs on one dataset must have the same test windows. Runs on several give a table of datasets by decoders.
"""

import argparse
from pathlib import Path

from bcidl.errors import require

_OF_A_PAGE = ("compare.html", "compare.json", "figures", "tables")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("runs", nargs="+", type=Path, metavar="RUN", help="a folder from `train` or `evaluate --out`")
    parser.add_argument("--metric", help="any in results.json; default: balanced_accuracy or r2")
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="for compare.html; default: under runs/compare/")


def run(arguments: argparse.Namespace) -> None:
    folders = [path.parent if path.name == "results.json" else path for path in arguments.runs]
    # A sweep's own page lies among its runs, so SWEEP/* names that too.
    folders = [it for it in folders if not (it.name in _OF_A_PAGE and (it.parent / "compare.html").is_file())]
    require(len(folders) > 1, "Comparing takes at least two runs: bcidl compare RUN RUN ...")
    places = [folder.resolve() for folder in folders]
    for folder, place in zip(folders, places, strict=True):
        require(places.count(place) == 1, f"{folder} is named twice. Name each run once.")
    out = arguments.out
    require(not out or out.is_dir() or not out.exists(), f"--out: {out} is a file. Name a folder.")

    from bcidl.api.comparing import compare_runs

    compare_runs(folders, arguments.metric, out)
