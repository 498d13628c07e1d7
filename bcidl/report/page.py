"""One self-contained HTML page, with its figures and tables also saved beside it.

page = Page("Title", stamp="Simulated")
scores = page.section("Scores")
scores.table("scores", ["Subject", "Accuracy"], rows, "By subject.")
scores.figure("confusion", lambda: confusion(matrix), "Rows are true classes.")
page.write(out / "report.html")  # and out/figures/confusion.{svg,png}, out/tables/scores.csv
"""

import base64
import io
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from bcidl import __version__, storage
from bcidl.errors import UserError, cause
from bcidl.report import style

MOST_ROWS = 120  # on the page; the CSV file has them all
OPEN_ROWS = 20  # a longer table is folded away until it is asked for
LARGEST_SVG = 150_000  # bytes; a figure of many points is embedded as PNG if that is smaller


@dataclass
class Section:
    """Blocks in reading order. All text is plain text. A `name` is a file's stem, and unique on the page."""

    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)

    def paragraph(self, text: str) -> None:
        self.blocks.append({"kind": "paragraph", "text": text})

    def warning(self, text: str) -> None:
        self.blocks.append({"kind": "warning", "text": text})

    def code(self, text: str) -> None:
        self.blocks.append({"kind": "code", "text": text})

    def items(self, texts: Iterable[str]) -> None:
        if texts := list(texts):
            self.blocks.append({"kind": "items", "texts": texts})

    def facts(self, facts: Mapping[str, Any]) -> None:
        """A few headline values in large type, each under its name."""
        self.blocks.append({"kind": "facts", "facts": {name: shown(value) for name, value in facts.items()}})

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]], caption: str = "") -> None:
        rows = storage.plain([list(row) for row in rows])
        self.blocks.append({"kind": "table", "name": name, "header": header, "rows": rows, "caption": caption})

    def csv(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """A table that is saved but not shown, such as the numbers behind a figure."""
        self.blocks.append(
            {"kind": "csv", "name": name, "header": header, "rows": storage.plain(list(map(list, rows)))}
        )

    def missing(self, name: str, error: Exception) -> None:
        """The reason, in place of what couldn't be made."""
        self.blocks.append({"kind": "undrawn", "name": name, "reason": _reason(error)})

    def figure(self, name: str, draw: Callable[[], Figure], caption: str) -> None:
        """`draw` is called in bcidl's style when the page is written. If it fails, the reason takes its place."""
        self.blocks.append({"kind": "figure", "name": name, "draw": draw, "caption": caption})


@dataclass
class Page:
    title: str
    subtitle: str = ""
    stamp: str = ""  # a warning word, such as "Simulated", that every figure carries wherever it is copied
    sections: list[Section] = field(default_factory=list)

    def section(self, title: str = "") -> Section:
        """A new last section. One without blocks is not shown."""
        self.sections.append(Section(title))
        return self.sections[-1]

    def write(self, path: Path, assets: Path | None = None) -> Path:
        """Write the page, and `figures/` and `tables/` in `assets` (default: the page's folder)."""
        assets = assets or path.parent
        sections = [
            Section(section.title, [self._prepared(block, assets) for block in section.blocks])
            for section in self.sections
            if section.blocks
        ]
        templates = Environment(
            loader=PackageLoader("bcidl.report"),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        html = templates.get_template("page.html").render(page=self, sections=sections, version=__version__)
        storage.write_bytes(path, html.encode(errors="replace"))
        return path

    def _prepared(self, block: dict[str, Any], assets: Path) -> dict[str, Any]:
        if block["kind"] in ("table", "csv"):
            return block | _table(block["header"], block["rows"], assets / "tables", storage.file_name(block["name"]))
        if block["kind"] == "figure":
            return block | self._figure(block["draw"], assets / "figures", storage.file_name(block["name"]))
        return block

    def _figure(self, draw: Callable[[], Figure], folder: Path, name: str) -> dict[str, Any]:
        svg_path, png_path = folder / f"{name}.svg", folder / f"{name}.png"
        try:
            svg, png, inches = _rendered(draw, self.stamp)
        except Exception as error:  # no picture is worth a run's results
            svg_path.unlink(missing_ok=True)
            png_path.unlink(missing_ok=True)
            return {"kind": "undrawn", "reason": _reason(error)}
        storage.write_bytes(svg_path, svg)
        storage.write_bytes(png_path, png)
        kind, content = ("svg+xml", svg) if len(svg) <= max(LARGEST_SVG, len(png)) else ("png", png)
        return {"source": f"data:image/{kind};base64,{base64.b64encode(content).decode()}", "inches": inches}


def shown(value: Any) -> str:
    """A cell as the page shows it: three decimals under 10, fewer above, and a dash for a missing number."""
    if value is None or (isinstance(value, Real) and not math.isfinite(value)):
        return "–"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    size = abs(float(value))
    if 0 < size < 5e-4 or size >= 1e7:
        return f"{value:.2e}"
    return f"{value:.{sum(size < limit for limit in (10, 100, 1000))}f}"


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {cause(error)}"


def _table(header: Sequence[str], rows: list[list[Any]], folder: Path, name: str) -> dict[str, Any]:
    storage.write_csv(folder / f"{name}.csv", header, rows)
    numeric = [not any(isinstance(cell, str) for row in rows for cell in row[i : i + 1]) for i in range(len(header))]
    cells = [[shown(value) for value in row] for row in rows[:MOST_ROWS]]
    more, folded = len(rows) - len(cells), len(rows) > OPEN_ROWS
    return {"rows": cells, "numeric": numeric, "more": more, "folded": folded, "file": f"tables/{name}.csv"}


def _rendered(draw: Callable[[], Figure], stamp: str) -> tuple[bytes, bytes, float]:
    png, svg = io.BytesIO(), io.BytesIO()
    with style.styled():
        figure = draw()
        if stamp:
            _stamp(figure, stamp)
        figure.savefig(png, format="png", pil_kwargs={"compress_level": 3})
        figure.set_layout_engine(None)  # laying out costs more than drawing, and once is enough
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
    # XML has no way to write these characters, and one of them in a label would blank the whole figure.
    return re.sub(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]", b" ", svg.getvalue()), png.getvalue(), figure.get_figwidth()


def _stamp(figure: Figure, text: str) -> None:
    """In a margin of its own at the right edge."""
    engine: Any = figure.get_layout_engine()
    if engine is not None and "rect" in engine.get():
        engine.set(rect=(0, 0, 1 - 0.16 / figure.get_figwidth(), 1))
    figure.text(0.998, 0.5, text, rotation=90, ha="right", va="center", fontsize=7.5, color=style.COLOURS[1])
