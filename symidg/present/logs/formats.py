"""Tell a log's format from its content, and open it with the reader for that."""

import os
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from symidg.errors import InputError
from symidg.files import PathLike
from symidg.present.logs.arrow import as_numpy
from symidg.present.logs.columns import open_arrays
from symidg.present.logs.labels import Wanted
from symidg.present.logs.sheets import open_workbook
from symidg.present.logs.stored import ParquetTable, mat_variables, npz_variables
from symidg.present.logs.table import Table, reading
from symidg.present.logs.text import TextTable

_ZIP, _OLD_EXCEL = b"PK", b"\xd0\xcf\x11\xe0"
_REFUSED = {
    b"\x93NUMPY": "is a bare NumPy array. Save named arrays with numpy.savez(path, x=x, u=u).",
    b"\x89HDF": "is an HDF5 file. Save its columns as Parquet, NPZ or CSV.",
    b"MATLAB 7.3": "is a MATLAB v7.3 file. Save it again in MATLAB with save(name, '-v7').",
    b"# Created by Octave": "is in Octave's own format. Save it again with save -v7.",
}


def open_file(source: PathLike, wanted: Wanted) -> Sequence[Table]:
    """The runs in a file, whatever its name ends in."""
    name = os.fspath(source)
    with reading(name):
        # Absolute, since a worker may run in another folder.
        path = Path(source).expanduser().absolute()
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise InputError(
                f"{name} is a pipe or a device, but logs are read repeatedly. Save it to a file."
            )
        with path.open("rb") as file:
            start = file.read(32)
        for mark, reason in _REFUSED.items():
            if start.startswith(mark):
                raise InputError(f"{name} {reason}")
        if start.startswith(b"PAR1"):
            return [ParquetTable.open(name, path, wanted)]
        # Version 4 has no mark, but starts with a small integer.
        if start.startswith(b"MATLAB 5.0") or (path.suffix.lower() == ".mat" and 0 in start):
            return open_arrays(mat_variables(name, path), wanted, name)
        if start.startswith((_ZIP + b"\3\4", _ZIP + b"\5\6")):
            with zipfile.ZipFile(path) as archive:
                members = archive.namelist()
            if all(member.endswith(".npy") for member in members):
                return open_arrays(npz_variables(path), wanted, name)
            if not {"[Content_Types].xml", "mimetype"} & {*members}:
                raise InputError(f"{name} is a zip archive. Unpack it, and give the logs in it.")
        if start.startswith((_ZIP + b"\3\4", _OLD_EXCEL)):
            return open_workbook(name, path, wanted)
        return [TextTable.open(name, path, wanted)]


def open_frame(frame: Any, wanted: Wanted, name: str) -> Sequence[Table]:
    """The runs in a data frame, a record array or a mapping of columns."""
    columns: list[tuple[object, Any]]
    if isinstance(frame, Mapping):
        columns = list(frame.items())
    elif isinstance(frame, np.ndarray) and frame.dtype.names:
        columns = [(field, frame[field]) for field in frame.dtype.names]
    elif hasattr(frame, "iloc") and hasattr(frame, "columns"):
        columns = _pandas_columns(frame)
    elif hasattr(frame, "__arrow_c_stream__") and hasattr(frame, "columns"):
        import pyarrow as pa

        table = pa.table(frame)
        columns = list(zip(table.column_names, map(as_numpy, table.columns), strict=True))
    else:
        raise InputError(
            "A log must be a path, a data frame or a mapping of columns, not "
            f"{type(frame).__name__}. For arrays, use symidg.Demonstrations(x=x, u=u)."
        )
    return open_arrays(columns, wanted, name)


def _pandas_columns(frame: Any) -> list[tuple[object, Any]]:
    """The columns, with the index if it has a name or holds times."""
    columns = list(frame.items())
    for level, key in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        key = "time" if key is None and index.dtype.kind in "mM" else key
        if key is not None and key not in frame.columns:
            columns.append((key, index))
    # Of a header in several rows, the first holds the names and the last the units.
    return [
        (
            f"{key[0]} [{key[-1]}]" if isinstance(key, tuple) else key,
            column.to_numpy("datetime64[ns]") if column.dtype.kind == "M" else column,  # in UTC
        )
        for key, column in columns
    ]
