"""Limiting the threads of BLAS and OpenMP."""

import sys
from contextlib import AbstractContextManager
from functools import lru_cache

from threadpoolctl import ThreadpoolController


def thread_limit(threads: int) -> AbstractContextManager[object]:
    return _pools(len(sys.modules)).limit(limits=threads)


@lru_cache(1)
def _pools(modules: int) -> ThreadpoolController:
    """Finding them takes as long as a small fit, and only an import can bring a new one."""
    return ThreadpoolController()
