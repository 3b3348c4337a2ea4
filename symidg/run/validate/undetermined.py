"""What the errors of estimated parameters, and delays that hardly show, mean for the costs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from symidg.arrays import Array
from symidg.build.system import System
from symidg.run.collocation import Collocation
from symidg.run.data.parameters import Parameters
from symidg.run.forward.game import ForwardGame
from symidg.run.inverse.solution import Solution
from symidg.run.linear import least_squares
from symidg.run.policy.delay import Delay
from symidg.run.policy.fit import PolicyFit
from symidg.run.policy.fitting import Evidence
from symidg.run.uncertainty import Uncertainty
from symidg.run.validate.findings import Cause

#: The share by which a declared value may be off, where the data cannot tell.
_DOUBT = 0.3
_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class PlantDoubt:
    """An error of the parameters moves the policy that the costs give.

    To the costs, that is the same as an error of the fitted policy.
    """

    parameters: Parameters
    x: Array
    #: The controls' change at ``x`` for each component of the error, and each undetermined
    #: combination. None if the costs have no equilibrium.
    changes: Array | None

    @classmethod
    def of(cls, solutions: Sequence[Solution], parameters: Parameters) -> "PlantDoubt":
        fit, costs = solutions[0].conditions.fit, [each.cost for each in solutions]
        x, fitted = fit.points.x, _efforts(fit.points.system, fit.points.x, fit.weights)

        def equilibrium(system: System) -> Array | None:
            points = replace(fit.points, system=system)
            game, start = ForwardGame(points, costs), _as_weights(system, x, fitted)
            found = game.solve(start) if game.stabilising(start) else game.solve_unaided()
            return _efforts(system, x, found.policy) if found.converged else None

        moves = np.vstack([parameters.errors, _DOUBT * parameters.undetermined])
        sizes = _STEP / np.maximum(abs(moves / parameters.sizes).max(axis=1), 1e-300)
        here, *there = (
            equilibrium(parameters.moved(each))
            for each in (0 * moves[0], *(moves * sizes[:, None]))
        )
        if here is None or any(each is None for each in there):
            return cls(parameters, x, None)
        return cls(parameters, x, (here - np.array(there)) / sizes[:, None, None])

    def widen(self, fit: PolicyFit) -> PolicyFit:
        if self.changes is None or not (count := len(self.parameters.errors)):
            return fit
        added = [_as_weights(fit.points.system, self.x, each) for each in self.changes[:count]]
        doubt = fit.uncertainty or Uncertainty(
            np.empty((0, len(fit.weights))), np.inf, 0 * fit.weights
        )
        freedom = min(doubt.freedom, self.parameters.freedom)
        return replace(
            fit,
            uncertainty=Uncertainty.of(np.vstack([doubt.components, *added]), freedom, doubt.bias),
        )

    def refitting(self, evidence: Evidence) -> Evidence:
        """Whose fits of other terms are widened too."""

        def refit(points: Collocation, whole: bool) -> tuple[PolicyFit, Evidence]:
            fit, more = evidence.refit(points, whole)
            return self.widen(fit), more

        return replace(evidence, refit=refit)

    def causes(self, fit: PolicyFit) -> Iterator[Cause]:
        names = np.array(fit.points.system.program.estimate)[self.parameters.open]
        if not len(names):
            return
        seen = (
            f"The data do not determine {', '.join(names)}: in closed loop, a plant's parameters "
            f"can make up for each other. They may well be {_DOUBT:.0%} off."
        )
        remedy = (
            "Measure some and take them out of estimate, or record runs with a known disturbance."
        )
        if self.changes is None:
            yield Cause("excitation", seen, remedy, 0 * fit.weights, None, certain=True)
            return
        for change in self.changes[len(self.parameters.errors) :]:
            yield Cause(
                "excitation", seen, remedy, _as_weights(fit.points.system, self.x, change), None
            )


def hidden_delays(fit: PolicyFit, delays: Sequence[Delay]) -> Iterator[Cause]:
    for player, delay in zip(fit.points.system.program.players, delays, strict=True):
        if not delay.shown:
            yield Cause(
                "excitation",
                f"The data do not show the delay of {player.name!r}: other gains would make up for "
                "another delay, as they do wherever runs only die away.",
                "Give the delay in seconds (0 if there is none), or record runs with a disturbance "
                "or a moving reference.",
                0 * fit.weights,
                None,
                certain=True,
            )


def late_starts(fit: PolicyFit, evidence: Evidence) -> Iterator[Cause]:
    """Where runs only die away, their first rows alone can show a delay of one row."""
    system, x, channels = fit.points.system, fit.points.x, evidence.channels
    if (first := evidence.trial.corrector.first_rows) is None:
        return
    for index in np.flatnonzero(first.idle & (first.acted < 1)).tolist():
        control, change = system.program.controls[index], 0 * fit.weights
        if channels.t is not None:
            later = np.array(x)
            rates = system.rates(x, system("policy", x, fit.weights))
            later[:, : rates.shape[1]] += channels.step * rates
            moved = _efforts(system, later, fit.weights) - _efforts(system, x, fit.weights)
            change[control.policy] = _as_weights(system, x, np.nan_to_num(moved))[control.policy]
        seen = f"{control.name} is 0 in each run's first row, as with a delay of one row"
        shown = bool(first.acted[index])
        yield Cause(
            "delay" if shown else "untested",
            seen + (", and so moves nothing." if shown else " or a logger that starts late."),
            "If the player has that delay, declare it. If not, leave those rows out.",
            change,
            fit.uncertainty,
            certain=channels.t is None,
        )


def _efforts(system: System, x: Array, policy_weights: Array) -> Array:
    return system("policy", x, policy_weights) - system.trims(x)


def _as_weights(system: System, x: Array, efforts: Array) -> Array:
    rows = system("policy_rows", x)
    pairs = zip(system.program.controls, efforts.T, strict=True)
    return np.concatenate([least_squares(rows[:, control.policy], each) for control, each in pairs])
