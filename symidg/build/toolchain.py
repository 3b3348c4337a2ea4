"""A C compiler with the flags that its family and its platform need."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from symidg.build.platforms import PLATFORMS, Platform, glibc, host, processor
from symidg.errors import BuildError

Flags = tuple[str, ...]

NO_COMPILER_NEEDED = 'or use backend="casadi" (--backend casadi), which needs no compiler'

# Never -ffast-math: it breaks NaN checks and can change the whole process's floating-point mode.
_FLAGS = ("-O2", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast")
#: Compilers would join a sine and a cosine into a call of sincos, which Windows does not have.
_WINDOWS_FLAGS = tuple(f"-fno-builtin-{name}" for name in ("sin", "cos", "sinf", "cosf"))
_VECTORISE = "-DSYMIDG_VECTORISE"
#: A compiler that does not know a variant's flag, or lacks its library, says one of these.
_REFUSALS = ("mvec", "_ZGV", "-march", "-mprefer", "-muse-unaligned", "unknown CPU")


class ToolError(BuildError):
    """A build tool ran and failed."""

    def __init__(self, message: str, output: str = "") -> None:
        super().__init__(message)
        self.output = output

    @classmethod
    def of(cls, command: Sequence[str], output: str, code: int = 0) -> "ToolError":
        return cls(
            f"`{shlex.join(command)}` failed{f' with code {code}' if code else ''}:\n{output}\n"
            "Check that the disk has space, and that CC names a working gcc or clang, "
            f"{NO_COMPILER_NEEDED}.",
            output,
        )

    @property
    def refuses_variant(self) -> bool:
        return any(word in self.output for word in _REFUSALS)


@dataclass(frozen=True)
class Toolchain:
    """A compiler and how it is to be called."""

    command: Flags
    user_flags: Flags
    #: What it builds for, and whether it is gcc and not clang. Its trial finds out both.
    platform: Platform
    is_gcc: bool = False
    #: Of a variant: the instructions that it may use, and what it links besides.
    instructions: Flags = ()
    libraries: Flags = ()

    @property
    def title(self) -> str:
        return self.command[0]

    def identity(self) -> tuple[object, ...]:
        """Which compiler this is, for cache keys."""
        programs = [Path(path).resolve() for word in self.command if (path := shutil.which(word))]
        files = [(str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in programs]
        return self.command, self.user_flags, files, host(), glibc()

    def settings(self) -> tuple[object, ...]:
        """All that decides what it makes of a source, for cache keys."""
        return self.identity(), self._compile_flags(), self._link_flags(), processor()

    def for_this_processor(self) -> list["Toolchain"]:
        """Its variants, the fastest first."""
        architecture, system = self.platform
        if self.platform not in PLATFORMS or os.environ.get("SYMIDG_VECTORISE") == "0":
            return [self]
        baseline = replace(self, instructions=(_VECTORISE,))  # SSE2 or NEON
        if architecture != "x86_64":
            return [baseline]
        flags: Flags = (_VECTORISE, "-march=native", "-mprefer-vector-width=512")
        if system == "windows" and self.is_gcc:
            # There gcc does not align the stack for AVX, yet saves registers as if it did.
            flags += ("-Wa,-muse-unaligned-vector-move",)
        variants = [replace(self, instructions=flags), baseline]
        if glibc() and (libmvec := self._libmvec()):
            flags += ("-DSYMIDG_LIBMVEC",)
            variants.insert(0, replace(self, instructions=flags, libraries=(libmvec,)))
        return variants

    def baseline_spellings(self) -> list[Flags]:
        """Flags that keep to the instructions which every processor of the architecture has."""
        architecture, system = self.platform
        # Without SSE3 none of its successors is used, whatever an earlier flag has asked for.
        limit = ("-mno-sse3",) if architecture == "x86_64" else ()
        first = {"x86_64": "x86-64", "aarch64": "armv8-a"}.get(architecture)
        known = first and (architecture, system) != ("aarch64", "darwin")
        # The second is zig's, for which CC may name a script.
        return [(f"-march={first}", *limit) if known else (), ("-march=baseline", *limit)]

    def compile(self, folder: Path, sources: Iterable[str], *flags: str) -> list[str]:
        """Compile the C files among ``sources``, which lie in ``folder``, to object files."""

        def one(source: str) -> str:
            target = f"{Path(source).stem}.o"
            self._run(folder, *self._compile_flags(), *flags, "-c", source, "-o", target)
            return target

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return list(pool.map(one, sorted(name for name in sources if name.endswith(".c"))))

    def link(self, folder: Path, inputs: Sequence[str], product: str) -> None:
        """Make a shared library of object files, and of any further arguments."""
        self._run(folder, "-shared", *inputs, "-o", product, *self._link_flags())

    def _compile_flags(self) -> Flags:
        system = _WINDOWS_FLAGS if self.platform.system == "windows" else ("-fPIC",)
        return *_FLAGS, *system, *self.instructions, *self.user_flags

    def _link_flags(self) -> Flags:
        system: Flags = ("-lm",)
        if self.platform.system == "windows":
            system = ("-static-libgcc", "-Wl,--no-insert-timestamp") if self.is_gcc else ()
        return "-O2", *self.user_flags, *self.libraries, *system

    def _libmvec(self) -> str | None:
        """How to link glibc's vector functions."""
        return "-lmvec"

    def _run(self, folder: Path, *arguments: str) -> None:
        run([*self.command, *arguments], folder)


def write_sources(folder: Path, sources: Mapping[str, str]) -> None:
    for name, text in sources.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text.encode())


def run(command: Sequence[str], folder: Path, variables: Mapping[str, str] | None = None) -> None:
    """Run a build tool in ``folder``; a failure is a ToolError that quotes it."""
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            env={**os.environ, **(variables or {})},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=False,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError as error:
        raise ToolError(
            f"Cannot run {command[0]}: {error.strerror}. Set CC to a C compiler, "
            f"{NO_COMPILER_NEEDED}.",
            str(error.strerror),
        ) from None
    if done.returncode:
        output = (done.stderr or done.stdout).decode(errors="replace").strip()[-1500:]
        raise ToolError.of(command, output, done.returncode)
