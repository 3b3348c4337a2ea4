"""On a misfit, look for the few terms whose absence from the cost basis explains it."""

from dataclasses import replace

import numpy as np
from tqdm import tqdm

from symidg.arrays import Array, nonzero
from symidg.build.linearisation import hessians
from symidg.derive.program import CostTerms
from symidg.kernel.evaluate import evaluate
from symidg.kernel.identities import independent_columns
from symidg.run.inverse.conditions import Conditions
from symidg.run.inverse.nash import solve_nash_costs
from symidg.run.inverse.solution import Solution

_MOST_TERMS = 6
#: Each trial is a conic program, so large bases get fewer of them.
_TRIAL_BUDGET = 80


def find_missing_terms(
    solution: Solution,
    own_hessians: Array,
    candidates: CostTerms,
    tolerance: float,
) -> tuple[tuple[str, ...], bool]:
    """The terms, added greedily, and whether they are enough. None is named that does not help."""
    search = _Search(solution.conditions, own_hessians, candidates, tolerance)

    def enough(found: Solution) -> bool:
        return found.explains(tolerance)

    chosen: list[int] = []
    best = solution
    while len(chosen) < _MOST_TERMS and not enough(best):
        terms = search.promising(best, chosen)
        title = f"Looking for missing cost term {len(chosen) + 1}"
        shown = tqdm(terms, title, leave=False, disable=None, delay=0.2)  # on a terminal only
        trials = {term: search.solve([*chosen, term]) for term in shown}
        # Of terms that all suffice, the simplest is named.
        term = min(
            trials,
            key=lambda t: (0, t) if enough(trials[t]) else (1, trials[t].residual),
            default=None,
        )
        if term is None or trials[term].residual > 0.99 * best.residual:
            break
        chosen, best = [*chosen, term], trials[term]
    if enough(best):
        for term in chosen[:-1]:
            fewer = [other for other in chosen if other != term]
            chosen = fewer if enough(search.solve(fewer)) else chosen
    elif best.residual > solution.residual / 2:
        chosen = []
    return tuple(candidates.terms[term].text for term in sorted(chosen)), enough(best)


class _Search:
    def __init__(
        self, conditions: Conditions, own_hessians: Array, candidates: CostTerms, tolerance: float
    ) -> None:
        points = conditions.fit.points
        self._conditions, self._own_hessians, self._tolerance = conditions, own_hessians, tolerance
        self._values = np.nan_to_num(
            evaluate(candidates.values, points.x, points.system.parameters)
        )
        self._hessians = hessians(candidates.curvature, points.system.parameters)
        own = conditions.on_domain[:, conditions.player.state_weights]
        new = independent_columns(np.hstack([own, self._values]), in_order=True)
        self._new = [column - own.shape[1] for column in new if column >= own.shape[1]]

    def solve(self, terms: list[int]) -> Solution:
        player, added = self._conditions.player, len(terms)
        state, value = player.state_weights, player.value_weights
        wider = replace(
            player,
            state_weights=slice(state.start, state.stop + added),
            value_weights=slice(value.start + added, value.stop + added),
        )
        curvature = np.concatenate([self._own_hessians, self._hessians[terms]])
        extended = self._conditions.extended(wider, self._values[:, terms])
        return solve_nash_costs(extended, curvature, self._tolerance)

    def promising(self, found: Solution, chosen: list[int]) -> list[int]:
        """The terms that point most along the residual, with and without the others' help."""
        rest = [term for term in self._new if term not in chosen]
        conditions, left = found.conditions, found.affine.left
        residual = conditions.residuals(found.weights)
        columns = conditions.weighted(self._values[:, rest])
        columns = np.pad(columns, ((0, len(residual) - len(columns)), (0, 0)))
        beyond = columns - left @ (left.T @ columns)
        count = max(1, _TRIAL_BUDGET // conditions.player.size)
        picks: set[int] = set()
        for each in (columns, beyond):
            scores = abs(residual @ each) / nonzero(np.linalg.norm(each, axis=0))
            picks.update(rest[at] for at in np.argsort(-scores)[:count])
        return sorted(picks)
