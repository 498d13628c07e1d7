"""How large a plan's jobs are: the devices that each takes, how many fit on a GPU, and roughly how long each lasts."""

import torch

from bcidl.decoder.single import family_of
from bcidl.errors import require
from bcidl.experiment.plan import Plan
from bcidl.training.method import Auto, Search, Transfer
from bcidl.training.recipe import Recipe, TrainerSpec

# A small network leaves a GPU idle between its kernels, so several share one. Up to so many parameters and so many
# values in a batch of inputs, so many workers do.
WORKERS_BY_SIZE = ((1e6, 4e6, 4), (2e7, 3e7, 2))


def ranks_of(plan: Plan) -> tuple[int, int]:
    """Nodes, and devices on each, for one job."""
    trainer, cluster = plan.trainer or TrainerSpec(), plan.settings.cluster
    devices = trainer.devices or 1
    if devices in ("auto", -1, "-1"):
        if trainer.accelerator == "cpu":
            devices = 1
        elif cluster.name == "slurm":
            devices = request.count if (request := cluster.gpu_request()) else 1
        else:
            devices = torch.cuda.device_count() if trainer.device().accelerator == "cuda" else 1
    elif isinstance(devices, list):
        devices = len(devices)
    require(str(devices).isdigit(), f"trainer.devices must be a number, a list such as [0,1], or auto, not {devices}.")
    return trainer.num_nodes or 1, int(devices)


def workers_per_gpu(plan: Plan) -> int:
    """`cluster.workers_per_gpu`, or else what suits the largest network. It is 1 where a fold has several devices."""
    if given := plan.settings.cluster.workers_per_gpu:
        return given
    batch = max(recipe.fit.batch_size * _values(plan, recipe) for recipe in plan.recipes)
    fitting = (workers for weights, values, workers in WORKERS_BY_SIZE if plan.parameters < weights and batch < values)
    return next(fitting, 1) if ranks_of(plan) == (1, 1) else 1


def seconds_for(plan: Plan, windows: int, on_gpu: bool) -> float:
    """A guess at how long a job takes that trains on so many windows. It may be out by a factor of five."""

    def fit(recipe: Recipe) -> float:
        if family_of(recipe.design.model) != "network":
            return 0.1 + windows * (2e-4 + 1e-8 * _values(plan, recipe))
        work = (1e-8 * _values(plan, recipe) + 2e-9 * plan.parameters) / (20 if on_gpu else 1)
        epochs = recipe.trainer.max_epochs if recipe.trainer.max_epochs > 0 else 100
        return 0.2 + epochs * windows * (3e-3 / recipe.fit.batch_size + work)

    method, protocols, seconds = plan.method, plan.settings.protocols, sum(map(fit, plan.recipes))
    if isinstance(method, Search):
        seconds *= 1 + method.spec.trials * method.spec.folds / len(plan.recipes)
    seconds *= method.folds + 1 if isinstance(method, Auto) else 2 if isinstance(method, Transfer) else 1
    return seconds * (1 + protocols.permutations + len(protocols.learning_curve))


def _values(plan: Plan, recipe: Recipe) -> int:
    """In one raw window."""
    signals = (plan.data.layout.streams[name] for name in recipe.streams)
    return sum(len(signal.channels) * signal.samples(recipe.length) for signal in signals)
