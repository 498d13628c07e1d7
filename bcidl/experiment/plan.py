"""A validated plan: the data, its windows and folds, and how each fold gets its decoder. Nothing is trained here."""

import copy
import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from bcidl.config import defaults, idle
from bcidl.config.composing import Config, varied
from bcidl.config.idle import Idle
from bcidl.config.layers import COMMAND, Layers
from bcidl.config.recipes import Recipes, pretrained_for, recipes_in
from bcidl.config.settings import Settings
from bcidl.config.validation import checked, typed
from bcidl.datasets.corpus import Corpus, load_corpus
from bcidl.datasets.spec import DataSpec
from bcidl.decoder import Decoder
from bcidl.decoder.single import family_of, reach_of
from bcidl.errors import UserError, listed, require, unknown
from bcidl.evaluation.confounds import Confound, find_confound
from bcidl.evaluation.records import Marks
from bcidl.evaluation.splits import Splits, split, with_default_unit
from bcidl.evaluation.summary import Tested
from bcidl.evaluation.tested import tested_in
from bcidl.evaluation.timing import predictable_order
from bcidl.experiment import context, pretraining, unlabelled
from bcidl.experiment.dry_run import dry_run, try_metrics
from bcidl.experiment.identity import Identity, identity_of
from bcidl.experiment.losses import lost_from, lost_in_export, lost_in_folds, odd_targets, without_rest
from bcidl.experiment.pretraining import Sources
from bcidl.features import Placement
from bcidl.layout import Layout, TaskName, tick
from bcidl.parts import as_written
from bcidl.preprocess import Pipeline
from bcidl.storage import digest, file_name
from bcidl.tasks import TASKS
from bcidl.tracking.wandb_runs import TrackedStudy
from bcidl.training.method import Auto, Method, Search, Source, Transfer
from bcidl.training.recipe import FitSpec, Recipe, TrainerSpec, WindowedData
from bcidl.training.transfer import SourcePart, Weights
from bcidl.windows.copies import notes_on_copies
from bcidl.windows.cutting import Grid, cut
from bcidl.windows.screening import most_active, without_artefacts
from bcidl.windows.signals import SignalStore
from bcidl.windows.table import Windows, WindowSpec

_FOR_THE_WHOLE_RUN = (
    "out",
    "variants",
    "loop",
    "report",
    "protocols.without_stream",
    "cluster.name",
    "cluster.workers",
)


@dataclass(frozen=True)
class Plan:
    config: Config  # as the run's config.yaml has it
    settings: Settings
    corpus: Corpus
    data: WindowedData
    splits: Splits
    method: Method
    recipes: list[Recipe]
    pretrained: list[Transfer]  # the methods whose sources the run trains itself
    sources: Sources
    control: dict[str, Any] | None
    causal: bool
    leaky: bool
    confound: Confound | None
    choices: list[str]  # what was chosen for the user
    warnings: list[str]
    identity: Identity
    parameters: int = 0  # of the largest network that the dry run made
    out: Path = Path()
    variants: "dict[str, Plan]" = field(default_factory=dict)

    def everything(self) -> list["Plan"]:
        return [self, *self.variants.values()]

    @property
    def marks(self) -> Marks:
        return {"simulated": self.corpus.simulated, "leaky": self.leaky, "causal": self.causal}

    @property
    def tracked(self) -> TrackedStudy:
        return TrackedStudy(study_folder(self.out), self.settings.logger, self.config, self.marks)

    @cached_property
    def trainer(self) -> TrainerSpec | None:
        """Lightning's arguments, if any network is trained."""
        return next((it.trainer for it in self.recipes if family_of(it.design.model) == "network"), None)

    @cached_property
    def tested(self) -> Tested:
        return tested_in(self.data.windows, self.splits, self.settings.metrics)

    @cached_property
    def idle(self) -> dict[str, Idle]:
        """The keys that have no effect on this plan, whether or not they are set."""
        return idle.in_study(self.settings, self.recipes, self.data.layout.task, self.splits.by)


def study_folder(out: Path) -> Path:
    """A run's own folder, or for a variant that of the study that it lies in."""
    return out.parents[1] if (out.parents[1] / "run.json").is_file() else out


