"""Find a C compiler that works: the one in CC, the system's, or that of the extra ``compiler``."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from symidg.build.cache import digest, forget, obtain
from symidg.build.platforms import Platform, host
from symidg.build.toolchain import NO_COMPILER_NEEDED, Toolchain, ToolError, write_sources
from symidg.build.zig import Zig, packaged_zig, target_flags
from symidg.emit.native import fixed_sources
from symidg.errors import BuildError, SymidgWarning

T = TypeVar("T")

#: The usual names of cross compilers, after the architecture.
_CROSS = {"windows": "w64-mingw32-gcc", "linux": "linux-gnu-gcc", "darwin": "apple-darwin-cc"}


class MissingToolchainError(BuildError):
    """This machine has no compiler that works, and nobody said that it had."""


def with_compiler(
    job: Callable[[Toolchain], T], *, target: Platform | None = None, quiet: bool = False
) -> T:
    """Do ``job`` with the best compiler, and warn of those that were passed over.

    Without a ``target``, CC may build for any platform, and the others build for this one.
    """
    toolchain, faults = _choose(target)
    try:
        done = job(toolchain)
    except ToolError:
        # An update of the system may have broken the compiler since it passed its trial.
        forget(_trial_key(toolchain))
        failed, (toolchain, faults) = toolchain, _choose(target)
        if toolchain == failed:
            raise
        done = job(toolchain)
    if faults and not quiet:
        warnings.warn(
            f"{' '.join(faults)} Building with {toolchain.title} instead. To mend that, "
            f"{_system_remedy()}.",
            SymidgWarning,
            stacklevel=2,
        )
    return done


def _choose(target: Platform | None) -> tuple[Toolchain, list[str]]:
    if named := _named():
        toolchain = _tried(named)
        if target in (None, toolchain.platform):
            return toolchain, []
    wanted, faults = target or host(), []
    for candidate in _candidates(target):
        try:
            toolchain = _tried(candidate)
        except ToolError as error:
            faults.append(f"The C compiler {candidate.title} does not work: {_gist(error)}.")
            continue
        if toolchain.platform == wanted:
            return toolchain, faults
        faults.append(
            f"The C compiler {candidate.title} builds for {toolchain.platform.name}, not for "
            f"{wanted.name}."
        )
    kind = "" if wanted == host() else f" for {wanted.name}"
    lack = f"No C compiler{kind} was found{' that works' if faults else ''}."
    remedy = "name a cross compiler in CC" if kind else _system_remedy()
    if not packaged_zig():
        remedy += ', or run pip install "symidg[compiler]"'
    advice = f"{remedy[0].upper()}{remedy[1:]}, {NO_COMPILER_NEEDED}."
    raise MissingToolchainError(" ".join([lack, *faults, advice]))


def _gist(error: ToolError) -> str:
    lines = error.output.splitlines() or ["it failed without a message"]
    return next((line for line in lines if "error" in line), lines[0]).rstrip(".")


def _system_remedy() -> str:
    if sys.platform == "darwin":
        return "install Apple's Command Line Tools with xcode-select --install"
    if sys.platform == "win32":
        return "put a 64-bit MinGW-w64 gcc or clang first on the PATH"
    return "install gcc or clang with the C library's headers (on Debian, build-essential)"


def _named() -> Toolchain | None:
    """CC is the user's own choice, so it is an error if it does not work."""
    named = os.environ.get("CC", "")
    words = [named] if shutil.which(named) else _words("CC")
    if not words:
        return None
    if not (path := shutil.which(words[0])):
        raise BuildError(
            f"The C compiler {named!r}, named by CC, was not found. Set CC to gcc or clang, unset "
            f"it, {NO_COMPILER_NEEDED}."
        )
    is_zig = any(Path(word).stem in ("zig", "python-zig", "ziglang") for word in words)
    command = (str(Path(path).absolute()), *words[1:])
    return (Zig if is_zig else Toolchain)(command, _user_flags(), host())


def _candidates(target: Platform | None) -> Iterator[Toolchain]:
    """For a named target zig comes first, since what it builds runs on older systems too."""
    wanted = target or host()
    # SYMIDG_CFLAGS is meant for this machine.
    flags = _user_flags() if wanted == host() else ()
    program = packaged_zig()
    options = target_flags(wanted, portable=bool(target))
    zig = [Zig((program, "cc", *options), flags, wanted)] if program else []
    if target:
        yield from zig
    names = ["cc", "gcc", "clang"]
    if wanted != host():
        names = [f"{wanted.architecture}-{_CROSS[wanted.system]}"]
    seen = set()
    for path in filter(None, map(shutil.which, names)):
        if Path(path).resolve() not in seen and not _is_apple_stub(path):
            seen.add(Path(path).resolve())
            yield Toolchain((str(Path(path).absolute()),), flags, wanted)
    if not target:
        yield from zig


def _is_apple_stub(path: str) -> bool:
    """Without the developer tools, macOS has programs that only open a dialog to install them."""
    select = Path("/usr/bin/xcode-select")
    if Path(path).parent != select.parent or not select.exists():
        return False
    return subprocess.run([select, "--print-path"], capture_output=True, check=False).returncode > 0


def _tried(toolchain: Toolchain) -> Toolchain:
    """The toolchain as its trial shows it to be."""
    try:
        return _trial(toolchain)
    except ToolError as error:
        if not toolchain.user_flags:
            raise
        _trial(replace(toolchain, user_flags=()))
        raise BuildError(
            f"The C compiler {toolchain.title} fails with SYMIDG_CFLAGS:\n{error.output}\nCorrect "
            f"or unset that variable, {NO_COMPILER_NEEDED}."
        ) from None


def _trial(toolchain: Toolchain) -> Toolchain:
    """Build a small library, which says who built it and for what. Only success is remembered."""

    def revealed(path: Path) -> Toolchain:
        built = path.read_bytes() if path.is_file() else b""
        if not (mark := re.search(rb"symidg trial: (\w+) (\w+) (\w+)\.", built)):
            raise ToolError.of(toolchain.command, "it wrote no object file")
        family, *found = (word.decode() for word in mark.groups())
        known = (own if word == "other" else word for word, own in zip(found, host(), strict=True))
        return replace(toolchain, platform=Platform(*known), is_gcc=family == "gcc")

    def make(folder: Path) -> None:
        write_sources(folder, _trial_sources())
        objects = toolchain.compile(folder, _trial_sources(), "-fno-lto")
        known = revealed(folder / "trial.o")
        known.link(folder, objects, f"trial{known.platform.suffix}")

    return revealed(obtain(_trial_key(toolchain), "trial.o", make))


def _trial_sources() -> dict[str, str]:
    return fixed_sources("trial.c", "export.h")


def _trial_key(toolchain: Toolchain) -> str:
    return digest(_trial_sources(), toolchain.identity())


def _user_flags() -> tuple[str, ...]:
    return tuple(_words("SYMIDG_CFLAGS"))


def _words(variable: str) -> list[str]:
    lexer = shlex.shlex(os.environ.get(variable, ""), posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if os.name == "nt":
        lexer.escape = ""  # there a backslash is part of a path
    try:
        return list(lexer)
    except ValueError as error:
        raise BuildError(f"Cannot read {variable}: {error}. Correct its quoting.") from None
