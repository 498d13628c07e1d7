"""Which device trains a network, why a GPU can't, and how tensors get there without the host waiting."""

import os
import re
import shutil
import subprocess
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import torch
from torch import Tensor

from bcidl.errors import UserError

CPU = torch.device("cpu")
LEAST_DRIVER = {12: 525, 13: 580}  # by the major version of CUDA that torch was built with
_NO_MEMORY = re.compile(r"out of memory|ALLOC_FAILED|can't allocate memory|not enough memory", re.IGNORECASE)


@dataclass(frozen=True)
class Device:
    """Where networks train on this machine."""

    accelerator: str  # as Lightning names it
    name: str = "the CPU"
    precision: str | None = None
    warning: str | None = None  # where this isn't what the study would have got on a sound machine


def device_for(accelerator: str, precision: str | None = None) -> Device:
    """What `trainer.accelerator` and `trainer.precision` come to here.

    Raises:
        UserError: The study asks for a GPU, and none can be used. Under `auto` that is only a warning.
    """
    if accelerator == "mps" or (accelerator == "gpu" and torch.backends.mps.is_available()):
        if not torch.backends.mps.is_available():
            raise UserError("trainer.accelerator=mps needs Apple's GPU, and torch finds none. Use trainer=cpu.")
        return Device("mps", "Apple's GPU", precision)
    if accelerator not in ("auto", "gpu", "cuda"):
        return Device(accelerator, "the CPU" if accelerator == "cpu" else accelerator, precision)
    if not _cuda_starts() and not nvidia_gpus():
        if accelerator == "auto":
            return Device("cpu", precision=precision)
        raise UserError(
            f"trainer.accelerator={accelerator} asks for a GPU, and this machine shows none. On a cluster's login "
            "node, add cluster=slurm. In Docker, add --gpus all. To train on the CPU, use trainer=cpu."
        )
    if obstacle := cuda_obstacle():
        if accelerator == "auto":
            return Device("cpu", precision=precision, warning=f"Networks train on the CPU. {obstacle}")
        raise UserError(f"trainer.accelerator={accelerator} asks for a GPU. {obstacle}")
    name = torch.cuda.get_device_name()
    if precision == "bf16-mixed" and not torch.version.hip and torch.cuda.get_device_capability() < (8, 0):
        return Device("cuda", name, "16-mixed", f"{name} has no bfloat16, so it trains in 16-mixed precision.")
    return Device("cuda", name, precision)


def seed_torch(seed: int) -> None:
    """`torch.manual_seed`, without the milliseconds that it spends on kinds of device that the machine lacks."""
    if _has_accelerator():
        torch.manual_seed(seed)
    else:
        torch.default_generator.manual_seed(seed)


@cache
def _has_accelerator() -> bool:
    """Asks in a way that doesn't start CUDA, after which a process could not fork."""
    kind = torch.accelerator.current_accelerator()  # what this torch was built for
    return kind is not None and (kind.type != "cuda" or torch.cuda.device_count() > 0)


def cuda_obstacle() -> str | None:
    """Why this torch can't train on this machine's NVIDIA GPUs, with the line that mends it. None if it can."""
    if _cuda_starts():
        return next(filter(None, map(_missing_kernels, range(torch.cuda.device_count()))), None)
    name, driver = next(iter(nvidia_gpus()), ("GPU", "0"))
    major = int(driver.partition(".")[0]) if driver[:1].isdigit() else 0
    if torch.version.cuda is None:
        return f"This torch ({torch.__version__}) was built without CUDA, so it can't use the {name}. {_mend('auto')}"
    if major < (least := LEAST_DRIVER.get(int(torch.version.cuda.partition(".")[0]), 0)):
        fix = _mend("cu126") if major >= LEAST_DRIVER[12] else "Have the driver updated."
        return f"This torch ({torch.__version__}) needs driver {least} or newer, and the {name} has {driver}. {fix}"
    return f"The driver ({driver}) shows a {name}, but CUDA doesn't start on it. See what `nvidia-smi` says."


