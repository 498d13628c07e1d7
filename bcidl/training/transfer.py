"""Adapting a trained decoder to a little new data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm
from torch.nn.modules.conv import _ConvNd

from bcidl.datasets.spec import Selection
from bcidl.decoder import AnyDecoder, Decoder, Design
from bcidl.decoder.checkpoint import load_weights
from bcidl.decoder.heads import head_name
from bcidl.decoder.single import family_of, form_of, is_sequence
from bcidl.devices import seed_torch
from bcidl.errors import listed, require, unknown
from bcidl.features import EuclideanAlignment, Placement
from bcidl.training.fitting import examples_of, hold_out, prepare, scale_targets
from bcidl.training.inputs import TrainingInputs
from bcidl.training.pooling import exemplars_for, rehearse
from bcidl.training.recipe import FitContext, Recipe, WindowedData
from bcidl.windows.context import training_places

# A little calibration makes few batches. Fine-tuning goes on until it has taken this many steps, or this many times
# the usual epochs.
LEAST_STEPS, MOST_PROLONGED = 400, 5


@dataclass(frozen=True)
class SourcePart:
    """A part of the study's own data to pretrain on."""

    select: Selection = field(default_factory=dict)  # these recordings, which are then never tested on
    others: str | None = None  # or those whose value of this field is not the fold's
    within: list[str] | None = None  # one source for each value; default: split.within, less the fields named above

    def __post_init__(self) -> None:
        require(self.select or self.others, "transfer.source needs {select: {FIELD: [VALUE]}} or {others: FIELD}.")


@dataclass(frozen=True)
class TransferSpec:
    """How a decoder that learned from other recordings is adapted to these.

    Attributes:
        name: The method.
        source: What was learned from: a run, a checkpoint, a name in `checkpoints/`, a braindecode folder, or a part of
            the data.
        freeze: Names or patterns of the layers that don't learn. By default the method chooses.
        epochs: Epochs of fine-tuning. By default it is `trainer.max_epochs`, or up to five times that to reach 400
            steps.
        lr: The learning rate of fine-tuning. By default it is `fit.lr`.
        early_lr: The convolutions' learning rate, as a share of `transfer.lr`. `transfer=full` sets 0.3.
        forget: From 0 to 1: how far the layers that learn are first moved back to a fresh initialisation.
        rescale: Whether the input's scale is fitted to the calibration windows. `false` keeps the source's.
        array: How the electrodes may have moved between the people of a pool.
        trust: Modules that the source's checkpoint may import.
    """

    name: Literal["none", "freeze_conv", "head", "full", "batch_norm", "align", "pooled"] = "none"
    source: str | SourcePart | None = None
    freeze: list[str] | None = None
    epochs: int | None = None
    lr: float | None = None
    early_lr: float = 1.0
    forget: float = 0.0
    rescale: bool = True
    array: Literal["auto", "ring", "grid", "fixed"] = "auto"
    trust: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        require(
            (self.name == "none") == (self.source is None) or self.name == "pooled",
            "Transfer needs both a method (transfer=freeze_conv, head, full, batch_norm, align or pooled) and "
            "transfer.source (a run's folder, a name in checkpoints/, or {select: {FIELD: [VALUE]}}).",
        )
        given = [value for value in (self.epochs, self.lr, self.early_lr) if value is not None]
        require(min(given) > 0, "transfer.epochs, transfer.lr and transfer.early_lr must be above 0.")
        require(0 <= self.forget <= 1, "transfer.forget is a share, from 0 to 1.")


@dataclass(frozen=True)
class Weights:
    """A pretrained network that bcidl didn't train, and so has no features, classes or history of its own."""

    name: str
    arrays: dict[str, Tensor]
    channels: list[str]
    rate: float | None = None  # of the signal that it was trained on, in Hz


