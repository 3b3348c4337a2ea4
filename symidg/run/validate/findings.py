"""What can be wrong with a result, and the one rule by which it is reported.

A cause is tested by adding its terms to the model. It is a finding if those are significant, and
would move a weight by more than its interval and more than the practical tolerance.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from symidg.arrays import Array
from symidg.run.inverse.solution import Solution
from symidg.run.uncertainty import Uncertainty

Status = Literal["ok", "underexcited", "misfit"]

#: Each code's status, the most important first. Faults of the policy come before those of the cost.
STATUSES: dict[str, Status] = {
    "delay": "misfit",
    "saturation": "misfit",
    "offset": "misfit",
    "value_basis": "misfit",
    "excitation": "underexcited",
    "unstable": "misfit",
    "dynamics": "ok",
    "sampling": "ok",
    "signs": "misfit",
    "cost_basis": "misfit",
    "unexplained": "misfit",
    "untested": "ok",
}

#: A weight that moves by less than this share of itself has not moved in practice.
PRACTICAL = 0.02
#: One that is off by this share, and beyond its interval, is wrong.
WRONG = 0.1
#: A weight that makes up less than this share of the running cost is judged as if it made up this.
_LEAST_SHARE = 0.1


class Finding(NamedTuple):
    code: str
    message: str


def in_order(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: list(STATUSES).index(finding.code))


def status_of(codes: Iterable[str]) -> Status:
    """That of the first finding that has one."""
    return next((STATUSES[code] for code in codes if STATUSES[code] != "ok"), "ok")


@dataclass(frozen=True, eq=False)
class Cause:
    """Terms that the model lacks, and that are significant in the data."""

    code: str
    #: Sentences on what was seen, and on what to do.
    seen: str
    remedy: str
    #: How the policy weights change with those terms, and the uncertainty of the changed ones.
    change: Array
    uncertainty: Uncertainty | None
    #: For the player concerned, the size of terms that are weights themselves, as a set point is.
    player: int | None = None
    own_size: float = 0.0
    #: How the rates change: a matrix (states, rates) that multiplies the state's offset.
    drift: Array | None = None
    #: Whether rounding, or the noise in curved terms, could have made them.
    excused: bool = False
    #: Whether it is a finding for every player, however little their weights would move.
    certain: bool = False

    def move(self, solution: Solution) -> Array:
        """Of a player's weights, to first order."""
        conditions = solution.conditions
        residual = conditions.change(self.change, solution.weights)
        if self.drift is not None:
            residual = residual + conditions.drift_change(self.drift, solution.weights)
        return solution.affine.shift(residual)

    def finding(self, solution: Solution, player: int) -> Finding | None:
        move = self.move(solution)
        widths = solution.half_widths(self.uncertainty) if self.uncertainty else 0 * move
        far = how_far(solution, np.where(abs(move) > widths, move, 0))
        if self.excused or not (
            far or self.certain or (player == self.player and self.own_size > PRACTICAL)
        ):
            return None
        return Finding(self.code, " ".join(filter(None, [self.seen, far, self.remedy])))


def relative(solution: Solution, move: Array) -> Array:
    """Each cost weight's move, as a share of the weight."""
    scale = solution.conditions.scale
    shares = np.maximum(abs(solution.weights) * scale, _LEAST_SHARE)
    return np.asarray(abs(move) * scale / shares)[: solution.conditions.player.state_weights.stop]


def how_far(solution: Solution, move: Array, verb: str = "would") -> str:
    """A sentence on the cost weight that moves most; empty if none moves in practice."""
    if not (shares := relative(solution, move)).max() > PRACTICAL:
        return ""
    conditions, at = solution.conditions, int(shares.argmax())
    name = conditions.fit.points.system.program.weight_names(conditions.player)[at]
    now = solution.weights[at] if abs(solution.weights[at]) > 1e-6 * abs(move[at]) else 0.0
    return f"That {verb} move {name}, now {now:.3g}, by about {abs(move[at]):.2g}."
