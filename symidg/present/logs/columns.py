"""Named arrays as channels: a data frame's columns, or the variables of an NPZ or .mat file."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from symidg.arrays import Array
from symidg.errors import InputError
from symidg.present.logs.cells import CellReader
from symidg.present.logs.labels import Label
from symidg.present.logs.stacks import unstacked
from symidg.present.logs.table import Block, Group, Run, reading, warn
from symidg.present.logs.variables import (
    Named,
    Variable,
    as_variable,
    called,
    is_vector,
    loaded,
    slices,
)
from symidg.present.logs.wanted import JOIN, Layout, Wanted
from symidg.run.data.recording import PIECE_ROWS

#: A matrix with more lines than this each way is no set of signals.
_MOST_INDEXED = 1024
#: A capital T is more often a torque or a temperature.
_SECOND_CLOCK = re.compile(r"(.*[./])?((t|[Tt]ime)_\w+|\w+_(t|[Tt]ime)|(?i:timestamp))")


class Column(NamedTuple):
    label: Label
    variable: Variable
    #: Which column of the variable it is, or which row if ``wide``.
    at: int = 0
    wide: bool = False

    @property
    def size(self) -> int:
        return self.variable.shape[self.wide] if self.variable.shape else 0


@dataclass(frozen=True, eq=False)
class ArrayTable:
    """The first ``rows`` of some columns, none of which is wide."""

    name: str
    layout: Layout
    columns: Sequence[Column]
    rows: int

    def blocks(self) -> Iterator[Block]:
        sources = {id(column.variable): slices(column.variable) for column in self.columns}
        cells = CellReader(self.name, self.layout)
        with reading(self.name):
            for start in range(0, self.rows, PIECE_ROWS):
                size = min(PIECE_ROWS, self.rows - start)
                parts = {key: next(source)[:size] for key, source in sources.items()}
                arrays = [parts[id(c.variable)].reshape(size, -1)[:, c.at] for c in self.columns]
                values = convert(arrays, cells, start)
                yield Block(values, (start + size) / self.rows, cells.clock.origin)


@dataclass(frozen=True, eq=False)
class ArrayGroup:
    """Columns that are paired row by row."""

    name: str
    columns: Sequence[Column]
    #: Whether columns may be cut to the length of one that is a sample shorter.
    trims: bool = False

    @property
    def labels(self) -> Sequence[Label]:
        return [column.label for column in self.columns]

    def table(self, layout: Layout) -> ArrayTable:
        chosen = [self.columns[position] for position in layout.positions]
        rows, most = min(c.size for c in chosen), max(c.size for c in chosen)
        if most > rows + self.trims:
            lengths = ", ".join(f"{c.label.text} has {c.size}" for c in chosen)
            remedy = (
                f"If they start together, join=True (--join) keeps the first {rows} of each"
                if most == rows + 1
                else "If their rates differ, save a vector of times for each, such as t_x and t_u"
            )
            raise InputError(
                f"{self.name}: each column needs a value for each sample, but {lengths}. {remedy}; "
                "or cut them to one length and save them again."
            )
        with reading(self.name):
            if layout.timed:
                self._check_other_clocks(layout)
            wide = {id(c.variable): c.variable for c in chosen if c.wide}
            tall = {key: loaded(variable).T for key, variable in wide.items()}
        columns = [Column(c.label, tall[id(c.variable)], c.at) if c.wide else c for c in chosen]
        return ArrayTable(self.name, layout, columns, rows)

    def _check_other_clocks(self, layout: Layout) -> None:
        """Warn of times such as ``t_u`` that run beside the clock, but at other instants."""
        clock = self.columns[layout.positions[-1]]
        for at, other in enumerate(self.columns):
            name = other.label.name
            if at in layout.positions or not _SECOND_CLOCK.fullmatch(name):
                continue
            if other.size == clock.size and _at_other_instants(_start(clock), _start(other)):
                warn(
                    f"{self.name}: {name!r} holds other times than {clock.label.name!r}, but all "
                    f"channels are read at those of {clock.label.name!r}. If some belong to "
                    f"{name!r}, save them with it in a file of their own, and {JOIN}."
                )


def _start(column: Column) -> Array:
    """The first values of a column, or none if it does not hold numbers."""
    if not column.size:
        return np.empty(0)
    part = next(slices(loaded(column.variable).T if column.wide else column.variable))
    values = part.reshape(len(part), -1)[:, column.at]
    return values.astype(float) if values.dtype.kind in "iuf" else np.empty(0)


def _at_other_instants(t: Array, other: Array) -> bool:
    """Whether two clocks overlap, and are apart by more than rounding."""
    if len(t) < 2 or len(t) != len(other) or not (np.isfinite(t) & np.isfinite(other)).all():
        return False
    step, other_step = np.median(np.diff(t)), np.median(np.diff(other))
    alike = step / 10 < other_step < 10 * step and (np.diff(other) >= 0).mean() > 0.9
    overlap = max(t.min(), other.min()) < min(t.max(), other.max())
    return bool(alike and overlap and np.median(abs(other - t)) > step / 10)


def convert(arrays: Sequence[np.ndarray], cells: CellReader, start: int) -> Array:
    """The values (columns, rows) of columns of any type, which follow ``start`` other rows."""
    values = np.empty((len(arrays), len(arrays[0])))
    cells.learn_marks(cell for array in arrays if array.dtype.kind in "OUT" for cell in array)
    for slot, array in enumerate(arrays):
        kind, is_time = array.dtype.kind, cells.is_time(slot)
        if kind in "iu" and is_time and len(array) and cells.clock.is_unix(array[0]):
            values[slot] = cells.clock.from_stamps(array.astype(np.int64).view("M8[ns]"))
        elif kind in "biuf":
            with np.errstate(invalid="ignore"):  # a signalling NaN is as missing as a quiet one
                values[slot] = cells.numbers(slot, array.astype(np.float64, copy=False))
        elif kind in "mM" and is_time:
            values[slot] = cells.clock.from_stamps(array)
        else:
            listed = (array.astype(str) if kind in "SmM" else array).tolist()
            values[slot] = cells.column(slot, listed, lambda index: f"row {start + index + 1}")
    return values


def open_arrays(named: Iterable[tuple[object, Any]], wanted: Wanted, name: str) -> list[Run]:
    """The runs in vectors named after columns, or in matrices such as ``x`` and ``u``."""
    variables = [(Label.of(key), as_variable(value)) for key, value in named]
    return runs_of(variables, wanted, name, matlab=False)


def runs_of(variables: Sequence[Named], wanted: Wanted, name: str, matlab: bool) -> list[Run]:
    """A matrix's lines are ``m[0]``, ``m[1]``, ..., or ``m(1)``, ``m(2)``, ... for ``matlab``."""
    runs = unstacked(variables, wanted, name)
    names = [f"{name}, run {run}" for run in range(len(runs))] if len(runs) > 1 else [name]
    return [
        _by_clock(_columns(run, wanted, title, matlab), wanted, title)
        for run, title in zip(runs, names, strict=False)
    ]


