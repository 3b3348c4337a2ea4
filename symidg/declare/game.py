"""A differential game whose dynamics are affine in the players' controls."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import sympy as sp

from symidg.declare.datasection import DataSection, resolve_data
from symidg.declare.display import game_latex, game_text
from symidg.declare.linear import linear_parts, time_step
from symidg.declare.player import Player
from symidg.declare.resolve import Resolver
from symidg.declare.scope import as_number
from symidg.declare.unrecorded import check_reconstructible
from symidg.declare.values import Declared, FrozenMapping, as_name, as_tuple, at, expected, freeze
from symidg.errors import InputError

if TYPE_CHECKING:
    from symidg.build.model import Model


@dataclass(frozen=True, init=False, repr=False)
class Game(Declared):
    """The system ``dx/dt = f(x) + sum(G_i(x) u_i)`` and its players.

    Expressions may be SymPy, numbers or text. A symbol may be given by its name. The arguments are
    kept, checked and as SymPy, in attributes of the same names.

    Args:
        name: Any printable text; generated code is named after it.
        states: Symbols, or the ``q(t)`` and ``q(t).diff()`` of ``sympy.physics.mechanics``, which
            become the symbols ``q`` and ``q_dot``.
        drift: f, an expression for each state.
        players: The players, each with its controls and its input matrix G_i.
        parameters: Symbols and their default values, which can change without recompiling.
        domain: ``(lower, upper)`` for some or all states and signals: where the costs should hold.
        equilibrium: The states and controls at rest, where they are not zero. They are kept as
            ``equilibrium``, for each state, and ``trim``, for each control.
        dynamics: The whole right-hand side, in place of ``drift`` and the input matrices.
        data: How to read logs: a dictionary with ``time``, ``time_unit``, ``run``, ``keep``,
            ``unrecorded`` and ``columns``.
        signals: Symbols and their nominal values. Logs give them at every sample, and they may
            stand wherever a parameter may. The players take them to stay as they are.
        estimate: The parameters of the dynamics that ``identify`` fits to the data.
        discount: ρ, per second: a cost that lies t seconds ahead counts ``exp(-ρ t)``.
        sample_time: The players choose their controls every so many seconds, and hold them. Their
            costs are sums over those samples, as for ``dlqr``. The dynamics must be linear.
        next_state: For dynamics in discrete time, the state a ``sample_time`` later: in place of
            ``dynamics`` or, if the players have input matrices, of ``drift``.

    Attributes:
        controls: Those of all players, in the order of every array.
        trim: Each control's value at the equilibrium.
        discrete: Whether ``drift`` and the input matrices give the next state, and not its rate.
    """

    name: str
    states: tuple[sp.Symbol, ...]
    controls: tuple[sp.Symbol, ...]
    drift: tuple[sp.Expr, ...]
    players: tuple[Player, ...]
    parameters: Mapping[sp.Symbol, float]
    domain: tuple[tuple[float, float] | None, ...]
    equilibrium: tuple[sp.Expr, ...]
    trim: tuple[sp.Expr, ...]
    data: DataSection
    signals: Mapping[sp.Symbol, float]
    estimate: tuple[sp.Symbol, ...]
    discount: float
    sample_time: float | None
    discrete: bool

    def __init__(
        self,
        name: str = "game",
        states: Any = (),
        drift: Any = None,
        players: Sequence[Player] = (),
        *,
        parameters: Mapping[Any, Any] | None = None,
        domain: Mapping[Any, Any] | Sequence[Any] | None = None,
        equilibrium: Mapping[Any, Any] | None = None,
        dynamics: Any = None,
        data: DataSection | Mapping[str, Any] | None = None,
        signals: Mapping[Any, Any] | None = None,
        estimate: Any = (),
        discount: float = 0.0,
        sample_time: float | None = None,
        next_state: Any = None,
    ) -> None:
        with at("name"):
            name = as_name(name)
        resolver = Resolver(states, players, parameters, signals, domain, equilibrium)
        drift, input_matrices = resolver.dynamics(drift, dynamics, next_state)
        with at("discount"):
            if isinstance(discount, str) and discount in (parameters or ()):
                raise InputError(
                    f"It must be a number, not a parameter; write the value of {discount}."
                )
            if (discount := as_number(discount or 0)) < 0:
                raise expected("a rate per second, 0 or more", discount)
        with at("sample_time"):
            if sample_time is None and next_state is not None:
                raise InputError(
                    "It is needed with 'next_state': the seconds from one to the next."
                )
            if sample_time is not None and (sample_time := as_number(sample_time)) <= 0:
                raise expected("a positive number of seconds", sample_time)
        if sample_time:
            resolver.check_linear((drift, input_matrices))
            if any(player.delay == "estimate" for player in as_tuple(players)):
                raise InputError(
                    "sample_time: A delay cannot be estimated in discrete time. Give it in "
                    "seconds, or leave out sample_time, and the hold will count as part of the "
                    "delay."
                )
        freeze(
            self,
            name=name,
            states=resolver.states,
            controls=resolver.controls,
            drift=drift,
            players=resolver.players(input_matrices),
            parameters=resolver.parameters,
            domain=resolver.domain,
            equilibrium=resolver.equilibrium,
            trim=resolver.trim,
            data=resolve_data(data, resolver.scope, resolver.parameters, resolver.controls),
            signals=resolver.signals,
            estimate=resolver.estimated(estimate, (drift, input_matrices)),
            discount=discount,
            sample_time=sample_time,
            discrete=next_state is not None,
        )
        check_reconstructible(self, resolver)

    @classmethod
    def from_matrices(
        cls,
        A: Any,
        B: Any = None,
        *,
        name: str = "game",
        states: Any = None,
        players: Sequence[Player] | None = None,
        parameters: Mapping[Any, Any] | None = None,
        domain: Mapping[Any, Any] | Sequence[Any] | None = None,
        equilibrium: Mapping[Any, Any] | None = None,
        data: DataSection | Mapping[str, Any] | None = None,
        signals: Mapping[Any, Any] | None = None,
        estimate: Any = (),
        discount: float = 0.0,
        sample_time: float | None = None,
        dt: float | None = None,
    ) -> "Game":
        """The linear game ``dx/dt = A x + sum(B_i u_i)``, in deviations from the ``equilibrium``.

        Args:
            A: The system matrix (states, states), or a state-space system of python-control.
            B: A list with each player's matrix (states, own controls), or one matrix whose columns
                the ``players`` take in order. A system's named inputs go to the controls of those
                names.
            name: As for ``Game``.
            states: By default the system's names, or ``x1``, ``x2``, ...
            players: Players without input matrices. By default each matrix is one player's:
                ``player1``, ``player2``, ..., with the controls ``u1``, ``u2``, ...
            parameters: As for ``Game``.
            domain: As for ``Game``.
            equilibrium: As for ``Game``.
            data: As for ``Game``.
            signals: As for ``Game``.
            estimate: As for ``Game``.
            discount: As for ``Game``.
            sample_time: For matrices in continuous time, the period of players in discrete time.
            dt: The matrices are in discrete time, and give the state so many seconds later. A
                system in discrete time brings its own.

        Returns:
            The game.
        """
        dt = time_step(A, dt, sample_time)
        return cls(
            name,
            **linear_parts(A, B, states, players, parameters, signals, equilibrium, dt is not None),
            parameters=parameters,
            domain=domain,
            equilibrium=equilibrium,
            data=data,
            signals=signals,
            estimate=estimate,
            discount=discount,
            sample_time=sample_time if dt is None else dt,
        )

    def compile(self, backend: str | None = None, *, progress: bool | None = None) -> "Model":
        """Derive, generate and load this game's kernels, or take them from the cache.

        Args:
            backend: ``"cython"`` or ``"casadi"``, which needs no C compiler. The default is
                ``"cython"``, falling back to ``"casadi"`` with a warning if there is no compiler.
            progress: Whether to show progress on standard error; by default on a terminal.

        Returns:
            The model that ``identify``, ``solve_nash`` and ``Learner`` take.

        Raises:
            BuildError: The generated code could not be compiled or loaded.
        """
        from symidg.build.compile import compile_game

        return compile_game(self, backend, progress)

    def _at(self, parameters: Mapping[str, float]) -> "Game":
        """With other values for all parameters."""
        game, values = object.__new__(Game), {key: parameters[key.name] for key in self.parameters}
        freeze(game, **vars(self) | {"parameters": FrozenMapping(values)})
        return game

    def __repr__(self) -> str:
        return game_text(self)

    def _repr_latex_(self) -> str:
        return game_latex(self)
