"""A whole run: plan, do the jobs that are missing, gather, report."""

from pathlib import Path

from bcidl.config.composing import Config
from bcidl.config.layers import Layers
from bcidl.experiment.conclusion import announce, conclude, export_refusal, introduce
from bcidl.experiment.folder import claimed
from bcidl.experiment.jobs import missing, source_of
from bcidl.experiment.plan import Plan, make_plan
from bcidl.launch.local import run_locally
from bcidl.launch.outcomes import Outcomes, raise_failures
from bcidl.launch.worker import limited
from bcidl.terminal import say
from bcidl.tracking.terminal import warn


def run_study(config: Config, command: str, layers: Layers) -> tuple[Path, str | None]:
    """Do whatever is missing of a study.

    Args:
        config: The study.
        command: What repeats it, for its report.
        layers: Where each of its keys was set.

    Returns:
        The run's folder, and why a decoder that it was to export couldn't be, if so.
    """
    if config["loop"] is not None:
        from bcidl.closed_loop.study import run_loop

        return run_loop(config, command, layers), None
    with limited(1):  # no pool of threads may exist when workers are forked
        plan = make_plan(config, layers=layers)
        with claimed(plan, command) as warnings:
            introduce(plan, warnings)
            if plan.settings.cluster.name == "slurm" and missing(plan):
                from bcidl.launch.slurm.submission import run_on_slurm

                results = run_on_slurm(plan)
            else:
                warnings = warnings + _run_missing(plan)
                results = conclude(plan)
    if results is not None:
        announce(plan, results, warnings)
    return plan.out, export_refusal(plan) if results else None


def _run_missing(plan: Plan) -> list[str]:
    """Returns the warnings that it gave."""
    told: list[str] = []
    jobs, plans = missing(plan), {each.out: each for each in plan.everything()}
    if jobs and (trainer := next((each.trainer for each in plan.everything() if each.trainer), None)):
        say(f"Networks train on {(device := trainer.device()).name}.")
        warn(told := list(filter(None, [device.warning])))
    with Outcomes(plan, jobs) as progress:
        run_locally(plan, [job for job in jobs if job.kind == "source"], progress)
        able = [job for job in jobs if job.kind != "source" and source_of(plans[job.run], job) not in progress.failed]
        run_locally(plan, able, progress)
    raise_failures(progress.failed)
    return told
