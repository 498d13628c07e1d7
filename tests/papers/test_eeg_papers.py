"""The seven EEG systems: the sizes that their papers state, and that each learns and exports at a reduced size."""

import json

import numpy as np
import onnxruntime
import pytest
import torch
from torch import nn

from bcidl.api.training import train_as_command
from bcidl.config.composing import compose
from bcidl.decoder import Decoder, load
from bcidl.experiment.plan import make_plan
from bcidl.training.fitting import prepare
from bcidl.training.recipe import FitContext
from tests.readers.deap_files import write_deap
from tests.studies import QUICK, results_of, write_study, write_table

SMALL = {
    "fang2021": "data.source.repetitions=4 data.source.trial=8 model.n_estimators=9 split.k=4",
    "tryon2021": "data.source.repetitions=2 trainer.max_epochs=6",
    "tang2019": "data.source.runs=1 split.k=3",
    "tang2016": "data.source.subjects=1 data.source.repetitions=12 data.source.streams.eeg.rate=160 split.k=3",
    "chu2018": "data.source.runs=2 data.source.streams.eeg={rate:100,channels:32} split.k=3 model.cv=2",
    "chen2021": "data.source.subjects=1 data.source.runs=1 split.k=2",
}
ALONE = ("variants=null", "protocols.without_stream=false")


def words(name, *more):
    return [f"+experiment=paper/{name}", *QUICK, *SMALL.get(name, "").split(), *more]


def planned(name, *more):
    return make_plan(compose(words(name, *more)), tried=False)