def inherit(
    source: AnyDecoder | Weights, recipe: Recipe, data: WindowedData, rows: np.ndarray, context: FitContext
) -> Decoder:
    """A copy of the source for this data, with a new head if the classes or targets are new."""
    decoder = Decoder(recipe.layout(data.layout), recipe.design)
    if isinstance(source, Weights):
        require(decoder.family == "network", f"{source.name} holds a network's weights. Choose that network as model.")
        prepare(decoder, recipe, data, rows, context)
        own, head = decoder.model.state_dict(), _head(decoder.model)
        same = all(name in source.arrays and source.arrays[name].shape == own[name].shape for name in head)
        load_weights(decoder.model, source.arrays, source.name, () if same else head)
        decoder.about["new_head"] = not same
        return decoder
    source = source_for(source, recipe)
    theirs, ours = (listed(each.design.features) for each in (source, decoder))
    require(
        source.design.features == decoder.design.features and source.family == decoder.family,
        f"transfer.source is a {source.design.model.target} on features [{theirs}], and this study has a "
        f"{recipe.design.model.target} on [{ours}]: the weights don't fit. Leave model and features to the source.",
    )
    same = source.layout.outputs == decoder.layout.outputs and source.layout.task == decoder.layout.task
    decoder.extractor.restored(source.extractor.arrays())
    if same:
        decoder.offset, decoder.scale = source.offset.clone(), source.scale.clone()
    else:
        scale_targets(decoder, recipe, data.windows.y[rows])
    if decoder.family == "network":
        seed_torch(context.seed)
        decoder.build_model()
        load_weights(decoder.model, source.model.state_dict(), "transfer.source", () if same else _head(decoder.model))
    else:
        decoder.model = source.model
    for feature in decoder.extractor.learned.values():
        if isinstance(feature, Placement) and not same:
            known = source.layout.outputs if source.layout.task == decoder.layout.task else ()
            feature.relabel([known.index(name) if name in known else None for name in decoder.layout.outputs])
    decoder.about["new_head"] = not same
    return decoder


def source_for(source: AnyDecoder, recipe: Recipe) -> Decoder:
    """Where a run has pretrained several, as for `auto`'s candidates, the one that this recipe adapts."""
    wanted = needs_of(recipe.design, recipe.streams, recipe.length)
    leaves = source.leaves()
    return next(
        (it for it in leaves if needs_of(it.design, tuple(it.layout.streams), it.layout.length) == wanted), leaves[0]
    )


def needs_of(design: Design, streams: tuple[str, ...], length: float) -> str:
    """The same for recipes that can share a source. Any estimator can learn from another's exemplars."""
    model = design.model if family_of(design.model) == "network" else form_of(design.model)
    return repr((design.preprocess, design.features, model, streams, length))


def check_method(spec: TransferSpec, decoder: Decoder) -> None:
    """Refuse a method that would do nothing to this decoder."""
    name = f"transfer={spec.name}"
    if spec.name in ("batch_norm", "align"):
        require(not decoder.about.get("new_head"), f"{name} uses no labels, so it can't learn new classes. Use head.")
    if spec.name == "align":
        require(
            any(part.locate() is EuclideanAlignment for part in decoder.design.features.values()),
            f"{name} needs a source that was trained with features.euclidean_alignment={{}}.",
        )
        return
    if spec.name == "pooled" and decoder.family == "estimator":
        return
    require(
        spec.name != "pooled" or decoder.family == "network", f"{name} is for estimators and networks, not filters."
    )
    require(
        decoder.family == "network",
        f"{name} is for networks, such as model=cnn. An estimator has nothing to fine-tune: train it "
        "on the new data with transfer=none, or use transfer=pooled.",
    )
    has_norms = any(isinstance(module, _BatchNorm) for module in decoder.model.modules())
    require(spec.name != "batch_norm" or has_norms, f"{name} needs a network with batch norm, such as cnn or eegnet.")
    _frozen(spec, decoder.model)


def recentre(
    decoder: Decoder, spec: TransferSpec, recipe: Recipe, data: WindowedData, rows: np.ndarray, context: FitContext
) -> None:
    """Fit an inherited decoder's personal features to the calibration windows. In a pool, targets are personal too."""
    if spec.rescale or spec.name == "pooled":
        decoder.extractor = decoder.extractor.recentred(examples_of(decoder, data, rows, context.seed))
    if spec.name == "pooled":
        scale_targets(decoder, recipe, data.windows.y[rows])


def adapted(
    source: AnyDecoder | Weights,
    spec: TransferSpec,
    recipe: Recipe,
    data: WindowedData,
    rows: np.ndarray,
    context: FitContext,
) -> Decoder:
    """A copy of the source that has learned from the calibration windows `rows` alone."""
    decoder = inherit(source, recipe, data, rows, context)
    check_method(spec, decoder)
    decoder.about.pop("new_head", None)
    if spec.name == "align":
        examples = examples_of(decoder, data, rows, context.seed)
        unlabelled = replace(examples, y=torch.zeros_like(examples.y))
        decoder.extractor = decoder.extractor.recentred(unlabelled, only=EuclideanAlignment)
    elif spec.name == "batch_norm":
        _renormalise(decoder, data, rows, context)
    elif decoder.family == "estimator":
        assert not isinstance(source, Weights)
        decoder.exemplars = exemplars_for(source_for(source, recipe), decoder.layout.outputs, decoder.layout.task)
        recentre(decoder, spec, recipe, data, rows, context)
        rehearse(decoder, recipe, data, rows, context)
    else:
        _fine_tune(decoder, spec, recipe, data, rows, context)
    return decoder.eval()


