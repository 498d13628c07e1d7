"""The study that is proposed for layouts of generated signals. Each is loaded as `bcidl train` would load it."""

import numpy as np
import pytest
import yaml

from bcidl.config.composing import compose
from bcidl.datasets.patterns import compile_pattern
from bcidl.errors import UserError
from bcidl.experiment.plan import make_plan
from bcidl.proposal import outlines, propose
from bcidl.proposal.paths import name_files
from tests.studies import write_table

RATE = 200
EEG = ["C3", "Cz", "C4"]


def paths(template, *axes):
    return [template.format(*(axis[i] for axis, i in zip(axes, at, strict=True))) for at in np.ndindex(*map(len, axes))]


@pytest.mark.parametrize(
    ("files", "pattern"),
    [
        (paths("S{0:02}/S{0:02}R{1:02}.edf", [1, 2], [3, 12]), "{subject}/{subject}R{run}.edf"),
        (paths("{}/{}_{}.csv", ["ana", "bo"], ["fist", "rest"], [1, 10]), "{subject}/{class}_{run}.csv"),
        (paths("{}/{}_{}.csv", ["fist", "rest"], ["ana", "bo"], [1, 2]), "{class}/{subject}_{run}.csv"),
        (paths("{}{}.txt", ["puño", "open"], [1, 2, 3]), "{class}{run:d}.txt"),
        (paths("{}/{}/{}.csv", ["train", "test"], ["abrir", "fechar"], [1, 2]), "{session}/{class}/{run}.csv"),
        (paths("participant{} - {}.csv", "AB", ["yes", "no"]), "participant{subject} - {class}.csv"),
        (paths("p{}_day{}_posture{}.mat", [1, 2], [1, 2], [1, 2]), "{subject}_day{day}_posture{posture}.mat"),
        (paths("g{}_trial{}.npy", [1, 2], [1, 2]), "g{class}_trial{run}.npy"),
        (paths("{}_{}.csv", ["left", "right"], ["2024-01-02_10-00-00", "2024-02-03_11-30-00"]), "{class}_{date}.csv"),
        (paths("s{}_{}.csv", [1, 2], ["rest", "hand_open"]), "{subject}_{class}.csv"),
        (paths("{}_run{}.csv", ["rest", "wrist_up", "wrist_down"], [1, 2]), "{class}_run{run}.csv"),
        (paths("{}_{}.csv", ["rest", "wrist_up", "wrist_down"], [1, 2]), "{class}_{run:d}.csv"),
        (paths("{{a}} [1]/take{}.fif.gz", [1, 2]), "{{a}} [1]/take{run}.fif.gz"),
        (
            paths("sub-{0}/ses-{1}/eeg/sub-{0}_ses-{1}_task-mi_run-{2}_eeg.vhdr", ["01", "02"], "ab", [1, 2]),
            "sub-{subject}/ses-{session}/eeg/sub-{subject}_ses-{session}_task-mi_run-{run}_eeg.vhdr",
        ),
    ],
)
def test_what_differs_between_paths_is_a_field(files, pattern):
    assert name_files(files).pattern() == pattern


def test_a_pattern_reads_back_whatever_names_it_was_made_from():
    random = np.random.default_rng(0)
    words = ["a", "S", "rest", "sub", "1", "02", "_", "-", " ", ".", "é", "{", "*", "2024-01-02"]
    for _ in range(500):
        stems = ["x" + "".join(random.choice(words, random.integers(1, 5))) for _ in range(random.integers(1, 6))]
        naming = name_files(sorted({f"{stem}.csv" for stem in stems}))
        assert all(map(compile_pattern(naming.pattern()).fullmatch, naming.files)), stems


def write(root, name, seconds=4, channels=("ch1", "ch2", "ch3"), timed=True, **more):
    random = np.random.default_rng(list(name.encode()))
    columns = {"time": np.arange(seconds * RATE) / RATE} if timed else {}
    columns |= {channel: random.normal(0, 20, seconds * RATE).round(2) for channel in channels}
    write_table(root / "data" / name, columns | more)


