"""A run's identity is everything that changes its results."""

import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bcidl.api.exporting import export_run
from bcidl.api.training import train_as_command
from bcidl.config.composing import compose
from bcidl.errors import UserError
from bcidl.experiment import folder
from bcidl.experiment.plan import make_plan
from bcidl.experiment.user_code import users_code
from tests.studies import QUICK, results_of, train, write_gestures, write_study

NO_EXPORT = "export.models=false"
FEATURE = """
from lab_tools.scaling import gain

def level(x, table=None):
    from lab_tools import lazy
    return x.abs().mean(-1) ** lazy.POWER * gain()
"""
MINE = "features={level:{_target_:lab_feature.level}}"


def folder_of(study, *words):
    return make_plan(compose([str(study), *words]), tried=False).out


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """A study beside a user's modules. Gives a function that rewrites one of them, as seen by a new process."""

    def forget():
        for name in [name for name in sys.modules if name.startswith("lab_")]:
            del sys.modules[name]
        importlib.invalidate_caches()

    def edit(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
        forget()

    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.chdir(tmp_path)
    write_gestures(tmp_path)
    edit("lab_feature.py", FEATURE)
    edit("lab_tools/scaling.py", "from .constants import GAIN\ndef gain(): return GAIN")
    edit("lab_tools/constants.py", "GAIN = 1")
    edit("lab_tools/lazy.py", "POWER = 1")
    yield edit
    forget()


@pytest.mark.parametrize(
    ("first", "second", "named"),
    [
        ("data.classes={fist:null}", "data.classes={open:null}", "data.classes.fist"),
        ("seed=0", "data.classes={rest:null}", r"data\.classes"),
        ("model=forest", "model=forest model.max_features=null", "model.max_features"),
        ("preprocess={rectify:{},high_pass:20}", "preprocess={high_pass:20,rectify:{}}", "order of preprocess"),
        ("augment={noise:{},gain:{}} model=mlp", "augment={gain:{},noise:{}} model=mlp", "order of augment"),
        (
            "variants={v:{preprocess:{rectify:{},high_pass:20}}}",
            "variants={v:{preprocess:{high_pass:20,rectify:{}}}}",
            r"order of variants\.v\.preprocess",
        ),
        (
            "search.space={preprocess:[{rectify:{},high_pass:20}]}",
            "search.space={preprocess:[{high_pass:20,rectify:{}}]}",
            r"order of search\.space\.preprocess",
        ),
    ],
)
def test_nulls_and_the_order_of_steps_make_another_run(tmp_path, first, second, named):
    study, shared = write_gestures(tmp_path, seconds=1), [NO_EXPORT, "trainer.max_epochs=1", "split.test=[1]"]
    assert folder_of(study, *first.split()) != folder_of(study, *second.split())
    train(study, tmp_path / "run", *shared, *first.split())
    with pytest.raises(UserError, match=f"other settings.*{named}"):
        train(study, tmp_path / "run", *shared, *second.split())


def test_other_ways_of_writing_the_same_settings_are_the_same_run(tmp_path):
    study = write_gestures(tmp_path)
    one = ["data.classes={fist:a,open:b}", "preprocess={band_pass:{low:20,high:80}}"]
    other = ["preprocess={band_pass:{high:80,low:20}}", "data.classes={open:b,fist:a}", "protocols.importance=true"]
    assert folder_of(study, *one) == folder_of(study, *other, "window.reject=null", "search.folds=3")


@pytest.mark.parametrize(
    "settings",
    [
        {"variants": {"mine": {"model": "option.yaml"}}},
        {"search": {"space": {"model": ["option.yaml", "lda"]}}},
        {"model": {"name": "ensemble", "members": {"mine": {"model": "option.yaml"}}}},
        {"features": {"level": {"_target_": "lab_feature.level", "table": "options/option.yaml"}}},
        {"variants": {"mine": {"features": {"level": {"_target_": "lab_feature.level", "table": "options"}}}}},
    ],
)
def test_every_file_that_a_setting_names_counts(lab, tmp_path, settings):
    lab("options/option.yaml", "_target_: sklearn.naive_bayes.GaussianNB")
    study = write_gestures(tmp_path / "options" if "table" not in str(settings) else tmp_path, **settings)
    before = folder_of(study)
    train(study, "run", NO_EXPORT, "split.test=[1]")
    lab("options/option.yaml", "_target_: sklearn.naive_bayes.GaussianNB\nvar_smoothing: 0.5")
    assert folder_of(study) != before
    with pytest.raises(UserError, match=r"another .*option|other settings: model\.var_smoothing"):
        train(study, "run", NO_EXPORT, "split.test=[1]")


@pytest.mark.parametrize("words", [[MINE], [f"variants={{v:{{{MINE.replace('=', ':')}}}}}"]])
def test_the_modules_that_a_target_imports_count_and_others_do_not(lab, words):
    folders = [folder_of("study.yaml", *words)]
    for name, text in {
        "lab_other.py": "",
        "lab_tools/constants.py": "GAIN = 2",
        "lab_tools/lazy.py": "POWER=2",
    }.items():
        lab(name, text)
        folders.append(folder_of("study.yaml", *words))
    assert folders[0] == folders[1] and len(set(folders)) == 3


@pytest.mark.parametrize("place", ["modules/lib/python3.11/site-packages", "target"])
def test_a_library_outside_the_environment_is_not_the_users_code(tmp_path, monkeypatch, place):
    libraries, name = tmp_path / place, f"borrowed_{len(place)}"
    (libraries / "borrowed-1.dist-info").mkdir(parents=True)
    (libraries / "borrowed-1.dist-info/RECORD").write_text(f"{name}.py,,\n" * (place == "target"))
    (libraries / f"{name}.py").write_text("")
    mine = libraries if place == "target" else tmp_path
    (mine / f"own_{name}.py").write_text(f"import {name}\ndef level(x): ...")
    monkeypatch.syspath_prepend(libraries)
    monkeypatch.syspath_prepend(mine)
    assert list(users_code([f"own_{name}.level"])) == [f"own_{name}"]


def test_a_class_in_a_notebook_counts_with_what_it_refers_to(tmp_path, monkeypatch):
    study, cells = write_gestures(tmp_path), type(sys)("__main__")
    monkeypatch.setitem(sys.modules, "__main__", cells)
    net = "class Net(nn.Linear):\n def __init__(self, n_chans, n_outputs): super().__init__(n_chans, n_outputs)\n"
    net += " def forward(self, x): return squash(super().forward(x.mean(-1)))"
    folders = []
    for cell in (
        f"from torch import nn\nGAIN = 1\ndef squash(x): return GAIN * x\n{net}",
        f"unrelated = 3\n{net}",
        "GAIN = 2",
        "def squash(x): return GAIN * x.tanh()",
        net.replace("mean", "amax"),
    ):
        exec(cell, vars(cells))
        folders.append(folder_of(study, "model._target_=__main__.Net"))
    assert folders[0] == folders[1] and len(set(folders)) == 4


def test_folds_of_other_code_are_never_mixed(lab, tmp_path):
    before = train("study.yaml", "run", MINE, NO_EXPORT)
    lab("lab_tools/lazy.py", "POWER = 2")
    after = train("study.yaml", "run", MINE, NO_EXPORT)
    assert after["metrics"] == before["metrics"] and "other code (lab_tools.lazy)" in after["warnings"][0]
    shutil.rmtree("run/folds/1")
    with pytest.raises(UserError, match="other folds would be of another decoder"):
        train("study.yaml", "run", MINE, NO_EXPORT)
    shutil.rmtree("run/folds")
    assert "starts afresh" in train("study.yaml", "run", MINE, NO_EXPORT)["warnings"][0]


def test_export_refuses_changed_code_only_if_the_outputs_change(lab):
    train("study.yaml", "run", MINE, "split.test=[1]")
    lab("lab_tools/lazy.py", "POWER = 1  # as before")
    export_run(Path("run"), trust=["lab_feature"])
    lab("lab_tools/lazy.py", "POWER = 0.2")
    folder._plans.clear()
    with pytest.raises(UserError, match=r"lab_tools\.lazy has changed"):
        export_run(Path("run"), trust=["lab_feature"])
    folder._plans.clear()


@pytest.mark.parametrize(
    ("file", "named"),
    [
        ("lab_tools/constants.py", "lab_tools.constants"),
        ("table.txt", "table.txt"),
        ("recordings/s1/rest_1.csv", "rest_1"),
    ],
)
def test_a_worker_that_finds_other_code_or_data_stops_and_says_so(lab, tmp_path, file, named):
    lab("table.txt", "1")
    train("study.yaml", "run", MINE, "features.level.table=table.txt", NO_EXPORT)
    shutil.rmtree("run/folds/1")
    lab(file, Path(file).read_text().replace("1", "2").replace("ch2", "ch1", 1))
    done = subprocess.run([sys.executable, "-m", "bcidl.launch.worker", "run", "fold", "1"], check=False)
    assert done.returncode == 1 and not Path("run/folds/1").exists()
    assert named in Path("run/logs/fold-1.log").read_text()


def test_a_run_of_the_first_release_resumes(tmp_path, capsys):
    shutil.copytree(Path(__file__).parents[1] / "released/unfinished_run", tmp_path, dirs_exist_ok=True)
    study, kept = tmp_path / "study.yaml", (tmp_path / "run/folds/0/job.json").read_bytes()
    resumed, fresh = train(study, tmp_path / "run"), train(study, tmp_path / "fresh")
    assert "Reusing 5 of 6 jobs" in capsys.readouterr().out and (tmp_path / "run/folds/0/job.json").read_bytes() == kept
    assert resumed["metrics"]["accuracy"] == fresh["metrics"]["accuracy"]
    with pytest.raises(UserError, match=r"data\.classes\.rest"):
        train(study, tmp_path / "run", "data.classes.rest=fist")


def test_finished_folds_that_had_other_windows_are_refused(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "released/unfinished_run", tmp_path, dirs_exist_ok=True)
    (tmp_path / "run/folds/1").rename(tmp_path / "run/folds/2")
    with pytest.raises(UserError, match="fold 2 had other windows"):
        train(tmp_path / "study.yaml", tmp_path / "run")


def test_a_saved_config_repeats_a_run_with_keys_that_its_model_leaves_unused(tmp_path):
    study = write_gestures(tmp_path, model="mlp", fit={"lr": 0.1})
    first = train(study, tmp_path / "a", "model=lda", NO_EXPORT)
    again = train_as_command([str(tmp_path / "a/config.yaml"), f"out={tmp_path / 'b'}", *QUICK])
    assert results_of(again)["metrics"] == first["metrics"]
    assert "Not used, since LinearDiscriminantAnalysis is no network: fit.lr" in first["defaults"]
    with pytest.raises(UserError, match=r"fit\.lr has no effect"):
        train(write_study(tmp_path, {"defaults": ["a/config"], "model": "lda", "fit": {"lr": 0.2}}), tmp_path / "c")
