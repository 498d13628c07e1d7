"""What each kind of study asks of SLURM, on a cluster with the partitions of `gpus.NODES`."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import torch

from bcidl.config.cluster import gpus_in, minutes
from bcidl.config.composing import compose
from bcidl.errors import UserError
from bcidl.experiment.plan import make_plan
from bcidl.launch.slurm.resources import Node, for_gathering, request_for
from tests.launch.gpus import controller_with_gpus
from tests.launch.mishaps import SCORES_ONLY, command
from tests.studies import write_gestures

CLUSTER = [Node("cpu", True, 32, 0)] * 8 + [Node("gpu", False, 32, 4)] * 4
USUAL = {"time": "60", "nodes": "1", "ntasks-per-node": "1", "cpus-per-task": "3", "requeue": True}
GPU, DDP = "cluster.partition=gpu", "cluster.partition=gpu trainer=ddp"
# Settings for three folds of an MLP; sbatch's options beside the USUAL; and what the user is told of them.
LINES = [
    ("", "", "partition cpu has no GPUs. cluster.partition=gpu has some"),
    (GPU, "partition=gpu gpus-per-node=1", ""),
    (f"{GPU} trainer=gpu", "partition=gpu gpus-per-node=1", ""),
    (f"{GPU} trainer=cpu", "partition=gpu", ""),
    (f"{GPU} trainer=gpu model=ridge", "partition=gpu", ""),
    (f"{GPU} cluster.gpus=1 model=ridge", "partition=gpu", "no network is trained: cluster.gpus"),
    (f"{GPU} model=auto cluster.folds_per_job=1", "partition=gpu gpus-per-node=1 cpus-per-task=1", ""),
    (f"{GPU} cluster.workers_per_gpu=2 cluster.threads=3", "partition=gpu gpus-per-node=1 cpus-per-task=6", ""),
    (f"{GPU} cluster.memory=4.5", "partition=gpu gpus-per-node=1 mem=4608M cpus-per-task=2", ""),
    ("trainer=ddp", "ntasks-per-node=2 cpus-per-task=1", "has no GPUs"),
    (DDP, "partition=gpu gpus-per-node=2 ntasks-per-node=2 cpus-per-task=1", ""),
    (f"{DDP} cluster.nodes=3", "partition=gpu gpus-per-node=2 nodes=3 ntasks-per-node=2 cpus-per-task=1", ""),
    (f"{GPU} cluster.options={{gres:gpu:a100:1}}", "partition=gpu gres=gpu:a100:1", ""),
    (
        f"{GPU} trainer.devices=auto cluster.options={{gres:gpu:a100:4}}",
        "partition=gpu gres=gpu:a100:4 ntasks-per-node=4 cpus-per-task=1",
        "",
    ),
    (f"{GPU} cluster.options={{gres:'gpu:1,tmpfs:5'}} model=lda", "partition=gpu gres=tmpfs:5", "no network"),
    (f"{DDP} cluster.options.gpus-per-task=1", "partition=gpu gpus-per-node=2 ntasks-per-node=2 cpus-per-task=1", ""),
    (
        f"{DDP} cluster.nodes=2 cluster.options.gpus=a100:4",
        "partition=gpu gpus-per-node=a100:2 nodes=2 ntasks-per-node=2 cpus-per-task=1",
        "",
    ),
    (f"{GPU} cluster.options.cpus-per-gpu=6", "partition=gpu gpus-per-node=1 cpus-per-task=6", ""),
    (f"{DDP} cluster.options.cpus-per-gpu=6", "partition=gpu gpus-per-node=2 ntasks-per-node=2 cpus-per-task=6", ""),
    (f"{GPU} cluster.options.mem-per-gpu=8G", "partition=gpu gpus-per-node=1 mem-per-gpu=8G", ""),
    (f"{GPU} cluster.options.mem-per-gpu=8G model=lda", "partition=gpu", "cluster.options.mem-per-gpu"),
    (
        "hydra/launcher=submitit_slurm hydra.launcher.partition=gpu hydra.launcher.gpus_per_node=1 "
        "hydra.launcher.timeout_min=240 hydra.launcher.mem_gb=16 hydra.launcher.cpus_per_task=4 "
        "hydra.launcher.tasks_per_node=1 +hydra.launcher.additional_parameters={comment:hello}",
        "partition=gpu gpus-per-node=1 time=240 mem=16384M cpus-per-task=4 comment=hello",
        "",
    ),
]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_gestures(tmp_path_factory.mktemp("study"), model="mlp", export={"models": False})


def request(study, settings, windows=(300,) * 3):
    return request_for(make_plan(compose([str(study), "cluster=slurm", *settings.split()])), windows, CLUSTER)


def options_in(line):
    return USUAL | dict(word.split("=") for word in line.split())


@pytest.mark.parametrize(("settings", "line", "note"), LINES)
def test_the_right_jobs_get_gpus(study, settings, line, note):
    found = request(study, settings)
    assert {name: value is True or str(value) for name, value in found.options.items()} == options_in(line)
    assert note in " ".join(found.notes) and bool(found.notes) == bool(note)


@pytest.fixture(scope="module")
def slurm_with_gpus(tmp_path_factory):
    if not (shutil.which("slurmctld") and Path(os.environ.get("SLURM_CONF", "")).is_file() and os.getuid() == 0):
        pytest.skip("needs a test cluster of its own, in SLURM_CONF, to start a second controller beside")
    with controller_with_gpus(tmp_path_factory.mktemp("controller")) as conf:
        yield str(conf)


@pytest.mark.slurm
@pytest.mark.parametrize(("settings", "line", "note"), LINES)
def test_sbatch_takes_each_and_the_user_sees_it_first(
    study, slurm_with_gpus, tmp_path, monkeypatch, capsys, settings, line, note
):
    monkeypatch.setenv("SLURM_CONF", slurm_with_gpus)
    words = ("cluster=slurm", "cluster.wait=false", "report=false", *settings.split())
    assert command(study, f"out={tmp_path}", *words) == 0
    expected, shown = options_in(line), capsys.readouterr().out
    scripts = sorted((tmp_path / "slurm").glob("*_submission.sh"), key=lambda path: int(path.name.split("_")[0]))
    fits, gather = (dict(re.findall(r"#SBATCH --([a-z-]+)=?(.*)", path.read_text())) for path in scripts)
    assert {name: fits[name] or True for name in expected} == expected
    assert {name for name in fits if "gpu" in name or name == "gres"} <= expected.keys()
    assert not any("gpu" in f"{name}={value}" for name, value in gather.items() if name not in ("partition", "output"))
    assert (
        0 <= shown.index(note) <= shown.index(f"--cpus-per-task={expected['cpus-per-task']}") < shown.index("Submitted")
    )
    queued = subprocess.check_output(["scontrol", "show", "job", scripts[0].name.split("_")[0]], text=True)
    assert ("gres:gpu" in queued) == ("gpus-per-node" in line or "gres=gpu" in line)


@pytest.mark.slurm
def test_a_gpu_in_a_partition_without_any_is_refused_with_the_one_that_has_some(
    study, slurm_with_gpus, tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv("SLURM_CONF", slurm_with_gpus)
    assert command(study, f"out={tmp_path}", "cluster=slurm", "trainer=gpu") == 2
    assert "The partition has no GPUs. cluster.partition=gpu has some." in capsys.readouterr().err


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("cluster.time=soon", "neither minutes nor"),
        ('cluster.partition="main\\necho"', "one line of text"),
        ("cluster.options.array=1-5", "set by bcidl"),
        ("cluster.options.ntasks-per-gpu=2", "Set trainer.devices"),
        ("trainer.devices=4 cluster.gpus=2", "Make them agree"),
        ("trainer.devices=4 cluster.options.gres=gpu:2", "Make them agree"),
        ("cluster.gpus=2 cluster.options.gres=gpu:1", "different GPUs"),
        ("cluster.options={gpus:v100:1,gres:gpu:a100:1}", "different GPUs"),
        ("cluster.options={cpus-per-gpu:4,cpus-per-task:4}", "doesn't take both"),
        ("cluster.memory=4 cluster.options.mem-per-cpu=1G", "both cluster.memory and cluster.options.mem-per-cpu"),
        ("cluster.requeues=0 cluster.options.requeue=true", "doesn't take both"),
        (f"{GPU} cluster.options.partition=cpu", "differ"),
        ("cluster.threads=4 cluster.options.cpus-per-task=2", "fewer cores"),
        (f"{DDP} cluster.options.gpu-bind=single:1", "ranks can't meet"),
        (f"{DDP} cluster.folds_per_job=5", "a job to itself"),
        ("cluster.workers=2 cluster.workers_per_gpu=2", "Keep one"),
    ],
)
def test_what_cannot_be_submitted_is_refused_by_name(study, settings, message):
    with pytest.raises(UserError, match=message):
        request(study, settings)


def test_a_torch_without_cuda_reserves_no_gpu(study, monkeypatch):
    monkeypatch.setattr(torch.version, "cuda", None)
    assert request(study, GPU).gpus == 0 and "uv pip install" in request(study, GPU).notes[0]
    with pytest.raises(UserError, match="built without CUDA"):
        request(study, f"{GPU} trainer=gpu")


def test_a_partition_without_slurm_trains_nothing_here(study, tmp_path, capsys):
    assert command(study, f"out={tmp_path}", GPU, *SCORES_ONLY) == 2
    assert "it is for cluster=slurm" in capsys.readouterr().err and not (tmp_path / "folds").exists()


def test_short_folds_share_few_jobs_and_long_ones_get_one_each(study):
    assert request(study, GPU, [300] * 100).folds == 100
    assert 200 <= request(study, GPU, [3000] * 1000).folds * 2 <= 1000
    long = request(study, "", [10**6] * 20)
    assert (long.folds, long.workers) == (1, 1)
    assert request(study, f"{GPU} cluster.folds_per_job=7", [300] * 100).folds == 7


def test_gathering_takes_one_core_and_a_gpu_only_where_it_must(study):
    plan = make_plan(compose([str(study), "cluster=slurm", *DDP.split(), "cluster.options={qos:long,exclusive:true}"]))
    usual = {"time": 60, "requeue": True, "partition": "gpu", "qos": "long", "nodes": 1, "ntasks-per-node": 1}
    assert for_gathering(plan).options == usual | {"cpus-per-task": 1}
    assert for_gathering(plan, insists=True).options["gpus-per-node"] == 1


@pytest.mark.parametrize(
    ("time", "expected"),
    [("90", 90), ("1:30", 2), ("2:00:00", 120), ("1-0", 1440), ("1-2:03", 1563), ("1-02:03:04", 1564)],
)
def test_a_time_limit_is_read_as_sbatch_reads_it(time, expected):
    assert minutes(time) == expected


@pytest.mark.parametrize(
    ("gres", "expected"), [("(null)", 0), ("gpu:4", 4), ("gpu:a100:2(S:0,1),gpu:t4:1,shard:8", 3), ("tmpfs:1T", 0)]
)
def test_a_nodes_gpus_are_counted(gres, expected):
    assert gpus_in(gres) == expected
