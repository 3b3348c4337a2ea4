"""Check that a table's times make sense: that their unit is plausible, and that they advance."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from symidg.arrays import Array
from symidg.declare.time_units import TIME_UNITS
from symidg.errors import InputError
from symidg.present.logs.table import Block, Caveats, Table, warn
from symidg.present.logs.wanted import Layout

#: Fewer rows than the first say little about a clock, and more than the second no more.
_JUDGED_ROWS = (10, 4096)
#: Steps of so many seconds are doubtful, and are beyond belief.
DOUBTFUL_STEP, _ABSURD_STEP = 1.0, 900.0
#: Simulators repeat a time at an event, but not this often.
_MOST_REPEATS = 0.1


class TimedTable:
    """A table whose clock is checked, and mended if it is coarser than the sampling."""

    def __init__(self, table: Table) -> None:
        self._table, self.name, self.layout = table, table.name, table.layout
        self._caveat = Caveats()

    def blocks(self) -> Iterator[Block]:
        blocks = self._table.blocks()
        if not self.layout.timed:
            yield from blocks
            return
        head: list[Block] = []
        while _rows(head) < _JUDGED_ROWS[1] and (block := next(blocks, None)):
            head.append(block)
        step, doubts = _judge(head, self.layout, self.name, mend=True) if head else (0.0, [])
        whole = chain(iter(head), blocks)
        del head
        yield from _spread(whole, step, self.layout) if step else whole
        for doubt in doubts:  # only now, since a fault in the rows would make them moot
            self._caveat(doubt)


def watched(blocks: Iterable[Block], layout: Layout, name: str) -> Iterator[Block]:
    """The blocks of a live stream, none of which waits for the next to be checked."""
    head: list[Block] = []
    for block in blocks:
        if layout.timed and _rows(head) < _JUDGED_ROWS[0]:
            head.append(block)
            for doubt in _judge(head, layout, name, mend=False)[1]:
                warn(doubt)
        yield block


def usual_step(t: Array) -> float:
    """The time from row to row, even where a coarse clock repeats; 0 if it never advances."""
    steps = np.diff(t)
    ticks = steps[steps > 0]
    return float(np.median(ticks) * len(ticks) / np.sum(steps >= 0)) if len(ticks) else 0.0


def _rows(blocks: list[Block]) -> int:
    return sum(block.values.shape[1] for block in blocks)


def _judge(head: list[Block], layout: Layout, name: str, mend: bool) -> tuple[float, list[str]]:
    """The rows' true step if they are to be spread by it, and what to warn of."""
    values = np.hstack([block.values[:, : _JUDGED_ROWS[1]] for block in head])
    values = values[:, np.isfinite(values[-1])]
    label = layout.labels[-1]
    place = f"{name}, column {label.text!r}"
    steps = np.diff(values[-1])
    step = usual_step(values[-1])
    enough = values.shape[1] >= _JUDGED_ROWS[0]
    doubts = _unit_doubts(layout, step, enough, place) if head[-1].origin is None else []
    # Rows that each hold other channels, or belong to other runs, may well share a time.
    known = np.isfinite(values)
    alike = (known[:, 1:] & known[:, :-1]).all(axis=0)
    alike &= (np.diff(values[list(layout.worded)]) == 0).all(axis=0)
    repeats = np.count_nonzero(alike & (steps == 0))
    if not enough or repeats <= _MOST_REPEATS * len(steps):
        return 0.0, doubts
    mend = mend and _moves_evenly(values[:, known.all(axis=0)])
    doubts.append(
        f"{place}: the time repeats in {repeats} of the first {values.shape[1]} rows. "
        + (
            f"The clock is coarser than the sampling, so rows with the same stamp are spread "
            f"evenly, about {step:.3g} s apart. Log finer times if you can."
            if mend
            else "Log a finer clock or, if the rows belong to several runs, name the column that "
            "tells them apart with run in the game's [data] section."
        )
    )
    return step if mend else 0.0, doubts


def _unit_doubts(layout: Layout, step: float, enough: bool, place: str) -> list[str]:
    own, given = layout.labels[-1].unit, layout.time_unit
    if given and TIME_UNITS.get(own.lower(), TIME_UNITS[given]) != TIME_UNITS[given]:
        return [f"{place} is said to be in {own}, but is read in {given}, the game's time_unit."]
    if own or given:
        return []
    doubt = f"{place} has no unit, and as seconds its rows are {step:g} s apart."
    remedy = 'Set time_unit in the game\'s [data] section to "s", "ms", "us" or "ns".'
    if step >= _ABSURD_STEP:
        raise InputError(f"{doubt} {remedy}")
    return [f"{doubt} It is read so. {remedy}"] if step >= DOUBTFUL_STEP and enough else []


def _moves_evenly(values: Array) -> bool:
    """Whether rows with one stamp follow each other, and are neither copies nor separate runs."""
    channels, t = values[:-1], values[-1]
    repeated, moves = np.diff(t) == 0, abs(np.diff(channels))
    if repeated.all() or not repeated.any():
        return False
    within, across = moves[:, repeated].mean(axis=1), moves[:, ~repeated].mean(axis=1)
    lag = max(2, round(len(t) / np.count_nonzero(~repeated)))
    further = abs(channels[:, lag:] - channels[:, :-lag]).mean(axis=1) if lag < len(t) else across
    return bool(((within > across / 2) & (within < 2 * across) & (within < further)).any())


def _spread(blocks: Iterable[Block], step: float, layout: Layout) -> Iterator[Block]:
    """Rows with the same stamp, spaced evenly up to the next, or by ``step`` if that is far off."""
    waiting = None
    for block in chain(blocks, [None]):
        if block is not None and waiting is not None:
            block = block._replace(values=np.hstack([waiting.values, block.values]))
        current = block or waiting
        if current is None or not current.values.size:
            continue
        values = current.values
        other_run = (np.diff(values[list(layout.worded)]) != 0).any(axis=0)
        starts = np.flatnonzero(np.r_[True, (np.diff(values[-1]) != 0) | other_run])
        counts = np.diff(starts, append=values.shape[1])
        steps = np.diff(values[-1, starts], append=np.inf) / counts
        steps = np.where((steps > 0) & (steps < 3 * step), steps, step)
        rank = np.arange(values.shape[1]) - np.repeat(starts, counts)
        spread = np.vstack([values[:-1], values[-1] + rank * np.repeat(steps, counts)])
        # The last stamp may go on in the next block.
        end = values.shape[1] if block is None else starts[-1]
        waiting = current._replace(values=values[:, end:])
        yield current._replace(values=spread[:, :end])
