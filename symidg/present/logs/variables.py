"""Arrays by name, in memory or on disk."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from symidg.present.logs.labels import Label
from symidg.run.data.recording import PIECE_ROWS


@runtime_checkable
class Stored(Protocol):
    """An array that stays on disk."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def slices(self) -> Iterator[np.ndarray]:
        """``PIECE_ROWS`` rows at a time."""

    def load(self) -> np.ndarray:
        """All of it."""


Variable = np.ndarray | Stored
Named = tuple[Label, Variable]


def as_variable(value: Any) -> Variable:
    if isinstance(value, Stored):
        return value
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, value.data)
    try:
        return np.asarray(value)
    except ValueError:
        return np.fromiter(value, object)  # ragged: an error only if the column is needed


def loaded(variable: Variable) -> np.ndarray:
    return variable if isinstance(variable, np.ndarray) else variable.load()


def slices(variable: Variable) -> Iterator[np.ndarray]:
    if isinstance(variable, np.ndarray):
        return (variable[at : at + PIECE_ROWS] for at in range(0, len(variable), PIECE_ROWS))
    return variable.slices()


def is_vector(variable: Variable) -> bool:
    return len(variable.shape) == 1 or (len(variable.shape) == 2 and 1 in variable.shape)


def called(key: str, variables: Sequence[Named]) -> Variable | None:
    """The matrix ``x`` or ``u``, in either case."""
    by_name = {label.name: variable for label, variable in variables}
    return by_name.get(key, by_name.get(key.upper()))
