"""The real client, read back from what it wrote. Its server is never more than a socket on loopback."""

import csv
import json
import os
import shlex
import signal
import socket
import struct
import sys
import threading
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import yaml
from matplotlib.image import imsave

from tests.launch.mishaps import SCORES_ONLY, command, forked, set_trap, status_of, write_trapped
from tests.studies import GESTURES, QUICK, predictions_of, results_of, write_angles, write_gestures

BLOCK = 32768
ONE_FOLD = {"by": "run", "test": [3]}


@dataclass
class Logged:
    id: str = ""
    name: str = ""
    group: str = ""
    project: str = ""
    sweep: str = ""
    status: int | None = None
    tags: list = field(default_factory=list)
    config: dict = field(default_factory=dict)
    history: list = field(default_factory=list)
    summary: dict = field(default_factory=dict)
    artifacts: list = field(default_factory=list)


def records_in(path):
    """A .wandb file is a LevelDB log of protocol buffers, after a header of 7 bytes."""
    from wandb.proto.wandb_internal_pb2 import Record

    content, at, pieces = path.read_bytes(), 7, b""
    while at + 7 <= len(content):
        _, size, kind = struct.unpack_from("<IHB", content, at)
        pieces, at = pieces + content[at + 7 : at + 7 + size], at + 7 + size
        if kind in (1, 4):  # whole, or the last piece
            yield Record.FromString(pieces)
            pieces = b""
        at += -at % BLOCK if -at % BLOCK < 7 else 0


def runs_in(out):
    """In the order in which they began."""

    def values(items):
        return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}

    runs = []
    for path in sorted(out.glob("wandb/offline-run-*/*.wandb"), key=lambda path: path.stat().st_mtime):
        runs.append(run := Logged())
        for record in records_in(path):
            if (kind := record.WhichOneof("record_type")) == "run":
                start = record.run
                run.id, run.name, run.group, run.tags = start.run_id, start.display_name, start.run_group, [*start.tags]
                run.project, run.sweep, run.config = start.project, start.sweep_id, values(start.config.update)
            elif kind == "history":
                run.history.append(values(record.history.item) | {"_step": record.history.step.num})
            elif kind == "summary":
                run.summary |= values(record.summary.update)
            elif kind == "artifact":
                run.artifacts.append(record.artifact)
            elif kind == "exit":
                run.status = record.exit.exit_code
    return runs


