"""What is drawn: a result, with the model and the data that go with it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symidg.build.model import Model, system_of
from symidg.build.system import System
from symidg.errors import InputError
from symidg.present.weight_table import WeightTable, weight_table
from symidg.run.data.recording import Piece, Recording, parts_of
from symidg.run.results.matching import system_for
from symidg.run.results.result import Result
from symidg.run.validate.replay import leading_stretches


@dataclass(frozen=True, eq=False)
class Subject:
    """It keeps what several figures need, so that a report finds that only once."""

    result: Result
    #: At the result's parameters and degree.
    model: Model
    data: Recording | None

    @classmethod
    def of(cls, result: Result, model: Model, data: Recording | None) -> "Subject":
        return cls(result, Model(system_for(result, model)), data)

    @property
    def system(self) -> System:
        return system_of(self.model)

    @cached_property
    def stretches(self) -> list[Piece]:
        """The beginning of the recording, in a size that does not grow with it."""
        if not isinstance(self.data, Recording):
            raise InputError(
                "Trajectories and residuals need data: pass Demonstrations(x=..., u=...) or "
                f"load_logs(game, ...), not {type(self.data).__name__}."
            )
        with np.errstate(invalid="ignore"):  # what is not finite is refused below
            found = leading_stretches(self.system, parts_of(self.data, self.system.program))
        if not found:
            raise InputError("The data hold no samples; pass the runs that were identified.")
        for stretch in found:
            stretch.check_finite()
        return found

    @cached_property
    def tables(self) -> list[WeightTable]:
        return [weight_table(player) for player in self.result.players]
