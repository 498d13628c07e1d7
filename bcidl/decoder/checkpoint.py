"""A decoder on disk: a NumPy archive of arrays and one JSON text. Loading runs no code from the file."""

import io
import json
import warnings
import zipfile
from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from bcidl import __version__
from bcidl.decoder.about import About
from bcidl.decoder.ensemble import AnyDecoder, Ensemble
from bcidl.decoder.single import Decoder, Design, parts_json
from bcidl.decoder.witness import has_changed, outside_parts, witness_of
from bcidl.errors import UserError, listed, require
from bcidl.layout import Layout
from bcidl.models.estimator import Estimator
from bcidl.parts import Part, check_trust
from bcidl.storage import plain, write_bytes

FORMAT = 1


def save(decoder: AnyDecoder, path: str | Path) -> None:
    """Write a decoder as a checkpoint: a NumPy archive of arrays and one JSON text.

    Args:
        decoder: A fitted decoder or ensemble.
        path: The file to write, usually NAME.ckpt.
    """
    write_bytes(Path(path), to_bytes(decoder))


def load(path: str | Path, trust: Collection[str] = ()) -> AnyDecoder:
    """Read a decoder or an ensemble from a checkpoint. No code in the file is run.

    It warns if code of your own that the checkpoint names no longer computes what it did. Such a decoder can't be
    exported.

    Args:
        path: The checkpoint, such as a run's models/all.ckpt.
        trust: The modules that the checkpoint may import, besides bcidl's parts and the networks of braindecode and
            `torch.nn`. "*" allows any. Importing a module runs its code.
    """
    require(Path(path).is_file(), f"There is no checkpoint {path}.")
    sibling = Path(path).with_suffix(".ckpt")
    require(Path(path).suffix != ".onnx", f"{path} is an exported decoder. Name its run's folder, or {sibling.name}.")
    return from_bytes(Path(path).read_bytes(), trust, path)


def to_bytes(decoder: AnyDecoder) -> bytes:
    arrays: dict[str, Any] = {}

    def put(tensors: dict[str, Tensor]) -> dict[str, str]:
        keys = {name: f"array{len(arrays) + number}" for number, name in enumerate(tensors)}
        arrays.update({keys[name]: tensor.detach().cpu().numpy() for name, tensor in tensors.items()})
        return keys

    def describe(part: AnyDecoder | str | None) -> Any:
        if part is None or isinstance(part, str):
            return part
        if isinstance(part, Ensemble):
            members = [describe(member) for member in part.members]
            return {
                "layout": asdict(part.layout),
                "members": members,
                "weights": part.weights,
                "gate": describe(part.gate),
            }
        if part.family == "estimator":
            weights = {"onnx": torch.frombuffer(bytearray(part.model.graph), dtype=torch.uint8)}
        else:
            weights = part.model.state_dict()
        return {
            "layout": asdict(part.layout),
            "family": part.family,
            "preprocess": parts_json(part.design.preprocess),
            "features": parts_json(part.design.features),
            "model": part.design.model.to_json(),
            "feature_arrays": put(part.extractor.arrays()),
            "model_arrays": put(weights),
            "target_arrays": put({"offset": part.offset, "scale": part.scale}),
        } | ({"exemplars": put(part.exemplars)} if part.exemplars else {})

    header = {"format": FORMAT, "bcidl": __version__, "about": decoder.about, "decoder": describe(decoder)}
    header |= {"witness": witness} if (witness := witness_of(decoder)) else {}
    buffer = io.BytesIO()
    np.savez(buffer, header=np.frombuffer(json.dumps(plain(header)).encode(), np.uint8), **arrays)
    return buffer.getvalue()


def about_of(path: Path) -> About:
    """A checkpoint's record of where its decoder came from, without loading the decoder."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            return json.loads(archive["header"].tobytes())["about"]
    except (ValueError, KeyError, TypeError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise UserError(f"{path} is damaged, or is not a bcidl checkpoint.") from error


def from_bytes(content: bytes, trust: Collection[str], name: object) -> AnyDecoder:
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive, torch.random.fork_rng([]):
            header = json.loads(archive["header"].tobytes())
            require(
                header["format"] <= FORMAT,
                f"{name} has format {header['format']}, and this bcidl reads up to {FORMAT}. Upgrade bcidl.",
            )
            decoder = _restore(header["decoder"], archive, trust, name)
    except UserError:
        raise
    except (ValueError, KeyError, TypeError, OSError, EOFError, RuntimeError, zipfile.BadZipFile) as error:
        raise UserError(f"{name} is damaged, or is not a bcidl checkpoint.") from error
    decoder.about = header["about"]
    if "witness" in header and has_changed(decoder, header["witness"]):
        decoder.about["changed"] = (
            f"{name} was trained with other code: {listed(outside_parts(decoder), 4)} now gives other outputs. This is "
            "not the decoder that was scored. Put the code back, or train again."
        )
        warnings.warn(decoder.about["changed"], stacklevel=3)
    return decoder


def _restore(stored: Any, archive: Any, trust: Collection[str], name: object) -> Any:
    if stored is None or isinstance(stored, str):
        return stored
    layout = Layout.from_json(stored["layout"])
    if "members" in stored:
        members = [_restore(member, archive, trust, name) for member in stored["members"]]
        return Ensemble(layout, members, stored["weights"], _restore(stored["gate"], archive, trust, name))

    def arrays(key: str) -> dict[str, Tensor]:
        return {own: torch.from_numpy(archive[place]) for own, place in stored[key].items()}

    def parts(key: str) -> dict[str, Part]:
        return {own: Part.from_json(part) for own, part in stored[key].items()}

    is_estimator = stored["family"] == "estimator"  # its class is only a record: nothing imports it
    check_trust([stored["preprocess"], stored["features"], None if is_estimator else stored["model"]], trust, name)
    design = Design(parts("preprocess"), parts("features"), Part.from_json(stored["model"]))
    decoder = Decoder(layout, design, stored["family"])
    decoder.extractor.restored(arrays("feature_arrays"))
    decoder.offset, decoder.scale = arrays("target_arrays")["offset"], arrays("target_arrays")["scale"]
    decoder.exemplars = arrays("exemplars") if "exemplars" in stored else {}
    if is_estimator:
        decoder.model = Estimator(graph=arrays("model_arrays")["onnx"].numpy().tobytes())
    else:
        decoder.build_model()
        load_weights(decoder.model, arrays("model_arrays"), name)
    return decoder.eval()


def load_weights(model: nn.Module, weights: dict[str, Tensor], source: object, new: Collection[str] = ()) -> None:
    """Every weight must fit, but for those named in `new`, which the model keeps as they are."""
    own = model.state_dict()
    given = {name: weight for name, weight in weights.items() if name not in new}
    problems = {
        "missing": [name for name in own if name not in given and name not in new],
        "not in the model": [name for name in given if name not in own],
        "of another shape": [
            f"{name} {tuple(weight.shape)} for {tuple(own[name].shape)}"
            for name, weight in given.items()
            if name in own and weight.shape != own[name].shape
        ],
    }
    found = "; ".join(f"{problem}: {listed(names)}" for problem, names in problems.items() if names)
    require(
        not found,
        f"The weights of {source} don't fit this {type(model).__name__}. Weights {found}. Use the model, channels and "
        "window.length that they were trained with.",
    )
    model.load_state_dict(own | given)
