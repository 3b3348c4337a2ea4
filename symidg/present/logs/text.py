"""Delimited text, from a file or a live stream."""

import bz2
import csv
import gzip
import lzma
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np

from symidg.arrays import Array
from symidg.errors import InputError
from symidg.present.logs.arrow import parse_regular_lines
from symidg.present.logs.cells import CellReader, starts_as_number
from symidg.present.logs.decode import Read, chunks_of_lines
from symidg.present.logs.header import Header, Splits, find_header, is_comment, width
from symidg.present.logs.labels import Label
from symidg.present.logs.table import Block, reading
from symidg.present.logs.wanted import Layout, Wanted

_SEPARATORS = ",;\t| "
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
#: Fewer characters than this are read sooner than Arrow is set up.
_LEAST_FOR_ARROW = 1 << 15
#: How many characters are looked at for a decimal mark, or for the look of a column.
_SAMPLE = 1 << 14
#: A cell, which may be quoted, with the bracketed unit that follows it.
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?:\s+(?:\[[^\]]*\]|\([^)]*\)))?)')


class TextReader:
    """One pass over a text: the header at once, then the rows as they arrive."""

    def __init__(
        self,
        read: Read,
        wanted: Wanted,
        name: str,
        live: bool = False,
        layout: Layout | None = None,
    ) -> None:
        self._name = name
        self._chunks = chunks_of_lines(read, [*wanted.required, wanted.time or ""], name)
        self._top = ""
        self.header = find_header(self._top_lines(), wanted, name, "line", live)
        self.header = replace(self.header, layout=layout or self.header.layout)

    def blocks(self) -> Iterator[Block]:
        """The values of each chunk of lines."""
        first, self._top = self._top.split("\n", self.header.size)[-1], ""
        rows = TextRows(self._name, self.header)
        end = first.rfind("\n") + 1  # only a last line, on its own, may lack its end
        chunks = chain(filter(None, [first[:end], first[end:]]), self._chunks)
        for values in rows.read(chunks, self.header.size + 1):
            yield Block(values, 0.0, rows.cells.clock.origin)

    def _top_lines(self) -> Iterator[Splits]:
        for chunk in self._chunks:
            self._top += chunk
            for line in re.finditer(r".*\n|.+", chunk):
                yield {separator: _split(line[0], separator) for separator in _SEPARATORS}


class TextRows:
    """Reads the lines below a header."""

    def __init__(self, name: str, header: Header) -> None:
        self._name, self.header = name, header
        self.cells = CellReader(name, header.layout)
        self._line = 0

    def read(self, chunks: Iterable[str], line: int) -> Iterator[Array]:
        """The values of each chunk of lines, of which the first has the number ``line``."""
        self._line = line
        unclosed = recent = ""
        for chunk in chunks:
            text = unclosed + (_single_spaced(chunk) if self.header.separator == " " else chunk)
            if not chunk.endswith("\n"):
                yield self._last_line(text, recent)
                return
            values = self._quickly(text)
            if values is None:
                values, unclosed = self._carefully(text)
            else:
                unclosed = ""
                self._line += text.count("\n")
            recent = (recent + text[-_SAMPLE:])[-_SAMPLE:]
            yield values
        if unclosed:
            raise self._unclosed_quote(self._line)

    def _quickly(self, text: str) -> Array | None:
        if len(text) < _LEAST_FOR_ARROW:
            return None
        if not self.cells.marks:
            rows, positions = self._sample(text[:_SAMPLE]), self.header.layout.positions
            self.cells.learn_marks(row[at] for row in rows for at in positions if at < len(row))
        return parse_regular_lines(text, self.header, self.cells)

    def _carefully(self, text: str) -> tuple[Array, str]:
        """The values of the whole rows, and the text of a row that ends inside quotes."""
        lines = text.split("\n")
        reader = self._reader([line + "\n" for line in lines])
        rows, starts = [], [0]
        try:
            for row in reader:
                rows.append(row)
                starts.append(reader.line_num)
        except csv.Error:
            raise self._unclosed_quote(self._line + starts[-1]) from None
        # The last row is the empty line after the text, unless open quotes have swallowed that.
        numbered = {
            self._line + start: row
            for start, row in zip(starts, rows[:-1], strict=False)
            if self.header.is_data(row)
        }
        numbers = list(numbered)
        whole = [self._whole(row, number) for number, row in numbered.items()]
        self._line += starts[-2]
        values = self.cells.rows(whole, lambda index: f"line {numbers[index]}")
        return values, "\n".join(lines[starts[-2] :])

    def _whole(self, row: list[str], number: int) -> list[str]:
        """``row``, or no cells at all if some were lost, which may have shifted the others."""
        header = self.header
        too_many = len(row) > header.width and width(row) > header.width
        if too_many or (len(row) < header.least_width and number == header.size + 1):
            raise InputError(
                f"{self._name}, line {number} has {width(row)} cells but the header has "
                f"{header.width}: {header.separator.join(row)[:80]!r}. Name every column, and put "
                "quotes round any cell that holds the separator, such as a decimal comma."
            )
        return row if len(row) >= header.least_width else []

    def _last_line(self, text: str, recent: str) -> Array:
        """A line with no end is missing if it looks cut off, as when a logger is stopped."""
        *_, row = self._reader([text])
        above = [cells[-1] for cells in self._sample(recent) if len(cells) == len(row)]
        needed = len(row) - 1 in self.header.layout.positions
        if not (needed and self.header.is_data(row) and _looks_cut(row[-1], above)):
            values, unclosed = self._carefully(text + "\n")
            if "\n" in unclosed[:-1]:
                raise self._unclosed_quote(self._line)
            if not unclosed:
                return values
        return np.full((len(self.header.layout.positions), 1), np.nan)

    def _sample(self, text: str) -> list[list[str]]:
        """The rows of a stretch of text, but for a last one that may be incomplete."""
        return [row for row in self._reader(text.split("\n")[:-1]) if not is_comment(row)]

    def _reader(self, lines: list[str]) -> Any:
        # A quote in a comment must not swallow the lines below it.
        tame = (line.replace('"', "") if line.startswith(("#", "%")) else line for line in lines)
        return csv.reader(tame, delimiter=self.header.separator, skipinitialspace=True)

    def _unclosed_quote(self, number: int) -> InputError:
        return InputError(f"{self._name}, line {number}: a quote is never closed. Close it.")


