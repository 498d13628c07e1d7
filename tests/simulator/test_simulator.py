import numpy as np
import pytest
from scipy import signal

from bcidl.datasets import Simulator
from bcidl.errors import UserError


def during(recording, name, label):
    stream = recording.streams[name]
    events = [event for event in recording.events if event.label == label]
    spans = [(round((e.onset + 0.4) * stream.rate), round((e.onset + e.duration) * stream.rate)) for e in events]
    return np.hstack([stream.data[:, start:stop] for start, stop in spans])


def test_a_recording_depends_on_the_seed_and_not_on_the_rest_of_the_study():
    def first_subjects_second_run(**settings):
        return next(r for r in Simulator(seconds=2, **settings) if r.name == "S01/day1/run2").streams["emg"].data

    assert np.array_equal(first_subjects_second_run(), first_subjects_second_run(subjects=3, days=2, runs=2))
    assert not np.allclose(first_subjects_second_run(), first_subjects_second_run(seed=1))


def test_streams_have_their_own_rates_and_recordings_their_fields():
    streams = {"emg": {"grid": [2, 3], "rate": 512}, "eeg": {"channels": 3}, "knee": {"kind": "torque"}}
    simulator = Simulator(streams=streams, seconds=2, subjects=2, runs=1, conditions={"load": ["low", "high"]})
    *others, last = simulator
    assert len(others) + 1 == len(simulator) == 4 and simulator.simulated
    assert last.fields == {"subject": "S02", "day": "1", "run": "1", "load": "high"}
    assert [stream.data.shape for stream in last.streams.values()] == [(6, 1024), (3, 320), (1, 200)]
    assert last.streams["emg"].positions["emg6"] == (1, 2) and last.streams["eeg"].channels == ["C3", "C4", "Cz"]


@pytest.mark.parametrize(("erd", "low", "high"), [(0.7, 0.0, 0.6), (0.0, 0.75, 1.3)])
def test_a_hand_weakens_the_mu_rhythm_on_the_other_side(erd, low, high):
    (recording,) = Simulator(
        classes=["left", "right"], runs=1, repetitions=30, streams={"eeg": {"channels": 2, "erd": erd}}
    )
    left, right = (
        signal.welch(during(recording, "eeg", hand), 160, nperseg=160)[1][:, 8:14].sum(1) for hand in ("left", "right")
    )
    assert low < right[0] / left[0] < high and low < left[1] / right[1] < high


def test_gestures_have_patterns_of_their_own_which_move_on_another_day():
    def patterns(shift):
        simulator = Simulator(classes=["close", "open"], days=2, runs=1, shift=shift, streams={"emg": {"rate": 200}})
        return np.log([[during(day, "emg", label).std(1) for label in ("close", "open", "rest")] for day in simulator])

    still, moved = patterns(0), patterns(1)
    assert (still[:, :2].mean(2) > still[:, 2:].mean(2) + 1).all()
    drift = [np.abs(days[0, :2] - days[1, :2]).mean() for days in (still, moved)]
    assert 2 * drift[0] < drift[1] and 3 * drift[0] < np.abs(still[0, 0] - still[0, 1]).mean()


def test_the_foot_bears_weight_in_stance_and_none_in_swing():
    (recording,) = Simulator(activity="gait", runs=1, seconds=20, streams={"force": {}})
    label, force = recording.columns["label"], recording.streams["force"].data[0]
    swing = label.codes == label.values.index("swing")
    assert 0.35 < swing.mean() < 0.41 and np.abs(force[swing]).max() < 20 and force[~swing].mean() > 400


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"subjects": 0}, "subjects can't be 0"),
        ({"streams": {"emg": {"chanels": 4}}}, 'Did you mean "channels"'),
        ({"streams": {"arm": {}}}, "needs a kind"),
        ({"streams": {"eeg": {"channels": ["C3", "left ear"]}}}, "left ear"),
        ({"streams": {"emg": {"grid": [2, 2], "channels": 5}}}, "2 × 2"),
        ({"classes": ["a", "a"]}, "only once"),
        ({"seconds": 1e7}, "too large"),
    ],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises(UserError, match=message):
        Simulator(**settings)
