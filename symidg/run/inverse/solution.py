"""One player's weights, with what they leave of the equations and what noise could leave."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from symidg.arrays import Array, rms
from symidg.run.costs import Cost
from symidg.run.inverse.affine_set import AffineSet
from symidg.run.inverse.conditions import Conditions
from symidg.run.inverse.cone import Cone
from symidg.run.linear import whitener
from symidg.run.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class Solution:
    """A member of an affine set of weights, with its conditions and its cone."""

    conditions: Conditions
    affine: AffineSet
    cone: Cone
    weights: Array
    #: Whether the affine set had to be left for the cone.
    constrained: bool = False
    #: The solution before the equations were reweighted, if they were.
    start: "Solution | None" = None

    @cached_property
    def cost(self) -> Cost:
        player, joined = self.conditions.layout, self.conditions.joined(self.weights)
        places = (player.control_weights, player.state_weights, player.value_weights)
        return Cost(*(joined[place] for place in places))

    def half_widths(self, uncertainty: Uncertainty) -> Array:
        """Of each weight's interval, to first order in the policy's error."""
        return uncertainty.half_widths(self.affine.shift(self._changes(uncertainty)))

    @cached_property
    def noise(self) -> float:
        """The residual that the policy's error could cause if the cost were the true one."""
        # The value weights would follow the policy, so what they can absorb does not count.
        absorbing = self.conditions.matrix[:, self.conditions.player.value_weights]
        return self._critical_residual(self.conditions.lift(absorbing @ whitener(absorbing)))

    @cached_property
    def allowance(self) -> float:
        """The residual that the policy's error could leave after all weights have followed it."""
        if self.conditions.fit.uncertainty is None:
            return 0.0
        absorbing = self.affine.left
        if self.constrained:  # they cannot follow it out of the cone
            blocked = absorbing.T @ self.conditions.residuals(self.weights)
            absorbing = absorbing @ null_space(blocked[None])
        return self._critical_residual(absorbing)

    @cached_property
    def testable(self) -> bool:
        """Whether the player's policy could have been one that no weights explain."""
        conditions, fit = self.conditions, self.conditions.fit
        if self.affine.left.shape[1] >= len(self.affine.left):
            return False
        error = np.zeros(len(fit.weights))
        for index in conditions.player.controls:
            white, place = (
                fit.regressions[index].whitener,
                fit.points.system.program.controls[index].policy,
            )
            error[place] = (
                white
                @ np.cos(np.arange(white.shape[1]) + 1.0 + index)
                * fit.regressions[index].size
            )
        change = conditions.change(error, self.weights)
        left = change - self.affine.left @ (self.affine.left.T @ change)
        return bool(np.linalg.norm(left) > 1e-6 * np.linalg.norm(change))

    def noise_along(self, direction: Array) -> float:
        """The part of the residual along a unit vector that the policy's error could cause."""
        uncertainty = self.conditions.fit.uncertainty
        return (
            uncertainty.critical_norm(self._changes(uncertainty) @ direction)
            if uncertainty
            else 0.0
        )

    def _critical_residual(self, absorbing: Array) -> float:
        """``absorbing`` has orthonormal columns, along which a residual does not count."""
        if (uncertainty := self.conditions.fit.uncertainty) is None:
            return 0.0
        changes = self._changes(uncertainty)
        return uncertainty.critical_norm(changes - changes @ absorbing @ absorbing.T)

    def _changes(self, uncertainty: Uncertainty) -> Array:
        """How the residual moves with each of the policy's errors."""
        if uncertainty not in self._known_changes:
            changes = [self.conditions.change(error, self.weights) for error in uncertainty.errors]
            self._known_changes[uncertainty] = np.array(changes)
        return self._known_changes[uncertainty]

    @cached_property
    def _known_changes(self) -> dict[Uncertainty, Array]:
        return {}

    @cached_property
    def gap(self) -> float:
        """From the fitted policy to one step of policy improvement, relative to the controls."""
        return self.conditions.gap(self.conditions.response(self.weights))

    @cached_property
    def hjb_residual(self) -> float:
        """The RMS of the HJB equation, relative to the running cost."""
        return float(rms(self.conditions.hjb.rows @ self.weights)) / self._running_cost

    @property
    def moved(self) -> float:
        """The greatest relative change in what weighs the equations, with these weights."""
        conditions = self.conditions
        if conditions.around is None:
            return np.inf
        pairs = zip(conditions.player.controls, conditions.own_weights, strict=True)
        ratios = [self.weights[k] / weight for k, weight in pairs]
        ratios.append(self._running_cost / conditions.running_cost)
        return float(max(abs(each - 1) for each in ratios))

    @cached_property
    def _running_cost(self) -> float:
        return self.conditions.cost_of(self.weights)

    @cached_property
    def residual(self) -> float:
        """The gap and the HJB residual together."""
        return self.conditions.misfit(self.gap, self.hjb_residual)

    @cached_property
    def excess(self) -> Array:
        """How far each weight could be off by what the bases leave unexplained, beyond noise."""
        affine, left = self.affine, self.residual - self.allowance
        return max(left, 0) * np.sqrt(affine.values**-2 @ affine.firm**2)

    def explains(self, tolerance: float) -> bool:
        """Whether the residual is negligible, or no more than noise can account for."""
        return self.residual <= tolerance or self.residual <= tolerance + self.allowance
