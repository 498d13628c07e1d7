"""Against a stand-in for MOABB that answers as version 1.7's `get_data` does, and downloads nothing."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

from bcidl.datasets.moabb import Moabb
from bcidl.errors import UserError
from bcidl.recording import Event


class BaseDataset:
    subject_list = (1, 2, 3)


class Hands(BaseDataset):
    def __init__(self, sessions=1):
        self.sessions = sessions

    def get_data(self, subjects):
        import mne

        (subject,) = subjects
        if subject == 3:
            raise ConnectionError("no route")
        samples = np.zeros((2, 500))
        samples[0], samples[1, 100] = subject * 1e-6, 1
        raw = mne.io.RawArray(samples, mne.create_info(["C3", "stim"], 100, ["eeg", "stim"]))
        raw.set_annotations(mne.Annotations([1.5], [3], ["left_hand"]))
        return {subject: {f"{session}train": {"0": raw} for session in range(self.sessions)}}


@pytest.fixture(autouse=True)
def moabb(monkeypatch):
    modules = {"": {"Hands": Hands}, ".fake": {}, ".base": {"BaseDataset": BaseDataset}}
    for name, members in modules.items():
        monkeypatch.setitem(sys.modules, f"moabb.datasets{name}", SimpleNamespace(**members))


def test_each_run_is_a_recording_with_its_fields_and_one_event_for_a_trial():
    first, second = Moabb("Hands", subjects=["02"], sessions=2)
    assert (second.name, second.fields) == ("Hands/2/1train/0", {"subject": "2", "session": "1train", "run": "0"})
    assert first.events == [Event(1.5, 3, "left_hand")]
    np.testing.assert_allclose(first.streams["eeg"].data, np.full((1, 500), 2))


def test_subjects_load_one_at_a_time_and_a_failure_names_its_subject():
    recordings = iter(Moabb("Hands"))
    assert [next(recordings).fields["subject"] for _ in range(2)] == ["1", "2"]
    with pytest.raises(UserError, match="subject 3 of Hands: no route"):
        next(recordings)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"name": "hand"}, 'Did you mean "Hands"'), ({"subjects": 9}, "It has: 1, 2, 3"), ({"runs": 2}, "runs")],
)
def test_mistakes_are_refused_before_anything_loads(arguments, message):
    with pytest.raises(UserError, match=message):
        Moabb(**{"name": "Hands"} | arguments)


def test_without_moabb_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "moabb.datasets", None)
    with pytest.raises(UserError, match="pip install moabb"):
        Moabb("Hands")
