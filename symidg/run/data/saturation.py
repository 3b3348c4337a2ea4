"""Which samples have a control at its limit, and so say nothing of the policy."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from symidg.arrays import Array
from symidg.build.system import System
from symidg.emit.learner_layout import DOUBLE
from symidg.run.data.channels import Channels


def unsaturated(system: System, player: int, u: Array) -> NDArray[np.bool_] | None:
    """Which samples have none of the player's controls at a limit; None if it has no limits."""
    free = None
    for index in system.program.players[player].controls:
        low, high = system.program.controls[index].inner_limits
        if low > -np.inf or high < np.inf:
            # A value that is not finite is kept, so that the input check finds it.
            inside = ~((u[:, index] <= low) | (u[:, index] >= high)) | np.isinf(u[:, index])
            free = inside if free is None else free & inside
    return free


@dataclass(frozen=True, eq=False)
class Screen:
    """Leaves out the saturated samples, with those that noise has moved inside the limits.

    They are best known by what a policy asks for, since choosing by the recorded control would
    choose by its noise. Without a ``policy`` the recorded control has to do.
    """

    #: How near to a limit each control must come.
    margins: Array
    policy: Callable[[Channels], Array] | None = None

    @classmethod
    def of(
        cls, system: System, margins: Array, policy: Callable[[Channels], Array] | None = None
    ) -> "Screen":
        room = abs(limits(system) - system.trim)
        return cls(
            np.minimum(
                margins, DOUBLE.widest_margin * np.where(room > 0, room, np.inf).min(axis=0)
            ),
            policy,
        )

    @classmethod
    def at_limits(cls, system: System) -> "Screen":
        """For controls without noise."""
        return cls(np.zeros(len(system.trim)))

    def __call__(self, system: System, channels: Channels) -> Channels:
        if not has_limits(system):
            return channels
        (low, high), asked = limits(system), channels.u
        if self.policy is not None:
            asked = self.policy(channels)
        u = np.where(asked >= high - self.margins, high, channels.u)
        u = np.where(asked <= low + self.margins, low, u)
        usable = channels.usable.copy()
        for index, player in enumerate(system.program.players):
            if (free := unsaturated(system, index, u)) is not None:
                usable[:, player.controls] &= free[:, None]
        return replace(channels, usable=usable)


def has_limits(system: System) -> bool:
    return bool(np.isfinite(limits(system)).any())


def limits(system: System) -> Array:
    """The lower and the upper limits (2, controls)."""
    return np.array([control.limits for control in system.program.controls]).T


def between_extremes(u: Array) -> NDArray[np.bool_]:
    """Which values are clear of their channel's least and greatest, where a limit would show."""
    low, high = u.min(axis=0), u.max(axis=0)
    return np.asarray(abs(2 * u - low - high) < 0.9 * (high - low))
