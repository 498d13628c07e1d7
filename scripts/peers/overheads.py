"""What the framework costs, beside doing without it. The data is the quickstart's, which is simulated."""

from pathlib import Path

import torch

from bcidl.config.composing import compose
from bcidl.decoder import Decoder
from bcidl.experiment.plan import make_plan
from bcidl.training.fitting import examples_of, fit, prepare
from bcidl.training.inputs import targets_for
from bcidl.training.recipe import FitContext, seed_of
from peers import DEVICE, Contest, now

EPOCHS = 10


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
