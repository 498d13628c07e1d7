"""The same samples are recognised wherever they turn up, and nothing else is."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from bcidl.datasets.overlaps import marks_of, pieces_of
from bcidl.errors import UserError
from bcidl.windows.timeline import intersections
from tests.studies import RATE, plan_in_memory, recording, train, train_in_memory, write_study


def noise(seconds, seed=0, channels=4):
    return 20 * np.random.default_rng(seed).standard_normal((channels, round(seconds * RATE)))


def overlaps_of(*signals):
    """Among these, beside four other files that make up a study. In samples: (earlier, at, later, at, length)."""
    others = [recording(noise(1, 100 + i, len(signals[0])), "ab"[i % 2]) for i in range(4)]
    plan = plan_in_memory([*(recording(x, "a") for x in signals), *others], "split.k=2")
    return [(a, round(s * RATE), b, round(t * RATE), round(n * RATE)) for a, s, b, t, n in plan.corpus.overlaps]


SMOOTH = signal.sosfilt(signal.butter(6, 0.08, output="sos"), noise(6))[:, RATE:]
ORIGINALS = {
    "noise": noise(5),
    "one channel": noise(5, channels=1),
    "many channels": noise(5, channels=64),
    "small integers": (noise(5) / 8).round(),
    "smooth": SMOOTH,
    "held samples": noise(1).repeat(5, 1),
}
COPIES = {
    "exact": lambda x: x,
    "in volts": lambda x: x * 1e-6,
    "inverted": lambda x: -x,
    "with other offsets": lambda x: x - x.mean(1, keepdims=True),
    "channels in another order": lambda x: x[::-1],
}


@pytest.mark.parametrize("original", ORIGINALS)
@pytest.mark.parametrize("copy", COPIES)
def test_an_excerpt_inside_a_longer_file_is_found_to_the_sample(original, copy):
    x = ORIGINALS[original]
    around = noise(2, 1, len(x)) * np.abs(x).mean() / 20
    longer = COPIES[copy](np.hstack([around[:, :123], x[:, 207:811], around[:, 123:]]))
    ((first, start, second, place, length),) = overlaps_of(x, longer)
    assert (first, second, start - place) == (0, 1, 207 - 123)
    assert abs(start - 207) <= 2 and abs(length - 604) <= 4


def test_a_copy_that_was_saved_with_fewer_digits_is_found():
    x = noise(5)
    assert overlaps_of(x, x[:, 10:].round(2)) == [(0, 10, 1, 0, 990)]


def test_a_stretch_that_is_looped_within_a_file_is_found():
    assert overlaps_of(np.tile(noise(1), 3)) == [(0, 0, 0, 200, 400)]


TIME = np.arange(5 * RATE) / RATE
LOOKALIKES = {
    "flat files": lambda x: 0 * x + 3,
    "a flat stretch": lambda x: np.where(TIME < 3, 0, x),
    "railed by hum": lambda x: np.where(TIME < 3, 500 * np.sign(np.sin(2 * np.pi * 7 * TIME + 0.1)), x),
    "strong hum": lambda x: x + 1000 * np.sin(2 * np.pi * 3.3 * TIME) + 500 * np.sin(2 * np.pi * 60 * TIME),
    "one reference channel": lambda x: np.vstack([x[:3], 100 * np.sin(2 * np.pi * 3.3 * TIME)]),
    "near silence": lambda x: (x / 40).round(),
}


@pytest.mark.parametrize("kind", LOOKALIKES)
def test_what_different_recordings_have_in_common_is_no_match(kind):
    assert overlaps_of(*(LOOKALIKES[kind](noise(5, seed)) for seed in range(6))) == []


@given(
    st.lists(st.lists(st.tuples(st.integers(0, 15), st.integers(1, 4)), min_size=1, max_size=3), min_size=2, max_size=6)
)
def test_two_windows_share_time_on_the_timeline_exactly_if_they_share_samples(files):
    """Each file is pieced together from excerpts of one signal, which begin at whole half seconds."""
    source = noise(10)
    places = [np.concatenate([np.arange(100 * at, 100 * (at + n)) for at, n in pieces]) for pieces in files]
    others = [recording(noise(1, 100 + i), "ab"[i % 2]) for i in range(4)]
    recordings = [*(recording(source[:, own], "a") for own in places), *others]
    windows = plan_in_memory(recordings, "split.k=2", "window={length:0.25,step:0.25}").data.windows
    rows = np.flatnonzero(windows.recording < len(files))
    ends = [places[windows.recording[row]][round(windows.time[row] * RATE) - 1] for row in rows]
    for held in rows[::3]:
        shared = windows.timeline.shared(windows.stretches(rows), windows.stretches(held[None]))
        own, _, common = intersections(windows.spans(rows), shared)
        found = np.bincount(own, np.diff(common).ravel(), len(rows)) > 0.125
        assert found.tolist() == [end == ends[held] for end in ends]


def sessions(copy):
    """Two sessions of noise, of which the second is `copy` of the first."""
    signals = {(label, run): noise(3, 3 * number + run) for number, label in enumerate("ab") for run in range(3)}
    first = [recording(x, label, f"1_{label}{run}", session=1) for (label, run), x in signals.items()]
    return first + [recording(copy(x), label, f"2_{label}{run}", session=2) for (label, run), x in signals.items()]


def test_a_split_between_copies_is_refused_with_both_names_unless_the_run_is_marked(tmp_path):
    recordings, words = sessions(lambda x: x[:, 20:-10]), ["split={by:session,k:2}", "model=knn", "model.n_neighbors=1"]
    with pytest.raises(UserError, match=r"2_(\w\d) and 1_\1 hold the same"):
        train_in_memory(recordings, tmp_path, *words)
    results = train_in_memory(recordings, tmp_path, *words, "split.allow_leak=true")
    assert results["leaky"] and results["metrics"]["accuracy"]["mean"] > 0.9


def test_copies_count_as_one_trial_and_stay_on_one_side():
    plan = plan_in_memory(sessions(lambda x: x[:, 33:]), "split.k=3")
    assert len(np.unique(plan.data.windows.trial)) == 6 and not plan.leaky
    for fold in plan.splits.folds:
        files = {plan.corpus.recordings[number].name for number in plan.data.windows.recording[fold.test]}
        assert fold.purged == 0 and {name[2:] for name in files if name[0] == "1"} == {name[2:] for name in files}
    assert any("1_a0 and 2_a0 are duplicates" in warning for warning in plan.warnings)


def test_overlapping_epochs_of_noise_stay_together_and_score_at_chance(tmp_path):
    info = mne.create_info(["C3", "C4", "Cz", "Pz", "F3", "F4", "P3", "P4"], RATE, "eeg")
    raw = mne.io.RawArray(noise(100, channels=8) * 1e-6, info, verbose="error")
    events = [(RATE * 5 * block + 40 * i, 0, 1 + block % 2) for block in range(20) for i in range(16)]
    epochs = mne.Epochs(raw, np.array(events), {"left": 1, "right": 2}, 0, 2 - 1 / RATE, (0, 0.5), verbose="error")
    epochs.save(tmp_path / "s1-epo.fif", verbose="error")
    data = {"files": "{subject}-epo.fif", "target": {"events": ["left", "right"]}}
    study = write_study(tmp_path, {"data": data, "window": {"trial": [0, 2]}, "model": "knn", "features": "band_power"})
    results = train(study, tmp_path / "run", "export.models=false")
    assert results["data"]["trials"] == 20 and results["metrics"]["accuracy"]["low"] < 0.5
    assert any("overlapping epochs" in warning for warning in results["warnings"])


@pytest.mark.parametrize("lively", [64, 3])
def test_a_wide_recordings_marks_cover_its_time_and_are_found_in_a_copy(lively):
    x = noise(60, channels=64).round()
    x[lively:] = 0
    others = [recording(noise(1, 100 + i, 64), "ab"[i % 2]) for i in range(4)]
    corpus = plan_in_memory([recording(x, "a"), recording(x[::-1, 777:4000], "a"), *others], "split.k=2").corpus
    assert [(each.earlier, each.recording) for each in corpus.overlaps] == [(0, 1)]
    marks = corpus.marks[corpus.marks["recording"] == 0]
    assert np.diff([0, *marks["start"], 60]).max() < 2
    every = marks_of(pieces_of(corpus.recordings[:1], {"emg": RATE})[0])
    assert set(marks.tolist()) <= set(every.tolist())
