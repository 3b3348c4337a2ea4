"""Turn a time column into seconds, be it numbers with a unit or the readings of a clock."""

import re
from datetime import date, datetime, time, timedelta
from functools import lru_cache

import numpy as np

from symidg.arrays import Array
from symidg.declare.time_units import TIME_UNITS
from symidg.errors import InputError

#: Three thousand years. A larger time is a Unix time in some smaller unit.
_MOST_SECONDS = 1e11
#: Where the years 1970 to 2100 lie in the day counts of spreadsheets and of MATLAB.
_DAY_COUNTS = ((25569, 73051), (719529, 767011))
#: The years 2001 to 2100 as a Unix time in nanoseconds, and no time in any other unit.
_UNIX_NANOSECONDS = (10**18, 41 * 10**17)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
#: How a reader says that a format counts nanoseconds, where the log itself does not.
ROS_UNIT = "Nanoseconds"
_SECOND = 10**9
_HOUR = 3600 * _SECOND
_DAY = 24 * _HOUR
_READING = re.compile(
    r"(?:(?P<date>\d+[-/.]\d+[-/.]\d+|\d+ days?|(?:\d+[- ][a-z]{3,}|[a-z]{3,} \d+,?)[- ]\d+)"
    r"(?:T|[-_/:]|,? +))?"
    r"(?:(?P<hours>\d+):)?(?P<minutes>\d+):(?P<seconds>[0-5]\d|60)(?:[.,](?P<fraction>\d+))?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|GMT)?(?:(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?",
    re.IGNORECASE,
)


class CellError(Exception):
    """What is wrong with a cell, and the remedy. Whoever knows the cell's place adds that."""


class Clock:
    """Follows one time column from its first row. A clock's first reading is second 0."""

    def __init__(self, name: str, column: str, own_unit: str, given_unit: str = "") -> None:
        self._place = f"{name}, column {column!r}"
        self._column = column
        self._unit = given_unit or own_unit
        # A double would round such times. Those that a heading calls ns keep their own zero.
        nanoseconds = TIME_UNITS.get(given_unit.lower()) == TIME_UNITS["ns"]
        self._takes_unix = nanoseconds or own_unit in ("", ROS_UNIT)
        #: The first reading in nanoseconds, by whether dates are taken to start with the day.
        self._origins: dict[bool, int] = {}
        self._previous = self._turns = 0
        self._counted = False

    @property
    def started(self) -> bool:
        """Whether the column has turned out to hold a clock's readings."""
        return bool(self._origins)

    @property
    def origin(self) -> int | None:
        """The reading at second 0, in nanoseconds."""
        return next(iter(self._origins.values()), None)

    def is_unix(self, cell: object) -> bool:
        """Whether ``cell`` is a whole number of nanoseconds since 1970, and so a reading."""
        text = str(cell).strip()
        whole = self._takes_unix and len(text) == 19 and text.isascii() and text.isdigit()
        return whole and _UNIX_NANOSECONDS[0] <= int(text) <= _UNIX_NANOSECONDS[1]

    def from_numbers(self, values: Array) -> Array:
        """``values``, which are in the column's unit."""
        if not np.isfinite(values).any():
            return values
        unit = TIME_UNITS.get(self._unit.lower() or "s")
        if unit is None:
            raise InputError(
                f"{self._place}: {self._unit!r} is not a known unit of time. Set time_unit in the "
                "game's [data] section to one of s, ms, us, ns, min and h."
            )
        if not self._counted and not self._unit:
            self._refuse_day_counts(values[np.isfinite(values)])
        self._counted = True
        seconds = values * unit.numerator / unit.denominator
        huge = np.isfinite(seconds) & (np.abs(seconds) > _MOST_SECONDS)
        if huge.any():
            latest = _UNIX_NANOSECONDS[1] / _SECOND
            fits = (u for u in ("ms", "us") if abs(values[huge][0]) * TIME_UNITS[u] <= latest)
            raise InputError(
                f"{self._place}: {values[huge][0]:.0f} is too large for a time in "
                f"{self._unit or 'seconds'}. Set time_unit in the game's [data] section, as "
                f'in time_unit = "{next(fits, "ns")}".'
            )
        return seconds

    def from_stamps(self, stamps: np.ndarray) -> Array:
        """NumPy's dates or durations. Durations keep their own zero."""
        known = ~np.isnat(stamps)
        ticks = stamps.astype(f"{stamps.dtype.kind}8[ns]").view(np.int64)
        if stamps.dtype.kind == "M" and known.any():
            if not self._origins:
                self._origins = dict.fromkeys([True, False], int(ticks[known][0]))
            ticks = ticks - next(iter(self._origins.values()))
        elif known.any():
            self._origins = self._origins or {True: 0}
        return np.where(known, ticks / _SECOND, np.nan)

    def from_reading(self, cell: object) -> float | None:
        """A date with a time, a time of day or a duration; None if ``cell`` is none of these."""
        if isinstance(cell, timedelta):
            self._origins = self._origins or {True: 0}
            return cell.total_seconds()
        text = _as_text(cell)
        if self.is_unix(text):
            self._origins = self._origins or {True: int(text)}
            return (int(text) - self._origins[True]) / _SECOND
        reading = _READING.fullmatch(text) if ":" in text else None
        if reading is None:
            return None
        ticks = _since_midnight(reading)
        if reading["date"]:
            days = _days(reading["date"])
        else:
            days = dict.fromkeys([True, False], 0)
            ticks = self._unwound(ticks, _DAY if reading["hours"] else _HOUR)
        instants = {order: day * _DAY + ticks for order, day in days.items()}
        origins = self._origins or instants
        self._origins = {order: origins[order] for order in instants if order in origins}
        # Only differences matter, so a date's order is in doubt only once the date changes.
        elapsed = {instants[order] - origin for order, origin in self._origins.items()}
        if len(elapsed) != 1:
            problem = "could have the day or the month first" if elapsed else "is no valid date"
            raise CellError(f"{problem}. Write dates as year-month-day, as in 2024-01-31.")
        return elapsed.pop() / _SECOND

    def _refuse_day_counts(self, values: Array) -> None:
        """As seconds, such numbers would be a log at over 10 kHz that starts hours after 0."""
        dated = any(first <= values[0] <= last for first, last in _DAY_COUNTS)
        if dated and len(values) > 1 and 0 < np.median(np.diff(values)) < 0.9e-4:
            raise InputError(
                f"{self._place}: {values[0]} could be seconds, or a date counted in days. Set "
                f"time_unit in the game's [data] section, or name the column "
                f"'{self._column} [s]' or '{self._column} [days]'."
            )

    def _unwound(self, ticks: int, period: int) -> int:
        """A clock without a date starts again at midnight, or on the hour."""
        if period / 2 < self._previous - ticks <= period:
            self._turns += 1
        self._previous = ticks
        return ticks + self._turns * period