def study_of(root, **options):
    (root / "study.yaml").write_text(propose(root / "data", options).to_yaml(), encoding="utf-8")
    return yaml.safe_load((root / "study.yaml").read_bytes())


def plan_of(root):
    return make_plan(compose([str(root / "study.yaml")]), tried=False)


@pytest.mark.parametrize(
    ("files", "channels", "split"),
    [
        (paths("s{}/{}_{}.csv", [1, 2, 3], ["fist", "rest"], [1, 2]), EEG, {"by": "subject", "k": "all"}),
        (
            paths("s{}/{}_{}.csv", [1, 2, 3], ["fist", "rest"], [1, 2]),
            ["ch1"],
            {"by": "run", "k": "all", "within": "subject"},
        ),
        (paths("day{}/{}_{}.csv", [1, 2], ["fist", "rest"], [1, 2]), ["ch1"], {"by": "day", "k": "all"}),
        (paths("s{}/{}.csv", [1, 2], ["fist", "rest"]), ["ch1"], {"by": "subject", "k": "all"}),
        (["healthy/s1.csv", "healthy/s2.csv", "patient/s3.csv", "patient/s4.csv"], EEG, {"by": "subject", "k": "all"}),
        # Each class on a day of its own: no day can be held out.
        (["day1/fist_1.csv", "day1/fist_2.csv", "day2/rest_1.csv", "day2/rest_2.csv"], EEG, {"by": "run", "k": "all"}),
        (["fist.csv", "open.csv", "rest.csv"], ["ch1"], {"by": "block"}),
    ],
)
def test_the_split_holds_out_the_most_that_leaves_every_class_to_learn(tmp_path, files, channels, split):
    for name in files:
        write(tmp_path, name, 10, channels)
    study = study_of(tmp_path)
    assert (study["data"]["target"], study["split"]) == ({"path": "class"}, split)
    plan = plan_of(tmp_path)
    assert len(plan.corpus.recordings) == len(files) and not plan.splits.notes
    assert ("drift" in (tmp_path / "study.yaml").read_text()) == (split["by"] == "block")


def test_a_label_column_is_the_target_and_repetitions_are_held_out(tmp_path):
    labels, repetitions = np.tile(["rest", "fist", "rest", "open"], 3), np.repeat([1, 2, 3], 4) * np.tile([0, 1], 6)
    write(tmp_path, "a.csv", 12, subject=["x"] * 12 * RATE, rep=repetitions.repeat(RATE), label=labels.repeat(RATE))
    study = study_of(tmp_path)
    assert (study["data"]["target"], study["split"]) == ({"column": "label"}, {"by": "repetition", "k": 3})
    assert [fold.held_out for fold in plan_of(tmp_path).splits.folds] == [["1"], ["2"], ["3"]]


def test_cues_are_the_classes_and_a_run_without_any_does_no_harm(tmp_path):
    for subject, run in np.ndindex(3, 3):
        marks = np.full(32 * RATE, "", object)
        marks[RATE :: 5 * RATE], marks[5] = "cross", "start"
        if run:
            marks[2 * RATE : 31 * RATE : 5 * RATE] = ["010", "no", "no", "010", "010", "no"]
        write(tmp_path, f"sub{subject}_run{run}.csv", 32, EEG, marker=marks * bool(run))
    study = study_of(tmp_path)
    assert study["data"]["target"] == {"events": {"010": "010", "no": "no"}}
    assert study["window"] == {"trial": [0.5, 3.5]}
    windows = plan_of(tmp_path).data.windows
    assert (windows.outputs, len(windows)) == (("010", "no"), 3 * 2 * 6)


@pytest.mark.parametrize("name", ["knee angle", "x"])
def test_an_angle_is_a_target_and_no_input_even_where_only_its_smoothness_tells(tmp_path, name):
    for run in range(3):
        write(tmp_path, f"take{run}.csv", **{name: np.sin(run + np.arange(4 * RATE) / 50).round(3)})
    assert study_of(tmp_path)["data"]["target"] == {"values": [name]}
    assert plan_of(tmp_path).corpus.signals["emg"].channels == ("ch1", "ch2", "ch3")


