"""Show what bcidl reads in a file, or summarise a folder and propose a study for it.

bcidl inspect S001R04.edf
bcidl inspect recordings --rate 1000 > study.yaml
bcidl inspect take1.dat --rate 200 data.read.dtype=int16 data.read.channels=8
"""

import argparse
import io
import sys
from collections import defaultdict
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any

from bcidl.errors import UserError, listed, require
from bcidl.terminal import print_table, say

if TYPE_CHECKING:
    from bcidl.recording import Recording

_MOST_LINES = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", metavar="FILE_OR_FOLDER", type=Path, help="a recording, or a folder of them")
    parser.add_argument("settings", nargs="*", metavar="data.read.KEY=VALUE", help="options for the reader")
    parser.add_argument("--rate", type=float, help="hertz, for files that don't state it")
    parser.add_argument("--out", type=Path, metavar="STUDY", help="write a folder's study to this new file")


def run(arguments: argparse.Namespace) -> None:
    from bcidl.readers import FOLDER_SUFFIXES, read

    path, options = arguments.path.expanduser(), _options(arguments.settings, arguments.rate)
    if path.is_dir() and path.suffix.lower() not in FOLDER_SUFFIXES:
        _propose(path, options, arguments.out)
        return
    require(
        not (arguments.out and path.is_file()), f"--out writes a study for a folder. Name the one that holds {path}."
    )
    try:
        recording = read(path, **options)
    except UserError as error:
        hint = " With inspect, add --rate HERTZ." * ("data.rate" in str(error) and "rate" not in options)
        raise UserError(f"{error}{hint}") from error
    _describe(recording)


def _options(settings: list[str], rate: float | None) -> dict[str, Any]:
    from bcidl.config.text import read_value

    options: dict[str, Any] = {} if rate is None else {"rate": rate}
    for word in settings:
        key, equals, text = word.partition("=")
        require(equals, f'"{word}": inspect takes one file or folder. An option is written data.read.KEY=VALUE.')
        name = key.removeprefix("data.").removeprefix("read.")
        options[name] = read_value(f"data.read.{name}", text)
    return options


def _judge(recording: "Recording") -> tuple[list[str], list[str]]:
    from bcidl.analysis.quality import bad_channels, problems

    found = problems(recording)
    return found, [name for stream in recording.streams.values() if found for name in bad_channels(stream)]


def _propose(folder: Path, options: dict[str, Any], out: Path | None) -> None:
    from threadpoolctl import threadpool_limits

    from bcidl.cli.planning import planner
    from bcidl.proposal import propose

    require(not (out and out.exists()), f"{out} exists already. Remove it, or give --out another name.")
    notes: list[str] = []
    # The products are small, and threads that wait for a busy core make them slow.
    with planner(notes) as plan, threadpool_limits(1):
        proposal = propose(folder, options, _judge, plan)
    proposal.summary += notes
    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("x", encoding="utf-8") as file:
            file.write(proposal.to_yaml())
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # a study is UTF-8, whatever the locale
    for line in proposal.to_yaml().splitlines():
        say(line)
    if out:
        say(f"# Written to {out}.")
    if not sys.stdout.isatty():
        for text in proposal.missing:
            print("bcidl:", "".join(filter(str.isprintable, text)), file=sys.stderr)


def _describe(recording: "Recording") -> None:
    from bcidl.analysis.quality import problems
    from bcidl.datasets.spec import natural

    say(f"{recording.name}: {recording.duration:.6g} s")
    if recording.fields:
        say(listed(f"{name} {value}" for name, value in recording.fields.items()))
    streams = [["stream", "channels", "rate", "samples", "unit"]]
    for name, stream in recording.streams.items():
        streams.append([name, str(len(stream.channels)), f"{stream.rate:.7g} Hz", str(len(stream)), stream.unit or "-"])
    events = defaultdict(list)
    for event in recording.events:
        events[event.label].append(event)
    labels = {name: sorted(filter(None, column.values), key=natural) for name, column in recording.columns.items()}
    sections = {
        "Streams": streams,
        "Channels": [[name, listed(stream.channels, 300)] for name, stream in recording.streams.items()],
        "Label columns": [[name, listed(values, 16)] for name, values in labels.items()],
        f"Events ({len(recording.events)})": [
            [
                label[:60],
                f"× {len(own)}",
                f"first at {own[0].onset:.6g} s",
                f"lasting {seconds:.4g} s" if (seconds := median(event.duration for event in own)) else "",
            ]
            for label, own in sorted(events.items(), key=lambda item: natural(item[0]))
        ],
        "Notes": [[note] for note in recording.notes],
        "Problems": [[problem] for problem in problems(recording) or ["None found."]],
    }
    for title, rows in sections.items():
        if rows:
            say(f"\n{title}")
            print_table(rows[:_MOST_LINES])
            if len(rows) > _MOST_LINES:
                say(f"  and {len(rows) - _MOST_LINES} more")
