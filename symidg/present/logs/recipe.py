"""Apply a game's ``[data]`` section to the columns of a log."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symidg.arrays import Array
from symidg.errors import InputError
from symidg.kernel.evaluate import evaluate
from symidg.kernel.graph import Kernel
from symidg.present.logs.advice import Formula
from symidg.present.logs.labels import Label
from symidg.present.logs.rates import Rate
from symidg.present.logs.runs import numbered
from symidg.present.logs.table import warn
from symidg.present.logs.units import in_degrees, is_unit
from symidg.present.logs.wanted import JOIN, Layout, Wanted
from symidg.run.data.recording import PIECE_ROWS, Piece

if TYPE_CHECKING:
    from symidg.declare.game import Game

Mask = NDArray[np.bool_]


class Condition(NamedTuple):
    """One of the terms that ``keep`` joins with ``and``, and the columns that it reads."""

    kernel: Kernel
    slots: list[int]


@dataclass(frozen=True)
class Recipe:
    """How rows of a log become samples. It holds no SymPy object, so workers need none."""

    name: str
    layout: Layout
    rates: tuple[Rate, ...]
    #: The states, the signals and the controls, from the layout's columns and those rates.
    channels: Kernel
    states: int
    signals: int
    keep: tuple[Condition, ...]
    #: The slot of the column that names the runs.
    run: int | None

    def pieces(self, blocks: Iterable[Array], live: bool = False) -> Iterator[Piece]:
        """Pieces of ``PIECE_ROWS`` samples, however the rows come in blocks, and then the rest.

        A run begins with a gap. If ``live``, no sample waits for the next block.
        """
        return (piece for piece, _ in self.numbered_pieces(blocks, live))

    def numbered_pieces(
        self, blocks: Iterable[Array], live: bool = False
    ) -> Iterator[tuple[Piece, Array]]:
        """The pieces, each with the number of every sample's run."""
        held: list[tuple[Array, Mask]] = []
        size = start = missing = 0
        census = _Census(self.layout)
        left_out, latest = False, None
        rows = numbered(blocks, self.run)
        for rate in self.rates:
            rows = rate(rows)
        for values, runs in rows:
            if not values.shape[1]:
                continue
            samples, usable, rejected = self._samples(values)
            missing += int(np.count_nonzero(~usable & ~rejected))
            if not start + size:
                census.count(np.delete(values, range(-1 - len(self.rates), -1), 0), rejected)
            after_gap = np.concatenate([[left_out], ~usable])
            left_out = bool(after_gap[-1])
            if self.run is not None and len(runs):
                after_gap[:-1] |= np.diff(runs, prepend=runs[0] if latest is None else latest) != 0
                samples, latest = np.vstack([samples, runs]), runs[-1]
            if usable.any():
                held.append(
                    (samples if usable.all() else samples[:, usable], after_gap[:-1][usable])
                )
                size += held[-1][0].shape[1]
            while size >= PIECE_ROWS or (live and size):
                samples, gaps = (
                    np.concatenate(arrays, axis=-1) for arrays in zip(*held, strict=True)
                )
                piece, runs = self._piece(
                    samples[:, :PIECE_ROWS], gaps[:PIECE_ROWS], start, missing
                )
                held = [(samples[:, PIECE_ROWS:], gaps[PIECE_ROWS:])]
                size, start, missing = size - len(piece.x), start + len(piece.x), 0
                yield piece, runs
        if not start + size:
            raise InputError(f"{self.name} has no usable rows: {census.cause()}")
        if size or missing:
            samples, gaps = (np.concatenate(arrays, axis=-1) for arrays in zip(*held, strict=True))
            yield self._piece(samples, gaps, start, missing)

    def _samples(self, values: Array) -> tuple[Array, Mask, Mask]:
        """The channels and the time of each row, which rows are usable, and which rejected."""
        known = np.isfinite(values)
        rejected = np.zeros(values.shape[1], bool)
        for kernel, slots in self.keep:
            rejected |= (evaluate(kernel, values.T)[:, 0] == 0) & known[slots].all(axis=0)
        samples = evaluate(self.channels, values.T).T
        return samples, known.all(axis=0) & np.isfinite(samples).all(axis=0) & ~rejected, rejected

    def _piece(self, samples: Array, gaps: Mask, start: int, missing: int) -> tuple[Piece, Array]:
        runs = np.zeros(len(gaps))
        if self.run is not None:
            samples, runs = samples[:-1], samples[-1]
        t = samples[-1].copy() if self.layout.timed else None
        x, u = np.split(samples[: len(samples) - self.layout.timed], [self.states + self.signals])
        return Piece(x.T.copy(), u.T.copy(), t, start, np.flatnonzero(gaps), missing), runs


class _Census:
    """Why no row has been usable so far."""

    def __init__(self, layout: Layout) -> None:
        self._labels = layout.labels
        self._rows = self._rejected = 0
        self._holes = np.zeros(len(layout.labels), int)

    def count(self, values: Array, rejected: Mask) -> None:
        self._rows += len(rejected)
        self._rejected += int(rejected.sum())
        self._holes += np.count_nonzero(~np.isfinite(values[:, ~rejected]), axis=1)

    def cause(self) -> str:
        kept = self._rows - self._rejected
        if not self._rows:
            return "it has column names but no data. Export the log again."
        if not kept:
            return f"keep in the game's [data] section rejects all {self._rows}. Loosen it."
        if not self._holes.any():
            return "the game's [data.columns] give no finite value for any. Check their formulas."
        holes = ", ".join(
            f"{label.text!r} in {count}"
            for label, count in zip(self._labels, self._holes, strict=True)
            if count
        )
        rows = f"{kept} rows" + (" that keep accepts" if self._rejected else "")
        return (
            f"of the {rows}, values are missing for {holes}. Each row needs all of them; if each "
            f"holds only some channels, {JOIN}."
        )


