"""MNE's epochs know where their cue is, and a decoder takes the same seconds after it from any of them."""

import warnings

import mne
import numpy as np
import pytest

import bcidl
from tests.studies import QUICK

CUES, Y = 300 + 500 * np.arange(20), np.arange(20) % 2
STUDY = {"preprocess": "none", "features": "rms"}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def raw():
    """Simulated. Each class has a louder channel, from 0.5 to 1.5 s after its cue."""
    x = 2e-5 * np.random.default_rng(0).standard_normal((2, 10_300))
    for cue, label in zip(CUES, Y, strict=True):
        x[label, cue + 50 : cue + 150] *= 1.2
    made = mne.io.RawArray(x, mne.create_info(["C3", "C4"], 100, "eeg"), verbose="error")
    return made.set_annotations(mne.Annotations(CUES / 100, 2, Y.astype(str)))


def epochs(tmin, tmax=2.0):
    events = np.column_stack([CUES, 0 * Y, Y])
    return mne.Epochs(raw(), events, tmin=tmin, tmax=tmax, baseline=None, preload=True, verbose="error")


def decoder_of(recordings, trial):
    study = STUDY | {"window": {"trial": trial}, "split": {"k": 2}}
    return bcidl.train(study, *QUICK, recordings=recordings).decoder("all")


@pytest.mark.parametrize("trained_at", [None, -1.0, 0.5])
def test_epochs_with_any_tmin_give_the_same_outputs(trained_at):
    source, zero = (raw(), 0) if trained_at is None else (epochs(trained_at), trained_at)
    decoder = decoder_of(bcidl.from_mne(source), [0.5 - zero, 1.5 - zero])
    expected = decoder.predict_proba(epochs(zero).get_data(units="uV"))
    for tmin in (-2.0, 0.0, 0.5):
        np.testing.assert_allclose(decoder.predict_proba(epochs(tmin)), expected, atol=1e-5)
        assert decoder.predict(bcidl.from_mne(epochs(tmin))[0])["p_0"].item() == pytest.approx(expected[0, 0], abs=1e-5)
    with pytest.raises(bcidl.UserError, match=r"takes 0.5 to 1.5 s after the cue, and these epochs cover 1 to 2.01 s"):
        decoder.predict(epochs(1.0))


def test_a_classifier_finds_the_cue_too():
    model = bcidl.Classifier(**STUDY).fit(epochs(0.5, 1.49), Y)
    np.testing.assert_allclose(model.predict_proba(epochs(-2.0)), model.predict_proba(epochs(0.5, 1.49)), atol=1e-5)


def test_a_decoder_that_learned_from_arrays_says_that_it_cannot_find_the_cue():
    decoder = decoder_of(bcidl.from_arrays(epochs(0).get_data(units="uV"), Y, rate=100, channels=["C3", "C4"]), [0, 2])
    with pytest.warns(UserWarning) as caught:
        decoder.predict(epochs(-1.0))
    assert any("tmin=-1" in str(each.message) for each in caught)


def test_a_classifier_names_bad_channels_and_where_its_window_counts_from():
    (given := epochs(-1.0)).info["bads"] = ["C3"]
    with pytest.warns(UserWarning) as caught:
        bcidl.Classifier(**STUDY, window={"trial": [0.5, 1.5]}).fit(given, Y)
    said = " ".join(str(each.message) for each in caught)
    assert "marked as bad: C3" in said and "begins 1 s before its time zero" in said


def test_a_sample_too_many_for_the_exported_file_is_named_only_on_export():
    with warnings.catch_warnings(action="error", category=UserWarning):
        model = bcidl.Classifier(**STUDY).fit(epochs(-1.0), Y)
    with pytest.warns(UserWarning, match="first decides after 305, and these trials have 301"):
        model.export("model.onnx")


def test_an_array_of_events_is_refused_with_the_way_to_give_them():
    with pytest.raises(bcidl.UserError, match="annotations_from_events"):
        bcidl.from_mne(raw(), events=epochs(0).events)


def test_a_window_beyond_the_epochs_is_refused_with_their_start():
    with pytest.raises(bcidl.UserError, match=r"each epoch's start, which is at 0\.5 s"):
        decoder_of(bcidl.from_mne(epochs(0.5)), [0.5, 2])
