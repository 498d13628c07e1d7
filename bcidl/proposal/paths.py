"""From the paths of a folder's files to a pattern for `data.files`: what differs between them is a field."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from bcidl.datasets.patterns import compile_pattern
from bcidl.errors import UserError
from bcidl.proposal import vocabulary

_SEPARATOR = re.compile(r"([-_. ,+()]+)")
_MOMENT = re.compile(r"(?<!\d)((?:19|20)\d\d[-_.]\d\d[-_.]\d\d(?:[-_ T]\d\d[-_.:]\d\d(?:[-_.:]\d\d)?)?)(?!\d)")
_RUNS = re.compile(r"\d+|\D+")

Texts = tuple[str, ...]  # one for each file


@dataclass
class Piece:
    """A stretch of the paths: a field where `name` is set, and otherwise the same text in all."""

    texts: Texts
    name: str = ""
    guessed: bool = False  # no word in the paths says that this is its meaning
    placed: bool = False  # it has its name from its place alone, as the last number is called the run

    @property
    def varies(self) -> bool:
        return len(set(self.texts)) > 1


@dataclass
class Naming:
    files: list[str]
    pieces: list[Piece]

    @property
    def fields(self) -> dict[str, Piece]:
        return {piece.name: piece for piece in reversed(self.pieces) if piece.name}

    def values(self) -> dict[str, Texts]:
        return {piece.name: piece.texts for piece in self.pieces if piece.name}

    def pattern(self) -> str | None:
        """None where no pattern would read these fields back."""
        for digits in ("", ":d"):
            pattern = "".join(_written(piece, digits) for piece in self.pieces)
            try:
                found = list(map(compile_pattern(pattern).fullmatch, self.files))
            except UserError:
                continue
            if all(found) and all(
                tuple(each[name] for each in found if each) == texts for name, texts in self.values().items()
            ):
                return pattern
        return None

    def rename(self, names: Mapping[str, str]) -> None:
        """From the old name to the new, which is a guess."""
        for piece in self.pieces:
            if piece.name in names:
                piece.name, piece.guessed = names[piece.name], True

    def narrowed(self, rows: Sequence[int], spent: Sequence[str]) -> "Naming":
        """For some of the files, among which the `spent` fields have one value."""
        pieces = [
            replace(piece, texts=tuple(piece.texts[row] for row in rows), name=piece.name * (piece.name not in spent))
            for piece in self.pieces
        ]
        naming = Naming([self.files[row] for row in rows], pieces)
        if list(naming.fields) == ["subject"] and naming.fields["subject"].guessed:
            naming.rename({"subject": "recording"})
        return naming


def name_files(files: Sequence[str]) -> Naming:
    """For files at one depth. A few that are named unlike the rest are left out, if that shows more fields."""
    naming = _naming(files)
    shapes = [tuple(_tokens(file)[1::2]) for file in files]
    usual, count = Counter(shapes).most_common(1)[0]
    if 0.75 * len(files) <= count < len(files):
        fewer = _naming([file for file, shape in zip(files, shapes, strict=True) if shape == usual])
        matches = sum(bool(compile_pattern(fewer.pattern() or "").fullmatch(file)) for file in files)
        if len(fewer.fields) > len(naming.fields) and matches == count:
            return fewer
    return naming


def _naming(files: Sequence[str]) -> Naming:
    """The finest division into fields that a pattern can read back."""
    *folders, names = zip(*(file.split("/") for file in files), strict=True)
    stems, suffixes = zip(*(_cut_suffix(name) for name in names), strict=True)
    levels = [*folders, stems]
    ends = [[Piece(("/",) * len(files))]] * len(folders) + [[Piece((".",) * len(files)), Piece(suffixes)]]
    pieces = []
    for texts, end in zip(levels, ends, strict=True):
        divided = list(_divide(texts))
        trial = [Piece(piece.texts, f"f{i}" * piece.varies) for i, piece in enumerate(divided)]
        pieces += [*(divided if Naming(list(texts), trial).pattern() is not None else [Piece(texts)]), *end]
    _name_fields(pieces)
    return Naming(list(files), pieces)


def _cut_suffix(name: str) -> tuple[str, str]:
    stem, _, suffix = name.removesuffix(".gz").rpartition(".")
    return stem, suffix + ".gz" * name.endswith(".gz")


def _tokens(text: str) -> list[str]:
    """Words, with the separators between them at the odd places. A date with its time is one word."""
    tokens = [""]
    for place, part in enumerate(_MOMENT.split(text)):
        first, *rest = [part] if place % 2 else _SEPARATOR.split(part)
        tokens[-1] += first
        tokens += rest
    return tokens


def _divide(texts: Texts) -> Iterator[Piece]:
    rows = [_tokens(text) for text in texts]
    if len({tuple(row[1::2]) for row in rows}) == 1:
        columns = list(zip(*rows, strict=True))
    else:  # names of several words: match from both ends, and what is between is one field
        room = min(map(len, rows)) - 1
        left = _matching([tuple(row[i] for row in rows) for i in range(room)])
        right = _matching([tuple(row[-1 - i] for row in rows) for i in range(room - len(left))])
        middle = tuple("".join(row[len(left) : len(row) - len(right)]) for row in rows)
        columns = [*left, middle, *reversed(right)]
    for column in columns:
        yield from _divide_word(column) if all(column) else [Piece(column)]


def _matching(columns: list[Texts]) -> list[Texts]:
    """The first words, each with its separator, that differ between files in their numbers at most."""
    count = 0
    while count + 1 < len(columns) and all(_is_alike(column) for column in columns[count : count + 2]):
        count += 2
    return columns[:count]


def _is_alike(texts: Texts) -> bool:
    return len({re.sub(r"\d+", "0", text) for text in texts}) == 1


def _divide_word(texts: Texts) -> list[Piece]:
    """ "S001R04" is S001, R and 04; "subjecta" is subject and a; "fist2" is fist and 2."""
    if len(set(texts)) == 1 or any(_SEPARATOR.search(text) for text in texts):
        return [Piece(texts)]
    if not _is_alike(texts):
        heads = [texts[0][:size] for size in range(min(map(len, texts)) - 1, 2, -1)]
        if head := next((h for h in heads if vocabulary.field_after(h) and all(t.startswith(h) for t in texts)), ""):
            return [Piece((head,) * len(texts)), Piece(tuple(text.removeprefix(head) for text in texts))]
        numbered = [re.fullmatch(r"(\D+)(\d+)", text) for text in texts]
        stems = tuple(found[1] for found in numbered if found)
        if all(numbered) and vocabulary.are_classes(stems) and len(set(texts)) >= 2 * len(set(stems)):
            return [Piece(stems), Piece(tuple(found[2] for found in numbered if found))]
        return [Piece(texts)]
    pieces = [Piece(run) for run in zip(*map(_RUNS.findall, texts), strict=True)]
    first, second = pieces[:2] if len(pieces) > 1 else (pieces[0], None)
    if second and second.varies and first.texts[0].casefold() in ("s", "p"):  # people know a subject as S01
        pieces[:2] = [Piece(tuple(a + b for a, b in zip(first.texts, second.texts, strict=True)), "subject")]
    return pieces


def _name_fields(pieces: list[Piece]) -> None:
    names: dict[Texts, str] = {}

    def give(piece: Piece, *choices: str, guessed: bool = False) -> None:
        spare = [f"{choices[-1]}{number}" for number in range(2, len(pieces) + 2)]
        name = names.get(piece.texts) or next(name for name in (*choices, *spare) if name not in names.values())
        names[piece.texts] = piece.name = name
        piece.guessed = guessed

    occasions = []
    for place, piece in enumerate(pieces):
        before = "".join("/" if each.name or each.varies else each.texts[0] for each in pieces[:place])
        word = re.search(r"([^\W\d_]+)([-_. ]?)$", before)
        numbers = all(text[:1].isdigit() for text in piece.texts)
        known = word and (len(word[1]) > 2 or not word[2]) and vocabulary.field_after(word[1])
        if not piece.varies:
            continue
        if place == len(pieces) - 1:
            give(piece, "extension")
        elif all(_MOMENT.fullmatch(text) for text in piece.texts):
            give(piece, "date")
        elif piece.name or known:
            give(piece, piece.name or known or "")
        elif word and numbers and (usual := vocabulary.field_by_letter(word[1])):
            give(piece, usual, guessed=True)
        elif word and numbers and vocabulary.is_telling(word[1]):
            give(piece, word[1].casefold())
        elif vocabulary.are_sessions(piece.texts):
            occasions.append(piece)
        elif vocabulary.are_classes(piece.texts):
            give(piece, "class", "condition")

    for piece in reversed(occasions):  # an outer train and test may well hold different people
        give(piece, "session", "part")

    unnamed = [piece for piece in pieces if piece.varies and not piece.name]
    for piece in [piece for piece in unnamed if piece.texts in names]:
        give(piece, "")
    unnamed = [piece for piece in unnamed if not piece.name]
    words = [piece for piece in unnamed if all(re.fullmatch(r"\D{2,}", text) for text in piece.texts)]
    if words and "class" not in names.values():
        give(words[-1], "class", guessed=True)
    fields = [piece for piece in pieces if piece.varies and piece.name != "extension"]
    for piece in [piece for piece in unnamed if not piece.name]:
        piece.placed = True
        has_digits = any(letter.isdigit() for text in piece.texts for letter in text)
        counts = all(text.isdigit() or len(text) == 1 for text in piece.texts) and has_digits
        if piece is fields[-1]:
            give(piece, "run" if counts else "recording" if has_digits else "group", guessed=not counts)
        elif not has_digits and len(set(piece.texts)) == 2 and len(max(piece.texts, key=len)) == 1:
            give(piece, "group", guessed=True)
        else:
            give(piece, "subject", "session" if has_digits else "condition", "group", guessed=True)


def _written(piece: Piece, digits: str) -> str:
    if not piece.name:
        return piece.texts[0].replace("{", "{{").replace("}", "}}")
    return f"{{{piece.name}{digits * all(text.isdecimal() for text in piece.texts)}}}"
