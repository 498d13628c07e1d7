"""Composing a study: Hydra's defaults, an experiment file, and key=value overrides, by the rules in docs/config.md.

Hydra alone would merge a new target into the old one, hand one model's settings to another, and want a + for
undeclared keys. So it only parses sweeps and resolves `${...}`, and the layers are applied here.
"""

import copy
import re
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from bcidl.config.hydra_keys import HydraLine
from bcidl.config.layers import BUILT_IN, COMMAND, STUDY, Layers
from bcidl.config.options import conf_folder, config_folders, option_file, options, present_line, users_option
from bcidl.config.presets import preset_name
from bcidl.config.text import read_value, read_yaml
from bcidl.config.variants import crossed
from bcidl.errors import UserError, cause, nearest, require, unknown
from bcidl.parts import named
from bcidl.storage import edited_text

Config = dict[str, Any]

# `model` first, since it brings its own features.
GROUPS = ("model", "data", "preprocess", "features", "augment", "split", "trainer", "transfer", "logger", "cluster")
_NAMED = ("model", "data", "transfer", "logger", "cluster")  # `{name: OPTION, ...}` picks an option and edits it
_REPLACED = {"data.target", "data.streams", "data.select", "transfer.source", "search.space", "variants", "control"}
_REPLACED |= {"preprocess", "features", "augment", "model.members", "model.candidates", "model.groups"}
_FLAT = ("search.space", "data.classes", "data.target.events", "data.select", "data.streams")  # keys may hold dots
_PATHS = ("data.root", "transfer.source", "control")
_OWN_SETTINGS = re.compile(r"variants\..+|search\.space|model\.(first|second|members\..+)")


@cache
def _defaults() -> Config:
    """As Hydra composes conf/config.yaml, without the time that it takes to start."""
    config = read_yaml(conf_folder() / "config.yaml")
    picked = [item for each in config.pop("defaults") if each != "_self_" for item in each.items()]
    return config | {group: read_yaml(conf_folder() / group / f"{name}.yaml", group) for group, name in picked}


def compose(
    words: Sequence[str],
    layers: Layers | None = None,
    study: Mapping[str, Any] | None = None,
    number: int | None = None,
) -> Config:
    """A whole config.

    Args:
        words: A command line: a study file or +experiment=NAME, and overrides.
        layers: It is told where each key is set.
        study: Settings that are written as a study file's are, and come after the file's.
        number: The run's place in a sweep, if it is in one.
    """
    overrides = [word for word in words if not is_study(word) and not word.startswith("--config-dir=")]
    token = present_line.set(line := HydraLine(config_folders(words), number, overrides))
    try:
        config = _composed([word for word in words if is_study(word)], overrides, layers or Layers(), study)
    finally:
        present_line.reset(token)
    return _resolved(config | {"out": config["out"] or line.out(str(config["name"]))})


def _composed(files: list[str], overrides: list[str], layers: Layers, study: Mapping[str, Any] | None) -> Config:
    settings = dict(map(_override, overrides))
    experiment, presets, names_preset = settings.pop("experiment", None), layers.presets, "preset" in settings
    presets.chosen = preset_name(settings.pop("preset", None))
    require(len(files) <= 1, f"{' and '.join(files)}: name one study. A setting is written key=value.")
    config = copy.deepcopy(_defaults())
    _importable(Path.cwd())
    # A file with a slot for an experiment is Hydra's primary config, which the experiment then edits.
    is_primary = bool(files) and Path(files[0]).is_file() and _has_slot(Path(files[0]))
    if experiment is not None and not is_primary:
        _apply_experiment(config, str(experiment), layers)
    for file in map(Path, files):
        file = file / "config.yaml" if (file / "config.yaml").is_file() else file
        beside = [path.name for path in file.parent.glob("*.y*ml")]
        hint = nearest(file.name, beside) or (
            f" Did you mean +experiment={file}?" * (str(file) in options("experiment"))
        )
        require(file.is_file(), f"There is no study file {file}.{hint} A setting is written key=value.")
        config["name"] = file.stem
        _importable(file.parent)
        _apply_file(config, file, layers)
    if experiment is not None and is_primary:
        _apply_experiment(config, str(experiment), layers)
    if study:
        _apply_settings(config, dict(study), Path.cwd(), layers, STUDY)
    if presets.asked is not None and not names_preset:  # it also edits the files that were read before it was named
        return _composed(files, [*overrides, f"preset={presets.asked}"], layers, study)
    presets.check(str(config["name"]))
    settings = _own_keys(config, settings, layers)
    _forget(config, {"model", "features"} if isinstance(settings.get("model"), str) else settings.keys() & {"features"})
    _forget(config, settings.keys() & {"preprocess"})
    if isinstance(split := config["split"], dict):  # the study's hold-out names values of its own `by`
        regrouped = settings.get("split.by", split.get("by")) != split.get("by")
        if regrouped or ("split.k" in settings and not {"split.test", "split.train"} & settings.keys()):
            config["split"] = {key: value for key, value in split.items() if key not in ("test", "train")}
    config["search"] = {} if settings.get("model") == "auto" else _unsearched(config["search"], settings)
    if layers.of("search.space") and isinstance(config["search"], dict) and not config["search"].get("space"):
        layers.add({"search.space": None}, COMMAND)  # which has emptied it
    layers.add(settings, COMMAND)
    apply(config, _anchored(settings, Path.cwd()))
    return config


