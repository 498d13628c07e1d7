"""Where a transfer run's source comes from: a file, or a part of the study's own data."""

import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bcidl.datasets.corpus import Corpus
from bcidl.decoder import AnyDecoder, Decoder, load
from bcidl.decoder.single import parts_json
from bcidl.errors import UserError, cause, listed, nearest, require
from bcidl.evaluation.splits import Splits, groups_of
from bcidl.experiment.config import Config
from bcidl.storage import digest, file_digest, read_json
from bcidl.training.transfer import SourcePart, TransferSpec, Weights
from bcidl.windows.groups import covered, shared_time
from bcidl.windows.table import Windows

CHECKPOINTS = Path("checkpoints")
Key = tuple[str, str]  # a job's kind and name


@dataclass(frozen=True)
class Sources:
    of: dict[Key, str] = field(default_factory=dict)  # the source that each fold and refit adapts
    loaded: dict[str, AnyDecoder | Weights] = field(default_factory=dict)
    rows: dict[str, np.ndarray] = field(default_factory=dict)  # for those that are pretrained in this run
    digest: str | None = None


def load_sources(spec: TransferSpec) -> Sources:
    if not isinstance(spec.source, str):
        return Sources()
    places = (Path(spec.source), CHECKPOINTS / spec.source, CHECKPOINTS / f"{spec.source}.ckpt")
    path = next((place for place in places if place.exists()), None)
    if path is None:
        saved = [each.name.removesuffix(".ckpt") for each in CHECKPOINTS.glob("*") if each.suffix != ".md"]
        raise UserError(
            f'transfer.source "{spec.source}" is neither a run\'s folder, a checkpoint, nor a name in {CHECKPOINTS}/ '
            f"(which has: {listed(saved)}).{nearest(spec.source, saved)} `bcidl export RUN --name NAME` saves one."
        )
    if (path / "config.json").is_file():
        return _braindecode(path)
    files = [path] if path.is_file() else sorted((path / "models").glob("*.ckpt")) or sorted(path.glob("*.ckpt"))
    require(files, f"transfer.source: {path} holds no checkpoint. Finish that run first, with export.models=true.")
    loaded: dict[str, AnyDecoder | Weights] = {file.stem: load(file, spec.trust) for file in files}
    return Sources(loaded=loaded, digest=digest([file_digest(file) for file in files]))


def _braindecode(folder: Path) -> Sources:
    """What its `save_pretrained` writes."""
    import torch

    files = [file for name in ("model.safetensors", "pytorch_model.bin") if (file := folder / name).is_file()]
    require(files, f"transfer.source: {folder} has a config.json, but no model.safetensors or pytorch_model.bin.")
    try:
        if files[0].suffix == ".bin":
            arrays = torch.load(files[0], map_location="cpu", weights_only=True)
        else:
            from safetensors.torch import load_file

            arrays = load_file(files[0])
        channels = [channel["ch_name"] for channel in read_json(folder / "config.json").get("chs_info") or ()]
    except Exception as error:  # each format has errors of its own
        raise UserError(f"transfer.source: {files[0]} can't be read: {cause(error)}") from error
    return Sources(loaded={"all": Weights(str(folder), dict(arrays), channels)}, digest=file_digest(files[0]))


def inheriting(config: Config, sources: Sources) -> Config:
    """What the study leaves unsaid about its decoder is as the source has it."""
    source, config = next(iter(sources.loaded.values()), None), copy.deepcopy(config)
    if isinstance(source, Weights):
        if source.channels:
            config["data"]["streams"] = {next(iter(config["data"].get("streams") or ["eeg"])): source.channels}
        if not config["features"]:  # it was trained on the signal as it is, not on bcidl's standardised one
            config["features"] = {"standardize": {"by": "none"}}
    elif source is not None:
        require(isinstance(source, Decoder), "transfer.source is an ensemble. Only a single decoder can be adapted.")
        assert isinstance(source, Decoder)
        if "_target_" not in (given := config["model"] or {}):
            config["model"] = source.design.model.to_json() | given
        for key in ("preprocess", "features"):
            config[key] = parts_json(getattr(source.design, key)) if config[key] is None else config[key]
        window = config["window"]
        for key in ("length", "step"):
            window[key] = window.get(key) or getattr(source.layout, key)
    return config


