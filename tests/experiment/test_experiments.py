"""Every built-in experiment runs, on a part of its data. scripts/accuracy.py runs them in full."""

import pytest

from bcidl.api.training import train_as_command
from bcidl.config.options import options
from tests.readers.deap_files import write_deap
from tests.studies import QUICK, results_of

ONE_FOLD = "split.test=[0]"
REDUCED = {
    "quickstart": "data.source.seconds=20 split.test=[1] trainer.max_epochs=8",
    "deap_forest": "model.n_estimators=5 split.k=2",
    "eegmmidb_csp": "data.select={subject:[S007]}",
    "eegmmidb_eegnet": "data.select={subject:[S001,S002,S007]} split.test=[S007] trainer.max_epochs=20",
    "eegmmidb_pooled": "data.select={subject:[S001,S002,S007]}",
    "ssvep_exo": "data.select={subject:[subject03]}",
    "muse_p300": "data.select={session:[session1,session3]}",
    "myo_one_cycle": "data.select={subject:[Male0]} window.step=0.1",
    "myo_cnn": "data.select={subject:[Male0]} trainer.max_epochs=1",
    "myo_transfer": "data.select={subject:[Male0]} trainer.max_epochs=1 window.step=0.1",
    "wrist_cwcnn": "split.test=[1] trainer.max_epochs=2",
    "ninapro_cnn_lstm": "data.select={subject:[S1]} trainer.max_epochs=1",
    "ninapro_glove": "data.select={subject:[S1]} trainer.max_epochs=1",
    "flexemg_cnn": "trainer.max_epochs=2 window.step=0.25",
    "flexemg_transfer": "trainer.max_epochs=2 transfer.epochs=5 window.step=0.25",
    "unibo_transfer": "data.select={subject:[1],day:[2]} trainer.max_epochs=2",
    "gait_torque": f"model.n_estimators=5 {ONE_FOLD}",
    "gait_phase": f"model.n_estimators=5 {ONE_FOLD}",
    "facial_words": f"data.select={{subject:[P001]}} {ONE_FOLD}",
    "muse_forest": "model.n_estimators=5 split.test=[a]",
    "emg_fmg_fusion": "model.n_estimators=5 split.test=[1]",
}


@pytest.mark.parametrize("name", [name for name in options("experiment") if not name.startswith("paper/")])
def test_an_experiment_beats_chance_and_is_exported(name, tmp_path, request):
    words = REDUCED[name].split()
    if name == "deap_forest":
        write_deap(tmp_path, 1, videos=20, seconds=10)
        words.append(f"data.root={tmp_path}")
    elif name != "quickstart":
        request.getfixturevalue("public_data")
    results = results_of(train_as_command([f"+experiment={name}", f"out={tmp_path / 'run'}", *QUICK, *words]))
    metric = results["main_metric"]
    assert results["metrics"][metric]["mean"] > results["baselines"]["chance"][metric]["mean"] + 0.05
    assert results["simulated"] == (name == "quickstart") and not results["leaky"]
    assert results["models"] and all((tmp_path / "run" / path).is_file() for path in results["models"].values())
