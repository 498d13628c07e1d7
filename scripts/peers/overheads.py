"""What the framework costs, beside doing without it. The data is the quickstart's, which is simulated."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import torch

from bcidl.config.composing import compose
from bcidl.decoder import Decoder
from bcidl.experiment.plan import make_plan
from bcidl.training.fitting import examples_of, fit, prepare
from bcidl.training.inputs import targets_for
from bcidl.training.recipe import FitContext, seed_of
from peers import DEVICE, Contest, now, timed

EPOCHS = 10
IMPORTS = "import bcidl.api.training, bcidl.training.network, bcidl.training.module, os"
FIRST_STEP = """
bcidl.training.module.DecoderModule.training_step = lambda *_: os._exit(0)
import bcidl.cli, sys
sys.exit(bcidl.cli.main(["train", "+experiment=quickstart", "cluster.workers=1", "out=" + sys.argv[1]]) or 1)
"""


def lightning(folder: Path) -> Contest:
    """The paper's input of 32 × 60, with the same weights, batches and optimiser. The first epoch isn't timed."""
    words = ["features=raw", "preprocess.resample.rate=120", "data.source.seconds=200", "fit.schedule=constant"]
    plan = make_plan(compose(["+experiment=quickstart", *words, f"trainer.max_epochs={EPOCHS + 1}"]))
    (recipe,), data, rows = plan.recipes, plan.data, plan.splits.folds[0].train

    def ours() -> tuple[float, list[float]]:
        epochs = []
        fit(recipe, data, rows, FitContext(on_epoch=lambda report: epochs.append((now(), report.values["loss"]))))
        return (epochs[-1][0] - epochs[0][0]) / EPOCHS, [loss for _, loss in epochs]

    def theirs() -> tuple[float, list[float]]:
        decoder, epochs = Decoder(data.layout, recipe.design), []
        prepare(decoder, recipe, data, rows, FitContext())
        x = examples_of(decoder, data, rows, 0).through(decoder.extractor).all().to(DEVICE)
        y, network = targets_for(decoder, data.windows.y[rows]).to(DEVICE), decoder.model.train().to(DEVICE)
        optimizer = torch.optim.AdamW(
            network.parameters(), recipe.fit.lr, weight_decay=recipe.fit.weight_decay, fused=True
        )
        for epoch in range(EPOCHS + 1):
            order, losses = torch.randperm(len(x), generator=torch.Generator().manual_seed(seed_of(0, epoch))), []
            for some in order.to(DEVICE).tensor_split(-(-len(x) // recipe.fit.batch_size)):
                optimizer.zero_grad()
                loss = torch.nn.functional.mse_loss(network(x.index_select(0, some)), y.index_select(0, some))
                loss.backward()
                optimizer.step()
                losses.append(loss.detach())
            epochs.append((now(), float(torch.stack(losses).mean())))
        return (epochs[-1][0] - epochs[0][0]) / EPOCHS, [loss for _, loss in epochs]

    return Contest(
        "An epoch of the channel-wise CNN under Lightning", "a bare torch loop on ready tensors", ours, theirs, 1e-3
    )


def warm_start(folder: Path) -> Contest:
    """Both are whole processes, and their results are only that they got there."""

    def ran(program: str) -> np.ndarray:
        subprocess.run([sys.executable, "-c", IMPORTS + program, folder / "run"], check=True, stdout=subprocess.DEVNULL)
        return np.ones(1)

    context = "A second run with the cache warm, to its first training step"
    return Contest(context, "its imports alone", timed(lambda: ran(FIRST_STEP)), timed(lambda: ran("\nos._exit(0)")), 0)