def _fine_tune(
    decoder: Decoder, spec: TransferSpec, recipe: Recipe, data: WindowedData, rows: np.ndarray, context: FitContext
) -> None:
    from bcidl.training.network import train

    rows, validation = hold_out(recipe, data, rows, context)
    recentre(decoder, spec, recipe, data, rows, context)
    trainer = replace(recipe.trainer, max_epochs=fine_tuning_epochs(spec, recipe, len(rows)))
    recipe = replace(recipe, fit=recipe.fit.at_rate(spec.lr or recipe.fit.rate), trainer=trainer)
    frozen = _frozen(spec, decoder.model)
    if spec.forget:
        _forget(decoder, spec.forget, frozen, context.seed)
    early = _convolutions(decoder.model)
    rates = {name: spec.early_lr for name, _ in decoder.model.named_parameters() if _inside(name, early)}
    inputs = TrainingInputs.of(decoder, recipe, data, rows, validation)
    train(decoder, data.store, replace(inputs, frozen=frozenset(frozen), rates=rates), context)


def fine_tuning_epochs(spec: TransferSpec, recipe: Recipe, windows: int) -> int:
    """`transfer.epochs`, or else `trainer.max_epochs`, prolonged if so few windows make too few steps."""
    usual = recipe.trainer.max_epochs
    if spec.epochs or usual < 0 or is_sequence(recipe.design.model):  # whose batches hold many windows each
        return spec.epochs or usual
    enough = math.ceil(LEAST_STEPS / math.ceil(windows / recipe.fit.batch_size))
    return min(max(usual, enough), MOST_PROLONGED * usual)


@torch.no_grad()
def _forget(decoder: Decoder, share: float, frozen: list[str], seed: int) -> None:
    """Shrink and perturb (Ash and Adams, 2020): a warm start then generalises as well as a cold one."""
    trained = decoder.model
    seed_torch(seed)
    decoder.build_model()
    fresh, decoder.model = dict(decoder.model.named_parameters()), trained
    for name, parameter in trained.named_parameters():
        if not _inside(name, frozen):
            parameter.lerp_(fresh[name], share)


@torch.no_grad()
def _renormalise(decoder: Decoder, data: WindowedData, rows: np.ndarray, context: FitContext) -> None:
    """Batch norm's statistics, as the mean over shuffled batches of the new windows."""
    norms = {module: module.momentum for module in decoder.model.eval().modules() if isinstance(module, _BatchNorm)}
    for norm in norms:
        norm.reset_running_stats()
        norm.train()
    gather = decoder.gatherer(data.store, training_places(data.windows, rows, decoder.layout.context))
    order = torch.randperm(len(rows), generator=torch.Generator().manual_seed(context.seed))
    for count, numbers in enumerate(order.tensor_split(max(1, len(rows) // 128)), 1):
        for norm in norms:
            norm.momentum = 1 / count
        decoder.model(decoder.extractor(gather(numbers)))
    for norm, momentum in norms.items():
        norm.eval().momentum = momentum


def _inside(name: str, modules: Sequence[str]) -> bool:
    return any(name == module or name.startswith(f"{module}.") for module in modules)


def _head(model: nn.Module) -> list[str]:
    return [name for name in model.state_dict() if _inside(name, [head_name(model)])]


def _convolutions(model: nn.Module) -> list[str]:
    """Every convolution but the head's, and each batch norm that follows one."""
    names, after = list[str](), False
    for name, module in model.named_modules():
        if _inside(name, [head_name(model), *names]):
            continue
        if isinstance(module, _ConvNd) or (after and isinstance(module, _BatchNorm)):
            names.append(name)
            after = True
        elif list(module.parameters(recurse=False)):
            after = False
    return names


def _frozen(spec: TransferSpec, model: nn.Module) -> list[str]:
    layers = [name for name, module in model.named_modules() if name and module.state_dict()]
    if spec.freeze is not None:
        for pattern in spec.freeze:
            if not any(fnmatchcase(name, pattern) for name in layers):
                raise unknown(type(model).__name__, "layer", pattern, layers, "It is named in transfer.freeze.")
        frozen = [name for name in layers if any(fnmatchcase(name, pattern) for pattern in spec.freeze)]
    elif spec.name == "head":
        head = head_name(model)
        frozen = [name for name in layers if not _inside(name, [head]) and not _inside(head, [name])]
    else:
        frozen = _convolutions(model) if spec.name == "freeze_conv" else []
    require(
        frozen or spec.freeze is not None or spec.name not in ("freeze_conv", "head"),
        f"transfer={spec.name} matches no layer of {type(model).__name__}, which has: {listed(layers)}. Name some in "
        "transfer.freeze, or use transfer=full.",
    )
    require(
        any(not _inside(name, frozen) for name, _ in model.named_parameters()),
        "transfer.freeze leaves no layer to train.",
    )
    return frozen
