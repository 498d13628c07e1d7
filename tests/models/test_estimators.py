"""Every estimator option, and users' own estimators, from the fit to the ONNX graph."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import pytest
import yaml
from sklearn import ensemble, linear_model, svm
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import make_pipeline

from bcidl.errors import UserError
from bcidl.models.estimators.fitted import fit_estimator
from bcidl.models.estimators.folds import trial_folds
from bcidl.parts import Part
from bcidl.runtime.session import open_session

pytestmark = pytest.mark.filterwarnings("error")

CONF = Path(__file__).parents[2] / "conf" / "model"
CLASSIFIERS = ["lda", "logistic", "naive_bayes", "elm"]
BOTH = ["ridge", "svm", "knn", "tree", "forest", "boosting", "deep_forest"]
QUICK = {"forest": {"n_estimators": 20}, "boosting": {"max_iter": 20}, "deep_forest": {"n_estimators": 9}}
CLASSES, VALUES = "classification", "regression"


def option(name, task, **changes):
    settings = yaml.safe_load((CONF / f"{name}.yaml").read_text())
    target, own = settings.pop("_target_"), {key: settings.pop(key, {}) for key in (CLASSES, VALUES)}
    arguments = settings | own[task] | QUICK.get(name, {}) | changes
    return Part(target if isinstance(target, str) else target[task], arguments).build("model")


def simulated(task, n_outputs, windows=300, seed=0):
    """Overlapping Gaussian classes, or noisy linear targets. The last feature is flat."""
    rng, mixing = np.random.default_rng(seed), np.random.default_rng(99).normal(size=(n_outputs, 6))
    x = rng.normal(size=(windows, 6))
    if task == CLASSES:
        y = np.arange(windows) // 10 % n_outputs
        x += 1.5 * mixing[y]
    else:
        y = (x @ (mixing / np.linalg.norm(mixing, axis=1, keepdims=True)).T + rng.normal(0, 0.1, (windows, 1))).astype(
            "f4"
        )
    return np.column_stack([x, np.zeros(windows)]).astype("f4"), y


def fit(estimator, x, y, **changes):
    task, n_outputs = (CLASSES, int(y.max(initial=1)) + 1) if y.ndim == 1 else (VALUES, y.shape[1])
    settings = {"task": task, "n_outputs": n_outputs, "weights": None, "trials": np.arange(len(x)) // 10, "seed": 0}
    return fit_estimator(estimator, x, y, **settings | changes)


def exported(fitted, x):
    model = fitted.to_onnx()
    onnx.checker.check_model(model, full_check=True)
    assert model.ir_version == 10
    assert {(opset.domain, opset.version) for opset in model.opset_import} == {("", 20), ("ai.onnx.ml", 3)}
    session = open_session(model.SerializeToString())
    output = session.run(["output"], {"features": x})[0]
    assert output.dtype == np.float32
    np.testing.assert_allclose(session.run(["output"], {"features": x[:1]})[0], output[:1], atol=1e-5)
    return output


@pytest.mark.parametrize("n_classes", [2, 5])
@pytest.mark.parametrize("name", CLASSIFIERS + BOTH)
def test_a_classifier_learns_and_its_graph_gives_scikit_learns_probabilities(name, n_classes):
    fitted = fit(option(name, CLASSES), *simulated(CLASSES, n_classes))
    x, y = simulated(CLASSES, n_classes, seed=1)
    output, model = exported(fitted, x), fitted.models[0]
    np.testing.assert_allclose(output, fitted.predict(x), atol=1e-5)
    if hasattr(model, "predict_proba"):
        np.testing.assert_allclose(output, model.predict_proba(x.astype("f8")), atol=1e-5)
    else:
        assert (output.argmax(1) == model.predict(x)).mean() > 0.99  # libsvm breaks tied votes by class number
    assert (output.argmax(1) == y).mean() > 0.7


@pytest.mark.parametrize("n_targets", [1, 4])
@pytest.mark.parametrize("name", BOTH)
def test_a_regressor_learns_and_its_graph_gives_scikit_learns_values(name, n_targets):
    fitted = fit(option(name, VALUES), *simulated(VALUES, n_targets))
    x, y = simulated(VALUES, n_targets, seed=1)
    output = exported(fitted, x)
    np.testing.assert_allclose(output, np.column_stack([m.predict(x.astype("f8")) for m in fitted.models]), atol=1e-5)
    np.testing.assert_allclose(output, fitted.predict(x), atol=1e-5)
    assert np.square(output - y).mean() < 0.65 * y.var()


def test_importing_loads_no_slow_library():
    code = (
        "import sys, bcidl.models.estimators.fitted; print({'sklearn', 'skl2onnx', 'onnx', 'torch'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True, cwd=CONF.parents[1]).strip() == "set()"


@pytest.mark.parametrize("task", [CLASSES, VALUES])
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("knn", {"metric": "cosine"}),
        ("knn", {"metric": "cosine", "weights": "distance"}),
        ("knn", {"weights": "distance"}),
        ("knn", {"metric": "manhattan"}),
        ("svm", {"kernel": "linear"}),
        ("svm", {"kernel": "poly", "coef0": 1}),
        ("svm", {"kernel": "sigmoid", "gamma": 0.01}),
    ],
    ids=str,
)
def test_other_metrics_and_kernels_export(name, changes, task):
    x, y = simulated(task, 3)
    fitted = fit(option(name, task, **changes), x[:200], y[:200])
    np.testing.assert_allclose(exported(fitted, x), fitted.predict(x), atol=1e-4)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    "estimator",
    [
        ensemble.RandomForestClassifier(5),
        ensemble.GradientBoostingClassifier(n_estimators=5),
        ensemble.AdaBoostClassifier(n_estimators=5),
        MLPClassifier((8,), max_iter=5),
        QuadraticDiscriminantAnalysis(reg_param=0.1),
        svm.LinearSVC(),
        svm.SVC(probability=True, decision_function_shape="ovo"),
        linear_model.SGDClassifier("log_loss"),
        linear_model.RidgeClassifierCV(),
        CalibratedClassifierCV(svm.LinearSVC(), cv=2),
        make_pipeline(PCA(3), svm.SVC()),
        make_pipeline(PCA(3), LinearDiscriminantAnalysis()),
        GridSearchCV(svm.SVC(), {"C": [0.1, 1]}, cv=2),
        GridSearchCV(make_pipeline(PCA(), svm.SVC()), {"pca__n_components": [2, 3]}, cv=2),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_a_users_own_classifier_takes_weights_and_exports(estimator, n_classes):
    x, y = simulated(CLASSES, n_classes, 120)
    fitted = fit(estimator, x, y, weights=1.0 + y)
    np.testing.assert_allclose(exported(fitted, x), fitted.predict(x), atol=1e-4)


@pytest.mark.parametrize("n_targets", [1, 2])
@pytest.mark.parametrize(
    "estimator",
    [
        ensemble.GradientBoostingRegressor(n_estimators=5),
        MLPRegressor(hidden_layer_sizes=(8,), max_iter=5),
        linear_model.Lasso(0.01),
        linear_model.BayesianRidge(),
        MultiOutputRegressor(svm.SVR()),
        make_pipeline(PCA(3), svm.SVR()),
        GridSearchCV(svm.SVR(), {"gamma": [0.01, 0.1]}, cv=2),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_a_users_own_regressor_exports(estimator, n_targets):
    x, y = simulated(VALUES, n_targets, 120)
    fitted = fit(estimator, x, y)
    np.testing.assert_allclose(exported(fitted, x), fitted.predict(x), atol=1e-4)


def test_a_classifier_that_only_decides_gets_one_hot_probabilities():
    class Sign(ClassifierMixin, BaseEstimator):
        def fit(self, x, y):
            self.classes_ = np.unique(y)
            return self

        def predict(self, x):
            return (x[:, 0] > 0).astype(int)

    x, y = simulated(CLASSES, 2)
    np.testing.assert_array_equal(fit(Sign(), x, y).predict(x), np.column_stack([x[:, 0] <= 0, x[:, 0] > 0]))


@pytest.mark.parametrize("name", CLASSIFIERS + BOTH)
def test_a_class_missing_from_training_gets_zero_and_the_others_keep_their_numbers(name):
    x, y = simulated(CLASSES, 2, 120)
    output = exported(fit(option(name, CLASSES), x, 2 * y + 1, n_outputs=5, weights=np.ones(120)), x)
    assert not output[:, ::2].any()
    assert (output.argmax(1) == 2 * y + 1).mean() > 0.8


@pytest.mark.parametrize("name", ["lda", "ridge", "logistic", "svm", "knn", "forest", "naive_bayes", "elm"])
def test_class_weights_raise_the_rare_classs_recall(name):
    rng, y = np.random.default_rng(0), (np.arange(1400) % 7 == 0).astype(int)
    x = (rng.normal(size=(1400, 2)) + 0.7 * y[:, None]).astype("f4")
    plain, weighted = (
        exported(fit(option(name, CLASSES), x[:400], y[:400], weights=weights), x[400:][y[400:] == 1]).argmax(1).mean()
        for weights in (None, 1.0 + 5 * y[:400])
    )
    assert weighted > plain + 0.15


@pytest.mark.parametrize("name", ["forest", "elm", "deep_forest"])
def test_the_seed_and_not_the_threads_settles_the_model(name):
    x, y = simulated(CLASSES, 3, 120)
    first, again, other = (
        fit(option(name, CLASSES), x, y, seed=seed, threads=threads).predict(x)
        for seed, threads in [(0, 1), (0, 2), (1, 1)]
    )
    np.testing.assert_allclose(first, again, atol=1e-6)
    assert np.abs(first - other).max() > 1e-3


def fingerprints():
    """Labels that have nothing to do with the features, in trials that are each easy to recognise."""
    rng, trials = np.random.default_rng(0), np.arange(400) % 40
    return (rng.normal(size=(40, 10))[trials] + rng.normal(0, 0.05, (400, 10))).astype("f4"), trials % 2, trials


def test_an_svm_that_only_recognises_trials_is_not_sure_of_new_ones():
    x, y, trials = fingerprints()
    new = np.random.default_rng(1).normal(size=(200, 10)).astype("f4")
    whole, split = (fit(svm.SVC(), x, y, trials=t).predict(new).max(1).mean() for t in (trials, np.arange(400)))
    assert whole < 0.65 and split > 0.8


def test_boosting_stops_early_when_it_only_recognises_trials():
    x, y, trials = fingerprints()
    boosting = option("boosting", CLASSES, early_stopping=True, max_iter=60, validation_fraction=0.3)
    whole, split = (fit(boosting, x, y, trials=t, weights=np.ones(400)).models[0] for t in (trials, np.arange(400)))
    assert whole.n_iter_ < 30 and split.n_iter_ == 60


def test_a_search_does_not_reward_recognising_trials():
    x, y, trials = fingerprints()
    x[:, 0] = np.random.default_rng(1).normal(2 * y - 1, 0.8)

    class Columns(KNeighborsClassifier):
        def __init__(self, column=0):
            super().__init__()
            self.column = column

        def fit(self, x, y):
            return super().fit(x[:, self.column], y)

        def predict_proba(self, x):
            return super().predict_proba(x[:, self.column])

        def predict(self, x):
            return self.predict_proba(x).argmax(1)

    search = GridSearchCV(Columns(), {"column": [slice(1), slice(1, None)]})
    assert search.fit(x, y).best_params_["column"] == slice(1, None)
    assert fit(search, x, y, trials=trials).models[0].column == slice(1)


@pytest.mark.parametrize("seed", range(5))
def test_inner_folds_hold_out_each_trial_whole_and_keep_every_class_in_training(seed):
    rng = np.random.default_rng(seed)
    trials = rng.permutation(np.arange(14).repeat(rng.integers(1, 9, 14)))
    classes = rng.permutation(np.arange(14) // 2)[trials]
    folds = trial_folds(7 * trials - 20, 3, classes)
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(len(trials)))
    for train, test in folds:
        assert not set(trials[train]) & set(trials[test])
        assert set(classes[train]) == set(range(7))


@pytest.mark.parametrize(("task", "n_outputs"), [(CLASSES, 3), (VALUES, 1), (VALUES, 6)])
def test_trees_branch_as_scikit_learn_does_on_either_side_of_every_threshold(task, n_outputs):
    x, y = simulated(task, n_outputs)
    fitted = fit(option("forest", task, n_estimators=3), x[:, :1], y)
    edges = np.concatenate([tree.tree_.threshold for tree in fitted.models[0].estimators_]).astype("f4")
    x = np.concatenate([np.nextafter(edges, -np.inf), edges, np.nextafter(edges, np.inf)])[:, None]
    np.testing.assert_allclose(exported(fitted, x), fitted.predict(x), atol=1e-6)


def test_a_forest_with_many_targets_stores_little_more_than_its_leaves():
    fitted = fit(option("forest", VALUES), *simulated(VALUES, 22))
    leaves = sum(tree.get_n_leaves() for tree in fitted.models[0].estimators_)
    assert fitted.to_onnx().ByteSize() < 2 * leaves * 22 * 4


@pytest.mark.parametrize("name", BOTH)
def test_a_constant_target_is_predicted(name):
    x, y = simulated(VALUES, 2, 60)
    y[:, 1] = 0
    np.testing.assert_allclose(exported(fit(option(name, VALUES), x, y), x)[:, 1], 0, atol=1e-6)


@pytest.mark.parametrize("name", ["lda", "ridge", "svm", "elm"])
def test_one_trial_a_class_is_enough_without_a_search(name):
    x, y = simulated(CLASSES, 2, 20)
    assert (fit(option(name, CLASSES), x, y).predict(x).argmax(1) == y).mean() > 0.8


@pytest.mark.parametrize(
    ("estimator", "windows", "message"),
    [
        (linear_model.Ridge(), 40, "Ridge is for regression, and data.target asks for classification"),
        (PCA(), 40, "neither a classifier nor a regressor"),
        (svm.SVC(), 0, "at least 2 training windows"),
        (svm.SVC(), 10, "all 10 training windows are of one"),
        (svm.SVC(kernel="rfb"), 40, "'kernel' parameter"),
        (ensemble.VotingClassifier([("a", svm.SVC(probability=True))], voting="soft"), 40, "a__probability calibrates"),
        (ensemble.HistGradientBoostingClassifier(early_stopping=True), 20, "early_stopping=false"),
        (KNeighborsClassifier(50), 40, "can't be fitted to 40 windows"),
        (GridSearchCV(svm.SVC(), {"C": [1]}), 20, "hold only 2"),
        (GridSearchCV(CalibratedClassifierCV(svm.SVC()), {"estimator__C": [1]}), 100, "one level of cross-validation"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(estimator, windows, message):
    with pytest.raises(UserError, match=message):
        fit(estimator, *simulated(CLASSES, 2, windows))
