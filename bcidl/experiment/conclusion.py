"""The beginning and the end of a run: what it says of its plan, and its results, report and summary."""

import shlex
from collections.abc import Sequence

from bcidl.decoder.single import family_of, form_of
from bcidl.errors import cause, listed
from bcidl.evaluation.records import Results
from bcidl.experiment.jobs import jobs_of, missing
from bcidl.experiment.plan import Plan
from bcidl.experiment.results import gather, gather_pretraining
from bcidl.storage import read_json
from bcidl.terminal import say
from bcidl.tracking.terminal import marks, show_results, warn
from bcidl.tracking.wandb_runs import log_summary


def introduce(plan: Plan, warnings: list[str]) -> None:
    layout, windows = plan.data.layout, plan.data.windows
    flags = marks(plan.marks)
    streams = "; ".join(f"{name}: {len(s.channels)} channels at {s.rate:.6g} Hz" for name, s in layout.streams.items())
    folds = f"{len(plan.splits.folds)} folds by {plan.splits.by}" if plan.splits.folds else "all are trained on"
    say(f"{plan.settings.name}{flags}")
    task = f"{layout.task} of {listed(layout.outputs, 8)}" if plan.splits.folds else layout.task
    count = len(plan.corpus.recordings)
    say(f"{count} recording{'s' * (count != 1)} ({streams}) → {task}")
    say(f"{len(windows)} windows of {layout.length:g} s; {folds}")
    for choice in plan.choices:
        say(choice)
    warn([*plan.warnings, *warnings, *plan.settings.logger.accepted()[1]])
    say(f"Run folder: {plan.out}")
    jobs = [job for each in plan.everything() for job in jobs_of(each)]
    if done := len(jobs) - len(missing(plan)):
        say(f"Reusing {done} of {len(jobs)} jobs, which are already done.")


def conclude(plan: Plan) -> Results:
    """Once every job is done. Nothing after results.json can cost the run its results."""
    results = gather(plan) if plan.splits.folds else gather_pretraining(plan)
    if plan.settings.report:
        try:
            from bcidl.report.run import write_report

            write_report(plan.out)
        except Exception as error:
            warn([f"report.html couldn't be made: {type(error).__name__}: {cause(error)}"])
    if plan.settings.logger.name == "wandb":
        log_summary(plan.tracked, results)
    return results


def announce(plan: Plan, results: Results, told: Sequence[str]) -> None:
    """Print the scores, and the warnings that weren't `told` or in the plan."""
    show_results(results)
    warn(warning for warning in results["warnings"] if warning not in [*plan.warnings, *told])
    say(f"Results: {plan.out / 'results.json'}")
    if (plan.out / "report.html").is_file():
        say(f"Report:  {plan.out / 'report.html'}")
    if models := list(results["models"].values()):
        say(f"Decoder: {plan.out / models[0]}" + f" and {len(models) - 1} more" * (len(models) > 1))
    if "checkpoints" in results:
        say(f"To adapt it: transfer=full transfer.source={shlex.quote(str(plan.out))}")


def export_refusal(plan: Plan) -> str | None:
    """Why a finished run lacks an ONNX file that it was to have, unless its study rules one out anyway."""
    records = [job.folder / "export.json" for job in jobs_of(plan)]
    refusals = [facts["refused"] for path in records if path.is_file() and "refused" in (facts := read_json(path))]
    models = [recipe.design.model for recipe in plan.recipes]
    is_offline = not plan.causal or any(family_of(it) == "estimator" and form_of(it) != "vector" for it in models)
    return None if is_offline else next(iter(refusals), None)
