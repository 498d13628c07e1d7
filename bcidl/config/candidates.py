"""What `model=auto` may draw on in a study: the seconds before each window, and other people's recordings."""

from typing import Any

from bcidl.config.composing import Config
from bcidl.config.settings import split_spec, transfer_spec
from bcidl.decoder.single import Family
from bcidl.errors import require
from bcidl.recording import SUBJECT_FIELDS
from bcidl.training.transfer import SourcePart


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
