"""What a learner reports along the way."""

from dataclasses import dataclass

from symidg.arrays import Array


@dataclass(frozen=True)
class Progress:
    """How far to trust one player's estimate."""

    name: str
    #: From 0, if the samples do not show the whole policy above their noise, to 1.
    excitation: float
    #: What the estimate leaves of its equations, relative to the cost of the player's own effort.
    residual: float
    #: Whether every player is excited and this one's weights have stopped changing.
    converged: bool


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """The estimates during a replay. The tuples have an entry for each player."""

    #: The seconds of data since the replay began, over all runs.
    t: Array
    players: tuple[str, ...]
    #: The names of the joined weights, and their values (times, weights).
    names: tuple[tuple[str, ...], ...]
    weights: tuple[Array, ...]

    def __repr__(self) -> str:
        return f"<History of {len(self.t)} estimates for {', '.join(self.players)}>"
