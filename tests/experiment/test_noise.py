"""Whatever a study of noise looks like, it is refused, is marked, or scores at chance."""

import numpy as np
import pytest

from bcidl.errors import UserError
from tests.studies import RATE, recording, train_in_memory

CHANNELS = 12
SPLITS = ["{}", "{by:trial,k:3}", "{by:block,k:3}", "{by:run,k:2}", "{by:session,k:2}", "{by:subject,k:3}"]
SPLITS += ["{by:run,k:2,within:subject}", "{by:session,test:[1]}", "{by:window,allow_leak:true}"]
METHODS = [
    "model=knn model.n_neighbors=1",
    "model=tree",
    "model=knn search.space={model.n_neighbors:[1,9]} search.folds=2",
    "model=mlp trainer.max_epochs=3 fit.lr=0.02 transfer=full transfer.source={select:{session:[0]}} split.test=null",
]


def draw(seed):
    """Each subject, session and file has gains of its own, and classes have nothing to do with any of them."""
    random = np.random.default_rng(seed)

    def gains():
        return np.exp(0.3 * random.standard_normal((CHANNELS, 1)))

    labelled, repeated = random.choice(["subject", "session", "file", "trial"]), random.choice(["", "copies", "epochs"])
    recordings = []
    for subject in range(6):
        person = gains()
        for session in range(2):
            day = person * gains()
            for run in range(2):
                x = day * gains() * random.standard_normal((CHANNELS, 2 * RATE))
                turn = {"subject": subject, "session": subject + session}.get(labelled, random.integers(2))
                labels = random.permutation(list("abab")) if labelled == "trial" else ["ab"[turn % 2]] * 4
                events = [(i / 2, 0.5, str(label)) for i, label in enumerate(labels)]
                if repeated == "epochs":  # each trial is cut twice, a little apart
                    x = np.hstack([x[:, 100 * i + shift : 100 * i + shift + 80] for i in range(4) for shift in (0, 20)])
                    events = [(0.4 * i, 0.4, events[i // 2][2]) for i in range(8)]
                recordings.append(recording(x, events=events, subject=subject, session=session, run=run))
    for one in recordings[:: random.integers(1, 3)] if repeated == "copies" else ():
        other = {"subject": (int(one.fields["subject"]) + 2) % 6, "run": 1 - int(one.fields["run"])}
        events = [(event.onset, event.duration, event.label) for event in one.events]
        recordings.append(recording(one.streams["emg"].data[:, 2:] * 1e-3, events=events, **one.fields | other))
    step = random.choice([0.05, 0.2])
    return recordings, [f"split={random.choice(SPLITS)}", f"window.step={step}", *METHODS[seed % len(METHODS)].split()]


def outcome(seed, out):
    recordings, words = draw(seed)
    try:
        results = train_in_memory(recordings, out, *words)
    except UserError:
        return "refused"
    if results["leaky"] or results["confound"]:
        return "marked"
    score = results["metrics"]["balanced_accuracy"]
    # Wider than the 95 % interval, which a few of so many studies must miss.
    return "chance" if score["mean"] - 1.5 * (score["mean"] - score["low"]) <= 0.5 else f"{score} from {seed}: {words}"


@pytest.mark.parametrize("first", [0, 24])
def test_noise_is_refused_is_marked_or_scores_at_chance(tmp_path, first):
    outcomes = [outcome(seed, tmp_path / str(seed)) for seed in range(first, first + 24)]
    assert set(outcomes) <= {"refused", "marked", "chance"}
    assert outcomes.count("chance") >= 8


def test_without_the_checks_the_same_studies_score_above_chance(tmp_path, monkeypatch):
    monkeypatch.setattr("bcidl.experiment.plan.find_confound", lambda windows, splits: None)
    assert any(outcome(seed, tmp_path / str(seed)) not in ("refused", "marked", "chance") for seed in range(48))
