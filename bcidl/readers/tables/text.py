"""A file as lines of text: its encoding and line ends are settled here, and what isn't text is refused."""

import codecs
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO, TypeVar

from bcidl.errors import UserError, require
from bcidl.readers.limits import MAX_LINE_BYTES, check_line
from bcidl.readers.options import ReadOptions

Result = TypeVar("Result")

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_TYPES = {
    b"PK\x03\x04": "a zip archive or an xlsx workbook",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (xls)",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF document",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy file",
    b"MATLAB 5.0": "a MATLAB file",
    b"MATLAB 7.3": "a MATLAB file",
    b"\xffBIOSEMI": "a BDF recording",
    b"XDF:": "an XDF recording",
    b"version https://git-lfs": "a Git LFS pointer, which `git lfs pull` replaces with the data",
    b"<!DOCTYPE": "a web page",
    b"<!doctype": "a web page",
    b"<html": "a web page",
    b"<?xml": "an XML document",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1e]")
_PADDING = "\0\x1a"  # loggers pad with zeros, and DOS ends a file with Ctrl-Z
# Western European words have accents here and there. Read as Windows-1252, other scripts have nothing else.
_NOT_WESTERN = re.compile(r"[\xc0-\xff]{3}|[^\x00-\x7f]{4}|[A-Za-z][¹³¿¥£œŸ][a-z]")
_UTF8_AS_WESTERN = re.compile(r"[ÂÃ][\xa1-\xbf]")
_SYMBOLS = re.compile(r"[\x00-\x7fµ°²³±·×–—\xa0]+")


@dataclass
class Text:
    path: Path
    encoding: str = "utf-8"
    content: str | None = None  # a workbook's cells, in place of the file's own bytes
    errors: str = "strict"
    guessed: bool = False  # the code page is assumed ...
    doubtful: str = ""  # ... and this word depends on it

    def blocks(self, size: int, skip: int = 0) -> Iterator[str]:
        """Whole lines, about `size` characters at a time, after the first `skip` lines. Lines end in "\\n"."""
        with self._open() as file:
            for _ in range(skip):
                file.readline(MAX_LINE_BYTES + 1)
            while block := file.read(size):
                block += self._line(file)
                if '"' in block and block.count('"') % 2:
                    block += self._rest_of_quoted_cell(file)
                if "\0" in block or "\x1a" in block:
                    block = self._without_padding(block, file)
                self._check(block)
                # macOS writes an accent as a character of its own.
                yield block if block.isascii() else unicodedata.normalize("NFC", block)

    def _open(self) -> TextIO:
        if self.content is not None:
            return io.StringIO(self.content)
        return self.path.open(encoding=self.encoding, errors=self.errors)

    def _line(self, file: TextIO) -> str:
        line = file.readline(MAX_LINE_BYTES + 1)
        check_line(self.path, len(line.rstrip(_PADDING)))
        return line

    def _rest_of_quoted_cell(self, file: TextIO) -> str:
        rest = ""
        for _ in range(16):
            rest += self._line(file)
            if rest.count('"') % 2:
                break
        return rest

    def _without_padding(self, block: str, file: TextIO) -> str:
        block = block.rstrip(_PADDING + "\n") + "\n" if block.endswith("\x1a\n") else block.rstrip(_PADDING)
        rest = iter(lambda: file.read(1 << 20), "")
        if "\0" in block or any(more.strip(_PADDING) for more in rest):
            raise _damaged(self.path)
        return block

    def _check(self, block: str) -> None:
        start = 0
        while len(block) - start > MAX_LINE_BYTES:
            end = block.rfind("\n", start, start + MAX_LINE_BYTES + 1)
            check_line(self.path, 0 if end >= 0 else len(block) - start)
            start = end + 1
        if self.guessed and not block.isascii():
            if mixed := _UTF8_AS_WESTERN.search(block):
                raise UserError(
                    f'{self.path} mixes UTF-8 with another encoding, so "{_word_at(block, mixed.start())}" would be '
                    "misread. Save it as UTF-8, or set data.read.encoding to cp1252 if that word is right."
                )
            if odd := _NOT_WESTERN.search(block):
                raise _unknown_code_page(self.path, _word_at(block, odd.start()))
            plain = _SYMBOLS.match(block)
            if not self.doubtful and (at := plain.end() if plain else 0) < len(block):
                self.doubtful = _word_at(block, at)


