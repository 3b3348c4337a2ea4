"""A policy in the form in which people read it."""

from dataclasses import dataclass

import numpy as np

from symidg.arrays import Array, frozen
from symidg.build.enriched import Enriched
from symidg.build.system import System
from symidg.derive.program import Term
from symidg.run.collocation import Collocation
from symidg.run.formulas import ONE, Formula, significant, weighted_sum
from symidg.run.policy.fit import Feedforward
from symidg.run.uncertainty import Uncertainty, half_widths


@dataclass(frozen=True, eq=False)
class Policy:
    """One control as ``trim`` plus the ``terms`` times their ``coefficients``.

    The terms of a linear policy are the states' offsets from the equilibrium. Of the policy of an
    automatic value basis, they are only the linear part. A trim that moves with the signals, and
    the feedforward terms, come last.

    Attributes:
        control: The control's name.
        trim: Its value at the equilibrium.
        terms: The functions of the states and signals.
        coefficients: Their weights (terms,).
        intervals: The 95% confidence interval (terms, 2) of each coefficient.
        gain: The row (states,) of K, with u ≈ trim - K (x - equilibrium) near the equilibrium.
    """

    control: Term
    trim: float
    terms: tuple[Term, ...]
    coefficients: Array
    intervals: Array
    gain: Array

    @property
    def formula(self) -> Formula:
        """The equation that ``print`` shows.

        :meta private:
        """
        return Formula(self.control, np.append(self.trim, self.coefficients), (ONE, *self.terms))

    def __str__(self) -> str:
        return str(self.formula)


def gains(system: System, policy_weights: Array) -> Array:
    """K (controls, states), with u ≈ trim - K (x - equilibrium) near the equilibrium."""
    slopes = system.linearisation.policy_slopes
    return np.array([-policy_weights[c.policy] @ slopes[c.policy] for c in system.program.controls])


def describe_policies(
    points: Collocation,
    weights: Array,
    uncertainty: Uncertainty | None = None,
    feedforward: Feedforward | None = None,
) -> list[Policy]:
    """A policy for each control."""
    system = points.system
    offsets = tuple(
        weighted_sum(np.array([1, -at]), (state, ONE), 15) if at else state
        for state, at in zip(system.program.states, system.equilibrium, strict=True)
    )
    if system.program.signals:
        offsets = system.program.offsets[: len(offsets)]
    policies = []
    with np.errstate(invalid="ignore"):  # a term need not have a slope at the equilibrium
        all_gains = gains(system, weights)
    for index, (control, gain) in enumerate(zip(system.program.controls, all_gains, strict=True)):
        terms, change = control.terms, np.diag(control.factors)
        sizes = points.term_sizes[control.policy] / abs(change.diagonal())
        if points.linear_terms[control.policy].all() or isinstance(system, Enriched):
            terms, change = offsets, system.linearisation.policy_slopes[control.policy]
            sizes = points.reach
        coefficients = significant(weights[control.policy] @ change, sizes)
        widths: Array = np.zeros(len(terms))
        if uncertainty is not None:
            widths = uncertainty.half_widths(uncertainty.errors[:, control.policy] @ change)
        trim, player = system.trim[index], system.program.players[control.player]
        if control.moving_trim:
            trim, terms = 0.0, (*terms, control.moving_trim)
            coefficients, widths = np.append(coefficients, 1), np.append(widths, 0)
        if feedforward is not None:
            own = (player.fed, index)
            reach = half_widths(
                feedforward.errors[:, *own], uncertainty.freedom if uncertainty else 1
            )
            terms, coefficients = (
                terms + player.feedforward,
                np.append(coefficients, feedforward.weights[own]),
            )
            widths = np.append(widths, np.where(feedforward.open[own], np.nan, reach))
        intervals = frozen(np.transpose([coefficients - widths, coefficients + widths]))
        policies.append(
            Policy(
                control.symbol, float(trim), terms, frozen(coefficients), intervals, frozen(gain)
            )
        )
    return policies
