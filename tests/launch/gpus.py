"""Stand-ins for GPUs: what torch and nvidia-smi would say of them, and a SLURM controller that declares some."""

import os
import re
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

import torch

from tests.launch.mishaps import until

NODES = """
GresTypes=gpu,tmpfs
NodeName=c[1-8] NodeAddr=127.0.0.1 CPUs=32 RealMemory=64000 State=CLOUD
NodeName=g[1-4] NodeAddr=127.0.0.1 CPUs=32 RealMemory=64000 Gres=gpu:a100:4,tmpfs:100 State=CLOUD
PartitionName=cpu Nodes=c[1-8] Default=YES State=DOWN
PartitionName=gpu Nodes=g[1-4] State=DOWN
PrivateData=cloud
"""


def pretend_gpus(monkeypatch, count=1, name="A100", capability=(8, 0), starts=True):
    """Nothing can be computed on them."""
    monkeypatch.setattr(torch.cuda, "is_available", lambda: bool(count and starts))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: count)
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda number=0: name)
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda number=0: capability)
    monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: ["sm_75", "sm_80", "sm_86", "sm_90", "sm_100"])
    monkeypatch.setattr(torch.version, "cuda", "13.0")


def pretend_driver(monkeypatch, folder, name, version):
    (folder / "nvidia-smi").write_text(f"#!/bin/sh\necho '{name}, {version}'\n")
    (folder / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)


@contextmanager
def controller_with_gpus(folder):
    """A second controller on loopback, beside that of SLURM_CONF. It checks and queues jobs, and starts none.

    Yields its slurm.conf.
    """
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    own = {"StateSaveLocation": folder, "SlurmctldPidFile": folder / "pid", "SlurmctldPort": port}
    kept = re.sub(
        rf"(?m)^(NodeName|PartitionName|{'|'.join(own)})=.*\n", "", Path(os.environ["SLURM_CONF"]).read_text()
    )
    (conf := folder / "slurm.conf").write_text(kept + "".join(f"{key}={it}\n" for key, it in own.items()) + NODES)
    environment = os.environ | {"SLURM_CONF": str(conf)}
    with (folder / "log").open("w") as log:
        controller = subprocess.Popen(["slurmctld", "-D"], env=environment, stdout=log, stderr=log)
    try:
        ping = ["scontrol", "ping"]
        until(lambda: controller.poll() or b"UP" in subprocess.run(ping, env=environment, capture_output=True).stdout)
        assert controller.poll() is None, (folder / "log").read_text()
        yield conf
    finally:
        controller.kill()
        controller.wait()
