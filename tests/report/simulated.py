"""Small simulated runs, with their reports."""

from tests.studies import train, write_study

GESTURES = {"classes": ["close", "open", "pinch"], "runs": 2, "repetitions": 2, "trial": 2, "rest": 0.5}
ARMBAND = {"emg": {"channels": 4, "rate": 200}}


def study(folder, simulator, target=None, **settings):
    data = {"source": {"_target_": "bcidl.datasets.Simulator", **simulator}}
    data["target"] = target or {"events": simulator["classes"]}
    usual = {"window": {"length": 0.2, "step": 0.2}, "split": {"by": "run", "k": "all"}}
    return write_study(folder, {"data": data} | usual | settings)


def reported(path, *words):
    """The run's folder, and its results."""
    out = path.parent / "run"
    return out, train(path, out, "report=true", "protocols.importance=true", *words)
