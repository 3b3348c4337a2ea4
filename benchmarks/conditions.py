"""Data as laboratories record them, simulated with SciPy alone, each with its right outcome.

Unless a condition says otherwise: 6 runs of 4 s from scattered starts, logged at 100 Hz, with white
sensor noise of 1% of each channel's RMS.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.signal import butter, filtfilt, lfilter

import symidg

RUNS, ROWS, STEP, SUBSTEPS = 6, 400, 0.01, 2
TIME = np.arange(ROWS) * STEP


def rms(values):
    """Of each channel."""
    return np.sqrt(np.mean(np.square(values), axis=tuple(range(values.ndim - 1))))


def coloured(rng, shape, seconds):
    """Stationary noise (runs, rows, channels) of unit variance, with that correlation time."""
    white = rng.standard_normal(shape)
    pole = np.exp(-STEP / seconds) if seconds else 0.0
    white[:, 1:] *= np.sqrt(1 - pole**2)
    return lfilter([1], [1, -pole], white, axis=1)


def simulate(plant, policy, starts, hold=0, delay=0, motor=None, force=None):
    """States and controls (runs, rows, channels) by Runge-Kutta steps.

    ``hold`` and ``delay`` are in rows. ``motor`` turns a row's number and the intended control into
    the applied one, and ``force`` is added to the rates.
    """
    h, path, logged = STEP / SUBSTEPS, [starts], []

    def seen(x, at):
        past = max(at - delay * SUBSTEPS, 0)
        between = (path[int(past)] + path[int(np.ceil(past))]) / 2 if delay else x
        return path[row // hold * hold * SUBSTEPS] if hold else between

    def control(x, at):
        intended = policy(seen(x, at))
        return intended if motor is None else motor(row, intended)

    def rate(x, at):
        return plant.rate(x, control(x, at)) + (0 if force is None else force[:, row])

    for row in range(ROWS):
        logged.append(control(path[-1], row * SUBSTEPS))
        for at in range(row * SUBSTEPS, (row + 1) * SUBSTEPS):
            x = path[-1]
            k1 = rate(x, at)
            k2 = rate(x + h / 2 * k1, at + 0.5)
            k3 = rate(x + h / 2 * k2, at + 0.5)
            path.append(x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(x + h * k3, at + 1)))
    return np.stack(path[:-1:SUBSTEPS], axis=1), np.stack(logged, axis=1)


def starts_of(plant, rng, runs):
    return plant.spread * rng.standard_normal((runs, len(plant.spread)))


def play(hold=0, delay=0, **design):
    def motion(plant, rng, runs):
        return simulate(plant, plant.policy(**design), starts_of(plant, rng, runs), hold, delay)

    return motion


def driven(seconds):
    def motion(plant, rng, runs):
        force = np.zeros((runs, ROWS, len(plant.spread)))
        size = 3 / np.sqrt(seconds or STEP / 2)
        force[..., plant.forced] = size * coloured(rng, (runs, ROWS, len(plant.forced)), seconds)
        return simulate(plant, plant.policy(), 0 * starts_of(plant, rng, runs), force=force)

    return motion


def motor_noise(seconds, proportional, transients=True):
    def motion(plant, rng, runs):
        starts, policy = starts_of(plant, rng, runs), plant.policy()
        size = rms(simulate(plant, policy, starts)[1])
        noise = 0.2 * coloured(rng, (runs, ROWS, len(size)), seconds)

        def motor(row, u):
            return u + noise[:, row] * (u if proportional else size)

        return simulate(plant, policy, starts * transients, motor=motor)

    return motion


def varying(plant, rng, runs):
    factors = np.maximum(1 + 0.2 * rng.standard_normal((runs, 16)), 0.1)
    return simulate(plant, plant.policy(factors), starts_of(plant, rng, runs))


def aiming_elsewhere(plant, rng, runs):
    starts, policy = starts_of(plant, rng, runs), plant.policy()
    aim = 0.1 * rms(simulate(plant, policy, starts)[0])
    aim[list(plant.speeds) if plant.linear else []] = 0
    return simulate(plant, lambda x: policy(x - aim), starts)


def worst_case(plant, rng, runs):
    game, gain = plant.against_nature()
    return simulate(game, lambda x: -x @ gain.T, starts_of(plant, rng, runs))


def noisy(values, rng, share=0.01):
    return values + share * rms(values) * rng.standard_normal(values.shape)


def sensors(plant, x, u, rng, share=0.01):
    return noisy(x, rng, share), noisy(u, rng, share)


def filtered(plant, x, u, rng):
    return [filtfilt(*butter(2, 0.2), each, axis=1) for each in sensors(plant, x, u, rng)]


def late(rows):
    def record(plant, x, u, rng):
        return sensors(plant, x, u[:, np.maximum(np.arange(ROWS) - rows, 0)], rng)

    return record


def rounded(values, levels):
    quantum = np.ptp(values, axis=(0, 1)) / levels
    return np.round(values / quantum) * quantum


def differenced(plant, x, u, rng):
    logged, u = sensors(plant, x, u, rng)
    for speed, position in plant.speeds.items():
        counts = logged[..., position] = rounded(x[..., position], 1000)
        logged[..., speed] = np.diff(counts, prepend=counts[:, :1]) / STEP
    return logged, u


def glitches(plant, x, u, rng):
    values = noisy(np.concatenate([x, u], axis=2), rng)
    run, row = np.nonzero(rng.random(values.shape[:2]) < 0.01)
    channel = rng.integers(values.shape[2], size=len(run))
    values[run, row, channel] += 10 * rms(values)[channel] * rng.choice([-1, 1], len(run))
    return np.split(values, [x.shape[2]], axis=2)


def frozen(plant, x, u, rng):
    x, u = sensors(plant, x, u, rng)
    for run, row, state in np.argwhere(rng.random(x.shape) < 0.002):
        x[run, row : row + 11, state] = x[run, row, state]
    return x, u


def long_rest(first):
    def record(plant, x, u, rng):
        joined = []
        for values in (x, u):
            parts = [np.zeros((70_000, values.shape[2])), np.vstack(values)]
            whole = np.vstack(parts if first else parts[::-1])
            joined.append([whole + 0.05 * rms(values) * rng.standard_normal(whole.shape)])
        return joined

    return record


def coarse(plant, x, u, rng):
    """The levels do not include zero."""
    lowest = [(each, each.min(axis=(0, 1))) for each in sensors(plant, x, u, rng)]
    return [rounded(each - low, 50) + low for each, low in lowest]


def drifting(plant, x, u, rng):
    return [
        each + 0.05 * rms(each) * coloured(rng, each.shape, 2.0)
        for each in sensors(plant, x, u, rng)
    ]


@dataclass(frozen=True)
class Condition:
    """``outcome`` is "accurate" (ok, ``within`` 2%), "covered" (ok, with intervals), or findings.

    Of those findings, one has to be made; "misfit" stands for any that has that status.
    """

    outcome: str
    motion: Callable = field(default_factory=play)
    record: Callable = sensors
    #: Whether it makes sense for a plant.
    suits: Callable = lambda plant: True
    declare: Callable = lambda plant: plant.declare()
    #: A finding that must not be made.
    never: str = ""
    within: float = 0.02

    def recordings(self, plant, seeds, first_seed=0):
        """One for each seed; all are simulated at once."""
        rng = np.random.default_rng(first_seed)
        x, u = self.motion(plant, rng, RUNS * seeds)
        for clean in zip(np.split(x, seeds), np.split(u, seeds), strict=True):
            states, controls = self.record(plant, *clean, rng)
            t = np.arange(len(states[0])) * STEP
            yield symidg.Demonstrations(list(states), list(controls), t)


def linear(plant):
    return plant.linear


def delayed(plant):
    return plant.declare(player={"delay": "estimate"})


CONDITIONS = {
    "sensor noise": Condition("accurate"),
    "zero-phase filter": Condition("accurate", record=filtered),
    "held at 100 Hz": Condition("accurate", play(hold=1)),
    "held at 20 Hz": Condition("accurate", play(hold=5)),
    "held at 10 Hz": Condition("accurate", play(hold=10)),
    "1 row late": Condition("accurate", record=late(1)),
    "2 rows late": Condition("accurate", record=late(2)),
    "differenced speeds": Condition("accurate", record=differenced),
    "glitches": Condition("accurate", record=glitches),
    "frozen sensors": Condition("accurate", record=frozen),
    "long rest first": Condition("covered", record=long_rest(True)),
    "long rest last": Condition("covered", record=long_rest(False)),
    "white force": Condition("accurate", driven(0), never="dynamics"),
    "coloured force": Condition("accurate", driven(0.5), never="dynamics"),
    "50 levels": Condition("covered", record=coarse),
    "proportional motor noise": Condition("covered", motor_noise(0, True)),
    "weights vary by run": Condition("covered", varying),
    "sensor drift": Condition("covered", record=drifting),
    "coloured motor noise": Condition("covered", motor_noise(0.2, False)),
    "10% sensor noise": Condition("covered", record=lambda *given: sensors(*given, 0.1)),
    "motor noise alone": Condition("excitation", motor_noise(0, False, transients=False)),
    "designed at 20 Hz": Condition("sampling", play(hold=5, step=0.05), suits=linear),
    "designed at 10 Hz": Condition("sampling", play(hold=10, step=0.1), suits=linear),
    "20 Hz, declared": Condition(
        "accurate",
        play(hold=5, step=0.05),
        suits=linear,
        declare=lambda plant: plant.declare(sample_time=0.05),
        never="sampling",
    ),
    "10 Hz, declared": Condition(
        "accurate",
        play(hold=10, step=0.1),
        suits=linear,
        declare=lambda plant: plant.declare(sample_time=0.1),
        never="sampling",
    ),
    "discount, declared": Condition(
        "accurate",
        play(discount=0.5),
        suits=linear,
        declare=lambda plant: plant.declare(discount=0.5),
    ),
    "100 ms delay": Condition("delay", play(delay=10)),
    "200 ms delay": Condition("delay", play(delay=20)),
    "100 ms delay, estimated": Condition("accurate", play(delay=10), declare=delayed, within=0.04),
    "200 ms delay, estimated": Condition("accurate", play(delay=20), declare=delayed, within=0.04),
    "no delay, estimated": Condition("accurate underexcited", declare=delayed, within=0.04),
    "set point off": Condition("offset", aiming_elsewhere),
    "set point off, fed": Condition(
        "accurate",
        aiming_elsewhere,
        suits=linear,
        declare=lambda plant: plant.declare(player={"feedforward": ["1"]}),
    ),
    "parameters 30% off": Condition("dynamics", declare=lambda plant: plant.declare(1.3)),
    "parameters estimated": Condition(
        "accurate underexcited", declare=lambda plant: plant.declare(1.3, estimate=True)
    ),
    "worst-case disturbance": Condition(
        "signs", worst_case, suits=linear, declare=lambda plant: plant.against_nature()[0].declare()
    ),
    "undeclared discount": Condition("misfit untested", play(discount=0.5), suits=linear),
    "undeclared cross term": Condition("misfit untested", play(cross=0.3), suits=linear),
    "undeclared cooperation": Condition(
        "misfit untested", play(shared=True), suits=lambda plant: plant.owners.any()
    ),
}
