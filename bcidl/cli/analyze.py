"""Plot the signal quality and the physiology of a study's recordings, with no training.

bcidl analyze study.yaml
bcidl analyze +experiment=eegmmidb_csp data.select.run=[3,7,11] --out analyses/executed
"""

import argparse
from pathlib import Path

from bcidl.errors import require
from bcidl.terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "words", nargs="+", metavar="STUDY | +experiment=NAME | key=value", help="the study, as for `bcidl train`"
    )
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="for analysis.html; default: under runs/")


def run(arguments: argparse.Namespace) -> None:
    from bcidl.config.composing import compose, varied

    config = compose(arguments.words)
    config = config if config["data"] else varied(config, {"data": "simulator"})
    # A study file's own `out` is where it trains.
    typed_out = any(word.lstrip("+").startswith("out=") for word in arguments.words) and config["out"]
    out = arguments.out or (Path(typed_out).expanduser() if typed_out else None)
    require(not out or out.is_dir() or not out.exists(), f"--out: {out} is a file. Name a folder.")

    from bcidl.analysis.study import recordings_of
    from bcidl.config.settings import Settings
    from bcidl.datasets.corpus import load_corpus
    from bcidl.report.analysis import write_analysis
    from bcidl.storage import digest, file_name

    settings = Settings.of(config)
    spec, trial = settings.data, settings.window.trial
    corpus = load_corpus(spec)
    name = (spec.name or settings.name) if settings.name == "default" else settings.name
    key = digest([corpus.digest, repr(spec), trial])[:10]
    out = out or Path("runs", *map(file_name, name.split("/")), f"analysis-{key}")
    say(f"{name}: {len(corpus.recordings)} recordings" + "  [SIMULATED DATA]" * corpus.simulated)
    for note in corpus.notes:
        say(f"Note: {note}")
    recordings = recordings_of(corpus, spec, trial[1] if trial else 0.0)
    page = write_analysis(recordings, out.absolute(), title=name, simulated=corpus.simulated, notes=corpus.notes)
    say(f"Numbers: {page.with_suffix('.json')}\nPage:    {page}")
