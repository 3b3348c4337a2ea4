"""Recorded trajectories, served in pieces so that no step needs all of them in memory."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from symidg.arrays import Array, Indices, as_floats, check_channels
from symidg.derive.program import Program
from symidg.errors import InputError

#: The samples in a piece of a log. Arrays are in memory anyway, so their pieces can be longer.
PIECE_ROWS = 1 << 16
_DOUBLE = np.dtype(float)
_NO_GAPS: Indices = np.empty(0, np.intp)


def task_rows(total: float) -> int:
    """Each task costs a thread a wait for the GIL, so there are few, if enough to share."""
    return int(min(max(-(-total // 16), 1 << 18), 1 << 21))


@dataclass(eq=False, slots=True)
class Piece:
    """Consecutive samples. Time stepping back inside it starts a run.

    ``x`` holds the states, and then any signals.
    """

    x: Array
    u: Array
    t: Array | None = None
    #: How many samples of the same file or array came before this piece.
    start: int = 0
    #: The samples that follow rows which were left out.
    gaps: Indices = field(default_factory=lambda: _NO_GAPS)
    #: How many rows were left out because a value was missing.
    missing: int = 0

    def rows(self, first: int, end: int) -> Piece:
        """Some of the samples, without a copy."""
        t = None if self.t is None else self.t[first:end]
        gaps = self.gaps
        if len(gaps):
            gaps = gaps[(first <= gaps) & (gaps < end)] - first
        return Piece(self.x[first:end], self.u[first:end], t, self.start + first, gaps)

    def check_finite(self) -> None:
        if not (np.isfinite(self.x).all() and np.isfinite(self.u).all()):
            raise InputError(
                "The data hold values that are not finite. Remove those samples, or read the "
                "data with load_logs, which leaves them out."
            )


class Part(Protocol):
    """A share of the data that can be pickled to a worker, and read any number of times."""

    @property
    def name(self) -> str:
        """What messages call it: a file's name, or "run 3"."""

    def pieces(self) -> Iterator[Piece]:
        """The samples, in order."""


@runtime_checkable
class Recording(Protocol):
    """Anything that can be identified from: arrays in memory, or logs on disk."""

    def parts(self) -> Sequence[Part]:
        """The independent shares, in order."""


def parts_of(data: Recording, program: Program) -> Sequence[Part]:
    """The parts of what a user passed as data, whose pieces will be checked against the game."""
    if not hasattr(data, "parts"):
        raise InputError(
            "data must be Demonstrations(x=..., u=...) or load_logs(game, ...), not a "
            f"{type(data).__name__}."
        )
    widths = None if program.unrecorded else (len(program.input_names), len(program.controls))
    return [
        part if type(part) is _Slice and part.widths == widths else _Checked(part, program)
        for part in data.parts()
    ]


def checked(piece: Piece, program: Program) -> Piece:
    """With a column of zeros for each unrecorded control."""
    states, controls = len(program.states), program.control_names
    if program.signals and piece.x.shape[1] == states:
        raise InputError(
            f"The game has the signals {', '.join(program.input_names[states:])}; pass them as "
            "Demonstrations(x, u, t, signals=...)."
        )
    check_channels(piece.x, program.input_names, "x with signals" if program.signals else "x")
    if not program.unrecorded:
        check_channels(piece.u, controls, "u")
        return piece
    recorded = [k for k in range(len(controls)) if k not in program.unrecorded]
    given = piece.u[:, recorded] if piece.u.shape[1] == len(controls) else piece.u
    check_channels(given, [controls[k] for k in recorded], "u")
    u = np.zeros((len(given), len(controls)))
    u[:, recorded] = given
    return replace(piece, u=u)


@dataclass(frozen=True, eq=False)
class _Checked:
    part: Part
    program: Program

    @property
    def name(self) -> str:
        return self.part.name

    def pieces(self) -> Iterator[Piece]:
        return (checked(piece, self.program) for piece in self.part.pieces())


@dataclass(eq=False, slots=True)
class _Slice:
    name: str
    piece: Piece
    signals: Array | None
    #: The columns of the states with the signals, and of the controls.
    widths: tuple[int, int]
    rows: int

    def pieces(self) -> Iterator[Piece]:
        if self.signals is None:
            yield self.piece
            return
        for first in range(0, len(self.signals), 2 * PIECE_ROWS):
            piece = self.piece.rows(first, first + 2 * PIECE_ROWS)
            yield replace(piece, x=np.hstack([piece.x, self.signals[first:][: len(piece.x)]]))


