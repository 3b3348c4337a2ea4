"""Offline identification."""

from __future__ import annotations

from concurrent.futures import Executor
from numbers import Integral

from numpy.typing import ArrayLike

from symidg.arrays import Array
from symidg.build.model import Model, system_of
from symidg.build.system import System
from symidg.errors import InputError, check_choice
from symidg.run import collocation
from symidg.run.blas import one_blas_thread
from symidg.run.collocation import Collocation
from symidg.run.data.recording import Recording, parts_of
from symidg.run.linear import explained_failures
from symidg.run.policy.first_pass import FirstPass
from symidg.run.policy.fitting import fit_policy
from symidg.run.results.conclude import TOLERANCE, Inquiry, checked_tolerance, conclude
from symidg.run.results.result import Result

#: The paper's grid, which its method uses while that stays small.
_PAPER_STEPS = 21
_PAPER_STATES = 2


@one_blas_thread()
@explained_failures()
def identify(
    model: Model,
    data: Recording,
    method: str = "nash",
    *,
    verify: bool = True,
    executor: Executor | None = None,
    tolerance: float = TOLERANCE,
    probes: int | ArrayLike | None = None,
    grid: int | None = None,
    seed: int = 0,
    correct: bool = True,
) -> Result:
    """Recover each player's cost from recorded runs.

    Args:
        model: The compiled game, from ``Game.compile``.
        data: ``Demonstrations``, or the logs of ``load_logs``. Each run has states (samples,
            states) and controls (samples, controls).
        method: ``"nash"`` returns an admissible cost whose best response is the observed policy.
            ``"paper"`` returns the least-norm solution of the HJB equation alone, from a plain
            least-squares policy.
        verify: Whether to solve the game with the identified costs, replay the runs, try a richer
            value basis and, on a misfit, look for missing terms.
        executor: Any ``concurrent.futures`` executor, to share the data among its workers. The
            result stays the same.
        tolerance: The relative policy gap and HJB residual that are no misfit, however clean the
            data. Raise it if the bases are meant as an approximation.
        probes: The collocation points, at which the HJB equation is imposed: a number of
            quasi-random states of the domain, or the states themselves (points, states). By default
            512, or 4 for each weight; at most 10⁶ states and 10⁸ entries.
        grid: In place of ``probes``, a full grid with this many points along each state.
        seed: Has no effect, since nothing is drawn at random.
        correct: Whether to correct glitches, frozen sensors, held controls and channels that were
            logged late, and list them in ``result.corrections``. The paper's method never does.

    Returns:
        The weights, status and findings of each player. Data that contradict the game give a status
        other than ``"ok"``, and no error.

    Raises:
        InputError: The data or an option cannot be used as given.
    """
    system = system_of(model)
    check_choice("method", method, ("nash", "paper"))
    parts = parts_of(data, system.program)
    tolerance = checked_tolerance(tolerance)
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number from 0 up, not {seed!r}.")
    if grid is not None and (probes is not None or not isinstance(grid, Integral) or grid < 2):
        raise InputError("grid must be a whole number of at least 2, and cannot go with probes.")
    automatic = any(player.automatic for player in system.program.players)
    if method == "paper" and automatic:
        raise InputError(
            'The paper\'s method needs declared value bases, such as "polynomial(4)", not "auto".'
        )
    if method == "paper":
        system.program.check_covered_by_paper('method="paper"')
    if method == "paper" and probes is None and grid is None and _suits_grid(system):
        grid = _PAPER_STEPS

    count = int(probes) if isinstance(probes, Integral) else None
    given = None if probes is None or count is not None else collocation.given(system, probes)

    def points_in(system: System, extent: Array) -> Collocation:
        if grid is None and probes is None:
            return Collocation.round(system, extent)
        box, x = collocation.domain_box(system, extent), given
        if grid is not None:
            x = collocation.grid(system, box, int(grid))
        elif count is not None:
            x = collocation.quasi_random(system, box, count)
        return Collocation.of(system, box, x)

    correct = correct and method == "nash"
    first = FirstPass.of(system, parts, points_in, executor, correct)
    # Richer value bases are fitted through the evidence.
    if first.fit and first.conclusive and not (verify or automatic):
        return conclude(first.fit, Inquiry(method, tolerance, verify, first.survey.samples))
    fit, evidence = fit_policy(first, correct)
    candidates = model._candidates if verify else None
    inquiry = Inquiry(
        method, tolerance, verify, first.survey.samples, evidence, parts, candidates=candidates
    )
    return conclude(fit, inquiry)


def _suits_grid(system: System) -> bool:
    widest = max(player.size for player in system.program.players)
    return len(system.program.states) == _PAPER_STATES and 4 * widest < _PAPER_STEPS**_PAPER_STATES
