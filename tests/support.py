"""Games with known answers. Their data and equilibria come from SciPy and closed forms alone."""

import json
import os
import re
import runpy
import shutil
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_are

import symidg

ROOT = Path(__file__).parents[1]
PAPER_FILE = ROOT / "examples" / "paper.toml"
PAPER_STARTS = [(3, 1), (1, 3), (-3, 1), (-1, 3), (3, -1), (1, -3), (-3, -1), (-1, -3)]
#: Player 1's joined weights with its own control weight at 1, and the direction left free.
PAPER_WEIGHTS = np.array([1, 1, 1, 0, 1, 0.25, 0, 0.5])
PAPER_DIRECTION = np.array([0, 0, 4, -2, 0, 1, 0, 0]) / np.sqrt(21)


def reference(path):
    """A file of the reference material that stands beside the checkout."""
    file = ROOT.parent / "shared" / path
    if not file.exists():
        pytest.skip(f"../shared/{path} is absent; it is not part of this project")
    return file


def require(program, package):
    """A tool's path. Without it a test is skipped, except in CI, which has to install it."""
    if path := shutil.which(program):
        return path
    complain = pytest.fail if os.environ.get("CI") else pytest.skip
    return complain(f"{program} is not installed; on Debian: apt-get install {package}")


def example(name):
    """What a script of examples/ defines."""
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def put_into(file, *lines):
    """Replace the lines of a game file that have these keys, as a comment or not."""
    text = file.read_text("utf-8")
    for line in lines:
        text, found = re.subn(rf"(?m)^(# )?{line.split()[0]} = .*", line, text)
        assert found == 1, line
    file.write_text(text, "utf-8")


def paper_game(value_basis="quadratic", cost_basis="quadratic"):
    game = symidg.load_game(PAPER_FILE)
    players = [
        symidg.Player(each.name, each.controls, each.input_matrix, value_basis, cost_basis)
        for each in game.players
    ]
    return symidg.Game(game.name, game.states, game.drift, players, domain=game.domain)


def paper_inputs(x):
    return np.stack([np.cos(2 * x[..., 0]) + 2, np.sin(4 * x[..., 0] ** 2) + 2], axis=-1)


def paper_policy(x):
    return -0.5 * paper_inputs(x) * x[..., 1:]


def paper_rate(x, u):
    g, x1, x2 = paper_inputs(x), x[..., 0], x[..., 1]
    second = -x2 - x1 / 2 + x2 * (g**2).sum(axis=-1) / 4 + (g * u).sum(axis=-1)
    return np.stack([-2 * x1 + x2, second], axis=-1)


def integrate(rate, policy, starts, t):
    """Demonstrations of a policy, by SciPy."""
    options = {"t_eval": t, "method": "DOP853", "rtol": 1e-12, "atol": 1e-13}
    runs = [
        solve_ivp(lambda _, x: rate(x, policy(x)), t[[0, -1]], start, **options).y.T
        for start in starts
    ]
    return symidg.Demonstrations(runs, [policy(x) for x in runs], t)


@cache
def paper_runs(policy=paper_policy):
    return integrate(paper_rate, policy, PAPER_STARTS, np.arange(2000) * 1e-3)


def with_noise(data, seed, states=0.05, controls=0.05, memory=0.0):
    """Noise of that share of each channel's deviation; the controls' is AR(1) with ``memory``."""
    from scipy.signal import lfilter

    rng = np.random.default_rng(seed)

    def noisy(runs, share, pole):
        level = share * np.vstack(runs).std(axis=0) * np.sqrt(1 - pole**2)
        white = [rng.standard_normal(run.shape) for run in runs]
        coloured = [lfilter([1], [1, -pole], each, axis=0) for each in white]
        return [run + level * each for run, each in zip(runs, coloured, strict=True)]

    return symidg.Demonstrations(noisy(data.x, states, 0), noisy(data.u, controls, memory), data.t)


def write_log(path, data, names=("x1", "x2", "u1", "u2")):
    rows = np.vstack([np.column_stack(run) for run in zip(data.t, data.x, data.u, strict=True)])
    np.savetxt(path, rows, delimiter=",", header=",".join(["t", *names]), comments="")
    return path


def quadratic_weights(matrix):
    """The weights of xᵀMx in the basis "quadratic"."""
    row, column = np.triu_indices(len(matrix))
    return matrix[row, column] * np.where(row == column, 1, 2)


def quadratic_matrix(weights, states):
    if len(weights) == states:
        return np.diag(weights)
    upper = np.zeros((states, states))
    upper[np.triu_indices(states)] = weights
    return (upper + upper.T) / 2


