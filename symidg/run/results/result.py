"""What identification returns. Results are immutable, and hold nothing but plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from symidg.arrays import Array, frozen
from symidg.derive.program import Term
from symidg.files import PathLike, write_atomically
from symidg.run.costs import Cost, Costs, Reaction
from symidg.run.data.corrections import Correction
from symidg.run.inverse.solution_set import SolutionSet
from symidg.run.policy.description import Policy
from symidg.run.results.encoding import result_to_json
from symidg.run.results.summary import result_as_latex, result_as_text
from symidg.run.validate.findings import Status
from symidg.run.validate.verify import Verification


@dataclass(frozen=True, eq=False, repr=False)
class PlayerResult:
    """One player's identified cost, and how far to trust it.

    The weights are scaled so that the player's first own control weight is 1. The *joined weights*
    are the control, state and value weights in a row; ``solution_set.names`` names them.

    Attributes:
        name: The player's.
        status: ``"ok"``, ``"underexcited"`` or ``"misfit"``. Rely on the weights only if it is
            ``"ok"``.
        findings: The codes of what was found to be wrong or in doubt, the most important first.
        message: Each finding's cause, how far it would move the weights, and what to change.
        control_weights: α (controls,): the weight of each squared control, the other players'
            included.
        state_weights: β (terms,): the weights of ``cost_basis``.
        value_weights: θ (terms,): the weights of ``value_basis``.
        cost_basis: The terms of the cost, with the shorthands written out.
        value_basis: The terms of the value function, likewise.
        intervals: The 95% confidence interval (joined weights, 2) of each weight, which keeps to
            the weight's sign. NaN for a weight that the data leave free, for a status other than
            ``"ok"``, and for the paper's method.
        solution_set: All the costs that explain the player equally well.
        Q: (states, states). Near the equilibrium the cost is xᵀQx + uᵀRu + 2xᵀNu in the own
            controls u, as for ``control.lqr`` and ``control.dlqr``. Like R, N and P, it is None in
            a result of format 1.
        R: (own controls, own controls).
        N: (states, own controls).
        P: (states, states). Near the equilibrium the value function is xᵀPx.
        policies: The fitted policy of each own control.
        delay: The reaction delay in seconds, as declared or estimated.
        delay_interval: The 95% confidence interval (low, high) of the delay.
        feedforward: The feedforward terms.
        feedforward_weights: Their weights (own controls, terms). ``policies`` has the intervals.
        gap: The RMS distance from the fitted policy to this cost's best response, on the recorded
            states and relative to the controls. Without verification, the distance to one step of
            policy improvement.
        hjb_residual: The RMS of the HJB equation on the domain, relative to the running cost.
        control_noise: The RMS (own controls,) of what the fitted policy leaves of each control, in
            its units.
        missing_terms: On a misfit, the terms whose absence from the cost basis explains it.
        unseen_directions: If underexcited, the combinations of the value basis that the data do not
            show.
        suggested_starts: States (starts, states) from which runs would show those.
        degrees: If the degree of an automatic value basis was raised, the degrees that were tried.
        weights_by_degree: The control and state weights (degrees, weights) at each of those.
    """

    name: str
    status: Status
    message: str
    control_weights: Array
    state_weights: Array
    value_weights: Array
    solution_set: SolutionSet
    intervals: Array
    policies: tuple[Policy, ...]
    gap: float
    hjb_residual: float
    control_noise: Array
    missing_terms: tuple[str, ...]
    unseen_directions: tuple[str, ...]
    suggested_starts: Array
    cost_basis: tuple[Term, ...]
    value_basis: tuple[Term, ...]
    #: The name, as LaTeX.
    _latex: str
    findings: tuple[str, ...] = ()
    degrees: tuple[int, ...] = ()
    weights_by_degree: Array = field(default_factory=lambda: frozen(np.empty((0, 0))))
    delay: float = 0.0
    delay_interval: tuple[float, float] = (0.0, 0.0)
    feedforward: tuple[Term, ...] = ()
    feedforward_weights: Array = field(default_factory=lambda: frozen(np.empty((0, 0))))
    Q: Array | None = None
    R: Array | None = None
    N: Array | None = None
    P: Array | None = None

    @property
    def K(self) -> Array:
        """The fitted gains (own controls, states): near the equilibrium, u = -K x."""
        return frozen([policy.gain for policy in self.policies])

    @property
    def cost(self) -> Cost:
        """The weights as a ``Cost``."""
        return Cost(self.control_weights, self.state_weights, self.value_weights)

    def __repr__(self) -> str:
        return f"<PlayerResult {self.name!r}: {self.status}>"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The identified costs of all players. ``print`` shows them as equations.

    It comes from ``identify``, ``Learner.result`` or ``load_result``, and is immutable.

    Attributes:
        players: The result of each player, in declared order.
        game: The game's name.
        method: The method of ``identify``, or the learner's law.
        states: The states, in the order of every array.
        parameters: The parameters' values by name, the estimated ones included.
        parameter_intervals: By name, the 95% confidence interval of each estimated parameter;
            infinite if the data do not determine it.
        domain: (states, 2): the low and the high end of each state, between which the costs hold.
        signals: By name, (low, high) of each signal, likewise.
        samples: How many samples the data held.
        corrections: What was done to the data.
        policy_weights: The fitted policy (policy terms,) of all controls, for ``Model.policy``.
        state_noise: The standard deviation (states,) of each state's white measurement noise; zeros
            if none was found.
        smoothing: The samples that were averaged into each instrumental variable against that
            noise; 0 if least squares was used.
        verification: The game solved with these costs; None with ``verify=False``.
    """

    game: str
    method: str
    states: tuple[Term, ...]
    parameters: Mapping[str, float]
    domain: Array
    samples: int
    policy_weights: Array
    state_noise: Array
    smoothing: int
    players: tuple[PlayerResult, ...]
    verification: Verification | None
    corrections: tuple[Correction, ...] = ()
    signals: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    parameter_intervals: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        """Whether every player's status is ``ok``."""
        return all(player.status == "ok" for player in self.players)

    @property
    def costs(self) -> Costs:
        """A ``Cost`` for each player, for ``solve_nash`` and ``export``."""
        domain = np.vstack([self.domain, *self.signals.values()]).T
        return Costs((player.cost for player in self.players), domain, self._reaction)

    @property
    def _reaction(self) -> Reaction:
        weights = [player.feedforward_weights for player in self.players]
        return Reaction.of([player.delay for player in self.players], weights)

    @property
    def _given_parameters(self) -> dict[str, float]:
        """Those that were not estimated."""
        return {n: v for n, v in self.parameters.items() if n not in self.parameter_intervals}

    def to_json(self) -> str:
        """The text that ``save`` writes: strict JSON, with null for what is not finite."""
        return result_to_json(self)

    def save(self, path: PathLike) -> None:
        """Write the result as JSON, for ``load_result``.

        Args:
            path: The file. It is replaced whole or not at all.
        """
        write_atomically(path, self.to_json())

    def __str__(self) -> str:
        return result_as_text(self)

    def __repr__(self) -> str:
        statuses = ", ".join(f"{player.name}: {player.status}" for player in self.players)
        return f"<Result {self.game!r} ({statuses})>"

    def _repr_latex_(self) -> str:
        return result_as_latex(self)
