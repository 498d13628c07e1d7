"""Any of braindecode's networks, by name."""

import inspect
import logging
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from bcidl.errors import UserError, cause, listed, nearest, require, unknown
from bcidl.recording import channel_key

logger = logging.getLogger(__name__)

_REFUSED = {
    "REVE": "downloads a bank of electrode positions as it is built, and bcidl downloads nothing unasked",
    "SignalJEPA": "gives features, not a decision. Use SignalJEPA_Contextual",
    "InterpolatedSignalJEPA": "gives features, not a decision. Use SignalJEPA_Contextual",
    "DANCE": "detects events within a window, and gives no one decision for it",
}
# These give (batch, frame, output). A window's target is that of its end, so the last frame is read.
_BY_FRAME = ("EMG2QwertyNet", "MetaNeuromotorHand", "NeuroPose", "SensingDynamics", "VEMG2Pose")
# Window lengths, in seconds, that are tried to tell the user what would work.
_LONGER = (1, 2, 4, 6, 10, 30)


def networks() -> dict[str, type[nn.Module]]:
    with warnings.catch_warnings(action="ignore"):
        from braindecode.models import util

    return dict(sorted((util.models_dict | util.interpolated_models_dict).items()))


def braindecode(
    name: str,
    n_chans: int,
    n_outputs: int,
    n_times: int,
    sfreq: float,
    channels: Sequence[str] | None = None,
    **arguments: Any,
) -> nn.Module:
    """Build one of braindecode's networks with fresh weights, and check it on a window.

    Args:
        name: The network's class, such as "Deep4Net". Case doesn't matter.
        n_chans: The input's number of channels, or of rows where it holds features. A study fills it in.
        n_outputs: The number of classes or targets. A study fills it in.
        n_times: The input's length, in samples or frames. A study fills it in.
        sfreq: The input's sampling rate, in Hz. A study fills it in.
        channels: The channels' names. A network that needs the electrodes' places gets those of MNE's 10-05 montage for
            them. A study fills them in.
        **arguments: The network's own arguments.

    Returns:
        A network from (batch, channel, time) to (batch, output).
    """
    known = networks()
    found = next((each for each in known if each.lower() == name.lower()), None)
    if found is None:
        raise UserError(f'braindecode has no network "{name}".{nearest(name, known)} It has: {", ".join(known)}.')
    name, network = found, known[found]
    require(name not in _REFUSED, f"{name} {_REFUSED.get(name)}.")
    require(
        name != "STEEGFormer" or "chs_info" not in arguments,
        "STEEGFormer downloads a list of channels when it is given chs_info. Give chan_pos_idx instead.",
    )
    takes = _arguments(network)
    for key in arguments:
        if key not in takes:
            raise unknown(name, "argument", key, takes)
    if "chs_info" not in arguments and _needs_places(name):
        arguments["chs_info"] = _places(name, channels)

    def tried(samples: int) -> nn.Module:
        with import_module("mne").use_log_level("error"):
            model = network(n_chans=n_chans, n_outputs=n_outputs, n_times=samples, sfreq=sfreq, **arguments)
        if name == "Labram":  # takes its channels' names with every call
            names = [channel["ch_name"] for channel in arguments["chs_info"]]
            model.register_forward_pre_hook(partial(_with_names, names), with_kwargs=True)
        if name in _BY_FRAME:
            model.register_forward_hook(_last_frame)
        with torch.no_grad():
            y = model.eval()(torch.linspace(0, 1e4, 2 * n_chans * samples).sin().view(2, n_chans, samples))
        given = f"shape {tuple(y.shape[1:])}" if isinstance(y, Tensor) else f"a {type(y).__name__}"
        require(isinstance(y, Tensor) and y.shape == (2, n_outputs), f"it gives {given}, not {n_outputs} outputs")
        return model.train()

    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = tried(n_times)
    except Exception as error:  # each network fails in its own way
        fix = "Check its arguments in braindecode's documentation, or choose another network."
        for seconds in (seconds for seconds in _LONGER if round(seconds * sfreq) > n_times):
            with suppress(Exception), warnings.catch_warnings(action="ignore"):
                tried(round(seconds * sfreq))
                fix = f"It works with window.length={seconds}."
                break
        raise UserError(
            f"{name} can't take {n_chans} channels × {n_times} samples at {sfreq:g} Hz: "
            f"{cause(error).rstrip('.')}. {fix}"
        ) from error
    for warning in caught:
        # These say how a network changed its own sizes to fit the window.
        if warning.category is UserWarning and "braindecode" in Path(warning.filename).parts:
            _tell_once(f"{name}: {warning.message}")
    return model


def _arguments(network: type[nn.Module]) -> list[str]:
    """A network's own arguments, and those that it hands on to its base class."""
    names: list[str] = []
    for base in network.__mro__[: network.__mro__.index(nn.Module)]:
        _, *parameters = inspect.signature(base.__init__).parameters.values()  # type: ignore[misc]
        names += [each.name for each in parameters if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
        if all(each.kind != each.VAR_KEYWORD for each in parameters):
            break
    return list(dict.fromkeys(names))


@cache
def _tell_once(message: str) -> None:
    logger.info(message)


def _with_names(names: list[str], module: nn.Module, inputs: Any, keywords: dict[str, Any]) -> Any:
    return inputs, {"ch_names": names} | keywords


def _last_frame(module: nn.Module, inputs: Any, output: Tensor) -> Tensor:
    return output[:, -1]


def _needs_places(name: str) -> bool:
    from braindecode.models.util import models_mandatory_parameters

    return name == "LUNA" or any(name == each and "chs_info" in needs for each, needs, _ in models_mandatory_parameters)


def _places(name: str, channels: Sequence[str] | None) -> list[dict[str, Any]]:
    """MNE's description of each channel, with its place on the head."""
    import mne

    # MNE 1.14 drops the older name.
    kind = "colin27_1005" if "colin27_1005" in mne.channels.get_builtin_montages() else "standard_1005"
    montage = mne.channels.make_standard_montage(kind)
    standard = {channel_key(channel): channel for channel in montage.ch_names}
    missing = [channel for channel in channels or () if channel_key(channel) not in standard]
    if missing or not channels:
        found = f"these have none: {listed(missing)}" if missing else "the model's input has no channel names"
        raise UserError(
            f"{name} needs each electrode's place on the head, which comes from its 10-05 name (C3, Fz), and {found}. "
            "Use features=raw on EEG, leave other channels out with data.exclude, or choose another network."
        )
    info = mne.create_info([standard[channel_key(channel)] for channel in channels], 100.0, "eeg")
    return list(info.set_montage(montage)["chs"])
