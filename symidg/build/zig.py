"""zig as a C compiler: clang, with a linker and the headers of every platform."""

import importlib.util
import os
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from symidg.build.cache import cache_folder
from symidg.build.platforms import PLATFORMS, Platform, glibc
from symidg.build.toolchain import Flags, Toolchain, ToolError, run, write_sources
from symidg.emit.native import fixed_sources

#: The parts of the C library that come with Windows 10 and later.
_UNIVERSAL_CRT = ("math", "heap", "string", "private", "runtime", "stdio")
#: Where zig may keep what it builds for itself; the first that is set counts.
_HOMES = ("ZIG_GLOBAL_CACHE_DIR", "LOCALAPPDATA", "XDG_CACHE_HOME", "HOME")


def packaged_zig() -> str | None:
    """The program inside the package ``ziglang``, which is quicker to start than its launcher."""
    try:
        spec = importlib.util.find_spec("ziglang")
    except (ImportError, ValueError):
        return None
    folders = (spec and spec.submodule_search_locations) or ()
    name = "zig.exe" if os.name == "nt" else "zig"
    return next(filter(None, (shutil.which(str(Path(each, name))) for each in folders)), None)


def target_flags(target: Platform, portable: bool) -> Flags:
    """Given a target, zig takes nothing from the system's compiler or headers."""
    library = (2, 17) if portable else min(glibc(), (2, 35))  # nothing of a later one is used
    if target not in PLATFORMS or (target.system == "linux" and not library):
        return ()
    system = {"windows": "windows-gnu", "darwin": "macos.11.0"}.get(target.system)
    system = system or f"linux-gnu.{library[0]}.{library[1]}"
    return "-target", f"{target.architecture}-{system}"


class Zig(Toolchain):
    """``zig cc``."""

    @property
    def title(self) -> str:
        return "ziglang"

    def baseline_spellings(self) -> list[Flags]:
        return super().baseline_spellings()[-1:]

    def link(self, folder: Path, inputs: Sequence[str], product: str) -> None:
        """zig builds its runtime on first use, for minutes on Windows. Plain C hardly needs it."""
        bare = ["-rtlib=none"]
        if self.platform.system == "windows":
            start = fixed_sources("windows_start.c")
            write_sources(folder, start)
            libraries = [f"-lapi-ms-win-crt-{part}-l1-1-0" for part in _UNIVERSAL_CRT]
            bare += ["-nostdlib", *self.compile(folder, start, "-fno-builtin"), *libraries]
        elif self.platform not in PLATFORMS:
            bare = []  # 32-bit processors need its arithmetic, and would miss it only on loading
        try:
            super().link(folder, [*inputs, "-s", *bare], product)
        except ToolError as error:
            if "undefined symbol" not in error.output:
                raise
            super().link(folder, [*inputs, "-s"], product)

    def _compile_flags(self) -> Flags:
        # Where it does not optimise, zig adds checks that need its runtime.
        return "-g0", "-fno-sanitize=undefined", "-fno-stack-protector", *super()._compile_flags()

    def _libmvec(self) -> str | None:
        """zig does not know this part of glibc, so it is given the system's file."""
        try:
            rows = os.fsdecode(Path("/proc/self/maps").read_bytes()).splitlines()
        except OSError:
            return None
        loaded = [Path(row.split(maxsplit=5)[-1]) for row in rows if "/libc" in row]
        beside = [path.with_name("libmvec.so.1") for path in loaded]
        return next((str(path) for path in beside if path.is_file()), None)

    def _run(self, folder: Path, *arguments: str) -> None:
        # Left alone, zig would keep a copy of every object file for ever.
        with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as scratch:
            variables = {"ZIG_LOCAL_CACHE_DIR": scratch}
            if not _has_home():
                variables["ZIG_GLOBAL_CACHE_DIR"] = str(cache_folder() / "zig")
            run([*self.command, *arguments], folder, variables)


def _has_home() -> bool:
    if not (home := next(filter(None, map(os.environ.get, _HOMES)), None)):
        return False
    nearest = next(filter(os.path.exists, (Path(home), *Path(home).absolute().parents)), Path(home))
    return nearest.is_dir() and os.access(nearest, os.W_OK)
