"""A proposed study, and its text: YAML with the reasons as comments."""

import json
import re
import textwrap
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import yaml

_WIDTH = 118


@dataclass
class Proposal:
    summary: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)  # what the user must settle before training
    settings: dict[str, tuple[Any, str]] = field(default_factory=dict)  # by key, such as "data.rate": with a reason
    others: dict[str, list[tuple[Any, str]]] = field(default_factory=dict)  # values that a key might have instead

    def copy(self) -> "Proposal":
        return deepcopy(self)

    def set(self, key: str, value: Any, reason: str = "") -> None:
        if key.startswith("data.read."):
            known, reason = self.settings.get("data.read", ({}, reason))
            key, value = "data.read", known | {key.removeprefix("data.read."): value}
        self.settings[key] = value, reason

    def offer(self, key: str, value: Any, remark: str) -> None:
        """A line that can take the place of the key's own."""
        self.others.setdefault(key, []).append((value, remark))

    def ask(self, key: str, value: Any, question: str) -> None:
        self.set(key, value, f"FILL IN: {question}")
        self.missing.append(f"Fill in {key} before training.")

    def to_yaml(self) -> str:
        lines = [line for text in self.summary for line in _comment(text, "")]
        lines += [line for text in ["", *self.missing] for line in _comment(text, "")] if self.missing else []
        lines += ["", "data:"]
        for key, (value, reason) in sorted(self.settings.items(), key=lambda item: not item[0].startswith("data.")):
            indent = "  " * key.startswith("data.")
            text = flow(value) if key == "data.files" else flow(_literal(value))
            line = f"{indent}{key.removeprefix('data.')}: {text}"
            if len(line) + len(reason) < _WIDTH - 4:
                lines.append(f"{line}  # {_printable(reason)}" if reason else line)
            else:
                lines += [*(_comment(reason, indent) if reason else []), line]
            for other, remark in self.others.get(key, ()):
                line = f"{indent}# {key.removeprefix('data.')}: {flow(_literal(other))}" + f"  # {remark}" * bool(
                    remark
                )
                lines.append(_printable(line))
        return "\n".join(lines) + "\n"


def flow(value: Any) -> str:
    """As YAML on one line."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{flow(key)}: {flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(flow, value)) + "]"
    if not isinstance(value, str):
        return json.dumps(int(value) if isinstance(value, float) and value.is_integer() else value)
    if re.fullmatch(r"[A-Za-z/]([\w./ -]*[\w.])?", value) and yaml.safe_load(value) == value:
        return value
    return yaml.safe_dump(value, default_style='"', allow_unicode=True, width=1 << 30).strip()


def _literal(value: Any) -> Any:
    """In a study's values, "${" would begin an interpolation."""
    if isinstance(value, dict):
        return {key: _literal(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_literal(item) for item in value]
    return value.replace("${", r"\${") if isinstance(value, str) else value


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _comment(text: str, indent: str) -> list[str]:
    hanging = " " * (len(text) - len(text.lstrip()))
    lines = textwrap.wrap(
        _printable(text), _WIDTH - 4, subsequent_indent=hanging * 2, break_long_words=False, break_on_hyphens=False
    )
    return [f"{indent}# {line}".rstrip() for line in lines or [""]]
