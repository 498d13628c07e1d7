"""Reading a large table, side by side with pandas.read_csv; and how time and memory grow with the file.

    python scripts/benchmark_tables.py [--megabytes 100] [--repeats 3]

The tables are simulated. Times are the least CPU time of the repeats; memory is the peak that tracemalloc sees.
"""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bcidl

ROWS = 10_000
KINDS: dict[str, dict[str, Any]] = {
    "time, 8 channels, label": {"channels": 8},
    "semicolons, decimal commas": {"channels": 8, "sep": ";", "decimal": ","},
    "64 channels, tabs": {"channels": 64, "sep": "\t"},
    "whole numbers, numbered label": {"channels": 8, "whole": True},
    "dates": {"channels": 8, "dates": True},
}


def write(
    path: Path, megabytes: float, channels: int, whole: bool = False, dates: bool = False, **dialect: str
) -> None:
    noise = np.random.default_rng(0).normal(0, 100, (ROWS, channels))
    frame = pd.DataFrame(noise.astype(int) if whole else noise.round(4)).add_prefix("emg")
    frame["label"] = np.repeat([0, 1] if whole else ["rest", "fist"], ROWS // 2)
    sep, decimal = dialect.get("sep", ","), dialect.get("decimal", ".")
    header, *lines = frame.to_csv(index=False, **dialect).splitlines()
    with path.open("w") as file:
        file.write(f"time{sep}{header}\n")
        rows = np.arange(ROWS)
        while file.tell() < megabytes * 1e6:
            if dates:
                stamps = (np.datetime64("2024-02-01T10:00:00.000") + rows).astype(str).tolist()
            else:
                stamps = [f"{row // 1000}{decimal}{row % 1000:03}" for row in rows.tolist()]
            file.writelines(f"{stamp}{sep}{line}\n" for stamp, line in zip(stamps, lines, strict=True))
            rows += ROWS


def cpu_seconds(calls: list[Callable[[], object]], repeats: int) -> list[float]:
    def once(call: Callable[[], object]) -> float:
        start = time.process_time()
        call()
        return time.process_time() - start

    return np.min([[once(call) for call in calls] for _ in range(repeats)], axis=0).tolist()


def peak_megabytes(call: Callable[[], object]) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        read = partial(bcidl.read, path)
        print(f"{'simulated table':<32}{'bcidl':>8}{'pandas':>8}{'ratio':>8}")
        for name, kind in KINDS.items():
            write(path, arguments.megabytes, **kind)
            dialect = {key: kind[key] for key in ("sep", "decimal") if key in kind}
            ours, theirs = cpu_seconds([read, partial(pd.read_csv, path, **dialect)], arguments.repeats)
            print(f"{name:<32}{ours:>7.2f}s{theirs:>7.2f}s{ours / theirs:>8.2f}")
        print(f"\n{'file':>8}{'time':>9}{'memory':>10}")
        for megabytes in (arguments.megabytes / 4, arguments.megabytes * 2.5):
            write(path, megabytes, channels=8)
            (seconds,) = cpu_seconds([read], arguments.repeats)
            print(f"{path.stat().st_size / 1e6:>5.0f} MB{seconds:>8.2f}s{peak_megabytes(read):>7.0f} MB")


if __name__ == "__main__":
    main()
