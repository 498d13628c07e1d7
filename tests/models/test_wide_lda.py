import numpy as np
import onnxruntime
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from bcidl.models.estimators.fitted import fit_estimator
from bcidl.models.estimators.wide_lda import WIDE


@pytest.mark.filterwarnings("ignore:Only one sample")
@pytest.mark.parametrize(
    ("counts", "needs_svd"), [((15, 15), False), ((400, 250, 9), False), ((20, 1), False), ((2, 2), True)]
)
def test_a_wide_lda_is_scikit_learns_and_needs_no_svd_unless_it_is_singular(counts, needs_svd, monkeypatch):
    random, y = np.random.default_rng(0), np.repeat(np.arange(len(counts)), counts)
    x = random.standard_normal((len(y), WIDE)) + random.standard_normal((len(y), 1)) + 0.1 * y[:, None]
    x = x * np.append(0, random.uniform(0.1, 10, WIDE - 1))  # one feature is flat
    theirs = LinearDiscriminantAnalysis("lsqr", "auto").fit(x, y)
    if not needs_svd:
        monkeypatch.delattr("scipy.linalg.lstsq")
    settings = {"task": "classification", "n_outputs": len(counts), "weights": None, "seed": 0}
    ours = fit_estimator(LinearDiscriminantAnalysis("lsqr", "auto"), x, y, trials=np.arange(len(y)), **settings)
    np.testing.assert_allclose(ours.models[0].coef_, theirs.coef_, atol=1e-9 * np.abs(theirs.coef_).max())
    np.testing.assert_allclose(ours.models[0].intercept_, theirs.intercept_, atol=1e-8)
    (exported,) = onnxruntime.InferenceSession(ours.to_onnx().SerializeToString()).run(
        None, {"features": np.float32(x)}
    )
    np.testing.assert_allclose(exported, theirs.predict_proba(x), atol=1e-4)
