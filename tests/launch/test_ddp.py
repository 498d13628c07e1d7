import copy
import os
import signal
import socket
import sys
import warnings
from collections import Counter
from contextlib import ExitStack

import pytest
import torch

from bcidl.config.composing import compose
from bcidl.experiment.folder import claimed
from bcidl.experiment.plan import make_plan
from bcidl.launch import worker
from bcidl.launch.processes import rank_environment
from bcidl.models import EEGNet
from bcidl.training import ranks
from tests.launch.mishaps import (
    EPOCHS,
    SCORES_ONLY,
    command,
    epochs_of,
    forked,
    set_trap,
    status_of,
    steps_of,
    write_trapped,
)
from tests.studies import GESTURES, predictions_of, results_of, write_gestures

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals")
SIZE = {"n_chans": 4, "n_outputs": 3, "n_times": 100, "drop_prob": 0.0}


@pytest.fixture
def study(tmp_path, monkeypatch):
    """One fold, with odd numbers of training and of test windows: two ranks can't share either evenly."""
    return write_trapped(tmp_path, monkeypatch, runs=4, split={"by": "run", "test": [4]})


def in_two_ranks(function, *arguments, nodes=1):
    """Gives their exit statuses."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with ExitStack() as stack:
        places = [rank_environment(rank, 2, nodes, "127.0.0.1", port) | {"BCIDL_LAUNCHER": ""} for rank in range(2)]
        processes = [stack.enter_context(forked(function, *arguments, environment=place)) for place in places]
        return [status_of(process) for process in processes]


def fold_in_two_ranks(study, out, *words, nodes=1):
    plan = make_plan(compose([str(study), f"out={out}", *SCORES_ONLY, *words]), tried=False)
    with claimed(plan, "bcidl train"):
        return in_two_ranks(worker.main, str(out), "fold", plan.splits.folds[0].name, nodes=nodes)


def test_a_multirun_under_ddp_shards_training_and_scores_each_test_window_once(study, tmp_path):
    words = (study, "--multirun", "seed=0,1", "trainer.devices=2", f"out={tmp_path / 'sweep'}")
    assert command(*words, *SCORES_ONLY) == 0
    runs = [tmp_path / "sweep" / number for number in "01"]
    windows = [(f"s1/{gesture}_4.csv", 200 + 50 * step) for gesture in GESTURES for step in range(57)]
    for out in runs:
        rows = predictions_of(out / "predictions.csv")
        assert sorted((row["file"], round(1000 * float(row["time"]))) for row in rows) == windows
        right = sum(row["true"] == row["predicted"] for row in rows)
        assert results_of(out)["metrics"]["accuracy"]["mean"] == pytest.approx(right / len(windows))
    assert [results_of(out)["provenance"]["seed"] for out in runs] == [0, 1]

    job = f"fold-{results_of(runs[0])['folds'][0]['name']}"
    steps = [steps_of(job, rank) for rank in range(2)]
    assert len(steps[0]) == len(steps[1]) and len({step["pid"] for step in steps[0] + steps[1]}) == 4
    for epoch in range(1, EPOCHS + 1):
        of_first_run = [step for own in steps for step in own if (step["pid"], step["epoch"]) == (own[0]["pid"], epoch)]
        seen = Counter(window for step in of_first_run for window in step["windows"])
        assert set(seen) == set(range(3 * len(windows))) and seen.total() == len(seen) + 1


def test_ranks_end_together_when_one_fails_and_resume_to_the_result_of_two_nodes(study, tmp_path):
    assert fold_in_two_ranks(study, tmp_path / "nodes", "trainer.num_nodes=2", nodes=2) == [0, 0]
    (whole,) = (tmp_path / "nodes/folds").iterdir()
    job, out = f"fold-{whole.name}", tmp_path / "devices"
    assert epochs_of(job, rank=1) == [1, 2, 3, 4]

    set_trap(job, 2, "raise", rank=0)
    assert fold_in_two_ranks(study, out, "trainer.devices=2") == [1, 1]
    assert "a trap was sprung" in (out / f"logs/{job}.json").read_text()
    set_trap(job, 4, "die", rank=1)
    assert fold_in_two_ranks(study, out, "trainer.devices=2") == [1, -signal.SIGKILL]
    assert fold_in_two_ranks(study, out, "trainer.devices=2") == [0, 0]
    assert epochs_of(job, rank=1) == [1, 2, 2, 3, 4, 4]
    assert (out / "folds" / whole.name / "metrics.csv").read_text() == (whole / "metrics.csv").read_text()


def train_eegnet(folder):
    rank, (weights, x, y) = ranks.join(False), torch.load(folder / "given.pt")
    network = EEGNet(**SIZE).double()
    network.load_state_dict(weights)
    shared, optimizer = torch.nn.parallel.DistributedDataParallel(network), torch.optim.SGD(network.parameters(), 0.5)
    for step in range(len(x)):
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(shared(x[step, rank]), y[step, rank]).backward()
        optimizer.step()
    torch.save(network.state_dict(), folder / f"trained-{rank}.pt")
    torch.distributed.barrier()
    os._exit(0)


def test_the_fast_eegnet_under_ddp_equals_braindecodes_with_batch_norm_per_rank(tmp_path):
    from braindecode.models import EEGNet as Reference

    torch.manual_seed(0)
    with warnings.catch_warnings(action="ignore"):
        first = Reference(**SIZE).double()
    x, y = torch.randn(3, 2, 6, 4, 100, dtype=torch.float64), torch.randint(3, (3, 2, 6))  # (step, rank, batch, ...)
    x[:, 1] = 3 * x[:, 1] + 1  # so that statistics over both ranks would differ from each rank's own
    torch.save((first.state_dict(), x, y), tmp_path / "given.pt")
    assert in_two_ranks(train_eegnet, tmp_path) == [0, 0]

    # DDP by hand: each rank has its own batch statistics, and all step by the mean gradient.
    both = [first, copy.deepcopy(first)]
    for step in range(len(x)):
        losses = [torch.nn.functional.cross_entropy(both[rank](x[step, rank]), y[step, rank]) for rank in range(2)]
        gradients = [torch.autograd.grad(losses[rank], list(both[rank].parameters())) for rank in range(2)]
        for network in both:
            for parameter, one, other in zip(network.parameters(), *gradients, strict=True):
                parameter.data -= 0.5 * (one + other) / 2
    torch.testing.assert_close(torch.load(tmp_path / "trained-0.pt"), first.state_dict())


def test_a_users_module_with_weights_of_its_own_resumes_under_ddp_and_is_exported_without_them(study, tmp_path):
    words = ("trainer.devices=2", "fit.module={_target_:bcidl.modules.DomainAdversarial,field:run,weight:1}")
    assert fold_in_two_ranks(study, tmp_path / "whole", *words) == [0, 0]
    (whole,) = (tmp_path / "whole/folds").iterdir()
    set_trap(f"fold-{whole.name}", 3, "die", rank=1)
    assert fold_in_two_ranks(study, tmp_path / "killed", *words, "export.models=true") == [1, -signal.SIGKILL]
    assert fold_in_two_ranks(study, tmp_path / "killed", *words, "export.models=true") == [0, 0]
    assert epochs_of(f"fold-{whole.name}", rank=1) == [1, 2, 3, 4, 1, 2, 3, 3, 4]
    logged = (tmp_path / "killed/folds" / whole.name / "metrics.csv").read_text()
    assert "domain_loss" in logged and logged == (whole / "metrics.csv").read_text()
    assert b"critic" not in (tmp_path / "killed/models/all.onnx").read_bytes()


def test_a_sequence_model_shares_its_stretches_among_ranks(tmp_path, monkeypatch):
    study = write_trapped(tmp_path, monkeypatch, runs=4, split={"by": "run", "test": [4]})
    assert fold_in_two_ranks(
        study, tmp_path / "out", "model=sequence", "trainer.max_epochs=2", "trainer.devices=2"
    ) == [0, 0]
    first, second = ([step for step in steps_of("fold-0", rank) if step["epoch"] == 1] for rank in range(2))
    seen = [{window for step in steps for window in step["windows"]} for steps in (first, second)]
    assert len(first) == len(second) and seen[0] | seen[1] == set(range(9 * 57))
    assert max(map(len, seen)) < 0.7 * 9 * 57


def test_a_pooled_sequence_model_trains_in_two_ranks(tmp_path):
    study = write_gestures(tmp_path, subjects=2, split={"by": "run", "within": "subject", "test": [3]})
    words = ["model=sequence", "model.width=16", "trainer.max_epochs=30", "window.context=0.4", "transfer=pooled"]
    assert command(study, f"out={tmp_path / 'run'}", *words, "trainer.devices=2", *SCORES_ONLY) == 0
    results = results_of(tmp_path / "run")
    assert min(results["metrics"]["accuracy"]["mean"], results["baselines"]["direct"]["accuracy"]["mean"]) > 0.9