def _apply_experiment(config: Config, name: str, layers: Layers) -> None:
    _apply_file(config, option_file("experiment", name), layers)
    config["name"] = name


def _has_slot(path: Path) -> bool:
    defaults = read_yaml(path).get("defaults")
    return isinstance(defaults, list) and {"experiment": None} in defaults


def _own_keys(config: Config, settings: Mapping[str, Any], layers: Layers) -> dict[str, Any]:
    """Settings without Hydra's own keys. Any option among them that is written as a whole study is applied here."""
    left: dict[str, Any] = {}
    for key, value in settings.items():
        path = users_option(key, value)
        if path and key == "hydra/launcher":
            own = read_yaml(path)
            left |= {key: next(iter(own.pop("defaults", None) or ["submitit_slurm"])), "hydra.launcher": own}
        elif path and re.match(r"\s*#\s*@package\s+_global_", edited_text(path)):
            _apply_file(config, path, layers, 1)
        else:
            left[key] = crossed(value) if key == "variants" and isinstance(value, list) else value
    return (present_line.get() or HydraLine()).translated(left)


def _forget(config: Config, groups: set[str]) -> None:
    """What the study searches and varies within these groups belongs to the options that are being replaced."""

    def inside(key: str) -> bool:
        return key.partition(".")[0] in groups and key != "model.streams"

    if isinstance(config["search"], dict) and isinstance(space := config["search"].get("space"), dict):
        config["search"]["space"] = {key: values for key, values in space.items() if not inside(key)}
    if isinstance(config["variants"], dict):
        config["variants"] = {
            name: own
            for name, own in config["variants"].items()
            if not (isinstance(own, dict) and "model" not in own and any(map(inside, own)))
        }


def _unsearched(search: Any, settings: Mapping[str, Any]) -> Any:
    """A key that the command line sets is no longer searched, and nor are the items of a list that it sets."""
    if not (isinstance(search, dict) and isinstance(search.get("space"), dict)):
        return search
    fixed = {key for key in search["space"] if {key, re.sub(r"(\.\d+)+$", "", key)} & settings.keys()}
    return search | {"space": {key: values for key, values in search["space"].items() if key not in fixed}}


def varied(config: Config, settings: Mapping[str, Any]) -> Config:
    """A copy with these settings, which are written as in a study file."""
    changed = copy.deepcopy(config)
    apply(changed, settings)
    if isinstance(changed["data"], dict):
        changed["data"].pop("default_root", None)  # the study's own root stands
    return changed


def apply(config: Config, settings: Mapping[str, Any]) -> None:
    """Options are picked first, whatever the order, so that the other settings edit them."""

    def order(item: tuple[str, Any]) -> int:
        names_class = item[0].endswith(("._target_", "fit.module"))  # which drops the arguments of the one before
        return GROUPS.index(item[0]) if item[0] in GROUPS else len(GROUPS) + ("." in item[0]) * (2 - names_class)

    if isinstance(settings.get("data.name"), str):  # the name alone would only relabel the study's own files
        settings = {"data" if key == "data.name" else key: value for key, value in settings.items()}
    for key, value in sorted(copy.deepcopy(dict(settings)).items(), key=order):
        if key.partition(".")[0] not in config:
            fix = _misplaced(key)
            raise unknown("A study", "key", key.partition(".")[0], config, fix)
        if key in _NAMED and isinstance(value, dict) and _names_option(config, key, value):
            _pick(config, key, value.pop("name"))
        if key in GROUPS and isinstance(value, str):
            _pick(config, key, value)
        elif key in GROUPS and value is None:
            _pick(config, key, {"features": "raw", "model": "default"}.get(key, "none"))
        else:
            _set(config, _split(key), value)


