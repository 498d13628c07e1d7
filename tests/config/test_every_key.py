"""Every documented key changes the run or is refused: in a study, in a variant, and in a search's space."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from bcidl.config.combinations import VARIABLE
from bcidl.errors import UserError
from tests.studies import RATE, results_of, train, write_study, write_table

MANUAL = (Path(__file__).parents[2] / "docs/config.md").read_text()
KEY_TABLES = "".join(re.findall(r"<!-- generated: (?:top|keys) .*?<!-- end -->", MANUAL, re.S))
DOCUMENTED = {"trainer", *re.findall(r"^\| `([\w.]+)`", KEY_TABLES, re.M)}  # whose keys are Lightning's

NETWORK = "model=cnn model.filters=4 trainer.max_epochs=2 fit.batch_size=16"
BASES = {
    "classes": "",
    "folds": "split={by:trial,k:2}",
    "trials": "split={by:trial}",
    "blocks": "split={by:block,k:2} preprocess=none",
    "values": "data.target={values:[angle]}",
    "network": NETWORK,
    "network for values": f"{NETWORK} data.target={{values:[angle]}}",
    "transfer": f"{NETWORK} transfer=full transfer.source={{select:{{run:[3]}}}}",
    "search": "model=knn search.space={model.n_neighbors:[1,3,5]}",
    "drawn": "model=knn search.space={model.n_neighbors:{low:1,high:30}} search.trials=4",
    "noise": "protocols.noise=[0]",
}
# For each key: the study that it is tried on, and a value. It must act there.
ACTING = {
    "seed": ("network", "1"),
    "preprocess": ("classes", "{high_pass:40}"),
    "features": ("classes", "hjorth"),
    "model": ("classes", "naive_bayes"),
    "augment": ("network", "{noise:{}}"),
    "trainer": ("network", "{limit_train_batches:2}"),
    "control": ("classes", "steady"),
    "data.root": ("classes", "'ROOT/other'"),
    "data.files": ("classes", "{subject}_{run}_ok.csv"),
    "data.rate": ("classes", "100"),
    "data.read": ("classes", "{unit:mV}"),
    "data.streams": ("classes", "{emg:[ch1]}"),
    "data.kinds": ("classes", "{emg:other}"),
    "data.target": ("classes", "{path:subject}"),
    "data.select": ("classes", "{subject:[a]}"),
    "data.default_select": ("classes", "{subject:[a]}"),
    "data.skip": ("classes", "[a_1_ok.csv]"),
    "data.fields": ("classes", "{run:{column:half}}"),
    "data.classes": ("classes", "{rest:null}"),
    "data.exclude": ("classes", "[ch2]"),
    "data.derive": ("classes", "{cycles:{field:run,name:subject,values:[x,y,z]}}"),
    "window.length": ("classes", "0.1"),
    "window.context": ("classes", "0.2"),
    "window.step": ("classes", "0.2"),
    "window.trial": ("classes", "[0,0.3]"),
    "window.target": ("values", "mean"),
    "window.lead": ("values", "0.1"),
    "window.reject": ("classes", "{peak_to_peak:5.5}"),
    "window.active": ("classes", "0.8"),
    "split.by": ("folds", "run"),
    "split.within": ("classes", "subject"),
    "split.k": ("folds", "3"),
    "split.repeats": ("folds", "2"),
    "split.test": ("classes", "[2]"),
    "split.train": ("classes", "[2]"),
    "split.gap": ("blocks", "0.3"),
    "fit.batch_size": ("network", "8"),
    "fit.lr": ("network", "0.03"),
    "fit.weight_decay": ("network", "5"),
    "fit.optimizer": ("network", "sgd"),
    "fit.schedule": ("network", "constant"),
    "fit.loss": ("network for values", "l1"),
    "fit.label_smoothing": ("network", "0.3"),
    "fit.class_weights": ("classes", "false"),
    "fit.scale_targets": ("network for values", "false"),
    "fit.patience": ("network", "1"),
    "fit.validation": ("network", "0.5"),
    "fit.module": ("network", "{_target_:bcidl.modules.DomainAdversarial,weight:5}"),
    "split.splitter": ("trials", "{_target_:sklearn.model_selection.GroupKFold,n_splits:3}"),
    "metrics": ("classes", "{mcc:sklearn.metrics.matthews_corrcoef}"),
    "transfer.name": ("transfer", "head"),
    "transfer.source": ("transfer", "{select:{run:[2]}}"),
    "transfer.epochs": ("transfer", "1"),
    "transfer.lr": ("transfer", "0.03"),
    "transfer.early_lr": ("transfer", "0.01"),
    "transfer.freeze": ("transfer", "[final_layer]"),
    "transfer.forget": ("transfer", "0.5"),
    "transfer.rescale": ("transfer", "false"),
    "search.space": ("search", "{model.n_neighbors:[7]}"),
    "search.trials": ("search", "2"),
    "search.folds": ("search", "2"),
    "search.sampler": ("drawn", "random"),
    "protocols.matrix": ("classes", "subject"),
    "protocols.learning_curve": ("classes", "[0.5]"),
    "protocols.noise": ("classes", "[0]"),
    "protocols.failed_channels": ("classes", "[1]"),
    "protocols.streams": ("noise", "[emg]"),
    "protocols.permutations": ("classes", "2"),
    "protocols.by": ("classes", "[subject]"),
    "protocols.importance": ("classes", "true"),
    "export.models": ("classes", "true"),
    "export.folds": ("classes", "true"),
    "name": ("classes", "other"),
}
# These act on the whole run, and a variant can't set them.
WHOLE = {"report": "true", "protocols.without_stream": "true", "variants": "{v:{seed:1}}"}
# These are refused by the plain study, which has no use for them. Other tests show them at work.
REFUSED = {
    "data.name": "no_such_dataset",
    "loop.generations": "1",
    "fit.compile": "true",
    **{f"logger.{key}": "x" for key in ("project", "entity", "group", "tags")},
    **{f"cluster.{key}": "2" for key in ("partition", "account", "gpus", "nodes", "memory", "time", "array_width")},
    **{"logger.offline": "true", "cluster.requeues": "2", "cluster.wait": "false", "cluster.setup": "[ls]"},
    "cluster.options": "{qos:high}",
    "cluster.folds_per_job": "2",
}
# These say where and how the work is done, or what it may do, and have tests of their own.
ELSEWHERE = {
    "out": "../experiment/test_run.py",
    "data.source": "../datasets/test_data_keys.py",
    "data.table": "../datasets/test_field_table.py",
    "data.bad_events": "../datasets/test_left_out.py",
    "split.allow_leak": "../experiment/test_honesty.py",
    "transfer.trust": "../decoder/test_checkpoint.py",
    "transfer.array": "../experiment/test_pooling.py",
    "logger.name": "../tracking/test_tracking.py",
    "cluster.name": "../launch/test_slurm.py",
    "cluster.workers": "../launch/test_workers.py",
    "cluster.workers_per_gpu": "../launch/test_workers.py",
    "cluster.threads": "../launch/test_workers.py",
    **{
        f"loop.{key}": "../closed_loop/test_closed_loop.py"
        for key in (
            "objective",
            "bounds",
            "start",
            "constraints",
            "sigma",
            "population",
            "parents",
            "seeds",
            "controls",
        )
    },
}


def test_every_documented_key_is_walked():
    assert {*ACTING, *WHOLE, *REFUSED, *ELSEWHERE} == DOCUMENTED


class Studies:
    def __init__(self, folder):
        self.folder, self.count, self.bases = folder, 0, {}
        for seed, root in enumerate(("recordings", "other")):
            random = np.random.default_rng(seed)
            for subject, run in np.ndindex(2, 3):
                codes = np.repeat([0, 1, 2, 0, 1, 0], RATE // 2)
                x = random.standard_normal((3, len(codes))) * (1 + 0.3 * (np.arange(3)[:, None] == codes))
                columns = {"ch1": x[0], "ch2": x[1], "force": x[2], "angle": 50 + 9 * np.sin(np.arange(600) / 30)}
                columns |= {"label": np.array(["fist", "open", "rest"])[codes], "half": np.repeat([1, 2], 300)}
                write_table(folder / root / f"{'ab'[subject]}_{run + 1}_{'ok' if run < 2 else 'late'}.csv", columns)
        data = {"root": "recordings", "files": "{subject}_{run}_*.csv", "rate": RATE, "target": {"column": "label"}}
        data["streams"] = {"emg": ["ch*"], "force": ["force"]}
        study = {
            "data": data,
            "window": {"step": 0.1},
            "split": {"by": "run", "test": [1]},
            "export": {"models": False},
        }
        self.study = write_study(folder, study)

    def run(self, base, *words):
        self.count += 1
        shared = BASES[base].split() + ["split.test=null"] * ("split" in BASES[base])
        train(self.study, out := self.folder / f"run{self.count}", *shared, *words)
        return out

    def base(self, base):
        if base not in self.bases:
            self.bases[base] = made_in(self.run(base))
        return self.bases[base]


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    yield Studies(folder := tmp_path_factory.mktemp("keys"))
    shutil.rmtree(folder)


def made_in(out):
    """What a run made, without any mere record of its settings."""
    results = results_of(out)
    made = {key: results.get(key) for key in ("name", "by", "protocols", "importance", "control", "models", "subjects")}
    made["metrics"] = list(results["metrics"])
    made |= {"search": [fold.get("search") for fold in results["folds"]], "variants": list(results["variants"])}
    made |= {"files": sorted(path.name for path in [*out.glob("*.html"), *out.glob("folds/*/*.onnx")])}
    return made | {"predictions": (out / "predictions.csv").read_text()}


@pytest.mark.parametrize("key", ACTING)
def test_a_key_acts_alike_in_a_study_a_variant_and_a_search_or_is_refused_there(studies, key):
    base, value = ACTING[key]
    value = value.replace("ROOT", str(studies.folder))
    made = made_in(studies.run(base, f"{key}={value}"))
    assert made != studies.base(base)
    value = f"'{value}'" if key == "data.files" else value
    if base == "noise":  # a variant has none of the study's protocols
        value += ",protocols.noise:[0]"
    assert made_in(studies.run(base, f"variants={{v:{{{key}:{value}}}}}") / "variants/v") == made
    search = [f"search.space={{{key}:[{value.split(',protocols')[0]}]}}", "search.folds=2"]
    if key.startswith(VARIABLE) and key != "transfer.source":
        assert made_in(studies.run(base, *search))["predictions"] != studies.base(base)["predictions"]
    else:
        with pytest.raises(UserError, match="can't set"):
            studies.run(base, *search)


@pytest.mark.parametrize(("key", "value"), (WHOLE | REFUSED).items())
def test_a_key_is_refused_where_it_could_not_act(studies, key, value):
    if key in WHOLE:
        assert made_in(studies.run("classes", f"{key}={value}")) != studies.base("classes")
    else:
        with pytest.raises(UserError, match=key.rpartition(".")[0] or key):
            studies.run("classes", f"{key}={value}")
    for words in (f"variants={{v:{{{key}:{value}}}}}", f"search.space={{{key}:[{value}]}}"):
        with pytest.raises(UserError, match=key.rpartition(".")[0] or key):
            studies.run("classes", words)


@pytest.mark.parametrize(
    ("base", "words"),
    [
        ("classes", "fit.lr=0.1"),
        ("classes", "augment=emg"),
        ("classes", "fit.scale_targets=false"),
        ("classes", "split.k=3 split.test=[1]"),
        ("classes", "window.lead=0.1 data.target={path:subject}"),
        ("classes", "window.reject={streams:[emg]}"),
        ("classes", "search.trials=3"),
        ("search", "search.sampler=random"),
        ("classes", "protocols.streams=[emg]"),
        ("classes", "transfer.epochs=3"),
        ("transfer", "transfer.array=ring"),
        ("transfer", "transfer.forget=0.5 transfer.name=batch_norm"),
        ("classes", "model.weights=[1,2] model=auto"),
        ("classes", "features.standardize.log=true"),
        ("classes", "model.members={a:{model:lda,fit.lr:0.1}} model=ensemble"),
        ("folds", "split.repeats=2 split.by=subject"),
        ("network for values", "fit.label_smoothing=0.1"),
        ("network", "fit.patience=2 fit.validation=0"),
        ("network", "trainer.limit_test_batches=1"),
        ("network", "fit.lr=0.1 fit.optimizer={_target_:torch.optim.SGD,lr:0.2}"),
        ("network", "fit.weight_decay=0.1 fit.optimizer._target_=torch.optim.Rprop"),
        ("network", "fit.label_smoothing=0.1 fit.loss._target_=torch.nn.MultiMarginLoss"),
        ("network", "fit.class_weights=true fit.loss._target_=tests.config.test_every_key.Unweighted"),
        ("transfer", "transfer.lr=0.1 transfer.name=batch_norm"),
    ],
)
def test_a_key_that_another_makes_idle_is_refused(studies, base, words):
    with pytest.raises(UserError, match=re.split(r"[.=]", words.split("=")[0])[-1].replace("members", "lr")):
        studies.run(base, *words.split())


class Unweighted(torch.nn.Module):
    def forward(self, output, y):
        return torch.nn.functional.cross_entropy(output, y)


def test_fits_keys_reach_a_users_own_optimiser_and_loss(studies):
    def predictions(*words):
        return made_in(studies.run("network", *words))["predictions"]

    own = ["fit.optimizer={_target_:torch.optim.SGD,momentum:0.9}", "fit.loss._target_=torch.nn.CrossEntropyLoss"]
    keys = ["fit.weight_decay=2", "fit.label_smoothing=0.2"]
    built_in = predictions("fit.optimizer=sgd", "fit.lr=0.05", *keys)
    assert predictions(*own, "fit.lr=0.05", *keys) == built_in == predictions(*own, "fit.optimizer.lr=0.05", *keys)
    out = studies.run("network", "fit.loss._target_=tests.config.test_every_key.Unweighted")
    assert any("fit.class_weights has no effect" in warning for warning in results_of(out)["warnings"])


@pytest.mark.parametrize(
    ("words", "epochs"),
    [
        ("trainer.max_epochs=null", 20),
        ("trainer.max_epochs=10 trainer.limit_train_batches=2", 10),
        ("trainer.max_epochs=10 trainer.limit_train_batches=0.5 trainer.accumulate_grad_batches=2", 10),
        ("trainer.max_epochs=null trainer.max_steps=60 trainer.limit_train_batches=2", 30),
    ],
)
def test_the_schedule_spans_the_steps_that_are_taken(studies, words, epochs):
    rates = np.genfromtxt(studies.run("network", *words.split()) / "folds/0/metrics.csv", delimiter=",", names=True)[
        "lr"
    ]
    assert len(rates) == epochs and rates.max() > 0.0025 and rates[-1] < 0.0002
