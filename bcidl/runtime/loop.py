"""The real-time loop: source → decoder → control → outputs, with the safe command whenever anything is wrong."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np

from bcidl.errors import listed
from bcidl.runtime.alignment import Aligned, Aligner
from bcidl.runtime.control import Command, Controller
from bcidl.runtime.decoder import Decoder, Step
from bcidl.runtime.latency import Latencies
from bcidl.runtime.source import Source
from bcidl.runtime.timing import Age, RateWatch

Message = dict[str, Any]
Output = Callable[[Message], None]

_PATIENCE = 2.0  # seconds spent on a backlog before it is dropped
_MOST_WAITING = 10.0  # seconds of one stream that wait for another
_HEARTBEAT = 0.1  # seconds between repeats of the safe command while no samples come
_RATE_LAG = 0.4  # of `max_delay`: how far a stream's count of samples may be out


@dataclass(frozen=True, slots=True, eq=False)
class Watched:
    """A message that was sent, and what a view shows beside it."""

    message: Message
    raw: dict[str, np.ndarray] | None  # the step's samples
    bad: dict[tuple[str, str], str]  # as `Guard.bad`
    latency: float | None  # seconds


@dataclass
class Summary:
    decisions: int = 0
    missed: int = 0  # steps decided after the next one was due, or dropped to catch up
    faults: Counter[str] = field(default_factory=Counter)  # how often each began
    lasted: Counter[str] = field(default_factory=Counter)  # the messages that each made safe
    has_other_clock: bool = False  # the stamps weren't on ours
    latencies: Latencies = field(default_factory=Latencies)  # from a step's arrival until its message was sent

    def __str__(self) -> str:
        lines = [f"{self.decisions:,} decisions, {self.missed:,} missed deadlines."]
        if self.decisions:
            shares = {"p50": 50, "p95": 95, "p99": 99, "max": 100}
            figures = (f"{name} {self.latencies.percentile(share) * 1e3:.3f} ms" for name, share in shares.items())
            lines.append(f"Latency from a step's arrival to its command: {', '.join(figures)}.")
        if faults := [
            f"{name} ×{count} ({self.lasted[name]:,} safe commands)"
            for name, count in self.faults.items()
            if name not in ("warmup", "stopped")
        ]:
            lines.append(f"Faults: {listed(faults)}.")
        if self.has_other_clock:
            lines.append("The time stamps are on another clock, so only changes in their delay could be seen.")
        return "\n".join(lines)


class Loop:
    """Sends each output a message for every step, and ten a second while no samples come.

    Args:
        decoder: Its guard becomes the controller's.
        source: Of the samples.
        outputs: Each is called with every message.
        controller: By default, one that passes the decoder's answer on.
        stall: Seconds for which a stream may be silent.
        max_delay: Seconds by which a step may be stale and still give a command.
        device_delay: Seconds by which the device's samples are always late. By default, up to half a second.
        view: It is told of the messages once all that are due have been sent.
    """

    def __init__(
        self,
        decoder: Decoder,
        source: Source,
        outputs: Sequence[Output],
        controller: Controller | None = None,
        stall: float = 0.25,
        max_delay: float = 0.25,
        device_delay: float | None = None,
        view: Callable[[Watched], None] | None = None,
    ) -> None:
        self.decoder, self.source, self.outputs = decoder, source, outputs
        self.controller = controller or Controller({}, decoder.metadata)
        self.summary, self.stopping = Summary(), False
        metadata, decoder.guard = decoder.metadata, self.controller.guard
        self._age, self._view, self._watched = Age(max_delay, device_delay), view, list[Watched]()
        self._rates = {name: RateWatch(it["rate"], _RATE_LAG * max_delay) for name, it in metadata["streams"].items()}
        self._wrong_rate: str | None = None
        self._aligner, self._step, self._max_delay = Aligner(metadata), metadata["step"], max_delay
        self._stall = max(stall, *(3 / stream["rate"] for stream in metadata["streams"].values()))
        self._classes = metadata["outputs"] if metadata["task"] == "classification" else None
        self._origin, self._time = source.origin, 0.0
        self._fault: str | None = None
        self._behind_since: float | None = None
        self._sent = self._stepped = source.now()
        self._heard = dict.fromkeys(metadata["streams"], self._sent)

    def run(self, seconds: float | None = None) -> Summary:
        """Until the source ends, `seconds` have passed on its clock, or `stopping` is set. The last word is safe."""
        end = self.source.now() + (np.inf if seconds is None else seconds)
        try:
            while not (self.source.finished or self.stopping) and self.source.now() < end:
                self._turn()
        finally:
            message = self._message(self.controller.halt(self._time, "bcidl has stopped"), "stopped")
            for output in self.outputs:
                with suppress(OSError):  # a broken output mustn't keep the others from hearing it
                    output(message)
            if self._view:
                self._view(Watched(message, None, {}, None))
        self.summary.has_other_clock = self._age.is_foreign
        return self.summary

    def _turn(self) -> None:
        blocks = self.source.poll()
        arrived, now = perf_counter(), self.source.now()
        self._aligner.add(blocks)
        for block in blocks:
            self._heard[block.stream] = now
            self._rates[block.stream].add(block.stamps, block.breaks, now)
        self._wrong_rate = None
        for name, watch in self._rates.items():
            if watch.actual is not None:
                self._wrong_rate = f'"{name}" declares {watch.rate:g} Hz, and sends about {watch.actual:.0f} Hz'
        while not self.stopping:
            if stream := self._aligner.skip_gap():
                self._stepped = now
                self._halt("gap", f'samples of "{stream}" are missing')
            elif step := self._aligner.take():
                self._decide(step, arrived, now)
            else:
                break
        self._watch(now)
        while self._view and self._watched:
            self._view(self._watched.pop(0))

    def _decide(self, aligned: Aligned, arrived: float, polled: float) -> None:
        if aligned.start is not None:
            self._origin = aligned.start if self._origin is None else self._origin
            self.decoder.reset(max(aligned.start - self._origin, self._time))
        (step,) = self.decoder.steps(aligned.chunks)
        self._time, now = step.time, self.source.now()
        # A backlog alone could be a sender that runs ahead of time, so the stamps must agree that it is old.
        age = self._age.of(now, aligned.stamp, aligned.start is not None)
        delay = min(age, max(min(self._aligner.waiting()), now - polled))
        if fault := self._fault_of(step, age, delay):
            self._halt(*fault, aligned.stamp, step.output)
        else:
            assert step.output is not None
            self._send(self.controller.step(step.time, step.output, step.raw), None, aligned.stamp, step.output)
        if step.output is not None:
            self.summary.decisions += 1
            self.summary.missed += delay > min(self._step, self._max_delay)
            self.summary.latencies.add(perf_counter() - arrived)
        if self._view:
            bad = dict(self.decoder.guard.bad)
            self._watched[-1] = Watched(self._watched[-1].message, step.raw, bad, perf_counter() - arrived)
        self._stepped = now
        if delay <= self._max_delay:
            self._behind_since = None
        elif self._behind_since is None:
            self._behind_since = now
        elif now - self._behind_since > _PATIENCE:
            self._aligner.add(self.source.poll())
            self.summary.missed += int(min(self._aligner.waiting()) / self._step)
            self._aligner.clear()
            self._behind_since = None
            self._halt("behind", "the backlog was dropped")

    def _fault_of(self, step: Step, age: float, delay: float) -> tuple[str, str] | None:
        """Why this step gives no command. It is `age` seconds old, of which it has waited here for `delay`."""
        if step.fault and (step.output is None or delay <= self._max_delay):
            return step.fault, str(step.reason)
        if delay > self._max_delay:
            return "behind", f"this step is {delay:.2f} s old"
        if self._wrong_rate:
            return "wrong_rate", self._wrong_rate
        if age > self._max_delay:
            whole = age + (0 if self._age.is_foreign else self._age.delay or 0)
            return "late", f"its samples are stamped {whole:.2f} s ago; if they always are, give --device-delay"
        return None

    def _watch(self, now: float) -> None:
        """`now` is when the source was last asked: time spent on a backlog since then is no sign of a stall."""
        silent = [f'"{name}"' for name, heard in self._heard.items() if now - heard > self._stall]
        if lost := self.source.trouble():
            fault, reason = "lost", lost
        elif silent:
            fault, reason = "stalled", f"no samples of {listed(silent)} for over {self._stall:g} s"
        elif self._wrong_rate and not self._fault:  # at once, since the next step may be long in coming
            self._halt("wrong_rate", self._wrong_rate)
            return
        elif now - self._stepped > self._step + 2 * self._stall:
            fault, reason = "misaligned", "samples come, but make no step: check the streams' time stamps and rates"
        else:
            return
        if fault != "misaligned":
            self._stepped = now  # streams that come back need time to make a step
        if max(self._aligner.waiting()) > _MOST_WAITING + self._step:
            self._aligner.clear()
        if fault != self._fault or now - self._sent >= _HEARTBEAT:
            self._halt(fault, reason)

    def _halt(self, fault: str, reason: str, stamp: float | None = None, output: np.ndarray | None = None) -> None:
        self.summary.faults[fault] += fault != self._fault
        self.summary.lasted[fault] += 1
        self._send(self.controller.halt(self._time, reason), fault, stamp, output)

    def _send(self, command: Command, fault: str | None, stamp: float | None, output: np.ndarray | None) -> None:
        message = self._message(command, fault, stamp, output)
        for send in self.outputs:
            send(message)
        self._fault, self._sent = fault, self.source.now()
        if self._view:
            self._watched.append(Watched(message, None, {}, None))

    def _message(
        self, command: Command, fault: str | None, stamp: float | None = None, output: np.ndarray | None = None
    ) -> Message:
        message = {
            "time": round(command.time, 6),
            "command": command.value if self._classes else command.value.tolist(),
            "label": self._classes[output.argmax()] if self._classes and output is not None else None,
            "output": None if output is None else output.tolist(),
            "fault": fault,
            "reason": command.reason,
            "stamp": round(self.source.now() if stamp is None else stamp, 6),
        }
        return message if command.state is None else message | {"state": command.state, "say": command.say}
