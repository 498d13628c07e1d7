"""bcidl.Classifier and bcidl.Regressor among scikit-learn's and MOABB's tools."""

import pickle

import mne
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.utils import estimator_checks

import bcidl
from tests.studies import trials

EMG = {"rate": 100, "kind": "emg"}
# scikit-learn's checks that pass X to the estimator as they make it. The others test its own 2-D validation.
CHECKS = [
    "estimator_cloneable",
    "estimator_repr",
    "no_attributes_set_in_init",
    "parameters_default_constructible",
    "set_params",
    "get_params_invariance",
    "do_not_raise_errors_in_init_or_set_params",
    "mixin_order",
    "valid_tag_types",
    "estimator_tags_renamed",
    "estimators_unfitted",
    "estimators_overwrite_params",
    "dont_overwrite_parameters",
    "estimators_fit_returns_self",
    "fit_idempotent",
    "estimators_pickle",
    "dict_unchanged",
    "fit_check_is_fitted",
    "fit_score_takes_y",
    "methods_sample_order_invariance",
    "estimators_dtypes",
    "methods_subset_invariance",
    "pipeline_consistency",
    "readonly_memmap_input",
    "requires_y_none",
    "n_features_in",
]


def as_trials(X):
    """Each row of a check's 2-D data as a trial whose channels have those numbers as amplitudes."""
    x = np.asarray(X, float)
    return x if x.ndim == 3 else np.exp(np.tanh(x / 9))[..., None] * np.sin(np.arange(12) ** 1.5)


@pytest.mark.parametrize("kind", [bcidl.Classifier, bcidl.Regressor])
@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks_pass_on_trials(kind, check, monkeypatch):
    from bcidl.api import estimators

    checked = estimators.checked_trials
    monkeypatch.setattr(estimators, "checked_trials", lambda X: checked(as_trials(X)))
    getattr(estimator_checks, f"check_{check}")(kind.__name__, kind(**EMG, preprocess="none", features="rms"))


def test_a_classifier_keeps_its_labels_type_and_its_file_agrees_with_it(tmp_path):
    (x, names), (new, _) = trials(), trials(1)
    y = np.where(names == "fist", 10, 9)
    model = bcidl.Classifier("cnn", **EMG, trainer={"max_epochs": 15}, fit={"batch_size": 8})
    with pytest.raises(NotFittedError):
        model.predict(new)
    assert model.fit(x, y).score(new, y) > 0.9 and model.classes_.tolist() == [9, 10]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict_proba(new), model.predict_proba(new))
    live = bcidl.runtime.Decoder(model.export(tmp_path / "model.onnx")).push({"emg": new[0]})
    np.testing.assert_allclose(live[-1].output, model.predict_proba(new)[0], atol=1e-4)
    with pytest.raises(bcidl.UserError, match="3 channels, and it had 4"):
        model.predict(new[:, :3])
    with pytest.raises(bcidl.UserError, match=r"0\.2 s, and the decoder needs 0\.5 s"):
        model.predict(new[..., :20])


def test_a_grid_search_reaches_the_keys_of_sections():
    model = bcidl.Classifier("mlp", **EMG, trainer={"max_epochs": 10}, fit={"batch_size": 8})
    search = GridSearchCV(model, {"fit__lr": [1e-7, 0.02]}, cv=2, error_score="raise").fit(*trials())
    assert search.best_params_ == {"fit__lr": 0.02} and search.best_score_ > 0.9
    search = GridSearchCV(bcidl.Classifier("knn", **EMG), {"model__n_neighbors": [20, 3]}, cv=2).fit(*trials())
    assert (
        clone(search.best_estimator_).fit(*trials()).score(*trials(1)) > 0.9 > search.cv_results_["mean_test_score"][0]
    )


def test_a_regressor_takes_whole_numbers_as_values():
    x, names = trials()
    y = np.where(names == "fist", 30, 10)
    assert cross_val_score(bcidl.Regressor(**EMG), x, y, cv=2).min() > 0.5
    assert bcidl.Regressor(**EMG).fit(x, np.c_[y, -y]).predict(x).shape == (40, 2)


@pytest.mark.filterwarnings("ignore")
def test_a_classifier_runs_in_a_moabb_evaluation(tmp_path, monkeypatch):
    for name in ("MNE_DATA", "MOABB_RESULTS", "_MNE_FAKE_HOME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    from moabb.datasets.fake import FakeDataset
    from moabb.evaluations import CrossSessionEvaluation
    from moabb.paradigms import LeftRightImagery
    from sklearn.pipeline import make_pipeline

    dataset = FakeDataset(["left_hand", "right_hand"], n_subjects=1, n_sessions=2, n_runs=1, seed=0)
    evaluation = CrossSessionEvaluation(paradigm=LeftRightImagery(), datasets=[dataset], hdf5_path=str(tmp_path))
    table = evaluation.process({"bcidl": make_pipeline(bcidl.Classifier(rate=128))})
    assert len(table) == 2 and table["score"].between(0.2, 0.8).all()


@pytest.mark.parametrize("kind", ["eeg", "emg"])
def test_epochs_are_taken_in_microvolts_and_matched_by_name(kind):
    x, y = trials()
    epochs = mne.EpochsArray(x * 1e-6, mne.create_info(list("abcd"), 100, kind), verbose="error")
    model = bcidl.Classifier(kind=kind, preprocess="none", features="rms")
    assert cross_val_score(model, epochs, y, cv=2).min() > 0.9
    expected = model.fit(epochs, y).predict_proba(x)
    np.testing.assert_allclose(model.predict_proba(epochs.copy().reorder_channels(list("dcba"))), expected, atol=1e-4)
    np.testing.assert_allclose(model.decoder_.predict_proba(epochs), expected, atol=1e-4)
    with pytest.raises(bcidl.UserError, match="at 200"):
        model.predict(epochs.copy().resample(200))
    with pytest.warns(UserWarning, match="another unit"):
        model.predict(x * 1e-6)


def test_no_label_is_dropped_for_its_name_and_no_weight_is_ignored():
    x, y = trials()
    model = bcidl.Classifier(**EMG)
    assert model.fit(x, np.where(y == "fist", "bad", "good")).classes_.tolist() == ["bad", "good"]
    assert model.fit(x, np.arange(40) % 2).decoder_.predict(x).dtype.kind == "i"
    with pytest.raises(bcidl.UserError, match="sample_weight"):
        model.fit(x, y, sample_weight=np.ones(40))
    with pytest.raises(bcidl.UserError, match="single class"):
        model.fit(x, np.zeros(40))
