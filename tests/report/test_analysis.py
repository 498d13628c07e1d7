import json

import numpy as np
import pytest

from bcidl.cli import main
from tests.report.simulated import study
from tests.studies import write_gestures, write_table


def analysed(out, *words):
    assert main(["analyze", *map(str, words), "--out", str(out)]) == 0
    assert 'class="undrawn"' not in (out / "analysis.html").read_text()
    return json.loads((out / "analysis.json").read_text())


def test_executed_movements_lower_mu_power_most_over_the_opposite_motor_cortex(public_data, tmp_path):
    found = analysed(tmp_path, "+experiment=eegmmidb_csp", "data.select.run=[3,7,11]")["analyses"]["erd"]["eeg"]
    assert [site.rstrip(".") for site in found["sites"]] == ["C3", "Cz", "C4"] and found["bands"]["mu"] == [8, 13]
    (left_c3, _, left_c4), (right_c3, _, right_c4) = (
        found["classes"][hand]["sites"]["mu"] for hand in ("left", "right")
    )
    assert left_c4 < min(-25, left_c3, right_c4) and right_c3 < min(-25, right_c4, left_c3)


def test_walking_has_the_textbook_phases_and_muscle_peaks(public_data, tmp_path):
    found = analysed(tmp_path, "data=ceinms_gait")
    gait, channels = found["analyses"]["gait"]["emg"], found["streams"]["emg"]["channels"]
    peaks = dict(zip(channels, np.argmax(gait["mean"], 1), strict=True))
    assert 58 < gait["phases"]["swing"] < 68 and 8 < gait["phases"]["single_support"] < 16
    assert 30 < peaks["soleus_r"] < 55 and not 15 < peaks["vas_lat_r"] < 90
    assert list(gait["skipped"].values()) == [1]  # the running


def test_eeg_with_emg_shows_coherence_opposite_the_moving_hand(browser, tmp_path):
    streams = {"eeg": {"channels": 8, "coherence": 1}, "emg": {"channels": 2, "rate": 500}}
    path = study(tmp_path, {"classes": ["left", "<b>right"], "runs": 2, "streams": streams}, {"events": ["*"]})
    found = analysed(tmp_path / "out", path)["analyses"]["coherence"]["emg"]
    peaks = {
        name: dict(zip(found["sites"], np.max(own["values"], (1, 2)), strict=True))
        for name, own in found["classes"].items()
    }
    assert peaks["left"]["C4"] > 3 * found["classes"]["left"]["limit"] > peaks["rest"]["C4"]
    assert peaks["left"]["C4"] > peaks["left"]["C3"] and peaks["<b>right"]["C3"] > peaks["<b>right"]["C4"]
    browser.open(tmp_path / "out" / "analysis.html", width=360)
    assert browser.errors() == browser.requests() == browser.texts("b") == []
    assert {"erd-scalp-eeg", "erd-maps-eeg", "engagement-eeg", "coherence-emg", "co-contraction-emg"} <= set(
        browser.figures()
    )
    assert browser.texts(".stamp") == ["Simulated"] and browser.value("document.documentElement.scrollWidth") == 360


def test_a_dead_channel_is_named_and_spoils_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, noise = write_gestures(tmp_path, runs=2), np.random.default_rng(0).normal(0, 20, (3, 600))
    write_table(
        tmp_path / "recordings/s1/fist_1.csv", {"ch1": noise[0], "ch2": noise[1], "ch3": noise[2], "ch4": [0] * 600}
    )
    assert main(["analyze", str(path)]) == 0
    (file,) = tmp_path.glob("runs/study/*/analysis.json")
    found = json.loads(file.read_text())
    assert [fault["recordings"] for fault in found["quality"] if "ch4" in fault["problem"]] == [["s1/fist_1.csv"]]
    levels = found["analyses"]["activation"]["emg"]["classes"]["open"]["percent"]
    assert None not in levels and np.argmax(levels) == 1


@pytest.mark.parametrize(("word", "message"), [("absent.yaml", "no study file"), ("data.selct.run=1", "select")])
def test_analyze_refuses_by_name(word, message, capsys):
    assert main(["analyze", word]) == 2
    assert message in capsys.readouterr().err
