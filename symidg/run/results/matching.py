"""Check that a result is of a model's game."""

from collections.abc import Iterator

from symidg.build.enriched import at_degree_of
from symidg.build.model import Model, system_of
from symidg.build.system import System
from symidg.errors import InputError
from symidg.run.results.result import Result


def system_for(result: Result, model: Model) -> System:
    """The model's core, at the result's parameters and degree."""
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
    return system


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
    yield "the list of signals", [*result.signals], [signal.name for signal in program.signals]
    for stored, declared in zip(result.players, program.players, strict=True):
        weights = program.weight_names(declared)
        yield f"the list of weights of {stored.name!r}", stored.solution_set.names, weights
        terms = ([term.text for term in each.feedforward] for each in (stored, declared))
        yield f"the feedforward of {stored.name!r}", next(terms), next(terms)
    yield "the number of policy weights", len(result.policy_weights), program.policy_size
