"""The linearised game's stabilising equilibrium, as a start for the nonlinear one."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from symidg.arrays import Array, frozen
from symidg.run.collocation import Collocation
from symidg.run.costs import Cost
from symidg.run.forward.iteration import iterate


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
    points: Collocation, costs: Sequence[Cost], handicaps: Array | float = 1.0
) -> tuple[Array, bool]:
    """And whether it is one. At the start each control is so many times as dear as it really is."""
    system, near = points.system, points.system.linearisation
    a, b = near.state_matrix, near.input_matrix
    players = system.program.players
    state_costs = [
        np.nan_to_num(np.tensordot(cost.state_weights, hessians, 1) / 2, posinf=0, neginf=0)
        for cost, hessians in zip(costs, near.cost_hessians, strict=True)
    ]
    efforts = np.array(
        [costs[c.player].control_weights[k] for k, c in enumerate(system.program.controls)]
    )

    # The players first act as one, with a cost that sees every state: that gain is stabilising.
    shared = sum(state_costs) * np.outer(points.reach, points.reach)
    eigenvalues = np.linalg.eigvalsh(shared)
    lift = max(-2 * eigenvalues[0], 1e-3 * eigenvalues[-1]) or efforts.max()
    joint = (shared + lift * np.eye(len(a))) / np.outer(points.reach, points.reach)
    try:
        dear = efforts * handicaps
        start = b.T @ linalg.solve_continuous_are(a, b, joint, np.diag(dear)) / dear[:, None]
    except (linalg.LinAlgError, ValueError):
        return np.zeros(b.T.shape), False

    def improve(flat: Array) -> Array:
        gain = flat.reshape(start.shape)
        rows = []
        for player, cost, state_cost in zip(players, costs, state_costs, strict=True):
            running = state_cost + gain.T * cost.control_weights @ gain
            value = linalg.solve_continuous_lyapunov((a - b @ gain).T, -running)
            rows.append(b.T[player.controls] @ value)
        return (np.vstack(rows) / efforts[:, None]).ravel()

    def stabilising(flat: Array) -> bool:
        found = np.linalg.eigvals(a - b @ flat.reshape(start.shape))
        return bool((found.real < -1e-9 * abs(found).max(initial=0)).all())

    if not stabilising(start.ravel()):
        return start, False
    metric = np.diag(np.outer(np.sqrt(efforts), points.reach).ravel())
    found = iterate(improve, stabilising, start.ravel(), metric)
    return found.policy.reshape(start.shape) if found.converged else start, found.converged
