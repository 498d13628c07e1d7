"""The candidates of `model=auto` that suit a study, and what they draw on: context, and other people's recordings."""

from dataclasses import replace
from typing import Any, Protocol

from bcidl.config.combinations import Combination
from bcidl.config.composing import Config
from bcidl.config.paradigms import lacks_frequencies, needs_cues
from bcidl.config.settings import split_spec, transfer_spec
from bcidl.decoder.single import Family, family_of
from bcidl.errors import UserError, require
from bcidl.preprocess import Pipeline
from bcidl.recording import SUBJECT_FIELDS
from bcidl.training.method import Auto, Candidate, Transfer
from bcidl.training.recipe import AnyRecipe, Recipe
from bcidl.training.transfer import SourcePart

Given = dict[str, Any] | str  # a candidate's settings, or a model's name


class Maker(Protocol):
    """What is needed of `recipes.Recipes`."""

    def pipeline(self, config: Config) -> Pipeline: ...

    def member(self, config: Config, name: str, settings: Given, depth: int) -> AnyRecipe: ...


def auto_of(maker: Maker, config: Config, has_own_steps: bool) -> Auto:
    """`config` has its defaults filled in. If the study `has_own_steps` in `preprocess`, they hold for all."""
    check_transfer(config)
    spec = Combination.of(config["model"])
    kinds = {signal.kind for signal in maker.pipeline(config).outputs.values()}
    kind = "envelope" if kinds == {"other"} else kinds.pop() if len(kinds) == 1 else "mixed"
    given = spec.members or spec.candidates.get(kind) or {}
    candidates, refusals = dict[str, Candidate](), []
    for name, own in given.items() if isinstance(given, dict) else zip(given, given, strict=True):
        settings = {"model": own} if isinstance(own, str) else dict(own)
        if not spec.members and has_own_steps:
            settings.pop("preprocess", None)
        if not spec.members and config["window"].get("context") is not None:
            settings.pop("window.context", None)
        try:
            candidate = _candidate(
                maker, config if has_own_steps else config | {"preprocess": None}, spec, name, settings
            )
        except UserError as error:  # a classifier in a regression, say
            refusals.append(error)
            continue
        if candidate and (spec.members or candidate not in candidates.values()):
            candidates[name] = candidate
    if refusals and (spec.members or not candidates):
        raise refusals[0]
    require(candidates, f"model.candidates has none for {kind} signals. Name some in model.members.")
    return Auto(candidates, spec.folds, spec.budget, spec.windows, bool(spec.members))


def _candidate(
    maker: Maker, config: Config, auto: Combination, name: str, settings: dict[str, Any]
) -> Candidate | None:
    """None if it needs events, frequencies, a context or a pool that this study doesn't offer."""
    is_pooled = settings.get("transfer") == "pooled" and bool(settings.pop("transfer"))
    recipe = maker.member(config | {"transfer": {"name": "none"}}, name, settings, 0)
    if not isinstance(recipe, Recipe):
        require(not is_pooled, f"model's member {name}: transfer=pooled adapts one decoder, not a combination.")
        return recipe
    features = recipe.design.features.values()
    if not auto.members and (lacks_frequencies(features) or (needs_cues(features) and not is_cued(config))):
        return None
    is_optional = recipe.context and config["window"].get("context") is None and not auto.members
    if is_optional and not (auto.context and is_continuous(config)):
        return None
    if transfer := transfer_of_candidate(config, auto.pool, is_pooled, family_of(recipe.design.model)):
        recipe = maker.member(config | {"transfer": transfer}, name, settings, 0)
        assert isinstance(recipe, Recipe)
    elif is_pooled:
        require(not auto.members, f"model's member {name} needs a pool: set split.within=subject and model.pool=true.")
        return None
    recipe = replace(recipe, yielding=True) if is_optional else recipe
    return Transfer(transfer_spec(config | {"transfer": transfer}), recipe) if transfer else recipe


def is_cued(config: Config) -> bool:
    """Whether each trial gives one window, which is locked to its event."""
    window = config["window"]
    return bool(trial := window.get("trial")) and trial[1] - trial[0] < 1.25 * window["length"]


def is_continuous(config: Config) -> bool:
    """Whether the target runs along with the signal, as values and a column of labels do, and isn't cut into trials."""
    target = config["data"].get("target") or {}
    return bool(target.get("values") or target.get("column")) and not config["window"].get("trial")


def transfer_of_candidate(config: Config, pool: bool, is_pooled: bool, family: Family) -> dict[str, Any] | None:
    """The `transfer` section for one candidate, or None if it learns from the fold's own windows alone.

    Args:
        config: The study. If it has a transfer method of its own, every network follows that.
        pool: As `model.pool`.
        is_pooled: Whether the candidate asks for `transfer: pooled`.
        family: Of the candidate's model.
    """
    study = transfer_spec(config)
    if study.name == "none":
        has_others = any(name.lower() in SUBJECT_FIELDS for name in split_spec(config).within)
        return {"name": "pooled"} if is_pooled and pool and has_others else None
    if family == "network":
        return config["transfer"]
    return config["transfer"] | {"name": "pooled"} if is_pooled and pool else None


def check_transfer(config: Config) -> None:
    """Refuse a study's transfer method if `auto` can't draw on it."""
    study = transfer_spec(config)
    require(
        study.name == "none" or (isinstance(study.source, SourcePart) and study.name not in ("batch_norm", "align")),
        f"transfer={study.name} adapts one decoder here. Choose a single model. model=auto can only pretrain and "
        "fine-tune its own candidates, on a transfer.source within the study's data.",
    )
