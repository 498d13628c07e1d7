"""Python objects that a study holds in place of names: recordings, instances, and classes that can't be imported.

Each gets a `_target_` under which `Part.locate` finds it. Other processes of the run get them from a pickle.
"""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bcidl.errors import UserError, cause
from bcidl.storage import write_bytes

MAIN = "__main__"  # a script's or a notebook's own module, which no other process can import
MEMORY = "in_memory"
held: dict[str, Any] = {}  # by target


def is_local(target: str) -> bool:
    """Whether this `_target_` means something in the process that started the run alone."""
    return target.partition(".")[0] in (MAIN, MEMORY)


def hand_over(targets: Iterable[str], path: Path) -> None:
    """Write the objects of the local ones among `targets`, for `take_over` in another process."""
    import cloudpickle

    try:
        local = {
            name: held.get(name) or getattr(sys.modules[MAIN], name.partition(".")[2])
            for name in filter(is_local, targets)
        }
        if local:
            write_bytes(path, cloudpickle.dumps(local))
    except (TypeError, AttributeError, cloudpickle.pickle.PicklingError) as error:
        raise UserError(
            f"The study's objects can't be sent to other processes: {cause(error)}. Define them in a module, or train "
            "here with cluster.workers=1."
        ) from error


def take_over(path: Path) -> None:
    """Only a run's own workers may call this: a pickle can run any code."""
    if path.is_file():
        import cloudpickle

        held.update(cloudpickle.loads(path.read_bytes()))
