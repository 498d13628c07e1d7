"""What the checks for shared samples and confounds cost, with an empty cache, on one core.

    python scripts/benchmark_leak_checks.py

Their share of a run of `myo_cnn model=lda`, which needs the Myo recordings in $BCIDL_DATA, and their time for each
window with 10 and with 100 simulated subjects. It exits with status 1 if a target is missed.
"""

import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from functools import wraps
from pkgutil import resolve_name
from typing import Any
from unittest.mock import patch

from bcidl.api.training import train_as_command as train
from bcidl.config.composing import compose
from bcidl.experiment.plan import make_plan

# All of the splitting counts, although most of it deals the folds.
CHECKS = (
    "bcidl.datasets.corpus.survey",
    "bcidl.windows.table.Timeline.of",
    "bcidl.windows.table.joined",
    "bcidl.experiment.plan.split",
    "bcidl.experiment.plan.find_confound",
    "bcidl.experiment.running.trained_on",
    "bcidl.training.fitting.kept_whole",
)
STREAMS = "{emg:{channels:8,rate:500},angles:{channels:[a]}}"


@contextmanager
def timed_checks() -> Iterator[list[float]]:
    """Yields a list that gains the seconds of each call of a check."""
    seconds: list[float] = []

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)
        def call(*arguments: Any) -> Any:
            began = time.process_time()
            result = function(*arguments)
            seconds.append(time.process_time() - began)
            return result

        return call

    with ExitStack() as stack:
        os.environ["BCIDL_CACHE"] = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(redirect_stdout(sys.stderr))
        for name in CHECKS:
            stack.enter_context(patch(name, timed(resolve_name(name))))
        yield seconds


def main() -> int:
    with timed_checks() as seconds, tempfile.TemporaryDirectory() as out:
        train(["+experiment=myo_cnn", "model=lda", "cluster.workers=1", f"out={out}"])
    added = sum(seconds) / (time.process_time() - sum(seconds))
    print(f"myo_cnn model=lda: the checks take {sum(seconds):.2f} s, and add {added:.1%} (target: under 10 %)")
    each = {}
    for subjects in (10, 100):
        with timed_checks() as seconds:
            source = f"{{_target_:bcidl.datasets.Simulator,subjects:{subjects},runs:2,seconds:30,streams:{STREAMS}}}"
            data = f"data={{source:{source},target:{{values:[a]}}}}"
            plan = make_plan(compose([data, "split.within=subject"]), tried=False)
        each[subjects] = 1e6 * sum(seconds) / len(plan.data.windows)
    print(f"SIMULATED: {each[10]:.1f} µs for each window with 10 subjects, and {each[100]:.1f} µs with 100")
    return int(added > 0.1 or each[100] > 1.25 * each[10])


if __name__ == "__main__":
    sys.exit(main())
