"""Whole training steps on the meta device, which has no values and refuses to mix with the CPU.

A step that read a value would fail there, and each copy from the host is watched. A second CPU device, `cpu:0`, takes a
GPU's path with real values.
"""

import copy
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn
from torch._subclasses import FakeTensorMode
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from bcidl.api.doctor import fits
from bcidl.config.composing import compose
from bcidl.config.options import options
from bcidl.decoder.scoring import Scorer
from bcidl.evaluation import importance
from bcidl.experiment.plan import make_plan
from bcidl.training import batches, network
from bcidl.training.callbacks import hold_still
from bcidl.training.method import fit_decoder, predict, pretrain
from bcidl.training.module import module_for
from bcidl.training.recipe import FitContext
from bcidl.training.stretches import Stretches
from tests.export.test_contract import ANGLES, BOTH, EEG, EMG, FEATURES

META, SECOND = torch.device("meta"), torch.device("cpu", 0)
NETWORKS = dict.fromkeys(("cnn", "cnn_lstm", "cwcnn", "grid_cnn", "lstm", "mlp", "sequence", "tcn"), EMG)
NETWORKS |= {"eegnet": EEG, "shallow": EEG, "braindecode": EEG, "cnn2d": EEG, "fusion": BOTH}
CASES = {f"model={name}": words for name, words in NETWORKS.items()}
CASES |= {"model=sequence model.body=recurrent augment=emg": EMG, "model=cnn window.context=0.4": ANGLES}
# With an augmentation, the features are computed in every step.
CASES |= {
    f"features={name} augment={{gain:{{}}}}": ["model=mlp", *FEATURES.get(name, EEG)] for name in options("features")
}
CASES |= {f"model=cnn augment={{{name}:{{}}}}": EMG for name in ("noise", "channel_dropout", "electrode_shift")}
CASES |= {f"model=cnn augment={name}": EMG for name in options("augment")}
PEOPLE = [*EMG, "data.source.subjects=2", "split.within=subject", "model=cnn_lstm"]
TRANSFERS = [
    f"transfer={name} transfer.source={{others:subject}}" for name in ("freeze_conv", "head", "full", "pooled")
]
CASES |= dict.fromkeys([*TRANSFERS, f"{TRANSFERS[2]} transfer.freeze=[lstm]", "transfer=pooled model=sequence"], PEOPLE)


class Watch(TorchDispatchMode):
    """Notes each operation for which the host would wait, and whether float64 got onto the device."""

    def __init__(self):
        super().__init__()
        self.waits, self.has_float64 = [], False

    def __torch_dispatch__(self, function, types, arguments=(), keywords=None):
        result = function(*arguments, **keywords or {})
        given, made = ([x for x in tree_leaves(it) if isinstance(x, torch.Tensor)] for it in (arguments, result))
        if any(x.is_meta for x in made):
            self.has_float64 |= any(x.dtype == torch.float64 for x in made)
            if any(not x.is_meta and x.ndim for x in given) and not (keywords or {}).get("non_blocking"):
                self.waits.append(str(function))
        return result


class WatchPython(TorchFunctionMode):
    """Notes lists and arrays that become tensors on the device, which no operator shows."""

    def __init__(self, waits):
        super().__init__()
        self.waits = waits

    def __torch_function__(self, function, types, arguments=(), keywords=None):
        result, name = function(*arguments, **keywords or {}), getattr(function, "__name__", "")
        if name in ("__getitem__", "__setitem__") and arguments[0].is_meta:
            index = arguments[1] if isinstance(arguments[1], tuple) else [arguments[1]]
            self.waits += [name] * any(isinstance(each, list | np.ndarray) for each in index)
        self.waits += [name] * (name in ("tensor", "as_tensor", "new_tensor") and result.is_meta)
        return result


