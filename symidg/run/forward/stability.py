"""The equilibrium, and the closed loop near it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from symidg.arrays import Array, nonzero, rms
from symidg.errors import InputError
from symidg.run.collocation import Collocation
from symidg.run.policy.description import gains


def check_equilibrium(points: Collocation) -> None:
    """Refuse a game that does not rest at its equilibrium: no cost over all time is then finite."""
    system = points.system
    x = np.vstack([system.equilibrium, points.x[:64]])
    u = np.broadcast_to(system.trim, (len(x), len(system.trim)))
    rates = system.backend.evaluate("dynamics", [x, u], [system.parameters])
    moving = ~(abs(rates[0]) <= 1e-7 * nonzero(rms(rates[1:], axis=0)))
    if moving.any():
        state = int(np.argmax(moving))
        raise InputError(
            f"The system does not rest at its equilibrium: f(0) = 0 is needed, but at x = "
            f"{system.equilibrium} and u = {system.trim} the rate of "
            f"{system.program.state_names[state]} is {rates[0, state]:.3g}. Check the drift and "
            "the parameters, or declare the equilibrium and its trim controls."
        )


def poles(points: Collocation, policy_weights: Array) -> NDArray[Any]:
    """The closed loop's eigenvalues; none if the game has no derivative at its equilibrium."""
    system, near = points.system, points.system.linearisation
    with np.errstate(invalid="ignore", over="ignore"):
        matrix = near.state_matrix - near.input_matrix @ gains(system, policy_weights)
    return np.linalg.eigvals(matrix) if np.isfinite(matrix).all() else np.empty(0)


def stabilises(points: Collocation, policy_weights: Array) -> bool:
    """Whether no pole is in the right half-plane. On its edge, higher-order terms decide."""
    eigenvalues = poles(points, policy_weights)
    growth = eigenvalues.real.max(initial=0)
    if growth <= 1e-7 * abs(eigenvalues).max(initial=0):
        return True
    pace = abs(points.system("closed_loop", points.x[:64], policy_weights)) / points.reach
    return bool(growth <= 1e-7 * np.median(pace))
