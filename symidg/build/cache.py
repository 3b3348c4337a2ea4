"""A folder of built files, keyed on all that went into them, and safe across processes."""

import atexit
import contextlib
import hashlib
import os
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path

import filelock
import platformdirs

from symidg.errors import BuildError, SymidgWarning

_CHECKSUM = "checksum"


def digest(*parts: object) -> str:
    """A key for plain data."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def lookup(key: str, product: str) -> Path | None:
    """The entry's file, if it is there and whole."""
    folder = cache_folder() / key
    with contextlib.suppress(OSError):
        if (folder / _CHECKSUM).read_bytes() == _checksum(folder / product):
            return folder / product
    return None


def obtain(key: str, product: str, build: Callable[[Path], object]) -> Path:
    """The entry's file. If it is missing or damaged, ``build`` makes it in an empty folder."""
    if found := lookup(key, product):
        return found
    root = cache_folder()
    draft = root / f"{key}.draft"
    try:
        with filelock.FileLock(root / f"{key}.lock"):
            if found := lookup(key, product):
                return found
            shutil.rmtree(draft, ignore_errors=True)  # left by a build that was killed
            try:
                draft.mkdir()
                build(draft)
                (draft / _CHECKSUM).write_bytes(_checksum(draft / product))
                shutil.rmtree(root / key, ignore_errors=True)
                _rename(draft, root / key)
            finally:
                shutil.rmtree(draft, ignore_errors=True)
    except OSError as error:
        remedy = "Check who owns it" if isinstance(error, PermissionError) else "Free some space"
        raise BuildError(
            f"Cannot write to {error.filename or root} in the cache: {error.strerror}. {remedy}, "
            "or set SYMIDG_CACHE_DIR to another folder."
        ) from None
    return root / key / product


def forget(key: str) -> None:
    """Have the entry built again when it is next wanted."""
    with contextlib.suppress(OSError):
        (cache_folder() / key / _CHECKSUM).unlink()


def _rename(draft: Path, entry: Path) -> None:
    """Windows refuses while a file inside is open, as a new library is to its virus scanner."""
    for pause in (0.1, 0.5, 2, 5) if os.name == "nt" else ():
        with contextlib.suppress(PermissionError):
            draft.rename(entry)
            return
        time.sleep(pause)
    draft.rename(entry)


def _checksum(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).hexdigest().encode()


def cache_folder() -> Path:
    """The user's, or a temporary one if that cannot be written to."""
    wanted = os.environ.get("SYMIDG_CACHE_DIR") or platformdirs.user_cache_dir("symidg")
    root = Path(wanted).expanduser().absolute()
    with contextlib.suppress(OSError):
        root.mkdir(parents=True, exist_ok=True)
    return root if root.is_dir() and os.access(root, os.W_OK) else _substitute(root)


@cache
def _substitute(root: Path) -> Path:
    warnings.warn(
        f"The cache folder {root} is not writable, so what is built now will not be kept. Set "
        "SYMIDG_CACHE_DIR to a writable folder.",
        SymidgWarning,
        stacklevel=2,
    )
    folder = tempfile.mkdtemp(prefix="symidg-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