def _as_text(cell: object) -> str:
    if isinstance(cell, date) and not isinstance(cell, datetime):
        cell = datetime.combine(cell, time())  # how a spreadsheet gives midnight
    return str(cell).strip()


def _since_midnight(reading: re.Match[str]) -> int:
    if not reading["hours"] and (reading["date"] or reading["half"] or not reading["fraction"]):
        raise CellError("does not show its seconds for certain. Write times as hh:mm:ss.fff.")
    hours = int(reading["hours"] or 0)
    if reading["half"]:
        hours = hours % 12 + 12 * (reading["half"].upper() == "PM")
    minutes = 60 * hours + int(reading["minutes"])
    if zone := reading["zone"]:
        minutes -= 60 * int(zone) + int(zone[0] + (reading["zone_minutes"] or "0"))
    fraction = int((reading["fraction"] or "")[:9].ljust(9, "0"))
    return (60 * minutes + int(reading["seconds"])) * _SECOND + fraction


@lru_cache(maxsize=16)
def _days(text: str) -> dict[bool, int]:
    """Days since 1970, by whether the day comes first, for the orders that give a date."""
    numbers = [int(digits) for digits in re.findall(r"\d+", text)]
    if len(numbers) == 1:
        return dict.fromkeys([True, False], numbers[0])
    word = re.search(r"[a-z]{3}", text.lower())
    if word:
        numbers.insert(1, _MONTHS.index(word[0]) + 1 if word[0] in _MONTHS else 0)
    a, b, c = numbers
    year = c if c > 99 else 2000 + c
    if a > 31:
        orders = dict.fromkeys([True, False], (a, b, c))
    else:
        orders = {True: (year, b, a)} | ({} if word or "." in text else {False: (year, a, b)})
    days = {}
    for day_first, fields in orders.items():
        try:
            days[day_first] = (date(*fields) - date(1970, 1, 1)).days
        except (ValueError, OverflowError):
            continue
    return days
