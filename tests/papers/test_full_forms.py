"""`preset=full`: every paper has one, it holds what the paper states, and it starts."""

import csv

import pytest

from bcidl.config.composing import compose, varied
from bcidl.config.options import options
from bcidl.config.settings import Settings
from bcidl.experiment.plan import make_plan
from bcidl.training.search import proposals
from tests.readers.deap_files import write_deap
from tests.studies import train

PAPERS = [name for name in options("experiment") if name.startswith("paper/")]
# Less data, and the full form's method. Beside each is the number of its variants.
SMALL = {
    "chen2021": ("data.source.subjects=2 data.source.runs=1 data.source.repetitions=4 split.k=2", 2),
    "chu2018": ("data.source.runs=1 data.source.streams.eeg={rate:100,channels:32}", 2 * 6 - 1),
    "fang2021": ("data.source.repetitions=5 data.source.trial=6", 2 * 4 - 1),
    "george2021": ("data.source.seconds=4 data.source.streams.emg.rate=1000", 2 * 16 - 1),
    "langlois2021": ("data.source.runs=1 data.source.repetitions=3", 6),
    "li2021": ("data.source.runs=5 data.source.trial=1 data.source.rest=0.5", 4),
    "qin2021": ("data.source.seconds=4", 9),
    "tang2016": ("data.source.subjects=1 data.source.repetitions=3 data.source.streams.eeg.rate=160", 2 * 3 - 1),
    "tang2019": ("data.source.runs=1 data.source.repetitions=3 data.source.rest=0.5 split.k=3", 6),
    "tryon2021": ("data.source.repetitions=1 data.source.rest=0.5 search.space={fit.lr:[0.001]} variants=null", 2),
    "zhang2021": ("data.source.seconds=12 data.source.runs=1", 7),
    "zhou2021": ("data.source.runs=2 data.source.rest=0.5 data.source.streams.emg.rate=1100 split.k=2", 3 * 15),
    "zhu2021": ("data.source.repetitions=2 data.source.rest=0.5 split.k=2", 12 * 10 - 1),
}


def full(name, *words):
    return compose([f"+experiment=paper/{name}", "preset=full", *words])


@pytest.mark.parametrize("name", PAPERS)
def test_every_paper_has_a_full_form_on_the_same_recordings(name):
    quick, whole = (compose([f"+experiment={name}", *words]) for words in ([], ["preset=full"]))
    for settings in [{}, *whole["variants"].values()]:
        Settings.of(varied(whole, settings))
    assert (whole["data"] == quick["data"]) if "/real/" in name else name[6:] in [*SMALL, "wang2020"]
    assert len(whole["variants"]) >= len(quick["variants"].keys() - {"as published"})


@pytest.mark.parametrize("name", SMALL)
def test_a_full_form_is_planned_with_its_whole_grid_and_passes_the_dry_run(name):
    words, count = SMALL[name]
    plan = make_plan(full(name, *words.split()), tried=False)
    assert len(plan.variants) == count and not any(each.leaky for each in plan.everything())
    assert make_plan(plan.config | {"variants": None}).splits.folds


def test_epochs_and_repeats_are_the_papers():
    for prefix in ("", "real/"):
        for name, epochs in {"george2021": 2000, "zhang2021": 300, "tryon2021": 50}.items():
            trainer = Settings.of(full(prefix + name)).trainer
            assert trainer.max_epochs == epochs and "limit_train_batches" not in trainer.others
        split = Settings.of(full(prefix + "chen2021")).split
        assert (split.k, split.repeats) == (10, 10)
    for name in ("qin2021", "real/qin2021_flexemg"):
        settings = Settings.of(full(name))
        assert (settings.trainer.max_epochs, settings.transfer.epochs, settings.transfer.rescale) == (15, 5, False)


def test_zhu2021_meets_each_of_12_classifiers_with_each_of_10_feature_sets():
    config = full("zhu2021")
    cells = [varied(config, settings) for settings in [{}, *config["variants"].values()]]
    pairs = {(repr(cell["model"]), repr(cell["features"])) for cell in cells}
    assert [len(set(side)) for side in zip(*pairs, strict=True)] == [12, 10] and len(pairs) == 120


def test_tryon2021_searches_each_layer_apart_within_the_papers_ranges():
    config = full("tryon2021")
    search = Settings.of(config).search
    drawn = [varied(config, next(proposals(search, [], seed)))["model"] for seed in range(20)]
    assert search.trials == 50 and any(len(set(model["filters"])) == 3 for model in drawn)
    assert {size for model in drawn for size in model["filters"]} == {2**power for power in range(3, 11)}
    assert [{model["kernel"][layer][0] for model in drawn} for layer in range(3)] == [{3, 5}, {3, 5}, {3, 5, 7}]
    assert not any("kernel" in key for key in varied(config, config["variants"]["stacked"])["search"]["space"])


@pytest.mark.parametrize("name", ["mixed", "stacked", "split convolution", "1-D convolution", "CNN-LSTM"])
def test_a_trial_of_each_of_tryon2021s_searches_makes_a_network(name):
    config = full("tryon2021", "data.source.repetitions=1", "data.source.rest=0.5", "protocols.without_stream=false")
    config = varied(config, config["variants"][name] | {"variants": None})
    trial = next(proposals(Settings.of(config).search, [], 0))
    small = {key: 8 if "filters" in key else value for key, value in trial.items()}
    assert make_plan(varied(config | {"search": {}}, small)).parameters > 0


def test_george2021_halves_its_rate_every_10_epochs_and_stops_20_after_its_best(tmp_path):
    small = "data.source.seconds=3 data.source.streams.emg.rate=1000 window.step=0.05 model.hidden=[32,32]"
    alone = "variants=null protocols.matrix=null protocols.learning_curve=[] export.models=false"
    train("+experiment=paper/george2021", tmp_path, "preset=full", *small.split(), *alone.split())
    (path,) = tmp_path.glob("folds/*/metrics.csv")
    rows = list(csv.DictReader(path.read_text().splitlines()))
    losses = [float(row["validation_loss"]) for row in rows]
    assert len(rows) == losses.index(min(losses)) + 1 + 20 < 2000
    rates = [float(row["lr"]) for row in rows]
    assert rates == pytest.approx([0.1 / 2 ** ((int(row["epoch"]) - 1) // 10) for row in rows])


def test_one_command_gives_fang2021s_table_from_files_of_deaps_layout(tmp_path):
    write_deap(tmp_path / "deap", [1], videos=10, seconds=7)
    deap = ["preset=full", "data=deap/five", f"data.root={tmp_path / 'deap'}", "export.models=false"]
    small = ["model.n_estimators=5", "model.max_layers=1", "split.k=2"]
    results = train("+experiment=paper/fang2021", tmp_path / "run", *deap, *small)
    assert list(results["variants"]) == ["mRMR", "forest", "SVM", "kNN", "forest, mRMR", "SVM, mRMR", "kNN, mRMR"]
    assert all(each["metrics"]["accuracy"]["mean"] > 1 / 5 for each in (results, *results["variants"].values()))
