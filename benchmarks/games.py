"""The four games of the benchmarks, each with costs and a box of states."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

import symidg
from symidg.present import paper_example


@dataclass(frozen=True)
class Case:
    title: str
    game: symidg.Game
    #: A cost for each player; the data follow their equilibrium.
    costs: list
    #: States are drawn from ± this.
    reach: float

    def states(self, count):
        size = (count, len(self.game.states))
        return np.random.default_rng(0).uniform(-self.reach, self.reach, size)

    def equilibrium(self, model):
        # The arm's quadratic value bases are an approximation, which does not matter for speed.
        return symidg.solve_nash(model, self.costs, strict=False)


def paper():
    return Case("paper", paper_example.declare(), list(paper_example.COSTS), 3.0)


def two_link_arm():
    """Hanging under gravity, with its full rigid-body dynamics; a player drives each joint."""
    states = q1, q2, w1, w2 = sp.symbols("q1 q2 w1 w2")
    shoulder, elbow = sp.symbols("shoulder elbow")
    coupling, twist = 0.5 * sp.cos(q2), 0.5 * sp.sin(q2)
    a, b, d = 1.7 + 2 * coupling, 0.35 + coupling, 0.35
    inverse_mass = sp.Matrix([[d, -b], [-b, a]]) / (a * d - b**2)
    torque = sp.Matrix(
        [
            twist * (2 * w1 * w2 + w2**2) - 14.7 * sp.sin(q1) - 4.9 * sp.sin(q1 + q2) - 0.3 * w1,
            -twist * w1**2 - 4.9 * sp.sin(q1 + q2) - 0.1 * w2,
        ]
    )
    inputs = sp.zeros(2, 2).col_join(inverse_mass)
    players = [
        symidg.Player(control.name, [control], inputs[:, index], cost_basis="diagonal")
        for index, control in enumerate((shoulder, elbow))
    ]
    drift = [w1, w2, *(inverse_mass * torque)]
    game = symidg.Game("arm", states, drift, players, domain=[(-0.2, 0.2)] * 4)
    costs = [symidg.Cost([1, 0.1], [10, 1, 1, 0.1]), symidg.Cost([0.1, 1], [1, 10, 0.1, 1])]
    return Case("two-link arm", game, costs, 0.2)


def linear_quadratic():
    """12 states and 3 players with 2 controls each; A and B are dense."""
    rng = np.random.default_rng(0)
    a = rng.standard_normal((12, 12)) / np.sqrt(12) - 0.7 * np.eye(12)
    game = symidg.Game.from_matrices(a, list(rng.standard_normal((3, 12, 2))), name="linear")
    row, column = np.triu_indices(12)
    efforts = 0.1 + 0.9 * np.repeat(np.eye(3), 2, axis=1)
    costs = [symidg.Cost(effort, (row == column) * rng.uniform(1, 2, 78)) for effort in efforts]
    return Case("12-state linear", game, costs, 1.0)


def polynomial():
    """Three coupled hardening springs, with a player at each end and bases up to degree 4."""
    states = sp.symbols("q1:4 v1:4")
    q, v = (0, *states[:3], 0), states[3:]
    forces = [q[i] - 2 * q[i + 1] + q[i + 2] - q[i + 1] ** 3 / 5 - v[i] / 2 for i in range(3)]
    players = [
        symidg.Player(name, [f"u_{name}"], sp.eye(6)[:, row], "polynomial(4)", "polynomial(4)")
        for name, row in (("left", 3), ("right", 5))
    ]
    game = symidg.Game("springs", states, [*v, *forces], players, domain=[(-0.1, 0.1)] * 6)
    squares = [float(term.is_Pow and term.exp == 2) for term in game.players[0].cost_basis]
    costs = [symidg.Cost(effort, squares) for effort in ([1, 0.1], [0.1, 1])]
    return Case("6-state polynomial(4)", game, costs, 0.1)


CASES = {"paper": paper, "arm": two_link_arm, "linear": linear_quadratic, "polynomial": polynomial}