def make_plan(config: Config, tried: bool = True, layers: Layers | None = None, scored: bool = True) -> Plan:
    """Plan a study and its variants.

    Args:
        config: The study.
        tried: Whether to try each decoder on a few windows. A config that was planned before needs no dry run.
        layers: Where each key was set. With them, keys that have no effect are refused or named.
        scored: Whether to make folds. A study without labels never has any.
    """
    plan = _single(config, tried, scored)
    config, variants = plan.config, {}
    wanted = checked(dict[str, dict[str, Any]], config["variants"] or {}, "variants")
    if plan.settings.protocols.without_stream:
        streams = list(plan.data.layout.streams)
        require(len(streams) > 1, f"protocols.without_stream needs several streams, and there is only {streams[0]}.")
        wanted |= {f"without {name}": {"model.streams": [s for s in streams if s != name]} for name in streams}
    # A variant is only scored.
    bare = config | {"variants": None, "protocols": {"importance": False}, "control": None, "report": False}
    for name, settings in wanted.items():
        try:
            (own := Layers()).add(settings, COMMAND)
            for key in _FOR_THE_WHOLE_RUN if layers else ():
                require(not own.of(key, picked=False), f"{key} is for the whole run. Set it outside the variant.")
            variants[name] = _single(varied(bare | {"export": {"models": False}}, settings), tried)
            if layers:
                idle.judged(list(variants[name].idle.values()), own, variants[name].settings.search.space)
        except UserError as error:
            raise UserError(f"variants.{name}: {error}") from error
    unused = [each for key, each in plan.idle.items() if all(key in other.idle for other in variants.values())]
    choices = plan.choices + (idle.judged(unused, layers, plan.settings.search.space) if layers else [])
    warnings = plan.warnings + [
        f"Variant {name}: {warning}"
        for name, variant in variants.items()
        for warning in variant.warnings
        if warning not in plan.warnings
    ]
    identity: Identity = {**plan.identity, "variants": {name: variants[name].identity for name in sorted(variants)}}
    folders = map(file_name, plan.settings.name.split("/"))
    out = Path(config["out"] or Path("runs", *folders, digest(identity)[:10])).expanduser().absolute()
    placed = {name: replace(variant, out=out / "variants" / file_name(name)) for name, variant in variants.items()}
    return replace(plan, identity=identity, out=out, variants=placed, choices=choices, warnings=warnings)


