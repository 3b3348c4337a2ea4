"""The equilibrium in an automatic value basis, by collocation along its own trajectories.

A polynomial that must hold in the corners of a box spends its terms on states that no run visits.
So the points follow the closed loop from starts in the box, which grows as the policy improves.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from symidg.arrays import Array, Flags, nonzero, rms
from symidg.build.degrees import ladder
from symidg.build.enriched import Enriched
from symidg.build.system import System
from symidg.run.collocation import Collocation, near, quasi_random
from symidg.run.costs import Cost
from symidg.run.forward.game import ForwardGame
from symidg.run.forward.iteration import Iterate
from symidg.run.forward.stability import poles

_STARTS = 256
#: The shares of the box through which the starts grow.
_SIZES = (0.1, 0.25, 0.5, 0.65, 0.8, 1.0)
_FEWEST_TERMS, _MOST_STEPS = 20, 30
#: The degree stops rising when it changes the policy by less than this share.
_SETTLED = 2e-4
#: A run that gets this many times as far out as the box's corners is lost.
_LOST = 10.0


Solved = tuple[ForwardGame, Iterate]


def solve_automatic(
    points: Collocation, costs: Sequence[Cost], system: System, policy: Array
) -> Solved | None:
    """From a locally stabilising policy of ``system``. None if no degree converges."""
    base, box = points.system, points.box
    inside = quasi_random(base, box, _STARTS)
    corners = np.where(inside[:16] > box.mean(axis=0), box[1], box[0])
    offsets = np.vstack([base.deviations(inside), corners - base.centre])
    costs = [Cost(cost.control_weights, cost.state_weights) for cost in costs]

    def attempt(degree: int, size: float) -> Solved | None:
        states, home = _runs(replace(points, system=system), policy, size * offsets)
        if not home.any():
            return None
        richer = Enriched.of(base, degree)
        terms = max(len(player.value_basis) for player in richer.program.players)
        x = near(base, states[:, home].reshape(-1, box.shape[1]), terms)
        game = ForwardGame(Collocation.of(richer, box, x), costs)
        found = game.solve(richer.embed(system, policy), enough=1e-7, most=_MOST_STEPS)
        return (game, found) if found.converged else None

    solved, reached = None, (0 if system is base else len(_SIZES) - 1)
    for degree in _degrees(base, getattr(system, "degree", 2)):
        before, grown = (system, policy), None
        # The box shrinks until the iteration converges, and grows for as long as it does.
        at, tried = reached, set()
        while 0 <= at < len(_SIZES) and at not in tried:
            tried.add(at)
            if step := attempt(degree, _SIZES[at]):
                grown, reached, system, policy = step, at, step[0].system, step[1].policy
            at += 1 if step else -1
        if grown is None:
            break
        solved, x = grown, grown[0].states
        change = system("policy", x, policy) - before[0]("policy", x, before[1])
        if rms(change) < _SETTLED * rms(system("policy", x, policy) - base.trims(x)):
            break
    if solved is None:
        return None
    _, home = _runs(replace(points, system=system), policy, offsets)
    sides = nonzero(np.where(offsets > 0, box[1], box[0]) - base.centre)
    lost = 0.9 * (offsets / sides).max(axis=1)[~home]  # the starts are only samples
    return solved[0], replace(solved[1], region=float(lost.min(initial=_SIZES[reached])))


def _degrees(base: System, least: int) -> list[int]:
    """Too small a basis goes astray on a large box, and is a bad start."""
    rungs = ladder(base)
    return [d for d in rungs if d >= least and (len(rungs[d]) >= _FEWEST_TERMS or d == max(rungs))]


def _runs(points: Collocation, policy: Array, offsets: Array) -> tuple[Array, Flags]:
    """States (times, runs, states) by the midpoint rule, and which runs come to the equilibrium.

    Like the HJB equation, the runs know nothing of control limits.
    """
    system, eigenvalues = points.system, poles(points, policy)
    fastest = abs(eigenvalues).max()
    count = int(min(3 * fastest / max(-eigenvalues.real.max(), 1e-3 * fastest) / 0.3, 400))
    states, step = len(system.equilibrium), 0.3 / fastest
    reach = abs(points.box - system.centre).max(axis=0)[:states]
    path, rest = (
        [system.displaced(offsets)],
        system.displaced(offsets * (np.arange(offsets.shape[1]) >= states)),
    )
    lost = np.zeros(len(offsets), bool)

    def rate(x: Array) -> Array:
        rates = system.rates(x, system("policy", x, policy))
        return np.pad(rates, ((0, 0), (0, len(system.nominal))))

    for _ in range(max(count, 40)):
        x = path[-1] + step * rate(path[-1] + step / 2 * rate(path[-1]))
        lost |= ~(abs(x - rest)[:, :states] < _LOST * reach).all(axis=1)
        path.append(np.where(lost[:, None], rest, x))
    distances = np.linalg.norm((np.array(path) - rest)[..., :states] / reach, axis=2)
    return np.array(path), ~lost & (distances[-1] <= 0.5 * distances.max(axis=0))
