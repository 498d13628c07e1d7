"""GPUs that can't be used, file systems without locks, and Windows, each by a stand-in."""

import errno
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch

from bcidl import locks, storage
from bcidl.cli import main
from bcidl.config.settings import USUAL_TRAINER_KEYS
from bcidl.datasets import cache
from bcidl.devices import device_for
from bcidl.errors import UserError
from tests.launch.gpus import pretend_driver, pretend_gpus
from tests.launch.mishaps import SCORES_ONLY, command, forked, until
from tests.studies import results_of, write_gestures

FAULTS = {
    "old driver": ("A100", (8, 0), "535.104.05", False, "needs driver 580 or newer.*--torch-backend cu126"),
    "ancient driver": ("A100", (8, 0), "470.82", False, "has 470.82. Have the driver updated"),
    "V100": ("Tesla V100", (7, 0), "580.65.06", True, r"no kernels for the Tesla V100 \(sm_70\).*backend cu126"),
    "too new": ("RTX 5090", (12, 0), "580.65.06", True, r"no kernels for the RTX 5090 \(sm_120\)"),
}


@pytest.fixture(params=FAULTS)
def fault(request, monkeypatch, tmp_path):
    name, capability, driver, starts, message = FAULTS[request.param]
    pretend_gpus(monkeypatch, 1, name, capability, starts)
    pretend_driver(monkeypatch, tmp_path, name, driver)
    return message


def test_an_unusable_gpu_is_refused_if_it_was_asked_for_and_passed_over_if_not(fault):
    with pytest.raises(UserError, match=fault):
        device_for("gpu")
    device = device_for("auto")
    assert device.accelerator == "cpu" and "Networks train on the CPU" in device.warning
    assert device_for("cpu").warning is None


def test_a_run_stops_before_any_fold_or_goes_on_with_a_warning(tmp_path, monkeypatch, capsys):
    pretend_gpus(monkeypatch, starts=False)
    pretend_driver(monkeypatch, tmp_path, "A100", "535.104.05")
    study = write_gestures(tmp_path, trainer={"max_epochs": 1})
    for model in ("mlp", "auto"):
        assert command(study, f"out={tmp_path / 'out'}", *SCORES_ONLY, f"model={model}", "trainer=gpu") == 2
        assert "uv pip install" in capsys.readouterr().err and not (tmp_path / "out/logs").exists()
    assert command(study, f"out={tmp_path / 'out'}", *SCORES_ONLY, "model=mlp") == 0
    assert capsys.readouterr().out.count("needs driver 580") == 1
    assert "needs driver 580" in " ".join(results_of(tmp_path / "out")["warnings"])


@pytest.mark.parametrize(("capability", "precision"), [((7, 5), "16-mixed"), ((8, 9), "bf16-mixed")])
def test_mixed_precision_is_the_kind_that_the_gpu_has(monkeypatch, capability, precision):
    pretend_gpus(monkeypatch, capability=capability)
    device = device_for("gpu", "bf16-mixed")
    assert (device.accelerator, device.precision, bool(device.warning)) == ("cuda", precision, capability < (8, 0))


def test_doctor_passes_a_sound_machine_and_names_what_is_wrong_with_another(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))  # with no SLURM to ask
    assert main(["doctor", "--quick"]) == 0
    shown = capsys.readouterr().out
    assert all(word in shown for word in (torch.__version__[:4], "SLURM", "W&B", "cache", "SIMULATED", "will work"))
    pretend_gpus(monkeypatch, starts=False)
    pretend_driver(monkeypatch, tmp_path, "A100", "535.104.05")
    assert main(["doctor", "--quick"]) == 1
    assert "needs driver 580" in capsys.readouterr().out.partition("What to mend")[2]


def test_a_run_with_an_estimator_imports_neither_lightning_nor_braindecode(tmp_path):
    words = ["train", str(write_gestures(tmp_path)), f"out={tmp_path / 'out'}", "trainer=gpu", "model=ridge"]
    code = f"import sys, bcidl.cli; assert not bcidl.cli.main({[*words, 'cluster.workers=1']}); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()[-1].split()
    assert "sklearn" in modules and not {"lightning", "pytorch_lightning", "braindecode"} & set(modules)


def test_the_keys_that_are_not_looked_up_are_lightnings():
    from lightning import Trainer

    assert set(Trainer.__init__.__wrapped__.__code__.co_varnames) >= USUAL_TRAINER_KEYS


def test_a_file_is_hashed_again_only_if_it_has_changed(tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_text("1")
    read = []
    monkeypatch.setattr(cache, "SETTLED_SECONDS", -1)
    monkeypatch.setattr(cache, "file_digest", lambda path: read.append(path) or storage.file_digest(path))

    def digest():
        with cache.file_digests(tmp_path) as digest_of:
            return digest_of(path)

    assert (first := digest()) == digest() and len(read) == 1
    before = path.stat()
    time.sleep(0.05)
    path.write_text("2")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))  # as `cp -p` and rsync do
    assert digest() == storage.file_digest(path) != first


def _without_flock(code):
    import fcntl

    def refuse(*_):
        raise OSError(code, os.strerror(code))

    fcntl.flock, locks.LEASE_SECONDS = refuse, 1.0


def _hold(path, code):
    if code:
        _without_flock(code)
    with locks.locked(path, 1, ""):
        time.sleep(600)


def _take(path, code, answer):
    if code:
        _without_flock(code)
    try:
        with locks.locked(path, 0.1, "It is held."):
            answer.write_text("taken")
    except UserError as error:
        answer.write_text(str(error))


@pytest.mark.skipif(sys.platform != "linux", reason="replaces flock")
@pytest.mark.parametrize("code", [0, errno.ENOSYS, errno.ENOLCK])
def test_a_lock_names_its_living_owner_and_outlasts_no_dead_one_on_any_node(tmp_path, code):
    path, answer = tmp_path / "lock", tmp_path / "answer"
    with forked(_hold, path, code) as owner:
        until((tmp_path / "lock-owner").exists)
        with forked(_take, path, code, answer) as other:
            other.join()
        assert answer.read_text().startswith(f"It is held. The lock belongs to process {owner.pid} on ")
    if code:  # a dead process on this node would be found out at once
        lease, host = Path(f"{path}-lease"), os.uname().nodename
        assert host in lease.read_text()
        lease.write_text(lease.read_text().replace(host, "another-node"))
    with forked(_take, path, code, answer) as other:
        other.join()
    assert answer.read_text() == "taken"


def test_on_windows_a_file_that_is_open_is_waited_for_and_no_name_is_a_devices(tmp_path, monkeypatch):
    path, replace, refusals = tmp_path / "results.json", Path.replace, [1, 2]

    def busy(source, target):
        if refusals and refusals.pop():
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(Path, "replace", busy)
    monkeypatch.setattr(time, "sleep", lambda _: None)
    storage.write_json(path, 1)
    refusals += [1] * 9
    with pytest.raises(PermissionError, match="Close it in any other program"):
        storage.write_json(path, 2)
    assert json.loads(path.read_text()) == 1 and list(tmp_path.iterdir()) == [path]
    assert list(map(storage.file_name, ("con", "AUX.1", "control"))) == ["%63on", "%41UX.1", "control"]