def _columns(variables: Sequence[Named], wanted: Wanted, name: str, matlab: bool) -> list[Column]:
    columns = [
        Column(label, v, wide=v.shape[1:] not in ((), (1,)))
        for label, v in variables
        if is_vector(v)
    ]
    for key, channels in (
        ("x", wanted.states),
        ("u", wanted.controls),
        ("signals", wanted.signals),
    ):
        matrix = called(key, variables)
        absent = wanted.absent([column.label for column in columns])
        if matrix is not None and matrix.shape and {*absent} & {*channels}:
            columns = _with_matrix(columns, key, matrix, channels, name)
    for label, variable in variables:
        if len(variable.shape) == 2 and 1 < min(variable.shape) <= _MOST_INDEXED:
            lines = _lines(label, variable, matlab)
            if matlab and _starts_with_time(lines[0], columns, wanted):
                aliases = (*lines[0].label.aliases, "time", "t")
                lines[0] = lines[0]._replace(label=lines[0].label._replace(aliases=aliases))
            columns += lines
        elif not is_vector(variable):
            columns.append(Column(Label(f"{label.text} (not a vector)", ""), np.empty(0)))
    return columns


def _lines(label: Label, matrix: Variable, matlab: bool) -> list[Column]:
    """The matrix's signals, of which there are fewer than samples."""
    indices = [f"({at + 1})" if matlab else f"[{at}]" for at in range(min(matrix.shape))]
    return [
        Column(
            Label(
                label.name + end,
                label.name + end,
                label.unit,
                tuple(a + end for a in label.aliases),
            ),
            matrix,
            at,
            wide=matrix.shape[0] < matrix.shape[1],
        )
        for at, end in enumerate(indices)
    ]


def _starts_with_time(first: Column, others: list[Column], wanted: Wanted) -> bool:
    """Simulink's To File block writes the times as the first row."""
    signals = wanted.columns_of(wanted.states + wanted.controls + wanted.signals)
    taken = any(first.label.distance(word) is not None for word in signals)
    if not first.wide or taken or first.label.name.lower() in ("x(1)", "u(1)"):
        return False
    if wanted.has_clock([column.label for column in others]):
        return False
    row = loaded(first.variable)[0]
    return row.dtype.kind in "iuf" and bool((row[1:] >= row[:-1]).all() and row[-1] > row[0])


def _with_matrix(
    columns: list[Column], key: str, matrix: Variable, channels: Sequence[str], name: str
) -> list[Column]:
    """``columns``, with those of ``matrix`` under the names of the ``channels``."""
    shape = matrix.shape
    if len(shape) == 1 and len(channels) > 1:
        return columns  # an ordinary column that happens to be called x or u
    wide = shape[1:] not in ((), (len(channels),))
    if wide and (len(shape) != 2 or shape[0] != len(channels)):
        raise InputError(
            f"{name}: {key} has shape {shape}, but needs a row for each sample and a column "
            f"for each of {', '.join(channels)}."
        )
    others = [column for column in columns if column.label.name not in channels]
    return others + [Column(Label.of(each), matrix, at, wide) for at, each in enumerate(channels)]


def _by_clock(columns: list[Column], wanted: Wanted, name: str) -> list[Group]:
    """A group for each length, if the needed columns differ in length and each has its times."""
    by_size: dict[int, list[Column]] = {}
    for column in columns:
        by_size.setdefault(column.size, []).append(column)
    groups = [ArrayGroup(name, each) for size, each in by_size.items() if size]
    if wanted.required:
        groups = [group for group in groups if wanted.present(group.labels)]
        if len(groups) < 2 or not all(wanted.has_clock(group.labels) for group in groups):
            return [ArrayGroup(name, columns, trims=wanted.join)]
    if len(groups) == 1:
        return [groups[0]]
    return [replace(group, name=f"{name}, {group.labels[0].text}") for group in groups]
