"""`bcidl.train`: a study in, a run out."""

import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import torch

from bcidl.api.objects import as_settings
from bcidl.api.recordings import settings_for
from bcidl.api.runs import Run, started_here
from bcidl.config.composing import Config, compose, varied
from bcidl.config.layers import Layers
from bcidl.errors import require
from bcidl.launch.outcomes import JobsFailed
from bcidl.launch.study import run_study
from bcidl.memory import MEMORY, held
from bcidl.recording import Recording

RECORDINGS = f"{MEMORY}.recordings"


def train(
    study: str | PathLike[str] | Mapping[str, Any] | None = None,
    *words: str,
    recordings: Sequence[Recording] | None = None,
) -> Run:
    """Cross-validate a decoder, report on it and export it, as `bcidl train` does. The same call again resumes it.

    Folds run one after another in this process, unless there are several GPUs or `cluster.workers` asks for more.

    Args:
        study: A study's file, or "+experiment=NAME", or a mapping that is written as the file would be. Where a file
            has a `_target_`, a mapping may have the class or function itself, or an instance such as a scikit-learn
            estimator or a Lightning callback. Each fold gets a copy of an instance.
        *words: Settings as on the command line, such as "model=cnn".
        recordings: In place of the study's files: from `from_arrays`, `from_mne` or `read`.

    Returns:
        The finished run. If no decoder could be exported, its warnings say why.

    Raises:
        UserError: A mistake in the study or the data. An exception in your own code is raised as it is.
    """
    with prepared(study, words, recordings) as call:
        cluster = call.config["cluster"]
        is_set = cluster.get("name") == "slurm" or cluster.get("workers") or cluster.get("workers_per_gpu")
        if not is_set and torch.cuda.device_count() < 2:
            call = replace(call, config=varied(call.config, {"cluster.workers": 1}))
        try:
            out, _ = run_study(call.config, call.command, call.layers)
            started_here.add(out)
            return Run(out)
        except JobsFailed as failure:
            if failure.__cause__ is None:
                raise
            own = failure.__cause__
    raise own


def train_as_command(words: Sequence[str], config: Config | None = None, swept: Sequence[str] = ()) -> Path:
    """What `bcidl train` does with these words. Unlike `train`, it fails if a decoder can't be exported.

    Args:
        words: The command line.
        config: What it composes to, where a sweep has changed that.
        swept: The keys that have other values in the sweep's other runs.

    Returns:
        The run's folder.
    """
    composed = compose(words, layers := Layers(swept=set(swept)))
    out, refusal = run_study(config or composed, shlex.join(["bcidl", "train", *words]), layers)
    require(not refusal, f"{refusal} The scores are kept in {out}; export.models=false skips the export.")
    return out


@dataclass(frozen=True)
class Call:
    config: Config
    layers: Layers
    command: str  # that repeats it


@contextmanager
def prepared(
    study: str | PathLike[str] | Mapping[str, Any] | None, words: Sequence[str], recordings: Sequence[Recording] | None
) -> Iterator[Call]:
    """The arguments of `train` as a config. Afterwards, the caller's random state and import path are as they were."""
    require(all(isinstance(word, str) for word in words), 'Settings after the study are text, such as "seed=1".')
    require(
        study is None or isinstance(study, str | PathLike | Mapping),
        f"The study must be a file's path or a mapping, not {type(study).__name__}. Pass data as recordings=.",
    )
    words = [*([fspath(study)] if isinstance(study, str | PathLike) else []), *words]
    settings, path, layers = as_settings(study) if isinstance(study, Mapping) else {}, list(sys.path), Layers()
    try:
        config, command = compose(words, layers, settings), shlex.join(["bcidl", "train", *words])
        if recordings is not None:
            require(not hasattr(recordings, "get_data"), "Pass MNE's objects as recordings=bcidl.from_mne(...).")
            config = _with_recordings(
                config, layers, [recordings] if isinstance(recordings, Recording) else list(recordings)
            )
        if settings or recordings is not None:
            given = [repr(settings), *map(repr, words)] + ["recordings=recordings"] * (recordings is not None)
            command = f"bcidl.train({', '.join(given)})"
        with torch.random.fork_rng(range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []):
            yield Call(config, layers, command)
    finally:
        held.pop(RECORDINGS, None)
        sys.path[:] = path


def _with_recordings(config: Config, layers: Layers, recordings: list[Recording]) -> Config:
    strangers = {type(each).__name__ for each in recordings if not isinstance(each, Recording)}
    require(
        recordings and not strangers,
        f"recordings must hold bcidl.Recording, and holds {', '.join(strangers) or 'nothing'}. bcidl.from_arrays and "
        "bcidl.from_mne make them.",
    )
    names = [each.name for each in recordings]
    if len(set(names)) < len(names):  # lists that were made apart, and then added
        recordings = [replace(each, name=f"{number}: {each.name}") for number, each in enumerate(recordings)]
    held[RECORDINGS] = lambda: recordings
    implied = settings_for(recordings, config["data"].get("target"))
    unsaid = {key: value for key, value in implied.items() if not layers.of(key, picked=False)}
    if config["data"].get("streams"):  # they may have other names
        unsaid.pop("data.kinds", None)
    data = {key: value for key, value in config["data"].items() if key in _KEPT}
    return varied(config | {"data": data | {"source": {"_target_": RECORDINGS}}}, unsaid)


# Of a study's data section, what doesn't say where files are or how they are read.
_KEPT = ("streams", "kinds", "target", "select", "fields", "classes", "exclude", "derive")
