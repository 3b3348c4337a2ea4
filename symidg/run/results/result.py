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
    """One player's identified cost, and how far to trust it."""

    name: str
    status: Status
    #: The cause of the status, and what to try.
    message: str
    #: α over all controls, β and θ, each in the order of its declared basis.
    control_weights: Array
    state_weights: Array
    value_weights: Array
    solution_set: SolutionSet
    #: The 95% confidence interval (weights, 2) of each joined weight; NaN where it is not known.
    intervals: Array
    #: The fitted policy of each own control.
    policies: tuple[Policy, ...]
    #: The RMS distance from the fitted policy to this cost's best response, on the demonstrated
    #: states and relative to the controls.
    gap: float
    #: The RMS of the HJB equation on the domain, relative to the running cost.
    hjb_residual: float
    #: The RMS of what the fitted policy leaves of each own control, in its units.
    control_noise: Array
    #: On a misfit, the terms whose absence from the cost basis explains it.
    missing_terms: tuple[str, ...]
    #: If underexcited, the combinations of the value basis that the data do not show, and states
    #: (starts, states) from which runs would show them.
    unseen_directions: tuple[str, ...]
    suggested_starts: Array
    cost_basis: tuple[Term, ...]
    value_basis: tuple[Term, ...]
    #: The name, as LaTeX.
    _latex: str
    #: The codes of what was found to be wrong or in doubt, the most important first.
    findings: tuple[str, ...] = ()
    #: If the degree of the value basis was raised: the degrees that were tried, and the control and
    #: state weights (degrees, weights) at each.
    degrees: tuple[int, ...] = ()
    weights_by_degree: Array = field(default_factory=lambda: frozen(np.empty((0, 0))))
    #: Its reaction delay in seconds, as declared or estimated, and the 95% interval of that.
    delay: float = 0.0
    delay_interval: tuple[float, float] = (0.0, 0.0)
    #: The feedforward terms, and their weights (own controls, terms). ``policies`` has the
    #: intervals.
    feedforward: tuple[Term, ...] = ()
    feedforward_weights: Array = field(default_factory=lambda: frozen(np.empty((0, 0))))
    #: Near the equilibrium the cost is xᵀQx + uᵀRu + 2xᵀNu in the own controls u, and the value is
    #: xᵀPx: the matrices of ``control.lqr`` and ``control.dlqr``. None in a result of format 1.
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
        return Cost(self.control_weights, self.state_weights, self.value_weights)

    def __repr__(self) -> str:
        return f"<PlayerResult {self.name!r}: {self.status}>"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The identified costs of all players. ``print`` shows them as equations."""

    game: str
    method: str
    states: tuple[Term, ...]
    parameters: Mapping[str, float]
    #: (low, high) for each state.
    domain: Array
    samples: int
    #: The fitted policy of all controls, for ``Model.policy``.
    policy_weights: Array
    #: The standard deviation of each state's measurement noise; zeros if none was found.
    state_noise: Array
    #: The samples that were averaged into each instrument against that noise; 0 if there is none.
    smoothing: int
    players: tuple[PlayerResult, ...]
    verification: Verification | None
    #: What was done to the data.
    corrections: tuple[Correction, ...] = ()
    #: By name, (low, high) of each signal where the costs hold.
    signals: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    #: By name, the 95% interval of each estimated parameter; infinite if it is not determined.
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

    def to_json(self) -> str:
        return result_to_json(self)

    def save(self, path: PathLike) -> None:
        """Write the result as JSON, for ``load_result``."""
        write_atomically(path, self.to_json())

    def __str__(self) -> str:
        return result_as_text(self)

    def __repr__(self) -> str:
        statuses = ", ".join(f"{player.name}: {player.status}" for player in self.players)
        return f"<Result {self.game!r} ({statuses})>"

    def _repr_latex_(self) -> str:
        return result_as_latex(self)
