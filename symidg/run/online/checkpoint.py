"""Checkpoints: an NPZ file with each member of the state under its name, bit for bit."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symidg.build.learner import State
from symidg.derive.program import Program
from symidg.emit.learner_layout import LAWS, OPTIONS
from symidg.errors import InputError
from symidg.files import PathLike

FORMAT = 1
_KIND = "symidg learner"


def to_bytes(state: State, program: Program) -> bytes:
    file = io.BytesIO()
    arrays: dict[str, Any] = {"kind": _KIND, "format": FORMAT, **_names(program), **state.fields}
    np.savez(file, **arrays)
    return file.getvalue()


def read(path: PathLike) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def restore(state: State, program: Program, content: bytes, name: str) -> None:
    """Overwrite a new state with a checkpoint of the same game at the same parameters."""
    stored = _arrays(content, name)
    for key, names in _names(program).items():
        if key not in stored or stored[key].tolist() != names:
            raise InputError(
                f"{name} is of another game: its {key.replace('_', ' ')} differ. Resume with the "
                "game that it was saved from, or start afresh."
            )
    options = {field.name for field in OPTIONS}
    for key, field in state.fields.items():
        found = stored.get(key, np.empty(0))
        fits = found.shape == field.shape and np.can_cast(found.dtype, field.dtype, "equiv")
        if not (fits and (key in options or not np.isnan(found).any())) or (
            key == "law" and found >= len(LAWS)
        ):
            raise InputError(f"{name} is damaged: {key!r} is missing or wrong. Start afresh.")
    for key in ("parameters", "domain_low", "domain_high"):
        if not np.array_equal(stored[key], state.fields[key], equal_nan=True):
            raise InputError(
                f"{name} was saved with {key} = {stored[key].tolist()}, but the model has "
                f"{state.fields[key].tolist()}. Resume with the same values, or start afresh."
            )
    for key, field in state.fields.items():
        field[...] = stored[key]


def _names(program: Program) -> dict[str, list[str]]:
    """What the numbers stand for; a checkpoint suits any game in which they stand for the same."""
    return {
        "state_names": list(program.state_names),
        "parameter_names": list(program.parameters),
        "weight_names": [
            f"{player.name}: {name}"
            for player in program.players
            for name in program.weight_names(player)
        ],
        "policy_names": [
            f"{control.name}: {program.players[control.player].value_basis[column].text}"
            for control in program.controls
            for column in control.columns
        ],
    }


def _arrays(content: bytes, name: str) -> dict[str, NDArray[Any]]:
    try:
        with np.lib.npyio.NpzFile(io.BytesIO(content), allow_pickle=False) as file:
            stored = {key: np.asarray(array) for key, array in file.items()}
    except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        stored = {}
    if str(stored.get("kind")) != _KIND:
        raise InputError(
            f"{name} is no checkpoint of a learner, or is damaged. Give a file that Learner.save "
            "or --checkpoint wrote."
        )
    if str(stored.get("format")) != str(FORMAT):
        raise InputError(
            f"{name} has format {stored.get('format')}, and this symidg reads format {FORMAT}. "
            "Use the version that wrote it."
        )
    return stored
