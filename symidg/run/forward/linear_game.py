"""The linearised game's stabilising equilibrium, as a start for the nonlinear one."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from scipy import linalg

from symidg.arrays import Array, frozen
from symidg.run.collocation import Collocation
from symidg.run.costs import Cost
from symidg.run.forward.iteration import iterate
from symidg.run.forward.stability import discounted_plant
from symidg.run.matrices import cost_matrix

_MOST_TURNS = 2000


def linearised_start(points: Collocation, costs: Sequence[Cost]) -> Array:
    """Policy weights with the gains of that equilibrium, or else with any stabilising ones."""
    system = points.system
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a poor start is judged by what follows
        gain, _ = _equilibrium_gain(points, costs)
    weights = []
    for control, row in zip(system.program.controls, gain, strict=True):
        slopes = np.nan_to_num(
            system.linearisation.policy_slopes[control.policy], posinf=0, neginf=0
        )
        sizes = np.linalg.norm(points.policy_rows[:, control.policy], axis=0)
        scaled = (slopes * points.reach / np.where(sizes, sizes, 1)[:, None]).T
        weights.append(
            np.linalg.lstsq(scaled, -row * points.reach, None)[0] / np.where(sizes, sizes, 1)
        )
    return np.concatenate(weights)


def other_gains(points: Collocation, costs: Sequence[Cost], known: Array) -> tuple[Array, ...]:
    """Of the equilibria that are reached when each player in turn starts as the dominant one."""
    owners = np.array([control.player for control in points.system.program.controls])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        handicaps = [np.where(owners == each, 1.0, 100) for each in range(len(costs))]
        handicaps.append(np.ones(len(owners)))
        found = [_equilibrium_gain(points, costs, each) for each in handicaps if len(costs) > 1]
    gains: list[Array] = []

    def distance(a: Array, b: Array) -> float:
        return float(
            np.linalg.norm((a - b) * points.reach) / (np.linalg.norm(b * points.reach) or 1)
        )

    for gain, converged in found:
        if converged and all(distance(gain, each) > 1e-3 for each in gains):
            gains.append(frozen(gain))
    # The nearest is the known one, which an approximate basis has moved a little.
    return tuple(sorted(gains, key=lambda gain: distance(gain, known))[1:])


def _equilibrium_gain(
    points: Collocation, costs: Sequence[Cost], handicaps: Array | None = None
) -> tuple[Array, bool]:
    """And whether it is one. At the start each control is so many times as dear as it really is."""
    game = _LinearGame(points, costs)
    starts: list[Callable[[], Array]] = [
        partial(game.joint_gain, 1.0 if handicaps is None else handicaps)
    ]
    if handicaps is None:
        # In discrete time, the limit of long horizons is the customary equilibrium.
        starts.insert(0 if game.sampled else 1, game.long_horizon_gain)
    metric = np.diag(np.outer(np.sqrt(game.efforts), points.reach).ravel())
    fallback: Array = np.zeros((len(game.efforts), len(points.reach)))
    for make in starts:
        with suppress(linalg.LinAlgError, ValueError):
            if game.stabilising(start := make().ravel()):
                found = iterate(game.improve, game.stabilising, start, metric)
                if found.converged:
                    return found.policy.reshape(fallback.shape), True
                fallback = start.reshape(fallback.shape)
    return fallback, False


class _LinearGame:
    """The discount is part of ``a`` and ``b``. Gains are K, flattened for ``iterate``."""

    def __init__(self, points: Collocation, costs: Sequence[Cost]) -> None:
        program, near = points.system.program, points.system.linearisation
        self._players, self._reach, self.sampled = (
            program.players,
            points.reach,
            near.advance is not None,
        )
        self._a, self._b = discounted_plant(points.system)
        self._costs = [
            cost_matrix(near, at, c.control_weights, c.state_weights) for at, c in enumerate(costs)
        ]
        self.efforts = np.array(
            [costs[c.player].control_weights[k] for k, c in enumerate(program.controls)]
        )

    def stabilising(self, gain: Array) -> bool:
        if not np.isfinite(gain).all():
            return False
        found = np.linalg.eigvals(self._a - self._b @ gain.reshape(self._b.T.shape))
        if self.sampled:
            return bool((abs(found) < 1 - 1e-12).all())
        return bool((found.real < -1e-9 * abs(found).max(initial=0)).all())

    def joint_gain(self, handicaps: Array | float) -> Array:
        """The players act as one, with a cost that sees every state: that gain is stabilising."""
        a, b, sizes, states = self._a, self._b, np.outer(self._reach, self._reach), len(self._a)
        shared = sum(each[:states, :states] for each in self._costs) * sizes
        eigenvalues = np.linalg.eigvalsh(shared)
        lift = max(-2 * eigenvalues[0], 1e-3 * eigenvalues[-1]) or self.efforts.max()
        q, r = (shared + lift * np.eye(states)) / sizes, np.diag(self.efforts * handicaps)
        if not self.sampled:
            return np.linalg.solve(r, b.T @ linalg.solve_continuous_are(a, b, q, r))
        value = linalg.solve_discrete_are(a, b, q, r)
        return np.linalg.solve(r + b.T @ value @ b, b.T @ value @ a)

    def long_horizon_gain(self) -> Array:
        """By the Riccati recursion, backwards from an end without cost; a rough one will do."""
        a, b, costs = self._a, self._b, self._costs
        if not self.sampled:
            dearest = max(np.linalg.norm(b.T @ each[: len(a), : len(a)] @ b, 2) for each in costs)
            step = 0.1 / (np.linalg.norm(a, 2) + np.sqrt(dearest / self.efforts.min()) or 1)
            a, b, costs = np.eye(len(a)) + step * a, step * b, [step * each for each in costs]
        plant, gain, values = np.hstack([a, b]), 0 * b.T, [0 * a] * len(costs)
        for turn in range(_MOST_TURNS):
            pairs = zip(costs, values, strict=True)
            hamiltonians, before = [cost + plant.T @ value @ plant for cost, value in pairs], gain
            gain = self._stationary(hamiltonians)
            closing = np.vstack([np.eye(len(a)), -gain])
            values = [closing.T @ each @ closing for each in hamiltonians]
            if turn > len(a) and not abs(gain - before).max() > 1e-5 * abs(gain).max():
                break
        return gain

    def improve(self, gain: Array) -> Array:
        plant = np.hstack([self._a, self._b])
        closing = np.vstack([np.eye(len(plant)), -gain.reshape(self._b.T.shape)])
        loop, hamiltonians = plant @ closing, []
        for cost in self._costs:
            running = closing.T @ cost @ closing
            if self.sampled:
                hamiltonians.append(
                    cost + plant.T @ linalg.solve_discrete_lyapunov(loop.T, running) @ plant
                )
            else:
                rates = plant.T @ linalg.solve_continuous_lyapunov(loop.T, -running)
                hamiltonians.append(cost + np.pad(rates, ((0, 0), (0, len(self.efforts)))))
        return self._stationary(hamiltonians).ravel()

    def _stationary(self, hamiltonians: Sequence[Array]) -> Array:
        """The gain at which each is stationary in its own controls; no other rows are read."""
        states = len(self._a)
        rows = np.vstack(
            [
                each[states:][player.controls]
                for each, player in zip(hamiltonians, self._players, strict=True)
            ]
        )
        return np.linalg.solve(rows[:, states:], rows[:, :states])
