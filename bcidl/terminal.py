"""Printing. Users' text stays text: it is never markup, and never an escape sequence."""

import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any


def say(text: str = "") -> None:
    harmless = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text)
    encoding = sys.stdout.encoding or "utf-8"
    print(harmless.encode(encoding, "replace").decode(encoding), flush=True)


def figure(value: float | None) -> str:
    if value is None or value != value:
        return "n/a"
    return f"{value:.3f}" if value == 0 or 1e-3 <= abs(value) < 1e5 or abs(value) < 1e-12 else f"{value:.2e}"


def with_interval(score: Mapping[str, Any]) -> str:
    span = f" ({figure(score['low'])} to {figure(score['high'])})" if score.get("low") is not None else ""
    return figure(score.get("mean")) + span


def delay_in_words(delay: Mapping[str, Any]) -> str:
    """The key `delay` of results.json as a sentence."""
    changes = f"{delay['changes']} changes of label, of which {delay['missed']} never get one"
    changes += f"; {delay['left_out']} more are tested only in part" if delay.get("left_out") else ""
    if delay["median"] is None:
        return f"Most changes of label get no right decision: there are {changes}."
    return f"The first right decision comes a median of {delay['median']:.2g} s after a change ({changes})."


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  " + "   ".join(text.ljust(width) for text, width in zip(row, widths, strict=True)).rstrip())


def at_chance(results: Mapping[str, Any]) -> str | None:
    """A sentence, if a run's results don't show its decoder to be better than chance."""
    metric = results["main_metric"]
    low, chance = results["metrics"][metric]["low"], results["baselines"]["chance"][metric]["mean"]
    if low is not None and chance is not None and low <= chance:
        return "The interval reaches down to chance: this run doesn't show that the decoder is any better."
    return None
