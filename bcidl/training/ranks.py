"""Several devices for one fold. Rank 0 does the fold; the other ranks only join in each network's training.

So every test window is scored once, and one process writes the fold's folder.
"""

import os
from dataclasses import replace
from datetime import timedelta
from typing import Any

import torch
from torch import distributed

from bcidl.decoder import Decoder
from bcidl.decoder.checkpoint import from_bytes, to_bytes
from bcidl.training.recipe import Work
from bcidl.windows.signals import Store

_lessons: Any = None  # the group that lessons are sent over


def join() -> int:
    """Join the ranks that RANK, WORLD_SIZE, LOCAL_RANK, MASTER_ADDR and MASTER_PORT describe. Gives this one's."""
    global _lessons
    if torch.cuda.is_available():
        torch.cuda.set_device(int(os.environ["LOCAL_RANK"]) % torch.cuda.device_count())
    distributed.init_process_group("cpu:gloo,cuda:nccl" if torch.cuda.is_available() else "gloo")
    # Followers wait here while rank 0 scores and exports, however long that takes.
    _lessons = distributed.new_group(backend="gloo", timeout=timedelta(days=7))
    return distributed.get_rank()


def dismiss() -> None:
    """Rank 0 has finished."""
    distributed.broadcast_object_list([None], group=_lessons)
    _leave()


def _leave() -> None:
    global _lessons
    _lessons = None
    distributed.destroy_process_group()


def announce(decoder: Decoder, lesson: Any, work: Work) -> None:
    if _lessons is not None and distributed.get_rank() == 0:
        distributed.broadcast_object_list([(to_bytes(decoder), lesson, replace(work, on_epoch=None))], group=_lessons)


def follow(store: Store) -> None:
    """Train whatever rank 0 announces, until it has finished."""
    from bcidl.errors import UserError
    from bcidl.training.network import train

    while True:
        message: list[Any] = [None]
        distributed.broadcast_object_list(message, group=_lessons)
        if message[0] is None:
            return _leave()
        decoder = from_bytes(message[0][0], ["*"], "rank 0's decoder")
        assert isinstance(decoder, Decoder)
        try:
            train(decoder, store, *message[0][1:])
        except UserError:  # rank 0 meets the same one, and a search goes on after it
            continue
