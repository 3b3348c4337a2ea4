"""How well a result predicts runs that it has not seen."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from symidg.arrays import Array
from symidg.build.model import Model
from symidg.build.system import System
from symidg.errors import SolveError
from symidg.run.blas import one_blas_thread
from symidg.run.collocation import Collocation, domain_box
from symidg.run.costs import Reaction
from symidg.run.data.reaction import as_seen, asked_by
from symidg.run.data.recording import PIECE_ROWS, Part, Recording, parts_of
from symidg.run.data.sample_time import one_row_for_each
from symidg.run.data.saturation import limits
from symidg.run.forward.game import ForwardGame
from symidg.run.forward.stability import delayed_growth
from symidg.run.linear import explained_failures
from symidg.run.policy.instruments import Instruments
from symidg.run.results.matching import system_for
from symidg.run.results.result import Result
from symidg.run.validate.replay import as_recorded, leading_stretches, replay


@dataclass(frozen=True)
class Score:
    """How well the policy of a result's costs, with its delays and feedforward, predicts some runs.

    A figure is 1 for a perfect prediction, 0 for one no better than the mean, and NaN where it
    cannot be had.

    Attributes:
        controls: By name, the R² of each control, predicted from the recorded states.
        states: By name, the share of the variance of each state's offset from the equilibrium that
            the closed loop accounts for. That loop is given only the first state and the signals.
        stable: Whether that loop is stable near the equilibrium.
        samples: The rows of the runs.
    """

    controls: Mapping[str, float]
    states: Mapping[str, float]
    stable: bool
    samples: int

    def to_json(self) -> str:
        """The figures as JSON, with null for one that is not finite."""
        document = asdict(self)
        for key in ("controls", "states"):
            document[key] = {n: v if np.isfinite(v) else None for n, v in document[key].items()}
        return json.dumps(document, indent=1) + "\n"

    def __str__(self) -> str:
        width = max(map(len, [*self.controls, *self.states]))
        lines = [f"{self.samples} samples", "R2 of each control, from the recorded states:"]
        lines += [f"  {name:{width}} {share:8.3f}" for name, share in self.controls.items()]
        lines += ["Variance of each state that the closed loop accounts for:"]
        lines += [f"  {name:{width}} {share:8.3f}" for name, share in self.states.items()]
        return "\n".join([*lines, f"The closed loop is {'stable' if self.stable else 'unstable'}."])


@one_blas_thread()
@explained_failures()
def score(result: Result, model: Model, data: Recording) -> Score:
    """Judge a result on runs that it was not identified from.

    Args:
        result: From ``identify``, ``Learner.result`` or ``load_result``.
        model: The compiled game of that result. The result's parameters are used.
        data: ``Demonstrations``, or the logs of ``load_logs``. They are taken as they are. The
            closed loop runs through the first 100,000 samples, and needs times.

    Returns:
        How well each control and each state is predicted, and whether the loop is stable.
    """
    system = system_for(result, model)
    return scored([Tally.of(result, system, parts_of(data, system.program))], system)


@dataclass(frozen=True, eq=False)
class Tally:
    """For each channel: the count, the sum, the sum of squares, and that of the errors."""

    controls: Array
    states: Array
    stable: bool
    samples: int

    @classmethod
    def of(cls, result: Result, system: System, parts: Sequence[Part]) -> "Tally":
        policy, reaction = _policy_of_costs(result, system), result._reaction
        controls, samples = np.zeros((4, len(system.trim))), 0
        for piece in (piece for part in parts for piece in part.pieces() if len(piece.x)):
            piece.check_finite()
            samples += len(piece.x)
            for first in range(0, len(piece.x), 2 * PIECE_ROWS):
                recorded = as_recorded(system, piece.rows(first, first + 2 * PIECE_ROWS))
                if period := system.program.sample_time:
                    recorded = one_row_for_each(recorded, period)
                seen = as_seen(system, recorded, reaction.delays, bool(period))
                asked = np.clip(
                    asked_by(system, policy, reaction.feedforward, seen), *limits(system)
                )
                # Differences of noisy channels are smoothed as they were for the fit.
                same = Instruments.none(system).for_differences(system, seen)
                u, asked = same.smoothed(seen, seen.u), same.smoothed(seen, asked)
                controls += _sums(u - system.trim, u - asked, same.usable(seen))
        growth = delayed_growth(system, policy, reaction.by_control(system.program))
        states = _closed_loop(system, policy, reaction, parts, result.smoothing)
        return cls(controls, states, growth < 0, samples)


def scored(tallies: Sequence[Tally], system: System) -> Score:
    """Of all their runs together."""

    def shares(names: Sequence[str], sums: Array) -> dict[str, float]:
        count, total, squares, errors = sums
        with np.errstate(divide="ignore", invalid="ignore"):
            variance = squares - total**2 / count
            found = np.where(variance > 1e-12 * squares, 1 - errors / variance, np.nan)
        return dict(zip(names, found.tolist(), strict=True))

    return Score(
        shares(system.program.control_names, np.sum([each.controls for each in tallies], axis=0)),
        shares(system.program.state_names, np.sum([each.states for each in tallies], axis=0)),
        all(each.stable for each in tallies),
        sum(each.samples for each in tallies),
    )


def _policy_of_costs(result: Result, system: System) -> Array:
    """Their equilibrium or, if none is found, the policy of their value weights."""
    if result.verification is not None and result.verification.policy_weights is not None:
        return result.verification.policy_weights
    costs = result.costs
    game = ForwardGame(Collocation.of(system, domain_box(system, costs.domain)), costs)
    stated = game.stated_policy()
    assert stated is not None
    if any(player.degrees for player in result.players) or not game.stabilising(stated):
        return stated
    found = game.solve(stated)
    return found.policy if found.converged else stated


def _closed_loop(
    system: System, policy: Array, reaction: Reaction, parts: Sequence[Part], smoothing: int
) -> Array:
    stretches, sums = leading_stretches(system, parts), np.zeros((4, len(system.equilibrium)))
    if not (timed := [each for each in stretches if each.t is not None]):
        return sums
    x = np.vstack([each.x for each in timed])
    try:
        made = np.vstack([run.x for run in replay(system, policy, reaction, timed, smoothing)])
    except SolveError:
        made = np.full((len(x), sums.shape[1]), np.inf)
    return _sums(system.offsets(x), x[:, : sums.shape[1]] - made, np.ones(made.shape, bool))


def _sums(values: Array, errors: Array, usable: np.ndarray) -> Array:
    with np.errstate(over="ignore"):
        return np.where(usable, [usable, values, values**2, errors**2], 0).sum(axis=1)
