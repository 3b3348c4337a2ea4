"""Logs as a recording to identify from, or as a live stream to learn from."""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from symidg.arrays import Array
from symidg.errors import InputError, SymidgWarning
from symidg.present.logs.formats import open_file, open_frame
from symidg.present.logs.recipe import Recipe, make_recipe, wanted_by
from symidg.present.logs.table import Table, reading
from symidg.present.logs.text import TextReader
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
            for values, done in self.table.blocks():
                bar.update(min(done, 1.0) - bar.n)
                yield values


class Logs:
    """Logs whose headers have been checked, and whose rows are read when they are needed."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts = tuple(parts)

    def __repr__(self) -> str:
        return f"Logs({', '.join(part.name for part in self._parts)})"

    def parts(self) -> Sequence[Part]:
        """One for each log."""
        return self._parts

    def read(self) -> Demonstrations:
        """All samples in memory, as a run for each log. There are times if every log has them."""
        x, u, t = [], [], []
        for part in self._parts:
            pieces = list(part.pieces())
            if missing := sum(piece.missing for piece in pieces):
                warnings.warn(
                    f"{part.name}: rows left out for missing values: {missing}.",
                    SymidgWarning,
                    stacklevel=2,
                )
            x.append(np.concatenate([piece.x for piece in pieces]))
            u.append(np.concatenate([piece.u for piece in pieces]))
            if times := [piece.t for piece in pieces if piece.t is not None]:
                t.append(np.concatenate(times))
        return Demonstrations(x, u, t if len(t) == len(x) else None)


def load_logs(game: "Game", sources: Any, *, progress: bool = False) -> Logs:
    """The samples that the ``[data]`` section of ``game`` picks from ``sources``.

    A source is the path of a text, Parquet, NPZ, .mat or xlsx file, a pandas or Polars data frame,
    or a mapping from names to columns. Give one or a list; each is a run. With ``progress``, a
    long read shows a bar on standard error.
    """
    listed = list(sources) if isinstance(sources, list | tuple | Iterator) else [sources]
    if not listed:
        raise InputError("No log was given; pass a path or a data frame, or a list of them.")
    wanted = wanted_by(game)
    parts = []
    for index, source in enumerate(listed):
        if isinstance(source, str | os.PathLike):
            tables = open_file(source, wanted)
        else:
            tables = open_frame(source, wanted, f"data frame {index}")
        for table in tables:
            parts.append(_Log(table, make_recipe(game, table.layout, table.name), progress))
    return Logs(parts)


def stream_rows(game: "Game", stream: IO[bytes]) -> Iterator[Piece]:
    """The samples of a text log, each as soon as its line has arrived."""
    name = "standard input"
    with reading(name):
        read = getattr(stream, "read1", stream.read)  # read would wait for a full buffer
        reader = TextReader(read, wanted_by(game), name, live=True)
        yield from make_recipe(game, reader.header.layout, name).pieces(reader.blocks(), live=True)
