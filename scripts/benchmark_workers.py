"""Time a run of many small folds with one single-threaded worker, and with several.

    python scripts/benchmark_workers.py

Each time is the wall clock of a whole `bcidl train`, with its imports, so use a machine that is otherwise idle. The
recordings are generated noise. It exits with status 1 if the speed-up misses the target or the predictions differ.
"""

import argparse
import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

RATE, SECONDS, CHANNELS, GESTURES, RUNS = 200, 5, 8, 4, 5


def write_study(folder: Path, subjects: int, epochs: int) -> Path:
    random = np.random.default_rng(0)
    for subject, gesture, run in np.ndindex(subjects, GESTURES, RUNS):
        x = 20 * random.standard_normal((RATE * SECONDS, CHANNELS))
        x[:, gesture] *= 1.3
        (folder / f"s{subject}").mkdir(exist_ok=True)
        np.savetxt(folder / f"s{subject}" / f"g{gesture}_{run}.csv", x, "%.2f", ",")
    study = {
        "data": {"root": ".", "files": "{subject}/{gesture}_{run}.csv", "rate": RATE, "target": {"path": "gesture"}},
        "split": {"by": "run", "within": "subject", "k": "all"},
        "model": "mlp",
        "trainer": {"max_epochs": epochs, "accelerator": "cpu"},
        "export": {"models": False},
        "report": False,
    }
    (folder / "study.yaml").write_text(json.dumps(study))
    return folder / "study.yaml"


def seconds_for(study: Path, out: Path, *words: str) -> float:
    command = [sys.executable, "-m", "bcidl", "train", str(study), f"out={out}", "cluster.threads=1", *words]
    began = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--subjects", type=int, default=20, help=f"each has {RUNS} folds")
    parser.add_argument("--epochs", type=int, default=20)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--target", type=float, default=1.6)
    arguments = parser.parse_args()
    if arguments.workers < 2:
        parser.error("--workers must be at least 2")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        os.environ["BCIDL_CACHE"] = str(folder / "cache")
        (folder / "recordings").mkdir()
        study = write_study(folder / "recordings", arguments.subjects, arguments.epochs)
        # So that neither side pays for reading the files.
        seconds_for(study, folder / "warm", "trainer.max_epochs=1", "split.within=null", "split.k=2")
        times: dict[int, list[float]] = {1: [], arguments.workers: []}
        for repeat in range(arguments.repeats):
            for workers, own in times.items():
                own.append(seconds_for(study, folder / f"run-{workers}-{repeat}", f"cluster.workers={workers}"))
        same = len({path.read_bytes() for path in folder.glob("run-*/predictions.csv")}) == 1
    one, several = map(statistics.median, times.values())
    print(f"{arguments.subjects * RUNS} folds of an MLP, {arguments.epochs} epochs each, on simulated data")
    print(f"{os.cpu_count()} cores ({platform.machine()}); median of {arguments.repeats}")
    print(f"1 worker: {one:.1f} s; {arguments.workers} workers: {several:.1f} s")
    print(
        f"{one / several:.2f} times faster (target {arguments.target:g}); predictions {'equal' if same else 'DIFFER'}"
    )
    return int(one / several < arguments.target or not same)


if __name__ == "__main__":
    sys.exit(main())