def with_text(path: Path, options: ReadOptions, parse: Callable[[Text], Result]) -> Result:
    """Call `parse` on a file's text. A wrong encoding may show only on the last line, so it may be called twice."""
    with path.open("rb") as file:
        start = file.read(4096)
    if (options.format or "").lower() == "xlsx" or (
        path.suffix.lower() in (".xlsx", ".xlsm") and options.format is None
    ):
        from bcidl.readers.tables.workbook import sheet_as_text

        options.mark_used("sheet")
        return parse(Text(path, content=sheet_as_text(path, options.sheet)))

    options.mark_used("encoding")
    declared = _declared_encoding(path, start, options.encoding)
    _refuse_other_types(path, start, declared or "latin-1")
    if re.match(rb"([(\[][-\d][-+\d.,eE ]*[)\]],?\r?\n){2}", start):  # rows as Python prints them
        return parse(Text(path, content=re.sub(r"[(\[]|[)\]],?", "", path.read_text("latin-1"))))
    try:
        return parse(Text(path, declared or "utf-8"))
    except UnicodeDecodeError as error:
        if error.reason in ("unexpected end of data", "truncated data"):
            return parse(Text(path, declared or "utf-8", errors="ignore"))
        require(
            not declared,
            f"{path} is not {declared} text throughout ({error.reason}). "
            "Set data.read.encoding to the encoding that it has, or save it as UTF-8.",
        )
    try:
        return parse(Text(path, "cp1252", guessed=True))
    except UnicodeDecodeError as error:
        near = error.object[max(error.start - 8, 0) : error.end + 8].decode("cp1252", "replace")
        raise _unknown_code_page(path, " ".join(near.split())) from None


def _declared_encoding(path: Path, start: bytes, stated: str | None) -> str | None:
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
        return marked
    if stated:
        try:
            "".encode(stated)
        except LookupError:
            raise UserError(
                f'{path} can\'t be read as "{stated}": there is no such encoding. '
                "data.read.encoding takes names such as utf-8, cp1252, cp1251 or shift_jis."
            ) from None
        return stated
    for name, low, high in (("utf-16-le", start[::2], start[1::2]), ("utf-16-be", start[1::2], start[::2])):
        if high.count(0) > 0.7 * len(high) and low.count(0) < 0.02 * len(low):
            return name
    return None


def _refuse_other_types(path: Path, start: bytes, encoding: str) -> None:
    kind = next((kind for magic, kind in _OTHER_TYPES.items() if start.startswith(magic)), None)
    if not kind and re.match(rb"0 {7}.{160}\d\d\.\d\d\.\d\d", start, re.DOTALL):
        kind = "an EDF recording"
    require(not kind, f"{path} is not a text table: it is {kind}. Give it its proper extension, or export a table.")
    text = start.decode(encoding, "replace")
    require(
        not re.match(r'\s*(\{\s*"[^"]*"\s*:.*[\[{]\s*$|\{\s*$|\[\s*([\[{]|$))', text.partition("\n")[0]),
        f"{path} is not a text table: it is JSON. Export the samples as a table, with a column for each channel.",
    )
    require(text, f"{path} is empty. Copy or export it again, or leave it out.")
    text = text.rstrip(_PADDING)
    if text and 0 < len(_CONTROL.findall(text)) < len(text) / 200:
        raise _damaged(path)
    require(
        text and not _CONTROL.search(text),
        f"{path} holds binary data, not a text table. Give it its proper extension or set data.read.format; "
        "for bare samples, set data.read.dtype and data.read.channels. docs/formats.md lists the formats.",
    )


def _word_at(block: str, at: int) -> str:
    before, after = re.split(r"[\t\n ,;\"]", block[max(at - 20, 0) : at]), re.split(r"[\t\n ,;\"]", block[at : at + 20])
    return before[-1] + after[0]


def _damaged(path: Path) -> UserError:
    return UserError(
        f"{path} has binary data among its text, so it is damaged or not a table. Copy or export it again."
    )


def _unknown_code_page(path: Path, word: str) -> UserError:
    return UserError(
        f'{path} is not UTF-8 and doesn\'t say its code page: as Western European text it has "{word}". '
        "Set data.read.encoding (cp1250, cp1251, shift_jis, gbk, ...), or save it as UTF-8."
    )
