"""The seven EMG papers: the sizes that they state, and each experiment on a little data."""

import numpy as np
import pytest
import torch
import yaml
from torch import nn

from bcidl.config.composing import compose
from bcidl.config.options import options
from bcidl.datasets import Simulator
from bcidl.decoder import Decoder
from bcidl.experiment.plan import make_plan
from bcidl.runtime import Decoder as Exported
from bcidl.training.fitting import prepare
from bcidl.training.recipe import FitContext
from tests.studies import train, write_table

SMALL = {
    "qin2021": ["data.source.runs=2", "data.source.seconds=30", "split.k=2", "trainer.max_epochs=8"],
    "zhu2021": ["data.source.repetitions=3", "split.k=2", "model.n_estimators=10"],
    "zhang2021": ["data.source.seconds=12", "split.k=2", "trainer.max_epochs=3", "fit.batch_size=16"],
    "george2021": ["data.source.seconds=8", "trainer.max_epochs=1", "fit.batch_size=32"],
    "zhou2021": ["data.source.runs=4", "data.source.rest=0.5", "split.k=2"],
    "li2021": ["data.source.runs=4", "data.source.trial=2", "data.source.rest=1", "split.k=2", "trainer.max_epochs=3"],
    "langlois2021": ["data.source.runs=1", "data.source.repetitions=3"],
}
# A part of each public dataset, by the name of its experiment.
REAL = {
    "qin2021_wrist_angles": ["data.select={motion:[FLX]}"],
    "qin2021_ninapro_db1": ["data.select={subject:[S1]}"],
    "qin2021_flexemg": [],
    "zhu2021": ["data.select={subject:[P001],word:[Sim]}"],
    "zhang2021": ["data.select={speed:[walk36]}"],
    "zhang2021_uci_lower_limb": ["data.select={subject:[1N,3A]}"],
    "george2021": ["data.select={speed:[walk36,walk45]}"],
    "zhou2021": ["data.select={gesture:[ok,abrir],take:[1,2]}"],
    "li2021": ["data.select={subject:[Male0]}"],
    "langlois2021": ["data.select={gesture:[ok,abrir],take:[1,2]}"],
}


def planned(name, *words):
    return make_plan(compose([f"+experiment=paper/{name}", *SMALL[name], *words]), tried=False)


def prepared(plan):
    """A plan's decoder with fitted features and a fresh model, and the shape of that model's input."""
    recipe = plan.recipes[0]
    decoder = Decoder(recipe.layout(plan.data.layout), recipe.design)
    prepare(decoder, recipe, plan.data, plan.splits.folds[0].train, FitContext())
    return decoder, tuple(decoder.extractor(decoder.extractor.example()).shape[1:])


def weight_shapes(model):
    return [
        tuple(layer.weight.shape) for layer in model.modules() if isinstance(layer, nn.Linear | nn.Conv1d | nn.Conv2d)
    ]


def pools(model):
    return [layer for layer in model.modules() if isinstance(layer, nn.MaxPool2d | nn.AvgPool2d)]


def test_qin2021_has_six_filters_of_60_samples_and_192_inputs_to_its_last_layer():
    decoder, shape = prepared(planned("qin2021", "variants=null"))
    assert shape == (32, 60)
    assert weight_shapes(decoder.model) == [(6, 1, 60), (3, 192)]
    assert sum(parameter.numel() for parameter in decoder.model.parameters()) == 6 * 61 + 3 * 193


def test_zhu2021_cuts_20_windows_from_a_movement_and_compares_12_classifiers_and_8_features():
    plan = planned("zhu2021")
    windows = plan.data.windows
    assert len(windows.outputs) == 7
    assert set(np.unique(windows.trial, return_counts=True)[1]) == {20}
    assert prepared(plan)[1] == (3 * 6,)
    assert prepared(plan.variants["LDA, all features"])[1] == ((7 + 3) * 6,)
    designs = [each.recipes[0].design for each in plan.everything()]
    assert len({design.model.target for design in designs if design.features == designs[0].features}) == 12
    assert len({name for design in designs if len(design.features) == 1 for name in design.features}) == 8


def test_zhang2021_has_a_20_by_13_image_of_30_sample_frames_and_no_pooling():
    plan = planned("zhang2021")
    decoder, shape = prepared(plan)
    assert shape == (1, 13, 20)
    assert [chain.frames.size for chain in decoder.extractor.chains] == [30, 1]
    assert not pools(decoder.model)
    assert weight_shapes(decoder.model)[-1][0] == 4
    assert prepared(plan.variants["CNN, EMG alone"])[1] == (1, 12, 20)


def test_george2021_maps_16_by_10_to_16_by_6_by_10_and_two_layers_of_1056():
    plan = planned("george2021")
    decoder, shape = prepared(plan)
    assert shape == (1, 16, 10)
    assert decoder.model.towers[0](torch.zeros(1, *shape)).shape == (1, 10, 16, 6)
    assert weight_shapes(decoder.model) == [(10, 1, 1, 5), (1056, 960), (1056, 1056), (2, 1056)]
    assert prepared(plan.variants["Kalman"])[1] == (16,)
    assert prepared(plan.variants["CNN, 8 channels"])[1] == (1, 8, 10)


