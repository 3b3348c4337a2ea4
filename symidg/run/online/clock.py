"""The time that each sample of a log stands for."""

import numpy as np

from symidg.arrays import Array
from symidg.run.data.recording import Piece


class Clock:
    """A sample stands for the interval before it, or after a jump for the last regular one."""

    def __init__(self) -> None:
        self._time, self._step = np.nan, np.nan
        #: Which samples of the latest piece come after a jump.
        self.jumps = np.empty(0, bool)

    def steps(self, piece: Piece) -> Array:
        """For the pieces of the logs, in order."""
        assert piece.t is not None
        if not piece.start:
            self._time = self._step = np.nan
        steps = np.diff(piece.t, prepend=self._time)
        regular = steps >= 0
        regular[piece.gaps] = False
        self.jumps = ~regular
        if np.isnan(self._step) and regular.any():
            self._step = steps[np.argmax(regular)]
        latest = np.maximum.accumulate(np.where(regular, np.arange(len(steps)), -1))
        steps = np.where(latest >= 0, steps[latest], self._step)
        self._time, self._step = piece.t[-1], steps[-1]
        return np.nan_to_num(steps)
