"""Public folders train from a few lines, with no Python and no built-in dataset; and from what `inspect` proposes."""

import json
import textwrap

import pytest

from bcidl.cli import main
from tests.studies import predictions_of, train

STUDIES = {
    "muse_states": """
        files: "subject{subject}-{state}-{session}.csv"
        select: {subject: [a]}
        target: {path: state}
      split: {by: session, k: all}
    """,
    "wrist_angles": """
        files: "raw_S2WA_10_{motion}_{take}.txt"
        select: {motion: [FLX, EXT, PRO, SUP], take: [1, 2, 3]}
        rate: 460
        target: {values: [ch5, ch6]}
      window: {length: 0.5, step: 0.1}
      split: {by: take, k: all}
    """,
    "facial_words": """
        files: "{subject}/F/{word}.csv"
        select: {subject: [P001]}
        rate: 250
        exclude: ["Channel_[5-8]"]
        target: {column: WORD}
      window: {trial: [0, 0.76]}
      split: {by: block}
    """,
    "uci_lower_limb": """
        files: "{group}_TXT/{subject}mar.txt"
        rate: 1000
        read: {names: [RF, BF, VM, ST, knee]}
        target: {values: [knee]}
      split: {by: block, within: subject}
    """,
    "eegmmidb": """
        files: "{subject}/{subject}R{run}.edf"
        select: {subject: [S007], run: [4, 8, 12]}
        target: {events: {T1: left, T2: right}}
      preprocess: motor
      window: {trial: [0.5, 3.5]}
      split: {by: run, k: all}
    """,
}


def write(folder, root, rest):
    text = textwrap.dedent(f"      data:\n        root: {json.dumps(str(root))}{rest}")
    assert len(text.splitlines()) <= 15
    (folder / "study.yaml").write_text(text)
    return folder / "study.yaml"


@pytest.mark.parametrize("name", STUDIES)
def test_a_short_study_beats_its_baseline(public_data, tmp_path, name):
    results = train(write(tmp_path, public_data / name, STUDIES[name]), tmp_path / "run", "export.models=false")
    metric = "balanced_accuracy" if results["task"] == "classification" else "r2"
    assert results["metrics"][metric]["mean"] > results["baselines"]["chance"][metric]["mean"] + 0.1


@pytest.mark.parametrize(
    ("name", "pattern", "classes", "files"),
    [
        ("muse_states", "*.csv", {"concentrating", "neutral", "relaxed"}, 24),
        ("eegmmidb", "S00[1-3]/*R0[48].edf", {"T1", "T2"}, 6),
    ],
)
def test_the_proposed_study_runs_as_it_is_and_tests_on_new_people(public_data, tmp_path, name, pattern, classes, files):
    for path in (public_data / name).glob(pattern):
        link = tmp_path / name / path.relative_to(public_data / name)
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(path)
    assert main(["inspect", str(tmp_path / name), "--out", str(tmp_path / "study.yaml")]) == 0
    train(tmp_path / "study.yaml", tmp_path / "run", "export.models=false")
    rows = predictions_of(tmp_path / "run" / "predictions.csv")
    assert ({row["true"] for row in rows}, len({row["file"] for row in rows})) == (classes, files)
    people = {(row["fold"], row["file"].replace("/", "-").partition("-")[0]) for row in rows}
    assert len(people) == len({fold for fold, _ in people}) == len({person for _, person in people})


def test_the_lower_limb_dataset_has_22_people_with_one_set_of_channels(public_data):
    from bcidl.config.composing import compose
    from bcidl.config.settings import data_spec
    from bcidl.datasets.corpus import load_corpus

    corpus = load_corpus(data_spec(compose(["data=uci_lower_limb"])["data"]))
    assert len({recording.fields["subject"] for recording in corpus.recordings}) == 22
    assert corpus.signals["emg"].channels == ("RF", "BF", "VM", "ST")
    assert {(*each.values.channels, each.values.unit) for each in corpus.recordings} == {("knee", "deg")}
