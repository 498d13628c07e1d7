"""Settings that could have no effect on a run. None is passed over in silence.

One that was set beside or after what makes it idle is a mistake, and is refused. One that a later setting made idle, as
`model=lda` does to an experiment's `fit.lr`, is named. `Layers` tells which came later.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from bcidl.config.cluster import ClusterSpec
from bcidl.config.composing import Config
from bcidl.config.layers import BUILT_IN, Layers
from bcidl.config.settings import Settings
from bcidl.datasets.spec import Target
from bcidl.decoder.single import family_of
from bcidl.errors import UserError, listed
from bcidl.layout import TaskName
from bcidl.parts import Part
from bcidl.tasks import TASKS
from bcidl.tracking.wandb_runs import LoggerSpec
from bcidl.training.recipe import FitSpec, Recipe
from bcidl.training.search import SearchSpec

_FOR_ANY_MODEL = ("class_weights", "scale_targets")
_FOR_ANY_CLUSTER = ("name", "workers", "workers_per_gpu", "threads")


@dataclass(frozen=True)
class Idle:
    key: str
    reason: str  # completes "KEY has no effect: ..."
    causes: tuple[str, ...]  # the keys that make it so
    default: bool = False  # it is at its default, which nobody need have asked for
    strict: bool = True  # False where it is usual to set it for every run, as the number of epochs is
    unmet: bool = False  # the user's own optimiser or loss can't take it, so even its default is worth a warning


def in_recipe(recipe: Recipe, task: TaskName) -> Iterator[Idle]:
    """The keys that this decoder doesn't heed."""
    fit, usual = vars(recipe.fit), vars(FitSpec())

    def of_fit(name: str, reason: str, *causes: str) -> Idle:
        return Idle(f"fit.{name}", reason, causes, fit[name] == usual[name])

    for name in TASKS[task].unused_fit_keys:
        yield of_fit(name, f"the study is a {task}", "data.target")
    if family_of(recipe.design.model) != "network":
        reason = f"{recipe.design.model.target.rpartition('.')[2]} is no network"
        yield from (of_fit(name, reason, "model") for name in fit if name not in _FOR_ANY_MODEL)
        yield Idle("augment", reason, ("model",), not recipe.augment)
        yield from (Idle(f"trainer.{name}", reason, ("model",), strict=False) for name in recipe.trainer.to_json())
        return
    if not recipe.fit.held_out:
        yield of_fit("patience", "fit.validation is 0", "fit.validation")
    if recipe.fit.module and _replaces_optimizers(recipe.fit.module.locate()):
        reason = "fit.module has its own configure_optimizers"
        yield from (of_fit(name, reason, "fit.module") for name in ("lr", "weight_decay", "optimizer", "schedule"))
    for name in recipe.trainer.others.keys() & {"limit_test_batches", "limit_predict_batches"}:
        yield Idle(f"trainer.{name}", "every test window is scored", ())
    for owner, name, argument in _HANDED:
        if isinstance(own := fit[owner], Part) and argument in own.arguments:
            yield of_fit(name, f"fit.{owner} has its own {argument}", f"fit.{owner}")
        elif isinstance(own, Part) and argument not in own.parameters() and name != "lr":
            yield replace(of_fit(name, f"{own.target} takes no argument `{argument}`", f"fit.{owner}"), unmet=True)


def _replaces_optimizers(module: Any) -> bool:
    """Whether a module's own method neither calls bcidl's nor reads the settings, as far as its code shows."""
    return not {"super", "settings"} & set(module.configure_optimizers.__code__.co_names)


# What `fit` hands to a user's own optimiser or loss: the key of that, the key that is handed, and its argument there.
_HANDED = (
    ("optimizer", "lr", "lr"),
    ("optimizer", "weight_decay", "weight_decay"),
    ("loss", "class_weights", "weight"),
    ("loss", "label_smoothing", "label_smoothing"),
)


def unmet_defaults(recipes: Sequence[Recipe], task: TaskName) -> list[str]:
    """Warnings where a user's own optimiser or loss can't take something that `fit` does by default."""
    found = (
        f"{idle.key} has no effect: {idle.reason}."
        for recipe in recipes
        for idle in in_recipe(recipe, task)
        if idle.default and idle.unmet and getattr(recipe.fit, idle.key.removeprefix("fit."))
        if idle.key.removeprefix("fit.") not in TASKS[task].unused_fit_keys
    )
    return list(dict.fromkeys(found))


def in_study(settings: Settings, recipes: Sequence[Recipe], task: TaskName, by: str) -> dict[str, Idle]:
    """The keys that no part of one plan heeds. `by` is what its split holds out."""
    each = [{idle.key: idle for idle in in_recipe(recipe, task)} for recipe in recipes]
    found = {key: idle for key, idle in each[0].items() if all(key in other for other in each)}
    has_networks = any(family_of(recipe.design.model) == "network" for recipe in recipes)
    return found | {idle.key: idle for idle in _in_sections(settings, by, has_networks)}


