"""Several devices for one fold. Rank 0 does the fold; the other ranks only join in each network's training.

So every test window is scored once, and one process writes the fold's folder.
"""

import os
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from typing import Any

import torch
from torch import distributed

from bcidl.decoder import Decoder
from bcidl.decoder.checkpoint import from_bytes, to_bytes
from bcidl.training.inputs import TrainingInputs
from bcidl.training.recipe import FitContext

_announcements: Any = None  # the group that they are sent over


def join(on_gpus: bool) -> int:
    """Join the ranks that RANK, WORLD_SIZE, LOCAL_RANK, MASTER_ADDR and MASTER_PORT describe. Gives this one's."""
    global _announcements
    if on_gpus:
        torch.cuda.set_device(int(os.environ["LOCAL_RANK"]) % torch.cuda.device_count())
    distributed.init_process_group("cpu:gloo,cuda:nccl" if on_gpus else "gloo")
    # Followers wait here while rank 0 scores and exports, however long that takes.
    _announcements = distributed.new_group(backend="gloo", timeout=timedelta(days=7))
    return distributed.get_rank()


def dismiss() -> None:
    """Rank 0 has finished."""
    distributed.broadcast_object_list([None], group=_announcements)
    _leave()


def _leave() -> None:
    global _announcements
    _announcements = None
    distributed.destroy_process_group()


def announce(decoder: Decoder, inputs: TrainingInputs, context: FitContext) -> None:
    if _announcements is not None and distributed.get_rank() == 0:
        distributed.broadcast_object_list(
            [(to_bytes(decoder), inputs, replace(context, on_epoch=None))], group=_announcements
        )


def announcements() -> Iterator[tuple[Any, TrainingInputs, FitContext]]:
    """The decoders that rank 0 is about to train, until it has finished."""
    while True:
        message: list[Any] = [None]
        distributed.broadcast_object_list(message, group=_announcements)
        if message[0] is None:
            return _leave()
        decoder, inputs, context = message[0]
        yield from_bytes(decoder, ["*"], "the decoder of rank 0"), inputs, context
