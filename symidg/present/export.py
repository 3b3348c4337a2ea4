"""Export a game as code that runs without symidg."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from symidg.arrays import as_vector
from symidg.build.compile import derived_program
from symidg.build.fmu import build_fmu
from symidg.build.model import Model, system_of, warn_of_automatic_bases
from symidg.build.platforms import Platform, platform_named
from symidg.build.system import System
from symidg.declare.game import Game
from symidg.derive.program import Program
from symidg.emit.export.c import c_files
from symidg.emit.export.casadi import casadi_files
from symidg.emit.export.cython import cython_files
from symidg.emit.export.subject import Subject, Weights
from symidg.errors import InputError, check_choice
from symidg.files import PathLike
from symidg.present.export_folder import write_folder
from symidg.run.costs import Cost, Reaction, checked_costs

TARGETS: dict[str, Callable[[Subject], Mapping[str, str | bytes]]] = {
    "c": c_files,
    "cython": cython_files,
    "casadi": casadi_files,
    "fmu": build_fmu,
}


def export(
    game: Game | Model,
    target: str,
    folder: PathLike,
    *,
    dtype: DTypeLike = "float64",
    costs: Any = None,
    platforms: str | Iterable[str] | None = None,
) -> list[Path]:
    """Write a game's model and learner as code that runs without symidg.

    Args:
        game: The game, or its compiled model, which brings its parameters.
        target: ``"c"``, ``"cython"``, ``"casadi"`` or ``"fmu"``.
        folder: Where to write. An earlier export there is replaced. Any other file is left alone,
            and if one is in the way, nothing is written.
        dtype: ``"float64"`` or ``"float32"``.
        costs: To build in as defaults: a result or its file, which bring their parameters, or a
            ``Cost`` for each player.
        platforms: Those for which an FMU gets a binary: ``"win64"``, ``"linux64"``, ``"darwin64"``,
            ``"aarch64-windows"``, ``"aarch64-linux"`` or ``"aarch64-darwin"``. The default is this
            machine's, or that of the compiler in ``CC``.

    Returns:
        The paths of the files that were written.
    """
    check_choice("target", target, TARGETS)
    precision = _name_of(dtype)
    check_choice("dtype", precision, ("float64", "float32"))
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"folder must be a path, not {folder!r}.")
    write = TARGETS[target]
    if chosen := _platforms_of(platforms):
        if target != "fmu":
            raise InputError(
                f"Only an FMU holds binaries; the target {target!r} is for every platform. Leave "
                "out platforms (--platform)."
            )
        write = partial(build_fmu, platforms=chosen)
    subject = Subject(_program_of(game), single=precision == "float32")
    if costs is not None:
        subject = _with_costs(subject, game, costs)
    else:
        warn_of_automatic_bases(subject.program, "Without costs, the export")
    if target != "casadi":
        Reaction.declared(subject.program, "the exported learner")
    files = {
        name: content.encode() if isinstance(content, str) else content
        for name, content in write(subject).items()
    }
    write_folder(Path(folder), files)
    return [Path(folder, name) for name in sorted(files)]


def _name_of(dtype: Any) -> object:
    return np.dtype(dtype).name if isinstance(dtype, type | np.dtype) else dtype


def _platforms_of(names: Any) -> list[Platform]:
    if names is None:
        return []
    many = isinstance(names, Iterable) and not isinstance(names, str | bytes)
    return sorted({platform_named(str(name)) for name in (names if many else [names])})


def _program_of(game: Game | Model) -> Program:
    if isinstance(game, Model):
        return replace(system_of(game).program, parameters=dict(game.parameters))
    if not isinstance(game, Game):
        raise InputError(
            f"Expected a game, not {type(game).__name__}; pass a Game, or symidg.load_game(path)."
        )
    return derived_program(game)


def _with_costs(subject: Subject, game: Game | Model, given: Any) -> Subject:
    # These load SciPy, which an export without costs does not need.
    from symidg.build.degrees import ladder
    from symidg.build.enriched import Enriched, at_degree_of
    from symidg.run.collocation import Collocation, domain_box
    from symidg.run.forward.game import ForwardGame
    from symidg.run.forward.solve import solve_nash
    from symidg.run.results.result import Result
    from symidg.run.results.storage import costs_in, load_costs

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
    program, reaction = _program_of(model), costs.reaction or Reaction.declared(program)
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
