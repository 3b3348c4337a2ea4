"""Spreadsheets. A sheet is small enough to be read once and kept."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from symidg.arrays import Array
from symidg.errors import InputError
from symidg.present.logs.cells import CellReader
from symidg.present.logs.header import NoHeaderError, Row, find_header
from symidg.present.logs.labels import Layout, Wanted
from symidg.present.logs.table import Block, reading


@dataclass(frozen=True, eq=False)
class SheetTable:
    """The values of one sheet."""

    name: str
    layout: Layout
    values: Array

    def blocks(self) -> Iterator[Block]:
        yield Block(self.values, 1.0)


def open_workbook(name: str, path: Path, wanted: Wanted) -> list[SheetTable]:
    """A run for each visible sheet that has the wanted columns."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    tables, refusals = [], []
    with reading(name, CalamineError), path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
        titles = [
            sheet.name
            for sheet in workbook.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
        for title in titles:
            rows = workbook.get_sheet_by_name(title).to_python(skip_empty_area=False)
            place = f"{name}, sheet {title!r}" if len(titles) > 1 else name
            try:
                tables.append(_table(rows, wanted, place))
            except NoHeaderError as refusal:
                refusals.append(refusal)
    if not titles:
        raise InputError(f"{name} has no visible sheet of cells. Unhide the one with the log.")
    if not tables:
        raise max(refusals, key=lambda refusal: refusal.found)
    return tables


def _table(rows: Sequence[Row], wanted: Wanted, name: str) -> SheetTable:
    header = find_header(({"": row} for row in rows), wanted, name, "row")
    indices = [at for at in range(header.size, len(rows)) if header.is_data(rows[at])]
    cells = CellReader(name, header.layout)
    values = cells.rows([rows[at] for at in indices], lambda index: f"row {indices[index] + 1}")
    return SheetTable(name, header.layout, values)
