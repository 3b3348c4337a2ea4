"""MATLAB files up to version 7, through SciPy.

SciPy trusts the sizes and types that a file declares: it would take gigabytes for a damaged one, or
crash. So the file is first checked against MathWorks' "MAT-File Format".
"""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

from symidg.present.logs.mat.tree import OBJECT, Node, Struct, listed, text_of
from symidg.present.logs.table import check_declared

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = frozenset([*range(1, 8), 9, 12, 13, 16, 17, 18])
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17
_COMPLEX = 0x800
#: MATLAB writes no larger variable before version 7.3.
_LARGEST_VARIABLE = 1 << 31
_DEEPEST = 64
#: The bytes of a number in version 4, by the tens of a matrix's type.
_V4_BYTES = (8, 4, 4, 2, 2, 1)


def read_tree(path: Path) -> Struct:
    """The variables by name."""
    _check(memoryview(path.read_bytes()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about variables that are not needed
        content = loadmat(path, appendmat=False, chars_as_strings=False)
    return {key: _node(value) for key, value in content.items() if not key.startswith("__")}


def _node(value: object) -> Node:
    if isinstance(value, MatlabOpaque | MatlabObject | MatlabFunction):
        return OBJECT
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype.kind == "U":
        return text_of(np.ascontiguousarray(value).view(np.uint32)) if value.size else ""
    if fields := value.dtype.names:
        items = value.ravel(order="F")
        return listed([{field: _node(item[field]) for field in fields} for item in items])
    if value.dtype.hasobject:
        return listed([_node(item) for item in value.ravel(order="F")])
    return value.squeeze() if value.size else np.empty(0)


def _check(data: memoryview) -> None:
    if 0 in data[:4]:
        _check_version_4(data)
        return
    order = "<" if data[126:_HEADER_BYTES] == b"IM" else ">"
    if len(data) < _HEADER_BYTES:
        raise EOFError("it ends within its header")
    for kind, content in _elements(data[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            _, size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(content, 8))
            check_declared("a variable", size, _LARGEST_VARIABLE)
            unpacked = memoryview(zlib.decompressobj().decompress(content, size + 8))
            kind, content = next(_elements(unpacked, order))
        if kind == _MATRIX:
            _check_matrix(content, order, _DEEPEST)


def _check_version_4(data: memoryview) -> None:
    order = "<" if 0 <= struct.unpack_from("<i", data)[0] < 5000 else ">"
    at = 0
    while at < len(data):
        kind, rows, columns, imaginary, name = struct.unpack_from(f"{order}5I", data, at)
        size = name + rows * columns * _V4_BYTES[kind // 10 % 10] * (2 if imaginary else 1)
        check_declared("a matrix", size, len(data) - at - 20)
        at += 20 + size


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each data element."""
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # up to four bytes stand in the tag itself
            yield kind & 0xFFFF, data[at + 4 : at + 8][: kind >> 16]
            size = 0
        else:
            check_declared("a variable", size, len(data) - at - 8)
            yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_matrix(data: memoryview, order: str, depth: int) -> None:
    parts = list(_elements(data, order))
    if not parts:
        return
    if not depth or len(parts[0][1]) != 8:
        raise ValueError("a variable is malformed")
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    sort, pair = flags & 0xFF, bool(flags & _COMPLEX)
    plain = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _SPARSE: 6 + pair, _FUNCTION: 3, _OPAQUE: 4}
    count, nested = plain.get(sort, 4 + pair), parts[plain.get(sort, 4 + pair) :]
    expected = int(sort in (_FUNCTION, _OPAQUE))
    if sort not in (_OPAQUE, _SPARSE):
        items = math.prod(np.frombuffer(parts[1][1], f"{order}u4").tolist())
        # Each item takes a byte at least, but for blanks and for structs that have no field.
        check_declared("an array", items, len(data) + (1 << 16))
        if sort in (_STRUCT, _OBJECT):
            (width,) = struct.unpack(f"{order}I", parts[count - 2][1])
            expected = items * (len(parts[count - 1][1]) // max(width, 1))
        elif sort == _CELL:
            expected = items
    kinds = {kind for kind, _ in parts[:count]}
    if len(parts) != count + expected or not kinds <= _PLAIN_TYPES:
        raise ValueError("a variable is malformed")
    for kind, content in nested:
        if kind != _MATRIX:
            raise ValueError("a variable is malformed")
        _check_matrix(content, order, depth - 1)
