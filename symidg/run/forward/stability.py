"""The equilibrium, and the closed loop near it."""

from typing import Any
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, null_space

from symidg.arrays import Array, nonzero, rms
from symidg.build.system import System
from symidg.errors import InputError
from symidg.kernel.wording import undefined_operation
from symidg.run.collocation import Collocation
from symidg.run.policy.description import gains

_PADE = 12
#: What has passed ``check_equilibrium``, and may come again with other data.
_at_rest: WeakSet[Collocation] = WeakSet()


def check_equilibrium(points: Collocation) -> None:
    """Refuse a game that does not rest at its equilibrium: no cost over all time is then finite."""
    if points not in _at_rest:
        _check_equilibrium(points)
        _at_rest.add(points)


def _check_equilibrium(points: Collocation) -> None:
    system = points.system
    states, some = len(system.equilibrium), points.x[:64]
    signals = system.deviations(some) * (np.arange(some.shape[1]) >= states)
    rest = np.vstack([system.centre, system.displaced(signals[signals.any(axis=1)])])
    x = np.vstack([rest, some])
    u = np.broadcast_to(system.trims(x), (len(x), len(system.trim)))
    rates = system.rates(x, u)
    for state in np.flatnonzero(~np.isfinite(rates[0]))[:1].tolist():
        dynamics = system.program.kernels["dynamics"]
        cause = undefined_operation(dynamics, state, x[0], u[0], system.parameters)
        raise InputError(
            f"The rate of {system.program.state_names[state]} is undefined at the equilibrium, x = "
            f"{system.equilibrium}, since there {cause}. Write the dynamics so that they have a "
            "value there. LUsolve divides by its pivots: simplify its result, or solve a mass "
            "matrix M with M.adjugate()/M.det()."
        )
    moving = ~(abs(rates[: len(rest)]) <= 1e-7 * nonzero(rms(rates[len(rest) :], axis=0)))
    if moving.any():
        row, state = np.argwhere(moving)[0].tolist()
        pairs = zip(system.program.signals, x[row, states:], strict=True)
        where = "".join(f", {signal.name} = {value:.3g}" for signal, value in pairs)
        raise InputError(
            f"The system does not rest at its equilibrium: f(0) = 0 is needed, but at x = "
            f"{x[row, :states]}{where} and u = {u[row]} the rate of "
            f"{system.program.state_names[state]} is {rates[row, state]:.3g}. Check the drift and "
            "the parameters, or declare the equilibrium and its trim controls"
            + (", which may depend on the signals." if where else ".")
        )


def discounted_plant(system: System) -> tuple[Array, Array]:
    """A and B of the rates or, with a sample time, of a step; the state counts as its cost does."""
    near = system.linearisation
    if near.advance is not None:
        return near.advance[:, : len(near.advance)], near.advance[:, len(near.advance) :]
    decay = system.program.discount / 2 * np.eye(len(near.state_matrix))
    return near.state_matrix - decay, near.input_matrix


def _exponents(system: System, eigenvalues: NDArray[Any]) -> NDArray[Any]:
    """Per second, for the eigenvalues of either."""
    if not system.program.sample_time:
        return eigenvalues
    return (
        np.log(np.where(abs(eigenvalues) > 1e-3, eigenvalues, 1e-3) + 0j)
        / system.program.sample_time
    )


def _discounted_poles(system: System, policy_weights: Array) -> NDArray[Any]:
    a, b = discounted_plant(system)
    with np.errstate(invalid="ignore", over="ignore"):
        matrix = a - b @ gains(system, policy_weights)
    return np.linalg.eigvals(matrix) if np.isfinite(matrix).all() else np.empty(0)


def poles(points: Collocation, policy_weights: Array) -> NDArray[Any]:
    """The closed loop's eigenvalues; none if the game has no derivative at its equilibrium."""
    found, program = _discounted_poles(points.system, policy_weights), points.system.program
    if program.sample_time:
        return found * np.exp(program.discount * program.sample_time / 2)
    return found + program.discount / 2


