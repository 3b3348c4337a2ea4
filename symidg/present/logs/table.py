"""What the readers of all formats have in common."""

import lzma
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, Protocol
from zipfile import BadZipFile

from symidg.arrays import Array
from symidg.errors import InputError, SymidgError
from symidg.present.logs.labels import Layout

_DAMAGE = (OSError, EOFError, ValueError, BadZipFile, zlib.error, lzma.LZMAError)


class Block(NamedTuple):
    """Consecutive rows of a table."""

    #: (the layout's columns, rows), with NaN where a value is missing and time in seconds.
    values: Array
    #: The share of the table that has been read.
    done: float


class Table(Protocol):
    """The wanted columns of one run. It can be pickled, and read any number of times."""

    @property
    def name(self) -> str:
        """What messages call it."""

    @property
    def layout(self) -> Layout:
        """Which columns it serves."""

    def blocks(self) -> Iterator[Block]:
        """The rows that are not wholly empty, in order."""


@contextmanager
def reading(name: str, *damage: type[Exception]) -> Iterator[None]:
    """Turn what the system or a format's library raises, ``damage`` too, into advice."""
    expected = _DAMAGE + damage
    try:
        yield
    except SymidgError:
        raise
    except expected as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(
                f"Cannot read {name}: {error.strerror}. Give the path of a readable log file."
            ) from None
        raise InputError(
            f"Cannot read {name}: {str(error).rstrip('.')}. If the file is damaged or cut short, "
            "save it again."
        ) from None
