"""Writing XDF, LSL's own file format. It is only ever appended to, so a crash keeps all that came before."""

import os
import struct
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

_FILE_HEADER, _HEADER, _SAMPLES, _OFFSET, _FOOTER = 1, 2, 3, 4, 6
_MARKERS = (
    "<info><name>cues</name><type>Markers</type><channel_count>1</channel_count><nominal_srate>0</nominal_srate>"
    "<channel_format>string</channel_format></info>"
)


class XdfWriter:
    """Stamps are given on the recorder's clock, so every clock offset in the file is zero."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb", buffering=0)
        self._spans: list[tuple[float, float, int]] = []  # each stream's first stamp, last stamp and samples
        self._append(b"XDF:" + _chunk(_FILE_HEADER, b'<?xml version="1.0"?><info><version>1.0</version></info>'))

    def add_stream(self, xml: str = _MARKERS) -> int:
        self._spans.append((0.0, 0.0, 0))
        self._append(_chunk(_HEADER, struct.pack("<I", len(self._spans)) + xml.encode()))
        return len(self._spans)

    def samples(self, stream: int, data: np.ndarray, stamps: np.ndarray) -> None:
        """data (time, channel), in the stream's own type; stamps (time,)"""
        values = ("values", data.dtype.newbyteorder("<"), data.shape[1:])
        rows = np.empty(len(stamps), [("stamped", "u1"), ("stamp", "<f8"), values])
        rows["stamped"], rows["stamp"], rows["values"] = 8, stamps, data
        self._samples(stream, rows.tobytes(), stamps[0], stamps[-1], len(stamps))

    def marker(self, stream: int, label: str, stamp: float) -> None:
        text = label.encode()
        self._samples(stream, struct.pack("<BdBI", 8, stamp, 4, len(text)) + text, stamp, stamp, 1)

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        with self._file:
            for stream, span in enumerate(self._spans, 1):
                info = ElementTree.Element("info")
                for key, value in zip(("first_timestamp", "last_timestamp", "sample_count"), span, strict=True):
                    ElementTree.SubElement(info, key).text = str(value)
                self._append(_chunk(_FOOTER, struct.pack("<I", stream) + ElementTree.tostring(info)))
            self.sync()

    def _samples(self, stream: int, content: bytes, first: float, last: float, count: int) -> None:
        began, _, before = self._spans[stream - 1]
        offset = b"" if before else _chunk(_OFFSET, struct.pack("<Idd", stream, first, 0.0))
        self._append(offset + _chunk(_SAMPLES, struct.pack("<IBI", stream, 4, count) + content))
        self._spans[stream - 1] = began if before else float(first), float(last), before + count

    def _append(self, content: bytes) -> None:
        """Whole or not at all: a full disk mustn't leave half a chunk."""
        size, rest = self._file.tell(), memoryview(content)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except BaseException:
            self._file.seek(size)
            self._file.truncate()
            raise


def _chunk(tag: int, content: bytes) -> bytes:
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content