def stabilises(points: Collocation, policy_weights: Array) -> bool:
    """Whether no mode grows, or none faster than the discount allows.

    On the edge, higher-order terms decide. A loop that has no poles to check does not pass.
    """
    system = points.system
    if not len(eigenvalues := _exponents(system, _discounted_poles(system, policy_weights))):
        return False
    growth = eigenvalues.real.max(initial=0)
    if growth <= 1e-7 * abs(eigenvalues).max(initial=0):
        return True
    pace = (
        abs(system.rates(points.x[:64], system("policy", points.x[:64], policy_weights)))
        / points.reach
    )
    return bool(growth <= 1e-7 * np.median(pace))


def delayed_growth(system: System, policy_weights: Array, delays: Array) -> float:
    """The greatest real part of the linearised loop's poles, with a delay for each control.

    Each delay is a Padé approximant, in the well-scaled form that Legendre polynomials give it.
    """
    near, gain = system.linearisation, gains(system, policy_weights)
    if period := system.program.sample_time:
        return _sampled_growth(system, gain, np.round(delays / period).astype(int))
    late, states, order = np.flatnonzero(delays), gain.shape[1], np.arange(_PADE)
    signs = (-1.0) ** order
    memory = np.where(order[:, None] < order, -1, -np.outer(signs, signs)) * (
        2 * order[:, None] + 1
    )
    prompt = near.state_matrix - near.input_matrix * (delays == 0) @ gain
    matrix = block_diag(prompt, *(memory / delays[k] for k in late))
    for place, k in enumerate(late):
        own = slice(states + place * _PADE, states + (place + 1) * _PADE)
        matrix[:states, own] = near.input_matrix[:, [k]]
        matrix[own, :states] = np.outer((2 * order + 1) * signs / delays[k], -gain[k])
    return float(np.linalg.eigvals(matrix).real.max()) if np.isfinite(matrix).all() else np.inf


def _sampled_growth(system: System, gain: Array, late: NDArray[Any]) -> float:
    """Likewise with a shift register of the states, for controls that are ``late`` by samples."""
    program, states = system.program, gain.shape[1]
    a, b = (
        np.exp(program.discount * program.sample_time / 2) * each
        for each in discounted_plant(system)
    )
    matrix = np.eye(states * (late.max() + 1), k=-states)
    matrix[:states, :states] = a
    for column, row, at in zip(b.T, gain, late * states, strict=True):
        matrix[:states, at : at + states] -= np.outer(column, row)
    return (
        float(_exponents(system, np.linalg.eigvals(matrix)).real.max())
        if np.isfinite(matrix).all()
        else np.inf
    )


def unmoved_mode(points: Collocation) -> str:
    """A sentence on a mode that is not stable and that no control moves; empty if there is none."""
    (a, b), reach = discounted_plant(points.system), points.reach
    a, b = a * reach / reach[:, None], b / reach[:, None]
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        return ""
    a, b = a / (pace := nonzero(np.linalg.norm(a, 2))), b / nonzero(np.linalg.norm(b, axis=0))
    # The combinations of the states that neither a control nor anything that it moves can change.
    unmoved = null_space(b.T, 1e-10)
    while unmoved.size:
        leak = a.T @ unmoved - unmoved @ (unmoved.T @ a.T @ unmoved)
        _, sizes, directions = np.linalg.svd(leak, full_matrices=False)
        if sizes[0] <= 1e-10:
            break
        unmoved = unmoved @ directions[sizes <= 1e-10].T
    eigenvalues, vectors = np.linalg.eig(unmoved.T @ a.T @ unmoved)
    growth = abs(eigenvalues) * pace - 1 if points.system.program.sample_time else eigenvalues.real
    if not len(eigenvalues) or growth.max() < -1e-7:
        return ""
    worst = int(growth.argmax())
    shares = abs(unmoved @ vectors[:, worst])
    names = np.array(points.system.program.state_names)[shares > 0.05 * shares.max()]
    eigenvalue = np.real_if_close(np.round(eigenvalues[worst], 7) * pace) + 0
    return (
        f"No control moves the mode of {', '.join(names)} near the equilibrium, and with the "
        f"eigenvalue {eigenvalue:.3g} it does not decay: the game is not stabilisable. If a "
        "constraint ties the states, as for a unit quaternion, eliminate one of them; otherwise "
        "check the input matrices."
    )
