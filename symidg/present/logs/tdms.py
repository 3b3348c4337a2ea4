"""LabVIEW's TDMS files, through npTDMS."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from symidg.present.logs.labels import OWN_CLOCK, Label
from symidg.present.logs.streamed import Batch, StreamedGroup
from symidg.present.logs.table import (
    Group,
    Run,
    check_declared,
    quiet,
    reading,
    require,
    warn,
)
from symidg.present.logs.wanted import Wanted
from symidg.run.data.recording import PIECE_ROWS


class _Clock(NamedTuple):
    """What channels with the same clock have in common. A waveform's step is not zero."""

    size: int
    step: float
    offset: float
    #: In nanoseconds since 1970.
    start: int | None


def open_tdms(name: str, path: Path, wanted: Wanted) -> list[Run]:
    """TDMS groups are runs if each has all that is wanted, and else parts of one run."""
    require("tdms", name, "a TDMS file", "nptdms")
    from nptdms import TdmsFile

    with reading(name, Exception), path.open("rb") as stream, quiet("nptdms") as complaints:
        file = TdmsFile.read_metadata(stream)
        runs = [_groups(name, path, group) for group in file.groups()]
        cut = file.file_status.incomplete_final_segment
        # npTDMS would read on, and take one channel's samples for another's.
        if sum(each.name == "nptdms.tdms_segment" for each in complaints) > cut:
            raise ValueError("it declares samples for a segment, fewer or more than it can hold")
        if not any(runs):
            raise EOFError("it has no samples")
    if cut or complaints:
        cause = complaints[0].getMessage() if complaints else "Its last segment is incomplete"
        warn(f"{name} may be cut short or damaged, and is read as far as it goes. {cause}.")
    whole = [run for run in runs if not wanted.absent([x for each in run for x in each.labels])]
    if cut and wanted.required and _is_broken_run(runs[-1], whole, wanted):
        warn(f"{runs[-1][0].name} was not written to its end, and is left out.")
        return [run for run in whole if run is not runs[-1]]
    if wanted.required and len(whole) > 1:
        return list(whole)
    return [[group for run in runs for group in run]]


def _is_broken_run(last: Run, whole: Sequence[Run], wanted: Wanted) -> bool:
    """Whether the ``last`` TDMS group began like a whole one before it, but is not like it."""
    before = [run for run in whole if run is not last]
    if not (last and before):
        return False
    found, expected = (
        [(wanted.present(group.labels), wanted.has_clock(group.labels)) for group in run]
        for run in (last, before[-1])
    )
    return found != expected and any(names for names, _ in found)


def _groups(name: str, path: Path, group: Any) -> list[Group]:
    by_clock: dict[_Clock, list[Any]] = {}
    for channel in filter(len, group.channels()):
        check_declared(channel.name, len(channel), path.stat().st_size)
        by_clock.setdefault(_clock(channel), []).append(channel)
    groups: list[Group] = []
    for clock, channels in by_clock.items():
        labels = [_label(group.name, channel) for channel in channels]
        # LabVIEW also gives waveform properties to a channel of times, often with a step of 1.
        if clock.step and Wanted(join=clock.step == 1).time_among(labels, name) is None:
            labels.append(OWN_CLOCK)
        read = partial(_batches, path, group.name, [each.name for each in channels], clock)
        groups.append(StreamedGroup(f"{name}, group {group.name!r}", labels, read, clock.start))
    return groups


def _label(group: str, channel: Any) -> Label:
    label, stated = Label.of(channel.name), channel.properties
    unit = stated.get("unit_string") or stated.get("NI_UnitDescription") or ""
    return label._replace(aliases=(f"{group}/{label.name}",)).in_unit(str(unit))


def _clock(channel: Any) -> _Clock:
    stated = channel.properties
    start = stated.get("wf_start_time")
    # A waveform with relative times starts in 1904, at LabVIEW's zero.
    dated = isinstance(start, np.datetime64) and start > np.datetime64("1971")
    return _Clock(
        len(channel),
        float(stated.get("wf_increment", 0)),
        float(stated.get("wf_start_offset", 0)),
        int(start.astype("M8[ns]").astype(np.int64)) if dated else None,
    )


def _batches(
    path: Path, group: str, names: Sequence[str], clock: _Clock, positions: Sequence[int]
) -> Iterator[Batch]:
    from nptdms import TdmsFile

    with path.open("rb") as stream:
        with quiet("nptdms"):
            file = TdmsFile.open(stream)
        sources = {
            at: _slices(file[group][names[at]], stream) for at in positions if at < len(names)
        }
        for start in range(0, clock.size, PIECE_ROWS):
            stop = min(start + PIECE_ROWS, clock.size)
            times = clock.offset + clock.step * np.arange(start, stop)
            with quiet("nptdms"):
                arrays = {at: next(source) for at, source in sources.items()}
            yield [arrays.get(at, times) for at in positions], stop / clock.size


def _slices(channel: Any, stream: IO[bytes]) -> Iterator[np.ndarray]:
    """``PIECE_ROWS`` samples at a time. A slice of the channel would read all of its chunk anew."""
    held: list[np.ndarray] = []
    size = 0
    for chunk in channel.data_chunks():
        place = stream.tell()  # other channels read the same stream meanwhile
        held.append(np.asarray(chunk[:]))
        size += len(held[-1])
        if size >= PIECE_ROWS:
            samples = np.concatenate(held) if held[1:] else held[0]
            whole, size = size - size % PIECE_ROWS, size % PIECE_ROWS
            yield from np.split(samples[:whole], whole // PIECE_ROWS)
            held = [samples[whole:]]
        stream.seek(place)
    yield np.concatenate(held)
