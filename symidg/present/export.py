"""Export a game as code that runs without symidg."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from symidg.build.compile import derived_program
from symidg.build.fmu import build_fmu
from symidg.build.model import Model, system_of, warn_of_automatic_bases
from symidg.build.platforms import Platform, platform_named
from symidg.declare.game import Game
from symidg.derive.program import Program
from symidg.emit.export.c import c_files
from symidg.emit.export.casadi import casadi_files
from symidg.emit.export.cython import cython_files
from symidg.emit.export.subject import Subject
from symidg.errors import InputError, check_choice
from symidg.files import PathLike
from symidg.present.export_folder import write_folder
from symidg.run.costs import Reaction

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
        from symidg.present.export_costs import with_costs  # only this needs SciPy

        subject = with_costs(subject, game, costs)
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
