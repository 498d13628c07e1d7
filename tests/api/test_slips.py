"""Slips that are easily made in a notebook are named."""

import sys

import pytest
from torch import nn

import bcidl
from bcidl.errors import nearest
from tests.studies import QUICK, trials


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def trained(model):
    recordings = bcidl.from_arrays(*trials(), rate=100, kind="emg")
    study = {"model": model, "split": {"k": 2}, "trainer": {"max_epochs": 1}}
    return bcidl.train(study, *QUICK, recordings=recordings)


def network(last):
    class Net(nn.Module):
        def __init__(self, n_chans, n_outputs):
            super().__init__()
            self.layer = nn.Sequential(nn.Dropout(), nn.Linear(n_chans, n_outputs))

        def forward(self, x):
            return last(self.layer(x.abs().mean(-1)))

    return Net


@pytest.mark.parametrize(
    ("last", "expected"),
    [
        (lambda y: y.softmax(-1), ["end in a softmax"]),
        (nn.functional.dropout, ["even in eval mode"]),
        (lambda y: y.log_softmax(-1), []),
    ],
)
def test_a_softmax_or_a_dropout_that_stays_on_is_named(last, expected):
    said = " ".join(trained(network(last)).results["warnings"])
    assert [slip for slip in ("end in a softmax", "even in eval mode") if slip in said] == expected


def test_a_constructor_with_other_names_is_told_those_that_are_filled_in():
    class Net(nn.Linear):
        def __init__(self, n_channels, n_classes):
            super().__init__(n_channels, n_classes)

    with pytest.raises(bcidl.UserError, match=r"n_channels.*n_chans.*n_outputs"):
        trained(Net)


def test_a_class_of_an_earlier_kernel_is_asked_for(monkeypatch):
    net = network(lambda y: y)
    net.__module__, net.__qualname__ = "__main__", "Net"
    monkeypatch.setattr(sys.modules["__main__"], "Net", net, raising=False)
    folder = trained(net).folder
    monkeypatch.delattr(sys.modules["__main__"], "Net")
    monkeypatch.delitem(bcidl.memory.held, "__main__.Net", raising=False)
    with pytest.raises(bcidl.UserError, match="run the code that defines it"):
        bcidl.Run(folder).decoder("all", trust=["__main__"])


def test_trials_with_time_before_channels_are_named():
    x, y = trials()
    assert not bcidl.from_arrays(x, y, rate=100)[0].notes
    assert "50 channels of 4 samples" in bcidl.from_arrays(x.swapaxes(1, 2), y, rate=100)[0].notes[0]


def test_of_two_equally_near_names_the_first_is_offered():
    assert "max_epochs" in nearest("epochs", ["max_epochs", "min_epochs"])


def test_a_notebook_shows_a_mistake_without_a_traceback(capsys):
    from IPython.core.interactiveshell import InteractiveShell
    from traitlets.config import Config

    main = sys.modules["__main__"]
    try:
        InteractiveShell(config=Config({"HistoryManager": {"enabled": False}})).run_cell(
            "import bcidl; bcidl.read('x.edf')"
        )
    finally:
        sys.modules["__main__"] = main
    assert capsys.readouterr().out.strip() == "UserError: x.edf doesn't exist."
