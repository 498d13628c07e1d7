import numpy as np
import pytest

from bcidl.api.training import train_as_command
from bcidl.report import style
from tests.report.simulated import reported, study
from tests.studies import RATE, predictions_of, results_of, train, write_gestures, write_study, write_table

EYES = "leans on the electrodes by the eyes"


def imagery(folder, settings, **eeg):
    simulator = {"classes": ["left", "right"], "runs": 3, "repetitions": 30, "streams": {"eeg": eeg}}
    return study(folder, simulator, window={"trial": [0.5, 2.5]}, model="lda", export={"models": False}, **settings)


@pytest.mark.parametrize("band", ["motor", "broadband"])
def test_motor_rhythms_alone_are_found_over_the_motor_cortex_and_raise_no_warning(tmp_path, band):
    out, results = reported(imagery(tmp_path, {"preprocess": band, "features": "csp"}, erd=0.8))
    assert results["metrics"]["accuracy"]["mean"] > 0.8
    assert "leans on" not in (out / "report.html").read_text()
    channels, bands = (results["importance"][kind]["eeg"] for kind in ("channels", "bands"))
    assert set(sorted(channels, key=channels.get)[-2:]) == {"C3", "C4"}
    assert max(bands, key=bands.get) == "8-13 Hz"
    # The rhythm that a hand's movement spares is on that hand's own side.
    patterns = predictions_of(out / "tables" / "csp-patterns.csv")
    for title, site in (("fold 0: left 1", "C3"), ("fold 0: right 1", "C4")):
        assert max(patterns, key=lambda row, title=title: float(row[title]))["Channel"] == site
    assert (out / "figures" / "importance-map-eeg.svg").is_file() and (out / "figures" / "csp-patterns.svg").is_file()


def test_eyes_that_follow_the_cue_raise_the_warning(tmp_path):
    out, _ = reported(imagery(tmp_path, {"preprocess": "none", "features": "mean"}, eyes=1))
    assert EYES in (out / "report.html").read_text()


def test_a_class_that_shows_only_above_30_hz_raises_the_warning_about_muscles(tmp_path):
    from scipy import signal

    random, high = np.random.default_rng(0), signal.butter(4, 45, "high", fs=RATE, output="sos")
    for number, tense in np.ndindex(3, 2):
        x = random.standard_normal((2, 20 * RATE)) + 2 * tense * signal.sosfilt(high, random.standard_normal(20 * RATE))
        write_table(tmp_path / f"{tense}_{number}.csv", {"T7": x[0], "T8": x[1]})
    data = {"files": "{state}_{run}.csv", "rate": RATE, "target": {"path": "state"}}
    settings = {"preprocess": "none", "features": "rms", "split": {"by": "run", "k": "all"}}
    results = train(
        write_study(tmp_path, {"data": data} | settings),
        tmp_path / "run",
        "protocols.importance=true",
        "export.models=false",
    )
    assert [warning[:37] for warning in results["warnings"]] == ["The decoder leans on the muscle band:"]


def test_a_channel_that_says_nothing_has_no_importance(tmp_path):
    path = write_gestures(tmp_path, seconds=6)  # each of three gestures has a louder channel; the fourth is noise
    results = train(path, tmp_path / "run", "protocols.importance=true", "export.models=false")
    *telling, idle = results["importance"]["channels"]["emg"].values()
    assert min(telling) > 0.15 and abs(idle) < 0.05


def test_eegnet_on_eegmmidb_is_reported_to_lean_on_the_eyes(public_data, tmp_path):
    """One of the experiment's folds in size, and a third of its epochs."""
    words = ["+experiment=eegmmidb_eegnet", "split.test=[S001,S002,S003,S004]", "trainer.max_epochs=10"]
    out = train_as_command([*words, "export.models=false", "cluster.workers=1", f"out={tmp_path}"])
    assert EYES in (out / "report.html").read_text()
    assert results_of(out)["importance"]["bands"]["eeg"]["0-4 Hz"] > 0.8


def test_a_scalp_map_takes_the_four_channels_of_a_headband():
    with style.styled():
        _, (axes,) = style.panels()
        style.scalp_map(axes, np.array([1.0, 1.0, -1.0, -1.0]), ["TP9", "AF7", "AF8", "TP10"])
    discs = [(disc.center[0], *disc.get_facecolor()[:3]) for disc in axes.patches]
    assert [(right > 0, blue > red) for right, red, _, blue in discs] == [(False, False)] * 2 + [(True, True)] * 2
