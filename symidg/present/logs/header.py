"""Find the header among the titles, comments and units at the top of a text or a sheet."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress, islice, product

from symidg.declare.time_units import TIME_UNITS
from symidg.errors import InputError
from symidg.present.logs.cells import is_missing, starts_as_number
from symidg.present.logs.clock import ROS_UNIT
from symidg.present.logs.labels import Label
from symidg.present.logs.units import is_unit
from symidg.present.logs.wanted import Layout, NoColumnError, Wanted

Row = Sequence[object]
#: A line's cells by each separator that it might have. A sheet's row splits in one way.
Splits = Mapping[str, Row]

MOST_TOP_ROWS = 1000
_MOST_UNIT_ROWS = 3
_COMMENT = re.compile(r"\s*(#+|%+|//|```)\s*")
_NO_ANGLE = re.compile(r"(?i)^t(ime)?$|_t[xyz]\b|force|moment|torque|activation")
_TOTAL = re.compile(r"\s*(Grand )?(Total|TOTAL|total)s?:?\s*")


@dataclass(frozen=True)
class Header:
    """What the top of a table says about the rows below it."""

    layout: Layout
    labels: tuple[Label, ...]
    separator: str
    #: How many rows come before the first one of data.
    size: int
    #: How many cells the header names, and the fewest that a whole row has.
    width: int
    least_width: int

    def is_data(self, row: Row) -> bool:
        """Not so an empty row, a comment, a total, or the header again in joined files."""
        if not width(row) or is_comment(row) or _TOTAL.fullmatch(str(row[0])):
            return False
        at = self.layout.positions[0]
        if at >= len(row) or starts_as_number(row[at]):
            return True
        return [label.text for label in _labels(row)] != [label.text for label in self.labels]


def width(row: Row) -> int:
    """The number of cells, without the empty ones at the end."""
    size = len(row)
    while size and not str(row[size - 1]).strip():
        size -= 1
    return size


def is_comment(row: Row) -> bool:
    """A spreadsheet's #N/A starts like a comment, but is a cell."""
    return bool(row and _COMMENT.match(str(row[0])) and not is_missing(row[0]))


def may_hold_remarks(text: str) -> bool:
    """A quick look for comments and totals among lines of text, which errs towards yes."""
    hinted = any(hint in text for hint in "#%/`tT")
    return hinted and bool(re.search(r'\n[ \t"]*(#|%|//|```|(?i:grand|total))', "\n" + text))


def find_header(
    rows: Iterable[Splits], wanted: Wanted, name: str, noun: str, live: bool = False
) -> Header:
    """The last row to name every needed column before the data start.

    No row is taken beyond the first of data. Messages call a row a ``noun``. A ``live`` stream is
    not searched beyond a row of numbers, since more may never come.
    """
    if wanted.join:
        rows = iter(rows)
        seen, wanted = _narrowed(islice(rows, MOST_TOP_ROWS), wanted, name, noun)
        rows = chain(seen, rows)
    top: list[Splits] = []
    namings: dict[str, list[Label]] = {}
    at = 0
    for index, splits in enumerate(islice(rows, MOST_TOP_ROWS)):
        top.append(splits)
        if _is_blank(splits):
            continue
        named = {
            key: labels for key, row in splits.items() if _names_all(labels := _labels(row), wanted)
        }
        if named and (not namings or _commented(top[at]) or not _commented(splits)):
            namings, at = named, index
        elif namings and not _commented(splits):
            header = _header(namings, top, at, wanted, f"{name}, {noun} {at + 1}")
            if header is not None:
                return header
        elif live and any(_numbers(row) > 1 for row in splits.values()):
            break
    if namings:
        raise InputError(
            f"{name} has a header on {noun} {at + 1} but no rows of numbers below it. Export the "
            "log again with its data."
        )
    raise _no_header(top, wanted, name, noun)


def _narrowed(
    rows: Iterable[Splits], wanted: Wanted, name: str, noun: str
) -> tuple[list[Splits], Wanted]:
    """The top rows, and the names to look for in a table that need not hold them all."""
    top = list(rows)
    filled = [splits for splits in top if not _is_blank(splits)]
    worded = [splits for splits in filled if not any(map(_numbers, splits.values()))]
    if wanted.required:
        choices = [
            (len(found.required), wanted.has_clock(labels), found)
            for labels in (_labels(row) for splits in worded for row in splits.values())
            if (found := wanted.among(labels)).required
        ]
        if choices:
            return top, max(choices, key=lambda choice: choice[:2])[2]
    elif names := _likely_names(filled, wanted):
        return top, replace(wanted, required=names)
    raise _no_header(top, wanted, name, noun)