def wanted_by(game: "Game", join: bool = False) -> Wanted:
    """The columns that ``game`` reads."""
    from symidg.declare.notation import text

    channels = _channels(game)
    required = _column_names(channels.values(), game)
    kept = _column_names([] if game.data.keep is None else [game.data.keep], game)
    # keep may speak of a state or a control that the log holds under another name.
    optional = [name for name in kept if name in channels and name not in required]
    needed = dict.fromkeys([*required, *kept, *filter(None, [game.data.run])])
    return Wanted(
        states=tuple(state.name for state in game.states),
        controls=tuple(control.name for control in game.controls if control.name in channels),
        signals=tuple(signal.name for signal in game.signals),
        formulas=tuple(
            Formula(name, text(formula), tuple(_column_names([formula], game)))
            for name, formula in channels.items()
        ),
        required=tuple(name for name in needed if name not in optional),
        optional=tuple(optional),
        time=game.data.time,
        time_unit=game.data.time_unit or "",
        run=game.data.run,
        join=join,
    )


def make_recipe(game: "Game", layout: Layout, name: str) -> Recipe:
    """The recipe for the table called ``name``."""
    import sympy as sp

    from symidg.declare.in_time import calls_of, seconds_of
    from symidg.declare.trees import substitute
    from symidg.kernel.lower import lower_kernel

    inputs = [sp.Dummy() for _ in layout.positions]
    meanings = {
        **dict(zip(layout.names, inputs, strict=False)),
        **dict.fromkeys(layout.time_names, inputs[-1]),
        **{symbol.name: sp.Float(value) for symbol, value in game.parameters.items()},
    }

    def bound(expression: Any) -> Any:
        return substitute(expression, {s: meanings[s.name] for s in expression.free_symbols})

    channels = {channel: bound(formula) for channel, formula in _channels(game).items()}
    meanings = channels | meanings
    for symbol, label in zip(inputs, layout.labels, strict=True):
        if in_degrees(label.unit) and any(
            _takes_as_is(formula, symbol) for formula in channels.values()
        ):
            warn(
                f"{name}: column {label.text!r} is in {label.unit}, and is read as it stands. If "
                "the game is in radians, multiply it by pi/180 under [data.columns]."
            )
    for word, label in zip(layout.names, layout.labels, strict=False):
        if _drops_a_word(word, label):
            warn(
                f"{name}: column {label.text!r} is read as {word!r}, though {label.unit!r} is no "
                f"known unit. If that is right, write `{label.text}` under [data.columns]."
            )
    terms = [] if game.data.keep is None else [*map(bound, sp.And.make_args(game.data.keep))]
    outputs = [*channels.values(), *(inputs[-1:] if layout.timed else [])]
    rates: list[Rate] = []
    slots: dict[Any, Any] = {}
    for call in (call for each in (*outputs, *terms) for call in calls_of("rate", each)):
        if not layout.timed:
            raise InputError(
                f"{name} has no time column, which rate(...) needs. Name it with time in the "
                "game's [data] section."
            )
        if call not in slots:
            rates.append(
                Rate(lower_kernel([substitute(call.args[0], slots)], inputs), seconds_of(call))
            )
            slots[call] = sp.Dummy()
            inputs.insert(-1, slots[call])
    outputs, terms = ([substitute(each, slots) for each in group] for group in (outputs, terms))
    keep = tuple(
        Condition(lower_kernel([term], inputs), [inputs.index(s) for s in term.free_symbols])
        for term in terms
    )
    run = layout.names.index(game.data.run) if game.data.run in layout.names else None
    kernel = lower_kernel(outputs, inputs)
    return Recipe(
        name, layout, tuple(rates), kernel, len(game.states), len(game.signals), keep, run
    )


def _drops_a_word(name: str, label: Label) -> bool:
    """Whether ``label`` answers to ``name`` only if what follows in it is taken for a unit."""
    whole = Label(label.text, label.text).distance(name) is not None
    return label.text != label.name and not whole and not is_unit(label.unit)


def _channels(game: "Game") -> dict[str, Any]:
    recorded = [control for control in game.controls if control.name not in game.data.unrecorded]
    symbols = (*game.states, *game.signals, *recorded)
    return {symbol.name: game.data.columns.get(symbol.name, symbol) for symbol in symbols}


def _column_names(expressions: Iterable[Any], game: "Game") -> list[str]:
    parameters = {symbol.name for symbol in game.parameters}
    names = (sorted(symbol.name for symbol in e.free_symbols) for e in expressions)
    return [name for group in names for name in group if name not in parameters]


def _takes_as_is(formula: Any, symbol: Any) -> bool:
    """Whether ``formula`` uses ``symbol`` with no factor that turns degrees into radians."""
    import sympy as sp

    products = (product for product in formula.atoms(sp.Mul) if product.has(symbol))
    factors = (p.as_independent(*p.free_symbols, as_Add=False)[0] for p in products)
    converts = any(math.isclose(abs(factor), math.pi / 180, rel_tol=0.01) for factor in factors)
    return formula.has(symbol) and not converts
