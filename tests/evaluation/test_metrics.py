"""A classifier's scores, against scikit-learn's and torchmetrics'."""

import numpy as np
import pytest
import torch
from sklearn import metrics
from torchmetrics.functional.classification import multiclass_calibration_error

from bcidl.tasks import TASKS


@pytest.mark.parametrize("levels", [3, 1000], ids=["with ties", "without"])
@pytest.mark.parametrize(("present", "classes"), [(2, 2), (4, 4), (3, 5)])
def test_the_scores_are_the_fields(present, classes, levels):
    random = np.random.default_rng(0)
    y = random.integers(present, size=500)
    votes = random.integers(levels, size=(500, classes)) + levels * np.eye(classes)[y] * random.integers(
        2, size=(500, 1)
    )
    votes[:, 0] += ~votes.any(1)
    p = (votes / votes.sum(1, keepdims=True)).astype(np.float32)
    scores, decided = TASKS["classification"].score(y, p, np.arange(500)), p.argmax(1)
    expected = {
        "f1": metrics.f1_score(y, decided, average="macro"),
        "kappa": metrics.cohen_kappa_score(y, decided),
        "calibration_error": float(multiclass_calibration_error(torch.from_numpy(p), torch.from_numpy(y), classes)),
    }
    assert {name: scores[name] for name in expected} == pytest.approx(expected, abs=1e-5)
    aucs = [metrics.roc_auc_score(y == label, p[:, label]) for label in range(present)]
    assert scores["auc"] == pytest.approx(np.mean(aucs), abs=2e-3)  # odds break some ties by their rounding
