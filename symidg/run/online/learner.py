"""The online learner."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from itertools import pairwise
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from symidg.arrays import Array, as_floats, as_vector, frozen
from symidg.build.learner import NativeLearner
from symidg.build.model import Model, system_of, warn_of_automatic_bases
from symidg.build.system import System
from symidg.derive.program import Program
from symidg.emit import learner_layout as layout
from symidg.emit.learner_layout import DOUBLE, Status
from symidg.errors import InputError, SymidgWarning
from symidg.files import PathLike, write_atomically
from symidg.run.collocation import Collocation, domain_box
from symidg.run.costs import Cost, Costs, Reaction
from symidg.run.data.channels import Channels
from symidg.run.data.recording import Piece, Recording, checked, parts_of
from symidg.run.data.sample_time import one_row_for_each, rows_per_hold
from symidg.run.forward.stability import check_equilibrium
from symidg.run.online import checkpoint
from symidg.run.online.clock import Clock
from symidg.run.online.history import History, Progress
from symidg.run.online.options import DIFFERENCED, Bounds, write_options
from symidg.run.online.reference import ReferenceLearner
from symidg.run.online.samples import converged

if TYPE_CHECKING:
    from symidg.run.results.result import Result

#: The seconds between samples that have no times, unless the user says.
_ASSUMED_STEP = 1e-3


class Learner:
    """Estimates each player's cost from one sample at a time, in fixed memory.

    A learner is for one thread at a time. It can be copied and pickled.

    Args:
        model: The compiled game.
        law: ``"rls"``, recursive least squares, needs no tuning. ``"paper"`` is the gradient laws
            of Karg, Varga and Hohmann.
        forgetting_time: For ``"rls"``, to follow costs that change: data that are so many seconds
            old count 1/e. By default nothing is forgotten.
        bounds: (low, high) by player and weight, as in ``{"driver": {"Q[y**2]": (0, None)}}``.
        prior: A cost for each player to start from and, for ``"rls"``, to stay near to where the
            data leave a choice. By default the own effort alone.
        tolerance: The relative change below which an estimate has settled; by default 0.001.
        policy_rate: The paper's τ: a number, or (players,). By default 8 per second, over the
            regressor's mean squared norm.
        cost_rate: The paper's κ, likewise; by default 2000.
        window: The T of the paper's stopping rule, in seconds; by default 2. The probing
            frequencies are drawn anew as often.
        frequencies: The range in hertz of the paper's probing sines; by default (5, 50).
        seed: From which those are drawn.
    """

    def __init__(
        self,
        model: Model,
        law: str = "rls",
        *,
        forgetting_time: float | None = None,
        bounds: Bounds | None = None,
        prior: Any = None,
        tolerance: float | None = None,
        policy_rate: ArrayLike | None = None,
        cost_rate: ArrayLike | None = None,
        window: float | None = None,
        frequencies: tuple[float, float] | None = None,
        seed: int = 0,
    ) -> None:
        system = system_of(model)
        self._model, self._program = model, system.program
        warn_of_automatic_bases(system.program, "The learner")
        native = model.backend == "cython"
        _check_learnable(system.program, native)
        self._engine = NativeLearner(system.program) if native else ReferenceLearner(system)
        self._state, self._step = self._engine.state, self._engine.step
        numbers = {
            "forgetting_time": forgetting_time,
            "tolerance": tolerance,
            "policy_rate": policy_rate,
            "cost_rate": cost_rate,
            "window": window,
            "frequencies": frequencies,
        }
        write_options(self._state, system, law, seed, bounds, prior, numbers)
        if self._engine.start():
            raise InputError(
                "The game's equilibrium, trim, domain or parameters are not finite, or are too "
                f"large; check them at the parameters {dict(model.parameters)}."
            )
        _check_rest(system)

    def step(self, x: ArrayLike, u: ArrayLike, dt: float, signals: ArrayLike | None = None) -> None:
        """Learn from one sample. Steps may be uneven, and the state may jump.

        Args:
            x: The states (states,).
            u: The controls (controls,) of all players.
            dt: The seconds that the sample stands for.
            signals: The game's signals (signals,), unless they stand at the end of ``x``.

        Raises:
            InputError: The sample is not finite, or the game is not finite there. The learner stays
                as it was.
        """
        if signals is not None:
            x = np.append(
                as_floats(x, "x"), as_vector(signals, len(self._program.signals), "signals")
            )
        if self._step(x, u, dt):
            self._step_carefully(x, u, dt)

    def restart(self) -> None:
        """Call this between runs, so that no delayed control is set beside the run before.

        What was learned stays. ``replay`` does it by itself.
        """
        if self._program.reacts:
            self._state.filled[...] = self._state.waiting[...] = self._state.gathered[...] = 0

    def replay(
        self, data: Recording, dt: float | None = None, every: int | None = None
    ) -> History | None:
        """Step through recorded runs. Samples that are not finite are left out, with a warning.

        Args:
            data: ``Demonstrations``, or the logs of ``load_logs``.
            dt: The seconds between samples, for data without times.
            every: Keep the estimate after every so many samples.

        Returns:
            The estimates that were kept; None without ``every``.
        """
        feed = Feed(self, dt, every)
        for part in parts_of(data, self._program):
            feed.extend(part.pieces())
        return feed.finish()

    @property
    def law(self) -> str:
        """``"rls"`` or ``"paper"``."""
        return layout.LAWS[self._state.law]

    @property
    def samples(self) -> int:
        """How many samples were accepted."""
        return int(self._state.samples)

    @property
    def costs(self) -> Costs:
        """The current estimate: a ``Cost`` for each player. Its Q may be indefinite."""
        costs = (
            Cost(row[player.control_weights], row[player.state_weights], row[player.value_weights])
            for player, row in zip(self._program.players, self._state.weights, strict=True)
        )
        delays = Reaction.declared(self._program).delays.tolist()
        return Costs(
            costs,
            None,
            Reaction.of(delays, self.feedforward_weights) if self._program.reacts else None,
        )

    @property
    def policy_weights(self) -> Array:
        """The current policy (policy terms,) of all controls, for ``Model.policy``."""
        return frozen(np.concatenate([policy for policy, _ in self._by_control()]))

    @property
    def feedforward_weights(self) -> tuple[Array, ...]:
        """For each player, the current weights (own controls, terms) of its feedforward."""
        fed = [weights for _, weights in self._by_control()]
        return tuple(frozen([fed[k] for k in each.controls]) for each in self._program.players)

    @property
    def progress(self) -> tuple[Progress, ...]:
        """Excitation and convergence, for each player."""
        state, done = self._state, converged(self._state)
        names = [player.name for player in self._program.players]
        return tuple(map(Progress, names, state.excitation.tolist(), state.residual.tolist(), done))

    def result(self, verify: bool = True, *, tolerance: float | None = None) -> Result:
        """Judge the current estimate by the rules of ``identify``.

        Args:
            verify: Whether to solve the game with the costs and, on a misfit, look for missing
                terms.
            tolerance: That of ``identify``: a relative gap below it is no misfit.

        Returns:
            For the default law, the admissible costs nearest to the estimate; for the paper's, the
            estimate as it is.
        """
        from symidg.run.online.outcome import result_of
        from symidg.run.results.conclude import checked_tolerance

        return result_of(self._model, self._state, verify, checked_tolerance(tolerance))

    def save(self, path: PathLike) -> None:
        """Write a checkpoint, for ``Learner.load``.

        Args:
            path: The file, in NPZ format. It is replaced whole or not at all.
        """
        write_atomically(path, checkpoint.to_bytes(self._state, self._program))

    @classmethod
    def load(cls, model: Model, path: PathLike) -> Learner:
        """Resume from a checkpoint.

        Args:
            model: The compiled game that it was saved with, on either back end.
            path: The file that ``save`` wrote.

        Returns:
            The learner, with the options that it was saved with.
        """
        return cls._restored(model, checkpoint.read(path), str(path))

    def __reduce__(self) -> tuple[Any, ...]:
        content = checkpoint.to_bytes(self._state, self._program)
        return self._restored, (self._model, content, "The pickled learner")

    def __repr__(self) -> str:
        return f"<Learner {self._program.name!r}: law {self.law}, {self.samples} samples>"

    @classmethod
    def _restored(cls, model: Model, content: bytes, name: str) -> Learner:
        learner = cls(model)
        checkpoint.restore(learner._state, learner._program, content, name)
        return learner

    def _by_control(self) -> list[list[Array]]:
        """The policy weights and the feedforward weights."""
        pairs = zip(layout.term_places(self._program), self._program.controls, strict=True)
        return [np.split(self._state.policy[place], [len(each.terms)]) for place, each in pairs]

    def _was_made_with(self, option: str, value: Any) -> bool:
        stored = self.law if option == "law" else self._state.fields[option]
        return np.shape(value) in ((), np.shape(stored)) and bool(np.all(stored == value))

    def _step_carefully(self, x: ArrayLike, u: ArrayLike, dt: float) -> None:
        """Convert what the fast path would not take, or say why the sample is refused."""
        x = as_vector(
            x,
            len(self._program.input_names),
            "x with the signals" if self._program.signals else "x",
        )
        u = as_vector(u, len(self._program.controls), "u")
        status = self._step(x, u, _seconds(dt))
        if status == Status.UNDEFINED:
            raise InputError(f"The game is not finite at x = {x.tolist()}; leave that sample out.")
        if status:
            raise InputError(f"x = {x.tolist()} or u = {u.tolist()} is too large; check the units.")


class Feed:
    """Passes the pieces of logs to a learner, and keeps the history and count of what happens.

    The history is thinned further whenever it would hold more than the ``most`` estimates.
    """

    def __init__(
        self, learner: Learner, dt: float | None, every: int | None, most: float = np.inf
    ) -> None:
        if every is not None and not (isinstance(every, Integral) and every > 0):
            raise InputError(f"every must be a positive whole number, not {every!r}.")
        self._learner, self._every, self._most, self._clock = learner, every, most, Clock()
        self._dt = (learner._program.sample_time or None) if dt is None else _seconds(dt)
        self.seen = self._left_out = 0
        self.elapsed = 0.0
        self._times = [np.empty(0)]
        self._weights = [np.empty((0, *learner._state.weights.shape))]

    def extend(self, pieces: Iterable[Piece]) -> None:
        program = self._learner._program
        for piece in pieces:
            piece = checked(piece, program)
            self._left_out += piece.missing
            if len(piece.x):
                self._replay(_at_updates(piece, program) if program.sample_time else piece)

    def finish(self) -> History | None:
        """Warn of what was left out, and give the history if one was asked for."""
        if self._left_out:
            message = f"Left out {self._left_out} row(s) with missing or unusable values."
            warnings.warn(message, SymidgWarning, stacklevel=3)
        if self._every is None:
            return None
        program, weights = self._learner._program, np.concatenate(self._weights)
        return History(
            frozen(np.concatenate(self._times)),
            tuple(player.name for player in program.players),
            tuple(map(program.weight_names, program.players)),
            tuple(frozen(weights[:, at, : each.size]) for at, each in enumerate(program.players)),
        )

    def _replay(self, piece: Piece) -> None:
        count = len(piece.x)
        steps = np.full(count, self._usual_step()) if piece.t is None else self._clock.steps(piece)
        marks = np.zeros(count, bool)
        if self._every:
            while self.seen + count > self._most * self._every:
                self._every *= 2
                for kept in (self._times, self._weights):
                    kept[:] = [np.concatenate(kept)[1::2]]
            marks[(-self.seen - 1) % self._every :: self._every] = True
        starts = np.flatnonzero(self._clock.jumps if piece.t is not None else [not piece.start])
        starts, found = starts[: len(starts) * self._learner._program.reacts].tolist(), []
        for first, end in pairwise(sorted({0, *starts, count})):
            if first in starts:
                self._learner.restart()
            rows = slice(first, end)
            found.append(
                self._learner._engine.replay(piece.x[rows], piece.u[rows], steps[rows], marks[rows])
            )
        statuses, weights = map(np.concatenate, zip(*found, strict=True))
        if len(weights):
            self._times.append(self.elapsed + np.cumsum(steps)[marks])
            self._weights.append(weights)
        self._left_out += int(np.count_nonzero(statuses))
        self.seen += count
        self.elapsed += float(steps.sum())

    def _usual_step(self) -> float:
        if self._dt is None:
            self._dt = _ASSUMED_STEP
            if self._learner._program.timed:
                raise InputError(
                    "The data have no times, which delays and previews need. Set dt (--dt)."
                )
            if self._learner.law == "paper" or np.isfinite(self._learner._state.forgetting_time):
                message = f"The data have no times; taking {self._dt} s a sample. Set dt (--dt)."
                warnings.warn(message, SymidgWarning, stacklevel=5)
        return self._dt


def _at_updates(piece: Piece, program: Program) -> Piece:
    """Of a log that is faster than the players. A live stream's pieces are too short to tell."""
    channels = Channels.of([piece], len(program.signals))
    if (
        len(piece.x) < 8 * rows_per_hold(channels, program.sample_time)
        or not np.isfinite(channels.values).all()
    ):
        return piece
    channels = one_row_for_each(channels.cut_at_resets(), program.sample_time)
    if len(channels.x) == len(piece.x):
        return piece
    return Piece(channels.x, channels.u, channels.t, piece.start, np.flatnonzero(channels.cuts)[1:])


