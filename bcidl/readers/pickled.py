"""A pickled dict of NumPy arrays, from Python 2 or 3, read without unpickling.

The opcodes only build inert lists and `_Call`s. Nothing is imported or called, and an array takes its memory from
bytes that are in the file, whatever shape it claims.
"""

import io
import math
import pickletools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bcidl.errors import UserError, require
from bcidl.readers.unpacking import damaged

MAX_OPCODES = 10_000  # an array takes about 50
_ALLOWED = re.compile(
    r"numpy (ndarray|dtype)|numpy\._?core\.(multiarray _reconstruct|numeric _frombuffer)|_codecs encode"
)
_LITERAL = re.compile(r"(SHORT_)?(BIN)?(INT|LONG|FLOAT|STRING|UNICODE|BYTES|BYTEARRAY)\d?")
_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False}


@dataclass(eq=False, repr=False)
class _Call:
    name: str
    arguments: list
    state: Any = None


def load_arrays(path: Path) -> dict[str, np.ndarray]:
    try:
        found = _evaluate(path)
        require(
            isinstance(found, dict), f"{path} is a pickle of something other than a dict of arrays. Save it as .npz."
        )
        return {name: _array(value) for name, value in found.items() if isinstance(value, _Call)}
    except UserError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError):
        raise damaged(path, "it is not a whole pickle of arrays of numbers") from None


def _evaluate(path: Path) -> Any:
    stack: list[Any] = []
    marks: list[int] = []
    memo: dict[Any, Any] = {}

    def take(count: int | None = None) -> list:
        """The last items, or all since the last mark."""
        first = marks.pop() if count is None else len(stack) - count
        items, stack[first:] = stack[first:], []
        return items

    def refuse(what: str) -> UserError:
        return UserError(f"{path} is a pickle that holds more than NumPy arrays ({what[:80]}), so it is not loaded.")

    for count, (opcode, argument, _) in enumerate(pickletools.genops(io.BytesIO(path.read_bytes()))):
        name = opcode.name
        if count > MAX_OPCODES:
            raise refuse(f"over {MAX_OPCODES:,} items")
        if _LITERAL.fullmatch(name) or name in _CONSTANTS:
            stack.append(_CONSTANTS.get(name, argument))
        elif name == "MARK":
            marks.append(len(stack))
        elif name.endswith("PUT") or name == "MEMOIZE":
            memo[len(memo) if argument is None else argument] = stack[-1]
        elif name.endswith("GET"):
            stack.append(memo[argument])
        elif "TUPLE" in name:
            stack.append(take({"TUPLE": None, "EMPTY_TUPLE": 0, "TUPLE1": 1, "TUPLE2": 2, "TUPLE3": 3}[name]))
        elif name in ("EMPTY_DICT", "DICT"):
            stack.append(_pairs(take(0 if name == "EMPTY_DICT" else None)))
        elif name in ("SETITEM", "SETITEMS"):
            pairs = _pairs(take(2 if name == "SETITEM" else None))
            stack[-1].update(pairs)
        elif name in ("GLOBAL", "STACK_GLOBAL"):
            target = str(argument) if name == "GLOBAL" else " ".join(take(2))
            if not _ALLOWED.fullmatch(target):
                raise refuse(target.replace(" ", "."))
            stack.append(target.split()[1])
        elif name == "REDUCE":
            stack.append(_Call(*take(2)))
        elif name == "BUILD":
            state = stack.pop()
            stack[-1].state = state
        elif name not in ("PROTO", "FRAME", "STOP", "READONLY_BUFFER"):
            raise refuse(f"the opcode {name}")
    return stack[-1]


def _pairs(items: list) -> dict[str, Any]:
    keys = [key.decode("latin-1") if isinstance(key, bytes) else key for key in items[::2]]
    return dict(zip(keys, items[1::2], strict=True))


def _array(call: _Call) -> np.ndarray:
    if call.name == "_frombuffer":
        content, dtype, shape, order = call.arguments[:4]
    else:
        shape, dtype, fortran, content = call.state[-4:]
        order = "F" if fortran else "C"
    if isinstance(content, _Call):  # how Python 3 writes bytes for Python 2
        content = content.arguments[0]
    spelling = dtype.state[1] + dtype.arguments[0]
    if not re.fullmatch(r"[<>|=][iuf][1248]", spelling) or not all(isinstance(n, int) and n > 0 for n in shape):
        raise ValueError("not an array of numbers")
    values = np.frombuffer(content.encode("latin-1") if isinstance(content, str) else content, spelling)
    if len(shape) > 32 or math.prod(shape) != values.size:
        raise ValueError("the shape doesn't fit the content")
    return values.reshape(shape, order=order)
