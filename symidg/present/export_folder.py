"""Write an export into a folder that may hold the user's files too.

A manifest lists the checksum of each file that was written. Only a file that still has its checksum
is replaced or removed.
"""

import contextlib
import hashlib
import json
import os
import re
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path

from symidg.errors import InputError, SymidgWarning

MANIFEST = ".symidg-export.json"
_FORMAT = 1
#: All names that an export has. None can lead out of the folder, on any platform.
_INSIDE = re.compile(r"\w[\w.]*(/\w[\w.]*)*", re.ASCII)

#: By path. While an export is under way, a file may have its old checksum or its new one.
Checksums = dict[str, list[str]]


def write_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    """Make ``folder`` hold ``files``, in place of its earlier export. A refusal changes nothing."""
    try:
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"Cannot export to {folder}: it is not a folder. Name a folder.")
        _update(folder, files)
    except OSError as error:
        raise InputError(
            f"Cannot export to {folder}: {error.strerror}. Choose a folder that is writable and "
            "has free space, and export again."
        ) from None


def _update(folder: Path, files: Mapping[str, bytes]) -> None:
    written = _read_manifest(folder)
    wanted = {name: [_checksum(content)] for name, content in files.items()}
    found = {name: _inspect(folder, name) for name in written | wanted}
    ours = {name: [mark] for name, mark in found.items() if mark in written.get(name, ())}
    changed = [name for name in files if [found[name]] != wanted[name]]
    if blocked := [name for name in changed if found[name] and name not in ours]:
        raise InputError(
            f"Nothing was exported to {folder}, since that would overwrite "
            + ", ".join(f"{name} ({_objection(found[name], name in written)})" for name in blocked)
            + ". Move what is in the way, or choose another folder."
        )
    stale = [name for name in written if name not in files and found[name]]
    meanwhile = {name: ours.get(name, []) + wanted.get(name, []) for name in ours | wanted}
    steps = [
        (MANIFEST, _manifest(meanwhile)),
        *((name, files[name]) for name in changed),
        *((name, None) for name in stale if name in ours),
        (MANIFEST, _manifest(wanted)),
    ]
    _carry_out(folder, steps)
    if kept := [name for name in stale if name not in ours]:
        warnings.warn(
            f"Kept {', '.join(kept)} in {folder}: no longer part of the export, but changed since "
            "it was written. Remove what you do not need.",
            SymidgWarning,
            stacklevel=4,
        )


def _carry_out(folder: Path, steps: list[tuple[str, bytes | None]]) -> None:
    """Write or remove files in order. All are drafted first, so a full disk changes none."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".symidg-", dir=folder) as drafts:
        for index, (_, content) in enumerate(steps):
            if content is not None:
                with Path(drafts, str(index)).open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
        for index, (name, content) in enumerate(steps):
            if content is None:
                (folder / name).unlink()
                with contextlib.suppress(OSError):  # a folder that holds anything stays
                    for parent in Path(name).parents[:-1]:
                        (folder / parent).rmdir()
            else:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                Path(drafts, str(index)).replace(folder / name)


def _inspect(folder: Path, name: str) -> str:
    """The file's checksum, or a sentence on what stands in its place; empty if nothing does."""
    for part in [*reversed(Path(name).parents[:-1]), Path(name)]:
        path = folder / part
        if path.is_symlink():
            return f"{part} is a symbolic link"
        if not path.exists():
            return ""
        kind, fits = ("file", path.is_file()) if part == Path(name) else ("folder", path.is_dir())
        if not fits:
            return f"{part} is not a {kind}"
    return _checksum((folder / name).read_bytes())


def _objection(found: str, listed: bool) -> str:
    if " " in found:
        return found
    return "edited since it was exported" if listed else "not from an earlier export"


def _read_manifest(folder: Path) -> Checksums:
    found = _inspect(folder, MANIFEST)
    if not found:
        return {}
    with contextlib.suppress(ValueError, TypeError, KeyError, AttributeError, RecursionError):
        stored = json.loads(b"" if " " in found else (folder / MANIFEST).read_bytes())
        if stored["format"] == _FORMAT:
            return {
                name: [mark for mark in marks if re.fullmatch("[0-9a-f]{64}", mark)]
                for name, marks in stored["files"].items()
                if _INSIDE.fullmatch(name)
            }
    raise InputError(
        f"{folder / MANIFEST} is not a list of exported files that this symidg can read. Remove it "
        "with the earlier export, or choose another folder."
    )


def _manifest(files: Checksums) -> bytes:
    return f"{json.dumps({'format': _FORMAT, 'files': files}, indent=1, sort_keys=True)}\n".encode()


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