def _single(config: Config, tried: bool, scored: bool = True) -> Plan:
    config = varied(config, {"data": "simulator"}) if not config["data"] else config
    config, task = unlabelled.task_of(config)
    scored = scored and TASKS[task].has_labels
    sources = pretraining.load_sources(Settings.of(config).transfer)
    config = pretraining.inheriting(config, sources)
    settings = Settings.of(config)
    spec, part = settings.data, settings.transfer.source
    part = part if isinstance(part, SourcePart) else None
    control = _control(config["control"])
    source = next(iter(sources.loaded.values()), None)
    also = [spec.selection | part.select] if part and part.select else []
    corpus = load_corpus(spec, also, source.layout.streams if isinstance(source, Decoder) else None)
    require(
        spec.target or not TASKS[task].has_labels,
        "The study has no data.target: say what to decode, such as {path: gesture}, {column: label} or "
        "{events: [left, right]}. The events of MNE's Raw are its annotations.",
    )

    window = settings.window
    length = window.length or (
        window.trial[1] - window.trial[0] if window.trial else defaults.window_length(corpus.signals)
    )
    maker = Recipes(corpus.signals, task, window.trial is not None, corpus.labels)
    given, config = config, config | {"window": config["window"] | {"length": length}}
    config = pretraining.at_rate_of(source, config, corpus.signals) if isinstance(source, Weights) else config
    if settings.cluster.name == "slurm" and settings.cluster.nodes > 1:
        config["trainer"] = {"num_nodes": settings.cluster.nodes} | config["trainer"]
    filled, method = maker.filled(config), maker.method(config)
    recipes = list(recipes_in(method))
    pretrained = pretrained_for(maker, config) if part or filled["model"].get("combine") == "auto" else []
    if pretrained and isinstance(offered := pretrained[0].spec.source, SourcePart):
        part = part or offered  # `auto` pools the other subjects unasked
    require(recipes, "search.space: no setting in it gives a decoder. Try one of them without the search.")
    pipelines = [Pipeline(it.design.preprocess, {name: corpus.signals[name] for name in it.streams}) for it in recipes]
    fastest = max(signal.rate for signal in corpus.signals.values())
    require(length * fastest >= 0.5, f"window.length ({length:g} s) is less than a sample at {fastest:g} Hz.")
    grid = _common_grid(window, recipes, pipelines, source)
    store = SignalStore.of(corpus)
    windows = windows_of(corpus, spec, grid, store, maker.screening(filled))
    lost = list(lost_from(corpus, windows))
    windows, rows, pool = _shared_out(windows, spec, part, lost)
    causal, settling = all(each.causal for each in pipelines), max(each.settling for each in pipelines)
    split_with = partial(split, windows, rows, settings.split, settings.seed, settling, causal, scored)
    seconds = max((recipe.context for recipe in recipes if not recipe.yielding), default=0.0)
    if wanted := max((recipe.context for recipe in recipes if recipe.yielding), default=0.0):
        seconds = max(seconds, context.affordable(windows, wanted, grid.step, split_with, isinstance(method, Auto)))
    splits = context.split_or_refuse(seconds, grid.step, split_with)
    layout = Layout(corpus.signals, task, windows.outputs, length, grid.step, window.trial, seconds)
    data, allow_leak = WindowedData(store, windows, layout, splits.separation), settings.split.allow_leak
    if part:
        try:
            sources = pretraining.within_data(part, windows, pool, splits, settings.split.within, allow_leak)
        except UserError:
            if settings.transfer.source:
                raise
            alone = _single(varied(given, {"model.pool": False}), tried, scored)
            return replace(alone, choices=[*alone.choices, "model=auto has no other subjects to learn from"])
        if isinstance(method, Transfer | Search) and settings.transfer.name == "pooled" and settings.export.models:
            sources = pretraining.with_everyone(sources, pool)
    elif source:
        sources = pretraining.checked_against(pretraining.assign(sources, splits), corpus, windows, splits, allow_leak)
    _check_protocols(settings, data, control)
    parameters, slips = 0, list[str]()
    if tried:
        try_metrics(settings.metrics, windows)
        train = splits.folds[0].train if scored else rows
        parameters, slips = dry_run(method, data, train, source, here=settings.cluster.name == "local")
        for pipeline in pipelines:  # once, before workers would each do it
            for stream in pipeline.inputs:
                store.signal(pipeline, stream)

    # Searches, variants and auto's candidates change what the defaults go by, so there they stay open.
    is_open = isinstance(method, Search | Auto) or config["variants"] or settings.protocols.without_stream
    saved = _written_out(config if is_open else filled, settings, window=not config["variants"])
    saved["window"] = given["window"] if config["variants"] else saved["window"]
    choices = _choices(given, filled, grid, layout.task)
    if (unit := with_default_unit(settings.split, windows, rows)).by not in (settings.split.by, "trial", "block"):
        choices.append(f"Default split.by: {unit.by}, since each has a single target")
    choices += _drawn_on(method, pretrained, seconds if wanted else None)
    confound = find_confound(windows, splits)
    warnings = [
        *([confound.message] if confound else []),
        *slips,
        *corpus.notes,
        *notes_on_copies(corpus),
        *odd_targets(corpus),
        *windows.notes,
        *lost,
        *splits.notes,
        *lost_in_folds(windows, splits),
        *(lost_in_export(data) if settings.export.models else ()),
        *without_rest(windows, window.active, control),
        *sources.notes,
        *predictable_order(windows, seconds),
        *idle.unmet_defaults(recipes, layout.task),
        *(f"Dropped: {n} {why}." for why, n in windows.dropped.items()),
    ]
    resolved = saved | {"split": as_written(unit)}
    return Plan(
        config=saved,
        settings=settings,
        corpus=corpus,
        data=data,
        splits=splits,
        method=method,
        recipes=recipes,
        pretrained=pretrained,
        sources=sources,
        control=control,
        causal=causal,
        leaky=splits.leaky or sources.leaky,
        confound=confound,
        choices=choices,
        warnings=warnings,
        identity=identity_of(resolved, recipes, corpus.digest, sources.digest, control),
        parameters=parameters,
    )


def _common_grid(window: WindowSpec, recipes: list[Recipe], pipelines: list[Pipeline], source: Source) -> Grid:
    """The grid on which every decoder of the study has whole samples, and room for its window."""
    reaches = [reach_of(pipeline, recipe.length) for pipeline, recipe in zip(pipelines, recipes, strict=True)]
    if isinstance(source, Weights):
        pretraining.check_rates(source, pipelines)
    elif source:
        reaches.append(source.reach)
    return grid_for(window, max(reaches), [rate for pipeline in pipelines for rate in pipeline.rates])


def grid_for(window: WindowSpec, reach: float, rates: list[float]) -> Grid:
    shortest = tick(rates)
    return Grid(window, reach, float(f"{max(1, round(window.step / shortest)) * shortest:.15g}"), shortest)


def windows_of(corpus: Corpus, spec: DataSpec, grid: Grid, store: SignalStore, pipeline: Pipeline) -> Windows:
    windows = cut(corpus, spec.target, grid) if spec.target else unlabelled.windows_of(corpus, grid)
    if grid.spec.reject:
        windows = without_artefacts(windows, store, pipeline, grid.spec.reject)
    return most_active(windows, store, pipeline, grid.spec.active) if grid.spec.active else windows


