"""How large a file's parts may be. Each limit lies far above real use, and is checked before memory is taken."""

from pathlib import Path

from bcidl.errors import require

MAX_CHANNELS = 16_384  # high-density arrays have up to about 1,000
MAX_LINE_BYTES = 1 << 20  # a line of a text file
MAX_HEADER_LINES = 20_000  # above a table's first row; Delsys writes one for each channel
MAX_HEADER_BYTES = 16 << 20
MAX_NESTING = 32  # structs, cells, groups and JSON inside one another
MAX_EXPANSION = 1000  # of a compressed or sparse file, in memory against on disk ...
FREE_BYTES = 256 << 20  # ... once it takes more than this


def check_channels(source: object, count: int) -> None:
    require(
        count <= MAX_CHANNELS,
        f"{source} has {count:,} channels, and the limit is {MAX_CHANNELS:,}. "
        "If it holds a channel in each row, save it with a channel in each column.",
    )


def check_header_size(path: Path) -> None:
    require(path.stat().st_size <= MAX_HEADER_BYTES, f"{path} is above the limit of {MAX_HEADER_BYTES:,} bytes.")


def check_line(source: object, length: int) -> None:
    require(
        length <= MAX_LINE_BYTES,
        f"{source} has a line of more than {MAX_LINE_BYTES:,} bytes, which is the limit. "
        "A table needs a line for each sample and a column for each channel.",
    )


def check_nesting(source: object, depth: int) -> None:
    require(depth <= MAX_NESTING, f"{source} nests its contents more than {MAX_NESTING} deep, which is the limit.")


def check_claimed_size(source: object, claimed: int, actual: int) -> None:
    """Refuse a header that promises more bytes than the file has."""
    require(
        0 <= claimed <= actual,
        f"{source} is cut short or damaged: its header promises {claimed:,} bytes, and it has {actual:,}. "
        "Copy or export it again.",
    )


def check_expansion(source: object, unpacked: int, actual: int, most: int = MAX_EXPANSION) -> None:
    """Refuse a small file that would unpack to fill the memory."""
    require(
        unpacked <= max(FREE_BYTES, most * actual),
        f"{source} has {actual:,} bytes and would unpack to {unpacked:,}; the limit is {most} times its size. "
        "If it is sound, save it in a plainer form.",
    )
