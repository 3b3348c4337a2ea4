"""What a learner reports along the way."""

from dataclasses import dataclass

from symidg.arrays import Array


@dataclass(frozen=True)
class Progress:
    """How far to trust the learner's estimate for one player.

    Attributes:
        name: The player's.
        excitation: From 0, if the samples do not show the whole policy above their noise, to 1.
        residual: What the estimate leaves of its equations, relative to the cost of the player's
            own effort. If it stays well above the noise, the cost basis is too small.
        converged: Whether every player is excited and this one's weights have stopped changing. It
            does not say that they fit.
    """

    name: str
    excitation: float
    residual: float
    converged: bool


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """The estimates during ``Learner.replay``, for ``plot_history``.

    Attributes:
        t: The seconds (times,) of data since the replay began, over all runs.
        players: The players' names.
        names: For each player, the names of its control, state and value weights.
        weights: For each player, the values (times, weights) of those.
    """

    t: Array
    players: tuple[str, ...]
    names: tuple[tuple[str, ...], ...]
    weights: tuple[Array, ...]

    def __repr__(self) -> str:
        return f"<History of {len(self.t)} estimates for {', '.join(self.players)}>"
