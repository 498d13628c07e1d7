"""What the features of evoked responses and of flicker need from the rest of a study."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from bcidl.features import CCA, Waveform, Xdawn
from bcidl.parts import Part
from bcidl.recording import flicker_frequencies


def needs_cues(features: Iterable[Part]) -> bool:
    """Whether these features only make sense in windows that are locked to events."""
    return any(part.locate() in (Waveform, Xdawn) for part in features)


def follows_flicker(features: Iterable[Part]) -> bool:
    return any(part.locate() is CCA for part in features)


def lacks_frequencies(features: Iterable[Part]) -> bool:
    return any(part.locate() is CCA and not part.arguments.get("frequencies") for part in features)


def with_frequencies(features: Any, classes: Iterable[str]) -> Any:
    """A `features` section in which each `cca` that names no frequencies has those in the classes' names."""
    if not isinstance(features, Mapping) or not (found := flicker_frequencies(classes)):
        return features

    def is_open(name: str, arguments: Any) -> bool:
        return bool(re.fullmatch(r"cca(_\d+)?", name)) and isinstance(arguments, Mapping)

    return {
        name: {**own, "frequencies": own.get("frequencies") or found} if is_open(name, own) else own
        for name, own in features.items()
    }
