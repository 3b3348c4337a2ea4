"""What the data say of each weight, for tables and figures."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from symidg.errors import SolveError
from symidg.run.results.result import PlayerResult

#: Each range takes two conic programs, and those grow with the set as well.
_MOST_RANGES = 60


class Weight(NamedTuple):
    name: str
    value: float
    #: A weight that the set fixes is only doubtful if the player's status is not ok.
    standing: Literal["determined", "free", "doubtful"]
    #: The least and the greatest admissible value of a free weight, if they were found.
    range: tuple[float, float] | None
    #: The 95% confidence interval, if it is known and has any width.
    interval: tuple[float, float] | None
    #: The size of its part in the running cost.
    share: float


@dataclass(frozen=True)
class WeightTable:
    #: The control and state weights, and the value weights.
    cost: list[Weight]
    value: list[Weight]
    #: Why the free weights have no ranges; empty if they have.
    caveat: str


def weight_table(player: PlayerResult) -> WeightTable:
    members = player.solution_set
    fixed, ranges, caveat = members._pinned.tolist(), None, ""
    if fixed.count(False) > _MOST_RANGES:
        caveat = (
            f"With over {_MOST_RANGES} free weights, the ranges take long and are left out; "
            "solution_set.ranges computes them."
        )
    else:
        try:
            fixed, ranges = list(members.determined.values()), members.ranges
        except SolveError as error:
            caveat = f"No ranges were found. {str(error).partition(';')[0].rstrip('.')}."

    values = player.cost.weights
    shares = abs(values) * members._scale
    # What is only rounding error, or in a range the solver's slack, is shown as 0.
    whole = shares.max() / members._scale
    values = np.where(abs(values) < 1e-14 * whole, 0, values)
    if ranges is not None:
        ranges = np.where(abs(ranges) < 1e-9 * whole[:, None], 0, ranges)
    wide = np.diff(player.intervals)[:, 0] > 1e-6 * abs(values) + 1e-12 * whole
    weights = [
        Weight(
            name,
            float(values[index]),
            ("determined" if player.status == "ok" else "doubtful") if fixed[index] else "free",
            None if fixed[index] or ranges is None else tuple(ranges[index].tolist()),
            tuple(player.intervals[index].tolist()) if wide[index] else None,
            float(shares[index]),
        )
        for index, name in enumerate(members.names)
    ]
    split = len(weights) - len(player.value_weights)
    return WeightTable(weights[:split], weights[split:], caveat)
