"""Iterate a policy to a fixed point of its improvement, without leaving the stabilising ones."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from symidg.arrays import Array

_MEMORY = 12
_PATIENCE = 8
_ACCEPTABLE = 1e-7


@dataclass(frozen=True, eq=False)
class Iterate:
    policy: Array
    steps: int
    #: The size of the last improvement, relative to the policy.
    change: float
    converged: bool
    #: The share of the domain, about the equilibrium, on which the game was solved.
    region: float = 1.0


def iterate(
    improve: Callable[[Array], Array],
    stabilising: Callable[[Array], bool],
    start: Array,
    metric: Array,
    enough: float = 1e-13,
    most: int = 200,
) -> Iterate:
    """Policy iteration; ``metric @ policy`` has the norm in which it is to converge.

    It stops when the relative change is small ``enough``, or after the ``most`` steps.

    With several players the plain iteration converges only linearly, and some equilibria repel it.
    So once it is near, or has had its chance, Anderson's mixing of the last steps takes over.
    """
    policy, change = start, np.inf
    best = Iterate(start, 0, np.inf, False)
    improved: list[Array] = []
    moves: list[Array] = []
    for step in range(1, most + 1):
        target = improve(policy)
        if not np.isfinite(target).all():
            break
        move = metric @ (target - policy)
        size = max(np.linalg.norm(metric @ target), 1e-3 * np.linalg.norm(metric @ start))
        previous, change = change, float(np.linalg.norm(move) / (size or 1))
        if change < best.change:
            converged = change <= max(_ACCEPTABLE, enough)
            best = Iterate(target if converged else policy, step, change, converged)
        # Digits come cheaply until rounding stops them, which is early if the game is stiff.
        stalled = step - best.steps >= _PATIENCE or (change < 1e-11 and change > previous / 2)
        if best.converged and (stalled or change < enough):
            return best
        if (change > 0.05 and step < 30) or change > 4 * previous:
            improved, moves = [], []
        improved, moves = [*improved[-_MEMORY:], target], [*moves[-_MEMORY:], move]
        mixing = np.linalg.lstsq(np.diff(moves, axis=0).T, move, rcond=1e-10)[0]
        candidates = [target - mixing @ np.diff(improved, axis=0)]
        candidates += [policy + (target - policy) / 2**halvings for halvings in range(12)]
        following = next(filter(stabilising, candidates), None)
        if following is None:
            break
        policy = following
    return best
