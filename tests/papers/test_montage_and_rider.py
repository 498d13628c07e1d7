"""chen2021's mirroring and Laplacian, and the EEG of wang2020's simulated rider."""

import json

import numpy as np
import pytest
import torch
from scipy import signal

from bcidl import Event, Recording, Stream, cli
from bcidl.datasets.montage import Mirror, SurfaceLaplacian
from bcidl.errors import UserError
from bcidl.features import Laplacian
from bcidl.runtime.cycling import EEG_RATE, SimulatedRides
from tests.studies import train

CHANNELS = ["C3", "Cz", "c4.", "FT9", "FT10", "HEOG"]
LAPLACIAN = [
    "data.streams={eeg:[C3,C4]}",
    "data.derive.surface_laplacian.neighbours={C3:[FC5,FC1,CP5,CP1],C4:[FC6,FC2,CP6,CP2]}",
]
X = np.random.default_rng(0).normal(size=(6, 50)).astype(np.float32)


def recording(lesion, channels=CHANNELS):
    events = [Event(0, 1, "left"), Event(1, 1, "rest"), Event(2, 1, "right")]
    return Recording({"eeg": Stream(X, 10, channels, kind="eeg")}, events, {"lesion": lesion}, name="anna")


def test_mirroring_swaps_opposite_electrodes_and_cues_only_on_the_named_side():
    mirror = Mirror("lesion", ["right"], ["left"], ["left", "right"])
    mirrored, kept = mirror(recording("right")), mirror(recording("left"))
    np.testing.assert_array_equal(mirrored.streams["eeg"].data, X[[2, 1, 0, 4, 3, 5]])
    assert [event.label for event in mirrored.events] == ["right", "rest", "left"]
    np.testing.assert_array_equal(kept.streams["eeg"].data, X)
    assert [event.label for event in kept.events] == ["left", "rest", "right"]


@pytest.mark.parametrize(
    ("field", "given", "message"),
    [
        ("side", recording("right"), 'no field "side"'),
        ("lesion", recording("R"), 'its lesion is "R"'),
        ("lesion", recording("right", [*CHANNELS[:5], "O2"]), "no O1 to swap"),
        ("lesion", recording("right", list("abcdef")), "no pair of 10-10 channels"),
    ],
)
def test_what_cannot_be_mirrored_is_refused(field, given, message):
    with pytest.raises(UserError, match=message):
        Mirror(field, ["right"], ["left"])(given)


def test_the_laplacian_of_a_recording_is_the_one_that_decoders_export():
    neighbours = {"C3": ["Cz", "FT9"], "Cz": ["C3", "C4"]}
    expected = Laplacian(neighbours, channels=CHANNELS)(torch.from_numpy(X)[None])[0]
    np.testing.assert_allclose(SurfaceLaplacian(neighbours)(recording("left")).streams["eeg"].data, expected, atol=1e-6)


def test_after_mirroring_the_laplacians_erd_is_on_the_left_for_either_hand(tmp_path):
    def laterality(name, *words):
        small = ["data.source.subjects=1", "data.source.runs=1", "data.derive.preceding=null"]
        study = ["+experiment=paper/chen2021", *LAPLACIAN, "data.target={events:[left]}", *small, *words]
        assert cli.main(["analyze", *study, "--out", str(tmp_path / name)]) == 0
        erd = json.loads((tmp_path / name / "analysis.json").read_text())["analyses"]["erd"]["eeg"]
        assert erd["sites"] == ["C3", "C4"] and not erd["average_reference"]
        return erd["classes"]["left"]["laterality"]["mu"]

    plain = laterality("plain")
    assert plain < -0.1  # the left hand's ERD is at C4
    assert laterality("mirrored", "data.derive.mirror={field:subject,flip:[S01],keep:[]}") == pytest.approx(-plain)


def test_the_riders_index_is_scipys_theta_over_beta_of_its_last_15_seconds():
    rides = SimulatedRides(seed=3)
    measures = rides({"start": 2, "transition": 4, "end": 3})
    frequencies, power = signal.periodogram(rides.eeg.reshape(5, 3 * EEG_RATE), EEG_RATE)
    rounded = frequencies.round(6)
    theta, beta = (power[:, (low <= rounded) & (rounded <= high)].sum(1) for low, high in ((3, 8), (12, 30)))
    assert measures["engagement"] == pytest.approx(-(theta / beta).mean())
    assert measures["score"] == measures["accuracy"] + measures["effort"]


def test_wang2020_measures_engagement_in_every_trial_of_its_full_form(tmp_path):
    results = train("+experiment=paper/wang2020", tmp_path, "preset=full", "loop.seeds=2")
    curves = {arm: np.array(each["engagement"]) for arm, each in results["curves"].items()}
    assert results["simulated"] and curves["optimised"].shape == (2, 25)
    assert curves["optimised"][:, -5:].mean() > curves["random"][:, -5:].mean()
