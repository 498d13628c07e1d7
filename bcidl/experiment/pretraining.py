"""Where a transfer run's source comes from: a file, or a part of the study's own data."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from bcidl.config import defaults
from bcidl.config.composing import Config
from bcidl.config.validation import checked
from bcidl.datasets.corpus import Corpus
from bcidl.decoder import AnyDecoder, Decoder, load
from bcidl.decoder.single import parts_json
from bcidl.errors import UserError, cause, listed, nearest, require
from bcidl.evaluation.splits import Fold, Splits, groups_of
from bcidl.experiment.history import seen_before
from bcidl.layout import RATE_TOLERANCE, Signal
from bcidl.preprocess import Pipeline
from bcidl.recording import channel_key
from bcidl.storage import digest, file_digest, read_json
from bcidl.training.transfer import SourcePart, TransferSpec, Weights
from bcidl.windows.rows import Rows
from bcidl.windows.table import Windows
from bcidl.windows.units import subject_field

CHECKPOINTS = Path("checkpoints")
POOL = Path("pool", "everyone.ckpt")  # in a run's folder, and in one that is kept by name
# These count from 1 again on each day or in each session, so that the first run of one isn't the first of another.
COUNTERS = ("run", "repetition", "rep", "trial", "take", "block", "cycle")
Key = tuple[str, str]  # a job's kind and name


@dataclass(frozen=True)
class Sources:
    of: dict[Key, str] = field(default_factory=dict)  # the source that each fold and refit adapts
    loaded: dict[str, AnyDecoder | Weights] = field(default_factory=dict)
    rows: dict[str, Rows] = field(default_factory=dict)  # for those that are pretrained in this run
    digest: str | None = None
    notes: list[str] = field(default_factory=list)
    leaky: bool = False  # a source has seen what a fold holds out
    everyone: str | None = None  # the source that has learned from the whole pool, to be calibrated to new people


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
    if spec.name == "pooled" and (path / POOL).is_file():
        path /= POOL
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
        about = read_json(folder / "config.json")
        channels = [channel["ch_name"] for channel in about.get("chs_info") or ()]
        rate = float(about["sfreq"]) if about.get("sfreq") else None
    except Exception as error:  # each format has errors of its own
        raise UserError(f"transfer.source: {files[0]} can't be read: {cause(error)}") from error
    return Sources(loaded={"all": Weights(str(folder), dict(arrays), channels, rate)}, digest=file_digest(files[0]))


def inheriting(config: Config, sources: Sources) -> Config:
    """What the study leaves unsaid about its decoder is as the source has it."""
    source, config = next(iter(sources.loaded.values()), None), copy.deepcopy(config)
    if isinstance(source, Weights):
        if source.channels:
            streams = config["data"].get("streams") or {"eeg": ["*"]}
            patterns = [channel_key(pattern) for own in streams.values() for pattern in checked(list[str], own, "data")]
            others = [name for name in source.channels if not any(fnmatchcase(channel_key(name), p) for p in patterns)]
            require(
                len(streams) == 1 and not others,
                f"transfer.source {source.name} takes one stream of the channels {listed(source.channels)}, which "
                "data.streams doesn't give it. Set data.streams=null.",
            )
            config["data"]["streams"] = {next(iter(streams)): source.channels}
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
        if window.get("context") is None and (source.layout.context or source.is_sequence):
            window["context"] = source.layout.context
        target = config["data"].get("target") or {}
        is_timed = "values" in target or ("column" in target and not window.get("trial"))
        taken = ("lead", "target") if is_timed else ("active",) if "path" in target else ()
        known = source.about.get("labels", {})
        window |= {key: value for key, value in known.items() if key in taken and window.get(key) is None}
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


def within_data(
    part: SourcePart, windows: Windows, pool: np.ndarray, splits: Splits, within: list[str], allow_leak: bool
) -> Sources:
    """`pool` holds the rows that may be pretrained on. Jobs that would pretrain on the same rows share a source."""
    shared = [name for name in within if name not in part.select and name != part.others]
    shared = shared if part.within is None else part.within
    users: dict[Key, tuple[str, Fold | None]] = {("fold", fold.name): (fold.group, fold) for fold in splits.folds}
    users |= {("refit", group): (group, None) for group in splits.groups if len(splits.of_group(group)) != 1}
    if part.others and not part.select:
        others = windows.field(part.others, "transfer.source.others")
        require(
            len(values := np.unique(others.codes[pool])) > 1,
            f"transfer needs more than one {part.others} to learn from the others, and the data has only "
            f"{listed(others.values[code] for code in values)}. Add more, or name a saved pool in transfer.source.",
        )
    wholes = _parted(windows, pool, splits, shared)
    pools = {group: _pool_for(group, part, windows, wholes[group], splits, shared) for group in splits.groups}
    owners = _owners(windows, splits.by)
    copies = sum(count for _, count in pools.values())
    of: dict[Key, str] = {}
    names: dict[tuple[int, bytes], str] = {}
    found: dict[str, Rows] = {}
    seen: list[str] = []
    for key, (group, fold) in users.items():
        rows = pools[group][0]
        if fold and owners is not None and len(held := rows.having(owners, owners[fold.test])):
            seen += fold.held_out
            require(
                allow_leak or len(rows) - len(held) > 1,
                f"transfer.source holds nothing but {splits.by} {listed(fold.held_out)}, which fold {fold.name} holds "
                "out. Pretrain on other data, or mark the run with split.allow_leak=true.",
            )
            rows = rows if allow_leak else rows.without(held)
        if (same := (id(rows.whole), rows.lacking.tobytes())) not in names:
            name = next(iter(groups_of(windows, splits.groups[group], [*shared, *filter(None, [part.others])])))
            name += f"-{len(found)}" * (name in found)
            names[same], found[name] = name, rows
        of[key] = names[same]
    leaky = allow_leak and bool(seen)
    note = f"transfer.source is pretrained on the held-out {splits.by} ({listed(dict.fromkeys(seen), 4)}), which"
    left_out = f"Pretraining leaves out {copies} windows that copy, or lie beside, the adapted decoder's own samples."
    return Sources(
        of, rows=found, notes=[f"{note} inflates the score."] * leaky + [left_out] * bool(copies), leaky=leaky
    )


def with_everyone(sources: Sources, pool: np.ndarray) -> Sources:
    """With a source that learns from all of the `pool`, unless there is one already."""
    name = next((name for name, rows in sources.rows.items() if len(rows) == len(pool)), None)
    name = name or "everyone" + "-" * ("everyone" in sources.rows)
    return replace(sources, rows=sources.rows | {name: Rows(pool)}, everyone=name)


def _parted(windows: Windows, pool: np.ndarray, splits: Splits, shared: list[str]) -> dict[str, Rows]:
    """For each value of split.within, the part of the `pool` that has its values of the `shared` fields."""
    fields = [windows.field(name, "transfer.source.within").codes for name in shared]
    parts: dict[tuple[bytes, ...], Rows] = {(): Rows(pool)}
    found = {}
    for group, own in splits.groups.items():
        key: tuple[bytes, ...] = ()
        for codes in fields:
            wider, key = parts[key], (*key, np.unique(codes[own]).tobytes())
            if key not in parts:
                parts[key] = Rows(wider.having(codes, codes[own]))
        found[group] = parts[key]
    return found


def _pool_for(
    group: str, part: SourcePart, windows: Windows, rows: Rows, splits: Splits, shared: list[str]
) -> tuple[Rows, int]:
    """The `rows` that one value of split.within may pretrain on, and how many more would share samples with its own."""
    own = splits.groups[group]
    if part.others:
        codes = windows.field(part.others, "transfer.source.others").codes
        rows = rows.without(rows.having(codes, codes[own]))
    require(
        len(rows) > 1,
        f"transfer.source leaves the decoder for {group} nothing to pretrain on. With {{others: FIELD}}, set "
        f"split.within to that field. To pretrain across {listed(shared)}, set transfer.source.within=[].",
    )
    kept = replace(splits.separation, keeps_copies=False, leaky=False).apart(windows, rows, own)
    if len(kept) < 2:
        sides = windows.stretches(np.asarray(rows)), windows.stretches(own)
        files = windows.timeline.files_sharing(*sides) if len(windows.timeline.shared(*sides)) else ()
        raise UserError(
            f"transfer.source leaves the decoder for {group} nothing to pretrain on but the samples that it is tested "
            f"on, or that lie within split.gap of them{f' ({listed(files)})' * bool(files)}. Pretrain on other data."
        )
    return kept, len(rows) - len(kept)


def _owners(windows: Windows, by: str) -> np.ndarray | None:
    """For each window, a number for what a fold would hold out with it: its subject, or a subject's session."""
    if by not in windows.fields or by in ("trial", "block", "window"):
        return None
    owners = [windows.fields[name].codes for name in {by, subject_field(windows) or by}]
    owners += [windows.recording] if by.lower() in COUNTERS else []
    return np.unique(np.stack(owners, 1), axis=0, return_inverse=True)[1].ravel()


