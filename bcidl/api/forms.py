"""Writing a decoder's portable and C forms, and finding what each costs in score."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from bcidl.api.evaluating import outputs_at
from bcidl.decoder import AnyDecoder
from bcidl.errors import UserError
from bcidl.experiment.jobs import Job
from bcidl.experiment.plan import Plan
from bcidl.experiment.results import outputs_of
from bcidl.experiment.running import replayable
from bcidl.export.c.source import c_form, compiler
from bcidl.export.portable import TOLERANCE, Form, portable
from bcidl.export.streaming import metadata_of
from bcidl.storage import replacing, write_json
from bcidl.tasks import TASKS
from bcidl.terminal import figure, say
from bcidl.windows.signals import Raw

MOST_FOLDS = 10  # that are converted to be scored, unless all are asked for


def _made(kind: str, decoder: AnyDecoder, raw: Raw | None, name: str) -> Form:
    return c_form(decoder, raw, name) if kind == "c" else portable(decoder, raw)


def write_form(kind: str, decoder: AnyDecoder, stem: Path, raw: Raw | None) -> None:
    """Write the "portable" or the "c" form, once it has been replayed on `raw`, and say how it did."""
    form = _made(kind, decoder, raw, stem.name)
    with ExitStack() as stack:  # none appears unless all were written
        for end, content in form.files.items():
            stack.enter_context(replacing(Path(f"{stem}{end}"))).write_bytes(content)
    facts, (end, content) = form.facts, next(iter(form.files.items()))
    if form.run is None:
        replay = "NOT REPLAYED, as no C compiler was found. Run its self-test on the target"
    elif facts["apart"]:
        replay = f"{1 - facts['apart']:.1%} of outputs within {TOLERANCE:.0e} of the decoder on replay"
    else:
        replay = f"within {facts['difference']:.0e} of the decoder on replay"
    if kind == "c":
        say(f"{stem}.c and .h: {replay}" + "".join(f", built for this machine by {it}" for it in compiler()[:1]))
        flash, ram = facts["flash_bytes"] / 1e3, facts["ram_bytes"] / 1e3
        sizes = f"about {flash:,.0f} kB of flash without libm, {ram:,.1f} kB of RAM"
        say(f"  {sizes}, and about {round(facts['operations'], -3):,} operations a step")
    else:
        say(f"{stem}{end}: {len(content) / 1e3:,.0f} kB; {replay}")


def score_form(kind: str, plan: Plan, open_checkpoint: Callable[[Path], AnyDecoder], folder: Path, every: bool) -> None:
    """Say how the score changes in this form, and write that to KIND.json.

    A refitted decoder has no test windows, so each fold's own is converted and run over its raw test recordings. Of
    many folds, some are taken that lie evenly among them, unless `every` one is asked for.
    """
    if kind == "c" and not compiler():
        return
    folds, data = plan.splits.folds, plan.data
    numbers = np.linspace(0, len(folds) - 1, len(folds) if every else min(len(folds), MOST_FOLDS)).round().astype(int)
    jobs, outputs = [Job(plan.out, "fold", folds[number].name) for number in numbers], []
    say(f"Scoring the {'C' if kind == 'c' else kind} form, by converting each test fold's decoder...")
    for number, job in zip(numbers, jobs, strict=True):
        try:
            decoder = open_checkpoint(job.folder / "model.ckpt")
            run = _made(kind, decoder, replayable(plan, job), "fold").run
        except UserError as error:
            say(f"Note: its score isn't known, as {job} can't be converted. {error}")
            return
        assert run
        outputs.append(outputs_at(run, metadata_of(decoder), data.store, data.windows.places[folds[number].test]))
    tested, metric = plan.tested.part(np.isin(plan.tested.fold, numbers)), data.windows.task.main_metric
    before, after = outputs_of(jobs)["main"], np.concatenate(outputs)
    scored, converted = tested.mean(before, metric), tested.mean(after, metric)
    facts = {"metric": metric, "folds": [job.name for job in jobs], "scored": scored, kind: converted}
    changed = TASKS[data.layout.task].decided_apart(after, before).mean() if data.windows.task.has_trials else None
    write_json(
        folder / f"{kind}.json",
        {"format": 1, **plan.marks, **facts, "change": converted - scored, "decisions_changed": changed},
    )
    which = (
        "the test folds"
        if len(jobs) == len(folds)
        else f"{len(jobs)} of the {len(folds)} test folds (--folds takes all)"
    )
    form, marks = (
        "in C" if kind == "c" else "portable",
        "".join(f"  [{it.upper()}]" for it in ("simulated", "leaky") if plan.marks.get(it)),
    )
    change = f"{figure(scored)} as scored, {figure(converted)} {form} ({converted - scored:+.4f})"
    say(f"{metric} on {which}: {change}{marks}")
