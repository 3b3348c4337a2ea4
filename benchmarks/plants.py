"""Games with known costs, and their players' policies by SciPy alone."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.linalg import expm, solve_continuous_are, solve_discrete_are

import symidg


@dataclass(frozen=True, eq=False)
class Linear:
    """Each player pays for the squares of the states and of its own controls."""

    name: str
    #: A, with its physical parameters multiplied by a factor.
    state_matrix: Callable[[float], list]
    inputs: list
    #: For each player, the weights of its own controls and then of the states.
    costs: list
    #: How far the starts scatter.
    spread: list
    #: The place of each speed, and of its position.
    speeds: dict = field(default_factory=dict)
    #: The states on which an unrecorded force acts.
    forced: tuple = ()
    linear = True

    @property
    def a(self):
        return np.array(self.state_matrix(1.0), float)

    @property
    def b(self):
        return np.hstack(self.inputs).astype(float)

    @property
    def owners(self):
        return np.repeat(range(len(self.inputs)), [np.shape(b)[1] for b in self.inputs])

    def rate(self, x, u):
        return x @ self.a.T + u @ self.b.T

    def truth(self):
        """For each player, its control weights over all controls and then its state weights."""
        joined = []
        for index, cost in enumerate(self.costs):
            own = self.owners == index
            joined.append(np.r_[np.zeros(len(own)), cost[own.sum() :]])
            joined[-1][np.flatnonzero(own)] = cost[: own.sum()]
        return joined

    def gain(self, factors=1.0, step=0.0, discount=0.0, cross=0.0, shared=False):
        """The Nash equilibrium by iterated best response; ``factors`` scale the state weights."""
        a, b, count = self.a - discount / 2 * np.eye(len(self.a)), self.b, len(self.owners)
        if step:
            both = expm(np.block([[a, b], [np.zeros((count, len(a) + count))]]) * step)
            a, b = both[: len(a), : len(a)], both[: len(a), len(a) :]
        weights = np.array(self.truth())
        weights[:, count:] *= factors
        owners = self.owners
        if shared:
            weights, owners = weights.sum(axis=0, keepdims=True), 0 * owners
        gain = np.zeros(b.T.shape)
        for _ in range(500):
            before = gain.copy()
            for index, row in enumerate(weights):
                own = owners == index
                q, r = np.diag(row[count:]), np.diag(row[:count][own])
                rest, mine = a - b[:, ~own] @ gain[~own], b[:, own]
                n = np.zeros(mine.shape)
                n[0, 0] = cross * np.sqrt(q[0, 0] * r[0, 0])
                if step:
                    p = solve_discrete_are(rest, mine, q, r)
                    gain[own] = np.linalg.solve(r + mine.T @ p @ mine, mine.T @ p @ rest)
                else:
                    p = solve_continuous_are(rest, mine, q, r, s=n)
                    gain[own] = np.linalg.solve(r, mine.T @ p + n.T)
            if abs(gain - before).max() < 1e-11 * abs(gain).max():
                return gain
        raise RuntimeError(f"No equilibrium of {self.name} was found.")

    def policy(self, factors=None, **design):
        """A function of the states (runs, states); ``factors`` has a row for each run."""
        if factors is None:
            gain = self.gain(**design)
            return lambda x: -x @ gain.T
        shape = (len(self.costs), len(self.a))
        gains = np.array([self.gain(row[: np.prod(shape)].reshape(shape)) for row in factors])
        return lambda x: -np.einsum("rij,rj->ri", gains, x)

    def declare(self, factor=1.0, player=None, estimate=False, **game):
        """To ``estimate`` them, each entry of A that the factor changes becomes a parameter."""
        entries = np.array(self.state_matrix(factor), float).astype(object)
        if estimate:
            places = {f"a{i + 1}{j + 1}": (i, j) for i, j in np.argwhere(entries != self.a)}
            game |= {
                "parameters": {n: entries[at] for n, at in places.items()},
                "estimate": [*places],
            }
            for name, at in places.items():
                entries[at] = name
        states = [f"x{index + 1}" for index in range(len(self.a))]
        names = [f"p{index + 1}" for index in range(len(self.inputs))]
        drift = [
            " + ".join(f"({entry})*{x}" for entry, x in zip(row, states, strict=True))
            for row in entries
        ]
        players = [
            symidg.Player(
                name,
                [f"u{k + 1}" for k in np.flatnonzero(self.owners == index)],
                np.array(self.inputs[index], float).tolist(),
                cost_basis="diagonal",
                ignores=[other for other in names if other != name],
                **player or {},
            )
            for index, name in enumerate(names)
        ]
        return symidg.Game(self.name, states, drift, players, **game)

    @cache  # noqa: B019  (the games live as long as the program)
    def against_nature(self):
        """The first player against a worst-case disturbance, and the gain of their saddle point."""
        b, push = np.array(self.inputs[0], float), np.eye(len(self.a))[:, self.forced[-1:]]
        r, q = np.split(np.array(self.costs[0], float), [b.shape[1]])
        both = np.hstack([b, push])
        plain = solve_continuous_are(self.a, b, np.diag(q), np.diag(r))
        # Several times the price at which the disturbance would undo the feedback.
        slowest = -np.linalg.eigvals(self.a - b @ (b.T @ plain / r[:, None])).real.max()
        price = 4 * (push.T @ plain @ push).item() / slowest
        effort = np.diag([*r, -price])
        gain = np.linalg.solve(
            effort, both.T @ solve_continuous_are(self.a, both, np.diag(q), effort)
        )
        costs = [[*r, *q], [price, *-q]]
        game = Linear(f"{self.name}_worst", self.state_matrix, [b, push], costs, self.spread)
        return game, gain


@dataclass(frozen=True, eq=False)
class Duffing:
    """A hardening spring whose input gain g depends on the position.

    With V = a (k x1² + x1⁴/2 + x2²), u = -a g x2 is optimal for Q = 2 a c x2² + a² g² x2².
    """

    name: str = "duffing"
    spread: tuple = (1.0, 1.5)
    speeds: dict = field(default_factory=lambda: {1: 0})
    forced: tuple = (1,)
    owners = np.zeros(1, int)
    linear = False
    k, c, level = 4.0, 0.5, 1.5

    def rate(self, x, u):
        p, v = x.T
        return np.column_stack(
            [v, -self.k * p - p**3 - self.c * v + (1 + np.cos(2 * p) / 2) * u[:, 0]]
        )

    def truth(self):
        return [np.array([1, 2 * self.level * self.c, self.level**2])]

    def policy(self, factors=None):
        level = self.level * (1 if factors is None else np.sqrt(factors[:, :1]))
        return lambda x: -level * (1 + np.cos(2 * x[:, :1]) / 2) * x[:, 1:]

    def declare(self, factor=1.0, player=None, estimate=False, **game):
        gain = "(1 + cos(2*x1)/2)"
        bases = ["x1**2", "x1*x2", "x2**2", "x1**4"], ["x2**2", f"({gain}*x2)**2"]
        drift = ["x2", "-k*x1 - x1**3 - c*x2"]
        game |= {"parameters": {"k": factor * self.k, "c": factor * self.c}}
        game |= {"estimate": ["k", "c"] * estimate}
        players = [symidg.Player("p1", ["u1"], [[0], [gain]], *bases, **player or {})]
        return symidg.Game(self.name, ["x1", "x2"], drift, players, **game)


#: As many weights as gains; fewer weights; two players on one input; and a nonlinear game.
DEVELOPED_ON = [
    Linear(
        "spring",
        lambda f: [[0, 1], [-2 * f, -0.6 * f]],
        [[[0], [1]]],
        [[1, 10, 2]],
        [1, 1.5],
        {1: 0},
        (1,),
    ),
    Linear(
        "masses",
        lambda f: [[0, 0, 1, 0], [0, 0, 0, 1], [-3 * f, 2 * f, -0.3 * f, 0], [f, -f, 0, -0.2 * f]],
        [[[0, 0], [0, 0], [1, 0], [0, 0.5]]],
        [[1, 0.5, 12, 8, 2, 3]],
        [1, 1, 1.5, 1.5],
        {2: 0, 3: 1},
        (2, 3),
    ),
    Linear(
        "shared_wheel",
        lambda f: [[0, 1], [-1.5 * f, -f]],
        [[[0], [2]], [[0], [2]]],
        [[1, 8, 1], [1, 3, 1.5]],
        [0.5, 1],
        {1: 0},
        (1,),
    ),
    Duffing(),
]
#: Only one rule was made after a look at these: how much a finite horizon must explain.
HELD_OUT = [
    Linear(
        "motor",
        lambda f: [[0, 1, 0], [0, -0.8 * f, 3 * f], [0, -0.5 * f, -3 * f]],
        [[[0], [0], [3]]],
        [[1, 9, 2, 3]],
        [1, 2, 2],
        {1: 0},
        (1, 2),
    ),
    Linear(
        "towing",
        lambda f: [[0, 1, 0], [-f, -0.5 * f, 1.2 * f], [0.5 * f, 0, -f]],
        [[[0], [1.5], [0]], [[0, 0], [0.5, 0], [0, 2]]],
        [[1, 6, 2, 1], [1, 2, 4, 3, 5]],
        [1, 1.5, 1],
        {1: 0},
        (1, 2),
    ),
]
