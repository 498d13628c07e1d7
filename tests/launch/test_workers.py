import os
import platform
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch

from bcidl.config.composing import compose
from bcidl.experiment.plan import make_plan
from bcidl.launch import local
from tests.launch.gpus import pretend_gpus
from tests.launch.mishaps import (
    SCORES_ONLY,
    command,
    command_without_forks,
    epochs_of,
    forked,
    scores_of,
    set_trap,
    status_of,
    steps_of,
    until,
    write_trapped,
)
from tests.studies import predictions_of, results_of, train, write_gestures

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals")
STARTS = [command, command_without_forks]


@pytest.fixture
def study(tmp_path, monkeypatch):
    return write_trapped(tmp_path, monkeypatch)


def test_the_same_seed_gives_the_same_numbers_whichever_folds_ran_before(study, tmp_path):
    out = tmp_path / "out"
    assert command(study, f"out={out}", *SCORES_ONLY) == 0
    expected = scores_of(out)
    shutil.rmtree(out / "folds/2")
    (out / "results.json").unlink()
    with forked(command, study, f"out={out}", *SCORES_ONLY) as process:  # where it is the first
        assert status_of(process) == 0
    assert epochs_of("fold-2") == [1, 2, 3, 4] * 2
    assert scores_of(out) == expected
    assert command(study, f"out={tmp_path / 'other'}", *SCORES_ONLY, "seed=1") == 0
    assert scores_of(tmp_path / "other") != expected


@pytest.mark.parametrize("start", STARTS)
def test_two_workers_run_side_by_side_on_one_thread_each_and_score_as_one_does(study, tmp_path, start):
    held = [set_trap(job, 2, "hold") for job in ("fold-0", "fold-1")]
    with forked(start, study, f"out={tmp_path / 'two'}", *SCORES_ONLY, "cluster.workers=2") as process:
        until(lambda: all(trap.exists() for trap in held))
        for trap in held:
            trap.unlink()
        assert status_of(process) == 0
    steps = [step for job in ("fold-0", "fold-1", "fold-2") for step in steps_of(job)]
    assert len({step["pid"] for step in steps}) == 2 and {step["threads"] for step in steps} == {1}
    assert command(study, f"out={tmp_path / 'one'}", *SCORES_ONLY) == 0
    assert scores_of(tmp_path / "two") == scores_of(tmp_path / "one")


@pytest.mark.parametrize(
    ("settings", "gpus", "expected"),
    [
        ("", 0, "- - - -"),
        ("cluster.threads=2", 0, "- -"),
        ("trainer.devices=2", 0, "- -"),
        ("trainer.accelerator=auto", 1, "4 4 4 4"),
        ("trainer.accelerator=auto", 2, "4 5 4 5"),  # no more than there are cores
        ("trainer.accelerator=auto model.hidden=[2000,2000]", 1, "4 4"),
        ("trainer.accelerator=auto cluster.workers_per_gpu=1", 2, "4 5"),
        ("trainer.accelerator=auto cluster.workers_per_gpu=3", 2, "4 5 4 5 4 5"),
        ("trainer.accelerator=auto trainer.devices=2", 4, "45 67"),
        ("trainer.accelerator=auto cluster.workers=3", 2, "4 5 4"),
        ("trainer.accelerator=auto model=lda", 2, "- - - -"),
    ],
)
def test_workers_share_out_four_cores_or_the_visible_gpus(study, monkeypatch, settings, gpus, expected):
    plan = make_plan(compose([str(study), *settings.split()]))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,5,6,7")
    pretend_gpus(monkeypatch, count=gpus)
    monkeypatch.setattr(local, "cpu_count", lambda: 4)
    assert ["".join(share) or "-" for share in local.shares_for(plan, 100)] == expected.split()


@pytest.mark.parametrize("start", STARTS)
def test_a_fold_that_runs_out_of_memory_goes_on_among_fewer_workers(study, tmp_path, start):
    assert command(study, f"out={tmp_path / 'whole'}", *SCORES_ONLY) == 0
    steps_of("fold-1")
    set_trap("fold-1", 3, "exhaust")
    with forked(start, study, f"out={tmp_path / 'out'}", *SCORES_ONLY, "cluster.workers=2") as process:
        assert status_of(process) == 0
    assert epochs_of("fold-1") == [1, 2, 3, 3, 4]
    assert scores_of(tmp_path / "out") == scores_of(tmp_path / "whole")


