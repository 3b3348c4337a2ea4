"""Linear games of every kind, and their best responses by SciPy alone."""

import json
from dataclasses import dataclass

import numpy as np
import support
from scipy import linalg

import symidg


@dataclass
class Kind:
    """Player i pays zᵀ W[i] z, with z the states and then all controls."""

    a: np.ndarray
    b: list
    costs: list
    dt: float = 0.0
    #: Whether ``a`` and ``b`` are in continuous time although there is a ``dt``.
    held: bool = False
    discount: float = 0.0
    free: bool = False
    gain: np.ndarray | None = None
    name: str = "kind"

    @classmethod
    def listed(cls, name):
        games = json.loads(support.reference("cases/other_games.json").read_text())["games"]
        case = next(each for each in games if each["name"] == name)
        a, b = np.array(case["A"]), [*map(np.array, case["B"])]
        costs = [linalg.block_diag(q, *r) for q, r in zip(case["Q"], case["R"], strict=True)]
        if "N" in case:
            costs[0][: len(a), len(a) :], costs[0][len(a) :, : len(a)] = (
                case["N"],
                np.transpose(case["N"]),
            )
        free = any(np.linalg.eigvalsh(each)[0] < -1e-9 for each in costs)
        return cls(
            a,
            b,
            costs,
            case.get("dt", 0),
            False,
            case.get("discount", 0),
            free,
            np.vstack(case["K"]),
            name,
        )

    @classmethod
    def random(cls, seed):
        rng = np.random.default_rng(seed)
        states, widths = rng.integers(2, 5), rng.integers(1, 3, 1 + seed % 3)
        size, time, free = states + widths.sum(), rng.integers(3), rng.random() < 0.4
        a, b = (
            rng.normal(size=(states, states)) * 0.7,
            [rng.normal(size=(states, w)) for w in widths],
        )
        costs = []
        for _ in widths:
            root = np.eye(size) + 0.25 * rng.normal(size=(size, size))
            costs.append(root @ root.T)
            costs[-1][0, 0] *= -0.02 if free else 1
        if free:  # a cost that may be negative has a minimum only if the plant is tame
            a -= (np.linalg.eigvals(a).real.max() + 1.5) * np.eye(states)
        if time == 1:
            a, b = linalg.expm(0.3 * a), [0.3 * each for each in b]
        return cls(a, b, costs, 0.1 * (time > 0), time == 2, 0.5 * rng.integers(2), free)

    @property
    def owners(self):
        return np.repeat(range(len(self.b)), [each.shape[1] for each in self.b])

    def game(self):
        players = [
            symidg.Player(
                f"p{index}",
                [f"u{k}" for k in np.flatnonzero(self.owners == index)],
                cost_basis=self._basis(index),
                signs="free" if self.free else "positive",
            )
            for index in range(len(self.b))
        ]
        time = {"sample_time" if self.held else "dt": self.dt or None}
        return symidg.Game.from_matrices(
            self.a, self.b, name=self.name, players=players, discount=self.discount, **time
        )

    def _basis(self, index):
        states = len(self.a)
        names = [f"x{at + 1}" for at in range(states)] + [f"u{k}" for k in range(len(self.owners))]
        pairs = np.argwhere(np.triu(self.costs[index], 1))
        return ["quadratic", *(f"{names[i]}*{names[j]}" for i, j in pairs if j >= states)]

    def true_costs(self, model):
        n = len(self.a)
        return [
            symidg.Cost.from_matrices(model, each[:n, :n], each[n:, n:], each[:n, n:], player=index)
            for index, each in enumerate(self.costs)
        ]

    def plant(self, seconds=None):
        """A and B of the rates, or of a step."""
        a, b = self.a, np.hstack(self.b)
        if not self.held:
            return a, b
        both = linalg.expm(
            np.vstack([np.hstack([a, b]), np.zeros((b.shape[1], sum(b.shape)))])
            * (seconds or self.dt)
        )
        return both[: len(a), : len(a)], both[: len(a), len(a) :]

    def best_response(self, index, gain):
        (a, b), own, n = self.plant(), self.owners == index, len(self.a)
        rest = np.vstack([np.eye(n), -gain * ~own[:, None]])
        mine = np.eye(n + len(own))[:, n:][:, own]
        a, b, cost = np.hstack([a, b]) @ rest, b[:, own], self.costs[index]
        q, r, s = rest.T @ cost @ rest, mine.T @ cost @ mine, rest.T @ cost @ mine
        if not self.dt:
            value = linalg.solve_continuous_are(
                a - self.discount / 2 * np.eye(n), b, (q + q.T) / 2, r, s=s
            )
            return np.linalg.solve(r, b.T @ value + s.T)
        a, b = (each * np.exp(-self.discount * self.dt / 2) for each in (a, b))
        value = linalg.solve_discrete_are(a, b, (q + q.T) / 2, r, s=s)
        return np.linalg.solve(r + b.T @ value @ b, b.T @ value @ a + s.T)

    def runs(self, gain, count=8, rows=30, rows_per_hold=1, seed=0):
        (a, b), starts = (
            self.plant(self.dt / rows_per_hold),
            np.random.default_rng(seed).normal(size=(count, len(self.a))),
        )
        step = self.dt / rows_per_hold or 0.02
        x, u = [starts], []
        for row in range(rows):
            u.append(u[-1] if row % rows_per_hold else -x[-1] @ gain.T)
            x.append(
                x[-1] @ a.T + u[-1] @ b.T
                if self.dt
                else x[-1] @ linalg.expm((a - b @ gain) * step).T
            )
        return symidg.Demonstrations(
            np.stack(x[:-1], axis=1), np.stack(u, axis=1), np.arange(rows) * step
        )
