"""Headerless binary files: one number for each channel, then the next sample's."""

from pathlib import Path

import numpy as np

from bcidl.errors import UserError, require
from bcidl.readers.assembly import assemble
from bcidl.readers.channels import Channel
from bcidl.readers.limits import check_channels
from bcidl.readers.options import ReadOptions
from bcidl.recording import Recording


def read(path: Path, options: ReadOptions) -> Recording:
    count, rate = options.channels, options.rate
    if options.dtype is None or count is None or rate is None:
        settings = {"data.read.dtype (such as int16)": options.dtype, "data.read.channels": count, "data.rate": rate}
        missing = " and ".join(key for key, value in settings.items() if value is None)
        raise UserError(
            f"{path} is a binary file with no header that bcidl knows. For bare samples, set {missing}. bcidl.read "
            "takes these as dtype=, channels= and rate=."
        )
    require(isinstance(count, int) and count > 0, f"data.read.channels must be a count above 0, not {count!r}.")
    options.mark_used("dtype", "channels")
    check_channels(path, count)
    dtype, size = _number_type(options.dtype), path.stat().st_size
    require(
        size % (count * dtype.itemsize) == 0,
        f"{path} has {size:,} bytes, which is no whole number of samples of {count} {options.dtype} channels. "
        "It is cut short, or data.read.dtype or data.read.channels is wrong.",
    )
    data = np.fromfile(path, dtype).reshape(-1, count).T  # (channel, time)
    channels = [Channel(f"ch{number}", row, rate) for number, row in enumerate(data, 1)]
    return assemble(path, options, channels, default_kind="emg")


def _number_type(name: str) -> np.dtype:
    try:
        dtype = np.dtype(name)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    require(dtype.kind in "iuf", f'data.read.dtype must be a type of number, such as int16 or >f4, not "{name}".')
    return dtype
