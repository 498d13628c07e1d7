"""Time bcidl beside its peers: both sides in turn, on the same data, threads and settings, with their results compared.

    python scripts/benchmark.py [ROW ...] [--rounds N] [--threads N]

The rows on eegmmidb need that dataset in $BCIDL_DATA. LibEMG needs NumPy 1, so its row first installs it into an
environment of its own, in bcidl's cache. A GPU is used where there is one.
It exits with status 1 if a target is missed.
"""

import argparse
import os
import statistics
import sys
import tempfile
import warnings
from importlib import import_module
from pathlib import Path

# The module of each row, and the least ratio that it must reach.
ROWS = {
    "eegnet": ("networks", 9),
    "shallow": ("networks", 2.5),
    "eegnet_study": ("studies", 5),
    "narrow_windows": ("windows", 20),
    "wide_windows": ("windows", 6),
    "hudgins": ("windows", 15),
    "csp_study": ("studies", 2),
    "lightning": ("overheads", 0.7),
    "warm_start": ("overheads", 1 / 1.3),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--threads", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row {unknown.pop()}")
    os.environ.update(
        dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), str(options.threads))
    )
    warnings.simplefilter("ignore")
    import torch

    print(torch.cuda.get_device_name() if torch.cuda.is_available() else f"CPU, threads: {options.threads}", end="\n\n")
    print("| work | beside | bcidl | peer | ratio: median (range) | target | results differ by |\n|" + "---|" * 7)
    missed = False
    for name in options.rows or ROWS:
        module, target = ROWS[name]
        with tempfile.TemporaryDirectory() as folder:
            contest = getattr(import_module(f"peers.{module}"), name)(Path(folder))
            ours, theirs, apart = contest.run(options.rounds)
        ratios = [other / own for own, other in zip(ours, theirs, strict=True)]
        missed |= (ratio := statistics.median(ratios)) < target
        cells = [contest.work, contest.peer, *(f"{statistics.median(times):.3g} s" for times in (ours, theirs))]
        cells += [
            f"{ratio:.3g}× ({min(ratios):.3g} to {max(ratios):.3g})",
            f"{target:.2g}×" + " missed" * (ratio < target),
        ]
        print("| " + " | ".join([*cells, f"{apart:.1g}"]) + " |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
