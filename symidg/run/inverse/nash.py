"""The default method: the admissible costs whose best response is nearest to the fitted policy."""

from collections.abc import Callable
from dataclasses import replace

from symidg.arrays import Array, norm
from symidg.run.inverse.affine_set import AffineSet, rough_point, solve_affine
from symidg.run.inverse.conditions import Conditions
from symidg.run.inverse.cone import admissible_cone
from symidg.run.inverse.member import admissible_member, plainest
from symidg.run.inverse.solution import Solution

#: Reweighting gains nothing below this residual, and never cuts one by the second factor.
_EXACT, _HOPELESS = 1e-7, 10
#: Reweighting ends when it changes the residual by less than this share.
_SETTLED = 0.01


def solve_nash_costs(
    conditions: Conditions, hessians: Array, tolerance: float, prior: Array | None = None
) -> Solution:
    """The admissible member nearest to ``prior``; by default, the one with the plainest cost."""
    guess = _roughly_weighted(conditions)
    scaled = guess or conditions
    cone = admissible_cone(scaled, hessians)

    def solve(around: Conditions, fixed: dict[int, float]) -> Solution:
        affine = _affine_set(around, tolerance, fixed)
        shares = cone.times(scaled.running_cost / around.running_cost)
        return admissible_member(around, affine, shares, hessians, prior, fixed)

    # The residual is at its least, so it changes only with the square of an error in the weighting.
    if guess and (found := solve(guess, _anchors(guess))).moved ** 2 < _SETTLED:
        return found
    return _reweighted(solve(conditions, _anchors(conditions)), solve, tolerance)


def solve_signed_costs(solution: Solution, hessians: Array, tolerance: float) -> Solution:
    """The plainest cost for the same player as ``solution``, but of any signs."""

    def member(around: Conditions, affine: AffineSet) -> Solution:
        z = plainest(around, hessians, affine.point, affine.free)
        cone = solution.cone.times(solution.conditions.running_cost / around.running_cost)
        return Solution(around, affine, cone, affine.point + z @ affine.free)

    def solve(around: Conditions, fixed: dict[int, float]) -> Solution:
        return member(around, _affine_set(around, tolerance, fixed))

    start = solution.start or solution
    first = member(start.conditions, start.affine)
    if first.residual > _HOPELESS * (tolerance + first.allowance):
        return first
    return _reweighted(first, solve, tolerance)


def _anchors(conditions: Conditions) -> dict[int, float]:
    """The weights that are not unknown: one sets the scale, and ignored controls have none."""
    player = conditions.player
    return {player.controls[0]: 1.0} | dict.fromkeys(player.ignored, 0.0)


def _roughly_weighted(conditions: Conditions) -> Conditions | None:
    """About plain least squares, which often spares a misfit its reweighting.

    None if there is no misfit, or least squares would be no guide: under noise it runs off along
    free directions, and of several own controls it may leave one no weight to divide by.
    """
    if conditions.fit.uncertainty is not None or len(conditions.player.controls) > 1:
        return None
    rough = rough_point(conditions.matrix, conditions.column_sizes, _anchors(conditions))
    about = conditions.about(rough)
    residual = norm(conditions.matrix @ rough) * conditions.running_cost / about.running_cost
    return about if residual > _EXACT else None


def _reweighted(
    first: Solution, solve: Callable[[Conditions, dict[int, float]], Solution], tolerance: float
) -> Solution:
    """Unless the equations hold exactly their weights matter, and those depend on the answer."""
    best = latest = first
    fixed = _anchors(first.conditions)
    for attempt in range(6 if first.residual > _EXACT else 0):
        held = _vanished_efforts(latest) if latest.gap > tolerance else {}
        fixed |= held
        if not held and latest.moved < _SETTLED:
            break
        around = first.conditions if held else first.conditions.about(latest.weights)
        latest = replace(solve(around, fixed), start=first)
        settled = abs(latest.residual - best.residual) < _SETTLED * best.residual
        if latest.residual < best.residual or (settled and not attempt):
            best = latest
        if settled:
            break
    return best


def _affine_set(conditions: Conditions, tolerance: float, fixed: dict[int, float]) -> AffineSet:
    return solve_affine(
        conditions.matrix,
        conditions.column_sizes,
        fixed,
        tolerance,
        conditions.change,
        conditions.fit.uncertainty,
        conditions.dimension,
        conditions.lift,
    )


def _vanished_efforts(solution: Solution) -> dict[int, float]:
    """A control that no cost explains meets the equations if all its weights vanish.

    These are the own weights to hold it at instead, which make it as costly as the first control.
    """
    (first, *others), scale = solution.conditions.player.controls, solution.conditions.scale
    alike = {k: scale[first] / scale[k] for k in others}
    return {k: weight for k, weight in alike.items() if abs(solution.weights[k]) < 1e-5 * weight}
