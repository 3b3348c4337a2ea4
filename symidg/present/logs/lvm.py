"""LabVIEW measurement files (.lvm): text in segments, each of which may have its own header."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from symidg.arrays import Array
from symidg.errors import InputError
from symidg.present.logs.decode import chunks_of_lines
from symidg.present.logs.header import Header, width
from symidg.present.logs.labels import Label
from symidg.present.logs.table import Block, Run
from symidg.present.logs.text import TextRows, opened
from symidg.present.logs.wanted import Layout

LVM_MARK = "LabVIEW Measurement"
_TIME = "X_Value"
#: A row of samples starts with a number or with an empty cell, and any other with a tag.
_TAGGED = re.compile(r"^(?!NaN|Inf)[A-Za-z*].*\n?", re.MULTILINE)
_SPECIAL = ("***Start_Special***", "***End_Special***")


class _Stretch(NamedTuple):
    """Lines of samples, with the tags that have come so far."""

    text: str
    line: int
    tags: dict[str, list[str]]
    separator: str
    #: Whether a segment's header stands just before.
    fresh: bool


@dataclass(frozen=True)
class _Channels:
    """The channels that have the same step in time, and then their time."""

    name: str
    path: Path
    labels: tuple[Label, ...]
    #: The column of each label.
    columns: tuple[int, ...]
    #: Whether the times must be counted from X0 and Delta_X.
    counted: bool

    def table(self, layout: Layout) -> "_Table":
        return _Table(self.name, layout, self)

    def blocks(self, chosen: Layout) -> Iterator[Block]:
        layout = replace(chosen, positions=tuple(self.columns[at] for at in chosen.positions))
        rows, titles, count = None, None, 0
        with opened(self.name, self.path) as (stream, file):
            for stretch in _stretches(chunks_of_lines(stream.read, [], self.name)):
                titles = titles or stretch.tags[_TIME]
                if stretch.tags[_TIME] != titles:
                    raise InputError(
                        f"{self.name}, line {stretch.line}: this segment has other channels than "
                        "the first. Save each set of channels to a file of its own."
                    )
                if rows is None:
                    size = width(titles)
                    header = Header(layout, (), stretch.separator, 0, size + 1, 1)
                    rows = TextRows(self.name, header)
                    rows.cells.marks = {*stretch.tags.get("Decimal_Separator", [])[1:2]} & {*".,"}
                count = 0 if stretch.fresh else count
                for values in rows.read([stretch.text], stretch.line):
                    # A slower channel's rows end before the segment does.
                    known = np.flatnonzero(np.isfinite(values[: len(layout.names)]).any(axis=0))
                    if self.counted and layout.timed and layout.labels[-1].text == _TIME:
                        values[-1] = self._times(stretch, count, values.shape[1])
                    count += values.shape[1]
                    end = known[-1] + 1 if len(known) else 0
                    yield Block(values[:, :end], file.tell() / self.path.stat().st_size)

    def _times(self, stretch: _Stretch, first: int, count: int) -> Array:
        start, step = (_number(stretch.tags, tag, self.columns[0]) for tag in ("X0", "Delta_X"))
        return start + step * np.arange(first, first + count)


class _Table(NamedTuple):
    name: str
    layout: Layout
    channels: _Channels

    def blocks(self) -> Iterator[Block]:
        return self.channels.blocks(self.layout)


def open_lvm(name: str, path: Path) -> list[Run]:
    """A group for each step in time, as one run."""
    with opened(name, path) as (stream, _):
        first = next(_stretches(chunks_of_lines(stream.read, [], name)), None)
        if first is None:
            raise EOFError("it has no samples below a row of channel names")
        tags, titles = first.tags, first.tags[_TIME]
        times = [at for at, title in enumerate(titles) if title == _TIME]
        form = "".join(tags.get("X_Columns", [])[1:2])
        by_clock: dict[tuple[str, str], list[int]] = {}
        for at, title in enumerate(titles):
            if title.strip() not in ("", _TIME, "Comment"):
                key = (_cell(tags, "X0", at), _cell(tags, "Delta_X", at))
                by_clock.setdefault(key if any(key) else next(iter(by_clock), key), []).append(at)
    groups = []
    for index, members in enumerate(by_clock.values()):
        labels = [Label.of(titles[at]) for at in members]
        units = [_cell(tags, "Y_Unit_Label", at) for at in members]
        labels = [label.in_unit(unit) for label, unit in zip(labels, units, strict=True)]
        own = _has_time(labels)
        clock = Label(_TIME, _TIME, "s", () if own else ("t", "time"), clock=not own)
        columns = (*members, max(at for at in times if at < members[0]))
        counted = form == "No" or (form == "One" and index > 0)
        groups.append(_Channels(name, path, (*labels, clock), columns, counted))
    return [groups]


def _has_time(labels: list[Label]) -> bool:
    """A program that logs its own time leaves LabVIEW's to count the rows."""
    return any(label.name.lower() == "time" or label.name == "t" for label in labels)


def _cell(tags: dict[str, list[str]], tag: str, column: int) -> str:
    return "".join(tags.get(tag, [])[column : column + 1]).strip()


def _number(tags: dict[str, list[str]], tag: str, column: int) -> float:
    return float(_cell(tags, tag, column).replace(",", ".") or "nan")


def _stretches(chunks: Iterator[str]) -> Iterator[_Stretch]:
    tags: dict[str, list[str]] = {}
    separator, line, special, fresh = "", 1, False, False
    for chunk in chunks:
        separator = separator or ("," if chunk.startswith(f"{LVM_MARK},") else "\t")
        start = 0
        for match in [*_TAGGED.finditer(chunk), None]:
            text = chunk[start : match.start() if match else None]
            if _TIME in tags and not special and text.strip(f"{separator}\n "):
                yield _Stretch(text, line, dict(tags), separator, fresh)
                fresh = False
            line += text.count("\n") + (match is not None)
            if match:
                start = match.end()
                cells = next(csv.reader([match[0]], delimiter=separator, quoting=csv.QUOTE_NONE))
                special = cells[0] == _SPECIAL[0] or (special and cells[0] != _SPECIAL[1])
                if match[0].startswith("Separator,"):
                    separator = ","
                if not special:
                    tags[cells[0]] = cells
                    fresh = fresh or cells[0] == "X0"
