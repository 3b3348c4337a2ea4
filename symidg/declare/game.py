"""A differential game whose dynamics are affine in the players' controls."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import sympy as sp

from symidg.declare.datasection import DataSection, resolve_data
from symidg.declare.display import game_latex, game_text
from symidg.declare.linear import linear_parts
from symidg.declare.player import Player
from symidg.declare.resolve import Resolver
from symidg.declare.unrecorded import check_reconstructible
from symidg.declare.values import Declared, FrozenMapping, as_name, at, freeze

if TYPE_CHECKING:
    from symidg.build.model import Model


@dataclass(frozen=True, init=False, repr=False)
class Game(Declared):
    """The system ``dx/dt = f(x) + sum(G_i(x) u_i)`` and its players.

    Expressions may be SymPy, numbers or text. A symbol may be given by its name.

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
    ) -> None:
        with at("name"):
            name = as_name(name)
        resolver = Resolver(states, players, parameters, signals, domain, equilibrium)
        drift, input_matrices = resolver.dynamics(drift, dynamics)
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
    ) -> "Game":
        """The linear game ``dx/dt = A x + sum(B_i u_i)``, in deviations from the ``equilibrium``.

        Args:
            A: The system matrix, or a continuous-time state-space system of python-control.
            B: A list with each player's matrix, or one matrix whose columns the ``players`` take
                in order. A system's named inputs go to the controls of those names.
            states: By default the system's names, or ``x1``, ``x2``, ...
            players: Players without input matrices. By default each matrix is one player's:
                ``player1``, ``player2``, ..., with the controls ``u1``, ``u2``, ...
        """
        return cls(
            name,
            **linear_parts(A, B, states, players, parameters, signals, equilibrium),
            parameters=parameters,
            domain=domain,
            equilibrium=equilibrium,
            data=data,
            signals=signals,
            estimate=estimate,
        )

    def compile(self, backend: str | None = None, *, progress: bool | None = None) -> "Model":
        """Derive, generate and load this game's kernels, or take them from the cache.

        Args:
            backend: ``"cython"`` or ``"casadi"``, which needs no C compiler. The default is
                ``"cython"``, falling back to ``"casadi"`` with a warning if there is no compiler.
            progress: Whether to show progress on standard error; by default on a terminal.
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
