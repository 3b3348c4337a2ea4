"""A game near its equilibrium."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symidg.arrays import Array
from symidg.derive.program import Program
from symidg.kernel.evaluate import evaluate
from symidg.kernel.graph import Kernel


@dataclass(frozen=True, eq=False)
class Linearisation:
    """First derivatives of the dynamics and the policy terms, and second ones of the costs."""

    #: A (states, states) and B (states, controls), of the rates.
    state_matrix: Array
    input_matrix: Array
    #: The gradient of each policy term (terms, states).
    policy_slopes: Array
    #: For each player, the Hessian of each cost term (functions, n, n): in the states and, if any
    #: term holds one, then the controls.
    cost_hessians: tuple[Array, ...]
    #: With a sample time, the matrices A and B of the next state side by side, each times the root
    #: of a step's discount.
    advance: Array | None
    _program: Program
    _parameters: Array

    @cached_property
    def value_hessians(self) -> list[Array]:
        """For each player, of its declared value basis."""
        sizes = [len(player.value_basis) for player in self._program.players]
        found = hessians(self._program.auxiliary["value_curvature"], self._parameters)
        return np.split(found, np.cumsum(sizes)[:-1])


def linearise(program: Program, parameters: Array) -> Linearisation:
    states, controls = len(program.states), len(program.controls)
    tangent = evaluate(program.auxiliary["tangent"], np.eye(states), parameters).T
    x, trim = np.split(evaluate(program.auxiliary["operating_point"], parameters), [states])
    x = np.append(x, [signal.nominal for signal in program.signals])
    if not np.isfinite(tangent).all():
        tangent = np.where(np.isfinite(tangent), tangent, _secants(program, x, trim, parameters))
    rates = evaluate(program.kernels["dynamics"], x, np.eye(controls + 1, controls), parameters)
    sizes = [len(player.cost_basis) for player in program.players]
    blocks = np.split(hessians(program.auxiliary["curvature"], parameters), np.cumsum(sizes)[:-1])
    advance = None
    if program.sample_time:
        advance = evaluate(program.auxiliary["advance"], np.eye(states + controls), parameters).T
        advance = advance * np.exp(-program.discount * program.sample_time / 2)
    return Linearisation(
        state_matrix=tangent[:states],
        input_matrix=(rates[:-1] - rates[-1]).T / (program.sample_time if program.discrete else 1),
        policy_slopes=tangent[states:],
        cost_hessians=tuple(blocks),
        advance=advance,
        _program=program,
        _parameters=parameters,
    )


def _secants(program: Program, x: Array, trim: Array, parameters: Array) -> Array:
    """Central differences, for slopes such as that of v |v| whose formula is 0/0 at rest."""
    steps = np.diag(1e-8 * (1 + abs(x)))[: len(program.states)]
    points = np.stack([x + steps, x - steps])
    rates = evaluate(program.kernels["dynamics"], points, trim, parameters)
    terms = evaluate(program.kernels["policy_rows"], points, parameters)
    ahead, behind = np.concatenate([rates, terms], axis=2)
    with np.errstate(invalid="ignore"):
        return np.asarray((ahead - behind).T / (2 * steps.diagonal()))


def hessians(curvature: Kernel, parameters: Array) -> Array:
    """Each H (functions, states, states), from a kernel that gives dᵀHd for a direction d."""
    axes = np.eye(curvature.inputs[0].size)
    row, column = np.triu_indices(len(axes))
    halves = evaluate(curvature, (axes[row] + axes[column]) / 2, parameters).T
    with np.errstate(invalid="ignore"):  # a basis need not be twice differentiable
        halves -= evaluate(curvature, (axes[row] - axes[column]) / 2, parameters).T
    found = np.empty((len(halves), len(axes), len(axes)))
    found[:, row, column] = found[:, column, row] = halves
    return found