@pytest.fixture(autouse=True)
def nobody_logged_in(tmp_path, monkeypatch):
    """With W&B's server at a port of ours that refuses connections."""
    for name in [name for name in os.environ if name.startswith("WANDB_") or name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("WANDB_CONFIG_DIR", str(tmp_path / "settings"))
    monkeypatch.chdir(tmp_path)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        yield


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals")
def test_each_fold_has_one_run_in_one_group_though_it_is_killed_and_a_summary_follows(tmp_path, monkeypatch, capsys):
    study, out = write_trapped(tmp_path, monkeypatch, runs=2), tmp_path / "my run"
    words = (study, f"out={out}", *QUICK, "logger=wandb", "logger.project=hands", "logger.tags=[pilot]")
    set_trap("fold-1", 3, "die")
    with forked(command, *words) as process:
        assert status_of(process) == -signal.SIGKILL
    (out / "figures").mkdir()
    imsave(out / "figures/folds.png", [[0, 1]])
    assert command(*words) == 0

    assert f"no API key: `wandb login` stores one). To upload: wandb sync {shlex.quote(str(out / 'wandb'))}/" in (
        capsys.readouterr().out
    )
    first, killed, resumed, _, summary = runs = runs_in(out)
    assert [run.name for run in runs] == ["fold 0", "fold 1", "fold 1", "refit all", "summary"]
    assert [run.status for run in runs] == [0, 1, 0, 0, 0]
    assert killed.id == resumed.id and len({run.id for run in runs}) == 4
    assert {(run.project, run.group, *run.tags) for run in runs} == {("hands", summary.group, "pilot")}
    results = results_of(out)
    for fold, history in zip(results["folds"], (first.history, killed.history + resumed.history), strict=True):
        with (out / "folds" / fold["name"] / "metrics.csv").open() as file:
            losses = [float(row["loss"]) for row in csv.DictReader(file)]
        assert [row["train/epoch"] for row in history[:-1]] == [1, 2, 3, 4]
        assert [row["train/loss"] for row in history[:-1]] == pytest.approx(losses)
        assert [row["_step"] for row in history] == [0, 1, 2, 3, 4]
        assert history[-1]["test/accuracy"] == fold["metrics"]["accuracy"]

    accuracy = results["metrics"]["accuracy"]
    assert (summary.summary["accuracy"], summary.summary["accuracy_low"]) == (accuracy["mean"], accuracy["low"])
    assert summary.config["fit"] == yaml.safe_load((out / "config.yaml").read_text())["fit"]
    (table,) = out.glob("wandb/offline-run-*/files/media/table/confusion*.json")
    decisions = [[row["true"], row["predicted"]] for row in predictions_of(out / "predictions.csv")]
    assert json.loads(table.read_text())["data"] == [
        [a, b, decisions.count([a, b])] for a in GESTURES for b in GESTURES
    ]
    (figure,) = out.glob("wandb/offline-run-*/files/media/images/figures/*")
    assert figure.read_bytes() == (out / "figures/folds.png").read_bytes()
    (model,) = [artifact for artifact in summary.artifacts if artifact.type == "model"]
    files = {entry.path: Path(entry.local_path) for entry in model.manifest.contents}
    assert set(files) == {"all.onnx", "config.yaml"} and files["all.onnx"].is_relative_to(out)
    assert files["all.onnx"].read_bytes() == (out / "models/all.onnx").read_bytes()

    # Nothing else is up for upload, so no recording is.
    entries = [entry.path for run in runs for artifact in run.artifacts for entry in artifact.manifest.contents]
    uploads = {*entries, *(path.name for path in out.glob("wandb/offline-run-*/files/**/*") if path.is_file())}
    others = {name for name in uploads if not name.endswith(".table.json")} - {*files, figure.name}
    assert others <= {"requirements.txt", "wandb-metadata.json"}
    assert not (tmp_path / "wandb").exists()

    assert command(*words) == 0
    assert len(runs_in(out)) == len(runs)


def test_the_example_sweep_runs_on_an_agents_arguments_and_its_run_gets_the_metric(tmp_path, monkeypatch):
    from wandb.sdk.launch.sweeps.utils import create_sweep_command_args
    from wandb.sdk.lib.config_util import save_config_file_from_dict

    sweep = yaml.safe_load((Path(__file__).parents[2] / "scripts/sweep.yaml").read_text())
    chosen = {key: {"value": each.get("min") or each["values"][0]} for key, each in sweep["parameters"].items()}
    assert sweep["command"][:3] == ["${env}", "bcidl", "train"] and sweep["command"][-1] == "${args}"
    words = [*sweep["command"][3:-1], *create_sweep_command_args({"args": chosen})["args"]]
    save_config_file_from_dict(str(tmp_path / "agent/chosen.yaml"), chosen)
    monkeypatch.setenv("WANDB_SWEEP_PARAM_PATH", str(tmp_path / "agent/chosen.yaml"))
    for name, value in {"SWEEP_ID": "sweep1", "RUN_ID": "trial1", "PROJECT": "swept", "MODE": "offline"}.items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    leaky = ("split.by=window", "split.k=2", "split.allow_leak=true")
    assert command(*words, *QUICK, *leaky, "trainer.max_epochs=1", "out=out") == 0

    *folds, summary = runs = runs_in(tmp_path / "out")
    assert (summary.id, summary.sweep) == ("trial1", "sweep1")
    assert len({fold.id for fold in folds} - {"trial1"}) == 2 and not any(fold.sweep for fold in folds)
    assert summary.history[-1][sweep["metric"]["name"]] == results_of(tmp_path / "out")["metrics"]["r2"]["mean"]
    assert summary.config["fit.lr"] == summary.config["fit"]["lr"] == chosen["fit.lr"]["value"]
    assert {(run.project, *run.tags) for run in runs} == {("swept", "simulated", "leaky")}


class Refusing(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_error(401)

    do_POST = do_GET

    def log_message(self, *_):
        pass


@pytest.mark.parametrize(("answers", "reason"), [(False, "can't be reached"), (True, "didn't take the run")])
def test_with_a_key_but_no_server_to_take_it_the_log_is_offline(tmp_path, monkeypatch, capsys, answers, reason):
    study = write_angles(tmp_path, model="ridge", split=ONE_FOLD)
    monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
    with ThreadingHTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        if answers:
            monkeypatch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{server.server_port}")
        try:
            assert command(study, "out=out", *SCORES_ONLY, "logger=wandb") == 0
        finally:
            server.shutdown()
    assert reason in capsys.readouterr().out
    assert runs_in(tmp_path / "out")[-1].summary["r2"] == results_of(tmp_path / "out")["metrics"]["r2"]["mean"]


def test_names_that_wandb_would_refuse_are_mended_and_cost_no_run(tmp_path, capsys):
    study, words = write_gestures(tmp_path, model="lda", split=ONE_FOLD), (*SCORES_ONLY, "logger=wandb")
    assert command(study, "out=out", *words, "logger.project=arm/left", f"logger.tags=[{'x' * 65},short]") == 0
    assert capsys.readouterr().out.count("W&B takes no") == 2
    runs = runs_in(tmp_path / "out")
    assert [(run.project, *map(len, run.tags)) for run in runs] == [("arm-left", 64, 5)] * 2


def test_a_client_that_fails_costs_the_run_nothing(tmp_path, capsys, monkeypatch):
    study = write_gestures(tmp_path, model="lda", split=ONE_FOLD)
    monkeypatch.setenv("WANDB_MODE", "sideways")
    assert command(study, "out=out", *SCORES_ONLY, "logger=wandb") == 0
    shown = capsys.readouterr().out
    assert "W&B got no summary" in shown and "W&B got no run for 1 jobs" in shown
    assert results_of(tmp_path / "out")["metrics"]["accuracy"]["mean"] > 0.9


def test_what_a_users_step_logs_reaches_the_run(tmp_path):
    study, out = write_gestures(tmp_path, split=ONE_FOLD), tmp_path / "out"
    words = ("model=mlp", "trainer.max_epochs=2", "fit.module={_target_:bcidl.modules.DomainAdversarial,field:run}")
    assert command(study, f"out={out}", *SCORES_ONLY, "logger=wandb", *words) == 0
    with (out / "folds/0/metrics.csv").open() as file:
        logged = [float(row["domain_loss"]) for row in csv.DictReader(file)]
    assert len(logged) == 2 and [row["train/domain_loss"] for row in runs_in(out)[0].history[:2]] == pytest.approx(
        logged
    )