class Demonstrations:
    """Recorded runs, as arrays.

    Each argument is an array for one run, or a list with an array for each. Runs may differ in
    length, time may be uneven, and time stepping back starts a new run. Arrays are not copied. The
    attributes of the same names are tuples with an array for each run.

    Args:
        x: The states (samples, states).
        u: The controls (samples, controls) of all players, side by side in declared order. Those
            that the game declares as ``unrecorded`` may be left out; None if all are.
        t: The times (samples,) in seconds; one array may serve all runs. Without times the runs are
            not replayed, and the dynamics are not tested.
        signals: The game's signals (samples, signals), if it has some.
    """

    x: tuple[Array, ...]
    u: tuple[Array, ...]
    t: tuple[Array, ...] | None
    signals: tuple[Array, ...] | None = None

    def __init__(
        self,
        x: ArrayLike | Sequence[ArrayLike],
        u: ArrayLike | Sequence[ArrayLike] | None,
        t: ArrayLike | Sequence[ArrayLike] | None = None,
        signals: ArrayLike | Sequence[ArrayLike] | None = None,
    ) -> None:
        several = _is_list_of_runs(x)
        self.x = _samples(x, several, "x")
        self.u = tuple(run[:, :0] for run in self.x) if u is None else _samples(u, several, "u")
        if signals is not None:
            self.signals = _samples(signals, several, "signals")
            self._check_lengths("signals", self.signals)
        self.t = None if t is None else _times(t, several, len(self.x))
        self._check_lengths("u", self.u)
        if self.t is not None:
            self._check_lengths("t", self.t)
        if not any(map(len, self.x)):
            raise InputError("x holds no samples; pass an array (samples, states).")

    def __len__(self) -> int:
        return sum(map(len, self.x))

    def __repr__(self) -> str:
        return f"Demonstrations(runs={len(self.x)}, samples={len(self)})"

    def parts(self) -> Sequence[Part]:
        """The runs, cut into pieces that threads and workers can share.

        :meta private:
        """
        parts, size, none = [], task_rows(len(self)), (None,) * len(self.x)
        runs = zip(self.x, self.u, self.t or none, self.signals or none, strict=True)
        for index, (x, u, t, w) in enumerate(runs):
            run, (count, width) = Piece(x, u, t, 0, _NO_GAPS), x.shape
            widths = (width if w is None else width + w.shape[1], u.shape[1])
            if 0 < count <= size:
                parts.append(_Slice(f"run {index}", run, w, widths, count))
                continue
            for start in range(0, count, size):
                piece = run.rows(start, start + size)
                signals = None if w is None else w[start : start + size]
                parts.append(_Slice(f"run {index}", piece, signals, widths, len(piece.x)))
        return parts

    def _check_lengths(self, what: str, runs: tuple[Array, ...]) -> None:
        if len(runs) != len(self.x):
            raise InputError(f"x has {len(self.x)} runs but {what} has {len(runs)}; match them.")
        if [*map(len, runs)] == [*map(len, self.x)]:
            return
        for index, (x, other) in enumerate(zip(self.x, runs, strict=True)):
            if len(x) != len(other):
                transposed = len(other) in x.shape[1:] or x.shape[1] in other.shape[1:]
                raise InputError(
                    f"In run {index}, x has shape {x.shape} but {what} has shape {other.shape}; "
                    "they need a row for each sample."
                    + (" Transpose any array that is (channels, samples)." if transposed else "")
                )


def _is_list_of_runs(x: Any) -> bool:
    if isinstance(x, list | tuple):
        return bool(x) and as_floats(x[0], "x").ndim == 2
    return np.ndim(x) == 3


def _runs(values: Any, several: bool, what: str) -> list[Array]:
    if several and not np.iterable(values):
        raise InputError(f"x is a list of runs, so {what} must be one too.")
    return [
        run
        if type(run) is np.ndarray and run.dtype is _DOUBLE and run.flags.aligned
        else as_floats(run, what)
        for run in (values if several else [values])
    ]


def _samples(values: Any, several: bool, what: str) -> tuple[Array, ...]:
    return tuple(
        run if run.ndim == 2 else _column(run, what) for run in _runs(values, several, what)
    )


def _column(run: Array, what: str) -> Array:
    if run.ndim != 1:
        raise InputError(
            f"A run of {what} must have shape (samples, channels), but has shape {run.shape}. "
            f"If x is a list of runs, {what.replace('x', 'u')} must be one too."
        )
    return run[:, None]


def _times(t: Any, several: bool, count: int) -> tuple[Array, ...]:
    shared = several and np.iterable(t) and np.ndim(next(iter(t), 0)) == 0
    runs = _runs(t, several and not shared, "t")
    for index, run in enumerate(runs):
        if run.shape not in ((run.size,), (run.size, 1)):
            raise InputError(f"t must hold a time for each sample, but has shape {run.shape}.")
        if not (math.isfinite(np.vdot(run, run)) or np.isfinite(run).all()):
            sample = np.flatnonzero(~np.isfinite(run))[0]
            raise InputError(f"In run {index}, t is not finite at sample {sample}; remove it.")
    return tuple(run if run.ndim == 1 else run.reshape(-1) for run in runs) * (
        count if shared else 1
    )