def stepped(monkeypatch, words):
    """Each network that the first fold would train takes one step on the meta device instead. Gives what was seen."""
    plan, seen = make_plan(compose([*words, "split.k=2", "export.models=false"]), tried=False), []

    def step(decoder, store, inputs, context):
        decoder = copy.deepcopy(decoder)
        frozen = [layer.requires_grad_(False) for name, layer in decoder.model.named_modules() if name in inputs.frozen]
        module = module_for(decoder, inputs).to(META).train()
        hold_still(frozen)
        with Watch() as setup:
            loader = (Stretches if decoder.is_sequence else batches.Batches)(decoder, store, inputs, META)
        with Watch() as watch, WatchPython(watch.waits):
            module.training_step(next(iter(loader.training(0, lambda: 0, 0, 1))), 0).backward()
        assert all((each.grad is not None) == each.requires_grad for each in decoder.model.parameters())
        assert all(layer.training for layer in decoder.model.modules() if isinstance(layer, nn.RNNBase))  # for cuDNN
        watch.has_float64 |= setup.has_float64
        seen.append((watch, decoder))

    monkeypatch.setattr(network, "train", step)
    rows = next(iter(plan.sources.rows.values()), None)
    source = rows and pretrain(plan.pretrained, plan.data, np.asarray(rows), FitContext())
    fit_decoder(plan.method, plan.data, plan.splits.folds[0].train, FitContext(), source)
    assert len(seen) == 1 + bool(source)
    return seen


@pytest.mark.parametrize("case", CASES)
def test_a_step_leaves_no_tensor_on_the_host_and_never_waits_for_it(case, monkeypatch):
    for watch, decoder in stepped(monkeypatch, [*CASES[case], *case.split()]):
        assert watch.waits == []
        if case.startswith("features"):
            with FakeTensorMode(allow_non_fake_inputs=True), torch.backends.cudnn.flags(enabled=False):
                shapes = {name: x.shape for name, x in decoder.extractor.example().items()}
                own = {name: torch.empty_like(x, device="cuda") for name, x in decoder.extractor.named_buffers()}
                windows = {name: torch.empty(shape, device="cuda") for name, shape in shapes.items()}
                assert torch.func.functional_call(decoder.extractor, own, (windows,)).device.type == "cuda"


def test_every_network_is_among_the_cases():
    plans = {name: str(compose([f"model={name}"])["model"].get("_target_")) for name in options("model")}
    own = {name for name, target in plans.items() if "bcidl." in target}
    assert own - NETWORKS.keys() == {"deep_forest", "elm", "kalman"}


def test_the_watch_catches_a_copy_and_the_meta_device_a_read():
    with Watch() as watch, WatchPython(watch.waits):
        torch.ones(3, device=META)[[0, 1]], torch.ones(3).to(META)
    assert len(watch.waits) == 2
    with pytest.raises(RuntimeError):
        bool(torch.ones(3, device=META).sum())


@pytest.mark.parametrize("model", ["mlp", "sequence"])
def test_a_device_without_float64_gets_its_features_from_the_host(model, monkeypatch):
    words = [*EEG, f"model={model}", "features=tangent_space", "augment=eeg"]
    assert stepped(monkeypatch, words)[0][0].has_float64
    monkeypatch.setattr(batches, "for_features", lambda device: torch.device("cpu"))
    assert not stepped(monkeypatch, words)[0][0].has_float64


@pytest.mark.parametrize("context", [0, 0.6])
def test_only_a_folds_own_signal_moves_and_its_windows_stay_the_same(context):
    words = [*PEOPLE, "data.source.subjects=4", "split={by:run,k:3}", f"window.context={context}"]
    plan = make_plan(compose(words), tried=False)
    decoder = network.Decoder(plan.method.layout(plan.data.layout), plan.method.design)
    places = network.TrainingInputs.of(decoder, plan.method, plan.data, plan.splits.folds[4].train, np.arange(0)).places
    whole = decoder.gatherer(plan.data.store, places)
    moved, numbers = whole.to(SECOND), torch.arange(len(whole))
    assert torch.equal(moved(numbers)["emg"], whole(numbers)["emg"])
    assert moved.signals["emg"].numel() <= whole.signals["emg"].numel() / 4 * 2 / 3


