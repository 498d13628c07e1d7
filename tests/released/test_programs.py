"""Programs that were written against the first release run unchanged. The files beside this one are never edited."""

from pathlib import Path

import pytest

from tests.pages import run_page
from tests.studies import results_of, train

HERE = Path(__file__).parent


@pytest.mark.parametrize(("page", "run"), [("tutorial.md", "lda"), ("extending.md", "mine")])
def test_a_page_of_its_manual_runs(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page((HERE / page).read_text())
    assert results_of(f"runs/{run}")["metrics"]["accuracy"]["mean"] > 0.7


def test_a_config_that_it_saved_gives_the_scores_that_it_gave(tmp_path):
    scores = [fold["metrics"]["rmse"] for fold in train(HERE / "config.yaml", tmp_path)["folds"]]
    assert scores == pytest.approx(
        [11.357452638992925, 10.152613116971834, 10.8949215178205, 10.75727871054101], rel=1e-4
    )
