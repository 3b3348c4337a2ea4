"""ASAM MDF files, through asammdf. Each channel group has its own master channel."""

import gc
import io
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from symidg.present.logs.labels import OWN_CLOCK, Label
from symidg.present.logs.streamed import Batch, StreamedGroup
from symidg.present.logs.table import MOST_COMPRESSION, Run, check_declared, quiet, reading, require
from symidg.run.data.recording import PIECE_ROWS

#: A master channel may count angle, distance or samples instead.
_SYNC_TIME = 1
#: What is silenced belongs to the whole process, so threads take turns.
_OPENING = threading.RLock()


def open_mdf(name: str, path: Path) -> list[Run]:
    """The channel groups, as one run."""
    require("mdf", name, "an ASAM MDF file", "asammdf")
    groups = []
    with reading(name, Exception), _opened(path) as mdf:
        origin = round(mdf.header.start_time.timestamp() * 1e6) * 1000
        for index, group in enumerate(mdf.groups):
            records = group.channel_group
            if not records.cycles_nr:
                continue
            size = records.cycles_nr * max(records.samples_byte_nr, 1)
            check_declared(f"group {index}", size, path.stat().st_size * MOST_COMPRESSION)
            title = getattr(records, "acq_name", "") or f"group{index}"
            master = mdf.masters_db.get(index)
            labels = [
                _label(channel, title, at == master) for at, channel in enumerate(group.channels)
            ]
            read = partial(_batches, path, index)
            groups.append(StreamedGroup(f"{name}, {title}", labels, read, origin))
    return [groups]


def _label(channel: Any, group: str, master: bool) -> Label:
    if master and getattr(channel, "sync_type", _SYNC_TIME) == _SYNC_TIME:
        return OWN_CLOCK._replace(aliases=("t", channel.name))
    unit = channel.unit or (channel.conversion.unit if channel.conversion else "")
    # INCA appends the device to a name, after a backslash.
    return Label.at(channel.name, unit, f"{group}/{channel.name}", channel.name.split("\\")[0])


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from asammdf import MDF

    with path.open("rb") as file:
        # Given a path, asammdf maps all of it into memory; but only so does it finalise a copy.
        finalised = file.read(3) == b"MDF"
        failure = ""
        with _silenced():
            try:
                mdf = MDF(file if finalised else path)
            except Exception as error:
                failure = str(error) or type(error).__name__
            if failure:
                gc.collect()  # a file that is half opened fails again when it is deleted
                raise ValueError(failure)
        with closing(mdf):
            yield mdf


@contextmanager
def _silenced() -> Iterator[None]:
    """asammdf logs and prints the traceback of a fault before it raises it."""
    with _OPENING, quiet("asammdf"), redirect_stdout(io.StringIO()):
        hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
        try:
            yield
        finally:
            sys.unraisablehook = hook


def _batches(path: Path, group: int, positions: Sequence[int]) -> Iterator[Batch]:
    with _opened(path) as mdf:
        count = mdf.groups[group].channel_group.cycles_nr
        for start in range(0, count, 4 * PIECE_ROWS):
            size = min(4 * PIECE_ROWS, count - start)
            with _silenced():
                signals = mdf.select(
                    [(None, group, at) for at in positions],
                    record_offset=start,
                    record_count=size,
                    copy_master=False,
                    ignore_value2text_conversions=True,
                )
            if any(len(signal) != size for signal in signals):
                raise EOFError(f"it has fewer than the {count} records that it declares")
            yield [_values(signal) for signal in signals], (start + size) / count


def _values(signal: Any) -> np.ndarray:
    if signal.samples.ndim > 1 or signal.samples.dtype.names:
        return np.full(len(signal), "(an array)")
    if signal.invalidation_bits is None or signal.samples.dtype.kind not in "biuf":
        return np.asarray(signal.samples)
    return np.where(np.asarray(signal.invalidation_bits), np.nan, signal.samples)
