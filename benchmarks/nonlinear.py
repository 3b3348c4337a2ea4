"""Costs from optimal runs of nonlinear systems, with value_basis = "auto".

Run as ``python benchmarks/nonlinear.py [SEEDS]``. The runs come from direct collocation with CasADi
and IPOPT, which knows nothing of value functions. Times leave out compiling.
"""

import sys
import time
from typing import NamedTuple

import casadi as ca
import numpy as np
import sympy as sp

import symidg


def pendulum(x, u, math):
    return [x[1], 9.81 * math.sin(x[0]) - 0.1 * x[1] + u[0]]


def cart_pole(x, u, math):
    sin, cos = math.sin(x[1]), math.cos(x[1])
    pull = (u[0] + 0.1 * sin * (0.5 * x[3] ** 2 - 9.81 * cos)) / (1 + 0.1 * sin**2)
    return [x[2], x[3], pull, 2 * (9.81 * sin - pull * cos)]


def quadrotor(x, u, math):
    """Position, velocity, Euler angles and body rates; the thrust counts from hovering."""
    (s1, c1), (s2, c2), (s3, c3) = ((math.sin(angle), math.cos(angle)) for angle in x[6:9])
    (p, q, r), thrust = x[9:], 9.81 + u[0]
    turn = q * s1 + r * c1
    return [
        *x[3:6],
        *(
            thrust * (c1 * s2 * c3 + s1 * s3),
            thrust * (c1 * s2 * s3 - s1 * c3),
            thrust * c1 * c2 - 9.81,
        ),
        *(p + turn * s2 / c2, q * c1 - r * s1, turn / c2),
        *(50 * u[1] - q * r, 50 * u[2] + p * r, 25 * u[3]),
    ]


class Case(NamedTuple):
    rate: object
    r: list
    q: list
    #: How far the starts lie out, and their number.
    reach: list
    runs: int


CASES = [
    Case(pendulum, [1], [10, 1], [2, 1.5], 8),
    Case(cart_pole, [1], [1, 10, 1, 1], [1, 0.7, 1, 1], 24),
    Case(
        quadrotor,
        [1, 20, 20, 20],
        [2, 2, 5, 1, 1, 1, 10, 10, 3, 0.5, 0.5, 0.5],
        np.repeat([1, 0.5, 0.3, 0.5], 3),
        20,
    ),
]


def optimal_runs(case, starts, step=0.01, rows=500, horizon=1200):
    """By Hermite-Simpson collocation. At twice the step, its error moves a cart-pole's Q by 7%."""
    state, control = ca.SX.sym("x", len(case.q)), ca.SX.sym("u", len(case.r))
    running = ca.dot(case.q, state**2) + ca.dot(case.r, control**2)
    rates = ca.vertcat(*case.rate(ca.vertsplit(state), ca.vertsplit(control), ca))
    both, problem = ca.Function("both", [state, control], [rates, running]), ca.Opti()
    x, u = (problem.variable(len(each), horizon + 1) for each in (case.q, case.r))
    f, cost = both.map(horizon + 1)(x, u)
    middle = (x[:, 1:] + x[:, :-1]) / 2 + step / 8 * (f[:, :-1] - f[:, 1:])
    f_middle, cost_middle = both.map(horizon)(middle, problem.variable(len(case.r), horizon))
    problem.subject_to(x[:, 1:] - x[:, :-1] == step / 6 * (f[:, :-1] + 4 * f_middle + f[:, 1:]))
    problem.subject_to(x[:, 0] == (start := problem.parameter(len(case.q))))
    problem.minimize(ca.sum2(cost[:-1] + 4 * cost_middle + cost[1:]) * step / 6)
    problem.solver("ipopt", {"print_time": 0}, {"print_level": 0, "sb": "yes"})
    runs = []
    for each in starts:
        problem.set_value(start, each)
        solved = problem.solve()
        runs.append(np.vstack([solved.value(x), solved.value(u)]).T[:rows])
    return *np.split(np.array(runs), [len(case.q)], axis=2), np.arange(rows) * step


def declare(case, value_basis):
    states, controls = sp.symbols(f"x:{len(case.q)}"), sp.symbols(f"u:{len(case.r)}")
    player = symidg.Player("p", controls, None, value_basis, "diagonal")
    dynamics = case.rate(states, controls, sp)
    return symidg.Game(case.rate.__name__, states, dynamics=dynamics, players=[player])


def measure(case, seeds):
    model = declare(case, "auto").compile()
    starts = np.random.default_rng(0).uniform(-1, 1, (case.runs, len(case.q))) * case.reach
    x, u, t = optimal_runs(case, starts, *((0.02, 250, 600) if len(case.q) == 12 else ()))
    for noise, count in ((0, 1), (0.01, seeds if len(case.q) < 12 else 0)):
        errors, covered, seconds, found = [], [], [], []
        for seed in range(count):
            rng = np.random.default_rng(seed)
            logged = (a + noise * a.std(axis=(0, 1)) * rng.standard_normal(a.shape) for a in (x, u))
            began = time.perf_counter()
            found += symidg.identify(model, symidg.Demonstrations(*logged, t)).players
            seconds.append(time.perf_counter() - began)
            errors.append(np.linalg.norm(found[-1].state_weights - case.q) / np.linalg.norm(case.q))
            low, high = found[-1].intervals[len(case.r) :][: len(case.q)].T
            covered += [*((low <= case.q) & (case.q <= high))]
        if found:
            ok, last = sum(player.status == "ok" for player in found), found[-1]
            print(
                f"{case.rate.__name__}, noise {noise:.0%}: {ok} of {count} ok {last.findings},",
                f"degree {last.degrees[-1]}, error of Q {np.median(errors):.2%},",
                f"coverage {np.mean(covered):.0%}, {np.median(seconds):.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    for each in CASES:
        measure(each, int(sys.argv[1]) if sys.argv[1:] else 20)
