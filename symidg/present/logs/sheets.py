"""Spreadsheets. A sheet is small enough to be read once and kept."""

import io
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from symidg.errors import InputError
from symidg.present.logs.cells import CellReader
from symidg.present.logs.header import Header, Row, find_header
from symidg.present.logs.labels import Label
from symidg.present.logs.table import Block, Run, reading
from symidg.present.logs.wanted import Layout, NoColumnError, Wanted

_STYLES = "xl/styles.xml"
_RESOLUTION = timedelta(microseconds=10)
_TIMES = (datetime, time, timedelta)


@dataclass(frozen=True, eq=False)
class SheetTable:
    """The values of one sheet."""

    name: str
    layout: Layout
    block: Block

    def blocks(self) -> Iterator[Block]:
        yield self.block


@dataclass(frozen=True, eq=False)
class _Sheet:
    name: str
    header: Header
    rows: Sequence[Row]

    @property
    def labels(self) -> Sequence[Label]:
        return self.header.labels

    def table(self, layout: Layout) -> SheetTable:
        header, rows = self.header, self.rows
        indices = [at for at in range(header.size, len(rows)) if header.is_data(rows[at])]
        cells = CellReader(self.name, layout)
        values = cells.rows([rows[at] for at in indices], lambda index: f"row {indices[index] + 1}")
        return SheetTable(self.name, layout, Block(values, 1.0, cells.clock.origin))


def open_workbook(name: str, path: Path, wanted: Wanted) -> list[Run]:
    """A run for each visible sheet that has the wanted columns."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    sheets, refusals, unstyled = [], [], None
    with reading(name, CalamineError), path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
        titles = [
            sheet.name
            for sheet in workbook.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
        for title in titles:
            rows = _rows(workbook, title)
            place = f"{name}, sheet {title!r}" if len(titles) > 1 else name
            try:
                header = find_header(({"": row} for row in rows), wanted, place, "row")
            except NoColumnError as refusal:
                refusals.append(refusal)
                continue
            if any(isinstance(cell, _TIMES) for row in rows[header.size :][:16] for cell in row):
                unstyled = unstyled or CalamineWorkbook.from_filelike(_without_styles(path))
                pairs = zip(rows, _rows(unstyled, title), strict=True)
                rows = [list(map(_unrounded, row, numbers)) for row, numbers in pairs]
            sheets.append(_Sheet(place, header, rows))
    if not titles:
        raise InputError(f"{name} has no visible sheet of cells. Unhide the one with the log.")
    if not sheets:
        best, *others = sorted(refusals, key=lambda refusal: -refusal.found)
        raise best.unless_joined("sheets") if any(each.found for each in others) else best
    return [[sheet] for sheet in sheets]


def _rows(workbook: Any, title: str) -> list[list[object]]:
    return list(workbook.get_sheet_by_name(title).to_python(skip_empty_area=False))


def _without_styles(path: Path) -> io.BytesIO:
    """The workbook with its times as the plain numbers they are. Calamine rounds times to 1 ms."""
    if not zipfile.is_zipfile(path):
        return io.BytesIO(path.read_bytes())
    content = io.BytesIO()
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(content, "w") as copy:
        for member in archive.namelist():
            plain = b"<styleSheet></styleSheet>" if member == _STYLES else archive.read(member)
            copy.writestr(member, plain)
    content.seek(0)
    return content


def _unrounded(cell: object, days: object) -> object:
    """A time to the microsecond, from the count of ``days`` that it was read from."""
    if not isinstance(cell, _TIMES) or not isinstance(days, float):
        return cell
    exact = timedelta(days=days)
    if isinstance(cell, time):
        return (datetime.min + exact).time()
    if isinstance(cell, timedelta):
        return exact
    # With a date, a spreadsheet's 15 digits resolve 9 µs. It counts from one of two days.
    exact = _RESOLUTION * round(exact / _RESOLUTION)
    return datetime.combine((cell - exact + timedelta(hours=12)).date(), time()) + exact
