"""Try every braindecode network for a training step and for export, and print the table in docs/braindecode.md.

    python scripts/braindecode_zoo.py [NAME ...] [--timeout SECONDS]

The input is noise. Each network runs in a process of its own, which may open no connection.
"""

import argparse
import logging
import multiprocessing
import os
import re
import sys
import warnings
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

import torch

from bcidl.errors import UserError, cause
from bcidl.export.tracing import EXPORTERS, Exporter, to_onnx
from bcidl.models.zoo import braindecode, networks
from bcidl.runtime.session import open_session

EEG = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4"]
# Channels, rate and seconds, for the networks that are made for another input than 8 channels, 200 Hz and 4 s.
INPUTS = {
    "AttnSleep": (1, 100, 30),
    "DeepSleepNet": (1, 100, 30),
    "SleepStagerBlanco2020": (8, 100, 30),
    "USleep": (8, 128, 30),
    "EMG2QwertyNet": (32, 2000, 2),
    "MetaNeuromotorHand": (16, 2000, 10),
    "NeuroPose": (16, 2000, 5),
    "SensingDynamics": (16, 2000, 0.24),
    "VEMG2Pose": (16, 2000, 1),
    "ZUNA": (8, 256, 0.5),
}
TOLERANCE = 1e-4


def size(name: str) -> tuple[int, float, float]:
    return INPUTS.get(name, (len(EEG), 200, 4))


def train(name: str) -> tuple[torch.nn.Module, torch.Tensor]:
    """The network after one step, and some windows."""
    n_chans, rate, seconds = size(name)
    torch.manual_seed(0)
    x = torch.randn(4, n_chans, round(seconds * rate))
    network = braindecode(name, n_chans, 3, x.shape[-1], float(rate), EEG if n_chans == len(EEG) else None)
    torch.nn.functional.cross_entropy(network(x), torch.arange(4) % 3).backward()
    torch.optim.SGD(network.parameters(), 1e-3).step()
    if not all(parameter.isfinite().all() for parameter in network.parameters()):
        raise ArithmeticError("a step leaves weights that aren't finite")
    network.zero_grad()
    return network.eval(), x


def replay_error(network: torch.nn.Module, x: torch.Tensor) -> float:
    """How far the exported network is from torch's on windows that export hasn't seen, as a share of their range."""
    with torch.no_grad():
        expected = network(x[1:])

    def error_with(exporter: Exporter) -> float:
        session = open_session(to_onnx(network, [x[:1]], ["x"], ["y"], exporter).SerializeToString())
        actual = torch.cat([torch.from_numpy(session.run(None, {"x": window[None].numpy()})[0]) for window in x[1:]])
        return float((actual - expected).abs().max() / (expected.max() - expected.min()))

    for exporter in EXPORTERS[:-1]:  # as a run tries them
        with suppress(Exception):
            if (error := error_with(exporter)) <= TOLERANCE:
                return error
    return error_with(EXPORTERS[-1])


def reason(error: BaseException) -> str:
    text = str(error) if isinstance(error, UserError) else cause(error)
    text = re.sub(r"\x1b\[\d+m|\[ONNXRuntimeError\] : \d+ : \w+ : ", "", " ".join(text.split())).replace("|", "/")
    return "no: " + (text if len(text) <= 170 else text[:170].rpartition(" ")[0] + " …")


def trial(name: str, cells: Connection) -> None:
    """Send each cell of the row as soon as it is known."""

    def offline(event: str, arguments: Any) -> None:
        if event in ("socket.connect", "socket.getaddrinfo"):
            cells.send("no: it tried to reach the network")
            os._exit(1)

    sys.addaudithook(offline)
    for stream in (1, 2):  # exporters print whole graphs as they fail
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    try:
        network, x = train(name)
        cells.send(f"yes, {sum(parameter.numel() for parameter in network.parameters()):,} weights")
        error = replay_error(network, x)
        cells.send(f"yes, to {error:.0e}" if error <= TOLERANCE else f"no: the replay is {error:.0e} of the range away")
    except Exception as error:
        cells.send(reason(error))


def row(name: str, timeout: float) -> list[str]:
    """Whether the network trains, and whether it exports. Each may take `timeout` seconds."""
    context = multiprocessing.get_context("fork")  # keeps the imports, which take longer than most trials
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=trial, args=(name, sender))
    process.start()
    sender.close()
    cells: list[str] = []
    while len(cells) < 2 and all(cell.startswith("yes") for cell in cells):
        try:
            cells.append(receiver.recv() if receiver.poll(timeout) else f"unknown: not done in {timeout:g} s")
        except EOFError:
            cells.append("no: the process died")
    process.kill()
    process.join()
    return [*cells, ""][:2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--timeout", type=float, default=300)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.ERROR)
    torch.set_num_threads(1)  # a thread pool doesn't survive a fork
    for exporter in EXPORTERS:  # loads each once for all
        to_onnx(torch.nn.Linear(2, 2), [torch.randn(1, 2)], ["x"], ["y"], exporter)

    print("| `model.name` | channels, rate, window | trains | exports and replays |\n|---|---|---|---|")
    rows = []
    for name in options.names or networks():
        rows.append(row(name, options.timeout))
        print("| {} | {}, {:g} Hz, {:g} s | {} | {} |".format(name, *size(name), *rows[-1]), flush=True)
    trained, exported = (sum(cell.startswith("yes") for cell in column) for column in zip(*rows, strict=True))
    print(f"\nOf {len(rows)} networks, {trained} train and {exported} export.")


if __name__ == "__main__":
    main()
