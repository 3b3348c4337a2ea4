"""Test the discount. Other weights nearly make up for it, so a small residual may hide much."""

from typing import NamedTuple

import numpy as np

from symidg.arrays import Array, norm
from symidg.run.inverse.solution import Solution
from symidg.run.validate.findings import WRONG, how_far, relative

#: A discount explains a residual if it leaves this share, since it is fitted only to first order.
_LEFT = 0.25
#: It is untested if it could move a weight unseen by this share.
_FAR = 0.25


class Discount(NamedTuple):
    solution: Solution
    #: The change that fits best, and how far noise and the tolerance let it be off.
    change: float
    bound: float
    explains: bool
    #: How the weights move with it.
    slope: Array

    @classmethod
    def of(cls, solution: Solution, tolerance: float) -> "Discount | None":
        """None where the weights make up for it altogether, and in discrete time."""
        conditions, left = solution.conditions, solution.affine.left
        if conditions.fit.points.system.program.sample_time:
            return None
        whole = conditions.discount_change(solution.weights)
        both = np.array([whole, conditions.residuals(solution.weights)])
        effect, residual = both - both @ left @ left.T
        if not (size := norm(effect)) > 1e-6 * norm(whole):
            return None
        change = float(-effect @ residual) / size**2
        allowed = tolerance + solution.allowance
        rest = norm(residual + change * effect)
        explains = bool(rest <= allowed + _LEFT * norm(residual))
        bound = (tolerance + solution.noise_along(effect / size)) / size
        return cls(solution, change, bound, explains, solution.affine.shift(whole))

    @property
    def rate(self) -> float:
        return self.solution.conditions.fit.points.system.program.discount + self.change

    @property
    def shown(self) -> bool:
        """Whether the data call for another one, with which some weight is far off."""
        significant = self.explains and abs(self.change) > self.bound and self.rate > -self.bound
        return significant and self._moves(self.change) > WRONG

    @property
    def hidden(self) -> bool:
        return self._moves(self.bound) > _FAR

    @property
    def advice(self) -> str:
        far, rate = how_far(self.solution, self.change * self.slope), max(self.rate, 0)
        return f"A discount of about {rate:.2g} explains it. {far} Try discount = {rate:.2g}."

    @property
    def caution(self) -> str:
        far = how_far(self.solution, self.bound * self.slope)
        return (
            "The cost reproduces the policy, but that is a weak test: the data could not show a "
            f"discount that is off by {self.bound:.2g}. {far} The weights are right only if the "
            "declared kind of cost is."
        )

    def _moves(self, change: float) -> float:
        """The greatest relative move that takes a determined weight out of its interval."""
        move, doubt = change * self.slope, self.solution.conditions.fit.uncertainty
        beyond = abs(move) > (self.solution.half_widths(doubt) if doubt else 0)
        return float(relative(self.solution, move * beyond * self.solution.affine.pinned).max())