@pytest.mark.parametrize("template", ["take{run}_{part}.csv", "{part}/take{run}.csv", "take{run}/{part}.csv"])
def test_files_with_other_channels_of_the_same_moments_are_one_recording(tmp_path, template):
    for run in range(3):
        write(tmp_path, template.format(run=run, part="emg"))
        write(tmp_path, template.format(run=run, part="angles"), channels=["knee (deg)"])
    data = study_of(tmp_path)["data"]
    assert data["files"] == [template.replace("{part}", part) for part in ("emg", "angles")]
    assert (data["target"], len(plan_of(tmp_path).corpus.recordings)) == ({"values": ["knee"]}, 3)


def test_clutter_is_passed_over_and_a_broken_file_is_skipped_by_name(tmp_path):
    files = paths("{}_{}.csv", ["fist", "rest"], [1, 2, 3])
    for name in [*files, "test.csv", "old/fist_1.csv", "runs/x/folds/fist_9.csv"]:
        write(tmp_path, name)
    for name, text in {"rest_4.csv": "", "people.csv": "who\nana\n", "._a.csv": "x", "runs/x/config.yaml": ""}.items():
        (tmp_path / "data" / name).write_text(text)
    assert study_of(tmp_path)["data"]["skip"] == ["rest_4.csv"]
    assert [each.name for each in plan_of(tmp_path).corpus.recordings] == files
    assert "old/fist_1.csv, people.csv, test.csv" in (tmp_path / "study.yaml").read_text()


def test_only_channels_that_every_file_has_are_inputs(tmp_path):
    for number, name in enumerate(paths("{}_{}.csv", ["fist", "rest"], [1, 2])):
        write(tmp_path, name, channels=["C3", "c4", "Pz"] if number else ["C4", "Cz", "C3"])
    assert study_of(tmp_path)["data"]["streams"] == {"eeg": ["C4", "C3"]}
    assert len(plan_of(tmp_path).corpus.recordings) == 4


def test_what_cannot_be_known_is_a_key_to_fill_in(tmp_path):
    for run in range(2):
        write(tmp_path, f"take{run}.csv", timed=False)
    proposal = propose(tmp_path / "data")
    assert [text.split()[2] for text in proposal.missing] == ["data.rate", "data.target"]
    assert "Hz" not in proposal.to_yaml()
    study_of(tmp_path)
    with pytest.raises(UserError, match=r"data\.rate"):
        plan_of(tmp_path)
    assert study_of(tmp_path, rate=RATE)["data"]["rate"] == RATE
    with pytest.raises(UserError, match=r"data\.target"):
        plan_of(tmp_path)


def test_names_stay_text(tmp_path):
    root, channels = tmp_path / "a: #b 'ü' ${seed}", ["no", "${seed}", "a, b]", "*"]
    for name in paths("{}/{}.csv", ["left\nseed: 7", "#right"], [1, 2]):
        write(root, name, channels=channels)
    assert set(study_of(root)) == {"data", "window", "split"}
    plan = plan_of(root)
    assert plan.corpus.signals["emg"].channels == tuple(channels)
    assert plan.data.windows.outputs == ("#right", "left\nseed: 7")


def test_of_a_large_folder_some_files_are_read_and_all_are_used(tmp_path, monkeypatch):
    monkeypatch.setattr(outlines, "MOST_FILES", 3)
    for name in paths("{}_{}.csv", ["fist", "rest"], range(5)):
        write(tmp_path, name, 1)
    study_of(tmp_path)
    assert "10 recordings, of which" in (tmp_path / "study.yaml").read_text()
    assert len(plan_of(tmp_path).corpus.recordings) == 10


@pytest.mark.parametrize(("count", "is_hinted"), [(4, False), (14, True)])
def test_many_numbered_classes_without_runs_point_to_cycles(count, is_hinted, tmp_path):
    for name in paths("day{}/class_{}.csv", [1, 2], range(count)):
        write(tmp_path, name, seconds=1)
    assert study_of(tmp_path)["data"]["target"] == {"path": "class"}
    assert ("data.derive.cycles" in (tmp_path / "study.yaml").read_text(encoding="utf-8")) == is_hinted
