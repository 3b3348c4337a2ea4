"""Join channels that have their own clocks, reading every table once and holding little of it.

The rows are the instants at which a control was recorded. There it is what the player chose for
the state of that instant, whereas a value held from earlier would lag and bias the policy.
"""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from symidg.arrays import Array
from symidg.errors import InputError
from symidg.present.logs.cursor import Cursor, Key
from symidg.present.logs.table import Block, Caveats, Table
from symidg.present.logs.tracks import LONGEST_STEP, Between, Track
from symidg.present.logs.wanted import Layout, Wanted

#: A plain number of more seconds than this counts from 1970.
_UNIX_SECONDS = 1e8
#: The clock of the rows is chosen once its candidates have so many samples.
_FIRST_SAMPLES = 32


class _Channel(NamedTuple):
    table: int
    slot: int
    between: Between


class JoinedTable:
    """Controls are held and the rest is interpolated, but not over a gap or into another run."""

    def __init__(self, name: str, tables: Sequence[Table], wanted: Wanted) -> None:
        self.name, self._tables, self._run = name, tables, wanted.run
        moving = wanted.columns_of(wanted.states + wanted.signals)
        acting = wanted.columns_of(wanted.controls)
        kinds = dict.fromkeys(acting, Between.HELD) | dict.fromkeys(moving, Between.LINEAR)
        channels: dict[str, _Channel] = {}
        for index, table in enumerate(tables):
            for slot, word in enumerate(table.layout.names):
                channels.setdefault(word, _Channel(index, slot, kinds.get(word, Between.LATCHED)))
        self._channels = list(channels.values())
        layouts = [table.layout for table in tables]
        self.layout = Layout(
            tuple(channels),
            True,
            tuple(range(len(channels) + 1)),
            (*(layouts[at].labels[slot] for at, slot, _ in self._channels), layouts[0].labels[-1]),
            tuple({word: None for layout in layouts for word in layout.time_names}),
        )
        self._caveat = Caveats()

    def blocks(self) -> Iterator[Block]:
        named = all(self._run in table.layout.names for table in self._tables)
        cursors = [
            Cursor(table, table.layout.names.index(str(self._run)) if named else None)
            for table in self._tables
        ]
        offsets = self._offsets(cursors)
        run_slot = self.layout.names.index(self._run) if self._run in self.layout.names else None
        joined = offered = runs = 0
        unmet = None
        while (key := cursors[0].key) is not None:
            lacking = next((cursor for cursor in cursors[1:] if not cursor.seek(key)), None)
            if lacking:
                self._unpaired(cursors[0], lacking, named)
                while cursors[0].key == key:
                    cursors[0].take()
                continue
            merge = _Merge(cursors, offsets, self._channels, key, None if named else run_slot)
            for values in merge.rows():
                joined += values.shape[1]
                yield Block(values, cursors[0].done)
            offered, runs = offered + merge.offered, runs + 1
            unmet = unmet or (None if merge.met else merge)
        for cursor in cursors[1:]:
            if cursor.key is not None and not named:
                self._unpaired(cursor, cursors[0], named)
        for cursor in cursors:
            if cursor.skipped:
                self._caveat(f"{cursor.table.name}: rows without a time or a run are left out.")
        if not runs:
            raise InputError(
                f"{self.name}: no run is in all the logs. Name the runs alike in each."
            )
        if joined < offered / 2 or unmet:
            self._complain_of_overlap(unmet or merge, joined)

    def _offsets(self, cursors: list[Cursor]) -> list[float]:
        """What to add to each table's times, for all to count from one instant."""
        origins = [cursor.origin for cursor in cursors if cursor.origin is not None]
        if not origins:
            return [0.0] * len(cursors)
        counters = [
            cursor for cursor in cursors if cursor.origin is None and cursor.start < _UNIX_SECONDS
        ]
        base = min(origins)
        if counters and base:
            self._caveat(
                f"{counters[0].table.name} counts seconds, but others have clock times. Its "
                "second 0 is taken for their start; if it is not, give all the same kind of time."
            )
        return [
            0.0 if cursor in counters else ((cursor.origin or 0) - base) / 10**9
            for cursor in cursors
        ]

    def _unpaired(self, having: Cursor, lacking: Cursor, named: bool) -> None:
        more, fewer = having.table.name, lacking.table.name
        if not named:
            raise InputError(
                f"The time steps back more often in {more} than in {fewer}, so their runs cannot "
                "be paired. Give each log a column that names the runs, with run in the game's "
                "[data] section, or join one run at a time."
            )
        self._caveat(f"{more} has runs that {fewer} lacks. They are left out.")

    def _complain_of_overlap(self, merge: "_Merge", joined: int) -> None:
        spans = "; ".join(
            f"{label.text!r} "
            + (f"from {first:.10g} to {last:.10g} s" if first <= last else "has no value")
            for label, (first, last) in zip(self.layout.labels, merge.spans(), strict=False)
        )
        remedy = "Check that the logs share a clock, and time_unit in the game's [data] section."
        if not joined:
            raise InputError(f"{self.name}: the channels do not overlap in time: {spans}. {remedy}")
        self._caveat(
            f"{self.name}: the channels overlap only in part, and the rest is left out: {spans}. "
            f"{remedy}"
        )


