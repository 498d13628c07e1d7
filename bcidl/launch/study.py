"""A whole run: plan, do the jobs that are missing, gather, report."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from bcidl.config.composing import Config, compose, layers_of
from bcidl.experiment.conclusion import announce, conclude, introduce
from bcidl.experiment.folder import claimed
from bcidl.experiment.jobs import missing, source_of
from bcidl.experiment.plan import Plan, make_plan
from bcidl.launch.local import run_locally
from bcidl.launch.outcomes import Outcomes, raise_failures
from bcidl.launch.worker import limited


def train(words: Sequence[str], config: Config | None = None, swept: Sequence[str] = ()) -> Path:
    """What `bcidl train` does with these words. `swept` names the keys that a sweep varies. Gives the run's folder."""
    config, command = config or compose(words), shlex.join(["bcidl", "train", *words])
    if config["loop"] is not None:
        from bcidl.closed_loop.study import run_loop

        return run_loop(config, command, layers_of(words, swept))
    with limited(1):  # no pool of threads may exist when workers are forked
        plan = make_plan(config, layers=layers_of(words, swept))
        with claimed(plan, command) as warnings:
            introduce(plan, warnings)
            if plan.settings.cluster.name == "slurm" and missing(plan):
                from bcidl.launch.slurm.submission import run_on_slurm

                results = run_on_slurm(plan)
            else:
                _run_missing(plan)
                results = conclude(plan)
    if results is not None:
        announce(plan, results, warnings)
    return plan.out


def _run_missing(plan: Plan) -> None:
    jobs, plans = missing(plan), {each.out: each for each in plan.everything()}
    with Outcomes(plan, jobs) as progress:
        run_locally(plan, [job for job in jobs if job.kind == "source"], progress)
        able = [job for job in jobs if job.kind != "source" and source_of(plans[job.run], job) not in progress.failed]
        run_locally(plan, able, progress)
    raise_failures(progress.failed)