def checked_against(sources: Sources, corpus: Corpus, windows: Windows, splits: Splits, allow_leak: bool) -> Sources:
    """Refuse loaded sources that were trained on their folds' test samples, unless the run may be marked for it."""
    files: list[str] = []
    people: dict[str, None] = {}
    for name, source in sources.loaded.items():
        folds = [fold for fold in splits.folds if sources.of["fold", fold.name] == name]
        if folds and (history := getattr(source, "about", {}).get("trained_on")):
            tested = np.unique(np.concatenate([fold.test for fold in folds]))
            files += seen_before(history, corpus, windows, tested, splits.separation.context)
            known = {entry.get("subject") for entry in history} if splits.by == subject_field(windows) else set()
            people |= {subject: None for fold in folds for subject in fold.held_out if subject in known}
    shown = "; ".join(files[:4]) + f"; and {len(files) - 4} more" * (len(files) > 4)
    problem = f"transfer.source was trained on the test recordings ({shown}), which inflates the score."
    require(not files or allow_leak, f"{problem} Test on other recordings, or mark the run with split.allow_leak=true.")
    same = (
        f"transfer.source was trained on a {splits.by} of the same name as one that is held out ({listed(people, 4)})."
        " If that is the same person, the score is not that of a new one."
    )
    return replace(sources, notes=[problem] if files else [same] * bool(people), leaky=bool(files))


def at_rate_of(source: Weights, config: Config, signals: Mapping[str, Signal]) -> Config:
    """With the default preprocessing ending at the rate that a pretrained network expects."""
    if config["preprocess"] is not None or all(_is_at_rate(source, signal) for signal in signals.values()):
        return config
    return config | {"preprocess": defaults.preprocess(signals) | {"resample": {"rate": source.rate}}}


def check_rates(source: Weights, pipelines: list[Pipeline]) -> None:
    """Refuse preprocessing that ends at another rate than a pretrained network expects."""
    for signal in (signal for pipeline in pipelines for signal in pipeline.outputs.values()):
        if not _is_at_rate(source, signal):
            raise UserError(
                f"transfer.source {source.name} was trained at {source.rate:g} Hz, and would get {signal.rate:g} Hz "
                f"here. End preprocess with resample: {source.rate:g}."
            )


def _is_at_rate(source: Weights, signal: Signal) -> bool:
    return source.rate is None or abs(signal.rate / source.rate - 1) <= RATE_TOLERANCE