class _Merge:
    """One run of all tables."""

    def __init__(
        self,
        cursors: list[Cursor],
        offsets: list[float],
        channels: list[_Channel],
        key: Key,
        run_slot: int | None,
    ) -> None:
        self._cursors, self._offsets, self._channels = cursors, offsets, channels
        self._key, self._run_slot = key, run_slot
        self._tracks = [Track(channel.between) for channel in channels]
        self._firsts = [np.inf] * len(channels)
        #: For each table, the time before which all its channels are known.
        self._settled = [-np.inf] * len(cursors)
        #: How many rows the chosen clock has had, and whether any lay within all channels.
        self.offered, self.met = 0, False

    def spans(self) -> list[tuple[float, float]]:
        lasts = [track.t[-1] if len(track.t) else -np.inf for track in self._tracks]
        return list(zip(self._firsts, lasts, strict=True))

    def rows(self) -> Iterator[Array]:
        for index in range(len(self._cursors)):
            self._read(index)
        clock, done = self._clock(), -np.inf
        while True:
            steps = [track.step for track in self._tracks if track.step]
            largest = max(map(abs, [*self._offsets, *clock.t[-1:]]))
            slack = 1e-4 * min(steps, default=0) + 4 * float(np.spacing(largest))
            until = max(min(self._settled) - 2 * slack, done)
            times = clock.t[slice(*np.searchsorted(clock.t, [done, until]))]
            self.offered += len(times)
            spans = [track.span(slack) for track in self._tracks]
            # A channel that has only paused has a gap, in which rows count as missing.
            ended = [self._settled[channel.table] == np.inf for channel in self._channels]
            first = max(span[0] for span in spans)
            last = min((span[1] for span in compress(spans, ended)), default=np.inf)
            times = times[np.searchsorted(times, first) : np.searchsorted(times, last, "right")]
            if len(times):
                self.met = True
                yield self._sampled(times, slack, [span[1] for span in spans])
            if until == np.inf:
                return
            done = until
            for track in self._tracks:
                track.forget(done)
            self._read(int(np.argmin(self._settled)))

    def _sampled(self, times: Array, slack: float, ends: list[float]) -> Array:
        borders = np.empty(0)
        if self._run_slot is not None:
            names = self._tracks[self._run_slot]
            borders = names.t[1:][np.diff(names.values) != 0]
        values = np.empty((len(self._tracks) + 1, len(times)))
        for row, track, end in zip(values, self._tracks, ends, strict=False):
            row[:] = track.at(times, slack, borders)
            row[np.searchsorted(times, end, "right") :] = np.nan
        values[-1] = times
        return values

    def _read(self, index: int) -> None:
        cursor = self._cursors[index]
        if cursor.key != self._key:
            return
        values = cursor.take()
        t = values[-1] + self._offsets[index]
        settled = [t[-1]]
        for at, (channel, track) in enumerate(zip(self._channels, self._tracks, strict=True)):
            if channel.table == index:
                track.extend(t, values[channel.slot])
                self._firsts[at] = min([self._firsts[at], *track.t[:1]])
                settled.append(track.settled(t[-1]))
        self._settled[index] = min(settled) if cursor.key == self._key else np.inf

    def _clock(self) -> Track:
        """The control at whose instants the others are freshest, unless it is far slower."""
        pairs = list(zip(self._channels, self._tracks, strict=True))
        controls = [pair for pair in pairs if pair[0].between is Between.HELD] or pairs[:1]
        for channel, track in controls:
            while len(track.t) < _FIRST_SAMPLES and self._cursors[channel.table].key == self._key:
                self._read(channel.table)
        tracks = [track for _, track in controls if track.step]
        if not tracks:
            return controls[0][1]
        fastest = min(track.step for track in tracks)

        def staleness(clock: Track) -> tuple[float, float]:
            ages = 0.0
            for other in tracks:
                times = clock.t[(clock.t >= other.t[0]) & (clock.t <= other.t[-1])][:256]
                latest = np.searchsorted(other.t, times + 1e-4 * fastest, "right") - 1
                ages += float(np.mean(times - other.t[latest])) if len(times) else 0.0
            return round(ages / fastest, 3), clock.step

        return min((t for t in tracks if t.step <= 1.01 * LONGEST_STEP * fastest), key=staleness)
