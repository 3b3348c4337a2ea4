"""Binary files of columns: Parquet and NPZ."""

import math
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from symidg.present.logs.arrow import as_numpy
from symidg.present.logs.labels import Label
from symidg.present.logs.streamed import Batch, StreamedGroup
from symidg.present.logs.table import MOST_COMPRESSION, Run, check_declared, reading
from symidg.run.data.recording import PIECE_ROWS

_PANDAS_INDEX = "__index_level_0__"


def open_parquet(name: str, path: Path) -> list[Run]:
    """A Parquet file, of which only the wanted columns will be read."""
    import pyarrow as pa

    with _parquet(name, path) as file:
        schema = file.schema_arrow
    headings = [
        "time"
        if field.name == _PANDAS_INDEX
        and pa.types.is_temporal(field.type)
        and "time" not in schema.names
        else field.name
        for field in schema
    ]
    read = partial(_parquet_batches, name, path, schema.names)
    return [[StreamedGroup(name, [Label.of(heading) for heading in headings], read)]]


def _parquet_batches(
    name: str, path: Path, fields: Sequence[str], positions: Sequence[int]
) -> Iterator[Batch]:
    chosen, rows = [fields[at] for at in positions], 0
    with _parquet(name, path) as file:
        for batch in file.iter_batches(PIECE_ROWS, columns=[*{*chosen}], use_threads=False):
            rows += len(batch)
            yield [as_numpy(batch[field]) for field in chosen], rows / file.metadata.num_rows


@contextmanager
def _parquet(name: str, path: Path) -> Iterator[Any]:
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

    # Without a buffer size, Arrow holds whole row groups, which can be the whole file.
    with (
        reading(name, pa.ArrowException, KeyError),
        ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file,
    ):
        yield file


@dataclass(frozen=True)
class _Member:
    """An array in an NPZ file."""

    path: Path
    member: str
    shape: tuple[int, ...]

    def slices(self) -> Iterator[np.ndarray]:
        with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as file:
            _, by_columns, dtype = _npy_header(file)
            # An array that is stored by columns has no run of bytes that holds some of its rows.
            whole = self.load() if by_columns or dtype.hasobject else None
            for start in range(0, self.shape[0], PIECE_ROWS):
                shape = (min(PIECE_ROWS, self.shape[0] - start), *self.shape[1:])
                if whole is None:
                    data = file.read(math.prod(shape) * dtype.itemsize)
                    yield np.frombuffer(data, dtype).reshape(shape)
                else:
                    yield whole[start : start + PIECE_ROWS]

    def load(self) -> np.ndarray:
        with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as file:
            return npy.read_array(file, allow_pickle=False)


def npz_variables(path: Path) -> list[tuple[str, Any]]:
    """The arrays by name, unread. Python objects are passed over: loading them runs code."""
    variables: list[tuple[str, Any]] = []
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as file:
                shape, _, dtype = _npy_header(file)
            array, name = _Member(path, member, shape), member.removesuffix(".npy")
            if dtype.hasobject:
                variables.append((name, None))
                continue
            stored = min(archive.getinfo(member).file_size, path.stat().st_size * MOST_COMPRESSION)
            check_declared(name, math.prod(shape) * max(dtype.itemsize, 1), stored)
            if dtype.names:
                records = array.load()
                variables += [(field, records[field]) for field in dtype.names]
            else:
                variables.append((name, array))
    return variables


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    first = npy.read_magic(file) == (1, 0)
    return (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
