"""MATLAB files of version 7.3: HDF5, with the axes of every array in reverse."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from symidg.present.logs.mat.tree import OBJECT, Node, Struct, listed, text_of
from symidg.present.logs.table import MOST_COMPRESSION, check_declared
from symidg.run.data.recording import PIECE_ROWS

_DEEPEST = 32


@dataclass(frozen=True)
class _Dataset:
    """A vector or a matrix that stays in the file."""

    path: Path
    key: str
    shape: tuple[int, ...]

    def slices(self) -> Iterator[np.ndarray]:
        with h5py.File(self.path, "r", locking=False) as file:
            dataset = file[self.key]
            axis = max(at for at, size in enumerate(dataset.shape) if size > 1)
            for start in range(0, self.shape[0], PIECE_ROWS):
                rows = dataset[(slice(None),) * axis + (slice(start, start + PIECE_ROWS),)]
                yield rows.T.reshape(-1, *self.shape[1:])

    def load(self) -> np.ndarray:
        with h5py.File(self.path, "r", locking=False) as file:
            return np.asarray(file[self.key][()].T.reshape(self.shape))


def read_tree(path: Path) -> Struct:
    """The variables by name. Long arrays are not read yet."""
    if not h5py.is_hdf5(path):
        raise ValueError("its header is not followed by the HDF5 that save -v7.3 writes")
    with h5py.File(path, "r", locking=False) as file:
        return {key: _node(item, path, _DEEPEST) for key, item in _members(file) if key[0] != "#"}


def _members(group: Any) -> list[tuple[str, Any]]:
    """But for links to other places, which MATLAB never writes."""
    own = (key for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink))
    return [(key, group[key]) for key in own]


def _node(item: Any, path: Path, depth: int) -> Node:
    if not depth:
        raise ValueError("its cells or structs nest without end")
    if "MATLAB_object_decode" in item.attrs:
        return OBJECT
    if isinstance(item, h5py.Group):
        return None if "MATLAB_sparse" in item.attrs else _struct(item, path, depth - 1)
    is_text = item.attrs.get("MATLAB_class") in (b"char", "char")
    if item.attrs.get("MATLAB_empty", 0) or not item.size or item.external or item.is_virtual:
        return "" if is_text else np.empty(0)
    stored = min(item.id.get_storage_size(), path.stat().st_size)
    check_declared(item.name, item.nbytes, max(stored * MOST_COMPRESSION, PIECE_ROWS))
    if h5py.check_ref_dtype(item.dtype):
        return listed(_referred(item, path, depth - 1))
    if item.dtype.kind not in "biuf":
        return None
    if is_text:
        return text_of(np.atleast_2d(item[()].T))
    if item.size <= PIECE_ROWS:
        return np.asarray(item[()]).T.squeeze()
    return _Dataset(path, item.name, tuple(size for size in item.shape[::-1] if size > 1))


def _referred(dataset: Any, path: Path, depth: int) -> list[Node]:
    return [_node(dataset.file[each], path, depth) for each in np.ravel(dataset[()])]


def _struct(group: Any, path: Path, depth: int) -> Node:
    fields = {key: _node(item, path, depth) for key, item in _members(group)}
    # In an array of structs, each field refers to its values, and is not itself a cell.
    is_array = fields and all(
        isinstance(item, h5py.Dataset)
        and h5py.check_ref_dtype(item.dtype)
        and "MATLAB_class" not in item.attrs
        and item.size > 1
        for _, item in _members(group)
    )
    if not is_array:
        return fields
    return [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True)]