def _misplaced(key: str) -> str:
    homes = [f"{section}.{key}" for section, keys in _defaults().items() if isinstance(keys, dict) and key in keys]
    homes += ["trainer.max_epochs"] * key.endswith("epochs")
    return f"There is {homes[0]}." if homes else ""


def _names_option(config: Config, group: str, value: dict[str, Any]) -> bool:
    if "name" not in value or "_target_" in value or value["name"] is None:
        return False
    is_braindecode = (config["model"] or {}).get("_target_") == "bcidl.models.braindecode"
    return group != "model" or not is_braindecode or value["name"] in options("model")


def _pick(config: Config, group: str, name: str) -> None:
    name = str(users_option(group, name) or name)
    if name.endswith((".yaml", ".yml")):
        require(Path(name).is_file(), f"{group}={name}: there is no such file.")
        whole = read_yaml(Path(name))
        whole = whole if group in whole else {group: read_yaml(Path(name), group)}
        chosen = _anchored({group: whole[group]}, Path(name).parent)[group]
    elif (group, name) in (("model", "default"), ("features", "auto"), ("preprocess", "auto")):
        chosen = None
    else:
        chosen = read_yaml(option_file(group, name), group)
    if group == "model":
        config["features"] = None
        apply(config, {key: chosen.pop(key) for key in ("features", "fit", "trainer") if chosen and key in chosen})
    kept = {"source": config[group].get("source")} if group == "transfer" and name != "none" else {}
    config[group] = kept | chosen if isinstance(chosen, dict) else chosen


def _split(key: str) -> list[str]:
    for flat in _FLAT:
        if key.startswith(f"{flat}."):
            return [*flat.split("."), key.removeprefix(f"{flat}.")]
    return key.split(".")


def _set(config: Config, path: list[str], value: Any) -> None:
    parent = config
    for depth, name in enumerate(path[:-1]):
        # Under `data` a number is a label, as in data.target.events.1=left.
        if isinstance(parent.get(name), list) and path[depth + 1].isdecimal() and path[0] != "data":
            parent[name] = _with_item(parent[name], path[depth + 1 :], value, ".".join(path[: depth + 1]))
            return
        another_form = path[: depth + 1] == ["data", "target"] and path[depth + 1] not in (parent.get(name) or {})
        if not isinstance(parent.get(name), dict) or another_form:
            parent[name] = {}
        parent = parent[name]
    key, name, old = ".".join(path), path[-1], parent.get(path[-1])
    if key == "fit.module" and isinstance(value, str):
        value = {"_target_": value if "." in value else named("bcidl.modules", value, "training module")}
    if path[:-1] == ["variants"] and value is None:
        if name not in parent:
            raise unknown("The study", "variant", name, parent)
        del parent[name]
        return
    if name == "_target_" and value != old:  # another class takes other arguments
        if key == "data._target_":
            parent.update(dict.fromkeys(("name", "files", "source", "rate", "read", "skip", "default_select", "table")))
        elif key == "split._target_":
            parent.update(k=None, test=None, train=None)
        else:
            parent.clear()
        config["features"] = None if key == "model._target_" else config["features"]
    if isinstance(value, dict) and isinstance(old, dict) and key not in _REPLACED:
        for inner in sorted(value, key=lambda inner: inner != "_target_"):
            _set(config, [*path, inner], value[inner])
    else:
        config["features"] = None if key == "model" else config["features"]
        parent[name] = value


def _with_item(items: Any, places: list[str], value: Any, key: str) -> list[Any]:
    """A copy of a list with one item replaced, as by Hydra's model.filters.0=16."""
    place, *deeper = places
    require(
        isinstance(items, list) and place.isdecimal() and int(place) < len(items),
        f"{key} is {items}, which has no item {place}. Items of a list are counted from 0.",
    )
    item = _with_item(items[int(place)], deeper, value, f"{key}.{place}") if deeper else value
    return [*items[: int(place)], item, *items[int(place) + 1 :]]


