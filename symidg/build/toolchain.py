"""Find the C compiler and run it. Nothing here calls it just to ask what it is."""

import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from symidg.errors import BuildError

_REMEDY = 'or use backend="casadi" (--backend casadi), which needs no compiler'

# Never -ffast-math: it breaks NaN checks and can change the whole process's floating-point mode.
_FLAGS = ("-O2", "-fPIC", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast")
_VECTOR_FLAGS = ("-DSYMIDG_VECTORISE", "-march=native", "-mprefer-vector-width=512")


class MissingToolchainError(BuildError):
    """This machine cannot build extension modules, and nobody said that it could."""


class ToolError(BuildError):
    """A build tool ran and failed."""

    output = ""


@dataclass(frozen=True)
class Toolchain:
    """A compiler and how it is to be called."""

    command: tuple[str, ...]
    flags: tuple[str, ...]
    libraries: tuple[str, ...]

    def identity(self) -> tuple[object, ...]:
        """All that decides what the compiler makes of a source, for cache keys."""
        programs = [Path(path).resolve() for word in self.command if (path := shutil.which(word))]
        files = [(str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in programs]
        return self, files, _processor(), platform.libc_ver()

    def compile(self, folder: Path, source: str, *flags: str) -> str:
        """Compile a file of ``folder``, and return the object file's name."""
        target = f"{Path(source).stem}.o"
        run([*self.command, *self.flags, *flags, "-c", source, "-o", target], folder)
        return target

    def link(self, folder: Path, objects: Sequence[str], product: str) -> None:
        late_binding = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
        arguments = ["-shared", *late_binding, *objects, "-o", product, *self.libraries]
        run([*self.command, *self.flags, *arguments], folder)


def find_toolchains() -> list[Toolchain]:
    """The ways to build, best first: vectorised if the platform may allow it, and scalar."""
    command = _compiler()
    extra = tuple(_words("SYMIDG_CFLAGS"))
    scalar = Toolchain(command, _FLAGS + extra, ("-lm",))
    has_libmvec = platform.machine() == "x86_64" and platform.libc_ver()[0] == "glibc"
    if not has_libmvec or os.environ.get("SYMIDG_VECTORISE") == "0":
        return [scalar]
    return [Toolchain(command, _FLAGS + _VECTOR_FLAGS + extra, ("-lmvec", "-lm")), scalar]


def python_headers() -> Path:
    """The folder of Python.h."""
    folder = Path(sysconfig.get_path("include"))
    if not (folder / "Python.h").is_file():
        raise MissingToolchainError(
            f"Python's C headers are not in {folder}. Install them (on Debian, python3-dev), "
            f"{_REMEDY}."
        )
    return folder


def run(command: Sequence[str], folder: Path) -> None:
    """Run a build tool in ``folder``; a failure is a BuildError that quotes it."""
    try:
        done = subprocess.run(
            command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=False
        )
    except OSError as error:
        raise BuildError(
            f"Cannot run {command[0]}: {error.strerror}. Set CC to a C compiler, {_REMEDY}."
        ) from None
    if done.returncode:
        output = (done.stderr or done.stdout).decode(errors="replace").strip()[-1500:]
        failure = ToolError(
            f"`{shlex.join(command)}` failed with code {done.returncode}:\n{output}\n"
            f"Check that the disk has space, and that CC names a working gcc or clang, {_REMEDY}."
        )
        failure.output = output
        raise failure


def _compiler() -> tuple[str, ...]:
    named = os.environ.get("CC", "")
    if words := [named] if shutil.which(named) else _words("CC"):
        if path := shutil.which(words[0]):
            return (str(Path(path).absolute()), *words[1:])
        raise BuildError(
            f"The C compiler {named!r}, named by CC, was not found. Set CC to gcc or clang, unset "
            f"it, {_REMEDY}."
        )
    for name in ("cc", "gcc", "clang") if os.name == "posix" else ():
        if path := shutil.which(name):
            return (str(Path(path).absolute()),)
    raise MissingToolchainError(f"No C compiler was found. Install gcc or clang, {_REMEDY}.")


def _words(variable: str) -> list[str]:
    try:
        return shlex.split(os.environ.get(variable, ""))
    except ValueError as error:
        raise BuildError(f"Cannot read {variable}: {error}. Correct its quoting.") from None


@cache
def _processor() -> str:
    """What -march=native depends on; a cache may be shared between different machines."""
    try:
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0]
    except OSError:
        return platform.machine()
    wanted = ("model name", "flags", "Features", "CPU part")
    return repr(
        [platform.machine(), *(row for row in first.splitlines() if row.startswith(wanted))]
    )
