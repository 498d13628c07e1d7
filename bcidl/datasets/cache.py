"""The cache: folders keyed by content and settings, which appear whole or not at all, so many jobs can share it."""

import os
import shutil
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bcidl.storage import digest, file_digest, read_json, rename, write_json

UNUSED_DAYS = 30
FLUSH_SECONDS = 0.1
SETTLED_SECONDS = 3  # a file that is changed again sooner may keep its times


def cache_folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("BCIDL_CACHE") or Path(home) / "bcidl").absolute()


@cache
def code_digest(*packages: str) -> str:
    """Of the source of these of bcidl's packages, with the modules at its top; of all of it if none is named."""
    top = Path(__file__).parents[1]
    files = [*top.glob("*.py"), *(path for package in packages or [""] for path in (top / package).rglob("*.py"))]
    return digest([file_digest(path) for path in sorted(set(files))])


@contextmanager
def file_digests(root: Path) -> Iterator[Callable[[Path], str]]:
    """`file_digest` for a dataset's files, which reads only those that have changed since any process last did.

    It goes by the size, the inode and the time of the last change, which no program can set back. Windows has no such
    time, so there every file is read.
    """
    record, known = cache_folder() / "digests" / f"{digest(str(root.resolve()))[:32]}.json", {}
    with suppress(OSError, ValueError):
        known = dict(read_json(record))
    before = dict(known)

    def digest_of(path: Path) -> str:
        status, name = path.stat(), digest(str(path.absolute()))[:20]
        stamp = [status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns]
        if known.get(name, [])[:-1] == stamp:
            return known[name][-1]
        is_settled, found = time.time() - status.st_ctime > SETTLED_SECONDS, file_digest(path)
        if is_settled and sys.platform != "win32":
            known[name] = [*stamp, found]
        return found

    yield digest_of
    if known != before:
        with suppress(OSError):
            write_json(record, known)


@contextmanager
def scratch() -> Iterator[Path]:
    """A private folder in the cache, gone afterwards unless it was published."""
    folder = cache_folder() / f".{uuid.uuid4().hex}"
    folder.mkdir(parents=True)
    _prune()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def flushing(path: Path) -> Iterator[None]:
    """Send a large file to the disk while the block writes it, so that `publish` has little left to wait for."""

    def flush() -> None:
        while not done.wait(FLUSH_SECONDS):
            with suppress(FileNotFoundError):
                _sync(path)

    done = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        flusher = pool.submit(flush)
        try:
            yield
        finally:
            done.set()
        flusher.result()  # a disk tells of a failed write only once


def _sync(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def publish(folder: Path, key: str) -> Path:
    """Rename a finished folder to its key. If another job got there first, its folder is as good."""
    files = list(folder.iterdir())
    for path in files:
        _sync(path)
    (folder / "size").write_text(str(sum(path.stat().st_size for path in files)))
    if (done := lookup(key)) is not None:
        return done
    try:
        rename(folder, cache_folder() / key)
    except OSError:
        if lookup(key) is None:
            raise
    return cache_folder() / key


def lookup(key: str) -> Path | None:
    """The entry's folder. One that has lost bytes, as to a cluster's purge of old files, is removed."""
    folder = cache_folder() / key
    if not folder.is_dir():
        return None
    with suppress(OSError, ValueError):
        if int((folder / "size").read_text()) == sum(p.stat().st_size for p in folder.iterdir() if p.name != "size"):
            with suppress(OSError):
                os.utime(folder)
            return folder
    shutil.rmtree(folder, ignore_errors=True)
    return None


def _prune() -> None:
    for folder in cache_folder().iterdir():
        unfinished = folder.name.startswith(".") and len(folder.name) == 33
        if unfinished or folder.name.startswith(("corpus-", "signal-")):
            with suppress(OSError):
                if time.time() - folder.stat().st_mtime > 86400 * (2 if unfinished else UNUSED_DAYS):
                    shutil.rmtree(folder)


class Blob:
    """Many float32 arrays in one file, so that thousands of recordings need one memory map."""

    def __init__(self, path: Path) -> None:
        self.path, self._map = path, np.empty(0, np.float32)

    def add(self, array: np.ndarray) -> dict[str, Any]:
        with self.path.open("ab") as file:
            place = {"offset": file.tell() // 4, "shape": array.shape}
            file.write(np.ascontiguousarray(array, np.float32).data)
        return place

    def get(self, place: dict[str, Any]) -> np.ndarray:
        stop = place["offset"] + int(np.prod(place["shape"]))
        if stop > len(self._map):
            self._map = np.asarray(np.memmap(self.path, np.float32, "r"))
        return self._map[place["offset"] : stop].reshape(place["shape"])
