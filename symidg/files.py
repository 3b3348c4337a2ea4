"""Users' files: tell their encoding, and write them so that no reader sees a part."""

import codecs
import os
import shutil
import uuid
from pathlib import Path

from symidg.errors import InputError

PathLike = str | os.PathLike[str]

#: UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's byte-order mark names, if it has one."""
    return next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replace ``path`` by ``content`` (text is UTF-8); on failure ``path`` stays as it was."""
    data = content.encode() if isinstance(content, str) else content
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            target.write_bytes(data)  # a pipe or a device must be written to, not replaced
        else:
            _replace(target.resolve(), data)
    except OSError as error:
        # Windows does not replace a file that another program, such as Excel, has open.
        held = os.name == "nt" and isinstance(error, PermissionError) and target.exists()
        remedy = "Close it in other programs, or choose" if held else "Choose"
        raise InputError(
            f"Cannot write {path}: {error.strerror}. {remedy} a file in a folder that exists, is "
            "writable and has free space."
        ) from None


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
