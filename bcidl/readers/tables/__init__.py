"""Text tables and workbooks."""

from pathlib import Path

import pandas as pd

from bcidl.errors import UserError
from bcidl.readers.channels import Channel, to_streams
from bcidl.readers.options import ReadOptions
from bcidl.recording import Recording


def read_table(path: Path, options: ReadOptions) -> Recording:
    if options.rate is None:
        raise UserError(f"{path} doesn't say its sampling rate. Set data.rate.")
    frame = pd.read_csv(path, header=None).dropna(axis=1, how="all")
    if frame.iloc[-1].isna().any():
        frame = frame.iloc[:-1]
    channels = [Channel(f"ch{i + 1}", frame[i].to_numpy(float), options.rate) for i in frame]
    return Recording(to_streams(channels, "emg"))
