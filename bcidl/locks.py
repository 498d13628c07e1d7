"""Locks between processes, which may be on several nodes. Each has an owner, and nobody waits for one for ever."""

import errno
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from bcidl.errors import UserError

LEASE_SECONDS = 30.0  # for which a lease has to lie untouched before another process takes it over
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def locked(path: Path, seconds: float, refusal: str) -> Iterator[None]:
    """Hold the lock at `path`.

    The system frees it when its owner dies. Where the file system has no `flock`, as some Lustre and NFS mounts, it is
    a lease that the owner keeps renewing, so one that a dead node leaves behind runs out.

    Args:
        path: The lock's file. Those of its owner and its lease lie beside it.
        seconds: How long to wait for another owner.
        refusal: What the user is told after that. The owner is added to it.
    """
    owner = path.with_name(f"{path.name}-owner")
    try:
        lock = _acquired(path, seconds)
    except Timeout:
        with suppress(OSError):
            refusal += f" The lock belongs to {owner.read_text(encoding='utf-8')}."
        raise UserError(refusal) from None
    try:
        job = f", SLURM job {os.environ['SLURM_JOB_ID']}" if "SLURM_JOB_ID" in os.environ else ""
        with suppress(OSError):
            owner.write_text(f"process {os.getpid()} on {socket.gethostname()}{job}", encoding="utf-8")
        yield
    finally:
        with suppress(OSError):
            owner.unlink()
        lock.release()


def _acquired(path: Path, seconds: float) -> BaseFileLock:
    # filelock's own fallback is a marker that only a process on the same node can tell is stale.
    lock: BaseFileLock = FileLock(path, fallback_to_soft=False)
    try:
        lock.acquire(timeout=seconds)
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        from filelock import SoftFileLease

        lock = SoftFileLease(path.with_name(f"{path.name}-lease"), lease_duration=LEASE_SECONDS)
        lock.acquire(timeout=seconds + 1.5 * LEASE_SECONDS, poll_interval=LEASE_SECONDS / 60)
    return lock