def _likely_names(rows: list[Splits], wanted: Wanted) -> tuple[str, ...]:
    """Some names above the numbers of the last rows, by which the header can be found."""
    tail = [splits for splits in rows if not _commented(splits)][-2:]
    if not tail:
        return ()
    separator = max(
        tail[-1], key=lambda key: (_is_clean(tail[-1][key], key), _figures(tail[-1][key]))
    )
    size = max(width(splits[separator]) for splits in tail)
    candidates = [
        (wanted.has_clock(labels), sum(not is_unit(each.text) for each in labels), at, labels)
        for at, splits in enumerate(rows[:-1])
        for key, row in splits.items()
        if (key == separator or is_comment(row)) and len(labels := _labels(row)) >= size
        if key == separator or len(labels) == size
        if not _numbers(row) and (not any(map(_is_number, row)) or wanted.has_clock(labels))
    ]
    # Of the names, descriptions and units in a row of rows, the names come first.
    best = max(candidates, key=lambda each: (*each[:2], -each[2]), default=None)
    texts = [label.text for label in best[3]] if best else []
    own = [text for text in texts if text and texts.count(text) == 1]
    numeric = compress(texts, map(starts_as_number, tail[-1][separator]))
    repeated = [f"{text}#1" for text in texts if text]
    return tuple([text for text in numeric if text in own] or own or repeated)[:8]


def _figures(row: Row) -> int:
    return sum(map(starts_as_number, row))


def _is_number(cell: object) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", str(cell).strip().lower()))


def _is_clean(row: Row, separator: str) -> bool:
    """A decimal comma, or the space in a date, must not pass for a separator."""
    others = {",": r"[;\t]|^[-+\d]+ +[-+\d]+$", " ": r"[;|]|,.*,|,$|\..*,|,.*\.|:"}
    return not any(re.search(others.get(separator, "(?!)"), str(cell).strip()) for cell in row)


def _header(
    namings: Mapping[str, list[Label]], top: list[Splits], at: int, wanted: Wanted, place: str
) -> Header | None:
    """The header on row ``at``, if the last row of ``top`` shows that the data have started."""
    own, separator = _separators(namings, top[-1])
    labels, first = namings[own], top[-1][separator]
    layout = wanted.layout(labels, place)
    below = [index for index in range(at + 1, len(top)) if not _is_blank(top[index])]
    notes = [index for index in below if not _commented(top[index])]
    units = [index for index in notes if _is_units(top[index][separator], layout)]
    # After a stray remark, the true header may be yet to come.
    remark = len(first) <= max(layout.positions) and not starts_as_number(first[0])
    if remark or notes[-1] in units:
        if len(notes) <= _MOST_UNIT_ROWS:
            return None
        units = []  # too many: reading them as data names the first bad cell
    size = next(index for index in notes if index not in units)
    unit_rows = [_labels(top[index][separator]) for index in units if index < size]
    # A comment, or the row above the header, holds units only if it has one for the time.
    for index in [max(at - 1, 0), *below[:-1]] if layout.timed else []:
        cells = _labels(top[index][own])
        aligned = index != at and len(cells) == len(labels)
        if aligned and _unit(cells[layout.positions[-1]]).lower() in TIME_UNITS:
            unit_rows.append(cells)
    with_units = [
        label._replace(unit=label.unit or _best_unit(unit_rows, position))
        for position, label in enumerate(labels)
    ]
    with_units = _with_implied_units(with_units, top[: at + 1], wanted)
    layout = wanted.layout(with_units, place)
    # Some writers leave off the empty cells at the end of a row. With spaces as separators, a
    # short row does not show which cell it lacks.
    least = len(labels) if separator == " " else min(len(labels), len(first))
    # A spreadsheet pads the header to its widest row. One more separator only ends the line.
    padded = len(top[at][own]) if own != " " and len(top[at][own]) > len(labels) + 1 else 0
    return Header(layout, tuple(with_units), separator, size, padded or len(labels), least)


