"""Read cells one at a time. This defines their meaning; faster paths must agree with it."""

import hashlib
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from numbers import Real

import numpy as np

from symidg.arrays import Array
from symidg.errors import InputError
from symidg.present.logs.clock import CellError, Clock
from symidg.present.logs.wanted import Layout

MISSING = frozenset(
    ["", "-", "--", "?", "na", "n/a", "<na>", "nat", "null", "none", "missing", "undefined"]
)
_NOT_FINITE = re.compile(r"[-+]?(nan(\(\w*\))?|inf|infinity|∞|1\.#\w+)|#[a-z/0_]+[!?]|#n/?[av]")
_FLAGS = {"true": 1.0, "false": 0.0}
_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
#: 1,234 and 1.234 are a thousand times larger in one country than in the next.
_TWO_FACED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
#: A word stands as a number below this, the same one in every log.
WORDS_BELOW = -1e300


def is_missing(cell: object) -> bool:
    """Whether ``cell`` says that there is no value."""
    text = _tidy(cell)
    return text in MISSING or bool(_NOT_FINITE.fullmatch(text))


def starts_as_number(cell: object) -> bool:
    """Whether ``cell`` is meant as a value or a time, and not as a name or a unit such as 1/s."""
    text = _tidy(cell)
    return text in _FLAGS or bool(re.match(r"(?!1/[a-z(])[-+(]?[.,]?\d", text))


class CellReader:
    """Converts a table's columns from the top, remembering its decimal mark and its clock."""

    def __init__(self, name: str, layout: Layout) -> None:
        self._name = name
        self._layout = layout
        time = layout.labels[-1]
        self.clock = Clock(name, time.name, time.unit, layout.time_unit)
        #: The decimal marks that the table has used beyond doubt.
        self.marks: set[str] = set()
        self._time_has_numbers = False

    def is_worded(self, slot: int) -> bool:
        """Whether the layout's column number ``slot`` may hold words."""
        return slot in self._layout.worded

    def is_time(self, slot: int) -> bool:
        """Whether the layout's column number ``slot`` is the time."""
        return slot == len(self._layout.names)

    def learn_marks(self, cells: Iterable[object]) -> None:
        """Note the decimal marks of ``cells``, unless the table's are known."""
        if not self.marks:
            texts = (_tidy(cell) for cell in cells if isinstance(cell, str))
            self.marks = {mark for text in texts if (mark := _certain_mark(text))}

    def rows(self, rows: Sequence[Sequence[object]], place: Callable[[int], str]) -> Array:
        """The values (columns, rows) of whole ``rows``. ``place`` names a row by its index."""
        columns = [
            [row[at] if at < len(row) else "" for row in rows] for at in self._layout.positions
        ]
        self.learn_marks(cell for column in columns for cell in column)
        return np.array([self.column(slot, cells, place) for slot, cells in enumerate(columns)])

    def column(self, slot: int, cells: Sequence[object], place: Callable[[int], str]) -> Array:
        """The values of the ``cells`` of the layout's column number ``slot``."""
        other = self._word if self.is_worded(slot) else self._number
        convert = self._time if self.is_time(slot) else other
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            try:
                values[index] = convert(cell)
            except CellError as problem:
                raise InputError(
                    f"{self._name}, {place(index)}, column {self._layout.labels[slot].text!r}: "
                    f"{str(cell).strip()[:60]!r} {problem}"
                ) from None
        return values if self.clock.started else self.numbers(slot, values)

    def numbers(self, slot: int, values: Array) -> Array:
        """The values of a column that holds plain numbers."""
        return self.clock.from_numbers(values) if self.is_time(slot) else values

    def _time(self, cell: object) -> float:
        seconds = self.clock.from_reading(cell)
        if seconds is None:
            seconds = self._number(cell)
            self._time_has_numbers |= math.isfinite(seconds)
        if self._time_has_numbers and self.clock.started:
            raise CellError("mixes clock times and plain numbers. Write all times in one way.")
        return seconds

    def _word(self, cell: object) -> float:
        try:
            return self._number(cell)
        except CellError:
            digest = hashlib.blake2b(str(cell).strip().encode(errors="replace"), digest_size=6)
            return WORDS_BELOW * (2 + int.from_bytes(digest.digest()) / 2**48)

    def _number(self, cell: object) -> float:
        if not isinstance(cell, str) and isinstance(cell, Real | Decimal):
            return float(cell)
        text = _tidy(cell)
        if "," in text or "," in self.marks:
            self._check_mark(text)
        if _PLAIN.fullmatch(text):
            return float(text.replace(",", ".").replace("d", "e"))
        if grouped := _GROUPED.fullmatch(text):
            return float(text.replace(grouped[1], "").replace(",", "."))
        if text in _FLAGS:
            return _FLAGS[text]
        if is_missing(text):
            return math.nan
        raise CellError("is not a number. Write one such as -1.5, or leave the cell empty.")

    def _check_mark(self, text: str) -> None:
        doubtful = _TWO_FACED.fullmatch(text)
        if doubtful and self.marks != {doubtful[1]}:
            raise CellError(
                f"could be {text.replace(',', '.')} or {text.replace(doubtful[1], '')}. Save the "
                "log with decimal points and without thousands separators."
            )


def _tidy(cell: object) -> str:
    text = str(cell)
    if not text.isascii():
        # Superscripts stay as they are, or 10³ would become 103.
        text = re.sub(r"[\s\uff01-\uff5e]", lambda c: unicodedata.normalize("NFKC", c[0]), text)
        text = text.replace("−", "-")
    return text.strip().lower()


def _certain_mark(text: str) -> str | None:
    if _TWO_FACED.fullmatch(text):
        return None
    if not _PLAIN.fullmatch(text):
        grouped = _GROUPED.fullmatch(text)
        text = text.replace(grouped[1], "") if grouped else ""
    return next((mark for mark in ".," if mark in text), None)
