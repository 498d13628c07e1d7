"""How time and memory grow, on simulated data. Each run is a process of its own. Linux only.

    python scripts/benchmark_scale.py [overlap] [subjects] [larger_than_memory] [deap] [recalibration]

It exits with status 1 if a target is missed.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

BARE = ["export.models=false", "report=false", "protocols.importance=false", "cluster.workers=1"]
# The run is timed apart from its imports.
PROGRAM = """
import json, resource, sys, time
import bcidl.api.training, bcidl.training.network, bcidl.training.module, bcidl.export.streaming
began = time.perf_counter()
out = bcidl.api.training.train_as_command(sys.argv[1:])
peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
windows = json.loads((out / "results.json").read_text())["data"]["windows"]
print(json.dumps([time.perf_counter() - began, peak / 2**10, windows]))
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float  # the largest process's peak, with the pages of mapped files that it has touched
    windows: int


def cost(folder: Path, *words: str, limit: int | None = None) -> Cost:
    def confine() -> None:
        if limit:
            resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))

    command = [sys.executable, "-c", PROGRAM, f"out={folder / str(time.time_ns())}", *words]
    environment = os.environ | {
        "BCIDL_CACHE": str(folder / "cache"),
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    printed = subprocess.check_output(command, env=environment, preexec_fn=confine, text=True)
    return Cost(*json.loads(printed.splitlines()[-1]))


def simulated(subjects: int, seconds: int, channels: int = 8, rate: int = 1000) -> list[str]:
    streams = f"{{emg:{{channels:{channels},rate:{rate}}},angles:{{channels:[a,b]}}}}"
    source = f"{{_target_:bcidl.datasets.Simulator,subjects:{subjects},runs:2,seconds:{seconds},streams:{streams}}}"
    return [
        f"data={{source:{source},target:{{values:[a,b]}}}}",
        "split={by:run,test:[2]}",
        "trainer.max_epochs=1",
        *BARE,
    ]


def overlap(folder: Path) -> bool:
    words = [*simulated(4, 200, 32), "model=cwcnn", "features=raw", "window.length=0.2"]
    cost(folder, *words, "window.step=0.2")  # fills the cache, so that neither side pays for that
    none, most = (cost(folder, *words, f"window.step={step}") for step in (0.2, 0.01))
    print(f"Peak memory: {none.megabytes:.0f} MB with no overlap, {most.megabytes:.0f} MB with 95 %")
    return most.megabytes <= 1.1 * none.megabytes


def subjects(folder: Path) -> bool:
    few, many = (
        1e6 * each.seconds / each.windows for each in (cost(folder, *simulated(n, 30), "model=cnn") for n in (10, 100))
    )
    print(f"Time for each window: {few:.0f} µs with 10 subjects, {many:.0f} µs with 100 ({many / few:.2f}×)")
    return many <= 1.2 * few


def larger_than_memory(folder: Path) -> bool:
    """The limit is on what the process can allocate. Mapped files are outside it: the kernel may drop their pages."""
    limit, count, seconds, channels, rate = 1500 << 20, 32, 60, 64, 2000
    words = [*simulated(count, seconds, channels, rate), "model=cwcnn", "features=raw", "window.step=0.2"]
    spent, size = cost(folder, *words, limit=limit), count * 2 * seconds * channels * rate * 4
    print(f"{size >> 20} MB of samples trained in {spent.seconds:.0f} s, with {limit >> 20} MB allowed")
    return size > limit


def deap(folder: Path) -> bool:
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from tests.readers.deap_files import write_deap

    write_deap(folder, 32, form="matlab")
    spent = cost(folder, "+experiment=deap_forest", f"data.root={folder}")
    print(f"deap_forest on 32 subjects × 40 videos × 60 s: {spent.seconds:.0f} s, {spent.megabytes:.0f} MB")
    return spent.windows == 32 * 40 * 60


def recalibration(folder: Path) -> bool:
    """A minute of the quickstart's array on a second day, to the new ONNX file, with its folds and report."""
    cost(folder, "+experiment=quickstart", "model=cnn", "split.test=[1]", f"out={folder / 'monday'}")
    words = ["model=cnn", "data.source.days=2", "data.source.runs=1", "data.select={day:[2]}", "split={by:block,k:2}"]
    spent = cost(
        folder, "+experiment=quickstart", *words, "transfer=freeze_conv", f"transfer.source={folder / 'monday'}"
    )
    print(f"Recalibrating on one minute: {spent.seconds:.1f} s, imports aside")
    return spent.seconds < 10


def main() -> int:
    checks = {check.__name__: check for check in (overlap, subjects, larger_than_memory, deap, recalibration)}
    if set(sys.argv[1:]) - set(checks):
        sys.exit(__doc__)
    print("[SIMULATED DATA]")
    held = []
    for name in sys.argv[1:] or checks:
        with tempfile.TemporaryDirectory() as folder:
            held.append(checks[name](Path(folder)))
    return int(not all(held))


if __name__ == "__main__":
    sys.exit(main())