def test_zhou2021_joins_20_emg_features_to_14_angles_and_5_distances():
    decoder, shape = prepared(planned("zhou2021", "variants=null"))
    assert shape == (4 * 5 + 19,)
    assert [name.split()[1] for name in decoder.extractor.signals["hand"].channels] == ["angle"] * 14 + ["distance"] * 5


def test_li2021_has_104_features_two_layers_of_40_and_images_of_200_by_8():
    plan = planned("li2021")
    assert weight_shapes(prepared(plan.variants["MLP"])[0].model) == [(40, 104), (40, 40), (4, 40)]
    decoder, shape = prepared(plan.variants["CNN"])
    assert shape == (1, 8, 200)
    assert {(len(weight_shapes(tower)), len(pools(tower))) for tower in decoder.model.towers} == {(2, 2)}
    online = planned("li2021", "data.exclude=[APB,ADM]", "window.step=0.128", "variants=null")
    assert prepared(online)[1] == (6 * 13,)


def test_langlois2021_selects_among_10_emg_features_7_of_pressure_and_the_force():
    plan = planned("langlois2021")
    assert [signal.samples(0.3) for signal in plan.data.layout.streams.values()] == [600, 3, 300]
    for each, count in ((plan, 18), (plan.variants["EMG"], 10), (plan.variants["pressure"], 7)):
        assert len(prepared(each)[0].extractor.selectors[0].weights) == count
    assert [fold.held_out for fold in plan.splits.folds] == [["1"], ["2"], ["3"]]


@pytest.mark.parametrize("name", SMALL)
def test_a_paper_runs_with_its_comparison_beats_chance_and_is_exported(name, tmp_path):
    results = train(f"+experiment=paper/{name}", tmp_path, *SMALL[name])
    assert results["simulated"] and results["causal"] and not results["leaky"]
    metric = results["main_metric"]
    assert results["metrics"][metric]["mean"] > results["baselines"]["chance"][metric]["mean"] + 0.25
    assert list(results["variants"]) == list(
        yaml.safe_load(options("experiment")[f"paper/{name}"].read_text())["variants"]
    )
    assert ("control" in results) == (name in ("zhu2021", "li2021"))
    (model,) = results["models"].values()
    assert Exported(tmp_path / model).metadata["outputs"] == results["outputs"]
    if name == "qin2021":  # its three results together
        rows = (results["variants"]["first day"]["metrics"], results["baselines"]["direct"], results["metrics"])
        first, direct, adapted = (row["pearson"]["mean"] for row in rows)
        assert direct < min(first, adapted)


def test_george2021_exports_its_kalman_filter_too(tmp_path):
    words = ("model=kalman", "features=latest", "variants=null")
    small = [word for word in SMALL["george2021"] if not word.startswith("fit.")]
    results = train("+experiment=paper/george2021", tmp_path, *small, *words)
    assert results["metrics"]["r2"]["mean"] > 0.25
    assert (tmp_path / results["models"]["S01"]).is_file()


@pytest.mark.parametrize("name", ["zhu2021", "zhou2021", "li2021"])
def test_folds_over_windows_are_one_marked_override_away(name):
    assert all(plan.leaky for plan in planned(name, "split.by=window", "split.allow_leak=true").everything())


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("qin2021", {"streams": {"emg": ["emg*"]}, "target": {"values": ["flexion", "rotation", "grip"]}}),
        (
            "zhou2021",
            {"streams": {"emg": ["APB", "FCR"], "hand": ["*_x", "*_y", "*_z"]}, "target": {"column": "label"}},
        ),
    ],
)
def test_one_override_points_a_paper_and_its_variants_at_files(name, data, tmp_path):
    source = compose([f"+experiment=paper/{name}", *SMALL[name], "data.source.seconds=5"])["data"]["source"]
    for recording in Simulator(**{key: value for key, value in source.items() if key != "_target_"} | {"runs": 2}):
        for number, stream in enumerate(recording.streams.values()):
            time = np.arange(len(stream)) / stream.rate
            columns = {"time": time} | dict(zip(stream.channels, stream.data.round(2), strict=True))
            if number and (label := recording.columns.get("label")):
                columns["label"] = np.array(label.values)[label.codes[(time * label.rate).astype(int)]]
            write_table(tmp_path / f"{recording.name}_{number}.csv", columns)
    files = [f"{{subject}}/day{{day}}/run{{run}}_{number}.csv" for number in range(2)]
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump({"data": data | {"files": files}}))
    plan = make_plan(compose([f"+experiment=paper/{name}", f"data={tmp_path / 'mine.yaml'}", "split.k=2"]))
    assert plan.variants and not any(each.corpus.simulated for each in plan.everything())


def test_every_real_experiment_of_these_papers_is_listed():
    names = [name.removeprefix("paper/real/") for name in options("experiment") if name.startswith("paper/real/")]
    assert {name for name in names if name.partition("_")[0] in SMALL} == set(REAL)


@pytest.mark.parametrize("name", REAL)
def test_a_paper_is_planned_on_public_recordings(name, public_data):
    plan = make_plan(compose([f"+experiment=paper/real/{name}", *REAL[name]]), tried=False)
    assert plan.variants and not any(each.corpus.simulated or each.leaky for each in plan.everything())
    prepared(plan)
