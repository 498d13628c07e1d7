"""Presets, grids of variants, and keys that name an item of a list."""

import pytest

from bcidl.config.composing import compose
from bcidl.errors import UserError

BASE = """
seed: 1
trainer: {max_epochs: 2}
presets:
  full: {seed: 2, trainer.max_epochs: 300, data.select: {run: [04]}}
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "base.yaml").write_text(BASE)

    def composed(text, *words):
        (tmp_path / "study.yaml").write_text(f"defaults: [base]\n{text}")
        return compose([str(tmp_path / "study.yaml"), *words])

    return composed


def test_a_preset_acts_only_when_named_and_yields_to_later_files_and_the_command_line(study):
    assert study("")["trainer"]["max_epochs"] == 2
    config = study("seed: 3", "preset=full")
    assert (config["seed"], config["trainer"]["max_epochs"], config["data"]["select"]) == (3, 300, {"run": ["04"]})
    assert study("seed: 3\npresets: {full: {seed: 4}}", "preset=full")["seed"] == 4
    assert study("", "seed=5", "preset=full")["seed"] == 5
    assert config.keys() == compose([]).keys()  # so a run's config.yaml repeats it without the preset


def test_a_file_or_a_mapping_may_name_the_preset_and_the_command_line_may_cancel_it(study):
    assert study("preset: full")["seed"] == 2
    assert study("preset: full", "preset=null")["seed"] == 1
    assert compose(["+experiment=paper/zhang2021"], study={"preset": "full"})["trainer"]["max_epochs"] == 300


def test_a_preset_that_the_study_lacks_is_refused(study):
    with pytest.raises(UserError, match=r'quickstart has no preset "full"\. It has none'):
        compose(["+experiment=quickstart", "preset=full"])
    with pytest.raises(UserError, match='Did you mean "full"'):
        study("", "preset=ful")
    with pytest.raises(UserError, match="presets must hold names"):
        study("presets: {seed: 1}")


def test_a_list_of_variants_is_crossed_and_a_null_drops_one(study):
    grid = "variants: [{a: {model: lda}, b: {}}, {x: {seed: 1}, y: {seed: 2}}]"
    expected = {"a, x": {"model": "lda", "seed": 1}, "a, y": {"model": "lda", "seed": 2}, "b, x": {"seed": 1}}
    assert study(grid, "variants.b, y=null")["variants"] == expected
    with pytest.raises(UserError, match="no variant"):
        study(grid, "variants.c=null")
    with pytest.raises(UserError, match="two axes set seed"):
        study("variants: [{a: {seed: 0}}, {x: {seed: 1}}]")
    with pytest.raises(UserError, match="crossed into a grid"):
        study("variants: [lda, svm]")


def test_a_number_names_an_item_of_a_list_but_stays_a_label_under_data():
    model = compose(["model=cnn2d", "model.filters.1=8", "model.kernel=[[1,3],[1,3]]", "model.kernel.0.1=9"])["model"]
    assert (model["filters"], model["kernel"]) == ([16, 8], [[1, 9], [1, 3]])
    assert compose(["data.target.events=[a,b]", "data.target.events.1=left"])["data"]["target"]["events"] == {
        "1": "left"
    }
    with pytest.raises(UserError, match="has no item 2"):
        compose(["model=cnn2d", "model.filters.2=8"])


def test_a_list_that_the_command_line_sets_is_no_longer_searched_item_by_item(study):
    search = "model: cnn2d\nsearch: {space: {model.filters.0: [8, 16], fit.lr: [0.1, 0.01]}}"
    assert list(study(search, "model.filters=[4,4]")["search"]["space"]) == ["fit.lr"]
