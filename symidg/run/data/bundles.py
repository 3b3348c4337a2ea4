"""Short runs travel together, so that many of them cost no more than one long one."""

from collections.abc import Iterator, Sequence
from math import inf
from typing import NamedTuple

from symidg.run.data.recording import Part, Piece, task_rows


class Batch(NamedTuple):
    """Pieces that are in memory together, each with the name of its part."""

    names: Sequence[str]
    pieces: Sequence[Piece]

    @property
    def rows(self) -> int:
        return sum(len(piece.x) for piece in self.pieces)

    def in_pieces(self, most: int) -> "Batch":
        """Of at most that many rows, and none of them empty."""
        if all(0 < len(piece.x) <= most for piece in self.pieces):
            return self
        names, pieces = [], []
        for name, whole in zip(*self, strict=True):
            for first in range(0, len(whole.x), most):
                names.append(name)
                pieces.append(whole.rows(first, first + most))
        return Batch(names, pieces)

    def cut(self, most: int) -> Iterator["Batch"]:
        """Into batches of about that many rows at most, leaving out empty pieces."""
        (names, pieces), first, rows = self.in_pieces(most), 0, 0
        for end, piece in enumerate(pieces, 1):
            rows += len(piece.x)
            if rows >= most or end == len(pieces):
                yield Batch(names[first:end], pieces[first:end])
                first, rows = end, 0


class Bundle(NamedTuple):
    """One task: a part that is read piece by piece, or several that are in memory."""

    parts: Sequence[Part]
    #: Infinite for a part that does not say.
    rows: float

    def batches(self) -> Iterator[Batch]:
        if len(self.parts) == 1:
            yield from (Batch([self.parts[0].name], [each]) for each in self.parts[0].pieces())
            return
        names, pieces = [], []
        for part in self.parts:
            for piece in part.pieces():
                names.append(part.name)
                pieces.append(piece)
        yield Batch(names, pieces)


def bundled(parts: Sequence[Part]) -> list[Bundle]:
    sizes = [getattr(part, "rows", inf) for part in parts]
    most, first, rows = task_rows(sum(size for size in sizes if size < inf)), 0, 0.0
    bundles = []
    for at, size in enumerate(sizes):
        if at > first and rows + size > most:
            bundles.append(Bundle(parts[first:at], rows))
            first, rows = at, 0.0
        rows += size
    return [*bundles, Bundle(parts[first:], rows)]
