import os
import signal
import sys

import pytest

from tests.launch.mishaps import (
    SCORES_ONLY,
    command,
    command_killed_at,
    command_with_room_for,
    epochs_of,
    forked,
    is_alive,
    scores_of,
    set_trap,
    status_of,
    steps_of,
    until,
    write_trapped,
)
from tests.studies import QUICK

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and /proc")
JOBS = ("fold-0", "fold-1", "fold-2")


@pytest.fixture
def study(tmp_path, monkeypatch):
    return write_trapped(tmp_path, monkeypatch)


def uninterrupted(study, *words):
    assert command(study, f"out={study.parent / 'whole'}", *words) == 0
    for job in (*JOBS, "refit-all"):
        steps_of(job)
    return scores_of(study.parent / "whole")


def test_a_run_killed_at_ten_moments_ends_with_the_scores_and_the_decoder_of_an_uninterrupted_one(study, tmp_path):
    settings = (*QUICK, "fit.patience=3", "fit.validation=0.5")  # the best epoch must be remembered too
    expected, out = uninterrupted(study, *settings), tmp_path / "killed"
    moments = [
        ("os.rename", "config.yaml", 1),  # while the folder is being claimed
        ("os.rename", "fold-0/epoch.ckpt", 2),  # with a checkpoint written, but not yet in place
        ("open", "steps-fold-0-0", 5),  # in mid-epoch, once resumed
        ("open", "outputs.npz", 1),  # trained, but not scored
        ("os.rename", "folds/1", 1),  # scored, but not in place
        ("shutil.rmtree", ".work/fold-1", 1),  # in place, but not tidied up
        ("os.rename", "refit-all/epoch.ckpt", 3),
        ("os.rename", "models/all.ckpt", 1),
        ("os.rename", "export.json", 1),
        ("os.rename", "results.json", 1),
    ]
    for moment in moments:
        with forked(command_killed_at, *moment, study, f"out={out}", *settings) as process:
            assert status_of(process) == -signal.SIGKILL, moment
        assert not (out / "results.json").exists()
    assert command(study, f"out={out}", *settings) == 0
    assert scores_of(out) == expected
    for name in ("folds/0/metrics.csv", "refits/all/metrics.csv", "models/all.onnx"):
        assert (out / name).read_bytes() == (tmp_path / "whole" / name).read_bytes(), name
    assert epochs_of("refit-all") == [1, 2, 3, 3, 4]


def test_the_same_command_finds_its_own_folder_and_goes_on_from_the_last_epoch(study, tmp_path, monkeypatch):
    expected = uninterrupted(study, *SCORES_ONLY)
    monkeypatch.chdir(tmp_path)
    set_trap("fold-1", 3, "die")
    with forked(command, study, *SCORES_ONLY) as process:
        assert status_of(process) == -signal.SIGKILL
    assert command(study, *SCORES_ONLY) == 0
    (out,) = (tmp_path / "runs/study").iterdir()
    assert [epochs_of(job) for job in JOBS] == [[1, 2, 3, 4], [1, 2, 3, 3, 4], [1, 2, 3, 4]]
    assert scores_of(out) == expected


@pytest.mark.parametrize(
    ("workers", "stop", "status"),
    [(1, signal.SIGINT, 130), (2, signal.SIGINT, 130), (2, signal.SIGKILL, -signal.SIGKILL)],
    ids=["Ctrl-C", "Ctrl-C with workers", "SIGKILL of the parent alone"],
)
def test_a_run_that_is_stopped_leaves_no_worker_and_loses_nothing(study, tmp_path, workers, stop, status):
    expected, words = uninterrupted(study, *SCORES_ONLY), (study, f"out={tmp_path / 'out'}", *SCORES_ONLY)
    held = set_trap("fold-2", 3, "hold")
    with forked(command, *words, f"cluster.workers={workers}") as process:
        until(held.exists)
        (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
        assert status_of(process) == status
    worker = steps_of("fold-2")[-1]["pid"]
    until(lambda: not is_alive(worker))
    assert command(*words) == 0
    assert epochs_of("fold-2") == [3, 4]
    assert scores_of(tmp_path / "out") == expected


def test_a_second_process_on_the_folder_is_turned_away_and_disturbs_nothing(study, tmp_path, capsys):
    expected, words = uninterrupted(study, *SCORES_ONLY), (study, f"out={tmp_path / 'out'}", *SCORES_ONLY)
    held = set_trap("fold-1", 2, "hold")
    with forked(command, *words) as process:
        until(held.exists)
        assert command(*words) == 2
        held.unlink()
        assert status_of(process) == 0
    assert f"Another process is working in {tmp_path / 'out'}" in capsys.readouterr().err
    assert scores_of(tmp_path / "out") == expected


def test_a_full_disk_is_told_plainly_and_costs_no_finished_epoch(study, tmp_path):
    expected, words = uninterrupted(study, *SCORES_ONLY), (study, f"out={tmp_path / 'out'}", *SCORES_ONLY)
    set_trap("fold-1", 3, "die")
    with forked(command, *words) as process:
        status_of(process)
    saved = tmp_path / "out/.work/fold-1/epoch.ckpt"
    before = saved.read_bytes()
    with forked(command_with_room_for, len(before) // 2, tmp_path / "errors", *words) as process:
        assert status_of(process) == 2
    errors = (tmp_path / "errors").read_text()
    assert "File too large" in errors and "Traceback" not in errors
    assert saved.read_bytes() == before and not (tmp_path / "out/results.json").exists()
    assert command(*words) == 0
    assert epochs_of("fold-0") == [1, 2, 3, 4]
    assert scores_of(tmp_path / "out") == expected
