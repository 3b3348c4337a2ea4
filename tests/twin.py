"""People in simulation: a linear plant, a late player with feedforward, and signals. NumPy only."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import expm, solve_continuous_are
from scipy.signal import lfilter

import symidg

FINE = 0.001


@dataclass(frozen=True)
class Twin:
    """y' = v and v' = -c v + u + dis or, without ``c``, y' = u + dis. The aim is y = ref."""

    q: tuple = (9.0, 1.0)
    c: float | None = 1.0
    delay: float = 0.15
    #: The weights of dis, 1 and ref half a second ahead.
    fed: tuple = (-0.5, 0.1, 0.3)

    @property
    def plant(self):
        return ([[0.0]], [[1.0]]) if self.c is None else ([[0, 1], [0, -self.c]], [[0], [1.0]])

    @property
    def gain(self):
        a, b = map(np.array, self.plant)
        return (b.T @ solve_continuous_are(a, b, np.diag(self.q), np.eye(1)))[0]

    def game(self, c=None, data=None, estimate=(), **player):
        player = {"delay": "estimate", "feedforward": ["dis", "1", "ahead(ref, 0.5)"]} | player
        states, drift = (["y"], ["dis"]) if self.c is None else (["y", "v"], ["v", "-c*v + dis"])
        return symidg.Game(
            "twin",
            states,
            drift,
            [symidg.Player("person", ["u"], self.plant[1], cost_basis="diagonal", **player)],
            parameters={"c": c or self.c or 0},
            signals={"ref": 0, "dis": 0},
            equilibrium={"y": "ref"},
            estimate=estimate,
            data=data,
        )

    @cache  # noqa: B019  (the twins live as long as the tests)
    def motion(self, seed=0, runs=5, seconds=20, remnant=0.0, reference=0.2):
        """Columns (states, ref, dis, u) of each run, a millisecond apart, by the trapezoidal rule.

        ``remnant`` is slow motor noise, which drives the plant.
        """
        rng, count = np.random.default_rng(seed), round(seconds / FINE)
        t, late = np.arange(count + 500) * FINE, round(self.delay / FINE)
        paces, phases = rng.uniform(0.3, 5, (2, 2, runs, 1, 7))
        ref, dis = np.sin(paces * t[:, None] + 2 * phases).sum(axis=-1) * [[[reference]], [[0.5]]]
        pole = np.exp(-FINE / 0.3)
        noise = lfilter(
            [np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal((runs, count + late))
        )
        planned = self.fed[0] * dis[:, :count] + self.fed[1] + self.fed[2] * ref[:, 500:]
        planned += self.gain[0] * ref[:, :count]
        (a, b), gain = map(np.array, self.plant), self.gain
        step, half = expm(a * FINE), expm(a * FINE / 2) @ b[:, 0] * FINE / 2
        x, u = np.zeros((count, runs, len(a))), remnant * noise.T
        u[late] += planned[:, 0]
        for k in range(1, count):
            x[k] = x[k - 1] @ step.T + np.outer(u[k - 1] + u[k] + dis[:, k - 1] + dis[:, k], half)
            if not late:  # the control acts within this very step
                x[k] += np.outer(planned[:, k] - x[k] @ gain, half)
            u[k + late] += planned[:, k] - x[k] @ gain
        return np.dstack([x.swapaxes(0, 1), ref[:, :count], dis[:, :count], u[:count].T])

    def table(self, seed=0, noise=0.01, every=10, jitter=0, **motion):
        """A log of each run, as named columns."""
        rng, tables = np.random.default_rng(seed), []
        for run in self.motion(seed, **motion):
            rows = np.arange(jitter, len(run) - jitter, every)
            rows += rng.integers(-jitter, jitter + 1, len(rows))
            values = run[rows] + noise * run.std(axis=0) * rng.standard_normal(run[rows].shape)
            names = [*["y", "v"][: len(self.q)], "ref", "dis", "u"]
            tables.append({"t": rows * FINE} | dict(zip(names, values.T, strict=True)))
        return tables

    def data(self, seed=0, **options):
        tables = self.table(seed, **options)

        def columns(*names):
            return [np.column_stack([each[name] for name in names]) for each in tables]

        x = columns(*["y", "v"][: len(self.q)])
        return symidg.Demonstrations(
            x, columns("u"), [each["t"] for each in tables], columns("ref", "dis")
        )


MASS = Twin()
#: Like the people of examples/people.py.
SLIDER = Twin((2.25,), None, 0.355, (-0.9, 0, 0))
