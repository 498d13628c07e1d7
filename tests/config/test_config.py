"""The configuration's rules. Hydra's defaults break most of them."""

import pytest

from bcidl.config.composing import GROUPS, compose
from bcidl.config.options import options
from bcidl.config.settings import Settings
from bcidl.config.sweeps import sweep
from bcidl.config.text import read_value, to_yaml
from bcidl.errors import UserError


def study(tmp_path, text):
    (tmp_path / "study.yaml").write_text(text)
    return str(tmp_path / "study.yaml")


def test_a_study_needs_no_package_line_and_its_root_is_relative_to_it(tmp_path):
    config = compose([study(tmp_path, "data: {root: recordings, files: '{gesture}.csv'}\nmodel: lda\n")])
    assert config["data"]["root"] == str(tmp_path / "recordings")
    assert "LinearDiscriminantAnalysis" in str(config["model"])


def test_a_hydra_experiment_file_works_too(tmp_path):
    text = "# @package _global_\ndefaults:\n  - override /model: forest\n  - _self_\nseed: 3\nname: s${seed}\n"
    config = compose([study(tmp_path, text)])
    assert config["model"]["n_estimators"] == 100 and config["name"] == "s3"


def test_documented_keys_and_trainer_arguments_need_no_plus():
    config = compose(["+experiment=quickstart", "window.lead=0.1", "trainer.gradient_clip_val=1", "+split.gap=2"])
    settings = Settings.of(config)
    assert (settings.window.lead, settings.split.gap, config["trainer"]["gradient_clip_val"]) == (0.1, 2, 1)


def test_a_file_pattern_is_taken_literally():
    pattern = "{subject}/x y,{run}=*.csv"
    assert compose([f"data.files={pattern}"])["data"]["files"] == pattern


@pytest.mark.parametrize(
    ("word", "key", "value"),
    [
        ("data.target={column:label}", "target", {"column": "label"}),
        ("data.target.column=label", "target", {"column": "label"}),
        ("data.target={events:{T0:rest}}", "target", {"events": {"T0": "rest"}}),
        ("data.streams={b:[C3,F*]}", "streams", {"b": ["C3", "F*"]}),
        ("data.select={run:[4]}", "select", {"run": ["4"]}),
    ],
)
def test_target_streams_and_select_replace_what_was_there(tmp_path, word, key, value):
    text = "data: {target: {events: {T1: left}}, streams: {a: [Cz]}, select: {subject: [S001]}}"
    assert compose([study(tmp_path, text), word])["data"][key] == value


def test_labels_stay_as_typed_in_files_on_the_command_line_and_in_the_saved_config(tmp_path):
    text = "data: {select: {subject: [010, 1e3]}, classes: {no: off, 1.0: null}}"
    config = compose([study(tmp_path, text), "split.test=[010,no]"])
    for each in (config, compose([study(tmp_path, to_yaml(config))])):
        assert each["data"]["select"] == {"subject": ["010", "1e3"]}
        assert each["data"]["classes"] == {"no": "off", "1.0": None}
        assert each["split"]["test"] == ["010", "no"]


def test_another_model_drops_the_experiments_model_and_feature_settings(tmp_path):
    file = study(tmp_path, "model: {name: cnn, filters: 7}\nfeatures: {frames: {count: 3}, rms: {}}")
    assert compose([file])["model"]["filters"] == 7
    config = compose([file, "model=lda"])
    assert "filters" not in config["model"] and config["features"] is None
    assert compose([file, "model.shrinkage=0.2", "features=csp", "model=lda"])["model"]["shrinkage"] == 0.2


def test_another_grouping_drops_the_studys_hold_out(tmp_path):
    file = study(tmp_path, "split: {by: run, train: [1], test: [2]}")
    splits = [Settings.of(compose([file, word])).split for word in ("split.by=trial", "split.k=3", "split.by=run")]
    assert [(split.train, split.test) for split in splits] == [(None, None), (None, None), (["1"], [["2"]])]


def test_a_search_leaves_alone_what_the_command_line_replaces(tmp_path):
    text = "model: svm\nsearch: {space: {model.C: [1, 2], fit.lr: [1, 2]}}\nvariants: {a: {model.C: 3}, b: {seed: 1}}"
    config = compose([study(tmp_path, text), "model=lda"])
    assert (list(config["search"]["space"]), list(config["variants"])) == (["fit.lr"], ["b"])
    assert list(compose([study(tmp_path, text), "fit.lr=3"])["search"]["space"]) == ["model.C"]


@pytest.mark.parametrize(
    ("word", "hint"),
    [
        ("windw.length=1", '"window"'),
        ("window.lenght=1", '"length"'),
        ("model=forrest", '"forest"'),
        ("+experiment=quikstart", '"quickstart"'),
        ("trainer.max_epoch=1", '"max_epochs"'),
        ("data.target={colum:a}", '"column"'),
        ("window.target=men", '"mean"'),
        ("lr=0.1", "fit.lr"),
        ("window.step=0.1,0.2", "--multirun"),
    ],
)
def test_a_mistyped_key_or_name_gets_its_nearest_match(word, hint):
    with pytest.raises(UserError) as refusal:
        Settings.of(compose([word]))
    assert hint in str(refusal.value)


@pytest.mark.parametrize("text", ["data: [", "a: &a [*a]", "seed: 1\nseed: 2", "- 1", "data: {files: {x}/a.csv}"])
def test_a_broken_study_is_refused_by_name(tmp_path, text):
    with pytest.raises(UserError, match=r"study\.yaml"):
        compose([study(tmp_path, text)])


def test_multirun_splits_values_but_not_lists_or_patterns():
    words = ["seed=range(2)", "model=lda,cnn", "split.test=[1,2]", "data.files={a},{b}.csv"]
    assert list(sweep(words)) == [[f"seed={s}", f"model={m}", *words[2:]] for s in (0, 1) for m in ("lda", "cnn")]


@pytest.mark.parametrize("group", ["experiment", *GROUPS])
def test_every_option_composes_and_says_what_it_is(group):
    for name, path in options(group).items():
        source = ["transfer.source=x"] if group == "transfer" and name != "none" else []
        Settings.of(compose([f"{group}={name}", *source]))
        assert path.read_text().startswith("# ")


def test_a_path_in_a_mapping_needs_no_space_and_keeps_its_own_colons():
    given = read_value("trainer", "{dirpath:/tmp/a,drive:C:/b,server:http://127.0.0.1/c}")
    assert given == {"dirpath": "/tmp/a", "drive": "C:/b", "server": "http://127.0.0.1/c"}
