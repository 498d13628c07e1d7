"""From a config's model, features, preprocess, augment, fit and trainer to a method of making a decoder."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

from bcidl.config import defaults
from bcidl.config.candidates import auto_of
from bcidl.config.combinations import VARIABLE, Combination, check_variable
from bcidl.config.composing import Config, varied
from bcidl.config.idle import in_recipe, judged
from bcidl.config.layers import COMMAND, Layers
from bcidl.config.options import options
from bcidl.config.paradigms import follows_flicker, with_frequencies
from bcidl.config.settings import fit_spec, trainer_spec, transfer_spec
from bcidl.config.text import read_yaml
from bcidl.config.validation import checked, parts_of, typed, with_checked_arguments
from bcidl.decoder import Design
from bcidl.decoder.single import family_of, form_of, is_sequence
from bcidl.errors import UserError, listed, require, unknown
from bcidl.features import EuclideanAlignment, Placement, TangentSpace
from bcidl.features.extractor import Form
from bcidl.layout import Signal, TaskName
from bcidl.parts import Part
from bcidl.preprocess import Pipeline
from bcidl.tasks import TASKS
from bcidl.training.method import Auto, Method, Search, Transfer
from bcidl.training.recipe import AnyRecipe, FitSpec, Recipe, TwoStep, Vote
from bcidl.training.search import Range, SearchSpec
from bcidl.training.transfer import SourcePart


@dataclass(frozen=True)
class Recipes:
    """Makes recipes for one study's signals."""

    signals: Mapping[str, Signal]
    task: TaskName
    cued: bool
    classes: tuple[str, ...] = ()

    def filled(self, config: Config) -> Config:
        """With the defaults written out, as the run's config.yaml has them."""
        config = copy.deepcopy(config)
        if not {"_target_", "combine"} & set(given := config["model"] or {}):
            config["model"] = read_yaml(options("model")[TASKS[self.task].default_model]) | given
        if config["preprocess"] is None:
            config["preprocess"] = defaults.preprocess(self.signals, follows_flicker(_features(config).values()))
        if "combine" in config["model"]:
            return config
        config["model"] = self._for_task(config["model"])
        if config["features"] is None:
            signals = self.pipeline(config).outputs
            form = form_of(model := Part.from_json(config["model"]))
            if (
                family_of(model) == "estimator" and form != "vector"
            ):  # such as pyRiemann's, which want the signal itself
                config["features"] = {"standardize": {"by": "none"}}
            elif is_sequence(model):
                config["features"] = defaults.step_features(signals, config["window"]["length"])
            else:
                config["features"] = defaults.features(
                    signals,
                    config["window"]["length"] + (config["window"].get("context") or 0),
                    form,
                    self.task,
                    self.cued,
                )
        config["features"] = self._recentring(config) | with_frequencies(config["features"], self.classes)
        return config

    def _recentring(self, config: Config) -> Config:
        """The features that a transfer method needs first, if it pretrains its own source and they aren't named."""
        transfer, targets = transfer_spec(config), {part.locate() for part in _features(config).values()}
        if not isinstance(transfer.source, SourcePart):
            return {}
        if transfer.name == "pooled":
            array = "fixed" if Placement in targets else transfer.array
            is_aligned = bool(targets & {EuclideanAlignment, TangentSpace})
            return defaults.recentring(self.pipeline(config).outputs, array, is_aligned)
        return {"euclidean_alignment": {}} if transfer.name == "align" and EuclideanAlignment not in targets else {}

    def _for_task(self, model: dict[str, Any]) -> dict[str, Any]:
        target = model["_target_"]
        if isinstance(target, dict):
            if self.task not in target:
                known = {name: read_yaml(path) for name, path in options("model").items()}
                called = next((name for name, its in known.items() if its.get("_target_") == target), None)
                raise UserError(
                    f"model={called or listed(target.values())} does {listed(target)}, and this is a {self.task}. "
                    f"These would work: {listed((name for name in known if self.task in _tasks(known[name])), 30)}."
                )
            target = target[self.task]
        shared = {key: value for key, value in model.items() if key not in TASKS}
        return {"_target_": target} | (model.get(self.task) or {}) | shared | {"_target_": target}

    def _streams(self, config: Config) -> list[str]:
        streams = checked(list[str], config["model"].get("streams") or list(self.signals), "model.streams")
        for name in streams:
            if name not in self.signals:
                raise unknown("The data", "stream", name, self.signals, "It is named in model.streams.")
        return streams

    def _narrowed(self, parts: dict[str, Part], streams: list[str], key: str) -> dict[str, Part]:
        """Without what applies only to streams that this decoder doesn't take."""
        kept = {}
        for name, part in parts.items():
            for stream in (named := part.arguments.get("streams") or []):
                if stream not in self.signals:
                    raise unknown("The data", "stream", stream, self.signals, f"It is named in {key}.{name}.streams.")
            if own := [stream for stream in named if stream in streams]:
                if own == named or getattr(part.locate(), "role", "") != "joint":
                    kept[name] = Part(part.target, part.arguments | {"streams": own})
            elif not named:
                kept[name] = part
        return kept

    def pipeline(self, config: Config) -> Pipeline:
        streams = self._streams(config)
        steps = parts_of(config["preprocess"], "preprocess", "bcidl.preprocess", "preprocessing step")
        return Pipeline(self._narrowed(steps, streams, "preprocess"), {name: self.signals[name] for name in streams})

    def screening(self, config: Config) -> Pipeline:
        """What window.reject and window.active go by: every stream, so that all of a study's decoders share windows."""
        try:
            return self.pipeline(config | {"model": {}})
        except UserError:  # its steps suit only the streams that the model takes
            return self.pipeline(config)

    def recipe(self, config: Config, depth: int = 0) -> AnyRecipe:
        config = self.filled(config)
        if "combine" in config["model"]:
            return self._combination(config, depth)
        streams = self._streams(config)
        model = with_checked_arguments(Part.from_json(config["model"]).without("streams"), "model", ("takes",))
        checked(Form | None, model.arguments.get("takes"), "model.takes")
        trainer = trainer_spec(config["trainer"])
        features = self._narrowed(_features(config), streams, "features")
        augment = parts_of(config["augment"], "augment", "bcidl.training.augmentation", "augmentation")
        context = checked(float | None, config["window"].get("context"), "window.context")
        length = checked(float, config["window"]["length"], "window.length")
        return Recipe(
            Design(self.pipeline(config).parts, features, model),
            tuple(streams),
            length,
            fit_spec(config["fit"], trainer) if family_of(model) == "network" else typed(FitSpec, config["fit"], "fit"),
            trainer,
            self._narrowed(augment, streams, "augment"),
            defaults.CONTEXT if context is None and is_sequence(model) else context or 0.0,
            yielding=context is None and is_sequence(model),
        )

    def member(self, config: Config, name: str, settings: dict[str, Any] | str, depth: int) -> AnyRecipe:
        """The decoder that these settings make of the study's."""
        require(depth < 4, "model: its members are nested too deeply.")
        settings = {"model": settings} if isinstance(settings, str) else settings
        check_variable(settings, f"model's member {name}", [key for key in VARIABLE if key != "transfer"])
        shared = {"streams": config["model"]["streams"]} if config["model"].get("streams") else {}
        try:
            own = varied(config | {"model": None}, settings)
            own["model"] = shared | (own["model"] or {})
            # Features that the study names itself are for every member that names none.
            if config["features"] is not None and not any(key.startswith("features") for key in settings):
                own["features"] = config["features"]
            recipe, layers = self.recipe(own, depth + 1), Layers()
            layers.add(settings, COMMAND)
            judged(list(in_recipe(recipe, self.task)) if isinstance(recipe, Recipe) else [], layers)
            return recipe
        except UserError as error:
            raise UserError(f"model's member {name}: {error}") from error

    def _combination(self, config: Config, depth: int) -> AnyRecipe:
        spec = Combination.of(config["model"])
        require(spec.combine != "auto", "model=auto can't be a member of another model.")
        if spec.combine == "two_step":
            groups = spec.groups
            require(groups, "model=two_step needs model.groups, such as {left: [left_a, left_b], right: [right_a]}.")
            first, second = (self.member(config, name, getattr(spec, name), depth) for name in ("first", "second"))
            return TwoStep(first, second, groups or {})
        given = spec.members if isinstance(spec.members, dict) else {name: name for name in spec.members or ()}
        weights = spec.weights or [1.0] * len(given)
        require(given, "model.members names no decoder.")
        require(
            len(weights) == len(given) and min(weights) >= 0 < sum(weights),
            f"model.weights needs one weight, at least 0, for each of the {len(given)} members.",
        )
        return Vote({name: self.member(config, name, own, depth) for name, own in given.items()}, tuple(weights))

    def method(self, config: Config) -> Method:
        search = typed(SearchSpec, config["search"], "search")
        if search.space:
            check_variable(search.space, "search.space")
            return Search(search, lambda settings: self.method(varied(config | {"search": None}, settings)))
        filled, transfer = self.filled(config), transfer_spec(config)
        if filled["model"].get("combine") == "auto":
            return auto_of(self, filled, has_own_steps=config["preprocess"] is not None)
        if transfer.name == "none":
            return self.recipe(config)
        require(
            "combine" not in filled["model"], f"transfer={transfer.name} adapts one decoder. Choose a single model."
        )
        recipe = self.recipe(config)
        assert isinstance(recipe, Recipe)
        return Transfer(transfer, recipe)


