"""One W&B run, written from the lines of JSON on standard input: [method of `Writer`, its arguments].

The input ends when the job does, even if it is killed, so the run is always closed.
"""

import json
import os
import re
import signal
import ssl
import sys
import traceback
import urllib.error
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any

from bcidl.errors import cause
from bcidl.locks import locked
from bcidl.storage import read_json, write_json

CONNECTION_SECONDS = 5
START_SECONDS = 30
# W&B would otherwise take the console, and the code and the changes in the working folder.
_PRIVATE = {
    "console": "off",
    "save_code": False,
    "disable_code": True,
    "disable_git": True,
    "disable_job_creation": True,
}


class Writer:
    """Its journal holds the run's id and how far it has come, and tells `tracking` how it went."""

    def __init__(self) -> None:
        self.run: Any = None
        self.journal: dict[str, Any] = {}
        self.mark: str | None = None
        self.held = ExitStack()

    def start(self, journal: str, arguments: dict[str, Any], offline: bool) -> None:
        self.path = Path(journal)
        # The writer of a job that was killed may still be closing this run.
        self.held.enter_context(locked(Path(f"{journal}-lock"), 120, "Another process is logging this run."))
        old = read_json(self.path)
        self.told: dict[str, int] = old.get("epochs", {})
        self._note(id=old["id"], step=old.get("step", 0), epochs=dict(self.told))
        self.wandb: Any = import_module("wandb")  # slow, so only once this writer has its place in line
        settings = _PRIVATE | {"quiet": True, "init_timeout": START_SECONDS, "x_stats_pid": os.getppid()}
        arguments |= {"id": old["id"], "resume": "allow" if "step" in old else None, "settings": settings}
        obstacle = "logger.offline is set" if offline else self._obstacle()
        if not obstacle:
            try:
                self.run = self.wandb.init(**arguments)
            except Exception as error:
                obstacle = f"the server didn't take the run: {cause(error)}"
                self.wandb.teardown()
        self.run = self.run or self.wandb.init(**arguments, mode="offline")
        self._note(offline=obstacle, url=None if obstacle else self.run.url)
        self.defined: set[str] = set()

    def _obstacle(self) -> str | None:
        settings = self.wandb.setup().settings
        if settings.mode != "online":
            return None if settings.mode == "disabled" else f"W&B's mode is {settings.mode}"
        try:
            if not self.wandb.login(prompt=False, verify=False):
                return "no API key: `wandb login` stores one"
            urllib.request.urlopen(settings.base_url, timeout=CONNECTION_SECONDS).close()
        except urllib.error.HTTPError:  # any answer will do
            return None
        except OSError as error:
            has_answered = isinstance(getattr(error, "reason", None), ssl.SSLError)
            return None if has_answered else f"{settings.base_url} can't be reached"
        except Exception as error:
            return cause(error)
        return None

    def _note(self, **facts: Any) -> None:
        self.journal |= facts
        write_json(self.path, self.journal)

    def _log(self, values: dict[str, Any]) -> None:
        # Offline, the client doesn't know at which step a resumed run stopped.
        step = max(self.journal["step"], self.run.step)
        self.run.log(values, step=step, commit=True)
        self._note(step=step + 1)

    def epoch(self, part: str, row: dict[str, Any]) -> None:
        if row["epoch"] <= self.told.get(part, 0):
            return
        prefix = f"{part or 'train'}/"
        for name in {prefix + key for key in row if key != "epoch"} - self.defined:
            self.defined.add(name)
            self.run.define_metric(name, step_metric=f"{prefix}epoch")
        self.journal["epochs"][part] = row["epoch"]
        self._log({prefix + key: value for key, value in row.items()})

    def table(self, name: str, columns: list[str], rows: list[list[Any]]) -> None:
        self._log({name: self.wandb.Table(columns, rows, allow_mixed_types=True)})

    def confusion(self, classes: list[str], counts: list[list[int]]) -> None:
        columns = ["Actual", "Predicted", "nPredictions"]  # as W&B's own chart names them
        cells = [[true, chosen, counts[i][j]] for i, true in enumerate(classes) for j, chosen in enumerate(classes)]
        table, fields = self.wandb.Table(columns, cells), {name: name for name in columns}
        chart = self.wandb.plot_table("wandb/confusion_matrix/v1", table, fields, {"title": "Confusion matrix"})
        self._log({"confusion": chart})

    def files(self, figures: list[str], config: str, models: list[str]) -> None:
        if figures:
            self._log({f"figures/{Path(path).stem}": self.wandb.Image(path) for path in figures})
        if models:
            marks = {key: self.run.config[key] for key in ("simulated", "leaky", "causal")}
            artifact = self.wandb.Artifact(re.sub(r"[^A-Za-z0-9_.-]", "-", self.run.group), "model", metadata=marks)
            for path in (config, *models):
                artifact.add_file(path, skip_cache=True)
            self.run.log_artifact(artifact)

    def scores(self, values: dict[str, Any], mark: str = "scored") -> None:
        """The last message of a job that went well."""
        self._log(values)  # in the history too, where a sweep looks
        self.run.summary.update(values)
        self.mark = mark

    def take(self, method: str, arguments: dict[str, Any]) -> None:
        """A figure that is refused mustn't cost the run its scores."""
        try:
            if self.run or method == "start":
                getattr(self, method)(**arguments)
        except Exception as error:
            traceback.print_exc()
            self.journal["error"] = cause(error)

    def close(self) -> None:
        if self.run:
            self.run.finish(0 if self.mark else 1)
        if self.journal:
            self._note(finished=self.mark)
        self.held.close()


def _lines() -> Iterator[bytes]:
    """Read ahead by a thread, so that the job never waits on a full pipe."""
    lines: SimpleQueue[bytes] = SimpleQueue()

    def read() -> None:
        for line in sys.stdin.buffer:
            if line.endswith(b"\n"):
                lines.put(line)
        lines.put(b"")

    Thread(target=read, daemon=True).start()
    return iter(lines.get, b"")


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # SLURM sends it to every process; the input's end follows
    _input, _writer = _lines(), Writer()
    for _line in _input:
        _writer.take(*json.loads(_line))
    _writer.close()
