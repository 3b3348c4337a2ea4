"""Named arrays as a table: a data frame's columns, or the variables of an NPZ or .mat file."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from symidg.arrays import Array
from symidg.errors import InputError
from symidg.present.logs.cells import CellReader
from symidg.present.logs.labels import Label, Layout, Wanted
from symidg.present.logs.table import Block, reading
from symidg.run.data.recording import PIECE_ROWS


@runtime_checkable
class Stored(Protocol):
    """An array that stays on disk."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def slices(self) -> Iterator[np.ndarray]:
        """``PIECE_ROWS`` rows at a time."""

    def load(self) -> np.ndarray:
        """All of it."""


Variable = np.ndarray | Stored


class _Column(NamedTuple):
    label: Label
    variable: Variable
    #: Which column of the variable it is.
    at: int = 0


@dataclass(frozen=True, eq=False)
class ArrayTable:
    """Columns of equal length."""

    name: str
    layout: Layout
    columns: Sequence[_Column]

    def blocks(self) -> Iterator[Block]:
        rows = self.columns[0].variable.shape[0]
        sources = {id(column.variable): _slices(column.variable) for column in self.columns}
        cells = CellReader(self.name, self.layout)
        with reading(self.name):
            for start in range(0, rows, PIECE_ROWS):
                slices = {key: next(source) for key, source in sources.items()}
                size = min(PIECE_ROWS, rows - start)
                arrays = [slices[id(c.variable)].reshape(size, -1)[:, c.at] for c in self.columns]
                yield Block(convert(arrays, cells, start), (start + size) / rows)


def convert(arrays: Sequence[np.ndarray], cells: CellReader, start: int) -> Array:
    """The values (columns, rows) of columns of any type, which follow ``start`` other rows."""
    values = np.empty((len(arrays), len(arrays[0])))
    cells.learn_marks(cell for array in arrays if array.dtype.kind in "OUT" for cell in array)
    for slot, array in enumerate(arrays):
        if array.dtype.kind in "biuf":
            values[slot] = cells.numbers(slot, array.astype(np.float64, copy=False))
        elif array.dtype.kind in "mM" and cells.is_time(slot):
            values[slot] = cells.clock.from_stamps(array)
        else:
            listed = (array.astype(str) if array.dtype.kind in "SmM" else array).tolist()
            values[slot] = cells.column(slot, listed, lambda index: f"row {start + index + 1}")
    return values


def open_arrays(named: Iterable[tuple[object, Any]], wanted: Wanted, name: str) -> list[ArrayTable]:
    """The runs in vectors named after columns, or in matrices ``x`` and ``u``."""
    variables = [(Label.of(key), _variable(value)) for key, value in named]
    states = _matrix("x", variables)
    if states is None or len(states.shape) != 3:
        return [_table(variables, wanted, name)]
    # A stack of runs. What is not stacked, such as a vector of times, serves them all.
    runs = states.shape[0]
    loaded = [(label, _loaded(variable)) for label, variable in variables]
    return [
        _table(
            [(label, v[run] if v.ndim > 1 and len(v) == runs else v) for label, v in loaded],
            wanted,
            f"{name}, run {run}",
        )
        for run in range(runs)
    ]


def _table(variables: list[tuple[Label, Variable]], wanted: Wanted, name: str) -> ArrayTable:
    columns = [
        _Column(label, v if v.shape[1:] in ((), (1,)) else _loaded(v).T)
        for label, v in variables
        if len(v.shape) == 1 or (len(v.shape) == 2 and 1 in v.shape)
    ]
    for key, channels in (("x", wanted.states), ("u", wanted.controls)):
        matrix = _matrix(key, variables)
        absent = wanted.absent([column.label for column in columns])
        if matrix is not None and matrix.shape and {*absent} & {*channels}:
            columns = _with_matrix(columns, key, matrix, channels, name)
    labels = [column.label for column in columns]
    if wanted.absent(labels):
        others = [label for label, _ in variables if label not in labels]
        shaped = [Label.of(f"{label.text} (not a vector)")._replace(name="") for label in others]
        raise wanted.refusal(labels + shaped, name)
    layout = wanted.layout(labels, name)
    chosen = [columns[position] for position in layout.positions]
    if len({column.variable.shape[0] for column in chosen}) > 1:
        lengths = ", ".join(f"{c.label.text} has {c.variable.shape[0]}" for c in chosen)
        raise InputError(f"{name}: each column needs a value for each sample, but {lengths}.")
    return ArrayTable(name, layout, chosen)


def _with_matrix(
    columns: list[_Column], key: str, matrix: Variable, channels: Sequence[str], name: str
) -> list[_Column]:
    """``columns``, with those of ``matrix`` under the names of the ``channels``."""
    shape = matrix.shape
    if len(shape) == 1 and len(channels) > 1:
        return columns  # an ordinary column that happens to be called x or u
    if shape[1:] not in ((), (len(channels),)):
        if len(shape) != 2 or shape[0] != len(channels):
            raise InputError(
                f"{name}: {key} has shape {shape}, but needs a row for each sample and a column "
                f"for each of {', '.join(channels)}."
            )
        matrix = _loaded(matrix).T
    others = [column for column in columns if column.label.name not in channels]
    return others + [_Column(Label.of(channel), matrix, at) for at, channel in enumerate(channels)]


def _matrix(key: str, variables: list[tuple[Label, Variable]]) -> Variable | None:
    by_name = {label.name: variable for label, variable in variables}
    return by_name.get(key, by_name.get(key.upper()))


def _variable(value: Any) -> Variable:
    if isinstance(value, Stored):
        return value
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, value.data)
    try:
        return np.asarray(value)
    except ValueError:
        return np.fromiter(value, object)  # ragged: an error only if the column is needed


def _loaded(variable: Variable) -> np.ndarray:
    return variable if isinstance(variable, np.ndarray) else variable.load()


def _slices(variable: Variable) -> Iterator[np.ndarray]:
    if isinstance(variable, np.ndarray):
        return (variable[at : at + PIECE_ROWS] for at in range(0, len(variable), PIECE_ROWS))
    return variable.slices()
