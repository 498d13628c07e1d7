"""Time a run of many small folds: with several workers against one, on SLURM against here, and to its first step.

    python scripts/benchmark_workers.py [workers] [slurm] [start]

Each time is the wall clock of a whole `bcidl train`, with its imports, so use a machine that is otherwise idle. `slurm`
needs an idle cluster of this machine's size. The recordings are generated noise. It exits with status 1 if a target is
missed or the predictions differ.
"""

import argparse
import compileall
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
# The command, which ends as its first backward pass begins.
TO_FIRST_STEP = """
import os, sys
from bcidl.cli import main
from bcidl.launch.processes import prepare_process
prepare_process()
import torch
torch.Tensor.backward = lambda *_, **__: os._exit(0)
main(sys.argv[1:])
sys.exit("It took no step.")
"""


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


def same_predictions(*outs: Path) -> bool:
    same = len({(out / "predictions.csv").read_bytes() for out in outs}) == 1
    print(f"The predictions {'are equal' if same else 'DIFFER'}.")
    return same


def workers(study: Path, folder: Path) -> bool:
    one, two = (seconds_for(study, folder / str(count), f"cluster.workers={count}") for count in (1, 2))
    print(f"1 worker: {one:.1f} s; 2 workers: {two:.1f} s; {one / two:.2f} times faster (target 1.6)")
    return same_predictions(folder / "1", folder / "2") and one / two >= 1.6


def slurm(study: Path, folder: Path) -> bool:
    here, there = (seconds_for(study, folder / name, f"cluster={name}") for name in ("local", "slurm"))
    jobs = len(set(json.loads((folder / "slurm/slurm/submitted.json").read_text()).values()))
    print(f"Here: {here:.1f} s; on SLURM: {there:.1f} s in {jobs} jobs; {there / here:.2f} times (target 1.5, 6 jobs)")
    return same_predictions(folder / "local", folder / "slurm") and there <= 1.5 * here and jobs <= 6


def start(study: Path, folder: Path) -> bool:
    def until_exit(code: str, *words: str) -> float:
        began = time.perf_counter()
        subprocess.run([sys.executable, "-c", code, *words], check=True, capture_output=True)
        return time.perf_counter() - began

    # The libraries have bytecode, and so has bcidl after a first run, unless PYTHONDONTWRITEBYTECODE is set.
    compileall.compile_dir(Path(__file__).parents[1] / "bcidl", quiet=1)
    imports, steps = [], []
    for repeat in range(5):
        imports.append(until_exit("import torch, lightning, braindecode, os; os._exit(0)"))
        steps.append(
            until_exit(TO_FIRST_STEP, "train", str(study), f"out={folder / f'{repeat}-start'}", "cluster.workers=1")
        )
    theirs, ours = statistics.median(imports), statistics.median(steps)
    print(f"The imports: {theirs:.1f} s; to the first step: {ours:.1f} s; {ours / theirs:.2f} of that (target 0.8)")
    return ours < 0.8 * theirs


def main() -> int:
    checks = {check.__name__: check for check in (workers, slurm, start)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "checks", nargs="*", metavar="CHECK", help="workers, slurm or start; default: workers and start"
    )
    parser.add_argument("--subjects", type=int, default=20, help=f"each has {RUNS} folds")
    parser.add_argument("--epochs", type=int, default=20)
    arguments = parser.parse_args()
    if set(arguments.checks) - set(checks):
        parser.error(f"the checks are {', '.join(checks)}")
    print(f"[SIMULATED DATA] {arguments.subjects * RUNS} folds of an MLP, {arguments.epochs} epochs each")
    print(f"{os.cpu_count()} cores ({platform.machine()})")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        os.environ["BCIDL_CACHE"] = str(folder / "cache")
        (folder / "recordings").mkdir()
        study = write_study(folder / "recordings", arguments.subjects, arguments.epochs)
        # So that neither side pays for reading the files.
        seconds_for(study, folder / "warm", "trainer.max_epochs=1", "split.within=null", "split.k=2")
        held = [checks[name](study, folder) for name in arguments.checks or ("workers", "start")]
    return int(not all(held))


if __name__ == "__main__":
    sys.exit(main())
