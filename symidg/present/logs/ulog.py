"""PX4's ULog files, through pyulog, which reads a whole file at once."""

import io
import struct
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from symidg.present.logs.columns import ArrayGroup, Column
from symidg.present.logs.labels import Label
from symidg.present.logs.table import Run, check_declared, reading, require, warn

_HEADER_BYTES = 16
_LARGEST_MESSAGE = 0xFFFF
#: Every topic has this field, which counts from the start of the autopilot.
_CLOCK = Label("timestamp", "timestamp", "us", ("t", "time"), clock=True)


def open_ulog(name: str, path: Path) -> list[Run]:
    """A group for each instance of each topic, as one run."""
    require("ulog", name, "a PX4 ULog file", "pyulog")
    from pyulog import ULog

    with reading(name, Exception), redirect_stdout(io.StringIO()):  # pyulog prints its doubts
        content = path.read_bytes()
        formats = ULog(io.BytesIO(content), parse_header_only=True).message_formats
        counts: dict[str, int] = {}
        for kind in formats:
            check_declared(kind, _count(kind, formats, counts), _LARGEST_MESSAGE)
        log = ULog(io.BytesIO(content))
        if not log.data_list:
            raise EOFError("it has no samples")
        groups = [_group(name, topic) for topic in log.data_list]
    # What is appended after a crash may follow half a message.
    if log.file_corruption or not (log.has_data_appended or _is_whole(content)):
        warn(f"{name} is cut short or damaged. The messages that are whole are read.")
    return [groups]


def _count(kind: str, formats: Mapping[str, Any], known: dict[str, int]) -> int:
    """How many numbers a type holds. pyulog would make an object for each."""
    if kind in formats and kind not in known:
        fields = formats[kind].fields
        known[kind] = sum(max(size, 1) * _count(inner, formats, known) for inner, size, _ in fields)
    return known.get(kind, 1)


def _group(name: str, topic: Any) -> ArrayGroup:
    numbered = f"{topic.name}_{topic.multi_id}"
    title = numbered if topic.multi_id else topic.name
    columns = [
        Column(Label.at(f"{title}.{field}", _unit(field), f"{numbered}.{field}"), values)
        for field, values in topic.data.items()
        if field != _CLOCK.name and "_padding" not in field
    ]
    clock = _CLOCK._replace(aliases=(*_CLOCK.aliases, f"{title}.timestamp"))
    return ArrayGroup(f"{name}, topic {title}", [*columns, Column(clock, topic.data[_CLOCK.name])])


def _unit(field: str) -> str:
    return _CLOCK.unit if field == "timestamp_sample" else ""


def _is_whole(content: bytes) -> bool:
    """Whether the last message ends with the file. Each starts with its size and its type."""
    at = _HEADER_BYTES
    while at + 3 <= len(content):
        at += 3 + struct.unpack_from("<H", content, at)[0]
    return at == len(content)
