"""The two-player example of Karg, Varga and Hohmann (2024)."""

import numpy as np
import sympy as sp

from symidg.build.model import Model
from symidg.declare.game import Game
from symidg.declare.player import Player
from symidg.run.costs import Cost
from symidg.run.data.recording import Demonstrations
from symidg.run.forward.solve import solve_nash

COSTS = (Cost([2, 2], [2, 0, 2]), Cost([1, 1], [1, 0, 1]))
STARTS = ((3, 1), (1, 3), (-3, 1), (-1, 3), (3, -1), (1, -3), (-3, -1), (-1, -3))


def declare() -> Game:
    x1, x2, u1, u2 = sp.symbols("x1 x2 u1 u2")
    g1, g2 = sp.cos(2 * x1) + 2, sp.sin(4 * x1**2) + 2
    return Game(
        name="paper",
        states=[x1, x2],
        drift=[-2 * x1 + x2, -x2 - x1 / 2 + x2 * (g1**2 + g2**2) / 4],
        domain={x1: (-10, 10), x2: (-10, 10)},
        players=[
            Player("first", controls=[u1], input_matrix=[[0], [g1]]),
            Player("second", controls=[u2], input_matrix=[[0], [g2]]),
        ],
    )


def record(model: Model) -> Demonstrations:
    """The paper's data: 2 s from each of 8 starts, sampled every millisecond."""
    return solve_nash(model, COSTS).simulate(STARTS, np.arange(2000) * 1e-3)
