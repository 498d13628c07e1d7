"""Lightning's own ways of changing training work."""

import csv

import lightning
import numpy as np
import pytest
import torch
from torch import nn

import bcidl
from bcidl.decoder import load
from tests.studies import results_of, train, write_angles, write_gestures

HERE = "tests.training.test_module"
STOCK = "lightning.pytorch.callbacks"
NETWORK = ("model=cnn", "model.filters=8", "trainer.max_epochs=4", "split.test=[3]", "export.models=false")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_gestures(tmp_path_factory.mktemp("study"), subjects=2, runs=4, seconds=1, contrast=0.5)


def history(out):
    with (out / "folds/0/metrics.csv").open() as file:
        rows = list(csv.DictReader(file))
    return {key: [float(row[key] or "nan") for row in rows] for key in rows[0] if key != "part"}


def weights(out):
    return torch.cat([weight.flatten() for weight in load(out / "folds/0/model.ckpt", ["tests"]).model.parameters()])


class Logging(bcidl.DecoderModule):
    def training_step(self, batch, batch_idx):
        assert batch.x.shape[0] == len(batch.y) == len(batch.fields["subject"]) and batch.y.dtype == torch.int64
        assert [self.fields["gesture"][code] for code in batch.fields["gesture"]] == [
            ("fist", "open", "rest")[y] for y in batch.y
        ]
        loss = self.loss(self.model(batch.x), batch.y)
        self.log("mine", loss)
        return loss

    def on_train_epoch_end(self):
        self.log("epochs_done", self.current_epoch + 1.0)


def test_what_a_step_logs_reaches_the_table_and_the_report(study, tmp_path):
    train(study, tmp_path / "a", *NETWORK, f"fit.module._target_={HERE}.Logging", "report=true")
    train(study, tmp_path / "b", *NETWORK)
    logged = history(tmp_path / "a")
    assert logged["mine"] == pytest.approx(logged["loss"]) and logged["epochs_done"] == [1, 2, 3, 4]
    assert torch.equal(weights(tmp_path / "a"), weights(tmp_path / "b"))
    assert "mine" in (tmp_path / "a/report.html").read_text().partition("What else was logged")[2][:200]


class Still(bcidl.DecoderModule):
    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=0.0)


class Manual(bcidl.DecoderModule):
    def __init__(self, rate: float):
        super().__init__()
        self.automatic_optimization, self.rate = False, rate

    def configure_optimizers(self):
        parameters = list(self.model.parameters())
        return [torch.optim.Adam(part, self.rate) for part in (parameters[:2], parameters[2:])]

    def training_step(self, batch, batch_idx):
        x, y = batch
        self.manual_backward(self.loss(self(x), y))
        for optimizer in self.optimizers():
            optimizer.step()
            optimizer.zero_grad()


def test_a_modules_own_optimisers_are_used(study, tmp_path):
    for epochs in (1, 3):
        train(study, tmp_path / str(epochs), *NETWORK, f"fit.module={HERE}.Still", f"trainer.max_epochs={epochs}")
    assert torch.equal(weights(tmp_path / "1"), weights(tmp_path / "3"))
    with pytest.raises(bcidl.UserError, match=r"fit\.lr has no effect"):
        train(study, tmp_path / "a", *NETWORK, f"fit.module={HERE}.Still", "fit.lr=0.1")
    results = train(study, tmp_path / "b", *NETWORK, "fit.module.rate=0.03", f"fit.module={HERE}.Manual")
    assert results["metrics"]["accuracy"]["mean"] > 0.8


def test_validation_logs_the_tasks_metrics(study, tmp_path):
    train(study, tmp_path / "a", *NETWORK, "fit.validation=0.3", "trainer.max_epochs=8")
    assert history(tmp_path / "a")["val_balanced_accuracy"][-1] > 0.7 < history(tmp_path / "a")["val_accuracy"][-1]
    results = train(write_angles(tmp_path, runs=4), tmp_path / "b", *NETWORK, "fit.validation=0.3")
    for metric in ("r2", "rmse", "pearson"):
        assert history(tmp_path / "b")[f"val_{metric}"][-1] == pytest.approx(
            results["metrics"][metric]["mean"], rel=0.3
        )


