"""What users of Hydra type, and what W&B's agent writes."""

import time

import hydra
import pytest
import yaml
from omegaconf import OmegaConf

from bcidl.cli import main
from bcidl.config.composing import compose
from bcidl.config.options import conf_folder
from bcidl.config.text import read_value
from tests.studies import QUICK, results_of, write_gestures


@pytest.fixture
def shown(capsys):
    def show(*words):
        status, printed = main(["train", "--cfg", "job", *map(str, words)]), capsys.readouterr()
        return list(yaml.safe_load_all(printed.out)) if status == 0 else printed.err

    return show


@pytest.fixture
def conf(tmp_path):
    files = {
        "model/small.yaml": "_target_: bcidl.models.MLP\nhidden: [3]",
        "experiment/mine.yaml": "# @package _global_\ndefaults:\n  - override /model: small\n  - _self_\nseed: 5",
        "experiment/other.yaml": "variants: {tiny: {model: small}}",
        "cluster/ours.yaml": "# @package _global_\ndefaults:\n  - override /hydra/launcher: submitit_slurm\n"
        "hydra:\n  launcher: {partition: gpu, timeout_min: 30, gres: 'gpu:1', qos: null}",
        "hydra/launcher/big.yaml": "defaults: [submitit_slurm]\nmem_gb: 64",
        "main.yaml": "defaults:\n  - config\n  - _self_\n  - experiment: null\n  - optional local: default\nseed: 2\n"
        "hydra:\n  run: {dir: single}\n  sweep: {dir: many, subdir: '${hydra.job.override_dirname}'}",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path


def test_the_defaults_are_what_hydra_composes():
    with hydra.initialize_config_dir(str(conf_folder()), version_base="1.3"):
        assert list(OmegaConf.to_container(hydra.compose("config")).items()) == list(compose([]).items())


def test_cfg_prints_the_config_or_a_part(shown):
    assert shown("model=lda") == [compose(["model=lda"])] == shown("model=lda", "--resolve", "--config-name", "config")
    assert shown("trainer=cpu", "-p", "trainer")[0]["accelerator"] == "cpu"
    assert 'Did you mean "trainer"' in shown("-p", "traner")


def test_config_dir_adds_options_that_are_found_again_without_it(shown, conf):
    (config,) = shown("--config-dir", conf, "+experiment=mine")
    assert (config["name"], config["seed"], config["model"]["hidden"]) == ("mine", 5, [3])
    assert shown("-cd", conf, "model=small")[0]["model"] == config["model"]
    assert shown("-cd", conf, "+experiment=other")[0]["variants"]["tiny"]["model"] == str(conf / "model/small.yaml")
    assert "There is no model" in shown("model=small") and "no folder" in shown("-cd", conf / "absent")


def test_config_name_is_a_primary_config_that_an_experiment_edits(shown, conf):
    words = ("--config-dir", conf, "--config-name", "main")
    assert [shown(*words, *more)[0]["seed"] for more in ([], ["+experiment=mine"])] == [2, 5]
    assert shown(*words)[0]["out"] == "single"
    assert [each["out"] for each in shown(*words, "-m", "seed=1,2")] == ["many/seed%3D1", "many/seed%3D2"]
    assert 'Did you mean "main"' in shown("-cd", conf, "-cn", "mian")
    assert shown("-cn", "quickstart") == shown("+experiment=quickstart")


def test_run_and_sweep_folders(shown):
    (config,) = shown("+experiment=quickstart", "hydra.run.dir=o/${hydra.job.name}/${now:%Y}/${seed}")
    assert config["out"] == f"o/quickstart/{time.strftime('%Y')}/0"
    assert [each["out"] for each in shown("-m", "hydra.sweep.dir=s", "seed=3,4")] == ["s/0", "s/1"]


def test_glob_picks_options(shown, conf):
    assert [each["name"] for each in shown("-m", "+experiment=glob(myo_*,exclude=*transfer)")] == [
        "myo_cnn",
        "myo_one_cycle",
    ]
    assert len(shown("-cd", conf, "-m", "model=glob([small,ld*])")) == 2
    assert "matches no option" in shown("-m", "model=glob(zz*)")


def test_the_submitit_launcher_is_the_cluster(shown, conf):
    cluster = shown("-cd", conf, "cluster=ours")[0]["cluster"]
    assert cluster == {"name": "slurm", "partition": "gpu", "time": 30, "options": {"gres": "gpu:1"}}
    assert shown("-cd", conf, "hydra/launcher=big")[0]["cluster"] == {"name": "slurm", "memory": 64}
    assert shown("hydra/launcher=joblib", "hydra.launcher.n_jobs=3")[0]["cluster"] == {"name": "local", "workers": 3}


@pytest.mark.parametrize(
    ("word", "answer"),
    [
        ("hydra/sweeper=optuna", "search.space={fit.lr:"),
        ("hydra.sweeper.n_trials=5", "search.space="),
        ("--info", "bcidl list"),
        ("hydra.mode=MULTIRUN", "--multirun"),
        ("hydra.launcher.tasks_per_node=4", "trainer.devices=4"),
        ("hydra.launcher.timeout=4", 'Did you mean "timeout_min"'),
        ("hydra/launcher=ray", "submitit_slurm"),
    ],
)
def test_what_has_another_form_is_answered_with_it(shown, word, answer):
    assert answer in shown(word)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("{gres:gpu:a100:1}", {"gres": "gpu:a100:1"}),
        ("{gres: gpu:2,time:2:00:00,a:{b:c:d}}", {"gres": "gpu:2", "time": "2:00:00", "a": {"b": "c:d"}}),
        ("[notch:50,C:/x,{u:http://h:80/}]", [{"notch": 50}, "C:/x", {"u": "http://h:80/"}]),
    ],
)
def test_only_the_first_colon_of_an_entry_follows_a_key(text, expected):
    assert read_value("cluster.options", text) == expected


@pytest.mark.parametrize("macro", ["args", "args_no_equals", "args_no_hyphens", "args_no_boolean_flags", "args_json",
                                   "args_append_hydra", "args_override_hydra"])  # fmt: skip
def test_an_agents_arguments_mean_what_the_sweep_chose(shown, monkeypatch, macro):
    from wandb.sdk.launch.sweeps.utils import create_sweep_command_args

    chosen = {"fit.patience": None, "split.within": None, "fit.lr": 1e-5, "model": "mlp", "model.hidden": [8, 4]}
    chosen |= {"data.classes": {"rest": None, "None": "idle"}, "fit.compile": True, "window.lead": -0.1, "seed": 3}
    words = create_sweep_command_args({"args": {key: {"value": value} for key, value in chosen.items()}})[macro]
    monkeypatch.setenv("WANDB_SWEEP_ID", "sweep1")
    (config,) = shown("+experiment=eegmmidb_eegnet", *words)
    assert config.pop("model")["hidden"] == chosen.pop("model.hidden") and chosen.pop("model")
    for key, value in chosen.items():
        section, _, name = key.partition(".")
        assert (config[section][name] if name else config[section]) == value


def test_none_that_a_user_types_is_null_except_as_a_label():
    assert read_value("fit.patience", "None") is None and read_value("data.select.gesture", "None") == "None"


def test_a_run_goes_where_hydra_would_put_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_gestures(tmp_path, model="lda", export={"models": False})
    assert main(["train", "--config-name=study", "hydra.run.dir=here", *QUICK]) == 0
    assert results_of("here")["name"] == "study"
