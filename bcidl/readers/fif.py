"""FIF files, raw or epochs. Their tags are checked first: MNE reads a cut file in silence, and any path in one."""

import io
import re
import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from bcidl.errors import require
from bcidl.readers.limits import check_channels, check_claimed_size, check_nesting
from bcidl.readers.objects import from_epochs, from_raw
from bcidl.readers.options import ReadOptions
from bcidl.readers.unpacking import beside, check_unpacked, damaged, opened
from bcidl.recording import Recording

_DIRECTORY_POINTER, _BLOCK_START, _BLOCK_END, _ROLE, _FILE_NAME, _CHANNEL_COUNT = 101, 104, 105, 115, 118, 200
_NEXT_FILE = 2
_RAW_BLOCKS, _EPOCHS_BLOCKS = {102, 112, 119}, {122, 373}


def read(path: Path, options: ReadOptions) -> Recording:
    import mne

    parts, blocks = _parts(path)
    with mne.use_log_level("critical"):
        if blocks & _EPOCHS_BLOCKS:
            return from_epochs(path, mne.read_epochs(path, proj=False), options)
        require(blocks & _RAW_BLOCKS, f"{path} holds neither a raw recording nor epochs. Name a file that does.")
        raw = mne.io.read_raw_fif(path, allow_maxshield="yes")
        check_unpacked(path, 2 * len(raw.ch_names) * int(raw.n_times) // len(parts))
        return from_raw(path, raw, options)


def check(path: Path) -> None:
    """Refuse a file of any content that is cut short, or beyond the limits."""
    _parts(path)


def first_sample(path: Path) -> int:
    """The number that MNE's events give to a raw file's first sample."""
    import mne

    require(_parts(path)[1] & _RAW_BLOCKS, f"{path} holds epochs, which have their own events.")
    return int(mne.io.read_raw_fif(path, allow_maxshield="yes", verbose="critical").first_samp)


def companions(path: Path) -> list[Path]:
    return _parts(path)[0][1:]


def is_part(path: Path) -> bool:
    """Whether this continues a split recording: name-1.fif beside name.fif, or BIDS's split-02."""
    if split := re.search(r"_split-(\d+)_", path.name):
        return int(split[1]) > 1
    numbered = re.fullmatch(r"(.+)-\d+(\.fif(?:\.gz)?)", path.name)
    return bool(numbered and path.with_name(numbered[1] + numbered[2]).is_file())


def _parts(path: Path) -> tuple[list[Path], set[int]]:
    """The files of a recording in their order, and the kinds of block in them."""
    parts, blocks = [path], set()
    for part in parts:
        require(part.is_file(), f"{path} continues in {part}, which doesn't exist. Keep its parts together.")
        with opened(part) as file:
            kinds, following = _scan(part, file)
        blocks |= kinds
        if set(following) & set(parts):
            raise damaged(path, "its parts lead in a circle")
        parts += following
    return parts, blocks


def _scan(path: Path, file: BinaryIO) -> tuple[set[int], list[Path]]:
    size = file.seek(0, io.SEEK_END)

    def tag(position: int) -> tuple[int, int, int]:
        check_claimed_size(path, position + 16 if position >= 0 else position, size)
        file.seek(position)
        kind, _, length, following = struct.unpack(">iiIi", file.read(16))
        check_claimed_size(path, position + 16 + length, size)
        return kind, length, following or position + 16 + length

    def number() -> int:
        return int.from_bytes(file.read(4), "big", signed=True)

    positions: dict[int, None] = {}
    position = 0
    while 0 <= position != size:
        if position in positions:
            raise damaged(path, "its tags lead in a circle")
        positions[position] = None
        position = tag(position)[2]
    order = list(positions)
    if len(order) > 1 and tag(order[1])[0] == _DIRECTORY_POINTER and (directory := number()) > 0:
        order = np.frombuffer(file.read(tag(directory)[1]), ">i4")[3::4].tolist()  # what MNE will go by

    blocks, following, depth, role = set(), [], 0, _NEXT_FILE
    for position in (position for position in order if position >= 0):
        kind, length, _ = tag(position)
        if kind == _BLOCK_START:
            blocks.add(number())
            depth, role = depth + 1, _NEXT_FILE
            check_nesting(path, depth)
        elif kind == _BLOCK_END:
            depth -= 1
        elif kind == _CHANNEL_COUNT:
            check_channels(path, number())
        elif kind == _ROLE:
            role = number()
        elif kind == _FILE_NAME and role == _NEXT_FILE:
            following.append(beside(path, file.read(length).decode("latin-1")))
    if depth or not blocks:
        raise damaged(path, "it ends before its last block does")
    return blocks, following
