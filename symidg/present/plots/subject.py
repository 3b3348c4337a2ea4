"""What is drawn: a result, with the model and the data that go with it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symidg.arrays import check_channels
from symidg.build.enriched import at_degree_of
from symidg.build.model import Model, system_of
from symidg.build.system import System
from symidg.errors import InputError
from symidg.present.weight_table import WeightTable, weight_table
from symidg.run.data.recording import Piece, Recording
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
        if not isinstance(result, Result):
            raise InputError(
                f"Expected a result, not {type(result).__name__}; pass what identify or "
                "load_result returned."
            )
        system = system_of(model)
        if sorted(result.parameters) == sorted(model.parameters):
            system = system_of(model.with_parameters(result.parameters))
            system = at_degree_of(system, "policy_weights", [len(result.policy_weights)])
        for what, stored, declared in _counterparts(result, system):
            if stored != declared:
                raise InputError(
                    f"The model does not go with the result: they differ in {what}, which is "
                    f"{declared!r} in the model and {stored!r} in the result. Pass the model of "
                    "the game that was identified."
                )
        return cls(result, Model(system), data)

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
            found = leading_stretches(self.data.parts())
        if not found:
            raise InputError("The data hold no samples; pass the runs that were identified.")
        for stretch in found:
            check_channels(stretch.x, self.system.program.state_names, "x")
            check_channels(stretch.u, self.system.program.control_names, "u")
            if not (np.isfinite(stretch.x).all() and np.isfinite(stretch.u).all()):
                raise InputError(
                    "The data hold values that are not finite. Remove those samples, or read the "
                    "data with load_logs, which leaves them out."
                )
        return found

    @cached_property
    def tables(self) -> list[WeightTable]:
        return [weight_table(player) for player in self.result.players]


def _counterparts(result: Result, system: System) -> Iterator[tuple[str, object, object]]:
    """What a result records of its game, beside the same of a model."""
    program = system.program
    yield "the game's name", result.game, program.name
    yield (
        "the list of states",
        tuple(state.text for state in result.states),
        tuple(state.text for state in program.states),
    )
    players = [player.name for player in program.players]
    yield "the list of players", [player.name for player in result.players], players
    yield "the list of parameters", sorted(result.parameters), sorted(program.parameters)
    for stored, declared in zip(result.players, program.players, strict=True):
        weights = program.weight_names(declared)
        yield f"the list of weights of {stored.name!r}", stored.solution_set.names, weights
    yield "the number of policy weights", len(result.policy_weights), program.policy_size
