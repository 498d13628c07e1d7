"""A run's report.html, from its folder alone."""

from collections.abc import Callable
from pathlib import Path

from bcidl.report import methods, outcomes, protocols, reliance, training_sections
from bcidl.report.folder import Run
from bcidl.report.page import Page, Section
from bcidl.report.scores import counted, marks


def _methods(section: Section, run: Run) -> None:
    section.paragraph(methods.paragraph(run))


def _command(section: Section, run: Run) -> None:
    section.paragraph("This command repeats the run. config.yaml, in the run's folder, holds every setting.")
    section.code(run.results["command"])


# Each adds nothing where the run has nothing for it, and an empty section isn't shown.
SECTIONS: dict[str, tuple[Callable[[Section, Run], None], ...]] = {
    "": (outcomes.headline,),
    "Transfer": (outcomes.transfer,),
    "Predictions": (outcomes.targets,),
    "Scores": (outcomes.scores,),
    "Classes": (outcomes.classes,),
    "Breakdowns": (outcomes.breakdowns,),
    "Variants": (outcomes.variants,),
    "What the decoder relies on": (reliance.importance, reliance.weights),
    "Learning curve": (protocols.learning_curve,),
    "Train × test": (protocols.matrix,),
    "Robustness": (protocols.robustness,),
    "Permutation test": (protocols.permutation,),
    "Control": (protocols.control,),
    "Search": (training_sections.search,),
    "Automatic choice": (training_sections.auto,),
    "Training": (training_sections.training,),
    "Exported decoder": (training_sections.export,),
    "Methods": (_methods, _command),
}


PRETRAINING: dict[str, tuple[Callable[[Section, Run], None], ...]] = {
    "": (outcomes.pretrained,),
    "Training": (training_sections.training,),
    "Methods": (_command,),
}


def write_report(out: Path) -> Path:
    """Write report.html, figures/ and tables/ in a finished run's folder, and return the page's path."""
    run = Run.read(Path(out))
    results, data = run.results, run.results["data"]
    counts = {"subject": data.get("subjects") or len(results.get("subjects", ())), "recording": data["recordings"]}
    counts |= {"window": data["windows"], "fold": len(results["folds"])}
    sizes = [counted(count, noun) for noun, count in counts.items() if count]
    page = Page(results["name"], " · ".join([results["task"].capitalize(), *sizes]), ", ".join(marks(results)))
    for title, fills in (SECTIONS if results["folds"] else PRETRAINING).items():
        section = page.section(title)
        for fill in fills:
            try:
                fill(section, run)
            except Exception as error:  # one part that fails, such as a deleted checkpoint's, leaves all the others
                section.missing(fill.__name__.strip("_").replace("_", " "), error)
    return page.write(run.out / "report.html")