def _with_implied_units(labels: list[Label], top: list[Splits], wanted: Wanted) -> list[Label]:
    """The units that a tool states in its own way, or takes for granted."""
    lines = ["".join(map(str, next(iter(splits.values())))).replace(" ", "") for splits in top]
    units: dict[str, str] = {}
    if lines[-1].startswith("%time") and any(re.match(r"field\b", each.text) for each in labels):
        units = dict.fromkeys(["time", "field.header.stamp"], ROS_UNIT)  # rostopic echo -p
    elif any(line.lower().startswith("indegrees=yes") for line in lines):  # OpenSim
        acting = wanted.columns_of(wanted.controls) - wanted.columns_of(wanted.states)
        units = {
            label.text: "deg"
            for label in labels
            if not _NO_ANGLE.search(label.name)
            and all(label.distance(name) is None for name in acting)
        }
    return [label._replace(unit=label.unit or units.get(label.text, "")) for label in labels]


def _separators(namings: Mapping[str, list[Label]], first: Splits) -> tuple[str, str]:
    """Those of the header and of the data, which differ in much that `numpy.savetxt` writes."""
    pairs = sorted(product(namings, first), key=lambda pair: pair[0] != pair[1])
    for own, key in pairs:
        row = first[key]
        # A decimal comma must not pass for a separator.
        clean = own == key or not any(re.search(r"[;\t]|\d \S", str(cell).strip()) for cell in row)
        if clean and width(row) <= len(namings[own]) <= len(row):
            return own, key
    return pairs[0]


def _labels(row: Row) -> list[Label]:
    cells = list(row[: width(row)])
    if is_comment(cells):
        cells[0] = re.sub(r"^[^:]*:\s+", "", _COMMENT.sub("", str(cells[0]), count=1))
    return [Label.of(cell) for cell in cells]


def _names_all(labels: list[Label], wanted: Wanted) -> bool:
    return len(labels) >= len(wanted.required) and not wanted.absent(labels)


def _is_blank(splits: Splits) -> bool:
    return not all(map(width, splits.values()))


def _commented(splits: Splits) -> bool:
    return all(map(is_comment, splits.values()))


def _numbers(row: Row) -> int:
    """How many cells are numbers, in a row that is mostly numbers."""
    count = sum(map(starts_as_number, row))
    return count if 2 * count > width(row) and not is_comment(row) else 0


def _is_units(row: Row, layout: Layout) -> bool:
    given = [row[at] for at in layout.positions if at < len(row) and not is_missing(row[at])]
    numbers = [cell for cell in given if starts_as_number(cell)]
    return 2 * len(numbers) < len(given) and all(
        str(one).strip() in ("1", "1.0") for one in numbers
    )


def _unit(cell: Label) -> str:
    return cell.unit if cell.text[-1:] in ")]" and cell.unit else cell.text.strip("[](){}-= ")


def _best_unit(rows: Sequence[Sequence[Label]], position: int) -> str:
    """A row of descriptions may stand beside the row of units; the unit is the shorter."""
    units = [_unit(row[position]) for row in rows if position < len(row)]
    return min(filter(None, units), key=len, default="")


def _no_header(top: list[Splits], wanted: Wanted, name: str, noun: str) -> NoColumnError:
    filled = [(index, splits) for index, splits in enumerate(top) if not _is_blank(splits)]
    if not filled:
        return NoColumnError(
            f"{name} is empty. Give a log with a header and a row for each sample."
        )
    last = filled[-1][1]
    candidates = [
        (
            -len(wanted.absent(labels)),
            len(labels) == width(last[key]) > 1,
            len(labels),
            index,
            labels,
        )
        for index, splits in filled
        if not any(map(_numbers, splits.values()))
        for key, labels in zip(splits, map(_labels, splits.values()), strict=True)
    ]
    least_absent, _, size, index, labels = max(candidates, default=(0, False, 0, 0, []))
    found = len(wanted.absent([])) + least_absent if candidates else 0
    if not wanted.required or (not found and size < max(map(_numbers, last.values()))):
        return NoColumnError(
            f"{name} has no header, so its columns cannot be told apart. Start it with a {noun} "
            f"that names them, such as: {','.join(wanted.absent([])) or 't,x1,x2,u1'}"
        )
    return wanted.refusal(labels, f"{name}, {noun} {index + 1}")