@dataclass(frozen=True)
class TextFile:
    """A text file, which may be compressed: a group of channels, and the table of some of them."""

    name: str
    path: Path
    wanted: Wanted
    labels: tuple[Label, ...]
    layout: Layout

    @classmethod
    def open(cls, name: str, path: Path, wanted: Wanted) -> "TextFile":
        with opened(name, path) as (stream, _):
            header = TextReader(stream.read, wanted, name).header
        return cls(name, path, wanted, header.labels, header.layout)

    def table(self, layout: Layout) -> "TextFile":
        return replace(self, layout=layout)

    def blocks(self) -> Iterator[Block]:
        with opened(self.name, self.path) as (stream, file):
            reader = TextReader(stream.read, self.wanted, self.name, layout=self.layout)
            if reader.header.labels != self.labels:
                raise InputError(f"The header of {self.name} has changed; load the log again.")
            size = self.path.stat().st_size
            for block in reader.blocks():
                yield block._replace(done=file.tell() / size)


@contextmanager
def opened(name: str, path: Path) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The content, and the file that it is unpacked from."""
    with reading(name), path.open("rb") as file:
        start = file.read(8)
        file.seek(0)
        packer = next(
            (module for mark, module in _COMPRESSED.items() if start.startswith(mark)), None
        )
        yield (file if packer is None else packer.open(file)), file


def _split(line: str, separator: str) -> list[str]:
    line = line.rstrip("\n")
    if separator != " ":
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        return [line]
    line = re.sub(r"^\s*([#%]+|//)\s*(?:[^:]*:\s+)?", r"\1", line)
    if line.lstrip("#%/ \t").startswith(("[", "(")):  # a row of units
        return line.split()
    return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]


def _single_spaced(text: str) -> str:
    text = text.replace("\t", " ")
    while "  " in text:
        text = text.replace("  ", " ")
    return text.replace("\n ", "\n").replace(" \n", "\n").strip(" ")


def _looks_cut(cell: str, above: list[str]) -> bool:
    """Whether ``cell`` stops short of where all the numbers above it go on."""
    cell = cell.strip().lower()
    if re.fullmatch(r"[-+]|[-+]?[\d.,]+e[-+]?", cell):
        return True
    tails = [_tail(other) for other in above if starts_as_number(other)]
    if len(tails) < 3 or not starts_as_number(cell):
        return False
    lengths, length = {len(tail) for tail in tails}, len(_tail(cell))
    # Rounding drops a final zero or two by chance, but neither a whole fraction nor an exponent.
    strict = not length or (len(lengths) == 1 and all("e" in tail for tail in tails))
    return length < min(lengths) - (0 if strict else 2)


def _tail(number: str) -> str:
    """What follows the leading digits."""
    return number.strip().lower().lstrip("+-0123456789")
