"""Work out what an export builds in for given costs: weights, policy, delays and parameters."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from symidg.arrays import as_vector
from symidg.build.compile import derived_program
from symidg.build.degrees import ladder
from symidg.build.enriched import Enriched, at_degree_of
from symidg.build.model import Model, system_of
from symidg.build.system import System
from symidg.declare.game import Game
from symidg.emit.export.subject import Subject, Weights
from symidg.run.collocation import Collocation, domain_box
from symidg.run.costs import Cost, Reaction, checked_costs
from symidg.run.forward.game import ForwardGame
from symidg.run.forward.solve import solve_nash
from symidg.run.results.result import Result
from symidg.run.results.storage import costs_in, load_costs


def with_costs(subject: Subject, game: Game | Model, given: Any) -> Subject:
    """``given`` is a result, its file, or a cost for each player."""
    program = subject.program
    parameters: Mapping[str, float] = {}
    if isinstance(given, str | os.PathLike):
        costs, parameters = load_costs(given, program)
    elif isinstance(given, Result):
        costs, parameters = costs_in(json.loads(given.to_json()), program)
    else:
        costs = checked_costs(program, given)

    model = Model(System.build(program, "casadi")).with_parameters(parameters)
    values = tuple(cost.value_weights for cost in costs if cost.value_weights is not None)
    if len(values) < len(costs):
        values = solve_nash(model, costs).value_weights
    system = at_degree_of(system_of(model), "value_weights", [*map(len, values)])
    if isinstance(system, Enriched):  # the exported code holds the whole basis
        derive = game._rederive if isinstance(game, Model) else partial(derived_program, game)
        assert derive is not None
        whole = System.build(derive(ladder(system.base)[system.degree]), "casadi")
        model = Model(whole).with_parameters(model.parameters)
    system = system_of(model)
    valued = [
        Cost(c.control_weights, c.state_weights, v) for c, v in zip(costs, values, strict=True)
    ]
    points = Collocation.of(system, domain_box(system, costs.domain))
    policy = ForwardGame(points, valued).stated_policy()
    assert policy is not None
    reaction = costs.reaction or Reaction.declared(program)
    program = replace(system.program, parameters=dict(model.parameters))
    fed = [
        reaction.feedforward[program.players[u.player].fed, k]
        for k, u in enumerate(program.controls)
    ]
    if costs.reaction is not None:
        pairs = zip(program.players, reaction.delays.tolist(), strict=True)
        program = replace(program, players=tuple(replace(each, delay=at) for each, at in pairs))
    weights = Weights(
        control=tuple(cost.control_weights for cost in costs),
        state=tuple(cost.state_weights for cost in costs),
        value=values,
        policy=as_vector(policy, system.program.policy_size, "The policy of these costs"),
        feedforward=np.concatenate(fed),
    )
    return replace(subject, program=program, weights=weights)
