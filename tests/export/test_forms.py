"""The portable and the C file against the scored decoder, in other runtimes and on a Cortex-M4F."""

import ctypes
import json
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import onnx
import pytest
from scipy import signal

from bcidl.cli import main
from bcidl.config.composing import compose
from bcidl.decoder import load
from bcidl.errors import UserError
from bcidl.experiment.plan import make_plan
from bcidl.export.c import source
from bcidl.export.c.source import c_form, interleaved
from bcidl.export.graph import warmup_of
from bcidl.export.portable import portable
from bcidl.export.replay import places_of
from bcidl.export.sections import Cascade
from bcidl.preprocess import BandPass, Notch, Step
from bcidl.runtime import Decoder
from bcidl.training.method import fit_decoder
from bcidl.training.recipe import FitContext
from bcidl.windows.signals import SignalStore
from tests.export.test_contract import ANGLES, BOTH, EEG, EMG, EVENTS, SIMULATOR
from tests.studies import QUICK, train, write_gestures

ROOT = Path(__file__).parents[2]
TRIALS = "classes:[left,right,feet],repetitions:3,trial:2,rest:0.5,streams:{{{}}}"
ARM = [SIMULATOR.format(TRIALS.format("emg:{channels:8,rate:1000}"), EVENTS), "window={length:0.2,step:0.05}"]
CAP = [
    SIMULATOR.format(TRIALS.format("eeg:{channels:[F3,C3,Cz,C4,Pz],rate:160}"), EVENTS),
    "window={length:1,step:0.1}",
]
MODELS = dict.fromkeys(("lda", "forest", "cnn_lstm", "sequence"), ARM)
MODELS["eegnet"] = [*CAP, "preprocess={band_pass:[0.5,40],notch:50}"]
needs_compiler = pytest.mark.skipif(not source.compiler(), reason="needs a C compiler")


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """By a model's name: its run's folder, ten minutes of signal at an offset of 100 mV, and what the decoder gives."""

    @cache
    def export(model):
        words, out = [*MODELS[model], f"model={model}", "split={by:run,test:[3]}"], tmp_path_factory.mktemp(model)
        assert (
            main(["train", *words, f"out={out}", f"trainer.max_epochs={30 if model == 'eegnet' else 3}", *QUICK]) == 0
        )
        assert main(["export", str(out), "--portable", "--c"]) == 0
        decoder = load(out / "models/all.ckpt")
        ((name, own),) = decoder.layout.streams.items()
        x = make_plan(compose(words), tried=False).data.store.segments[-1][name]
        x = x.take(np.arange(own.samples(600)), 1, mode="wrap")
        drift = 1e5 + np.linspace(0, 2e3, x.shape[1]) + np.random.default_rng(0).normal(0, 0.5, x.shape)
        raw, calls = (
            {name: (x + drift).astype(np.float32)},
            np.arange(warmup_of(decoder), round(600 / decoder.layout.step)),
        )
        return out, decoder, raw, decoder.predict(SignalStore([raw]), places_of(decoder.layout, calls))

    return export


def assert_agree(model, actual, expected):
    errors = np.abs(actual[-len(expected) :] - expected).max(1)
    assert np.ptp(expected) > 0.05 and np.mean(actual[-len(expected) :].argmax(1) == expected.argmax(1)) >= 0.995
    # LDA's features count crossings of zero, which rounding moves once in some millions of samples.
    assert model == "forest" or np.quantile(errors, 0.998 if model == "lda" else 1) <= 1e-3


def in_onnxruntime(path):
    import onnxruntime

    session = onnxruntime.InferenceSession(path)
    return lambda x, state: session.run(None, {session.get_inputs()[0].name: x, "state": state})


def in_openvino(path):
    sys.modules["openvino.tools.ovc"] = None  # its converter, which reports its use over the network
    settings = {"INFERENCE_PRECISION_HINT": "f32", "INFERENCE_NUM_THREADS": 1}
    request = pytest.importorskip("openvino").Core().compile_model(str(path), "CPU", settings).create_infer_request()
    return lambda *inputs: request.infer(inputs).to_tuple()


def in_tract(path):
    runnable = pytest.importorskip("tract").onnx().load(str(path)).into_model().into_runnable()
    return lambda *inputs: [each.to_numpy().copy() for each in runnable.run(list(inputs))]


