"""Fetch a public dataset. Files that have arrived are kept, so the same command goes on after an interruption."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("dataset", help="a name that `bcidl list` shows; for deap, it says how to apply")
    parser.add_argument("--out", metavar="FOLDER", help="default: $BCIDL_DATA/DATASET, or data/DATASET")
    parser.add_argument("--sample", action="store_true", help="only the part that the documented scores come from")


def run(arguments: argparse.Namespace) -> None:
    from bcidl.datasets.download import SOURCES, download

    folder = download(arguments.dataset, arguments.out, arguments.sample)
    source = SOURCES[arguments.dataset]
    print(f"{arguments.dataset} is in {folder}. It is the work of {source.credit} ({source.licence}).")
    if arguments.out:
        print(f"To train on it, add data.root={folder}")