def test_a_fold_that_runs_out_of_memory_alone_fails_and_says_what_to_lower(study, tmp_path, capsys):
    for epoch in (2, 3):
        set_trap("fold-1", epoch, "exhaust")
    with forked(command, study, f"out={tmp_path / 'out'}", *SCORES_ONLY, "cluster.workers=2") as process:
        assert status_of(process) == 2
    assert "Lower fit.batch_size" in (tmp_path / "out/logs/fold-1.json").read_text()
    assert sorted(path.name for path in (tmp_path / "out/folds").iterdir()) == ["0", "2"]


def test_a_failed_fold_stops_no_other_and_leaves_no_score(study, tmp_path, capsys):
    out = tmp_path / "out"
    set_trap("fold-0", 2, "raise")
    assert command(study, f"out={out}", *SCORES_ONLY) == 1
    assert str(out / "logs/fold-0.log") in capsys.readouterr().err
    assert "Traceback" in (out / "logs/fold-0.log").read_text()
    assert sorted(path.name for path in (out / "folds").iterdir()) == ["1", "2"]
    assert not (out / "results.json").exists() and not (out / "predictions.csv").exists()
    assert command(study, f"out={out}", *SCORES_ONLY) == 0
    assert epochs_of("fold-0") == [1, 2, 2, 3, 4] and epochs_of("fold-1") == [1, 2, 3, 4]


@pytest.mark.parametrize("start", STARTS)
def test_workers_that_die_are_replaced(study, tmp_path, start):
    for job in ("fold-0", "fold-1"):
        set_trap(job, 2, "die")
    with forked(start, study, f"out={tmp_path / 'out'}", *SCORES_ONLY, "cluster.workers=2") as process:
        assert status_of(process) == 1
    assert [path.name for path in (tmp_path / "out/folds").iterdir()] == ["2"]


def test_mixed_precision_is_for_the_network_alone(tmp_path):
    study, seen = write_gestures(tmp_path, model="mlp", features="tangent_space", trainer={"max_epochs": 3}), {}

    def note(module, inputs, output):
        if isinstance(output, torch.Tensor):
            seen.setdefault(type(module).__name__, set()).add(output.dtype)

    full = train(study, tmp_path / "full", "export.models=false", "trainer.accelerator=cpu")
    with torch.nn.modules.module.register_module_forward_hook(note):
        words = ("export.models=false", "trainer.accelerator=cpu", "trainer.precision=bf16-mixed")
        # Augmented windows pass through the features in every step.
        mixed = train(study, tmp_path / "mixed", *words, "augment={gain: {}}")
    assert torch.bfloat16 in seen["Linear"] and seen["Extractor"] == {torch.float32}
    assert min(results["metrics"]["accuracy"]["mean"] for results in (full, mixed)) > 0.9
    fist = np.array([row["p_fist"] for row in predictions_of(tmp_path / "mixed/predictions.csv")], np.float32)
    assert (torch.from_numpy(fist).bfloat16().float().numpy() != fist).any()  # scored in full precision


def test_a_run_records_what_made_it(tmp_path, monkeypatch):
    study = write_gestures(tmp_path, model="lda")
    monkeypatch.chdir(tmp_path)
    git = ["git", "-c", "user.name=A", "-c", "user.email=a@example.org", "-c", "commit.gpgsign=false"]
    for words in (["init", "-q"], ["add", "study.yaml"], ["commit", "-qm", "Add a study"]):
        subprocess.run([*git, *words], check=True)
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], text=True).strip()
    first = train(study, tmp_path / "first", "export.models=false", "seed=7")["provenance"]
    assert (first["git_commit"], first["seed"], first["hardware"]["cores"]) == (commit, 7, os.cpu_count())
    assert first["versions"]["python"] == platform.python_version() and first["versions"]["numpy"] == np.__version__

    shutil.copytree(tmp_path / "recordings", tmp_path / "copy")
    train(study, tmp_path / "moved", "export.models=false", "data.root=copy")
    assert results_of(tmp_path / "moved")["provenance"]["data_digest"] == first["data_digest"]
    write_gestures(tmp_path, model="lda", seed=1, name="edited")
    edited = train(study, tmp_path / "edited", "export.models=false")["provenance"]
    assert edited["data_digest"] != first["data_digest"] and edited["git_commit"] == f"{commit}-dirty"


def test_workers_are_not_forked_once_autograd_has_threads():
    code = """
import torch
from torch._subclasses import FakeTensorMode
from bcidl.launch.pool import can_fork
with FakeTensorMode():  # as an export does
    torch.ones(1)
assert can_fork()
torch.ones(1, requires_grad=True).backward()
assert not can_fork()
"""
    subprocess.run([sys.executable, "-c", code], check=True)
