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
from symidg.emit.learner_layout import LAWS, OPTIONS, STATE
from symidg.errors import InputError
from symidg.files import PathLike
from symidg.run.online.samples import Record

FORMAT = 2
_KIND = "symidg learner"
_ADDED_IN_2 = STATE["What keeps noise and glitches out"]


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
    options, old = {field.name for field in OPTIONS}, str(stored["format"]) == "1"
    if old:
        stored = {field.name: state.fields[field.name].copy() for field in _ADDED_IN_2} | stored
    counted = {"law": len(LAWS), "cell": state.cells.shape[1]}
    if program.reacts:
        counted |= {
            "newest": len(state.slots),
            "filled": len(state.slots) + 1,
            "waiting": len(state.slots) + 1,
        }
    for key, field in state.fields.items():
        found = stored.get(key, np.empty(0))
        fits = found.shape == field.shape and np.can_cast(found.dtype, field.dtype, "equiv")
        if not (fits and (key in options or not np.isnan(found).any())) or (
            key in counted and (found >= counted[key]).any()
        ):
            raise InputError(f"{name} is damaged: {key!r} is missing or wrong. Start afresh.")
    for key in ("parameters", "domain_low", "domain_high", *["delay"] * program.reacts):
        if not np.array_equal(stored[key], state.fields[key], equal_nan=True):
            raise InputError(
                f"{name} was saved with {key} = {stored[key].tolist()}, but the model has "
                f"{state.fields[key].tolist()}. Resume with the same values, or start afresh."
            )
    for key, field in state.fields.items():
        field[...] = stored[key]
    for index in range(len(program.controls) if old else 0):
        _as_own_instruments(Record(state, index, program))


def _as_own_instruments(record: Record) -> None:
    """Format 1 has only the least-squares factor, so its samples become their own instruments.

    They are spread evenly over the cells, whose scores get the spread of independent errors and of
    the bias that noisy states would have caused.
    """
    top, cells = record.factor[:-1], record.instrumented.cells
    record.instrumented.rows[:] = np.hstack([top[:, :-1], top])
    plain, left = record.uncentred(record.factor)[:-1], record.factor[-1, -1]
    count, energy = record.state.count[record.index], record.state.energy[record.index]
    signs = np.random.default_rng(0).choice([-1, 1], (len(cells) // 2, len(top) + 1))
    scores = signs[:, 1:] * left / np.sqrt(count or 1) + signs[:, :1] * plain[:, -1] * left**2 / (
        energy or 1
    )
    cells[:] = plain[:, :-1].T @ plain / len(cells)
    cells[:, :, -1] += np.vstack([scores, -scores]) @ plain[:, :-1] / np.sqrt(len(cells))


def _names(program: Program) -> dict[str, list[str]]:
    """What the numbers stand for; a checkpoint suits any game in which they stand for the same."""
    fed = {"feedforward_names": list(program.auxiliary["feedforward_rows"].labels)}
    kind = {"discount_and_sample_time": [repr(program.discount), repr(program.sample_time)]}
    return (
        (fed if program.reacts else {})
        | (kind if program.discount or program.sample_time else {})
        | {
            "state_names": list(program.input_names),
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
    )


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
    if str(stored.get("format")) not in ("1", str(FORMAT)):
        raise InputError(
            f"{name} has format {stored.get('format')}, and this symidg reads up to {FORMAT}. "
            "Use the version that wrote it."
        )
    return stored
