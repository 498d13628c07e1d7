"""An exported decoder, fed with raw samples as they come."""

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bcidl.errors import UserError, cause, listed, unknown
from bcidl.runtime.guard import Guard
from bcidl.runtime.session import Bound, first_state, open_session

FORMAT = 1
_SINGLE = np.dtype(np.float32)
_REASONS: dict[str | None, str] = {"warmup": "the window isn't full yet", "bad_output": "the output isn't finite"}


@dataclass(frozen=True, slots=True, eq=False)
class Prediction:
    """The decoder's answer for one window.

    Args:
        time: The window's end, in seconds since the first sample, or on the clock that `Decoder.reset` set.
        output: Class probabilities, or values in the targets' units, as float32 (output,).
        label: The likeliest class. None in regression.
    """

    time: float
    output: np.ndarray
    label: str | None


@dataclass(frozen=True, slots=True, eq=False)
class Step:
    """One `step` of samples, and what came of it.

    Args:
        time: The step's end, in seconds since the first sample, or on the clock that `Decoder.reset` set.
        raw: By stream, the step's samples, as float32 (channel, time).
        output: Class probabilities, or values in the targets' units, as float32 (output,). None where there are none.
        fault: None if all is well. "warmup", "bad_samples" and "bad_output" leave no output. "bad_signal" may have one.
        reason: The fault in words.
    """

    time: float
    raw: dict[str, np.ndarray]
    output: np.ndarray | None
    fault: str | None
    reason: str | None = None


