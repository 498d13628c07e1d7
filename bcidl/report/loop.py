"""The report of a closed loop, from its results.json."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bcidl.evaluation.statistics import mean_interval
from bcidl.report import style
from bcidl.report.page import Page

_COLOURS = {"optimised": style.COLOURS[0], "random": style.COLOURS[1], "start": style.GREY}
_ENDS = ("mean", "low", "high")


def loop_page(results: Mapping[str, Any]) -> Page:
    loop, arms = results["loop"], {"optimised": results["metrics"]} | results["baselines"]
    size = f"{loop['generations']} generations of {loop['population']} trials; seeds: {loop['seeds']}"
    page = Page(results["name"], f"Closed-loop optimisation by CMA-ES. {size}.", "Simulated" * results["simulated"])
    scores = page.section("Scores")
    if results["simulated"]:
        scores.warning("The objective is simulated. These figures show that the loop works, and nothing about people.")
    scores.facts({arm.capitalize(): each["score"]["mean"] for arm, each in arms.items()})
    scores.figure(
        "generations",
        lambda: progress(results["curves"]),
        "Each generation's mean, with its 95 % interval where there are several seeds. A higher score is better.",
    )
    scores.table(
        "scores",
        ["Arm", "Measure", "Mean", "Low", "High"],
        ([arm, name, *map(each.get, _ENDS)] for arm, measures in arms.items() for name, each in measures.items()),
        f"The last {results['last_generations']} generations, with 95 % intervals over seeds. The arm called start is "
        "one generation at the starting point.",
    )
    if results["tests"] and loop["seeds"] > 1:
        scores.table(
            "tests",
            ["Against", "Gain", "Low", "High", "Seeds that gain", "p"],
            ([arm, *map(test.get, (*_ENDS, "wins", "p"))] for arm, test in results["tests"].items()),
            "The optimised score less each control's: two-sided t-tests paired by seed, with Holm's correction.",
        )
    page.section("Settings found").table(
        "seeds",
        ["Seed", *loop["bounds"], *(f"Score, {arm}" for arm in arms)],
        (
            [each["seed"], *each["parameters"].values(), *(results["scores"][arm][number] for arm in arms)]
            for number, each in enumerate(results["found"])
        ),
        "The centre of each search at its end. Unlike the trials, it isn't held to the constraints.",
    )
    page.section("Command").code(results["command"])
    return page


def progress(curves: Mapping[str, Mapping[str, Any]]) -> Figure:
    """{arm: {measure: (seed, generation)}}: a panel for each measure."""
    names, generations = list(curves["optimised"]), np.shape(curves["optimised"]["score"])[1]
    figure, panels = style.panels(len(names))
    x, lines = np.arange(1, generations + 1), {}
    for axes, name in zip(panels, names, strict=True):
        for arm in (arm for arm in _COLOURS if arm in curves):
            each = [mean_interval(seeds, 0.0, (-np.inf, np.inf)) for seeds in np.transpose(curves[arm][name]).tolist()]
            mean, low, high = (np.broadcast_to([one[end] for one in each], generations) for end in _ENDS)
            dashes, marker = "--" if arm == "start" else "-", "o" * (generations == 1)
            (lines[arm],) = axes.plot(x, mean, color=_COLOURS[arm], linestyle=dashes, marker=marker)
            axes.fill_between(x, low, high, color=_COLOURS[arm], alpha=0.08 if arm == "start" else 0.2, linewidth=0)
        axes.set(xlabel="Generation", title=style.label(name))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    style.legend(figure, list(lines.values()), list(lines))
    return figure
