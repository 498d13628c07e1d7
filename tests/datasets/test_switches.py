import numpy as np
import pytest

from bcidl.datasets import Simulator, Switches
from bcidl.errors import UserError
from bcidl.recording import Recording, Stream

FOOT = ["heel", "sole", "toe"]
PHASES = {"swing": "000", "loading": "100", "single_support": "?1?", "push_off": "001"}


def labels(column):
    return np.array(column.values)[column.codes].tolist()


def test_each_state_of_three_foot_switches_has_the_phase_of_zhang_2021():
    states = np.array([[int(bit) for bit in f"{number:03b}"] for number in range(8)] + [[np.nan, 1, 0]])
    phase = Switches(FOOT, PHASES)(Recording({"foot": Stream(states.T, 50, FOOT, "")})).columns["phase"]
    stance = "single_support"
    assert labels(phase) == ["swing", "push_off", stance, stance, "loading", "", stance, stance, ""]


def test_simulated_switches_give_the_simulated_phases_and_the_left_hip_lags_half_a_stride():
    streams = {"switches": {"channels": FOOT}, "angles": {"channels": ["right_hip", "left_hip"]}}
    recording = Switches(FOOT, PHASES)(next(iter(Simulator(activity="gait", streams=streams, seconds=20))))
    assert labels(recording.columns["phase"]) == labels(recording.columns["label"])
    assert np.corrcoef(recording.streams["angles"].data)[0, 1] < -0.95


@pytest.mark.parametrize("state", [0, "00", "0x0"])
def test_a_malformed_state_is_refused(state):
    with pytest.raises(UserError, match=r"classes\.swing .* in quotes"):
        Switches(FOOT, {"swing": state})


def test_a_threshold_that_is_never_crossed_is_refused():
    with pytest.raises(UserError, match="ever crosses 5"):
        Switches(FOOT, PHASES, threshold=5)(Recording({"foot": Stream(np.eye(3), 50, FOOT, "")}))