class Decoder:
    """Runs the ONNX file that `bcidl export` wrote, given as a path or as bytes.

    A step that holds NaN or infinity gives no prediction. The filters and the window start afresh after it, and the
    clock runs on.

    Args:
        model: The file, ordinary or portable.

    Attributes:
        metadata: What the file says of itself, such as its `streams` and `outputs`.
        guard: What `steps` watches the signal with. To tune it by a control file, set it to that `Controller`'s.
    """

    def __init__(self, model: str | os.PathLike[str] | bytes) -> None:
        self.name = "The decoder" if isinstance(model, bytes) else str(model)
        content = model if isinstance(model, bytes) else _read(Path(model))
        try:
            self._session = open_session(content)
        except Exception as error:  # onnxruntime's errors share no narrower base
            raise UserError(
                f"{self.name} is damaged, or isn't an ONNX file that this onnxruntime can run: {cause(error)} "
                "Copy it again, or write it again with `bcidl export`."
            ) from error
        try:
            self.metadata = self._read_metadata()
            self._shapes = {name: (len(s["channels"]), s["samples"]) for name, s in self.metadata["streams"].items()}
            self._graph = self._checked_graph()
            self.guard = Guard(self.metadata)
        except UserError:
            raise
        except Exception as error:
            raise UserError(
                f"{self.name} is damaged: its metadata is incomplete or doesn't describe its graph ({cause(error)}). "
                "Write it again with `bcidl export`."
            ) from error
        self._classes = self.metadata["outputs"] if self.metadata["task"] == "classification" else None
        self.reset()

    def reset(self, time: float = 0.0) -> None:
        """Forget every sample so far, as after a gap.

        Args:
            time: The time of the next sample, in seconds.
        """
        self._origin, self._count = float(time), 0
        self._waiting: dict[str, np.ndarray] = {}
        self.guard.reset()
        self._restart()

    def push(self, chunks: Mapping[str, ArrayLike]) -> list[Prediction]:
        """Feed samples to the decoder, and get the predictions that they complete.

        Streams may come in separate calls: one that is ahead waits for the others.

        Args:
            chunks: By stream, the next raw samples (channel, time), of any length. They must have the channel order,
                the rate and the unit that `metadata["streams"]` gives.

        Returns:
            A prediction for each completed step that has an output, in order. There may be none.
        """
        predictions, classes = [], self._classes
        for raw in (chunks,) if self._is_one_step(chunks) else self._split(chunks):
            if (output := self._call(raw)[0]) is not None:
                predictions.append(Prediction(self._time, output, classes[output.argmax()] if classes else None))
        return predictions

    def steps(self, chunks: Mapping[str, ArrayLike]) -> Iterator[Step]:
        """As `push`, but one at a time, with the steps that give no output, and with a check of the signal.

        A step whose fault is "bad_signal" still has the decoder's output. Don't act on it.

        Args:
            chunks: By stream, the next raw samples (channel, time), of any length. They must have the channel order,
                the rate and the unit that `metadata["streams"]` gives.
        """
        return map(self._step, self._split(chunks))

    def _step(self, raw: dict[str, np.ndarray]) -> Step:
        output, fault = self._call(raw)
        if fault == "bad_samples":
            rows = ((name, row) for name, x in raw.items() for row in np.flatnonzero(~np.isfinite(x).all(1)))
            channels = [self.metadata["streams"][name]["channels"][row] for name, row in rows]
            return Step(self._time, raw, None, fault, f"NaN or infinite samples in {listed(channels, 4)}")
        if reason := self.guard.check(self._graph.inputs):
            return Step(self._time, raw, output, "bad_signal", reason)
        return Step(self._time, raw, output, fault, _REASONS.get(fault))

    def _is_one_step(self, chunks: object) -> bool:
        """Just what the graph takes, as from a device that is read at each step: nothing need wait."""
        if self._waiting or type(chunks) is not dict or len(chunks) != len(self._shapes):
            return False
        for name, shape in self._shapes.items():
            if type(chunk := chunks.get(name)) is not np.ndarray or chunk.shape != shape or chunk.dtype != _SINGLE:
                return False
        return True

    def _split(self, chunks: Mapping[str, ArrayLike]) -> Iterator[dict[str, np.ndarray]]:
        """The whole steps that there are, with these chunks."""
        if not isinstance(chunks, Mapping):
            raise UserError(f'{self.name} takes samples by stream: push({{"{next(iter(self._shapes))}": chunk}}).')
        # Every chunk is checked before any is kept, so a refusal leaves the streams aligned.
        self._waiting |= {name: self._joined(name, chunk) for name, chunk in chunks.items()}
        return iter(self._next, None)

    def _next(self) -> dict[str, np.ndarray] | None:
        waiting, raw = self._waiting, {}
        if any(name not in waiting or waiting[name].shape[1] < size for name, (_, size) in self._shapes.items()):
            return None
        for name, (_, size) in self._shapes.items():
            held = waiting.pop(name)
            raw[name] = held[:, :size]
            if held.shape[1] > size:
                waiting[name] = held[:, size:]
        return raw

    def _call(self, raw: Mapping[str, Any]) -> tuple[np.ndarray | None, str | None]:
        graph, self._count = self._graph, self._count + 1
        self._time = self._origin + self._count * self.metadata["step"]
        for name, samples in graph.inputs.items():
            samples[:] = raw[name]
            if not _is_finite(samples):
                self._restart()
                return None, "bad_samples"
        graph.run()
        if not _is_finite(graph.state):
            self._restart()
            return None, "bad_output"
        if self._warmup:
            self._warmup -= 1
            return None, "warmup"
        return (graph.output.copy(), None) if _is_finite(graph.output) else (None, "bad_output")

    def _restart(self) -> None:
        self._graph.state[:], self._warmup = 0, self.metadata["warmup"]

    def _joined(self, name: str, chunk: ArrayLike) -> np.ndarray:
        if name not in self._shapes:
            raise unknown(self.name, "stream", name, self._shapes)
        try:
            with np.errstate(over="ignore"):  # too large for float32 is infinite, and treated so
                samples = np.array(chunk, np.float32)  # a copy: devices reuse their buffers
        except (TypeError, ValueError) as error:
            raise UserError(f'The chunk for stream "{name}" isn\'t an array of numbers: {cause(error)}') from error
        count = self._shapes[name][0]
        if samples.ndim != 2 or len(samples) != count:
            turned = " Transpose it." if samples.ndim == 2 and samples.shape[1] == count else ""
            raise UserError(
                f'{self.name} takes stream "{name}" as (channel, time) with {count} channels '
                f"({listed(self.metadata['streams'][name]['channels'])}), not as {samples.shape}.{turned}"
            )
        return np.concatenate([self._waiting[name], samples], axis=1) if name in self._waiting else samples

    def _read_metadata(self) -> dict[str, Any]:
        stored = self._session.get_modelmeta().custom_metadata_map
        if "bcidl" not in stored:
            raise UserError(
                f'{self.name} is an ONNX model, but not a streaming decoder: it has no "bcidl" metadata. '
                "Use a file from a run's models/ folder."
            )
        metadata = json.loads(stored["bcidl"])
        if metadata["format"] > FORMAT:
            raise UserError(
                f"{self.name} has format {metadata['format']}, and this bcidl reads up to format {FORMAT}. "
                "Install a newer bcidl."
            )
        return metadata

    def _checked_graph(self) -> Bound:
        """By calls on silence, which also pay for onnxruntime's first allocations before any deadline counts."""
        metadata = self.metadata
        start = first_state(self._session)
        silence = {name: np.zeros(shape, np.float32) for name, shape in self._shapes.items()}
        output, state = self._session.run(["output", "next_state"], {**silence, "state": start})
        sound = {
            "outputs": output.shape == (len(metadata["outputs"]),),
            "state": state.shape == start.shape,
            "task": metadata["task"] in ("classification", "regression"),
            "step": metadata["step"] > 0,
            "warmup": isinstance(metadata["warmup"], int) and metadata["warmup"] >= 0,
            "streams": min(min(stream["rate"], stream["samples"]) for stream in metadata["streams"].values()) > 0,
        }
        if wrong := [key for key, holds in sound.items() if not holds]:
            raise ValueError(f"wrong {listed(wrong)}")
        graph = Bound(self._session, self._shapes, len(output))
        graph.run()
        return graph


def _is_finite(x: np.ndarray) -> bool:
    return 0 not in np.isfinite(x).tobytes()  # on a few values, `all()` takes several times as long


def _read(path: Path) -> bytes:
    if path.suffix == ".ckpt":
        raise UserError(f"{path} is a checkpoint. Name the exported decoder, {path.with_suffix('.onnx').name}.")
    try:
        return path.read_bytes()
    except OSError as error:
        beside = sorted(other.name for other in path.parent.glob("*.onnx"))
        fix = f"Its folder has {listed(beside)}." if beside else "A run keeps its decoders in models/<name>.onnx."
        raise UserError(f"{path} can't be read: {error.strerror}. {fix}") from error
