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
from bcidl.runtime.session import open_session

FORMAT = 1


@dataclass(frozen=True, slots=True, eq=False)
class Prediction:
    time: float  # the window's end, in seconds since the first sample
    output: np.ndarray  # float32 (outputs,): class probabilities, or values in the target's units
    label: str | None  # the likeliest class; None for regression


@dataclass(frozen=True, slots=True, eq=False)
class Step:
    """One `step` of samples, and what came of it."""

    time: float
    raw: dict[str, np.ndarray]  # float32 (channel, sample), by stream
    output: np.ndarray | None
    fault: str | None  # why there is no output: "warmup", "bad_samples" or "bad_output"


class Decoder:
    """Runs the ONNX file that `bcidl export` wrote, given as a path or as bytes.

    A step that holds NaN or infinity gives no prediction. The filters and the window start afresh after it, and the
    clock runs on.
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
            self._start = np.zeros(next(given.shape for given in self._session.get_inputs() if given.name == "state"))
            self._check_graph()
        except UserError:
            raise
        except Exception as error:
            raise UserError(
                f"{self.name} is damaged: its metadata is incomplete or doesn't describe its graph ({cause(error)}). "
                "Write it again with `bcidl export`."
            ) from error
        self.reset()

    def reset(self, time: float = 0.0) -> None:
        """Forget every sample so far, as after a gap. `time` is that of the next sample."""
        self._origin, self._count = float(time), 0
        self._waiting = {name: np.empty((channels, 0), np.float32) for name, (channels, _) in self._shapes.items()}
        self._restart()

    def push(self, chunks: Mapping[str, ArrayLike]) -> list[Prediction]:
        """The predictions that these samples complete. Each chunk is (channel, time), of any length.

        Streams may come in separate calls: one that is ahead waits for the others.
        """
        names = self.metadata["outputs"] if self.metadata["task"] == "classification" else None
        return [
            Prediction(step.time, step.output, names[step.output.argmax()] if names else None)
            for step in self.steps(chunks)
            if step.output is not None
        ]

    def steps(self, chunks: Mapping[str, ArrayLike]) -> Iterator[Step]:
        """As `push`, but one at a time, and with the steps that give no output."""
        if not isinstance(chunks, Mapping):
            raise UserError(f'{self.name} takes samples by stream: push({{"{next(iter(self._shapes))}": chunk}}).')
        # Every chunk is checked before any is kept, so a refusal leaves the streams aligned.
        self._waiting |= {name: self._joined(name, chunk) for name, chunk in chunks.items()}
        return self._run()

    def _run(self) -> Iterator[Step]:
        while all(self._waiting[name].shape[1] >= samples for name, (_, samples) in self._shapes.items()):
            raw = {}
            for name, (_, samples) in self._shapes.items():
                raw[name] = np.ascontiguousarray(self._waiting[name][:, :samples])
                self._waiting[name] = self._waiting[name][:, samples:]
            self._count += 1
            yield Step(self._origin + self._count * self.metadata["step"], raw, *self._call(raw))

    def _call(self, raw: dict[str, np.ndarray]) -> tuple[np.ndarray | None, str | None]:
        if not all(np.isfinite(samples).all() for samples in raw.values()):
            self._restart()
            return None, "bad_samples"
        output, self._state = self._session.run(["output", "next_state"], {**raw, "state": self._state})
        if not np.isfinite(self._state).all():
            self._restart()
            return None, "bad_output"
        if self._warmup:
            self._warmup -= 1
            return None, "warmup"
        return (output, None) if np.isfinite(output).all() else (None, "bad_output")

    def _restart(self) -> None:
        self._state, self._warmup = self._start, self.metadata["warmup"]

    def _joined(self, name: str, chunk: ArrayLike) -> np.ndarray:
        if name not in self._shapes:
            raise unknown(self.name, "stream", name, self._shapes)
        try:
            with np.errstate(over="ignore"):  # too large for float32 is infinite, and treated so
                samples = np.asarray(chunk, np.float32)
        except (TypeError, ValueError) as error:
            raise UserError(f'The chunk for stream "{name}" isn\'t an array of numbers: {cause(error)}') from error
        count = self._shapes[name][0]
        if samples.ndim != 2 or len(samples) != count:
            turned = " Transpose it." if samples.ndim == 2 and samples.shape[1] == count else ""
            raise UserError(
                f'{self.name} takes stream "{name}" as (channel, time) with {count} channels '
                f"({listed(self.metadata['streams'][name]['channels'])}), not as {samples.shape}.{turned}"
            )
        return np.concatenate([self._waiting[name], samples], axis=1)  # a copy: devices reuse their buffers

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

    def _check_graph(self) -> None:
        """One call on silence. It also pays for onnxruntime's first allocations before any deadline counts."""
        metadata = self.metadata
        silence = {name: np.zeros(shape, np.float32) for name, shape in self._shapes.items()}
        output, state = self._session.run(["output", "next_state"], {**silence, "state": self._start})
        sound = {
            "outputs": output.shape == (len(metadata["outputs"]),),
            "state": state.shape == self._start.shape,
            "task": metadata["task"] in ("classification", "regression"),
            "step": metadata["step"] > 0,
            "warmup": isinstance(metadata["warmup"], int) and metadata["warmup"] >= 0,
            "streams": min(min(stream["rate"], stream["samples"]) for stream in metadata["streams"].values()) > 0,
        }
        if wrong := [key for key, holds in sound.items() if not holds]:
            raise ValueError(f"wrong {listed(wrong)}")


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise UserError(
            f"{path} can't be read: {error.strerror}. A run keeps its decoders in models/<name>.onnx."
        ) from error