def test_stock_callbacks_and_loggers_work(study, tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    callbacks = [
        f"{{_target_:{STOCK}.EarlyStopping,monitor:val_loss,patience:1,min_delta:9}}",
        f"{{_target_:{STOCK}.ModelCheckpoint,monitor:val_accuracy,mode:max}}",
        f"{{_target_:{STOCK}.LearningRateMonitor,logging_interval:epoch}}",
    ]
    loggers = [f"{{_target_:lightning.pytorch.loggers.{name}Logger,name:{name}}}" for name in ("CSV", "TensorBoard")]
    words = [f"trainer.callbacks=[{','.join(callbacks)}]", f"trainer.logger=[{','.join(loggers)}]"]
    train(study, tmp_path, *NETWORK, *words)
    written = tmp_path / "folds/0/lightning"
    assert history(tmp_path)["epoch"] == [1, 2] and "lr-AdamW" in history(tmp_path)
    assert len(list(written.rglob("epoch=*.ckpt"))) == 1
    assert {"train_loss", "val_loss", "val_accuracy"} <= set(
        (written / "CSV/fold-0/metrics.csv").read_text().split()[0].split(",")
    )
    events = EventAccumulator(str(written / "TensorBoard/fold-0")).Reload().Scalars("val_loss")
    assert [event.value for event in events] == pytest.approx(history(tmp_path)["validation_loss"])


@pytest.mark.parametrize("callback", ["StochasticWeightAveraging,swa_lrs:0.01,swa_epoch_start:2", "WeightAveraging"])
def test_averaged_weights_are_the_ones_that_are_kept(study, tmp_path, callback):
    words = [*NETWORK, "fit.schedule=constant", "fit.lr=0.01"]
    train(study, tmp_path / "a", *words, f"trainer.callbacks=[{{_target_:{STOCK}.{callback}}}]")
    train(study, tmp_path / "b", *words)
    train(study, tmp_path / "c", *words, "trainer.max_epochs=1")
    averaged, last, early = (weights(tmp_path / name) for name in "abc")
    assert 0 < (averaged - early).norm() < (last - early).norm()


class TwoHeads(nn.Module):
    takes = "vector"

    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.extra, self.final_layer = nn.Linear(n_chans, 2), nn.Linear(n_chans, n_outputs)

    def forward(self, x):
        return self.final_layer(x), self.extra(x)


class BothLosses(bcidl.DecoderModule):
    def training_step(self, batch, batch_idx):
        output, extra = self.model(batch.x)
        assert torch.equal(self.forward_with_features(batch.x)[1], batch.x)
        return self.loss(output, batch.y) + nn.functional.cross_entropy(extra, batch.fields["subject"])


def test_a_network_with_extra_outputs_is_scored_and_exported_by_its_first(study, tmp_path):
    words = [f"model._target_={HERE}.TwoHeads", f"fit.module={HERE}.BothLosses", "fit.lr=0.1", "split.test=[3]"]
    assert train(study, tmp_path, *words)["metrics"]["accuracy"]["mean"] > 0.8
    assert results_of(tmp_path)["exports"]["all"]["difference"] < 1e-4
    live = bcidl.runtime.Decoder(tmp_path / "models/all.onnx").push({"emg": np.ones((4, 40))})
    assert live[0].output.shape == (3,)


class SelfTraining(TwoHeads, lightning.LightningModule):
    def training_step(self, batch, batch_idx):
        return self(batch[0])[0].sum()


def test_a_model_with_steps_of_its_own_is_refused_with_a_pointer(study, tmp_path):
    with pytest.raises(bcidl.UserError, match=r"training_step wouldn't be used.*fit\.module"):
        train(study, tmp_path, f"model._target_={HERE}.SelfTraining")
    with pytest.raises(bcidl.UserError, match=r"must be a subclass of bcidl\.DecoderModule"):
        train(study, tmp_path, "model=cnn", f"fit.module={HERE}.SelfTraining")


class Forgetful(bcidl.DecoderModule):
    def training_step(self, batch, batch_idx):
        self.loss(self(batch.x), batch.y)


def test_a_step_that_returns_no_loss_is_refused(study, tmp_path):
    with pytest.raises(bcidl.UserError, match="returned no loss"):
        train(study, tmp_path, *NETWORK, f"fit.module={HERE}.Forgetful")


def test_folds_that_share_a_folder_name_their_checkpoints(study, tmp_path):
    saver = f"trainer.callbacks=[{{_target_:{STOCK}.ModelCheckpoint,dirpath:{tmp_path}/saved}}]"
    train(study, tmp_path / "run", *NETWORK, "split.test=[[1],[2]]", "trainer.max_epochs=1", saver)
    assert sorted(path.name.partition("-epoch")[0] for path in (tmp_path / "saved").iterdir()) == ["fold-0", "fold-1"]
