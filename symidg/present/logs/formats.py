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
from symidg.present.logs.decode import chunks_of_lines
from symidg.present.logs.lvm import LVM_MARK, open_lvm
from symidg.present.logs.mat import open_mat
from symidg.present.logs.mdf import open_mdf
from symidg.present.logs.ros import open_bag
from symidg.present.logs.ros.stores import MCAP_MARK, ROS1_MARK
from symidg.present.logs.sheets import open_workbook
from symidg.present.logs.stored import npz_variables, open_parquet
from symidg.present.logs.table import Run, reading
from symidg.present.logs.tdms import open_tdms
from symidg.present.logs.text import TextFile, opened
from symidg.present.logs.ulog import open_ulog
from symidg.present.logs.wanted import Wanted

_ZIP, _OLD_EXCEL, _HDF5 = b"PK", b"\xd0\xcf\x11\xe0", b"\x89HDF"
#: MATLAB's own header stands before the HDF5 file.
_MAT_HEADER_BYTES = 512
_BAG_INDEX = "metadata.yaml"
_REFUSED = {
    b"\x93NUMPY": "is a bare NumPy array. Save named arrays with numpy.savez(path, x=x, u=u).",
    _HDF5: "is an HDF5 file. Save its columns as Parquet, NPZ or CSV, or in Octave with save -v7.",
    b"# Created by Octave": "is in Octave's own format. Save it again with save -v7.",
    b"Octave-1-": "is in Octave's own format. Save it again with save -v7.",
    b"TDSh": "is only the index of a TDMS file. Give the .tdms file beside it.",
}


def open_file(source: PathLike, wanted: Wanted) -> Sequence[Run]:
    """The runs in a file, whatever its name ends in, or in the folder of a ROS 2 bag."""
    name = os.fspath(source)
    with reading(name):
        # Absolute, since a worker may run in another folder.
        path = Path(source).expanduser().absolute()
        folder = path.parent if path.name == _BAG_INDEX else path
        if (folder / _BAG_INDEX).is_file():
            return open_bag(name, folder, wanted)
        if path.is_dir():
            raise InputError(
                f"Cannot read {name}: it is a directory, and not a ROS 2 bag with a {_BAG_INDEX}. "
                "Give the logs in it."
            )
        if path.exists() and not path.is_file():
            raise InputError(
                f"{name} is a pipe or a device, but logs are read repeatedly. Save it to a file."
            )
        with path.open("rb") as file:
            start = file.read(_MAT_HEADER_BYTES + len(_HDF5))
        for mark, reason in _REFUSED.items():
            if start.startswith(mark):
                raise InputError(f"{name} {reason}")
        return _open_binary(name, path, start, wanted) or _open_text(name, path, wanted)


def _open_binary(name: str, path: Path, start: bytes, wanted: Wanted) -> Sequence[Run]:
    """No runs at all if the file does not ``start`` as a binary format does."""
    if start.startswith(b"PAR1"):
        return open_parquet(name, path)
    if start.startswith((ROS1_MARK, MCAP_MARK, b"SQLite format 3\0")):
        return open_bag(name, path, wanted)
    if start.startswith((b"MDF     ", b"UnFinMF ")):
        return open_mdf(name, path)
    if start.startswith(b"TDSm"):
        return open_tdms(name, path, wanted)
    if start.startswith(b"ULog\x01\x12\x35"):
        return open_ulog(name, path)
    hdf5 = start.startswith(b"MATLAB 7.3") or start[_MAT_HEADER_BYTES:] == _HDF5
    # Version 4 has no mark, but starts with a small integer.
    if (
        hdf5
        or start.startswith(b"MATLAB 5.0")
        or (path.suffix.lower() == ".mat" and 0 in start[:32])
    ):
        return open_mat(name, path, wanted, hdf5)
    if start.startswith((_ZIP + b"\3\4", _ZIP + b"\5\6")):
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        if all(member.endswith(".npy") for member in members):
            return open_arrays(npz_variables(path), wanted, name)
        if not {"[Content_Types].xml", "mimetype"} & {*members}:
            raise InputError(f"{name} is a zip archive. Unpack it, and give the logs in it.")
    if start.startswith((_ZIP + b"\3\4", _OLD_EXCEL)):
        return open_workbook(name, path, wanted)
    return []


def _open_text(name: str, path: Path, wanted: Wanted) -> Sequence[Run]:
    with opened(name, path) as (stream, _):
        top = next(chunks_of_lines(lambda _: stream.read(4096), [], name), "")
    if top.startswith(LVM_MARK):
        return open_lvm(name, path)
    return [[TextFile.open(name, path, wanted)]]


def open_frame(frame: Any, wanted: Wanted, name: str) -> Sequence[Run]:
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
