"""Decoded messages by topic: from bags through rosbags, and from MCAP files through mcap."""

import json
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Protocol

ROS1_MARK, MCAP_MARK = b"#ROSBAG V", b"\x89MCAP"
_UNDEFINED = "as the file has no usable definition of {}"
#: When a message was received, in nanoseconds, and the message.
Messages = Generator[tuple[int, Any], None, None]


class Store(Protocol):
    #: By topic, how many messages it has; 0 if the file does not say.
    counts: dict[str, int]
    #: By topic, why its messages cannot be decoded.
    unreadable: dict[str, str]

    def messages(self, topic: str) -> Messages:
        """In the order in which they were received."""


@contextmanager
def opened(path: Path) -> Iterator[Store]:
    """A file of any of these formats, or the folder of a ROS 2 bag."""
    from rosbags import rosbag1, rosbag2

    start = b""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(16)
            if start.startswith(MCAP_MARK):
                file.seek(0)
                yield _Mcap(file)
                return
    ros1 = start.startswith(ROS1_MARK)
    with (rosbag1 if ros1 else rosbag2).Reader(path) as reader:
        yield _Bag(reader, ros1)


class _Bag:
    def __init__(self, reader: Any, ros1: bool) -> None:
        self._reader, self._ros1 = reader, ros1
        self.counts = {topic: info.msgcount for topic, info in reader.topics.items()}
        self.unreadable: dict[str, str] = {}

    def messages(self, topic: str) -> Messages:
        connections = self._reader.topics[topic].connections
        kind, definition = connections[0].msgtype, connections[0].msgdef
        decode = _decoder(kind, definition.data, definition.format.name == "IDL", self._ros1)
        if decode is None:
            self.unreadable[topic] = _UNDEFINED.format(kind)
            return
        count = 0
        with closing(self._reader.messages(connections)) as stored:
            for _, received, data in stored:
                count += 1
                yield received, decode(data)
        if count < self.counts[topic]:
            raise EOFError(
                f"{topic} has {count} of the {self.counts[topic]} messages that the index lists; "
                "for a ROS 2 bag, try the files in its folder"
            )


class _Mcap:
    def __init__(self, file: Any) -> None:
        from mcap.reader import make_reader

        file.seek(-8, 2)
        if not file.read().startswith(MCAP_MARK):
            raise EOFError("it does not end as an MCAP file does; `mcap recover` may mend it")
        file.seek(0)
        self._reader = make_reader(file, validate_crcs=True)
        summary = self._reader.get_summary()
        self._indexed = bool(summary and summary.chunk_indexes)
        self.counts: dict[str, int] = {}
        self.unreadable: dict[str, str] = {}
        if summary and summary.channels:
            counts = summary.statistics.channel_message_counts if summary.statistics else {}
            for key, channel in summary.channels.items():
                self.counts[channel.topic] = self.counts.get(channel.topic, 0) + counts.get(key, 0)
        else:
            stored = self._reader.iter_messages(log_time_order=False)
            self.counts = {channel.topic: 0 for _, channel, _ in stored}

    def messages(self, topic: str) -> Messages:
        decode: Callable[[Any], Any] | None = None
        # Without an index, mcap would hold all messages to sort them.
        for schema, channel, message in self._reader.iter_messages(
            [topic], log_time_order=self._indexed
        ):
            encoding = channel.message_encoding
            if decode is None and encoding == "json":
                decode = json.loads
            elif decode is None and schema and encoding in ("ros1", "cdr"):
                is_idl = schema.encoding.endswith("idl")
                decode = _decoder(schema.name, schema.data.decode(), is_idl, encoding == "ros1")
            if decode is None:
                other = f"which is in {encoding} and not in ros1, cdr or json"
                undefined = _UNDEFINED.format(schema.name if schema else "it")
                self.unreadable[topic] = undefined if encoding in ("ros1", "cdr") else other
                return
            yield message.log_time, decode(message.data)


def _decoder(kind: str, definition: str, is_idl: bool, ros1: bool) -> Callable[[Any], Any] | None:
    """Bags from before ROS 2 Iron have no definitions, but the standard types are known."""
    from rosbags.typesys import (
        Stores,
        TypesysError,
        get_types_from_idl,
        get_types_from_msg,
        get_typestore,
    )

    kind = kind if "/msg/" in kind else kind.replace("/", "/msg/", 1)
    types = get_typestore(Stores.EMPTY if definition else Stores.ROS2_HUMBLE)
    with suppress(TypesysError):  # one odd topic must not keep the others from being read
        if is_idl:
            for part in filter(str.strip, definition.split("=" * 80 + "\n")):
                text = part.partition("\n")[2] if part.startswith("IDL: ") else part
                types.register(get_types_from_idl(text))
        elif definition:
            types.register(get_types_from_msg(definition, kind))
    if kind not in types.fielddefs:
        return None
    return partial(types.deserialize_ros1 if ros1 else types.deserialize_cdr, typename=kind)
