"""A run's folder, opened from Python."""

import html
import sys
from base64 import b64encode
from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from bcidl.api.trained import TrainedDecoder
from bcidl.decoder import load
from bcidl.errors import listed, require, unknown
from bcidl.evaluation.records import Results
from bcidl.experiment.folder import read_run
from bcidl.storage import uncell
from bcidl.terminal import with_interval
from bcidl.tracking.terminal import marks, score_rows

if TYPE_CHECKING:
    import pandas

_SHOWN_FIGURES = ("transfer", "confusion", "traces", "subjects", "folds", "training", "logged")
started_here: set[Path] = set()  # runs whose code this process has run already


class Run:
    """A run's scores, predictions and decoders. In a notebook it shows its scores and its main figures.

    Args:
        folder: The run's folder, of any release.

    Attributes:
        folder: That folder, as an absolute path.
    """

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder).expanduser().absolute()
        read_run(self.folder, "run.json" if (self.folder / "run.json").is_file() else "results.json")

    @property
    def results(self) -> Results:
        """results.json."""
        return read_run(self.folder, "results.json")

    @property
    def predictions(self) -> "pandas.DataFrame":
        """predictions.csv: a row for each test window. Folds, files and classes are text, as they were typed."""
        import pandas

        path, texts = self.folder / "predictions.csv", ("fold", "file", "true", "predicted")
        require(path.is_file(), f"{self.folder} has no predictions.csv: it is unfinished, or it scores nothing.")
        return pandas.read_csv(path, converters=dict.fromkeys(texts, uncell))

    def decoder(self, name: str | None = None, trust: Collection[str] = ()) -> TrainedDecoder:
        """One of the decoders in `models/`.

        Args:
            name: "all", or a value of `split.within`. It may be left out if there is only one.
            trust: Modules of your own that the checkpoint may import. A run of this process needs none.
        """
        files = {path.stem: path for path in sorted(self.folder.glob("models/*.ckpt"))}
        if not files:
            reasons = [facts["refused"] for facts in self.results["exports"].values() if "refused" in facts]
            require(
                False, f"{self.folder} holds no decoder. {next(iter(reasons), 'Train it with export.models=true.')}"
            )
        require(name is not None or len(files) == 1, f"Name one of the run's decoders: {listed(files)}.")
        if (name := next(iter(files)) if name is None else str(name)) not in files:
            raise unknown(self.folder, "decoder", name, files)
        path = list(sys.path)
        try:
            sys.path += read_run(self.folder)["launch"]["path"] if trust or self.folder in started_here else []
            return TrainedDecoder(load(files[name], ["*"] if self.folder in started_here else trust))
        finally:
            sys.path[:] = path

    def __repr__(self) -> str:
        if not (self.folder / "results.json").is_file():
            return f"<Run {self.folder}: unfinished>"
        results = self.results
        metric = results.get("main_metric") or next(iter(results["metrics"]), "")
        return f"<Run {self.folder}: {metric} {with_interval(results['metrics'].get(metric, {}))}{marks(results)}>"

    def _repr_html_(self) -> str | None:
        if not (self.folder / "results.json").is_file() or "warnings" not in (results := self.results):
            return None
        header, *rows = [[html.escape(text) for text in row] for row in score_rows(results)]
        table = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in rows)
        parts = [f"<p><b>{html.escape(results['name'] + marks(results))}</b> in {html.escape(str(self.folder))}</p>"]
        parts += [f"<p>⚠ {html.escape(warning)}</p>" for warning in results["warnings"]]
        parts += [f"<table><tr><th>{'</th><th>'.join(header)}</th></tr>{table}</table>"]
        for name in _SHOWN_FIGURES:
            if (path := self.folder / "figures" / f"{name}.png").is_file():
                source = f"data:image/png;base64,{b64encode(path.read_bytes()).decode()}"
                parts.append(f'<img alt="{name}" src="{source}" style="max-height: 300px; max-width: 100%">')
        return "\n".join(parts)
