"""How control logic would have behaved on windows whose truth is known."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from bcidl.runtime.control import Command, Controller

# times (window,); outputs (window, outputs); truths: class indices or names (window,), or values (window, outputs);
# raws: None, each window's last step of samples by stream, or by stream an array of them (window, channel, time).
Run = tuple[Any, Any, Any, Any]

_LONGEST_LAG = 1.0


def score_control(
    settings: Mapping[str, Any], metadata: Mapping[str, Any], sequences: Iterable[Run]
) -> dict[str, float]:
    """Each sequence is a gapless run of test windows, and starts with a fresh controller. NaN means "never happened".

    docs/control.md defines the figures.
    """
    # A fold's outputs are scored as they are: faults and limits belong to the file that is deployed.
    controller = Controller({**settings, "limits": "off"}, metadata)
    runs = [(np.asarray(run[0], float), _commands(controller, run), run[2]) for run in sequences if len(run[0])]
    if metadata["task"] == "regression":
        pairs = [(np.array([command.value for command in commands]), truths) for _, commands, truths in runs]
        return _score_values([(got, np.reshape(truths, got.shape)) for got, truths in pairs], metadata["step"])
    return _score_classes(controller, runs, metadata["step"])


def _commands(controller: Controller, run: Run) -> list[Command]:
    times, outputs, _, raws = run
    if isinstance(raws, Mapping):
        raws = [dict(zip(raws, step, strict=True)) for step in zip(*raws.values(), strict=True)]
    controller.reset()
    steps = zip(times, np.asarray(outputs), [None] * len(times) if raws is None else raws, strict=True)
    return [controller.step(float(time), output, raw) for time, output, raw in steps]


def _score_classes(
    controller: Controller, runs: Sequence[tuple[np.ndarray, list[Command], Any]], step: float
) -> dict[str, float]:
    context = controller.context
    false = flicker = 0
    delays: list[float] = []
    right: list[bool] = []
    for times, commands, truths in runs:
        wanted = [context.active(t if isinstance(t, str) else context.names[int(t)]) for t in truths]
        given = [command.label for command in commands]
        right += [got == truth for got, truth in zip(given, wanted, strict=True)]
        before = [None, *given]
        for truth, group in groupby(range(len(given)), wanted.__getitem__):
            span = list(group)
            changes = [i for i in span if given[i] != before[i]]
            arrival = next((i for i in span if given[i] == truth), None)
            false += sum(given[i] not in (truth, None) for i in changes)
            # Letting go of the last command, and arriving at the new one, are what the user asked for.
            release = next((i for i in changes[:1] if given[i] is None and before[i] != truth), None)
            flicker += sum(i not in (arrival, release) for i in changes)
            if truth is not None:
                delays.append(math.nan if arrival is None else times[arrival] - times[span[0]])
    minutes = len(right) * step / 60 or math.nan
    reached = [delay for delay in delays if not math.isnan(delay)]
    return {
        "false_activations_per_minute": false / minutes,
        "delay": float(np.median(reached)) if reached else math.nan,
        "missed": 1 - len(reached) / len(delays) if delays else math.nan,
        "flicker_per_minute": flicker / minutes,
        "accuracy": float(np.mean(right)) if right else math.nan,
    }


def _score_values(pairs: Sequence[tuple[np.ndarray, np.ndarray]], step: float) -> dict[str, float]:
    """Each pair is commands and truths, (window, outputs)."""
    if not pairs:
        return dict.fromkeys(("rmse", "delay", "jitter"), math.nan)
    reach = min(round(_LONGEST_LAG / step), max(len(got) for got, _ in pairs) // 2)
    # Every lag is judged on the same commands, or it could win by leaving out the hard ones.
    long = [(got, truth) for got, truth in pairs if len(got) > reach]
    by_lag = [
        _rms([got[reach:] - truth[reach - lag : len(truth) - lag] for got, truth in long]) for lag in range(reach + 1)
    ]
    return {
        "rmse": _rms([got - truth for got, truth in pairs]),
        "delay": float(np.argmin(by_lag) * step),
        "jitter": _rms([np.diff(got - truth, axis=0) / step for got, truth in pairs]),
    }


def _rms(errors: Sequence[np.ndarray]) -> float:
    """Of each output over all windows, then the mean over outputs."""
    joined = np.concatenate(errors)
    return float(np.sqrt((joined**2).mean(0)).mean()) if len(joined) else math.nan
