"""Check the plain parts of a declaration: names, lists and tables."""

import pickle
import re
import reprlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
import sympy as sp

from symidg.errors import InputError

Key = TypeVar("Key")
Value = TypeVar("Value")

_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")


class FrozenMapping(Mapping[Key, Value]):
    """A read-only dictionary that, unlike ``MappingProxyType``, can be hashed and pickled."""

    def __init__(self, items: Mapping[Key, Value]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: Key) -> Value:
        return self._items[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


class Declared:
    """A base for frozen dataclasses that hold SymPy, so that a copy equals its original."""

    def __getstate__(self) -> bytes:
        return pickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        # SymPy would simplify as it unpickles, which is slow and changes the generated code.
        with sp.evaluate(False):
            freeze(self, **pickle.loads(state))


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put ``place`` before the message of an ``InputError`` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def expected(what: str, value: object) -> InputError:
    """The error for a ``value`` of the wrong kind."""
    return InputError(f"Expected {what}, but got {reprlib.repr(value)}.")


def as_name(value: object) -> str:
    """``value``, if it can name a game, a player, a symbol or a column."""
    # A no-break space looks like any other, and Python does not count it as printable.
    name = _SPACES.sub(" ", value) if isinstance(value, str) else ""
    if not name.strip() or not name.isprintable():
        raise expected("a name: printable text that is not empty", value)
    return str(name)


def is_list(value: object) -> bool:
    """Whether ``value`` holds items in an order. A set does not."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, sp.MatrixBase) or (
        isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | Set)
    )


def as_tuple(value: Any) -> tuple[Any, ...]:
    """The items of a list or of a row or column vector. Any other value is the only item."""
    if isinstance(value, Mapping | Set) or value is None:
        raise expected("a list", value)
    if isinstance(value, np.ndarray | sp.MatrixBase):
        if sum(size > 1 for size in value.shape) > 1:
            raise InputError(f"Expected a list or a vector, but got the shape {value.shape}.")
        return tuple(np.ravel(value).tolist() if isinstance(value, np.ndarray) else value)
    return tuple(value) if is_list(value) else (value,)


def as_rows(matrix: Any) -> tuple[tuple[Any, ...], ...]:
    """The rows of a matrix. A flat list is a column."""
    return tuple(map(as_tuple, as_tuple(matrix.tolist() if hasattr(matrix, "tolist") else matrix)))


def as_table(value: Any) -> Mapping[Any, Any]:
    """A mapping; None is an empty one."""
    if not isinstance(value, Mapping | None):
        raise expected("a table (a dictionary) of names and values", value)
    return {} if value is None else value


def check_unique(names: Iterable[str], among: str) -> None:
    """Refuse a name that comes twice."""
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"The name {name!r} is used {count} times among {among}; rename one.")


def freeze(instance: object, **fields: object) -> None:
    """Set the fields of a frozen dataclass that is being constructed."""
    vars(instance).update(fields)
