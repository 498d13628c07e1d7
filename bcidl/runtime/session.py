"""How bcidl opens an ONNX model, and calls a streaming one."""

from collections.abc import Mapping

import numpy as np
import onnxruntime


def open_session(model: bytes) -> onnxruntime.InferenceSession:
    """On one CPU thread: a call takes microseconds, less than waking a pool would."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])


def first_state(session: onnxruntime.InferenceSession) -> np.ndarray:
    """Zeros: float64, or float32 for a portable file."""
    state = next(given for given in session.get_inputs() if given.name == "state")
    return np.zeros(state.shape, np.float32 if state.type == "tensor(float)" else np.float64)


class Bound:
    """A streaming graph on arrays that stay in place, which saves each call its conversions and allocations.

    Fill `inputs`, `run`, and read `output` and `state`. Two arrays take turns as the state and the next state.
    """

    def __init__(
        self, session: onnxruntime.InferenceSession, shapes: Mapping[str, tuple[int, int]], outputs: int
    ) -> None:
        self.inputs = {name: np.zeros(shape, np.float32) for name, shape in shapes.items()}
        self.output, self.state, self._spare = np.zeros(outputs, np.float32), first_state(session), first_state(session)
        self._session = session
        self._now, self._then = self._binding(self.state, self._spare), self._binding(self._spare, self.state)

    def run(self) -> None:
        self._session.run_with_iobinding(self._now)
        self._now, self._then, self.state, self._spare = self._then, self._now, self._spare, self.state

    def _binding(self, state: np.ndarray, next_state: np.ndarray) -> onnxruntime.IOBinding:
        binding = self._session.io_binding()
        for name, array in (*self.inputs.items(), ("state", state)):
            binding.bind_input(name, "cpu", 0, array.dtype.type, array.shape, array.ctypes.data)
        for name, array in (("output", self.output), ("next_state", next_state)):
            binding.bind_output(name, "cpu", 0, array.dtype.type, array.shape, array.ctypes.data)
        return binding