@pytest.mark.parametrize("runtime", [in_onnxruntime, in_openvino, in_tract])
@pytest.mark.parametrize("model", MODELS)
def test_the_portable_file_is_the_decoder_for_ten_minutes_at_a_large_offset(exported, model, runtime):
    out, decoder, raw, expected = exported(model)
    path, (x,) = out / "models/all.portable.onnx", raw.values()
    call, outputs = runtime(path), []
    state = np.zeros(onnx.load(path).graph.input[-1].type.tensor_type.shape.dim[0].dim_value, np.float32)
    for chunk in np.split(x, round(600 / decoder.layout.step), 1):
        output, state = call(np.ascontiguousarray(chunk), state)
        outputs.append(output)
    assert_agree(model, np.array(outputs), expected)


@pytest.mark.parametrize("model", MODELS)
def test_the_portable_file_is_float32_with_fixed_shapes_and_plain_operators(exported, model):
    out, _, raw, expected = exported(model)
    model, ordinary = (onnx.load(out / f"models/all{end}.onnx") for end in (".portable", ""))
    values = (*model.graph.input, *model.graph.value_info, *model.graph.output)
    types = {it.type.tensor_type.elem_type for it in values} | {it.data_type for it in model.graph.initializer}
    assert onnx.TensorProto.DOUBLE not in types and [opset.domain for opset in model.opset_import] == [""]
    assert {name for node in model.graph.node for name in node.output if name} <= {value.name for value in values}
    assert not {node.op_type for each in (model, ordinary) for node in each.graph.node} & {"Shape", "Constant", "Loop"}
    pushed = Decoder(out / "models/all.portable.onnx").push({name: x[:, :4000] for name, x in raw.items()})
    np.testing.assert_allclose(pushed[0].output, expected[0], atol=0.02)
    score = json.loads((out / "models/portable.json").read_text())
    assert score["scored"] == pytest.approx(
        json.loads((out / "results.json").read_text())["metrics"][score["metric"]]["mean"]
    )
    assert abs(score["change"]) < 0.005 and score["simulated"]