def assign(sources: Sources, splits: Splits) -> Sources:
    """A run with a decoder for each subject hands each its own."""
    names = list(sources.loaded)

    def source_of(group: str) -> str:
        fitting = names if len(names) == 1 else [n for n in names if f"{group}-".startswith(f"{n}-")]
        require(
            fitting,
            f'transfer.source has a decoder for each of {listed(names)}, but none for "{group}". Name one of its '
            "models/NAME.ckpt, or use the same split.within.",
        )
        return max(fitting, key=len)

    of = {("fold", fold.name): source_of(fold.group) for fold in splits.folds}
    of |= {("refit", group): source_of(group) for group in splits.groups}
    return Sources(of, sources.loaded, digest=sources.digest)


def within_data(part: SourcePart, windows: Windows, pool: np.ndarray, splits: Splits, within: list[str]) -> Sources:
    """`pool` holds the rows that may be pretrained on. Jobs that would pretrain on the same rows share a source."""
    shared = [name for name in within if name not in part.select and name != part.others]
    shared = shared if part.within is None else part.within
    users = {("fold", fold.name): np.concatenate([fold.train, fold.test]) for fold in splits.folds}
    users |= {("refit", group): rows for group, rows in splits.groups.items() if len(splits.of_group(group)) > 1}
    of: dict[Key, str] = {}
    found: dict[str, np.ndarray] = {}
    for key, own in users.items():
        rows = pool
        for name in shared:
            codes = windows.field(name, "transfer.source.within").codes
            rows = rows[np.isin(codes[rows], codes[own])]
        if part.others:
            codes = windows.field(part.others, "transfer.source.others").codes
            rows = rows[~np.isin(codes[rows], codes[own])]
        group = splits.groups[key[1] if key[0] == "refit" else next(f.group for f in splits.folds if f.name == key[1])]
        rows = splits.separation.purged(windows, rows, group)
        require(
            len(rows) > 1,
            f"transfer.source leaves {key[0]} {key[1]} nothing to pretrain on. With {{others: FIELD}}, set "
            f"split.within to that field. To pretrain across {listed(shared)}, set transfer.source.within=[].",
        )
        same = next((name for name, known in found.items() if np.array_equal(known, rows)), None)
        if same is None:
            same = next(iter(groups_of(windows, own, [*shared, *filter(None, [part.others])])))
            same += f"-{len(found)}" * (same in found)
            found[same] = rows
        of[key] = same
    return Sources(of, rows=found)


def trained_on(corpus: Corpus, windows: Windows, rows: np.ndarray) -> list[dict[str, Any]]:
    """For a checkpoint: each file, a digest of its samples, and the stretches that were used, in seconds."""
    rows = np.sort(rows)
    return [
        {
            "file": (recording := corpus.recordings[windows.recording[own[0]]]).name,
            "fingerprint": recording.fingerprint,
            "spans": covered(windows.time[own], windows.length).round(6).tolist(),
        }
        for own in np.split(rows, np.flatnonzero(np.diff(windows.recording[rows])) + 1)
    ]


def seen_before(history: list[dict[str, Any]], corpus: Corpus, windows: Windows, rows: np.ndarray) -> list[str]:
    """The files in which these windows share samples with a decoder's training data, by content."""
    spans: dict[str, list[np.ndarray]] = {}
    for entry in history:
        spans.setdefault(entry["fingerprint"], []).append(np.array(entry["spans"]))
    return [
        entry["file"]
        for entry in trained_on(corpus, windows, rows)
        if any(shared_time(known, np.array(entry["spans"])) for known in spans.get(entry["fingerprint"], ()))
    ]
