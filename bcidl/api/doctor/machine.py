"""What is installed, which devices there are, and whether the cache, SLURM and W&B are ready. Nothing is sent."""

import netrc
import os
import platform
import shutil
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module, metadata
from pathlib import Path
from tempfile import TemporaryDirectory

from bcidl import __version__
from bcidl.datasets.cache import cache_folder
from bcidl.errors import UserError, cause, listed
from bcidl.locks import locked

PACKAGES = ("torch", "lightning", "braindecode", "scikit-learn", "mne", "onnx", "onnxruntime", "numpy")
LEAST_FREE_GB = 1


@dataclass(frozen=True)
class Finding:
    name: str
    text: str
    is_problem: bool = False


def survey() -> list[Finding]:
    """In the order in which they are shown. Where a library doesn't import, its devices aren't looked for."""
    found = [Finding("bcidl", f"{__version__}, Python {platform.python_version()}, {platform.platform()}")]
    found += [Finding("packages", ", ".join(f"{name} {_version(name)}" for name in PACKAGES)), *_imports()]
    if not any(finding.is_problem for finding in found):
        found += [*_devices(), _slurm()]
    return [*found, _wandb(), _cache()]


def _version(package: str) -> str:
    with suppress(metadata.PackageNotFoundError):
        return metadata.version(package)
    return "(missing)"


def _imports() -> Iterator[Finding]:
    for name in ("torch", "lightning", "onnxruntime", "braindecode"):
        try:
            with warnings.catch_warnings(action="ignore"):
                import_module(name)
        except Exception as error:  # a library that doesn't match another fails in any way
            fix = "torch and torchaudio must be of one build: see docs/clusters.md."
            yield Finding("imports", f"{name} doesn't import: {cause(error)}. {fix}", True)
            return


def _devices() -> Iterator[Finding]:
    import torch
    from joblib import cpu_count

    from bcidl.devices import cuda_obstacle, device_for, nvidia_gpus

    yield Finding("CPU", f"{cpu_count()} cores that this process may use ({platform.machine()})")
    shown, built = (
        nvidia_gpus(),
        f"torch is built for {f'CUDA {torch.version.cuda}' if torch.version.cuda else 'no CUDA'}",
    )
    yield Finding("driver", f"NVIDIA {shown[0][1]}; {built}" if shown else f"none of NVIDIA's; {built}")
    device = device_for("auto")
    if device.warning:
        yield Finding("GPU", cuda_obstacle() or device.warning, True)
    elif device.accelerator == "cuda":
        for number in range(torch.cuda.device_count()):
            own = torch.cuda.get_device_properties(number)
            yield Finding(f"GPU {number}", f"{own.name}, sm_{own.major}{own.minor}, {own.total_memory / 2**30:.0f} GB")
    elif torch.backends.mps.is_available():
        yield Finding("GPU", "Apple's. It is used with trainer.accelerator=mps")
    else:
        yield Finding("GPU", "none here")


def _slurm() -> Finding:
    from bcidl.launch.slurm.resources import cluster_nodes

    if lacking := [name for name in ("sbatch", "srun", "squeue", "sinfo") if not shutil.which(name)]:
        return Finding("SLURM", "not here" if len(lacking) == 4 else f"lacks {listed(lacking)}")
    if not (nodes := cluster_nodes()):
        return Finding("SLURM", "installed, but sinfo gives no answer")
    gpus = {node.partition: sum(it.gpus for it in nodes if it.partition == node.partition) for node in nodes}
    partitions = listed(f"{name} ({count or 'no'} GPUs)" for name, count in gpus.items())
    best = max(gpus, key=lambda name: gpus[name])
    hint = f". To check a node: srun --partition={best} --gpus=1 bcidl doctor" * bool(gpus[best])
    return Finding("SLURM", f"partitions {partitions}{hint * ('SLURM_JOB_ID' not in os.environ)}")


def _wandb() -> Finding:
    has_key = bool(os.environ.get("WANDB_API_KEY"))
    for path in (os.environ.get("NETRC"), "~/.netrc", "~/_netrc"):
        with suppress(OSError, TypeError, netrc.NetrcParseError):
            has_key |= any("wandb" in host for host in netrc.netrc(Path(path or "").expanduser()).hosts)
    state = "a key is stored" if has_key else "no key, so logger=wandb logs offline. `wandb login` stores one"
    mode = f"; WANDB_MODE is {os.environ['WANDB_MODE']}" if "WANDB_MODE" in os.environ else ""
    return Finding("W&B", f"{_version('wandb')}; {state}{mode}")


def _cache() -> Finding:
    folder, fix = cache_folder(), "Set BCIDL_CACHE to another folder."
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=folder) as trial, locked(Path(trial, "lock"), 1, "It takes no lock."):
            free = shutil.disk_usage(folder).free / 2**30
    except (OSError, UserError) as error:
        return Finding("cache", f"{folder} can't be written to: {cause(error)}. {fix}", True)
    used = 0
    for path in folder.glob("*/size"):
        with suppress(OSError, ValueError):
            used += int(path.read_text())
    text = f"{folder}: {used / 2**30:.1f} GB used, {free:.0f} GB free"
    return Finding("cache", f"{text}. {fix}", True) if free < LEAST_FREE_GB else Finding("cache", text)
