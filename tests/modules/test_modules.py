"""The ways of training that bcidl ships as subclasses."""

import ast
import csv
from pathlib import Path

import numpy as np
import pytest
import torch

import bcidl
from bcidl.decoder import load
from tests.studies import QUICK, train, write_gestures


def last(out, job, name):
    with (out / job / "metrics.csv").open() as file:
        return [float(row[name]) for row in csv.DictReader(file)]


@pytest.mark.parametrize("path", sorted(Path(bcidl.modules.__file__).parent.glob("[a-z]*.py")), ids=lambda p: p.stem)
def test_each_uses_public_names_alone(path):
    nodes = list(ast.walk(ast.parse(path.read_text())))
    assert not [node for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("bcidl")]
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    assert not {name for name in used - own if name.startswith("_")}


def test_an_adversary_hides_the_subject_from_the_features_and_keeps_the_classes(tmp_path):
    random, subject, y = np.random.default_rng(0), np.arange(240) // 80, np.arange(240) % 2
    x = random.standard_normal((240, 4, 50))
    x[:, 0] *= 1 + y[:, None]
    x[:, 1] *= 3.0 ** subject[:, None]
    recordings = bcidl.from_arrays(x, y, rate=100, kind="emg", subject=subject, half=np.arange(240) // 2 % 2)
    words = [
        *QUICK,
        "model=mlp",
        "features={rms:{log:true}}",
        "split={by:half,test:[1]}",
        "fit={batch_size:16,lr:0.01}",
    ]
    words, found = [*words, "trainer.max_epochs=40"], {}
    for weight in (0, 1):
        own = ["fit.module=domain_adversarial", f"fit.module.weight={weight}", f"out={tmp_path / str(weight)}"]
        run = bcidl.train(None, *words, *own, recordings=recordings)
        found[weight] = np.mean(last(run.folder, "folds/0", "domain_accuracy")[-3:])
        assert run.results["metrics"]["accuracy"]["mean"] > 0.9 and run.results["models"]
    assert found[1] < 0.4 < 0.5 < found[0]  # of three subjects
    with pytest.raises(bcidl.UserError, match=r'"day" needs at least two values.*subject, half'):
        bcidl.train(None, *words, "fit.module=domain_adversarial", "fit.module.field=day", recordings=recordings)


def test_a_run_without_labels_pretrains_a_source(tmp_path):
    words = ["model=cnn", "model.filters=8", "trainer.max_epochs=6"]
    unlabelled, source = write_gestures(tmp_path / "a", contrast=3), tmp_path / "source"
    results = train(unlabelled, source, *words, "data.target=null", "fit.module=masked_reconstruction", "report=true")
    losses = last(source, "refits/all", "validation_loss")
    assert results["task"] == "pretraining" and results["metrics"]["val_loss"]["mean"] == pytest.approx(losses[-1])
    assert losses[-1] < losses[0] - 0.05 and "couldn" not in (source / "report.html").read_text()

    adapting = ["transfer=freeze_conv", f"transfer.source={source}", "split.test=[3]"]
    results = train(write_gestures(tmp_path / "b", seed=1, contrast=3), tmp_path / "run", *adapting)
    assert results["metrics"]["accuracy"]["mean"] > 0.9 and results["models"]
    first, second = (next(load(out / "models/all.ckpt").model.parameters()) for out in (source, tmp_path / "run"))
    assert torch.equal(first, second)
    with pytest.raises(bcidl.UserError, match="trained on the test recordings"):
        train(unlabelled, tmp_path / "leak", *adapting)
