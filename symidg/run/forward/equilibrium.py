"""A solved game."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symidg.arrays import Array, as_floats, check_channels, frozen, rms
from symidg.build.model import Model
from symidg.build.system import System
from symidg.errors import InputError
from symidg.run.collocation import Collocation
from symidg.run.costs import Reaction
from symidg.run.data.recording import Demonstrations
from symidg.run.formulas import Formula, as_latex, indexed, significant
from symidg.run.forward.simulation import simulate
from symidg.run.forward.stability import poles, stabilises, unmoved_mode
from symidg.run.forward.stepping import Course
from symidg.run.policy.description import describe_policies, gains
from symidg.run.policy.fit import Feedforward


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A feedback Nash equilibrium, from ``solve_nash``. ``print`` shows it as equations.

    Attributes:
        policy_weights: The policy (policy terms,) of all controls, for ``Model.policy``.
        value_weights: θ (terms,) for each player.
        hjb_residuals: (players,): the HJB equation's RMS on the domain, relative to the running
            cost. Above rounding error, the value basis is an approximation.
        converged: Whether policy iteration converged.
        iterations: The steps that it took.
        change: The last policy improvement, relative to the policy.
        region: The share of the domain, about the equilibrium, on which the game was solved.
        other_gains: K (controls, states) of each other equilibrium that was found for the
            linearised game.
    """

    policy_weights: Array
    value_weights: tuple[Array, ...]
    hjb_residuals: Array
    converged: bool
    iterations: int
    change: float
    _points: Collocation = field(repr=False)
    region: float = 1.0
    other_gains: tuple[Array, ...] = ()
    _reaction: Reaction | None = field(default=None, repr=False)
    _concave: tuple[str, ...] = field(default=(), repr=False)

    @property
    def gains(self) -> Array:
        """K (controls, states): near the equilibrium, u = trim - K (x - equilibrium)."""
        return frozen(gains(self._points.system, self.policy_weights))

    @property
    def poles(self) -> NDArray[Any]:
        """The eigenvalues (states,) of the linearised closed loop; in discrete time, of a step."""
        return poles(self._points, self.policy_weights)

    @property
    def stable(self) -> bool:
        """Whether the loop is stable or, with a discount ρ, grows more slowly than exp(ρt/2).

        This is of the linearised loop, and says nothing of states far from the equilibrium.
        """
        return stabilises(self._points, self.policy_weights)

    @property
    def failure(self) -> str:
        """Why this is no equilibrium, and what to try; empty if it is one."""
        if not (self.stable and self.converged) and (mode := unmoved_mode(self._points)):
            return f"No stabilising policy was found. {mode}"
        if not self.stable:
            return (
                "No stabilising policy was found to start from. Check that the controls can "
                "stabilise the system and that the value bases hold all quadratic terms, or pass a "
                "stabilising start."
            )
        if not self.converged:
            return (
                f"Policy iteration did not converge: at best the policy still changed by "
                f"{self.change:.1e}. The costs may have no stabilising equilibrium in these value "
                "bases. Check that no Q is negative, or that an opponent's control is dear enough; "
                "or try a domain that is smaller and in proportion to the states, "
                'value_basis = "auto" or another start.'
                + f" It does converge on {self.region:.0%} of the domain."
                * (0 < self.region < 1)
            )
        if self._concave:
            return (
                f"The policy is no best response for {self._concave[0]!r}: R + BᵀPB is not "
                "positive definite, so it gains without bound. Give its own controls more weight."
            )
        return ""

    @property
    def _doubts(self) -> list[str]:
        """Of an equilibrium that was found."""
        doubts = []
        if self.converged and self.region < 1:
            doubts.append(
                f"The game was solved on {self.region:.0%} of the domain, about the equilibrium: "
                "from some starts beyond that, the policy does not bring the state back."
            )
        if self.other_gains:
            doubts.append(
                f"The linearised game has at least {1 + len(self.other_gains)} equilibria. This is "
                "one of them; other_gains has the rest, and a start near one leads to it."
            )
        return doubts

    def policy(self, x: ArrayLike) -> Array:
        """All controls, before any limits.

        Args:
            x: One state (states,), or a batch (samples, states).

        Returns:
            (controls,), or (samples, controls).
        """
        return Model(self._points.system).policy(x, self.policy_weights)

    def value(self, x: ArrayLike) -> Array:
        """Each player's value function V.

        Args:
            x: One state (states,), or a batch (samples, states).

        Returns:
            (players,), or (samples, players).
        """
        return Model(self._points.system).value(x, np.concatenate(self.value_weights))

    def simulate(
        self, starts: ArrayLike, t: ArrayLike, signals: ArrayLike | None = None
    ) -> Demonstrations:
        """Run the closed loop from each start; controls keep to their limits.

        The players have the delays and feedforward weights of the result that their costs came
        from, or else the declared delays and no feedforward. Until its delay has passed, a player
        acts on what it sees at the start.

        Args:
            starts: The first state of each run (runs, states).
            t: Increasing times (samples,), in seconds.
            signals: (samples, signals), or a list of such with one for each start. By default they
                are nominal.

        Returns:
            A run for each start.

        Raises:
            SolveError: A run diverges.
        """
        system = self._points.system
        x, times = np.atleast_2d(as_floats(starts, "starts")), as_floats(t, "t")
        check_channels(x, system.program.state_names, "starts")
        if not (len(x) and np.isfinite(x).all()):
            raise InputError("starts must hold at least one state, of finite numbers.")
        if (
            times.ndim != 1
            or not (len(times) and np.isfinite(times).all())
            or (np.diff(times) <= 0).any()
        ):
            raise InputError("t must be a list of increasing times, such as np.arange(0, 5, 0.01).")
        w = _signals(system, signals, len(x), len(times))
        courses = [Course(start, times, each) for start, each in zip(x, w, strict=True)]
        reaction = self._reaction or Reaction.declared(system.program, "simulate")
        states, controls = zip(
            *simulate(system, self.policy_weights, reaction, courses), strict=True
        )
        return Demonstrations(states, controls, times, list(w) if system.program.signals else None)

    def __str__(self) -> str:
        loop = "discounted" if self._points.system.program.discount else "closed"
        verdict = (
            self.failure or f"Converged in {self.iterations} steps; the {loop} loop is stable."
        )
        residuals = ", ".join(f"{residual:.1e}" for residual in self.hjb_residuals)
        lines = [verdict, *self._doubts, f"Relative HJB residuals: {residuals}"]
        return "\n".join(lines + [f"  {formula}" for formula in self._formulas()])

    def _repr_latex_(self) -> str:
        return as_latex(formula.latex for formula in self._formulas())

    def _formulas(self) -> list[Formula]:
        system, values = self._points.system, []
        rates = rms(system("hjb_rows", self._points.x, self.policy_weights), axis=0)
        for index, player in enumerate(system.program.players):
            sizes = rates[player.hjb][player.value_weights]
            weights = significant(self.value_weights[index], sizes)
            values.append(
                Formula(indexed("V", index), weights, player.value_basis, briefly=player.automatic)
            )
        fed = None
        if self._reaction is not None:
            known = self._reaction.feedforward
            fed = Feedforward(known, known[None][:0], np.zeros(known.shape, bool))
        policies = describe_policies(self._points, self.policy_weights, None, fed)
        return values + [each.formula for each in policies]


def _signals(system: System, given: ArrayLike | None, runs: int, times: int) -> Array:
    names = [signal.name for signal in system.program.signals]
    shape = (runs, times, len(names))
    signals = system.nominal if given is None else as_floats(given, "signals")
    if given is not None:
        signals = signals[:, None] if signals.ndim == 1 else signals
        if signals.shape not in (shape, shape[1:]) or not np.isfinite(signals).all():
            raise InputError(
                f"signals must be finite, with a row for each time and a column for each of the "
                f"game's signals ({', '.join(names) or 'none'}), but has shape {signals.shape}."
            )
    return np.broadcast_to(signals, shape)