def nvidia_gpus() -> list[tuple[str, str]]:
    """The name and the driver's version of each GPU that the driver shows. None where they are hidden on purpose."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1", "NoDevFiles") or not shutil.which("nvidia-smi"):
        return []
    command = ["nvidia-smi", "--query-gpu=name,driver_version", "--format=csv,noheader"]
    with suppress(OSError, subprocess.SubprocessError):
        lines = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True).stdout.splitlines()
        return [(name.strip(), driver.strip()) for name, _, driver in (line.rpartition(",") for line in lines) if name]
    return []


def install_line(backend: str) -> str:
    """The command that swaps torch for its build for `cpu`, for a CUDA such as `cu126`, or for the driver (`auto`)."""
    both = "--reinstall-package torch --reinstall-package torchaudio"
    version = torch.__version__.partition("+")[0]
    return f"pip install uv && uv pip install --torch-backend {backend} {both} torch=={version} torchaudio"


def _mend(backend: str) -> str:
    return f"This installs one that suits it: {install_line(backend)}"


def _cuda_starts() -> bool:
    with warnings.catch_warnings(action="ignore"):  # of an old driver, which `cuda_obstacle` explains
        return torch.cuda.is_available()


def _missing_kernels(number: int) -> str | None:
    """Kernels run on later GPUs of their generation, and those that are left as PTX on any later one."""
    built = re.findall(r"(sm|compute)_(\d+)(\d)", " ".join(torch.cuda.get_arch_list()))
    if torch.version.hip or not built:
        return None
    with warnings.catch_warnings(action="ignore"):
        name, own = torch.cuda.get_device_name(number), torch.cuda.get_device_capability(number)
    kernels = [(kind, (int(major), int(minor))) for kind, major, minor in built]
    if any(arch <= own and (kind == "compute" or arch[0] == own[0]) for kind, arch in kernels):
        return None
    fix = _mend("cu126" if own < min(arch for _, arch in kernels) else "cu130")
    others = " Or hide that GPU with CUDA_VISIBLE_DEVICES." * (torch.cuda.device_count() > 1)
    return f"This torch ({torch.__version__}) has no kernels for the {name} (sm_{own[0]}{own[1]}).{others} {fix}"


def for_features(device: torch.device) -> torch.device:
    """Where a network on `device` has its features computed. Many need float64, which Apple's GPUs lack."""
    return CPU if device.type == "mps" else device


def sent(x: Tensor, device: torch.device) -> Tensor:
    """`x` on the device. From ordinary memory, the host would wait until the GPU had done all that is queued."""
    if x.device.type != "cpu" or device.type in ("cpu", "mps"):
        return x.to(device)
    return (x.pin_memory() if device.type == "cuda" else x).to(device, non_blocking=True)


def each_to(x: Any, device: torch.device) -> Any:
    """A model's input on the device: a tensor, or a mapping of them."""
    return {name: sent(each, device) for name, each in x.items()} if isinstance(x, dict) else sent(x, device)


@contextmanager
def full_float32() -> Iterator[None]:
    """Without TensorFloat-32, which has ten bits of mantissa, and which torch lets a GPU's convolutions use."""
    backends: Any = torch.backends
    kinds = (backends.cuda.matmul, backends.cudnn.conv, backends.cudnn.rnn)
    before = [kind.fp32_precision for kind in kinds]
    try:
        for kind in kinds:
            kind.fp32_precision = "ieee"
        yield
    finally:
        for kind, precision in zip(kinds, before, strict=True):
            kind.fp32_precision = precision


def is_out_of_memory(error: BaseException) -> bool:
    """Of the host or of a device. cuBLAS, cuDNN and Apple's GPUs only say so in words."""
    is_said = isinstance(error, RuntimeError) and _NO_MEMORY.search(str(error))
    return bool(isinstance(error, MemoryError | torch.OutOfMemoryError) or is_said)
