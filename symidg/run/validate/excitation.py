"""Whether the data determine a player's weights, and which runs would."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import qr

from symidg.arrays import Array
from symidg.derive.program import PlayerLayout
from symidg.run.formulas import weighted_sum
from symidg.run.inverse.solution import Solution
from symidg.run.policy.fit import PolicyFit

_MOST_LISTED = 4
#: A cost is not determined if its intervals are this many times its own size.
_WIDEST = 2.0


@dataclass(frozen=True, eq=False)
class Lack:
    """What the data do not show."""

    message: str
    #: Combinations of the value basis, and states from which runs would show them.
    directions: tuple[str, ...] = ()
    starts: Array = field(default_factory=lambda: np.empty(0))


def lack_of_excitation(solution: Solution) -> Lack | None:
    fit, player = solution.conditions.fit, solution.conditions.player
    program = fit.points.system.program
    if not all(fit.points.whiteners[control].size for control in player.controls):
        return Lack(
            "A control changes nothing on the whole domain, so its cost cannot show. Check the "
            "parameters of the input matrix, and that the states are not vanishingly small."
        )
    if _unseen(fit, player):
        return _describe(fit, player, [fit.unseen[control] for control in player.controls])
    if idle := [program.control_names[k] for k in player.controls if not fit.regressions[k].size]:
        return Lack(
            f"The control {', '.join(idle)} never moves from its trim, so it shows nothing of a "
            "cost. Check its column, and that the player was acting."
        )
    if others := [repr(each.name) for each in program.players if _unseen(fit, each)]:
        return Lack(
            f"This player's policy is determined, but its cost also depends on that of "
            f"{', '.join(others)}, which is not. Record the runs that are suggested there."
        )
    if _too_wide(solution):
        weakest = [_least_certain(fit, control) for control in player.controls]
        return _describe(fit, player, weakest)
    return None


def _too_wide(solution: Solution) -> bool:
    conditions, fit, player = (
        solution.conditions,
        solution.conditions.fit,
        solution.conditions.player,
    )
    if (uncertainty := fit.uncertainty) is None:
        return False
    policies, errors = [], []
    for index, size in zip(player.controls, conditions.control_sizes, strict=True):
        place, rows = (
            fit.points.system.program.controls[index].policy,
            fit.regressions[index].on_data,
        )
        policies.append(rows @ fit.weights[place] / size)
        errors.append(uncertainty.half_widths(uncertainty.errors[:, place] @ rows.T) / size)
    # The policy's relative error must be below the share of the controls that it explains. Where
    # that share is small, the estimate rests on the rest being exactly white.
    explained = np.linalg.norm(np.concatenate(policies))
    if np.linalg.norm(np.concatenate(errors)) > explained**2:
        return True
    shares = conditions.scale[: player.state_weights.stop]
    widths, weights = (
        solution.half_widths(uncertainty)[: len(shares)],
        solution.weights[: len(shares)],
    )
    return bool(widths @ shares > _WIDEST * abs(weights) @ shares)


def _unseen(fit: PolicyFit, player: PlayerLayout) -> bool:
    return any(fit.unseen[control].size for control in player.controls)


def _least_certain(fit: PolicyFit, control: int) -> Array:
    assert fit.uncertainty is not None
    place = fit.points.system.program.controls[control].policy
    errors = fit.uncertainty.errors[:, place]
    left, _, _ = np.linalg.svd(errors @ fit.points.policy_rows[:, place].T, full_matrices=False)
    direction = errors.T @ left[:, :1]
    return direction[:, direction.any(axis=0)]


def _describe(fit: PolicyFit, player: PlayerLayout, unseen: list[Array]) -> Lack:
    points, effects = fit.points, []
    names: dict[str, None] = {}
    for index, directions in zip(player.controls, unseen, strict=True):
        control = points.system.program.controls[index]
        terms = [player.value_basis[column] for column in control.columns]  # the first terms
        rows = points.policy_rows[:, control.policy]
        for direction in directions.T:
            shares = (abs(direction) * np.linalg.norm(rows, axis=0))[: len(terms)]
            clear = np.where(shares > 0.02 * shares.max(), direction[: len(terms)], 0)
            names[weighted_sum(clear / clear[np.argmax(abs(clear))], terms, 3).text] = None
        effects.append(rows @ directions / np.linalg.norm(rows @ directions, axis=0))
    if not names:
        return Lack("The other players' policies are too uncertain to determine this one's cost.")
    # Pivoting picks the states at which the unseen directions show most, and most differently.
    _, order = qr(np.hstack(effects).T, mode="r", pivoting=True)
    starts = points.x[order[: max(effect.shape[1] for effect in effects)], : len(points.reach)]
    written = ["(" + ", ".join(f"{value:.3g}" for value in start) + ")" for start in starts]
    own = [fit.regressions[index] for index in player.controls]
    noise = "" if any(each.unseen.size for each in own) else " above their noise"
    return Lack(
        ("" if any(each.count for each in own) else "No sample is within the control limits. ")
        + f"The data do not determine the policy. They do not show{noise} how it responds to "
        f"{_listed(list(names))} in the value function. Record runs from other states, such as "
        f"{_listed(written)}.",
        tuple(names),
        starts,
    )


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return "; ".join(items[:_MOST_LISTED]) + more
