"""Binary files of columns: Parquet, NPZ and .mat."""

import math
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from symidg.errors import InputError
from symidg.present.logs.arrow import as_numpy
from symidg.present.logs.cells import CellReader
from symidg.present.logs.columns import convert
from symidg.present.logs.labels import Label, Layout, Wanted
from symidg.present.logs.table import Block, reading
from symidg.run.data.recording import PIECE_ROWS

_PANDAS_INDEX = "__index_level_0__"


@dataclass(frozen=True)
class ParquetTable:
    """A Parquet file, of which only the wanted columns are read."""

    name: str
    path: Path
    layout: Layout
    fields: tuple[str, ...]

    @classmethod
    def open(cls, name: str, path: Path, wanted: Wanted) -> "ParquetTable":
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
        layout = wanted.layout([Label.of(heading) for heading in headings], name)
        return cls(name, path, layout, tuple(schema.names[at] for at in layout.positions))

    def blocks(self) -> Iterator[Block]:
        cells, start = CellReader(self.name, self.layout), 0
        with _parquet(self.name, self.path) as file:
            for batch in file.iter_batches(
                PIECE_ROWS, columns=[*{*self.fields}], use_threads=False
            ):
                values = convert([as_numpy(batch[field]) for field in self.fields], cells, start)
                start += len(batch)
                yield Block(values, start / file.metadata.num_rows)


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
            elif dtype.names:
                records = array.load()
                variables += [(field, records[field]) for field in dtype.names]
            else:
                variables.append((name, array))
    return variables


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    first = npy.read_magic(file) == (1, 0)
    return (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)


def mat_variables(name: str, path: Path) -> list[tuple[str, Any]]:
    """The arrays by name. The fields of a struct count as variables."""
    from scipy.io import loadmat
    from scipy.io.matlab import MatlabOpaque, MatReadError

    with reading(name, MatReadError, TypeError, IndexError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about variables that are not needed
        content = loadmat(path, appendmat=False, simplify_cells=True)
    variables = list(_fields(content, ""))
    arrays = [(key, value) for key, value in variables if not isinstance(value, MatlabOpaque)]
    if variables and not arrays:
        raise InputError(
            f"{name} holds only MATLAB objects, such as a table or a timeseries. Save plain "
            "arrays, or export the table with writetable."
        )
    return arrays


def _fields(struct: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Fields go by their own names in a lone struct, and as ``struct.field`` beside others."""
    own = {key: value for key, value in struct.items() if not key.startswith("__")}
    structs = [key for key, value in own.items() if isinstance(value, Mapping)]
    for key, value in own.items():
        if key in structs:
            lone = len(structs) == 1 and not own.keys() & value.keys()
            yield from _fields(value, prefix if lone else f"{prefix}{key}.")
        else:
            yield prefix + key, value
