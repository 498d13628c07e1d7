"""YAML and command-line values, read so that labels stay as they were typed: `010` is not 8, and `no` is not false."""

import re
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import yaml

from bcidl.errors import UserError, cause, require
from bcidl.storage import edited_text, yaml_advice

# Under these keys every value is text. They may also stand inside a variant or an ensemble's member.
_TEXT = [
    *(
        f"data.{key}"
        for key in ("name", "root", "files", "select", "default_select", "skip", "classes", "exclude", "streams")
    ),
    *("data.table", "data.bad_events", "data.read.event_column"),
    *("data.target", "data.fields", "data.source.classes", "data.read.sheet", "data.read.time", "data.read.labels"),
    *("split.by", "split.within", "split.test", "split.train", "transfer.source", "transfer.freeze", "model.groups"),
    *("cluster.partition", "cluster.account", "cluster.time", "logger.project", "logger.entity", "logger.group"),
    *("hydra.launcher.partition", "hydra.launcher.account"),
]
# Under these keys a value is a name, which its reader turns into text. It may become a number only where that gives
# back the very same text: `4` may, and `04`, `1.50` and `true` may not. Saved runs hold such names as numbers.
_NAMES = [
    *(f"data.read.{key}" for key in ("names", "signals", "variable", "events")),
    *(f"data.derive.{step}" for step in ("cycles*.values", "preceding*.events", "preceding*.label", "ratings*.event")),
    *(f"data.derive.mirror*.{key}" for key in ("flip", "keep", "events")),
    *(f"data.derive.switches*.{key}" for key in ("channels", "column")),
    *(f"data.derive.gait_phases*.{key}" for key in ("foot", "other_foot", "heel", "toe")),
    *(f"control.{key}" for key in ("classes.*", "rest", "safe", "parts.commands.*", "signal.ignore")),
    *(f"control.parts.onset.{key}" for key in ("stream", "channels")),
    *(f"control.parts.machine.{key}" for key in ("start", "when.*", "when.*.to")),
    *(f"control.parts.machine.states.*.{key}" for key in ("command", "say", "while", "when.*", "*.to", "when.*.to")),
    *("data.source.conditions.*", "data.conditions.*", "data.source.streams.*.channels", "logger.tags"),
]
_ONE_NAME = r"[^.]*(?:\.\d+)?"  # what a * above stands for: a part of a key, which may be a label such as 1.0
_NAME_KEY = re.compile("|".join(r"(?:.*\.)?" + re.escape(key).replace(r"\*", _ONE_NAME) for key in _NAMES))
LITERAL = ("data.files", "data.root", "out", "hydra.run.dir", "hydra.sweep.dir", "hydra.sweep.subdir", "config-dir")
_DEEPEST = 40


def _is_text(key: str) -> bool:
    return key in ("out", "name") or any(fnmatchcase(f".{key}.", f"*.{text}.*") for text in _TEXT)


def read_yaml(path: Path, under: str = "") -> dict[str, Any]:
    content = edited_text(path)
    try:
        value = _value(yaml.compose(content, yaml.SafeLoader), under, [100_000])
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        raise UserError(
            f"{path}{where} isn't valid YAML: {getattr(error, 'problem', None) or cause(error)}. {yaml_advice(content)}"
        ) from error
    except (UserError, RecursionError) as error:
        raise UserError(f"{path}: {error}") from error
    require(isinstance(value or {}, dict), f"{path} must hold keys and values, such as `data:` and `model: lda`.")
    return value or {}


def read_value(key: str, text: str) -> Any:
    """The right side of key=value."""
    if key in LITERAL and text != "null" and not (key == "data.files" and re.fullmatch(r"\[.*\]", text)):
        return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text
    if text[:1] not in tuple("[{'\""):
        return None if text == "None" and not (_is_text(key) or _NAME_KEY.fullmatch(key)) else _scalar(text, key)
    try:
        return _value(yaml.compose(_as_yaml(text), yaml.SafeLoader), key, [100_000])
    except yaml.YAMLError as error:
        raise UserError(f"{key}={text} can't be read. Write a list as [a,b] and a mapping as {{a:1,b:2}}.") from error


def _as_yaml(text: str) -> str:
    """Hydra needs no space after a key's colon, and YAML does. Nor may a pattern begin with a star in YAML.

    Only an entry's first colon follows a key, as in {gres:gpu:a100:1}, and not even that if it is a URL's or a drive's.
    """
    has_key = False

    def spaced(found: re.Match[str]) -> str:
        nonlocal has_key
        if found["star"]:
            return f"'{found[0]}'"
        if found[0] != ":":
            has_key = has_key and found[0] not in "[{,"
            return found[0]
        is_first, has_key = not has_key, True
        return ": " if is_first and not text.startswith(" ", found.end()) else ":"

    kept = r"""'[^']*'|"[^"]*"|\$\{[^}]*\}|://|(?<=[\[,: ][A-Za-z]):/"""
    return re.sub(rf"{kept}|[\[{{,:]|(?<![^\[{{,: ])(?P<star>\*[^,\]}}]*)", spaced, text)


def _value(node: yaml.Node | None, key: str, budget: list[int], depth: int = 0) -> Any:
    budget[0] -= 1
    require(budget[0] > 0 and depth < _DEEPEST, "it is nested too deeply, or repeats an anchor too often.")
    if isinstance(node, yaml.SequenceNode):
        return [_value(item, key, budget, depth + 1) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        mapping: dict[str, Any] = {}
        for name, item in node.value:
            require(
                isinstance(name, yaml.ScalarNode), f"line {name.start_mark.line + 1}: put {{...}} patterns in quotes."
            )
            if name.value == "<<":
                merged = _value(item, key, budget, depth + 1)
                for other in merged if isinstance(merged, list) else [merged]:
                    require(isinstance(other, dict), f"line {name.start_mark.line + 1}: << takes keys and values.")
                    mapping = other | mapping
                continue
            twice = sum(other.value == name.value for other, _ in node.value) > 1
            require(not twice, f'line {name.start_mark.line + 1}: "{name.value}" is given twice. Keep one.')
            mapping[name.value] = _value(item, f"{key}.{name.value}".lstrip("."), budget, depth + 1)
        return mapping
    if node is None:
        return None
    return node.value if node.style else _scalar(node.value, key)  # type: ignore[attr-defined]


def _scalar(text: str, key: str) -> Any:
    if text in ("null", "~", ""):
        return None
    if _is_text(key) and not fnmatchcase(key, "*data.source.classes.*"):
        return text
    value = _parsed(text)
    if _NAME_KEY.fullmatch(key) and str(value) != text:
        return text
    # Only a label is written with a zero in front, and a user's own source or step may take labels under any key.
    may_be_label = ".data." in f".{key}" and ".data.read." not in f".{key}"
    return text if may_be_label and re.fullmatch(r"-?0\d+", text) else value


def _parsed(text: str) -> bool | int | float | str:
    """The truth value or the number that this text spells, or else the text."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if re.fullmatch(r"[-+]?\d[\d_]*", text):
        return int(text.replace("_", ""))
    return float(text) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) else text


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _quoted(dumper: yaml.SafeDumper, text: str) -> yaml.Node:
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, None if _scalar(text, "") == text else "'")


_Dumper.add_representer(str, _quoted)


def to_yaml(config: dict[str, Any]) -> str:
    return yaml.dump(config, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=120)
