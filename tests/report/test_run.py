import csv
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest

from bcidl.decoder import load
from bcidl.report.folder import Run
from bcidl.report.reliance import output_weights
from bcidl.report.run import write_report
from tests.report.simulated import ARMBAND, GESTURES, reported, study
from tests.studies import predictions_of

NAMES = {"balanced_accuracy": "Balanced accuracy", "accuracy": "Accuracy", "r2": "R²", "rmse": "RMSE"}


@pytest.fixture(scope="module")
def classification(tmp_path_factory):
    protocols = {"learning_curve": [0.5, 1], "matrix": "day", "noise": [10, 0], "failed_channels": [1]}
    path = study(
        tmp_path_factory.mktemp("classification"),
        GESTURES | {"subjects": 3, "days": 2, "streams": ARMBAND},
        model="lda",
        protocols=protocols | {"permutations": 4, "by": ["day"]},
        variants={"rms": {"features": "rms", "protocols": {"noise": [10, 0]}}},
        control="steady",
    )
    return reported(path)


@pytest.fixture(scope="module")
def regression(tmp_path_factory):
    streams = {"envelope": {"grid": [2, 4]}, "angles": {"channels": ["wrist", "grip"]}}
    simulator, target = {"runs": 3, "seconds": 30, "joints": 2, "streams": streams}, {"values": ["wrist", "grip"]}
    path = study(tmp_path_factory.mktemp("regression"), simulator, target, model="cwcnn", window={"step": 0.05})
    return reported(path, "trainer.max_epochs=8")


@pytest.fixture(scope="module")
def transfer(tmp_path_factory):
    path = study(
        tmp_path_factory.mktemp("transfer"),
        GESTURES | {"subjects": 2, "days": 2, "streams": ARMBAND},
        model="cnn",
        split={"by": "run", "within": "subject", "test": [2]},
        transfer={"name": "freeze_conv", "source": {"select": {"day": [1]}}},
    )
    return reported(path, "trainer.max_epochs=4")


def same(text, value):
    """To the last digit that the page shows."""
    return float(text) == pytest.approx(value, abs=0.501e-3 if abs(value) < 10 else 0.501e-2)


def same_score(row, column, score):
    return all(
        map(same, (row[column], row["95 % low"], row["95 % high"]), (score["mean"], score["low"], score["high"]))
    )


FIGURES = {
    "classification": "subjects confusion by-day variants importance-emg learning-curve matrix noise failed_channels "
    "permutation",
    "regression": "traces folds importance-map-envelope importance-envelope output-weights training",
    "transfer": "transfer subjects confusion importance-emg training",
}


@pytest.mark.parametrize("kind", FIGURES)
def test_a_report_opens_offline_and_shows_the_scores_of_results_json(kind, browser, request, tmp_path):
    out, results = request.getfixturevalue(kind)
    browser.open(shutil.copy(out / "report.html", tmp_path / "alone.html"))
    assert browser.errors() == browser.requests() == browser.texts(".undrawn") == []
    assert browser.figures() == FIGURES[kind].split()
    assert (out / "report.html").stat().st_size < 5e6

    metric = results["main_metric"]
    score, facts = results["metrics"][metric], dict(zip(browser.texts("dt"), browser.texts("dd"), strict=True))
    assert same(facts[NAMES[metric]], score["mean"])
    assert all(map(same, facts["95 % interval"].split(" to "), (score["low"], score["high"])))
    assert same(facts["Chance"], results["baselines"]["chance"][metric]["mean"])
    rows = {row["Metric"]: row for row in browser.table("scores")}
    assert len(rows) == len(results["metrics"])
    assert all(
        same_score(rows[NAMES[key]], "Mean", results["metrics"][key]) for key in NAMES.keys() & results["metrics"]
    )
    for row, fold in zip(browser.table("folds"), results["folds"], strict=True):
        assert row["Fold"] == fold["name"] and same(row[NAMES[metric]], fold["metrics"][metric])
    for row, file in zip(browser.table("exports"), results["models"].values(), strict=True):
        assert float(row["Size (kB)"]) == pytest.approx((out / file).stat().st_size / 1000, abs=0.06)
    assert "simulated" in browser.texts("#section-1 .warning")[0]
    assert browser.texts("section:last-of-type code") == [results["command"]]


@pytest.mark.parametrize("kind", FIGURES)
def test_a_report_fits_a_phone_and_prints(kind, browser, request):
    browser.open(request.getfixturevalue(kind)[0] / "report.html", width=360)
    assert browser.value("document.documentElement.scrollWidth") == 360
    assert 2 <= len(re.findall(rb"/Type /Page\b", browser.pdf())) <= 12


