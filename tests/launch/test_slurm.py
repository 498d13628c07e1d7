import subprocess

import pytest

from bcidl.launch.slurm.sbatch import Entry
from bcidl.launch.slurm.watchdog import squeue
from bcidl.storage import read_json
from tests.launch.mishaps import (
    SCORES_ONLY,
    command,
    epochs_of,
    scores_of,
    set_trap,
    steps_of,
    until,
    write_trapped,
)
from tests.studies import predictions_of, results_of, write_gestures

SLURM = (*SCORES_ONLY, "cluster=slurm")


@pytest.fixture
def queue(tmp_path):
    """Gives the state of a submission, by its run's folder and its key. What a test leaves behind is cancelled."""

    def state(out, key):
        number = read_json(out / "slurm/submitted.json")[key]
        return dict(map(tuple, squeue("--format=%i|%T"))).get(number, "GONE")

    yield state
    numbers = {number for record in tmp_path.rglob("submitted.json") for number in read_json(record).values()}
    if numbers:
        subprocess.run(["scancel", *numbers], capture_output=True)
        until(lambda: not any(Entry(*row).live for row in squeue("--format=%i|%T") if row[0] in numbers))


def test_a_machine_without_slurm_says_so(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert command(write_gestures(tmp_path, model="lda"), f"out={tmp_path / 'out'}", *SLURM) == 2
    assert "needs SLURM's sbatch" in capsys.readouterr().err


@pytest.mark.slurm
def test_five_folds_score_as_they_do_locally_though_one_is_requeued_and_nobody_waits(
    tmp_path, monkeypatch, capsys, queue
):
    study, out = write_trapped(tmp_path, monkeypatch, runs=5), tmp_path / "it's 100%j $(touch ran)"
    monkeypatch.chdir(tmp_path)
    assert command(study, "out=local", *SCORES_ONLY) == 0
    steps_of("fold-1")
    held = set_trap("fold-1", 3, "hold")
    words = (study, f"out={out}", *SLURM, "cluster.wait=false", "cluster.array_width=1", "cluster.folds_per_job=1")
    assert command(*words) == 0
    submitted = read_json(out / "slurm/submitted.json")
    until(held.exists)

    capsys.readouterr()
    assert command(*words) == 0
    shown = capsys.readouterr().out
    assert "Reusing 1 of 5" in shown and "Running: fold 1." in shown and "Queued: fold 2, fold 3, fold 4." in shown
    assert read_json(out / "slurm/submitted.json") == submitted

    # What SLURM sends ahead of a time limit. It then keeps a requeued job waiting for two minutes, unless told not to.
    # scancel's own status says nothing: it reports an error if the job has requeued itself before the call ends.
    subprocess.run(["scancel", "--signal=USR2", submitted["folds/1"]], capture_output=True)
    until(lambda: queue(out, "folds/1") == "PENDING" and (out / "folds/2").is_dir())
    subprocess.run(["scontrol", "update", f"JobId={submitted['folds/1']}", "StartTime=now"], check=True)
    until(lambda: queue(out, "gather") not in ("PENDING", "RUNNING", "COMPLETING"))
    assert epochs_of("fold-1") == [1, 2, 3, 3, 4]
    assert scores_of(out) == scores_of(tmp_path / "local")
    assert not list(tmp_path.rglob("ran"))


@pytest.mark.slurm
def test_jobs_that_die_are_noticed_and_only_they_are_submitted_again(tmp_path, capsys, queue):
    study, out = write_gestures(tmp_path, model="lda"), tmp_path / "out"
    # Fold 0's script is killed before it starts anything, and fold 1's work is killed by the system.
    setup = ["[ $SLURM_ARRAY_TASK_ID != 0 ] || kill -KILL $$", "[ $SLURM_ARRAY_TASK_ID != 1 ] || ulimit -t 1"]
    assert command(study, f"out={out}", *SLURM, f"cluster.setup={setup}", "cluster.folds_per_job=1") == 1
    shown = capsys.readouterr()
    assert "fold 0: failed" in shown.out and "fold 1: failed" in shown.out and str(out / "logs") in shown.err
    assert [path.name for path in (out / "folds").iterdir()] == ["2"] and not (out / "results.json").exists()

    before = read_json(out / "slurm/submitted.json")
    assert command(study, f"out={out}", *SLURM) == 0
    shown, after = capsys.readouterr().out, read_json(out / "slurm/submitted.json")
    assert f"fold 0 failed before. SLURM job {before['folds/0']} ended" in shown
    assert "fold 1 failed before. Its process ended by SIG" in shown
    assert [key for key in after if after[key] == before[key]] == ["folds/2"]
    assert len(results_of(out)["folds"]) == 3


@pytest.mark.slurm
def test_folds_share_a_job_and_one_that_is_killed_half_way_loses_none_that_are_done(tmp_path, monkeypatch, queue):
    study, out = write_trapped(tmp_path, monkeypatch, runs=6), tmp_path / "out"
    assert command(study, f"out={tmp_path / 'local'}", *SCORES_ONLY) == 0
    jobs = [f"fold-{number}" for number in range(6)]
    list(map(steps_of, jobs))
    held, words = set_trap("fold-3", 3, "hold"), (study, f"out={out}", *SLURM)
    assert command(*words, "cluster.wait=false", "cluster.workers=1") == 0
    submitted = read_json(out / "slurm/submitted.json")
    assert len({submitted[f"folds/{number}"] for number in range(6)}) == 1
    until(held.exists)
    subprocess.run(["scancel", "--full", "--signal=KILL", submitted["folds/3"]], check=True)
    until(lambda: queue(out, "folds/3") not in ("RUNNING", "COMPLETING"))
    assert command(*words) == 0
    assert [epochs_of(job) for job in jobs] == [[1, 2, 3, 4]] * 3 + [[1, 2, 3, 3, 4]] + [[1, 2, 3, 4]] * 2
    assert scores_of(out) == scores_of(tmp_path / "local")


@pytest.mark.slurm
def test_a_partition_that_does_not_exist_is_refused_in_slurms_words(tmp_path, capsys, queue):
    study = write_gestures(tmp_path, model="lda")
    assert command(study, f"out={tmp_path / 'out'}", *SLURM, "cluster.partition=nowhere") == 2
    assert "invalid partition specified: nowhere" in capsys.readouterr().err


@pytest.mark.slurm
def test_a_multirun_pretrains_before_it_adapts_and_gives_a_job_a_task_for_each_device(tmp_path, monkeypatch, queue):
    study = write_trapped(tmp_path, monkeypatch, split={"by": "run", "test": [3]})
    if max(map(int, subprocess.check_output(["sinfo", "--noheader", "--Node", "--format=%c"]).split())) < 2:
        pytest.skip("needs a node with two cores")
    words = (study, *SLURM, f"out={tmp_path / 'sweep'}")
    transfer = ("transfer=full", "transfer.source={select: {run: [1]}}")
    assert command("--multirun", *words, *transfer, "trainer.devices=1,2") == 0
    for out in (tmp_path / "sweep/0", tmp_path / "sweep/1"):
        rows = predictions_of(out / "predictions.csv")
        assert len(rows) == len({(row["file"], row["time"]) for row in rows}) == 3 * 57
        assert results_of(out)["baselines"]["direct"] and (out / "slurm/gathered").is_file()
    (source,) = (tmp_path / "sweep/1/sources").iterdir()
    assert epochs_of(f"source-{source.name}", rank=1) == [1, 2, 3, 4]