def _in_sections(settings: Settings, by: str, has_networks: bool) -> Iterator[Idle]:
    window, split, target, transfer = settings.window, settings.split, settings.data.target, settings.transfer
    target = target or Target(values=["none"])

    def idle(section: str, names: Sequence[str], reason: str, *causes: str, strict: bool = True) -> Iterator[Idle]:
        spec = getattr(settings, section)
        usual = type(spec)()
        return (Idle(f"{section}.{n}", reason, causes, getattr(spec, n) == getattr(usual, n), strict) for n in names)

    if target.path or target.events or (window.trial and not target.values):
        yield from idle("window", ["target"], "each window lies in one trial", "data.target", "window.trial")
    if target.path:
        yield from idle("window", ["lead"], "each file has one class", "data.target")
    if window.reject and window.reject.peak_to_peak is None and window.reject.flat is None:
        yield from idle("window", ["reject"], "it needs peak_to_peak or flat")
    if (split.test or split.train) and by != "block":
        yield from idle("split", ["k"], "split.test and split.train fix the folds", "split.test", "split.train")
    if split.splitter:
        yield from idle("split", ["k", "repeats"], "split.splitter makes the folds", "split.splitter", "split._target_")
    if by == "window":
        yield from idle("split", ["gap"], "split.by=window keeps nothing apart", "split.by")
    if transfer.name in ("none", "batch_norm", "align"):
        names = ["epochs", "lr", "early_lr", "freeze", "forget", "rescale"]
        yield from idle("transfer", names, f"transfer={transfer.name} fine-tunes nothing", "transfer.name")
    elif transfer.name == "pooled":
        yield from idle("transfer", ["rescale"], "transfer=pooled always recentres", "transfer.name")
        if not has_networks:
            names, reason = ["epochs", "lr", "early_lr", "freeze", "forget"], "an estimator isn't fine-tuned"
            yield from idle("transfer", names, reason, "transfer.name", "model")
    elif transfer.name != "full" and transfer.freeze is None:
        yield from idle("transfer", ["early_lr"], f"transfer={transfer.name} freezes the convolutions", "transfer.name")
    if transfer.name != "pooled" or isinstance(transfer.source, str):
        yield from idle("transfer", ["array"], "no pool is made", "transfer.name", "transfer.source")
    if not isinstance(transfer.source, str):
        yield from idle("transfer", ["trust"], "no checkpoint is loaded", "transfer.source", strict=False)
    if not settings.search.space:
        names = [name for name in asdict(SearchSpec()) if name != "space"]
        yield from idle("search", names, "search.space is empty", "search.space")
    elif settings.search.is_grid:
        yield from idle("search", ["sampler"], "every setting is tried", "search.space", "search.trials")
    if not (settings.protocols.noise or settings.protocols.failed_channels):
        causes = ("protocols.noise", "protocols.failed_channels")
        yield from idle("protocols", ["streams"], f"it is for {' and '.join(causes)}", *causes)
    if settings.logger.name != "wandb":
        yield from idle("logger", list(asdict(LoggerSpec()))[1:], "it is for logger=wandb", "logger.name")
    if settings.cluster.name == "local":
        names = [name for name in asdict(ClusterSpec()) if name not in _FOR_ANY_CLUSTER]
        yield from idle("cluster", names, "it is for cluster=slurm, without which all trains here", "cluster.name")
    if not has_networks or settings.trainer.accelerator == "cpu":
        yield from idle("cluster", ["workers_per_gpu"], "no network trains on a GPU", "model", "trainer", strict=False)


def in_loop(config: Config) -> list[Idle]:
    """A closed loop trains no decoder, so most sections mean nothing to it."""
    usual = ("cluster", "logger", "export", "protocols", "trainer")
    sections = [key for key in config if key not in ("name", "seed", "out", "loop", "report")]
    return [Idle(key, "a study with `loop` trains no decoder", ("loop",), strict=key not in usual) for key in sections]


def judged(found: Sequence[Idle], layers: Layers, searched: Collection[str] = ()) -> list[str]:
    """Refuse the first key that is a mistake. Returns a line on the others that were set, for each reason.

    Args:
        found: The idle keys.
        layers: Where each key was set.
        searched: The keys of the search's space. They count as set, whatever their value is outside the search.
    """
    named: dict[str, list[str]] = {}
    for idle in found:
        is_searched = any(f"{key}.".startswith(f"{idle.key}.") for key in searched)
        layer = layers.of("search.space") if is_searched else layers.of(idle.key, picked=False)
        asked = idle.key == "fit.class_weights" and idle.unmet and layer > BUILT_IN
        if layer < BUILT_IN or (idle.default and not is_searched and not asked):
            continue
        if idle.strict and layer > BUILT_IN and not any(layers.comes_after(key, layer) for key in idle.causes):
            where = " in search.space" * is_searched
            raise UserError(f"{idle.key}{where} has no effect: {idle.reason}. Remove it.")
        named.setdefault(idle.reason, []).append(idle.key)
    return [f"Not used, since {reason}: {listed(keys)}" for reason, keys in named.items()]
