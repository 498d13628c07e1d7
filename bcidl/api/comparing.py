"""Comparing finished runs: on one set of test windows, or as a benchmark over several datasets."""

import os
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

from bcidl.errors import require
from bcidl.evaluation.benchmark import Grid, benchmark, grid_of
from bcidl.evaluation.comparison import compare
from bcidl.evaluation.records import Results
from bcidl.experiment.folder import read_run
from bcidl.report import benchmark as benchmark_page
from bcidl.report import comparison as comparison_page
from bcidl.report.page import shown
from bcidl.report.scores import marks
from bcidl.storage import digest, plain
from bcidl.terminal import figure, print_table, say, with_interval
from bcidl.tracking.terminal import warn


def compare_runs(folders: Sequence[Path], metric: str | None, out: Path | None) -> None:
    """Print how these runs compare, and write a page about it into `out` or else under runs/compare/."""
    runs = _read(folders)
    for folder, run in zip(folders, runs.values(), strict=True):
        require("units" in run, f"{folder / 'results.json'} holds no scores to pair. Run its command again.")
    if (grid := grid_of(runs)).is_benchmark:
        _show_benchmark(grid, metric, _page(folders, metric, out))
    else:
        _show_comparison(runs, metric, _page(folders, metric, out))


def sum_up(folders: Sequence[Path], out: Path | None) -> None:
    """The one table and the one page with which a sweep over these runs ends."""
    folders = list(dict.fromkeys(folders))
    if not all((folder / "results.json").is_file() for folder in folders):
        say(f"Once the jobs are done: {shlex.join(['bcidl', 'compare', *map(str, folders)])}")
    elif len(runs := {name: run for name, run in _read(folders).items() if "units" in run}) > 1:
        say()
        _show_benchmark(grid_of(runs), None, _page(folders, None, out))


def _read(folders: Sequence[Path]) -> dict[str, Results]:
    """Each by its path, less the folder that all of them lie in."""
    places = [folder.resolve() for folder in folders]
    shared = os.path.commonpath([place.parent for place in places]) if places else ""
    return {
        place.relative_to(shared).as_posix(): read_run(folder, "results.json")
        for folder, place in zip(folders, places, strict=True)
    }


def _page(folders: Sequence[Path], metric: str | None, out: Path | None) -> Path:
    out = out or Path("runs", "compare", digest([[str(folder.resolve()) for folder in folders], metric])[:10])
    return out.expanduser().absolute() / "compare.html"


def _show_benchmark(grid: Grid, metric: str | None, page: Path) -> None:
    found, columns = benchmark(grid, metric), benchmark_page.PAIR_COLUMNS
    print_table(benchmark_page.score_table(found, grid))
    say("In brackets: the rank on that dataset.\n")
    if found["pairs"]:
        print_table(
            [list(columns.values()), *([shown(pair[key]) for key in columns] for pair in plain(found["pairs"]))]
        )
        say("\n".join(["", *benchmark_page.verdicts(found)]))
    warn(found["notes"])
    say(f"Page: {benchmark_page.write_benchmark(found, grid, page)}")


def _show_comparison(runs: Mapping[str, Results], metric: str | None, page: Path) -> None:
    found = compare(runs, metric)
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
    say("\n".join(comparison_page.verdicts(found)))
    say(f"Page: {comparison_page.write_comparison(found, runs, page)}")
