"""What the readers of all formats have in common.

A source holds runs, a run holds `Group`s of channels that share a clock, and a group serves the
chosen ones as a `Table`.
"""

import logging
import lzma
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import NamedTuple, Protocol
from zipfile import BadZipFile

from symidg.arrays import Array
from symidg.errors import InputError, SymidgError, SymidgWarning
from symidg.present.logs.labels import Label
from symidg.present.logs.wanted import Layout

_DAMAGE = (OSError, EOFError, ValueError, BadZipFile, zlib.error, lzma.LZMAError)
#: Deflate, with which most formats are packed, can shrink nothing further than this.
MOST_COMPRESSION = 1032


class Block(NamedTuple):
    """Consecutive rows of a table."""

    #: (the layout's columns, rows), with NaN where a value is missing and time in seconds.
    values: Array
    #: The share of the table that has been read.
    done: float
    #: What the clock read at second 0, in nanoseconds; None if the times were plain numbers.
    origin: int | None = None


class Table(Protocol):
    """The wanted columns of one log. It can be pickled, and read any number of times."""

    @property
    def name(self) -> str:
        """What messages call it."""

    @property
    def layout(self) -> Layout:
        """Which columns it serves."""

    def blocks(self) -> Iterator[Block]:
        """The rows that are not wholly empty, in order."""


class Group(Protocol):
    """Channels that share a clock: a sheet's columns, a topic's fields or a channel group."""

    @property
    def name(self) -> str:
        """What messages call it."""

    @property
    def labels(self) -> Sequence[Label]:
        """The channels, with the clock if there is one."""

    def table(self, layout: Layout) -> Table:
        """The channels at the ``layout``'s positions."""


Run = Sequence[Group]


class Caveats:
    """Warns of each thing once, however often a log is read."""

    def __init__(self) -> None:
        self._told: set[str] = set()

    def __call__(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            warn(message)


def warn(message: str) -> None:
    warnings.warn(message, SymidgWarning, stacklevel=3)


def require(extra: str, name: str, kind: str, *modules: str) -> None:
    """Say what to install, if the ``modules`` that read the file called ``name`` are absent."""
    for module in modules:
        try:
            import_module(module)
        except ImportError:
            raise InputError(
                f"{name} is {kind}, which needs the package {module.partition('.')[0]}. Install it "
                f"with: pip install 'symidg[{extra}]'"
            ) from None


@contextmanager
def quiet(library: str) -> Iterator[list[logging.LogRecord]]:
    """Keep what a library logs, with its tracebacks, from the user; gives the records."""
    records: list[logging.LogRecord] = []

    def keep(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    loggers = [
        logging.getLogger(n) for n in [*logging.root.manager.loggerDict] if n.startswith(library)
    ]
    for logger in loggers:
        logger.addFilter(keep)
    try:
        yield records
    finally:
        for logger in loggers:
            logger.removeFilter(keep)


def check_declared(what: str, declared: float, stored: float) -> None:
    """Refuse, before memory is taken for it, an array that the ``stored`` bytes cannot hold."""
    if declared > stored:
        raise ValueError(f"it declares {declared:.3g} bytes for {what}, more than it can hold")


@contextmanager
def reading(name: str, *damage: type[Exception]) -> Iterator[None]:
    """Turn what the system or a format's library raises, ``damage`` too, into advice."""
    expected = _DAMAGE + damage
    try:
        yield
    except (SymidgError, Warning):
        raise
    except expected as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(
                f"Cannot read {name}: {error.strerror}. Give the path of a readable log file."
            ) from None
        cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
        raise InputError(
            f"Cannot read {name}: {cause}. If the file is damaged or cut short, save it again."
        ) from None
