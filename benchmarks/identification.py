"""All of ``identify``, beside pipelines that only fit the policy."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from expressions import derive_rows
from games import CASES, paper
from peers import lambdify_lstsq, numba_gram
from timing import ms, race, table

import symidg
from symidg.build.model import system_of
from symidg.present import paper_example
from symidg.run.policy.survey import fold


def identify(model, x, u, **options):
    return symidg.identify(model, symidg.Demonstrations(x, u), verify=False, **options)


def compare(case, title, states, gram):
    model = case.game.compile()
    equilibrium = case.equilibrium(model)
    x = np.ascontiguousarray(states(equilibrium))
    u = np.ascontiguousarray(equilibrium.policy(x))
    rows = derive_rows(case.game)
    fits = {
        "symidg": lambda x, u: identify(model, x, u).policy_weights,
        "lstsq": lambdify_lstsq(rows),
    }
    if gram:
        fits["Numba"] = numba_gram(rows)
    for name, fit in fits.items():
        error = abs(model.policy(x[::1000], fit(x, u)) - u[::1000]).max()
        assert error < 1e-8 * abs(u).max(), name
    best = race({name: lambda fit=fit: fit(x, u) for name, fit in fits.items()}, 10, 2)
    peers = [
        f"{ms(best[name])} ({best[name] / best['symidg']:.3g}×)" if name in best else ""
        for name in ("Numba", "lstsq")
    ]
    return [title, f"{len(x):,}", ms(best["symidg"]), *peers]


def main():
    case = paper()

    def runs(equilibrium):
        return np.vstack(equilibrium.simulate(case.states(1000), np.arange(2000) * 1e-3).x)

    rows = [compare(case, "paper, runs that come to rest", runs, True)]
    for name, make in CASES.items():
        each = make()
        for count in (16_000, 2_000_000):
            states = lambda _, each=each, count=count: each.states(count)  # noqa: E731
            rows.append(compare(each, each.title, states, name in ("paper", "arm")))
    header = ["Game", "Samples", "symidg", "Numba Gram loop", "lambdify and lstsq"]
    table("Identification (ms)", header, rows)

    model = case.game.compile()
    data = paper_example.record(model)
    best = race({v: lambda v=v: symidg.identify(model, data, verify=v) for v in (False, True)}, 3)
    table("The paper's data (ms)", ["Without verification", "With"], [[*map(ms, best.values())]])


def noisy():
    """The paper's game, in runs with times. The Numba loop gets them as one array."""
    case, rng = paper(), np.random.default_rng(0)
    model, gram = case.game.compile(), numba_gram(derive_rows(case.game))
    t = np.arange(2000) * 1e-3
    made = case.equilibrium(model).simulate(case.states(1000), t)
    rows = []
    for runs, noise in ((8, 0.02), (1000, 0.02), (10_000, 0.02), (1000, 0)):
        x, u = (np.resize(each, (runs, len(t), 2)) for each in (made.x, made.u))
        x, u = (v + noise * v.std(axis=(0, 1)) * rng.standard_normal(v.shape) for v in (x, u))
        ways = {
            "runs": ([*map(np.copy, x)], [*map(np.copy, u)], t),
            "one array": (x.reshape(-1, 2), u.reshape(-1, 2), np.tile(t, runs)),
        }
        calls = {
            name: lambda each=each: symidg.identify(
                model, symidg.Demonstrations(*each), verify=False
            )
            for name, each in ways.items()
        }
        for call in calls.values():
            assert call().ok
            np.testing.assert_allclose(call().policy_weights, [0, 0.5, 0, 0.5], atol=0.01)
        best = race(calls | {"Numba": partial(gram, *ways["one array"][:2])}, 8, 10)
        ratios = (f"{best['runs'] / best[name]:.2f}" for name in ("Numba", "one array"))
        rows.append([f"{runs:,}", f"{noise:.0%}", *map(ms, best.values()), *ratios])
    header = ["Runs of 2,000", "Noise", "symidg", "As one array", "Numba Gram loop"]
    table("Runs (ms)", [*header, "Over Numba's time", "Over one array's"], rows)


def threads():
    rows = []
    for name, count in (("paper", 20_000_000), ("linear", 5_000_000)):
        case = CASES[name]()
        model = case.game.compile()
        x = case.states(count)
        u = np.ascontiguousarray(case.equilibrium(model).policy(x))
        with ThreadPoolExecutor(2) as pool:
            calls = {
                workers: lambda e=executor, m=model, x=x, u=u: identify(m, x, u, executor=e)
                for workers, executor in ((1, None), (2, pool))
            }
            assert calls[1]().to_json() == calls[2]().to_json()
            # Two halves of the bare native loop share nothing: they show what the machine allows.
            halves = (
                partial(fold, system_of(model)),
                [[(x[at], u[at])] for at in (slice(count // 2), slice(count // 2, None))],
            )
            calls["alone"] = lambda halves=halves: list(map(*halves))
            calls["side by side"] = lambda halves=halves: list(pool.map(*halves))
            best = race(calls, 15)
        limit = f"{best['alone'] / best['side by side']:.2f}"
        rows.append(
            [case.title, f"{count:,}", ms(best[1]), ms(best[2]), f"{best[1] / best[2]:.2f}", limit]
        )
    table("Threads (ms)", ["Game", "Samples", "One", "Two", "Ratio", "Bare loop"], rows)