def _check_learnable(program: Program, native: bool) -> None:
    if program.unrecorded:
        names = ", ".join(program.control_names[k] for k in program.unrecorded)
        raise InputError(
            f"The learner needs every control, and {names} is unrecorded. Use identify, which "
            "reconstructs it."
        )
    Reaction.declared(program, "the learner")
    if program.reacts and not native:
        raise InputError(
            "The learner takes signals, delays and feedforward only in its compiled form. Leave "
            'out backend="casadi", or get a compiler with: pip install "symidg[compiler]"'
        )
    if program.estimate:
        message = (
            f"The learner does not estimate {', '.join(program.estimate)}; it keeps the values "
            "that the model has. Take them from identify."
        )
        warnings.warn(message, SymidgWarning, stacklevel=3)
    if program.derivative_order:
        warnings.warn(DIFFERENCED, SymidgWarning, stacklevel=3)


def _check_rest(system: System) -> None:
    """Refuse now, not after hours of samples, a game that does not rest at its equilibrium."""
    box = domain_box(system)
    x = np.random.default_rng(0).uniform(box[0], box[1], (64, box.shape[1]))
    x[:, len(system.equilibrium) :] = system.nominal  # the signals' ranges are not known yet
    rates = system("closed_loop", x, np.zeros(system.program.policy_size))
    if (defined := (abs(rates) <= DOUBLE.largest).all(axis=1)).any():
        check_equilibrium(Collocation(system, box, x[defined]))


def _seconds(dt: Any) -> float:
    seconds = as_floats(dt, "dt")
    if seconds.size != 1 or not 0 <= seconds.item() <= DOUBLE.largest:
        raise InputError(f"dt must be a finite number of seconds, 0 or more, not {dt!r}.")
    return float(seconds.item())
