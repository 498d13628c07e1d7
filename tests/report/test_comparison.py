import json

import numpy as np
import pytest
from scipy import stats

from bcidl.cli import main
from bcidl.report.comparison import verdicts
from tests.studies import results_of, train, write_gestures

NAMES = ("all", "<b>two", "one")


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Decoders with fewer and fewer of the telling channels. Each subject has their own, so the t-test is plain."""
    folder = tmp_path_factory.mktemp("compared")
    path = write_gestures(folder, subjects=5, runs=2, contrast=0.5, window={"step": 0.2}, features="rms")
    for name, excluded in zip(NAMES, ("[]", "[ch1]", "[ch1,ch2]"), strict=True):
        train(path, folder / name, f"data.exclude={excluded}", "split.within=subject")
    return [folder / name for name in NAMES]


def test_compare_agrees_with_scipy_in_the_terminal_and_on_the_page(runs, browser, tmp_path, capsys):
    assert main(["compare", *map(str, runs), "--metric", "accuracy", "--out", str(tmp_path)]) == 0
    scores = [np.array([own["accuracy"] for own in results_of(run)["subjects"].values()]) for run in runs]
    pairs = [(scores[a], scores[b]) for a, b in ((0, 1), (0, 2), (1, 2))]
    p, sizes = (
        [stats.ttest_rel(a, b).pvalue for a, b in pairs],
        [(a - b).mean() / (a - b).std(ddof=1) for a, b in pairs],
    )
    found = json.loads((tmp_path / "compare.json").read_text())["pairs"]
    assert [pair["p"] for pair in found] == pytest.approx(p)
    assert min(pair["p_corrected"] for pair in found) == pytest.approx(3 * min(p))
    printed = capsys.readouterr().out
    assert "all is better than one" in printed and all(f"{size:.3f}" in printed for size in sizes)
    browser.open(tmp_path / "compare.html")
    assert browser.errors() == browser.requests() == browser.texts(".undrawn, b") == []
    assert browser.figures() == ["comparison"]
    assert [row["Run"] for row in browser.table("comparison")] == list(NAMES)
    assert [float(row["Cohen's d"]) for row in browser.table("comparison-tests")] == pytest.approx(sizes, abs=0.01)


def test_compare_takes_what_evaluate_wrote(runs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, run in (("a", runs[0]), ("b", runs[2])):
        assert main(["evaluate", str(run / "models" / "s1.onnx"), str(run.parent / "study.yaml"), "--out", name]) == 0
    assert main(["compare", "a", "b"]) == 0
    (page,) = tmp_path.glob("runs/compare/*/compare.html")
    assert "a is better than b" in page.read_text() and 'class="undrawn"' not in page.read_text()


def test_a_smaller_error_is_the_better_one():
    pair = {"first": "a", "second": "b", "mean": 2.0, "p_corrected": 0.01}
    assert verdicts({"metric": "rmse", "pairs": [pair]})[0].startswith("b is better than a")
    assert verdicts({"metric": "r2", "pairs": [pair]})[0].startswith("a is better than b")
    assert verdicts({"metric": "r2", "pairs": [pair | {"p_corrected": np.nan}]})[0].startswith("No two runs differ")


def test_compare_refuses_by_name(runs, tmp_path, capsys):
    first, second = map(str, runs[:2])
    train(runs[0].parent / "study.yaml", tmp_path / "other", "window.step=0.4", "export.models=false")
    mistakes = {
        "different test sets": [first, str(tmp_path / "other")],
        "at least two": [first],
        "named twice": [first, f"{first}/results.json"],
        "no run folder": [first, str(tmp_path / "absent")],
        'Did you mean "kappa"': [first, second, "--metric", "kapa"],
        "is a file": [first, second, "--out", f"{first}/results.json"],
    }
    for message, words in mistakes.items():
        assert main(["compare", *words]) == 2
        assert message in capsys.readouterr().err