def test_the_browser_would_notice_a_request_and_an_error(browser, tmp_path):
    (tmp_path / "page.html").write_text("<img src='absent.png'><script>undefined_name</script>")
    browser.open(tmp_path / "page.html")
    assert browser.requests() == [(tmp_path / "absent.png").as_uri()]
    assert "undefined_name" in str(browser.errors())


def test_transfer_shows_its_three_arms(browser, transfer):
    out, results = transfer
    browser.open(out / "report.html")
    arms = results["baselines"] | {"fine-tuned": results["metrics"]}
    rows = browser.table("transfer")
    assert [row["Decoder"] for row in rows] == ["direct", "scratch", "fine-tuned"]
    assert all(same_score(row, "Balanced accuracy", arms[row["Decoder"]]["balanced_accuracy"]) for row in rows)
    for row, test in zip(browser.table("transfer-tests"), results["transfer_tests"], strict=True):
        assert same(row["Corrected p"], test["p_corrected"])
    assert {"pretraining", "fine-tuned", "scratch"} <= texts_in(out / "figures" / "training.svg")


def test_further_protocols_show_their_own_scores(browser, classification):
    out, results = classification
    browser.open(out / "report.html")
    column, key = "Balanced accuracy", "balanced_accuracy"
    rows = {(row["Trained on day"], row["Tested on day"]): row for row in browser.table("matrix")}
    assert same_score(rows["1", "2"], column, results["protocols"]["matrix"]["cells"][0][1][key])
    assert same_score(browser.table("by-day")[1], column, results["by"]["day"]["values"]["2"][key])
    assert same_score(browser.table("variants")[1], column, results["variants"]["rms"]["metrics"][key])
    assert same(browser.table("variant-tests")[0]["Difference"], results["variants"]["rms"]["test"]["mean"])
    assert [row["Decoder"] for row in browser.table("noise")] == ["the study"] * 2 + ["rms"] * 2
    assert same_score(browser.table("noise")[1], column, results["protocols"]["noise"][1]["metrics"][key])
    assert len(browser.table("control")) == len(results["control"])


def texts_in(svg):
    return {node.text for node in ElementTree.parse(svg).iter("{http://www.w3.org/2000/svg}text")}


