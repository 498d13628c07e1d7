"""A whole run: plan, do the jobs that are missing, gather, report."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bcidl.errors import UserError, cause, listed
from bcidl.experiment.config import Config, compose, layers_of
from bcidl.experiment.display import Progress, marks, show_results, warn
from bcidl.experiment.folder import claimed
from bcidl.experiment.jobs import Job, is_done, jobs_of, source_of
from bcidl.experiment.local import run_locally
from bcidl.experiment.plan import Plan, make_plan
from bcidl.experiment.results import gather
from bcidl.experiment.worker import Outcome, limited
from bcidl.storage import read_json
from bcidl.terminal import say


class JobsFailed(Exception):
    """For a reason that isn't the user's."""


def train(words: Sequence[str], config: Config | None = None, swept: Sequence[str] = ()) -> Path:
    """What `bcidl train` does with these words. `swept` names the keys that a sweep varies. Gives the run's folder."""
    config, command = config or compose(words), shlex.join(["bcidl", "train", *words])
    if config["loop"] is not None:
        from bcidl.experiment.closed_loop import run_loop

        return run_loop(config, command, layers_of(words, swept))
    with limited(1):  # no pool of threads may exist when workers are forked
        plan = make_plan(config, layers=layers_of(words, swept))
        with claimed(plan, command) as warnings:
            _introduce(plan, warnings)
            if plan.settings.cluster.name == "slurm" and missing(plan):
                from bcidl.experiment.slurm import run_on_slurm

                results = run_on_slurm(plan)
            else:
                _run_missing(plan)
                results = conclude(plan)
    if results is not None:
        announce(plan, results, warnings)
    return plan.out


def missing(plan: Plan) -> list[Job]:
    return [job for each in plan.everything() for job in jobs_of(each) if not is_done(each, job)]


def _introduce(plan: Plan, warnings: list[str]) -> None:
    layout, windows = plan.data.layout, plan.data.windows
    flags = marks({"simulated": plan.corpus.simulated, "leaky": plan.leaky, "causal": plan.causal})
    streams = "; ".join(f"{name}: {len(s.channels)} channels at {s.rate:.6g} Hz" for name, s in layout.streams.items())
    say(f"{plan.settings.name}{flags}")
    say(f"{len(plan.corpus.recordings)} recordings ({streams}) → {layout.task} of {listed(layout.outputs, 8)}")
    say(f"{len(windows)} windows of {layout.length:g} s; {len(plan.splits.folds)} folds by {plan.splits.by}")
    for choice in plan.choices:
        say(choice)
    warn([*plan.warnings, *warnings])
    say(f"Run folder: {plan.out}")
    jobs = [job for each in plan.everything() for job in jobs_of(each)]
    if done := len(jobs) - len(missing(plan)):
        say(f"Reusing {done} of {len(jobs)} jobs, which are already done.")


def _run_missing(plan: Plan) -> None:
    jobs, plans = missing(plan), {each.out: each for each in plan.everything()}
    with Progress(jobs, sum(len(jobs_of(each)) for each in plans.values()) - len(jobs)) as progress:
        run_locally(plan, [job for job in jobs if job.kind == "source"], progress)
        able = [job for job in jobs if job.kind != "source" and source_of(plans[job.run], job) not in progress.failed]
        run_locally(plan, able, progress)
    raise_failures(progress.failed)


def raise_failures(failed: dict[Job, Outcome]) -> None:
    if not failed:
        return
    job, outcome = min(failed.items(), key=lambda item: item[1].users)
    others = f" Also failed: {listed((other for other in failed if other != job), 4)}." * (len(failed) > 1)
    message = (
        f"{job} failed. {outcome.error}\nIts log: {job.log}.{others} There is no score until every fold is done; "
        "finished ones are kept for the same command."
    )
    raise UserError(message) if outcome.users else JobsFailed(message)


def conclude(plan: Plan) -> dict[str, Any]:
    """Once every job is done. Nothing after results.json can cost the run its results."""
    results = gather(plan)
    if plan.settings.report:
        try:
            from bcidl.report.run import write_report

            write_report(plan.out)
        except Exception as error:
            warn([f"report.html couldn't be made: {type(error).__name__}: {cause(error)}"])
    if plan.settings.logger.name == "wandb":
        from bcidl.experiment.tracking import log_summary

        log_summary(plan, results)
    return results


def announce(plan: Plan, results: dict[str, Any], told: Sequence[str]) -> None:
    """Print the scores, and the warnings that weren't `told` or in the plan."""
    show_results(results)
    warn(warning for warning in results["warnings"] if warning not in [*plan.warnings, *told])
    say(f"Results: {plan.out / 'results.json'}")
    if (plan.out / "report.html").is_file():
        say(f"Report:  {plan.out / 'report.html'}")
    if models := list(results["models"].values()):
        say(f"Decoder: {plan.out / models[0]}" + f" and {len(models) - 1} more" * (len(models) > 1))
    records = [job.folder / "export.json" for job in jobs_of(plan)]
    refusals = [facts["refused"] for path in records if path.is_file() and "refused" in (facts := read_json(path))]
    if refusals and not plan.causal:  # the user asked for an offline study
        warn([f"No decoder was exported. {refusals[0]}"])
    elif refusals:
        raise UserError(f"{refusals[0]} The scores are kept in {plan.out}; export.models=false skips the export.")