def selected(windows: Windows, spec: DataSpec) -> np.ndarray:
    """Files were chosen before they were read; this also chooses by the fields that change within one."""
    return windows.selected({name: v for name, v in spec.selection.items() if name in spec.fields}, "data.select")


def _shared_out(
    windows: Windows, spec: DataSpec, part: SourcePart | None, lost: list[str]
) -> tuple[Windows, np.ndarray, np.ndarray]:
    """The windows in use, the rows that are split into folds, and those that may be pretrained on.

    `lost` holds the warnings on what gave no window, which may be why too little is left.
    """
    own = pool = selected(windows, spec)
    if part and part.select:
        pool = windows.among(spec.selection | part.select) & windows.selected(part.select, "transfer.source.select")
        own = own & windows.among(spec.selection) & ~pool
        require(own.any(), "transfer.source.select takes all of the data, and leaves none to adapt and test on.")
    used = own | pool
    windows = windows.keep(used).with_used_classes()
    require(
        windows.task.is_learnable(windows.y[own[used]]) or not windows.task.has_trials,
        f'The data has a single class, "{listed(windows.outputs)}", and decoding needs at least two. See data.target, '
        f"data.select and data.classes. {' '.join(lost)}".strip(),
    )
    return windows, np.flatnonzero(own[used]), np.flatnonzero(pool[used])


def _control(given: Any) -> dict[str, Any] | None:
    from bcidl.runtime.control import load_control

    require(given is None or isinstance(given, str | dict), "control must be a file, a name or a mapping.")
    return load_control(given) if isinstance(given, str) else given


def _check_protocols(settings: Settings, data: WindowedData, control: dict[str, Any] | None) -> None:
    protocols, layout = settings.protocols, data.layout
    for name in protocols.by:
        data.windows.field(name, "protocols.by")
    if protocols.matrix:
        data.windows.field(protocols.matrix, "protocols.matrix")
        require(protocols.matrix not in settings.split.within, "protocols.matrix can't be a field of split.within.")
    for name in protocols.streams or ():
        if name not in layout.streams:
            raise unknown("The data", "stream", name, layout.streams, "It is named in protocols.streams.")
    if control is not None:
        from bcidl.export.streaming import describe
        from bcidl.runtime.control import Controller

        Controller(control | {"limits": "off"}, describe(layout))


def _written_out(config: Config, settings: Settings, window: bool) -> Config:
    saved = copy.deepcopy(config)
    sections: dict[str, Any] = {"split": settings.split, "fit": typed(FitSpec, config["fit"], "fit")}
    sections |= {"window": typed(WindowSpec, config["window"], "window")} if window else {}
    return saved | {name: as_written(section) for name, section in sections.items()}


def _choices(given: Config, filled: Config, grid: Grid, task: TaskName) -> list[str]:
    window = grid.spec

    def shown(name: str, arguments: Any) -> str:
        listing = ", ".join(f"{key}={value}" for key, value in (arguments or {}).items())
        return f"{name}({listing})" if listing else name

    choices = [
        f"Default {key}: {', '.join(shown(*item) for item in filled[key].items()) or 'none'}"
        for key in ("preprocess", "features")
        if given[key] is None and filled[key] is not None
    ]
    if (stated := (filled["features"] or {}).get("cca")) and stated != (given["features"] or {}).get("cca"):
        choices.append(f"From the classes' names: {shown('cca', stated)}")
    if not {"_target_", "combine"} & set(given["model"] or {}):
        choices.append(f"Default model: {TASKS[task].default_model}")
    if window.length is None:
        choices.append(f"Default window.length: {filled['window']['length']:g} s")
    if not math.isclose(grid.step, window.step, rel_tol=1e-9):
        choices.append(
            f"window.step is {grid.step:.6g} s: the nearest to {window.step:g} s that is whole in every stream."
        )
    return choices


def _drawn_on(method: Method, pretrained: list[Transfer], context: float | None) -> list[str]:
    """What the decoders use beyond their own windows, where the study doesn't say so. `context` is the default one."""
    is_auto, lines = isinstance(method, Auto), []
    if context is not None:
        lines.append(f"Default window.context: {context:g} s" + " (model.context=false turns it off)" * is_auto)
    pools = [each for each in pretrained if each.spec.name == "pooled"]
    if pools and is_auto:
        lines.append("model=auto also learns from other people's recordings (model.pool=false turns that off)")
    parts = [part for each in pools if each.spec.array == "auto" for part in each.recipe.design.features.values()]
    arrays = {part.arguments.get("array", "ring") for part in parts if part.locate() is Placement}
    return lines + [f"The electrodes are taken to be a {array} that may have moved" for array in sorted(arrays)]