def prepared(plan):
    """With its features fitted on a few windows, and its network made."""
    (recipe,), rows = plan.recipes, plan.splits.folds[0].train
    decoder = Decoder(recipe.layout(plan.data.layout), recipe.design)
    prepare(decoder, recipe, plan.data, rows[:: max(1, len(rows) // 20)], FitContext())
    return decoder


def shape(decoder):
    return tuple(decoder.extractor(decoder.extractor.example()).shape[1:])


def shapes(plan):
    return {"": shape(prepared(plan))} | {name: shape(prepared(variant)) for name, variant in plan.variants.items()}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("papers")
    return lambda name: (
        folder / name if (folder / name).exists() else train_as_command(words(name, *ALONE, f"out={folder / name}"))
    )


@pytest.mark.parametrize("name", SMALL)
def test_each_system_beats_chance_honestly_and_is_exported(trained, name):
    results = results_of(trained(name))
    assert results["simulated"] and results["causal"] and not results["leaky"]
    assert results["metrics"]["balanced_accuracy"]["mean"] > 1 / len(results["outputs"]) + 0.15
    assert results["models"]
    for model in results["models"].values():
        metadata = onnxruntime.InferenceSession(trained(name) / model).get_modelmeta().custom_metadata_map
        assert json.loads(metadata["bcidl"])["outputs"] == results["outputs"]


def test_fang2021_has_320_features_and_each_layer_adds_20():
    plan = planned("fang2021")
    assert shapes(plan) == {"": (320,), "mRMR": (32,), "forest": (320,), "SVM": (320,), "kNN": (320,)}
    model = plan.recipes[0].design.model.build("model").set_params(max_layers=2, tol=-1)
    layers = model.fit(np.random.default_rng(0).normal(size=(30, 320)), np.arange(30) % 5).layers_
    trees = [[forest.trees[0][0] for forest in layer] for layer in layers]
    assert [[tree.n_features_in_ for tree in layer] for layer in trees] == [[320] * 4, [340] * 4]
    assert sorted(tree.max_features_ for tree in trees[0]) == [8, 8, 17, 17]  # log2 and sqrt of 320


def test_fang2021_runs_on_deaps_layout_without_the_nine_subjects_and_marks_the_leaky_protocol(tmp_path):
    write_deap(tmp_path / "deap", [1, 3], videos=15, seconds=8)
    deap = ["+experiment=paper/fang2021", *QUICK, *ALONE, "data=deap/five", f"data.root={tmp_path / 'deap'}"]
    results = results_of(train_as_command([*deap, "model.n_estimators=9", "split.k=3", f"out={tmp_path / 'run'}"]))
    assert list(results["models"]) == ["01"] and results["outputs"] == ["angry", "happy", "neutral", "pleasant", "sad"]
    assert results["metrics"]["accuracy"]["mean"] > 0.5
    assert make_plan(compose([*deap, "split.by=window", "split.allow_leak=true"]), tried=False).leaky


def test_tryon2021_has_the_papers_images_and_layers():
    plan = planned("tryon2021")
    decoders = {name: prepared(each) for name, each in ({"grouped": plan} | plan.variants).items()}
    assert shape(decoders.pop("CNN-LSTM")) == (160, 68)
    images, layers = {}, {}
    for name, decoder in decoders.items():
        layers[name] = [layer for layer in decoder.model.modules() if isinstance(layer, nn.Conv2d | nn.Linear)]
        layers[name][0].register_forward_pre_hook(lambda _, x, name=name: images.update({name: x[0][0]}))
        decoder.model(torch.arange(1.0 * shape(decoder)[0])[:, None, None].expand(1, *shape(decoder)))
    assert {name: tuple(image.shape) for name, image in images.items()} == {
        "grouped": (1, 160, 68),
        "mixed": (1, 160, 68),
        "stacked": (5, 32, 68),
        "split convolution": (1, 5, 1000),
        "1-D convolution": (1, 5, 1000),
        "without eeg": (1, 64, 68),
        "without emg": (1, 96, 68),
    }
    channels = [name for signal in plan.data.layout.streams.values() for name in signal.channels]
    assert [channels[int(plane)] for plane in images["mixed"][0, ::32, 0]] == ["C3", "biceps", "C4", "triceps", "Cz"]
    assert [type(layer) for layer in layers["grouped"]] == [nn.Conv2d] * 3 + [nn.Linear] * 3
    assert layers["grouped"][3].in_features == 16 * 18 * 6  # 160 × 68 after three valid 3 × 3 kernels and poolings
    assert [layer.kernel_size for layer in layers["split convolution"][:-3]] == [(1, 15), (5, 1)]
    assert [layer.kernel_size for layer in layers["1-D convolution"][:-3]] == [(5, 15), (1, 15), (1, 15)]


def test_tang2019_takes_72_coherences_of_39_segments_from_each_arms_own_muscles(trained):
    decoder = load(trained("tang2019") / "models/S01.ckpt")
    assert len(decoder.gate.layout.streams["eeg"].channels) == 28 and shape(decoder.gate) == (6,)
    for side, arm in zip(("left", "right"), decoder.members, strict=True):
        assert shape(arm) == (72,)
        assert arm.extractor.joints[0].function.fouriers[0](torch.zeros(1, 1, 400)).shape[2] == 39
        assert sum(name.startswith(side) for name in arm.extractor.signals["emg"].channels) >= 2
    classes = {name: len(each.data.layout.outputs) for name, each in planned("tang2019").variants.items()}
    assert list(classes.values()) == [6, 6, 6, 2, 3, 3]


def test_tang2016_compares_tasks_and_training_shares_and_commands_the_exoskeleton(trained):
    results = results_of(trained("tang2016"))
    assert set(results["by"]["task"]["values"]) == {"executed", "imagined"}
    assert [0.8 * point["share"] for point in results["protocols"]["learning_curve"]] == pytest.approx([0.5, 0.6, 0.8])
    assert results["control"]["missed"] < 0.5
    assert planned("tang2016").variants["left against right hand"].data.layout.outputs == ("left_hand", "right_hand")


def test_chu2018_has_16_windows_a_trial_and_the_papers_feature_counts():
    plan = planned("chu2018", "data.source.runs=1", "data.source.streams.eeg.channels=64")
    assert set(np.bincount(plan.data.windows.trial)) == {16}
    counts = {"": 72, "LDA": 72, "CSP": 24, "regularised CSP": 24, "autoregression": 256, "Welch": 256, "wavelets": 256}
    assert shapes(plan) == {name: (count,) for name, count in counts.items()}


def test_chen2021_idles_from_4_to_1_s_before_each_cue_and_has_15_channels_a_hemisphere():
    plan = planned("chen2021")
    windows = plan.data.windows
    assert windows.outputs == ("idle", "task") and windows.length == 3
    assert windows.time[windows.y == 1] - windows.time[windows.y == 0] == pytest.approx([4 - -1] * 30)
    decoders = [prepared(each) for each in plan.everything()]
    assert [len(each.extractor.signals["eeg"].channels) for each in decoders] == [31, 15, 15]
    assert {shape(each) for each in decoders} == {(6,)}


def test_wang2020_improves_on_its_start_and_on_random_curves_within_its_constraints(tmp_path):
    results = results_of(train_as_command(words("wang2020", "loop.seeds=6", f"out={tmp_path}")))
    assert results["simulated"] and np.shape(results["curves"]["random"]["effort"]) == (6, 25)
    assert results["tests"]["start"]["low"] > 0 and results["tests"]["random"]["low"] > 0
    trials = [trial for path in tmp_path.glob("trials/*") for trial in json.loads(path.read_text())["trials"]]
    start, transition, end = np.array([list(trial["parameters"].values()) for trial in trials]).T
    assert len(trials) == 6 * 204 and min(*start, *end) >= 0 and max(*start, *end) <= 6
    assert (transition >= abs(end - start) / 6).all()


def test_one_override_points_a_paper_and_its_variants_at_a_users_recordings(tmp_path):
    random, classes = np.random.default_rng(0), np.repeat(["left_hand", "right_hand", "feet"] * 5, 5 * 160)
    channels = {name: random.normal(size=len(classes)).round(3) for name in ("C3", "Cz", "C4")}
    write_table(tmp_path / "anna_imagined.csv", channels | {"cue": classes})
    data = {"files": "{subject}_{task}.csv", "rate": 160, "target": {"column": "cue"}, "classes": {"right_hand": None}}
    plan = make_plan(compose(["+experiment=paper/tang2016", f"data={write_study(tmp_path, {'data': data})}"]), False)
    assert not any(each.corpus.simulated for each in plan.everything())
    assert plan.data.layout.outputs == ("feet", "left_hand")
    assert plan.variants["left against right hand"].data.layout.outputs == ("left_hand", "right_hand")


@pytest.mark.parametrize(
    ("name", "selection", "classes", "features"),
    [
        ("fang2021", "{subject:[a,b]}", 3, (40,)),
        ("tryon2021", "{gesture:[ok,abrir],take:[1,a]}", 2, (4, 32, 68)),
        ("tang2019", "{subject:[S001],run:[3]}", 2, (6,)),
        ("tang2016", "{subject:[S001],run:[3,4]}", 2, (6,)),
        ("chu2018", "{subject:[S001],run:[4,12]}", 3, (36,)),
        ("chen2021", "{subject:[S001],run:[3,4]}", 2, (6,)),
        ("wang2020", "{subject:[a,b],state:[concentrating,relaxed]}", 2, (2,)),
    ],
)
def test_each_method_is_planned_on_its_real_recordings(public_data, name, selection, classes, features):
    plan = planned(f"real/{name}", f"data.select={selection}")
    assert not plan.corpus.simulated and not plan.leaky
    assert len(plan.data.layout.outputs) == classes and shape(prepared(plan)) == features
    for variant in plan.variants.values():
        prepared(variant)


def test_tryon2021s_search_and_a_users_own_bicycle_keep_the_papers_other_settings():
    space = (
        "search.space={fit.lr:{low:1e-5,high:1e-2,log:true},model.kernel:[3,5],model.filters:[[8,8,16],[32,64,128]]}"
    )
    models = [recipe.design.model.arguments for recipe in planned("tryon2021", *ALONE, space).recipes]
    assert {model["kernel"] for model in models} == {3, 5} and {model["arrange"] for model in models} == {"rows"}
    loop = compose(words("wang2020", "loop.objective._target_=bike.Ride"))["loop"]
    assert loop["objective"] == {"_target_": "bike.Ride"} and (loop["population"], loop["sigma"]) == (4, 2)
