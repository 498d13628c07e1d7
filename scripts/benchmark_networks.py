"""Time a training step of bcidl's EEGNet and ShallowFBCSPNet beside braindecode's, and check that they agree.

    python scripts/benchmark_networks.py [--rounds N] [--threads N]

Both sides start from the same weights and take turns on the same batch of noise, on a GPU where there is one.
"""

import argparse
import statistics
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from bcidl import models

BATCH, CHANNELS, SAMPLES = 32, 64, 480
TOLERANCE = 1e-3


@dataclass(frozen=True)
class Row:
    work: str
    ours: list[float]  # seconds a step, in each round
    theirs: list[float]
    apart: float  # the largest difference in outputs or gradients, as a share of their largest value

    @property
    def ratios(self) -> list[float]:
        return [theirs / ours for ours, theirs in zip(self.ours, self.theirs, strict=True)]

    def __str__(self) -> str:
        ours, theirs = (1000 * statistics.median(times) for times in (self.ours, self.theirs))
        ratio = f"{statistics.median(self.ratios):.1f}× ({min(self.ratios):.1f} to {max(self.ratios):.1f})"
        return f"| {self.work} | {ours:.1f} ms | {theirs:.1f} ms | {ratio} | {self.apart:.0e} |"


def eegnet(rounds: int = 7) -> Row:
    return side_by_side("EEGNet", rounds)


def shallow(rounds: int = 7) -> Row:
    return side_by_side("ShallowFBCSPNet", rounds)


ROWS = (eegnet, shallow)


def side_by_side(name: str, rounds: int) -> Row:
    with warnings.catch_warnings(action="ignore"):
        import braindecode.models

    device = "cuda" if torch.cuda.is_available() else "cpu"
    torch.manual_seed(0)
    x, y = torch.randn(BATCH, CHANNELS, SAMPLES, device=device), torch.randint(2, (BATCH,), device=device)
    ours, theirs = (
        getattr(package, name)(n_chans=CHANNELS, n_outputs=2, n_times=SAMPLES).to(device)
        for package in (models, braindecode.models)
    )
    ours.load_state_dict(theirs.state_dict())
    with torch.backends.cudnn.flags(enabled=True, allow_tf32=False):  # TF32 keeps three digits
        pairs = zip(results(ours, x, y), results(theirs, x, y), strict=True)
    apart = max(float((mine - other).abs().max() / other.abs().max()) for mine, other in pairs)
    if not apart <= TOLERANCE:
        raise SystemExit(f"{name} differs from braindecode's by {apart:.1e} of the largest value.")
    timers = [timer(network, x, y) for network in (ours, theirs)]
    times = [[seconds() for seconds in timers] for _ in range(rounds + 1)][1:]  # the first round warms up
    work = f"{name} training step, {CHANNELS} × {SAMPLES}, batch {BATCH}"
    return Row(work, [each[0] for each in times], [each[1] for each in times], apart)


def results(network: nn.Module, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    """The output and all gradients of one pass."""
    torch.manual_seed(1)
    output = network(x)
    nn.functional.cross_entropy(output, y).backward()
    gradients = {name: parameter.grad for name, parameter in network.named_parameters() if parameter.grad is not None}
    return output.detach(), torch.cat([gradients[name].flatten() for name in sorted(gradients)])


def timer(network: nn.Module, x: Tensor, y: Tensor) -> Callable[[], float]:
    """A function that trains for half a second or so, and gives the seconds that a step took."""
    optimizer = torch.optim.Adam(network.parameters())

    def seconds() -> float:
        start, steps = time.perf_counter(), 0
        while time.perf_counter() - start < 0.5:
            optimizer.zero_grad()
            nn.functional.cross_entropy(network(x), y).backward()
            optimizer.step()
            if x.is_cuda:
                torch.cuda.synchronize()
            steps += 1
        return (time.perf_counter() - start) / steps

    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--threads", type=int, default=torch.get_num_threads())
    options = parser.parse_args()
    torch.set_num_threads(options.threads)
    print(torch.cuda.get_device_name() if torch.cuda.is_available() else f"CPU, threads: {options.threads}", end="\n\n")
    print("| work | bcidl | braindecode | times faster: median (range) | largest difference |\n|---|---|---|---|---|")
    for row in ROWS:
        print(row(options.rounds), flush=True)


if __name__ == "__main__":
    main()
