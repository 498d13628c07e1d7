import json
import sys

import pytest
from scipy import stats

from bcidl.api.training import train_as_command as train
from bcidl.errors import UserError
from tests.studies import results_of, write_study

WANG = ("+experiment=paper/wang2020", "report=false")
BIKE = """
tried, fails_at = [], None

def ride(parameters, best, arm):
    if len(tried) == fails_at:
        raise KeyboardInterrupt
    tried.append((arm, parameters["<i>torque"]))
    return -abs(parameters["<i>torque"] - best)

def gentle(parameters):
    return parameters["<i>torque"] < 6

def wordy(parameters):
    return "good"
"""


@pytest.fixture
def study(tmp_path):
    """A user's own objective, beside their study."""
    (tmp_path / "bike.py").write_text(BIKE)
    loop = {"_target_": "bike.ride", "best": 8, "bounds": {"<i>torque": [0, 10]}, "generations": 15}
    path = list(sys.path)
    yield [str(write_study(tmp_path, {"loop": loop, "report": False})), f"out={tmp_path / 'run'}"]
    sys.modules.pop("bike", None)
    sys.path[:] = path


def trials_of(out, name):
    return json.loads((out / "trials" / f"{name}.json").read_text())["trials"]


def test_a_users_objective_is_optimised_and_its_names_stay_text(study):
    out = train([*study, "report=true"])
    results, page = results_of(out), (out / "report.html").read_text()
    assert results["format"] == 1 and not results["simulated"]
    assert results["found"][0]["parameters"]["<i>torque"] == pytest.approx(8, abs=0.3)
    assert results["baselines"]["start"]["score"]["mean"] == -3
    assert results["metrics"]["score"]["low"] is None  # one person's trials give no interval
    assert "&lt;i&gt;torque" in page and "<i>" not in page and 'class="undrawn"' not in page


@pytest.mark.parametrize(
    "setting",
    [
        {"bounds": {"<i>torque": [0, 20]}},
        {"start": {"<i>torque": 2}},
        {"constraints": ["bike.gentle"]},
        {"sigma": {"<i>torque": 1}},
        {"population": 6},
        {"parents": 1},
        {"generations": 4},
        {"seeds": 2},
        {"controls": ["start"]},
    ],
    ids=lambda setting: next(iter(setting)),
)
def test_each_key_changes_what_is_tried(study, tmp_path, setting):
    loop, tried = {"_target_": "bike.ride", "best": 8, "bounds": {"<i>torque": [0, 10]}, "generations": 3}, []
    for name, own in (("usual", loop), ("other", loop | setting)):
        train([str(write_study(tmp_path, {"loop": own, "report": False})), f"out={tmp_path / name}"])
        bike = sys.modules["bike"]
        tried.append(bike.tried)
        bike.tried = []
    assert tried[0] and tried[0] != tried[1]


@pytest.mark.parametrize("fails_at", [2, 21, 70])
def test_nobody_repeats_a_trial_after_an_interruption(study, tmp_path, fails_at):
    whole = results_of(train([study[0], f"out={tmp_path / 'whole'}"]))
    bike = sys.modules["bike"]
    unbroken, bike.tried, bike.fails_at = bike.tried, [], fails_at
    with pytest.raises(KeyboardInterrupt):
        train(study)
    bike.fails_at = None
    assert results_of(train(study))["curves"] == whole["curves"]
    train(study)
    assert bike.tried == unbroken and len(unbroken) == 4 + 60 + 60


def test_a_resumed_simulation_is_the_unbroken_one_and_its_figures_follow_from_its_trials(tmp_path):
    words = [*WANG, "loop.seeds=3", "loop.generations=5", f"out={tmp_path}"]
    whole, path = results_of(train(words)), tmp_path / "trials/1-optimised.json"
    stored = json.loads(path.read_text())
    path.write_text(json.dumps(stored | {"trials": stored["trials"][:9]}))
    assert results_of(train(words)) == whole and whole["simulated"]
    ours, theirs = (
        [sum(trial["score"] for trial in trials_of(tmp_path, f"{seed}-{arm}")[-4:]) / 4 for seed in range(3)]
        for arm in ("optimised", "random")
    )
    gain = whole["tests"]["random"]
    assert (gain["low"], gain["high"]) == pytest.approx(stats.ttest_rel(ours, theirs).confidence_interval())


def test_a_folder_with_other_settings_or_other_files_is_refused(study, tmp_path):
    out = train([*study, "loop.generations=1"])
    before = trials_of(out, "0-optimised")
    with pytest.raises(UserError, match=r"other settings: loop\.objective\.best \(8 there, 2 here\)"):
        train([*study, "loop.generations=1", "loop.best=2"])
    assert trials_of(train([str(out), f"out={out}", "report=false"]), "0-optimised") == before
    (out / "loop.json").unlink()
    with pytest.raises(UserError, match="is not a loop's run"):
        train(study)


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("loop.generation=3", 'Did you mean "generations"'),
        ("loop.objective.wieght=2", 'Did you mean "weight"'),
        ("loop.seeds=0", "at least 1"),
        ("loop.start.end=9", "loop: start of end must be from 0 to 6"),
        ("loop.start.transition=0.1", "doesn't meet the constraints"),
        ("loop.controls=[rnadom]", 'Did you mean "random"'),
    ],
)
def test_mistakes_are_named_before_any_trial(tmp_path, word, message):
    with pytest.raises(UserError, match=message):
        train([*WANG, f"out={tmp_path / 'run'}", word])
    assert not (tmp_path / "run").exists()


def test_an_objective_that_gives_no_score_is_refused_and_leaves_its_folder_usable(study):
    with pytest.raises(UserError, match=r"must give a number.*'good'"):
        train([*study, "loop={_target_:bike.wordy,bounds:{a:[0,1]}}"])
    assert results_of(train([*study, "loop.generations=1"]))["last_generations"] == 1
