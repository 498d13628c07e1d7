import numpy as np
import pytest
from sklearn.base import is_classifier

from bcidl.errors import UserError
from bcidl.models import DeepForestClassifier, DeepForestRegressor
from bcidl.models.estimators.fitted import fit_estimator
from bcidl.runtime.session import open_session

pytestmark = pytest.mark.filterwarnings("error")


def fingerprints():
    """Labels that have nothing to do with the features, in trials that are each easy to recognise."""
    rng, trials = np.random.default_rng(0), np.arange(600) // 10
    return rng.normal(size=(60, 8))[trials] + rng.normal(0, 0.05, (600, 8)), trials % 2, trials


@pytest.mark.parametrize("scan", [[], [4]])
def test_held_out_vectors_know_nothing_of_their_own_trial(scan):
    x, y, trials = fingerprints()
    model = DeepForestClassifier(9, scan=scan, max_layers=2, random_state=0)
    assert max(model.fit(x, y, trials=trials).scores_) < 0.7
    assert min(model.fit(x, y).scores_) > 0.95


def test_layers_are_added_while_they_gain_and_help_on_new_windows():
    x = np.random.default_rng(0).normal(size=(1600, 8))
    y = x.sum(1)  # a forest shrinks a sum toward its mean, which the next layer can undo
    deep, shallow = (
        DeepForestRegressor(15, max_layers=layers, tol=0.01, random_state=0).fit(x[:600], y[:600]) for layers in (9, 1)
    )
    gains = np.diff(deep.scores_)
    assert 1 < len(deep.layers_) == len(gains) < 9
    assert (gains[:-1] > 0.01).all() and gains[-1] <= 0.01
    assert deep.score(x[600:], y[600:]) > shallow.score(x[600:], y[600:]) + 0.05


def test_scanning_finds_a_pattern_wherever_it_lies():
    rng = np.random.default_rng(0)
    x, y = rng.normal(0, 0.3, (500, 30, 2)), np.arange(500) % 2
    signs = rng.choice([-2, 2], 500)
    x[np.arange(500), rng.integers(30, size=500)] += np.column_stack([signs, signs * (2 * y - 1)])
    x = x.reshape(500, -1)
    scanned, plain = (
        DeepForestClassifier(30, "extra", scan=scan, max_layers=1, random_state=0).fit(x[:200], y[:200])
        for scan in ([2], [])
    )
    assert scanned.score(x[200:], y[200:]) > plain.score(x[200:], y[200:]) + 0.1


@pytest.mark.parametrize("model", [DeepForestClassifier, DeepForestRegressor])
def test_no_branch_flips_in_the_graph_of_three_layers_with_scanning(model):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3300, 7)).astype("f4")
    model = model(10, min_samples_leaf=1, max_layers=3, tol=-9, scan=[3, 7], scan_step=3)
    task, y = ("classification", x[:300, :3].argmax(1)) if is_classifier(model) else ("regression", x[:300, :3].round())
    fitted = fit_estimator(model, x[:300], y, task=task, n_outputs=3, weights=None, trials=np.arange(300) // 5, seed=0)
    assert len(fitted.models[0].layers_) == 3
    output = open_session(fitted.to_onnx().SerializeToString()).run(None, {"features": x})[0]
    np.testing.assert_allclose(output, fitted.predict(x), atol=1e-6)


def test_a_layer_has_a_forest_for_each_kind_and_feature_rule():
    x, y, trials = fingerprints()
    model = DeepForestClassifier(10, ["random"] * 2, ["sqrt", "log2"], max_depth=3, min_samples_split=5, max_layers=1)
    (layer,) = model.fit(x, y, trials=trials).layers_
    trees = [[(tree.splitter, tree.max_features, tree.max_depth) for tree, _ in forest.trees] for forest in layer]
    assert trees == [[("best", rule, 3)] * 10 for rule in ["sqrt", "log2"] * 2]


def test_with_one_trial_a_class_it_says_so_and_is_a_plain_forest():
    x, y, trials = (values[:20] for values in fingerprints())
    with pytest.warns(UserWarning, match="one layer"):
        model = DeepForestClassifier(9, random_state=0).fit(x, y, trials=trials)
    assert model.score(x, y) == 1


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"kinds": ["extras"]}, 'Did you mean "extra"'),
        ({"kinds": []}, "need an item"),
        ({"scan": [9]}, "there are 8 features"),
        ({"scan": [2], "scan_step": 0}, "scan_step"),
        ({"n_folds": 1}, "n_folds"),
        ({"n_estimators": 2}, "from 3 up"),
    ],
)
def test_a_bad_setting_is_refused_by_name(setting, message):
    with pytest.raises(UserError, match=message):
        DeepForestClassifier(**setting).fit(*fingerprints()[:2])


def test_trees_split_by_the_criterion_that_is_asked_for():
    x, y, trials = fingerprints()
    for criterion, of_even_classes in ((None, 0.5), ("entropy", 1.0)):
        model = DeepForestClassifier(3, "extra", max_layers=1, criterion=criterion, random_state=0).fit(
            x, y, None, trials
        )
        assert model.layers_[0][0].trees[0][0].tree_.impurity[0] == pytest.approx(of_even_classes, abs=0.01)
