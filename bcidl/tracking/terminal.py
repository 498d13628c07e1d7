"""What a run prints: progress bars on a terminal or in a notebook, plain lines in a log."""

import html
import sys
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self

from bcidl.evaluation.records import Marks, Results
from bcidl.terminal import at_chance, delay_in_words, figure, print_table, say, with_interval
from bcidl.training.recipe import EpochReport

_SHOWN = ("accuracy", "balanced_accuracy", "r2", "rmse", "pearson", "train_loss", "val_loss")


class Progress:
    """Shows how far a run's jobs are. A job is anything whose text names it."""

    def __init__(self, total: int, done: int) -> None:
        self.total, self.done = total, done
        self.bars: Any = None  # on a terminal
        self.cell: Any = None  # in a notebook
        self.tasks: dict[Hashable, Any] = {}

    def __enter__(self) -> Self:
        if sys.stdout.isatty() and self.done < self.total:
            from rich import progress

            text = progress.TextColumn("{task.description}", markup=False)
            columns = (text, progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn())
            # It is refreshed by hand, since a thread of its own wouldn't be safe to fork with.
            self.bars = progress.Progress(*columns, auto_refresh=False, transient=True)
            self.bars.start()
            self.tasks[None] = self.bars.add_task("all", total=self.total, completed=self.done)
        elif "ipykernel" in sys.modules and self.done < self.total:
            from IPython.display import display

            self.cell = display({"text/plain": ""}, raw=True, display_id=True)
        return self

    def __exit__(self, *error: object) -> None:
        if self.bars:
            self.bars.stop()
        if self.cell:
            self.cell.update({"text/plain": ""}, raw=True)

    def began(self, job: Hashable) -> None:
        if self.bars:
            self.tasks[job] = self.bars.add_task(str(job), total=None)
            self.bars.refresh()

    def epoch(self, job: Hashable, report: EpochReport) -> None:
        text, epoch = f"{job} {report.part} loss {figure(report.values.get('loss'))}", report.values["epoch"]
        if self.bars:
            self.bars.update(self.tasks[job], description=text, completed=epoch, total=report.epochs, refresh=True)
        if self.cell:
            bar = f'<progress value="{epoch}" max="{report.epochs or epoch}"></progress>'
            self.cell.update({"text/html": f"{bar} {html.escape(text)}", "text/plain": text}, raw=True)

    def ended(self, job: Hashable, metrics: Mapping[str, float], failed: bool) -> None:
        self.done += 1
        scores = ", ".join(f"{key} {figure(metrics[key])}" for key in _SHOWN if key in metrics)
        if self.bars:
            if job in self.tasks:
                self.bars.remove_task(self.tasks.pop(job))
            self.bars.update(self.tasks[None], completed=self.done, refresh=True)
        say(f"[{self.done}/{self.total}] {job}: {'failed' if failed else scores or 'done'}")


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"Note: {warning}")


def marks(results: Marks) -> str:
    found = {
        "SIMULATED DATA": results["simulated"],
        "LEAKY PROTOCOL": results["leaky"],
        "NOT CAUSAL": not results["causal"],
    }
    return "".join(f"  [{mark}]" for mark, applies in found.items() if applies)


def score_rows(results: Results) -> list[list[str]]:
    """A run's table of scores, with its header."""

    def cell(summary: Mapping[str, Any] | None, metric: str) -> str:
        return with_interval((summary or {}).get(metric) or {})

    metrics = [name for name in (*_SHOWN, *results.get("own_metrics", ())) if name in results["metrics"]]
    rows = {"fine-tuned" if "direct" in results["baselines"] else "decoder": results["metrics"]}
    rows |= {
        f"  {name}": summary for name, summary in results.get("targets", {}).items() if len(results["targets"]) <= 8
    }
    rows |= results["baselines"]
    rows |= {
        name + " [leaky]" * (v["leaky"] > results["leaky"]): v["metrics"]
        for name, v in results.get("variants", {}).items()
    }
    for name, part in results.get("by", {}).items():
        rows |= {f"{name} {value}": summary for value, summary in part["values"].items() if len(part["values"]) <= 8}
    protocols = results.get("protocols", {})
    rows |= _protocol_rows(protocols)
    for name, variant in results.get("variants", {}).items():
        rows |= {f"{name}: {row}": summary for row, summary in _protocol_rows(variant["protocols"]).items()}
    return [["", *metrics], *([name, *(cell(summary, m) for m in metrics)] for name, summary in rows.items())]


def show_results(results: Results) -> None:
    say(f"\n{results['name']}{marks(results)}")
    print_table(score_rows(results))
    if "interval" not in results:  # pretraining scores nothing
        return
    say(f"In brackets: 95 % interval, {results['interval']['method']} (n = {results['interval']['count']}).")
    if warning := at_chance(results):
        say(f"Warning: {warning}")
    if delay := results.get("delay"):
        say(delay_in_words(delay))
    if confound := results.get("confound"):
        say(f"Warning: {confound['message']}")
    if test := results.get("protocols", {}).get("permutation"):
        say(f"Permutation test: p = {test['p']:.3g}, from {len(test['scores'])} shuffles.")
    if control := results.get("control"):
        say("With control logic: " + ", ".join(f"{name} {figure(value)}" for name, value in control.items()))


def _protocol_rows(protocols: Mapping[str, Any]) -> dict[str, Any]:
    rows = {f"{p['share']:.0%} of the training data": p["metrics"] for p in protocols.get("learning_curve", ())}
    rows |= {f"noise at {p['snr_db']:g} dB": p["metrics"] for p in protocols.get("noise", ())}
    rows |= {f"{p['count']} failed channels": p["metrics"] for p in protocols.get("failed_channels", ())}
    if matrix := protocols.get("matrix"):
        for trained, cells in zip(matrix["values"], matrix["cells"], strict=True):
            for tested, cell in zip(matrix["values"], cells, strict=True):
                rows[f"{matrix['field']} {trained} → {tested}"] = cell
    return rows
