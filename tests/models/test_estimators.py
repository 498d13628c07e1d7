"""Every estimator option, and users' own estimators, from the fit to the ONNX graph."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import pytest
import yaml

from bcidl.models.estimators.fitted import fit_estimator
from bcidl.parts import Part
from bcidl.runtime.session import open_session

pytestmark = pytest.mark.filterwarnings("error")

CONF = Path(__file__).parents[2] / "conf" / "model"
CLASSIFIERS = ["lda", "logistic", "naive_bayes"]
BOTH = ["ridge", "svm", "knn", "tree", "forest", "boosting"]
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