@dataclass
class LinearGame:
    """u = -K x, with the players' rows of K and columns of B side by side."""

    A: np.ndarray
    B: list
    Q: list
    R: list
    K: np.ndarray

    def declare(self, cost_basis="quadratic", value_basis="quadratic", **options):
        x = sp.symbols(f"x1:{len(self.A) + 1}")
        u = sp.symbols(f"u1:{len(self.K) + 1}")
        players = [
            symidg.Player(f"p{i}", u[self.own(i)], sp.Matrix(b), value_basis, cost_basis)
            for i, b in enumerate(self.B)
        ]
        drift = list(sp.Matrix(self.A) * sp.Matrix(x))
        return symidg.Game(name="linear", states=x, drift=drift, players=players, **options)

    def own(self, player):
        first = sum(b.shape[1] for b in self.B[:player])
        return slice(first, first + self.B[player].shape[1])

    def runs(self, starts=None, samples=100, dt=0.02):
        step = expm((self.A - np.hstack(self.B) @ self.K) * dt)
        x = [np.eye(len(self.A)) - 0.3 if starts is None else np.array(starts, float)]
        for _ in range(samples - 1):
            x.append(x[-1] @ step.T)
        runs = list(np.swapaxes(x, 0, 1))
        return symidg.Demonstrations(runs, [-x @ self.K.T for x in runs], np.arange(samples) * dt)

    def costs(self, diagonal=False):
        weights = np.diag if diagonal else quadratic_weights
        return [symidg.Cost(r, weights(q)) for q, r in zip(self.Q, self.R, strict=True)]

    def best_response(self, player, cost):
        """The player's optimal gain against the others' gains, by SciPy's Riccati solver."""
        own, weights = self.own(player), np.array(cost.control_weights)
        others = self.K.copy()
        others[own] = 0
        q = quadratic_matrix(cost.state_weights, len(self.A)) + others.T * weights @ others
        a, b = self.A - np.hstack(self.B) @ others, self.B[player]
        value = solve_continuous_are(a, b, (q + q.T) / 2, np.diag(weights[own]))
        return b.T @ value / weights[own, None]


def random_linear_game(seed, states=None, controls=None, diagonal=False):
    """Dense B and cross weights; the equilibrium is by iterated best response."""
    rng = np.random.default_rng(seed)
    states = states or rng.integers(2, 6)
    controls = controls or rng.integers(1, 4, 1 + seed % 3).tolist()
    while True:
        roots = rng.standard_normal((len(controls), states, states))
        costs = [root @ root.T / states + 0.2 * np.eye(states) for root in roots]
        game = LinearGame(
            A=rng.standard_normal((states, states)) / np.sqrt(states),
            B=[rng.standard_normal((states, count)) for count in controls],
            Q=[np.diag(np.diag(q)) if diagonal else q for q in costs],
            R=list(rng.uniform(0.05, 0.4, (len(controls), sum(controls)))),
            K=np.zeros((sum(controls), states)),
        )
        for player in range(len(controls)):
            game.R[player][game.own(player)] = rng.uniform(0.5, 2, controls[player])
        for _ in range(400):
            before = game.K.copy()
            for player, cost in enumerate(game.costs()):
                game.K[game.own(player)] = game.best_response(player, cost)
            if abs(game.K - before).max() < 1e-13 * abs(game.K).max():
                return game


def reference_games(name):
    """A game of the reference material, once for each of its equilibria."""
    cases = json.loads(reference("cases/games.json").read_text())["linear"]
    case = next(case for case in cases if case["name"] == name)
    parts = [[np.array(each) for each in case[key]] for key in ("B", "Q", "control_weights")]
    return [LinearGame(np.array(case["A"]), *parts, np.vstack(e["K"])) for e in case["equilibria"]]


REFERENCE_NAMES = ["two_inputs_each", "semidefinite_costs", "opposed_players", "three_equilibria"]


def oscillator(cost_basis="quadratic"):
    """Primbs's oscillator: Q = x2², R = 1, V = x1²(π/2 + atan 5x1) + x2² and u = -3 x2."""
    x1, x2, u = sp.symbols("x1 x2 u")
    spring = sp.pi / 2 + sp.atan(5 * x1)
    drift = [x2, -x1 * spring - 5 * x1**2 / (2 * (1 + 25 * x1**2)) + 4 * x2]
    player = symidg.Player("p", [u], [[0], [3]], [x1**2 * spring, x1 * x2, x2**2], cost_basis)
    rate = sp.lambdify([(x1, x2), (u,)], [drift[0], drift[1] + 3 * u])
    data = integrate(rate, lambda x: -3 * x[..., 1:], PAPER_STARTS[:4], np.arange(300) * 0.01)
    return symidg.Game("oscillator", [x1, x2], drift, [player]), data
