"""A walk over the elements of a .mat file, before SciPy reads it.

SciPy believes what a file declares: it allocates any size, recurses to any depth, and crashes on an unknown data type.
The walk takes the elements in the order that SciPy does, and raises `OverLimit`, or another error if they are damaged.
"""

import math
import struct
import zlib

from workbench.casefiles.limits import MAX_FILE_BYTES
from workbench.casefiles.matpower.budget import Budget, OverLimit, check_nesting

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_IS_COMPLEX = 0x800
_MOST_DIMENSIONS = 32  # SciPy's own limit
_ARRAY_STEPS = 20  # to walk, read and simplify one array
_VARIABLE_STEPS = 100  # more, for one at the top of the file
_VERSION_4_ENTRY_BYTES = (8, 4, 4, 2, 2, 1)


class _Walk:
    def __init__(self, data: bytes | memoryview, order: str, budget: Budget) -> None:
        self._data, self._order, self._budget = memoryview(data), order, budget
        self._pair = struct.Struct(f"{order}II")
        self._at = 0

    def _tag(self) -> tuple[int, int]:
        self._at += 8
        return self._pair.unpack_from(self._data, self._at - 8)

    def _element(self) -> memoryview:
        kind, length = self._tag()
        start = self._at
        if kind >> 16:  # up to four bytes are packed into the tag
            kind, length, start = kind & 0xFFFF, kind >> 16, start - 4
        else:
            self._at += length + -length % 8
        if kind not in _DATA_TYPES or start + length > len(self._data):
            raise ValueError("an element is cut short or of an unknown type")
        return self._data[start : start + length]

    def _integers(self) -> tuple[int, ...]:
        element = self._element()
        if len(element) > 4 * _MOST_DIMENSIONS:
            raise ValueError("an array has too many dimensions")
        return struct.unpack_from(f"{self._order}{len(element) // 4}I", element)

    def array(self, depth: int = 0) -> None:
        check_nesting(depth)
        kind, length = self._tag()
        if kind != _MATRIX:
            raise ValueError("an array is expected")
        if length or not depth:
            for _ in range(self._head()):
                self.array(depth + 1)

    def _head(self) -> int:
        """Pass all of an array but the arrays inside it, and return their number."""
        self._tag()
        flags, _ = self._tag()
        kind = flags & 0xFF
        if kind == _OPAQUE:
            for _ in range(3):
                self._element()
            return self._inner(1)
        shape = self._integers()
        self._element()  # the name
        if not shape:
            raise ValueError("an array has no dimensions")
        if kind == _SPARSE:
            self._budget.reserve(1, max(shape))
        else:
            self._budget.reserve(shape[0], math.prod(float(length or 1) for length in shape[1:]))
        if kind in (_CELL, _FUNCTION):
            return self._inner(math.prod(shape) if kind == _CELL else 1)
        if kind in (_STRUCT, _OBJECT):
            if kind == _OBJECT:
                self._element()  # the class
            (name_length,) = self._integers()
            fields = len(self._element()) // name_length
            self._budget.spend(fields * (_ARRAY_STEPS + fields / 100) + math.prod(shape))  # names are compared in pairs
            return self._inner(math.prod(shape) * fields)
        is_complex = kind != _CHAR and bool(flags & _IS_COMPLEX)
        for _ in range((3 if kind == _SPARSE else 1) + is_complex):
            self._element()
        return 0

    def _inner(self, count: int) -> int:
        self._budget.spend(count * _ARRAY_STEPS)
        return count


def _check_version_4(data: bytes, budget: Budget) -> None:
    order = "<" if 0 <= int.from_bytes(data[:4], "little", signed=True) <= 5000 else ">"
    position = 0
    while position < len(data):
        kind, rows, columns, is_complex, name_length = struct.unpack_from(f"{order}5I", data, position)
        budget.spend(_VARIABLE_STEPS)
        budget.reserve(rows, columns)
        parts = 2 if is_complex == 1 and kind % 10 != 2 else 1  # a sparse matrix has a column for imaginary parts
        position += 20 + name_length + parts * rows * columns * _VERSION_4_ENTRY_BYTES[kind // 10 % 10]


def check_layout(data: bytes, budget: Budget) -> None:
    if 0 in data[:4]:
        _check_version_4(data, budget)
        return
    order = "<" if data[126:128] == b"IM" else ">"
    position, room = _HEADER_BYTES, MAX_FILE_BYTES
    while position < len(data):
        budget.spend(_VARIABLE_STEPS)
        kind, length = struct.unpack_from(f"{order}II", data, position)
        variable: bytes | memoryview = memoryview(data)[position : position + 8 + length]
        if kind == _COMPRESSED:
            variable = zlib.decompressobj().decompress(variable[8:], room + 1)
        room -= len(variable)
        if room < 0:
            raise OverLimit(f"the file unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MiB")
        budget.compute(len(variable) / 8)
        _Walk(variable, order, budget).array()
        position += 8 + length
