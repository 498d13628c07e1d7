"""A gate that lets commands through only while a muscle is active."""

import math
from typing import Any

import numpy as np

from bcidl.errors import UserError, unknown
from bcidl.recording import channel_key
from bcidl.runtime.control.decision import Context, ControlPart, Decision
from bcidl.runtime.settings import items, number, text


def teager_kaiser(x: np.ndarray) -> np.ndarray:
    """Mean of |x[n]² − x[n−1] x[n+1]|. The offset is taken out first: it would multiply the noise.

    (channel, time) -> (channel,)
    """
    x = x - x.mean(-1, keepdims=True)
    return np.abs(x[:, 1:-1] ** 2 - x[:, :-2] * x[:, 2:]).mean(-1)


class Onset(ControlPart):
    """Gives the safe command unless a muscle is active.

    Args:
        threshold: The Teager-Kaiser energy that some channel must reach, in the stream's unit squared.
        stream: The stream to watch. By default the first of EMG, or else the first.
        channels: The channels to watch. By default all.
        window: The energy is that of the last so many seconds.
        hold: How long commands still pass after the energy has fallen, in seconds.
    """

    def __init__(
        self,
        context: Context,
        where: str,
        threshold: Any,
        stream: Any = None,
        channels: Any = None,
        window: Any = 0.05,
        hold: Any = 0,
    ) -> None:
        streams = context.streams
        muscles = [name for name, signal in streams.items() if signal.get("kind", name) == "emg"]
        self.stream = text(next(iter(muscles or streams), None) if stream is None else stream, f"{where}.stream")
        if self.stream not in streams:
            raise unknown("The decoder", "stream", stream, streams, f"It is named in {where}.stream.")
        names = streams[self.stream]["channels"]
        rows = {channel_key(name): row for row, name in enumerate(names)}
        for name in (wanted := names if channels is None else items(channels)):
            if channel_key(str(name)) not in rows:
                raise unknown(f'Stream "{self.stream}"', "channel", name, names, f"It is named in {where}.channels.")
        self.rows = [rows[channel_key(str(name))] for name in wanted] or list(rows.values())
        seconds = max(number(window, f"{where}.window", 0, 60), context.step)
        self.samples = max(3, round(seconds * streams[self.stream]["rate"]))
        self.threshold, self.hold = number(threshold, f"{where}.threshold", 0), number(hold, f"{where}.hold", 0)
        self.context = context

    def forget(self) -> None:
        self.recent, self.active_at = np.empty((len(self.rows), 0)), -math.inf

    def apply(self, decision: Decision) -> None:
        if decision.raw is None or self.stream not in decision.raw:
            raise UserError(f'The onset gate needs each step\'s samples: pass raw={{"{self.stream}": samples}}.')
        self.recent = np.hstack([self.recent, np.asarray(decision.raw[self.stream])[self.rows]])[:, -self.samples :]
        if self.recent.shape[1] >= 3 and teager_kaiser(self.recent).max() >= self.threshold:
            self.active_at = decision.time
        if decision.time - self.active_at > self.hold + 1e-9:
            decision.label, decision.reason = None, "no onset"
            if self.context.task == "regression":
                decision.output = self.context.safe
