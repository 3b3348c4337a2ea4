"""Tell runs apart by the column that names them."""

from collections.abc import Iterable, Iterator

import numpy as np

from symidg.arrays import Array


def numbered(blocks: Iterable[Array], slot: int | None) -> Iterator[tuple[Array, Array]]:
    """The blocks, and for each row the number of its run, which the column at ``slot`` names.

    A name that comes again after others is a new run, unless the runs take turns row by row. Then
    the rows of each block are gathered by run.
    """
    last, count = np.nan, 0
    interleaved: bool | None = None
    numbers: dict[float, int] = {}
    for values in blocks:
        if slot is None or not values.size:
            yield values, np.zeros(values.shape[1])
            continue
        names = held(values[slot], last)
        changes = (names != np.r_[last, names[:-1]]) & np.isfinite(names)
        last = names[-1]
        if interleaved is None and len(names) > 2:
            interleaved = take_turns(names)
        if interleaved:
            distinct, first, inverse = np.unique(
                np.nan_to_num(names), return_index=True, return_inverse=True
            )
            for name in distinct[np.argsort(first)].tolist():
                numbers.setdefault(name, count + 1 + len(numbers))
            runs = np.array([numbers[name] for name in distinct.tolist()], float)[inverse]
            order = np.argsort(runs, kind="stable")
            yield values[:, order], runs[order]
        else:
            runs = count + np.cumsum(changes, dtype=float)
            count = int(runs[-1])
            yield values, runs


def take_turns(names: Array) -> bool:
    """Whether the runs with these names are mixed, as in a table that was sorted by time."""
    known = names[np.isfinite(names)]
    changes = np.count_nonzero(np.diff(known))
    return bool(changes > len(known) / 4 and changes >= 2 * len(np.unique(known)) - 1)


def held(values: Array, before: float) -> Array:
    """``values``, with each missing one replaced by the last known."""
    known = np.isfinite(values)
    if known.all():
        return values
    latest = np.maximum.accumulate(np.where(known, np.arange(len(values)), -1))
    return np.where(latest >= 0, values[latest], before)
