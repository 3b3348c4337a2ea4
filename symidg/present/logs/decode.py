"""Turn a stream of bytes into text, whole lines at a time and without waiting for more."""

import codecs
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

from symidg.errors import InputError
from symidg.files import marked_encoding

#: Gives at most so many bytes, and none at the end.
Read = Callable[[int], bytes]

_CHUNK_BYTES = 1 << 21
_LONGEST_LINE = 1 << 24
_UNMARKED = (
    *("utf-8", "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257"),
    *("cp932", "gbk", "cp949", "cp950", "mac_roman", "cp850"),
)


def chunks_of_lines(read: Read, names: Sequence[str], name: str) -> Iterator[str]:
    """The text that has arrived, with ``\\n`` for line ends. Only a last line can lack one.

    ``names`` are words that the text should hold, by which its code page can be told.
    """
    start = b""
    while (len(start) < 4 or not {*b"\r\n"} & {*start[:4096]}) and len(start) < 4096:
        if not (more := read(_CHUNK_BYTES)):
            break
        start += more
    decoder = codecs.getincrementaldecoder(_encoding(start, names, name))("replace")
    rest, after_return = "", False
    for data in chain([start], iter(lambda: read(_CHUNK_BYTES), b"")):
        text = decoder.decode(data)
        if not text:
            continue
        # A carriage return ends its line at once; the line feed that may follow it is dropped.
        text, after_return = text.removeprefix("\n" if after_return else ""), text.endswith("\r")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        end = text.rfind("\n") + 1
        if end:
            yield rest + text[:end]
            rest = ""
        rest += text[end:]
        if len(rest) > _LONGEST_LINE:
            raise InputError(f"{name} has a line of over 16 MB. Write a line for each sample.")
    if rest := rest.rstrip("\0\x1a"):  # what a power cut or DOS leaves at the end
        yield rest


def _encoding(start: bytes, names: Sequence[str], name: str) -> str:
    if marked := marked_encoding(start):
        return marked
    head = start[:256].rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 + 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd:
        raise InputError(
            f"{name} is neither text nor in a known format. Save it as CSV, Parquet, NPZ, .mat "
            "or xlsx."
        )
    # Digits are the same in every code page, so the right one is any that spells the names.
    foreign = [word.casefold() for word in names if not word.isascii()]

    def merit(encoding: str) -> tuple[int, bool]:
        text = codecs.getincrementaldecoder(encoding)("replace").decode(start[: 1 << 16])
        return sum(word in text.casefold() for word in foreign), "\ufffd" not in text

    return "utf-8" if start.isascii() else max(_UNMARKED, key=merit)