def recipes_in(method: Method) -> Iterator[Recipe]:
    """Every single decoder that a method may make; for a search, at each end of each range and at each choice."""
    if isinstance(method, Search):
        for key, values in method.spec.space.items():
            found, refusals = list[Recipe](), []
            for value in [values.low, values.high] if isinstance(values, Range) else values:
                others = {k: v.low if isinstance(v, Range) else v[0] for k, v in method.spec.space.items()}
                try:
                    found += recipes_in(method.vary(others | {key: value}))
                except UserError as error:  # that trial will fail, and be recorded
                    refusals.append(error)
            if (not found and len(method.spec.space) == 1) or (
                any("has no key" in str(e) for e in refusals) and not found
            ):
                raise UserError(f"search.space: {refusals[0]}")
            yield from found
    elif isinstance(method, Auto):
        yield from (leaf for candidate in method.candidates.values() for leaf in candidate.leaves())
    else:
        yield from method.leaves()


def pretrained_for(maker: Recipes, config: Config) -> list[Transfer]:
    """The methods whose source is a part of the study's own data, and so has to be trained first.

    A search tunes the adaptation alone: its source is the study's decoder as the config has it. Only a pool, whose
    estimators are soon fitted, is made for each listed choice of features too.
    """
    plain, space = config | {"search": None}, typed(SearchSpec, config["search"], "search").space
    keys = [key for key in space if key.startswith(("features", "preprocess")) and isinstance(space[key], list)]
    methods = [maker.method(plain)]
    for values in product(*(space[key] for key in keys)) if transfer_spec(config).name == "pooled" else ():  # type: ignore[arg-type]
        with suppress(UserError):  # that trial will fail, and be recorded
            methods.append(maker.method(varied(plain, dict(zip(keys, values, strict=True)))))
    each = [it for method in methods for it in (method.candidates.values() if isinstance(method, Auto) else [method])]
    return [it for it in each if isinstance(it, Transfer) and isinstance(it.spec.source, SourcePart)]


def _features(config: Config) -> dict[str, Part]:
    parts = parts_of(config["features"], "features", "bcidl.features", "feature", ("streams", "log"))
    sole: dict[tuple[str, str], str] = {}  # the scaler, and each stream's frames
    for name, part in parts.items():
        role, streams = getattr(part.locate(), "role", "measure"), part.arguments.get("streams")
        require(
            role in ("measure", "joint") or not part.arguments.get("log"),
            f"features.{name}.log has no effect: only measures, such as rms, have a logarithm. Remove it.",
        )
        require(
            role not in ("scale", "select") or not streams,
            f"features.{name}.streams has no effect: it works on the features of all streams. Remove it.",
        )
        for stream in streams or [""] if role in ("scale", "frames") else ():
            earlier = [
                known for (its, own), known in sole.items() if its == role and (own == stream or "" in (own, stream))
            ]
            require(
                not earlier, f"features.{listed(earlier)} has no effect: features.{name} takes its place. Keep one."
            )
            sole[role, stream] = name
    return parts


def _tasks(model: dict[str, Any]) -> tuple[str, ...]:
    if model.get("combine") == "two_step":
        return ("classification",)
    return tuple(target) if isinstance(target := model.get("_target_"), dict) else tuple(TASKS)
