"""Test whether runs differ, on the same test windows, and write a page about it.

bcidl compare runs/lda runs/forest runs/cnn
bcidl compare runs/lda runs/cnn --metric kappa --out comparisons/kappa
"""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

from bcidl.errors import require
from bcidl.terminal import figure, print_table, say, with_interval


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("runs", nargs="+", type=Path, metavar="RUN", help="a folder from `train` or `evaluate --out`")
    parser.add_argument("--metric", help="any in results.json; default: balanced_accuracy or r2")
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="for compare.html; default: under runs/compare/")


def run(arguments: argparse.Namespace) -> None:
    folders = [path.parent if path.name == "results.json" else path for path in arguments.runs]
    require(len(folders) > 1, "Comparing takes at least two runs: bcidl compare RUN RUN ...")
    places = [folder.resolve() for folder in folders]
    for folder, place in zip(folders, places, strict=True):
        require(places.count(place) == 1, f"{folder} is named twice. Name each run once.")
    out = arguments.out
    require(not out or out.is_dir() or not out.exists(), f"--out: {out} is a file. Name a folder.")

    from bcidl.evaluation.comparison import compare
    from bcidl.experiment.folder import read_run
    from bcidl.report.comparison import verdicts, write_comparison
    from bcidl.report.scores import marks
    from bcidl.storage import digest

    runs = {}
    for name, folder in zip(_names(places), folders, strict=True):
        runs[name] = read_run(folder, "results.json")
        require("units" in runs[name], f"{folder / 'results.json'} holds no scores to pair. Run its command again.")
    found = compare(runs, arguments.metric)
    flags = {name: " ".join(f"[{mark.upper()}]" for mark in marks(results)) for name, results in runs.items()}
    rows = [[name, with_interval(score), flags[name]] for name, score in found["runs"].items()]
    print_table([["run", found["metric"], ""], *rows])
    say()
    rows = [
        [f"{pair['first']} - {pair['second']}", with_interval(pair)]
        + [figure(pair[key]) for key in ("effect_size", "p", "p_corrected")]
        for pair in found["pairs"]
    ]
    print_table([["pair", "difference", "Cohen's d", "p", "corrected p"], *rows])
    say(f"In brackets: 95 % interval. Over {found['pairs'][0]['count']} {found['over']}: {found['method']}.\n")
    say("\n".join(verdicts(found)))
    out = out or Path("runs", "compare", digest([list(map(str, places)), found["metric"]])[:10])
    say(f"Page: {write_comparison(found, runs, out.absolute() / 'compare.html')}")


def _names(places: Sequence[Path]) -> list[str]:
    """Less the folder that all of them lie in."""
    shared = os.path.commonpath([place.parent for place in places])
    return [place.relative_to(shared).as_posix() for place in places]
