"""Logs as a recording to identify from, or as a live stream to learn from."""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from symidg.arrays import Array
from symidg.errors import InputError, SymidgWarning
from symidg.present.logs.assemble import assemble
from symidg.present.logs.formats import open_file, open_frame
from symidg.present.logs.recipe import Recipe, make_recipe, wanted_by
from symidg.present.logs.table import Run, Table, reading
from symidg.present.logs.text import TextReader
from symidg.present.logs.timing import watched
from symidg.present.logs.wanted import JOIN, NoColumnError, Wanted
from symidg.run.data.recording import Demonstrations, Part, Piece

if TYPE_CHECKING:
    from symidg.declare.game import Game

_PROGRESS_DELAY = 0.5


@dataclass(frozen=True, eq=False)
class _Log:
    table: Table
    recipe: Recipe
    progress: bool

    @property
    def name(self) -> str:
        return self.table.name

    def pieces(self) -> Iterator[Piece]:
        return self.recipe.pieces(self._blocks())

    def runs(self) -> list[list[Piece]]:
        """The pieces of each run that the log names."""
        runs: dict[float, list[Piece]] = {}
        missing = size = 0
        for piece, numbers in self.recipe.numbered_pieces(self._blocks()):
            missing, size = missing + piece.missing, size + len(numbers)
            starts = np.flatnonzero(np.diff(numbers, prepend=np.nan)).tolist()
            for first, last in pairwise([*starts, len(numbers)]):
                t = None if piece.t is None else piece.t[first:last]
                share = Piece(piece.x[first:last], piece.u[first:last], t)
                runs.setdefault(numbers[first], []).append(share)
        if missing:
            hint = f" If rows hold different channels, {JOIN}." if missing >= size / 2 else ""
            warnings.warn(
                f"{self.name}: rows left out for missing values: {missing}.{hint}",
                SymidgWarning,
                stacklevel=3,
            )
        return list(runs.values())

    def _blocks(self) -> Iterator[Array]:
        if not self.progress:
            yield from (block.values for block in self.table.blocks())
            return
        from tqdm import tqdm

        with tqdm(
            desc=f"Reading {self.name}",
            total=1.0,
            bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
            delay=_PROGRESS_DELAY,
            leave=False,
        ) as bar:
            for block in self.table.blocks():
                bar.update(min(block.done, 1.0) - bar.n)
                yield block.values


class Logs:
    """Logs from ``load_logs``, whose rows are read when they are needed.

    They serve wherever ``Demonstrations`` do.
    """

    def __init__(self, parts: Sequence[_Log]) -> None:
        self._parts = tuple(parts)

    def __repr__(self) -> str:
        return f"Logs({', '.join(part.name for part in self._parts)})"

    def parts(self) -> Sequence[Part]:
        """One for each log.

        :meta private:
        """
        return self._parts

    def read(self) -> Demonstrations:
        """Read all samples into memory.

        Returns:
            A run for each log, or for each that its ``run`` column names. There are times if every
            log has them. Unrecorded controls have no column.
        """
        x, u, t = [], [], []
        for part in self._parts:
            for pieces in part.runs():
                x.append(np.concatenate([piece.x for piece in pieces]))
                u.append(np.concatenate([piece.u for piece in pieces]))
                if times := [piece.t for piece in pieces if piece.t is not None]:
                    t.append(np.concatenate(times))
        recipe = self._parts[0].recipe
        states, signals = zip(*(np.split(each, [recipe.states], axis=1) for each in x), strict=True)
        return Demonstrations(
            states, u, t if len(t) == len(x) else None, signals if recipe.signals else None
        )


def load_logs(game: "Game", sources: Any, *, progress: bool = False, join: bool = False) -> Logs:
    """Open logs, to read the samples that the ``[data]`` section of ``game`` picks from them.

    Args:
        game: Its states, signals and controls are the columns to read.
        sources: The path of a log, a pandas or Polars data frame, or a mapping from names to
            columns; or a list of these, each of which is a run.
        progress: Whether a long read shows a bar on standard error.
        join: Take the sources as channels of one recording, each with its own times. States are
            interpolated and controls are held. A list of such lists is several recordings.

    Returns:
        The logs, with their headers checked. Their rows are read when they are needed.

    Raises:
        InputError: A log cannot be read, or lacks a column.
    """
    listed = list(sources) if isinstance(sources, list | tuple | Iterator) else [sources]
    if not listed:
        raise InputError("No log was given; pass a path or a data frame, or a list of them.")
    wanted = wanted_by(game, join)
    if not join:
        tables = _apart(listed, wanted)
    elif all(isinstance(each, list | tuple) and each for each in listed):
        tables = [table for each in listed for table in _joined(each, wanted)]
    else:
        tables = _joined(listed, wanted)
    return Logs(
        [_Log(each, make_recipe(game, each.layout, each.name), progress) for each in tables]
    )


def _name(source: Any, index: int) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else f"data frame {index}"


def _open(source: Any, index: int, wanted: Wanted) -> Sequence[Run]:
    if isinstance(source, str | os.PathLike):
        return open_file(source, wanted)
    return open_frame(source, wanted, _name(source, index))


def _apart(sources: Sequence[Any], wanted: Wanted) -> list[Table]:
    tables = []
    for index, source in enumerate(sources):
        try:
            tables += _tables(_open(source, index, wanted), wanted, _name(source, index))
        except NoColumnError as refusal:
            if len(sources) == 1 or not refusal.found:
                raise
            raise refusal.unless_joined("logs") from None
    return tables


def _tables(runs: Sequence[Run], wanted: Wanted, name: str) -> list[Table]:
    titles = [f"{name}, run {at}" for at in range(len(runs))] if len(runs) > 1 else [name]
    return [assemble(run, wanted, title) for run, title in zip(runs, titles, strict=True)]


def _joined(sources: Sequence[Any], wanted: Wanted) -> list[Table]:
    """The recordings that the sources make up between them."""
    names = [_name(source, index) for index, source in enumerate(sources)]
    opened, whole = [], True
    for index, source in enumerate(sources):
        own = replace(wanted, stem=Path(names[index]).stem)
        runs = _open(source, index, own)
        found = {tuple(own.present([x for group in run for x in group.labels])) for run in runs}
        whole &= found == {wanted.required}
        # A workbook's sheets are runs if they have the same channels, and else parts of one run.
        opened.append(runs if len(found) == 1 else [[group for run in runs for group in run]])
    if whole:
        return [each for at, runs in enumerate(opened) for each in _tables(runs, wanted, names[at])]
    if len({len(runs) for runs in opened}) > 1:
        counts = ", ".join(f"{n} has {len(runs)}" for n, runs in zip(names, opened, strict=True))
        raise InputError(f"Logs that are joined need equally many runs, but {counts}.")
    tables = []
    for number, shares in enumerate(zip(*opened, strict=True)):
        stems = [Path(name).stem for name, run in zip(names, shares, strict=True) for _ in run]
        name = " + ".join(names) + (f", run {number}" if len(opened[0]) > 1 else "")
        tables.append(assemble([group for run in shares for group in run], wanted, name, stems))
    return tables


def stream_rows(game: "Game", stream: IO[bytes]) -> Iterator[Piece]:
    """The samples of a text log, each as soon as its line has arrived."""
    name = "standard input"
    with reading(name):
        read = getattr(stream, "read1", stream.read)  # read would wait for a full buffer
        reader = TextReader(read, wanted_by(game), name, live=True)
        layout = reader.header.layout
        blocks = (block.values for block in watched(reader.blocks(), layout, name))
        yield from make_recipe(game, layout, name).pieces(blocks, live=True)
