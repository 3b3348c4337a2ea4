"""Parse regular lines at Arrow's speed, and leave all others to the careful reader."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from symidg.arrays import Array
from symidg.errors import InputError
from symidg.present.logs.cells import MISSING, CellReader
from symidg.present.logs.header import Header, may_hold_remarks

_NULLS = sorted({spell(word) for word in MISSING for spell in (str.lower, str.upper, str.title)})


def parse_regular_lines(text: str, header: Header, cells: CellReader) -> Array | None:
    """The values (columns, rows) of whole lines, or None if any of them needs a closer look."""
    import pyarrow as pa

    if len(cells.marks) > 1 or ('"' in text and text.count('"') % 2) or may_hold_remarks(text):
        return None
    try:
        columns = _columns(text, header, cells)
        if all(column.null_count for column in columns):
            blank = rf'\n[{re.escape(header.separator)} \t"]*(?=\n)'
            columns = _columns(re.sub(blank, "", "\n" + text), header, cells)
        return np.array([_values(slot, column, cells) for slot, column in enumerate(columns)])
    except (pa.ArrowException, InputError):
        return None


def as_numpy(column: Any) -> np.ndarray:
    """An Arrow column, with NaN or NaT for null. Arrow's own conversion would import pandas."""
    import pyarrow as pa

    if isinstance(column, pa.ChunkedArray):
        return np.concatenate([as_numpy(chunk) for chunk in column.chunks] or [np.empty(0)])
    kind = column.type
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        dtype = np.dtype(f"{'M' if pa.types.is_timestamp(kind) else 'm'}8[{kind.unit}]")
    elif kind in (pa.int64(), pa.uint64()) and not column.null_count:
        dtype = np.dtype(str(kind))  # a double would round a Unix time in nanoseconds
    elif pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        column = column if kind == pa.float64() else column.cast(pa.float64(), safe=False)
        dtype = np.dtype(np.float64)
    else:
        return np.fromiter(column.to_pylist(), object, len(column))
    validity, data = column.buffers()
    rows = slice(column.offset, column.offset + len(column))
    values = np.frombuffer(data or b"", dtype, rows.stop)[rows]
    if not column.null_count:
        return values
    valid = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")[rows]
    return np.where(valid, values, np.array(None).astype(dtype))


def _columns(text: str, header: Header, cells: CellReader) -> list[Any]:
    import pyarrow as pa
    from pyarrow import csv

    names = [str(position) for position in header.layout.positions]
    types = dict.fromkeys(names, pa.float64())
    first = text[:4096].lstrip("\n").partition("\n")[0].split(header.separator)
    at = header.layout.positions[-1]
    time = "".join(first[at : at + 1])
    if header.layout.timed and (cells.clock.started or ":" in time or cells.clock.is_unix(time)):
        types[names[-1]] = pa.string()
    types |= {names[slot]: pa.string() for slot in header.layout.worded}
    # Some writers end each row with a separator, and others omit empty cells at the end.
    unnamed = len(first) == header.width + 1 and not first[-1].strip()
    size = len(first) if unnamed or len(first) == header.least_width else header.width
    if unnamed:
        types[str(header.width)] = pa.null()
    # Arrow's threads may release a buffer while Python exits, so it must not be Python's.
    buffer = pa.BufferOutputStream()
    buffer.write(text.encode())
    table = csv.read_csv(
        buffer.getvalue(),
        csv.ReadOptions(
            use_threads=False, block_size=1 << 26, column_names=list(map(str, range(size)))
        ),
        csv.ParseOptions(delimiter=header.separator, newlines_in_values='"' in text),
        csv.ConvertOptions(
            column_types=types,
            include_columns=list(types),
            null_values=_NULLS,
            strings_can_be_null=True,
            decimal_point="," if "," in cells.marks else ".",
        ),
    )
    return [table[name] for name in names]


def _values(slot: int, column: Any, cells: CellReader) -> Array:
    import pyarrow as pa

    if column.type == pa.float64():
        return cells.numbers(slot, as_numpy(column))
    if not cells.is_time(slot):
        return _words(slot, column, cells)
    if cells.clock.is_unix(column[0].as_py()) and not column.null_count:
        return cells.clock.from_stamps(as_numpy(column.cast(pa.int64())).view("M8[ns]"))
    for zone in (None, "UTC"):
        try:
            stamps = column.cast(pa.timestamp("ns", zone))
        except pa.ArrowInvalid:
            continue
        # The first cell is also read with care, which refuses a date that has no seconds.
        cells.column(slot, column[:1].to_pylist(), str)
        return cells.clock.from_stamps(as_numpy(stamps))
    return cells.column(slot, column.to_pylist(), str)


def _words(slot: int, column: Any, cells: CellReader) -> Array:
    """Each distinct word is read once."""
    import pyarrow as pa

    if "," not in cells.marks:
        with suppress(pa.ArrowInvalid):
            return as_numpy(column.cast(pa.float64()))
    encoded = column.combine_chunks().dictionary_encode(null_encoding="encode")
    values = cells.column(slot, encoded.dictionary.to_pylist(), str)
    return values[as_numpy(encoded.indices).astype(np.intp)]