@pytest.mark.skipif(
    not (shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm")), reason="needs QEMU and gcc for Arm"
)
@pytest.mark.parametrize(
    ("model", "seconds", "instructions", "ram"),
    [
        ("lda", 600, 2e5, 32e3),
        ("forest", 60, 3e6, 128e3),
        ("cnn_lstm", 20, 3e6, 128e3),
        ("sequence", 30, 3e6, 128e3),
        ("eegnet", 30, 3e6, 128e3),
    ],
)
def test_the_c_file_is_the_decoder_on_a_cortex_m4f(exported, model, seconds, instructions, ram, tmp_path):
    out, decoder, raw, expected = exported(model)
    for end in (".c", ".h"):
        shutil.copy(out / f"models/all{end}", tmp_path)
    (tmp_path / "samples.f32").write_bytes(
        interleaved(decoder.layout, {n: x[:, : x.shape[1] * seconds // 600] for n, x in raw.items()})
    )
    printed = subprocess.check_output([ROOT / "examples/cortex_m4/run.sh"], cwd=tmp_path, text=True, timeout=600)
    print(model, printed, subprocess.check_output(["arm-none-eabi-size", tmp_path / "all.o"], text=True))
    spent, state, stack = map(int, re.findall(r"\d+", printed))
    assert 1e4 < spent <= instructions and state + stack <= ram and stack < 2000
    rows = np.fromfile(tmp_path / "outputs.f32", np.float32).reshape(-1, 4)
    warmup = warmup_of(decoder)
    assert rows[:warmup, 0].tolist() == [1] * warmup and not rows[warmup:, 0].any()
    assert_agree(model, rows[:, 1:], expected[: len(rows) - warmup])
    symbols = subprocess.check_output(["arm-none-eabi-nm", tmp_path / "all.o"], text=True)
    needed = set(re.findall(r" U (\w+)", symbols))
    assert needed <= {
        "memcpy",
        "memmove",
        "memset",
        "expf",
        "logf",
        "sqrtf",
        "tanhf",
        "erff",
        "fmaxf",
        "fminf",
        "expm1f",
    }
    assert not re.search(r" [bBdDC] ", symbols)  # nothing that could change lies outside the state
    assert all(name.startswith("bcidl_all_") for name in re.findall(r" [TR] (\w+)", symbols))


@needs_compiler
@pytest.mark.parametrize("model", MODELS)
def test_the_c_file_is_the_decoder_for_ten_minutes_here(exported, model):
    _, decoder, raw, expected = exported(model)
    assert_agree(model, c_form(decoder, None, "all").run(raw), expected)


def fitted(*words):
    plan = make_plan(compose([*words, "split={by:run,test:[3]}", "trainer.max_epochs=1"]))
    decoder = fit_decoder(plan.method, plan.data, plan.splits.folds[0].train, FitContext(), None)
    decoder.freeze(plan.data.store, plan.data.windows.places[plan.splits.folds[0].test])
    return decoder, plan.data.store.segments[-1]


OTHERS = {f"model={name}": EMG for name in ("mlp", "cnn", "lstm", "tcn", "boosting", "deep_forest", "svm", "ensemble")}
OTHERS |= {"model=ridge": ANGLES, "features=li2021": EMG}
OTHERS |= {"model=kalman": ANGLES, "model=forest": ANGLES, "model=fusion": BOTH, "features=csp": EEG}
OTHERS |= {"model=sequence model.body=recurrent": EMG, "model=cnn window.context=0.4": ANGLES}
OTHERS |= {
    "model=two_step model.groups={hands:[left,right],feet:[feet]}": EMG,
    "preprocess={rereference:{},resample:300,high_pass:20,envelope:20,log:{},resample_2:50} features=mean": EMG,
    "features={zero_crossings:{threshold:5},slope_changes:{threshold:5},rms:{},frames:{length:0.2,step:0.1}}": EMG,
}


@needs_compiler
@pytest.mark.parametrize("words", OTHERS)
def test_other_decoders_have_both_forms(words):
    decoder, raw = fitted(*OTHERS[words], *words.split())
    for form in (portable(decoder, raw), c_form(decoder, raw, "all")):
        assert form.facts["difference"] < 1e-3 and form.facts["replayed_windows"] > 20


def test_the_sections_are_scipys_filter_even_in_float32():
    import torch

    steps, x = (
        [BandPass(0.5, 40, sfreq=1000), Notch(50, sfreq=1000)],
        np.random.default_rng(0).normal(1e5, 20, (1, 20_000)),
    )
    sos, x = np.vstack([step.sos for step in steps]), x.astype(np.float32)
    expected = signal.sosfilt(sos, x.astype(float) - x[0, 0])
    cascade = Cascade(steps, x.shape)
    cascade.matrices = {size: matrix.float() for size, matrix in cascade.matrices.items()}
    actual, _ = cascade(torch.from_numpy(x), [torch.zeros(shape) for shape in cascade.shapes], torch.tensor([False]))
    assert actual.dtype == torch.float32 and np.abs(actual.numpy() - expected).max() < 1e-5 * np.ptp(expected)


class Halve(Step):
    def forward(self, x, state):
        return x / 2, state


def test_what_has_no_such_form_is_refused_with_the_part_and_the_nearest_that_has():
    own, raw = fitted(*EMG, "preprocess={halve:{_target_:tests.export.test_forms.Halve}}")
    assert portable(own, raw).facts["difference"] < 1e-3
    with pytest.raises(UserError, match=r"Halve has no C form.*--portable"):
        c_form(own, raw, "all")
    with pytest.raises(UserError, match=r"GradientBoostingClassifier has no portable form.*ai.onnx.ml.*model=forest"):
        portable(*fitted(*EMG, "model={_target_:sklearn.ensemble.GradientBoostingClassifier,n_estimators:3}"))
    with pytest.raises(UserError, match=r"features.tangent_space has no portable form.*features=csp"):
        portable(*fitted(*EEG, "features={tangent_space:{shrinkage:0}}", "preprocess={rereference:{}}"))


@needs_compiler
def test_a_form_that_differs_is_not_kept_and_a_wrong_build_fails_its_self_test(exported, tmp_path, monkeypatch, capsys):
    out, decoder, _, _ = exported("sequence")
    text = (out / "models/all.c").read_text()
    for old, new, verdict in (("", "", 0), ("2.0f * to_low", "1.9f * to_low", 1), ("erff(a", "erff(1.5f * a", 2)):
        (tmp_path / "all.c").write_text(text.replace(old, new))
        library = tmp_path / f"{verdict}.so"
        subprocess.run(
            [*source.compiler(), "-shared", "-fPIC", f"-I{out}/models", "-o", library, tmp_path / "all.c", "-lm"],
            check=True,
        )
        assert ctypes.CDLL(library).bcidl_all_self_test(ctypes.create_string_buffer(1 << 20)) == verdict
    monkeypatch.setattr("bcidl.export.sections._gains", lambda sos: np.full(len(sos), 0.5))
    for flag in ("--portable", "--c"):
        assert main(["export", str(out), flag, "--out", str(tmp_path / "none")]) == 2
        assert "differ from the decoder's" in capsys.readouterr().err and not (tmp_path / "none").exists()
    monkeypatch.undo()
    monkeypatch.setattr(source, "compiler", list)
    assert c_form(decoder, None, "all").run is None


@needs_compiler
def test_names_stay_text_in_c_and_its_guard_is_the_runtimes(tmp_path, capsys):
    names = ['*/ "fist" \\', "öffnen??/", "%s\tx"]
    classes = json.dumps(dict(zip(("fist", "open", "rest"), names, strict=True)))
    train(write_gestures(tmp_path, split={"by": "run", "test": [3]}), tmp_path / "run", f"data.classes={classes}")
    assert main(["export", str(tmp_path / "run"), "--c"]) == 0
    assert re.search(r"kB of flash without libm, .* kB of RAM, and about [\d,]+ operations", capsys.readouterr().out)
    models = tmp_path / "run/models"
    subprocess.run(
        [*source.compiler(), "-std=c99", "-shared", "-fPIC", "-o", tmp_path / "all.so", models / "all.c", "-lm"],
        check=True,
    )
    library, decoder = ctypes.CDLL(tmp_path / "all.so"), Decoder(models / "all.onnx")
    assert [it.decode() for it in (ctypes.c_char_p * 3).in_dll(library, "bcidl_all_output_names")] == decoder.metadata[
        "outputs"
    ]
    assert set(decoder.metadata["outputs"]) == set(names)

    x = np.random.default_rng(0).normal(0, 20, (4, 4000)).astype(np.float32)
    x[0, 205:400], x[1, 600:800], x[2, 1000:1200], x[3, 1503] = (
        7,
        (9 * x[1, 600:800]).clip(-70, 70),
        30 * x[2, 1000:1200],
        np.nan,
    )
    x[:, 2000:2300] *= 1e3
    x[:, 3000:3300] *= 1e-3
    state, output, statuses, channels = ctypes.create_string_buffer(1 << 20), (ctypes.c_float * 3)(), [], []
    library.bcidl_all_init(state)
    for chunk in np.split(x, 400, 1):
        statuses.append(library.bcidl_all_step(state, chunk.tobytes(), output))
        channels.append(ctypes.c_int32.from_buffer(state).value)
    faults = [step.fault for step in decoder.steps({"emg": x})]
    assert [(None, "warmup", "bad_samples", "bad_output", "bad_signal")[status] for status in statuses] == faults
    assert [channels[step] for step in (30, 70, 110, 150, 390)] == [0, 1, 2, 3, -1]


def test_int8_has_symmetric_scales(exported):
    out = exported("cnn_lstm")[0]
    assert main(["export", str(out), "--int8"]) == 0
    graph = onnx.load(out / "models/all.window.int8.onnx").graph
    constants = {each.name: onnx.numpy_helper.to_array(each) for each in graph.initializer}
    points = [constants[node.input[2]] for node in graph.node if node.op_type.endswith("uantizeLinear")]
    assert points and all(point.dtype == np.int8 and not point.any() for point in points)


def test_a_run_of_the_first_release_gets_both_forms(tmp_path):
    for name in ("cnn", "forest", "kalman"):
        (checkpoint,) = (ROOT / "tests/stored/format1" / name).glob("**/*.ckpt")
        assert main(["export", str(checkpoint), "--portable", "--c", "--out", str(tmp_path / name)]) == 0
        assert sorted(path.suffix for path in (tmp_path / name).iterdir()) == [".c", ".h", ".onnx"]
