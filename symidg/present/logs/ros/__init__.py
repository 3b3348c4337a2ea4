"""ROS 1 and ROS 2 bags, and MCAP files. Each topic is a group of channels."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from symidg.present.logs.labels import OWN_CLOCK, Label
from symidg.present.logs.ros.fields import Field, fields_of, stamp_of
from symidg.present.logs.ros.stores import Store, opened
from symidg.present.logs.streamed import Batch, StreamedGroup
from symidg.present.logs.table import Run, reading, require, warn
from symidg.present.logs.wanted import Wanted

_BATCH = 4096
#: A topic's fields are those of its first messages.
_SAMPLED = 32
_SECOND = 10**9
#: A clock that reads less counts from the start of a simulation, and not from 1970.
_UNIX = 10**8 * _SECOND
_RECEIVED = Label("receive_time", "receive_time", "s", clock=True)
_STAMPED = Label("header.stamp", "header.stamp", "s", clock=True)


class _Topic(NamedTuple):
    name: str
    fields: Sequence[Field]
    #: When the first message was received, and the stamp in its header if the stamps advance.
    received: int
    stamp: int | None


def open_bag(name: str, path: Path, wanted: Wanted) -> list[Run]:
    """The topics that have numbers, as one run."""
    require("ros", name, "a ROS bag or an MCAP file", "rosbags", "mcap")
    with reading(name, Exception), opened(path) as store:
        topics = [topic for key in store.counts if (topic := _sample(store, key))]
    if store.unreadable and (not wanted.required or wanted.absent(_labels(topics))):
        listed = "; ".join(f"{key}, {why}" for key, why in islice(store.unreadable.items(), 8))
        warn(f"{name} has topics that cannot be decoded: {listed}.")
    needed = [topic for topic in topics if wanted.present(_labels([topic]))] or topics
    stamped = _by_stamp(needed)
    origin = min((t.stamp or 0 if t.name in stamped else t.received for t in needed), default=0)
    origin = origin if origin > _UNIX else 0
    groups = []
    for topic in topics:
        clocks = [OWN_CLOCK, _RECEIVED, *([] if topic.stamp is None else [_STAMPED])]
        read = partial(_batches, path, topic, topic.name in stamped, origin)
        labels = [*_labels([topic]), *clocks]
        groups.append(StreamedGroup(f"{name}, topic {topic.name}", labels, read, origin or None))
    return [groups]


def _labels(topics: Sequence[_Topic]) -> list[Label]:
    return [field.label for topic in topics for field in topic.fields]


def _sample(store: Store, topic: str) -> _Topic | None:
    with closing(store.messages(topic)) as messages:
        first = list(islice(messages, _SAMPLED))
    fields = {f.label.text: f for _, message in first for f in fields_of(topic, message)}
    if not fields:
        return None
    stamps = [stamp_of(message) or 0 for _, message in first]
    # Publishers leave stamps at zero, and those of several on one topic are out of order.
    advance = stamps == sorted(stamps) and stamps[-1] > (stamps[0] if stamps[1:] else 0)
    return _Topic(topic, list(fields.values()), first[0][0], stamps[0] if advance else None)


def _by_stamp(topics: Sequence[_Topic]) -> set[str]:
    """The topics to time by their headers, which are free of the delays of transport.

    Stamps that are far from the recorder's clock, as in a simulation, serve only if all agree.
    """
    lags = {each.name: each.received - each.stamp for each in topics if each.stamp is not None}
    if lags and len(lags) == len(topics) and max(lags.values()) - min(lags.values()) < _SECOND:
        return set(lags)
    return {name for name, lag in lags.items() if abs(lag) < _SECOND}


def _batches(
    path: Path, topic: _Topic, stamped: bool, origin: int, positions: Sequence[int]
) -> Iterator[Batch]:
    def seconds(nanoseconds: int | None) -> float:
        return np.nan if nanoseconds is None else (nanoseconds - origin) / _SECOND

    def cell(at: int, received: int, message: object) -> object:
        if at < len(topic.fields):
            return topic.fields[at].of(message)
        by_stamp = (stamped, False, True)[at - len(topic.fields)]
        return seconds(stamp_of(message) if by_stamp else received)

    with opened(path) as store, closing(store.messages(topic.name)) as messages:
        count = 0
        while rows := [[cell(at, *each) for at in positions] for each in islice(messages, _BATCH)]:
            count += len(rows)
            done = count / max(store.counts[topic.name], count)
            yield [np.array(column) for column in zip(*rows, strict=True)], done