def _apply_file(config: Config, path: Path, layers: Layers, depth: int = 0) -> None:
    require(depth < 10, f"{path}: its `defaults` lead back to itself.")
    settings = read_yaml(path)
    # A run's config.yaml has every key, used or not. A file that another builds on is the earlier of the two.
    is_written = not {"fit", "search", "protocols", "variants", "control", "loop"} - settings.keys()
    layer = BUILT_IN if depth or is_written or path.is_relative_to(conf_folder()) else STUDY
    try:
        _apply_settings(config, settings, path.parent, layers, layer, depth)
    except UserError as error:
        raise UserError(f"{path}: {error}") from error


def _apply_settings(config: Config, settings: Config, folder: Path, layers: Layers, layer: int, depth: int = 0) -> None:
    """A study's `defaults`, then its settings, then its preset's. Its paths are relative to `folder`."""
    for default in settings.pop("defaults", None) or ():  # as a Hydra experiment file lists them
        for group, name in default.items() if isinstance(default, dict) else ():
            is_optional, group = group.startswith("optional "), group.rpartition(" ")[2].strip("/")
            if (name is None and group not in GROUPS) or (is_optional and name not in options(group)):
                continue
            if group == "experiment":
                _apply_file(config, option_file(group, name), layers, depth + 1)
            else:
                apply(config, picked := _own_keys(config, {group: name}, layers))
                layers.add(picked, layer)
        if isinstance(default, str) and default != "_self_":
            path = folder / f"{default.removesuffix('.yaml')}.yaml"
            if path.is_file() or path.stem != "config":  # bcidl's own is the ground of every study
                _apply_file(config, path, layers, depth + 1)
    preset = layers.presets.take(settings)
    for given in (settings, preset):
        own = _own_keys(config, given, layers)
        layers.add(own, layer)
        apply(config, _anchored(own, folder))


def _anchored(settings: dict[str, Any], folder: Path, under: str = "") -> dict[str, Any]:
    """With its paths made absolute from `folder`. A source or a control may also be a name, and then stays one."""

    def anchor(key: str, value: Any) -> Any:
        if isinstance(value, dict):  # a variant, a search's space and a member are written as a study is
            return _anchored(value, folder, "" if _OWN_SETTINGS.fullmatch(key) else f"{key}.")
        if isinstance(value, list) and (key in _PATHS or key in GROUPS):  # a search's choices
            return [anchor(key, item) for item in value]
        if key in GROUPS and (own := users_option(key, value)):  # so that it is found again without --config-dir
            return str(own)
        is_file_option = key in GROUPS and isinstance(value, str) and value.endswith((".yaml", ".yml"))
        if isinstance(value, str) and (key in _PATHS or is_file_option) and "${" not in value:
            path = folder / Path(value).expanduser()
            return str(path.resolve()) if key == "data.root" or path.exists() else value
        return value

    anchored = {key: anchor(under + key, value) for key, value in settings.items()}
    if under == "data." and "files" in anchored and "root" not in anchored and "name" not in anchored:
        anchored["default_root"] = str(folder.resolve())
    return anchored


def _resolved(config: Config) -> Config:
    data = config["data"]
    if (folder := data.pop("default_root", None)) and not data.get("name") and not data.get("root"):
        data["root"] = folder
    if "${" not in repr(config):
        return config
    from hydra.core.utils import setup_globals
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    setup_globals()  # such as ${now:%H}
    files = data.pop("files", None)
    try:
        resolved: Any = OmegaConf.to_container(OmegaConf.create(config), resolve=True)
    except OmegaConfBaseException as error:
        raise UserError(
            f"{getattr(error, 'full_key', 'A key')}: {cause(error)}. Write a literal ${{ as \\${{."
        ) from error
    resolved["data"]["files"] = files
    return resolved


def _importable(folder: Path) -> None:
    """So that a `_target_` can name a module that lies there."""
    if str(folder.resolve()) not in sys.path:
        sys.path.append(str(folder.resolve()))


def is_study(word: str) -> bool:
    return ("=" not in word and not word.startswith("~")) or Path(word[:250]).is_file()


def _override(word: str) -> tuple[str, Any]:
    key, _, text = word.lstrip("+-").partition("=")
    if key.startswith("~"):
        return key[1:], None
    return key, read_value(key, text)
