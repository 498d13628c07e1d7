import json

import numpy as np
import pytest
from scipy import stats

from bcidl.cli import main
from tests.studies import QUICK, results_of, write_gestures

DATASETS, MODELS = ("<b>arm", "hand", "leg"), ("lda", "tree", "naive_bayes")


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """Three datasets by three decoders, and a fourth decoder that can't be trained."""
    folder = tmp_path_factory.mktemp("benchmark")
    for seed, name in enumerate(DATASETS):
        write_gestures(folder / "experiment" / str(seed), 4, 2, 2, 0.3, seed, window={"step": 0.2})
        (folder / "experiment" / f"{name}.yaml").write_text(f"defaults: [{seed}/study]")
    words = [f"+experiment={','.join(DATASETS)}", f"model={','.join(MODELS)},kalman", "split.within=subject", *QUICK]
    assert main(["train", "-m", "-cd", str(folder), *words, "export.models=false", f"out={folder / 'out'}"]) == 2
    return folder / "out"


def subjects_scores(swept, dataset, model):
    subjects = results_of(swept / str(4 * dataset + model))["subjects"]
    return np.array([own["balanced_accuracy"] for own in subjects.values()])


def test_a_sweep_ends_with_ranks_and_tests_that_agree_with_scipy(swept, browser):
    found = json.loads((swept / "compare.json").read_text())
    scores = np.array([[subjects_scores(swept, row, column) for column in range(3)] for row in range(3)])
    means = scores.mean(2)
    assert (list(found["datasets"]), found["models"]) == (list(DATASETS), list(MODELS))
    assert list(found["mean_ranks"].values()) == pytest.approx(stats.rankdata(-means, axis=1).mean(0))
    assert found["p_friedman"] == pytest.approx(stats.friedmanchisquare(*means.T).pvalue)
    pair = found["pairs"][0]
    assert pair["p_wilcoxon"] == pytest.approx(stats.wilcoxon(means[:, 0], means[:, 1]).pvalue)
    one_sided = stats.ttest_rel(scores[:, 0], scores[:, 1], axis=1, alternative="greater").pvalue
    assert pair["z"] == pytest.approx(stats.combine_pvalues(one_sided, "stouffer").statistic)
    browser.open(swept / "compare.html")
    assert browser.errors() == browser.requests() == browser.texts(".undrawn, b") == []
    rows = browser.table("benchmark")
    assert [row["Dataset"] for row in rows] == [*DATASETS, "Mean rank"]
    assert [float(row["tree"].split()[0]) for row in rows[:3]] == pytest.approx(means[:, 1], abs=1e-3)


def test_compare_gives_the_same_and_names_what_is_missing(swept, tmp_path, capsys):
    runs = [str(swept / str(number)) for number in range(12) if number % 4 < 3]
    assert main(["compare", *runs, str(swept / "figures"), "--out", str(tmp_path)]) == 0
    assert (tmp_path / "compare.json").read_text() == (swept / "compare.json").read_text()
    assert main(["compare", *runs[:-1], "--metric", "kappa", "--out", str(tmp_path)]) == 0
    assert "no score for naive_bayes on leg" in capsys.readouterr().out
    assert main(["compare", *runs, "--metric", "r2"]) == 2


def test_seeds_share_a_cell_and_other_windows_are_other_decoders(tmp_path, capsys):
    study = write_gestures(tmp_path, model="lda", export={"models": False})
    assert (
        main(["train", "-m", str(study), "seed=0,1", "window.length=0.2,0.4", *QUICK, f"out={tmp_path / 'out'}"]) == 0
    )
    (dataset,) = json.loads((tmp_path / "out/compare.json").read_text())["datasets"].values()
    assert {model: own["seeds"] for model, own in dataset["scores"].items()} == {
        "window.length=0.2": 2,
        "window.length=0.4": 2,
    }
    assert "some runs have other test windows" in capsys.readouterr().out