@pytest.mark.parametrize("model", ["cnn_lstm", "sequence"])
def test_a_device_scores_what_it_trained_unless_it_differs_from_the_cpu(model):
    plan = make_plan(compose([*EMG, f"model={model}", "trainer.max_epochs=1", "trainer.accelerator=cpu"]))
    data, fold = plan.data, plan.splits.folds[0]
    decoder = fit_decoder(plan.method, data, fold.train, FitContext(), None)
    expected, shares = predict(decoder, data, fold.test), importance.measure(decoder, data, fold.test, 0)
    decoder.scorer, precisions = Scorer(SECOND), set()
    decoder.model.register_forward_hook(lambda *_: precisions.add(torch.backends.cudnn.conv.fp32_precision))
    np.testing.assert_array_equal(predict(decoder, data, fold.test), expected)
    assert (decoder.scorer.device, decoder.scorer.error) == (SECOND, 0) and "ieee" in precisions
    assert importance.measure(decoder, data, fold.test, 0) == shares

    decoder.scorer = Scorer(SECOND)  # now one that rounds
    decoder.model.register_forward_hook(
        lambda _, x, y: y.bfloat16().float() if torch.backends.cudnn.conv.fp32_precision == "ieee" else y
    )
    np.testing.assert_array_equal(predict(decoder, data, fold.test), expected)
    assert "scored on the CPU" in decoder.scorer.warning


@pytest.mark.parametrize("model", ["eegnet", "shallow", "cnn", "cwcnn", "tcn", "mlp"])
def test_compiling_finds_one_graph_that_computes_the_same(model):
    plan = make_plan(compose([*NETWORKS[model], f"model={model}", "trainer.max_epochs=1"]), tried=False)
    decoder = fit_decoder(plan.method, plan.data, plan.splits.folds[0].train, FitContext(), None)
    x, compiled = decoder.example(), torch.compile(decoder.model.train(), fullgraph=True, backend="eager")
    outputs = [(torch.manual_seed(0), each(x))[1] for each in (decoder.model, compiled)]
    torch.testing.assert_close(*outputs, atol=1e-4, rtol=1e-3)


@pytest.mark.parametrize("case", fits.CASES, ids=lambda case: case.name)
def test_the_doctors_fits_pass_on_the_cpu(case):
    (trial,) = fits.trials(case, fits.devices()[:1])
    assert trial.problem is None and trial.score > 0.8


def test_the_doctor_compares_a_second_device_and_fails_one_that_learns_nothing():
    cpu = fits.devices()[0]
    others = [replace(cpu, label="same"), replace(cpu, words=("fit.lr=1e-9",)), replace(cpu, words=("fit.lr=oops",))]
    _, same, idle, broken = fits.trials(fits.CASES[0], [cpu, *others])
    assert same.problem is None and same.speed_up > 0
    assert "is expected" in idle.problem and "fit.lr" in broken.problem


@pytest.fixture
def gpus():
    return fits.devices() if fits.devices()[1:] else pytest.skip("needs a GPU that torch can use")


@pytest.mark.gpu
@pytest.mark.parametrize(
    "words", ["", "trainer.precision=bf16-mixed", "trainer.precision=16-mixed", "fit.compile=true"]
)
@pytest.mark.parametrize("case", fits.CASES[:-1], ids=lambda case: case.name)
def test_the_doctors_fits_pass_on_each_gpu(gpus, case, words):
    for device in gpus[1:]:
        (trial,) = fits.trials(case, [device], *words.split())
        assert trial.problem is None and trial.error is not None


@pytest.mark.gpu
@pytest.mark.parametrize("case", CASES)
def test_each_part_trains_on_a_gpu_and_scores_there_as_on_the_cpu(gpus, case, tmp_path):
    from bcidl import train

    words = [*CASES[case], *case.split(), *gpus[1].words, "split.k=2", "trainer.max_epochs=2", "report=false"]
    for fold in train(*words, f"out={tmp_path}").results["folds"]:
        assert fold["gpu"] and "device_warnings" not in fold