def test_figures_and_tables_are_saved_and_say_that_they_are_simulated(classification):
    out, _ = classification
    for name in FIGURES["classification"].split():
        assert (out / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert "Simulated" in texts_in(out / "figures" / f"{name}.svg")
    windows = predictions_of(out / "predictions.csv")
    for row in predictions_of(out / "tables" / "confusion.csv"):
        decided = [window["predicted"] for window in windows if window["true"] == row["True class"]]
        assert all(int(row[name]) == decided.count(name) for name in GESTURES["classes"])


def test_traces_are_the_rows_of_predictions_csv_in_the_targets_unit(regression):
    out, _ = regression
    rows = [row for row in predictions_of(out / "predictions.csv") if row["fold"] == "1"]
    trace = Run.read(out).trace("1", 1000)
    assert trace.true[:, 1].tolist() == [float(row["true_grip"]) for row in rows]
    assert trace.predicted[:, 0].tolist() == [float(row["predicted_wrist"]) for row in rows]
    assert "Value (deg)" in texts_in(out / "figures" / "traces.svg")


def test_output_weights_show_which_way_a_channel_moves_an_output_whatever_the_filters_signs(regression):
    import torch

    decoder = load(regression[0] / "models" / "all.ckpt")
    model, maps = decoder.model, np.array([values for _, _, values in output_weights(decoder)])
    with torch.no_grad():
        raised = torch.eye(8)[:, :, None].expand(-1, -1, model.conv.weight.shape[-1])
        response = (model(raised) - model(-raised)).T
        assert np.corrcoef(maps.ravel(), response.ravel())[0, 1] > 0.8
        model.conv.weight[0] *= -1
        model.conv.bias[0] *= -1
        model.final_layer.weight[:, :8] *= -1
        assert torch.allclose((model(raised) - model(-raised)).T, response, atol=1e-6)
    assert np.allclose([values for _, _, values in output_weights(decoder)], maps)


def test_the_methods_follow_the_config(browser, tmp_path, transfer):
    steps = {"band_pass": {"low": 23, "high": 87, "order": 3, "zero_phase": True}}
    split = {"by": "window", "k": 2, "allow_leak": True}
    out, _ = reported(study(tmp_path, GESTURES | {"streams": ARMBAND}, preprocess=steps, split=split, model="lda"))
    browser.open(out / "report.html")
    methods = browser.texts("section:last-of-type p")[0]
    for words in ("2 simulated recordings", "4 EMG channels at 200 Hz", "linear discriminant analysis", "2-fold"):
        assert words in methods
    assert "from 23 to 87 Hz (Butterworth, order 3) forwards and backwards" in methods
    assert "inflated" in methods and "causal" not in methods and "epochs" not in methods
    assert browser.texts(".stamp") == ["Simulated, Leaky, Not causal"]
    assert browser.texts(".warning")[-1].startswith("Not exported")
    browser.open(transfer[0] / "report.html")
    methods = browser.texts("section:last-of-type p")[0]
    assert all(words in methods for words in ("4 epochs with AdamW", "pretrained on day 1", "tested on run 2"))


def test_a_search_and_an_automatic_choice_are_shown(browser, tmp_path):
    candidates = {"emg": {"linear": {"model": "lda"}, "bayes": {"model": "naive_bayes"}}}
    path = study(tmp_path, GESTURES | {"streams": ARMBAND}, model={"name": "auto", "candidates": candidates})
    out, results = reported(path, "search={space:{features:[rms,hudgins]},folds:2}", "export.models=false")
    browser.open(out / "report.html")
    assert browser.texts(".undrawn") == [] and "search" in browser.figures()
    chosen = [fold["search"]["best"]["features"] for fold in results["folds"]]
    assert [row["features"] for row in browser.table("search-best")] == chosen
    assert sum(float(row["Mean weight"]) for row in browser.table("auto")) == pytest.approx(1, abs=2e-3)


def test_a_hundred_subjects_and_fifty_classes(browser, tmp_path):
    simulator = {"classes": [f"gesture {number}" for number in range(50)], "subjects": 100, "runs": 1}
    simulator |= {"repetitions": 1, "trial": 0.2, "rest": 0, "streams": {"envelope": {"channels": 4}}}
    path = study(tmp_path, simulator, split={"by": "subject", "k": 2}, model="lda")
    out, _ = reported(path, "export.models=false")
    browser.open(out / "report.html")
    assert browser.errors() == browser.texts(".undrawn") == []
    assert (len(browser.table("subjects")), len(browser.table("classes"))) == (100, 50)
    assert (out / "report.html").stat().st_size < 5e6


HOSTILE = ["<script>alert(1)</script>", "=SUM(A1,B1)", '"><img src=x>', "$\\frac{a$", "{{ 7 * 7 }}", "_握る\x07"]


def test_names_stay_text_in_the_page_the_figures_and_the_tables(browser, tmp_path):
    streams = {"emg": {"channels": [f"{name}." for name in HOSTILE[:5]], "rate": 200}}
    simulator = GESTURES | {"classes": HOSTILE, "streams": streams, "conditions": {"a/../b": ["@x", "<b>y"]}}
    path = study(tmp_path, simulator, model="lda", name="</title><i>", protocols={"by": ["a/../b"]})
    out, results = reported(path, "export.models=false")
    browser.open(out / "report.html")
    assert browser.errors() == browser.requests() == browser.texts(".undrawn, script, b, i") == []
    assert browser.value("document.title") == "</title><i>"
    assert [row["Class"] for row in browser.table("classes")] == results["outputs"]
    assert sorted(results["outputs"]) == sorted(HOSTILE)
    assert len(browser.figures()) == browser.value("document.images.length") == len(list(out.glob("figures/*.svg")))
    assert set(HOSTILE[1:5]) <= texts_in(out / "figures" / "confusion.svg")
    cells = {
        cell for file in out.glob("tables/*.csv") for row in csv.reader(file.read_text().splitlines()) for cell in row
    }
    assert {"'=SUM(A1,B1)", "'=SUM(A1,B1).", "'@x"} <= cells
    assert not [cell for cell in cells if cell.startswith(("=", "@", "+"))]


def test_what_cannot_be_drawn_is_replaced_by_the_reason(browser, tmp_path, regression):
    simulator = GESTURES | {
        "classes": ["left", "right"],
        "repetitions": 6,
        "streams": {"eeg": {"channels": 3, "erd": 1}},
    }
    out, _ = reported(study(tmp_path, simulator, window={"trial": [0.2, 2]}), "export.models=false")
    browser.open(out / "report.html")
    (reason,) = browser.texts(".undrawn")
    assert "needs 4 or more channels with 10-20 names" in reason and "importance-eeg" in browser.figures()

    damaged = shutil.copytree(regression[0], tmp_path / "damaged")
    (damaged / "models" / "all.ckpt").write_text("no checkpoint")
    browser.open(write_report(damaged))
    (reason,) = browser.texts(".undrawn")
    assert "all.ckpt is damaged" in reason and "traces" in browser.figures()
