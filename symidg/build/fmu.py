"""Compile an FMU's binary for this platform, and pack the archive."""

import io
import platform
import sys
import warnings
import zipfile
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from symidg.build.cache import digest, obtain
from symidg.build.toolchain import MissingToolchainError, find_toolchains
from symidg.emit.export.fmu import fmu_files
from symidg.emit.export.subject import Subject
from symidg.errors import BuildError, SymidgWarning

#: Only the fmi2 functions are visible, so FMUs in one simulator cannot call each other's code.
_FLAGS = ("-std=c99", "-ffp-contract=off", "-fvisibility=hidden", "-g0")


def build_fmu(subject: Subject) -> dict[str, str | bytes]:
    """The files of the target ``fmu``."""
    texts = fmu_files(subject)
    files = {name: text.encode() for name, text in texts.items()}
    try:
        files[f"binaries/{_binary_name(subject.prefix)}"] = _compiled(texts)
    except BuildError as error:
        cause = str(error).partition(", or use backend=")[0].rstrip(".")  # no back end helps here
        if not isinstance(error, MissingToolchainError):
            raise BuildError(f"Cannot build the FMU's binary. {cause}.") from None
        message = f"The FMU has sources but no binary. {cause}, or let the importer compile them."
        warnings.warn(message, SymidgWarning, stacklevel=3)
    return {f"{subject.prefix}.fmu": _packed(files), "README.md": subject.render("fmu/README.md")}


def _compiled(files: Mapping[str, str]) -> bytes:
    toolchain = find_toolchains()[-1]  # the scalar one, whose code runs on other processors too
    sources = {Path(name).name: text for name, text in files.items() if name.startswith("sources/")}

    def make(folder: Path) -> None:
        for name, text in sources.items():
            (folder / name).write_bytes(text.encode())
        with ThreadPoolExecutor() as pool:
            units = [name for name in sources if name.endswith(".c")]
            objects = list(pool.map(lambda name: toolchain.compile(folder, name, *_FLAGS), units))
        toolchain.link(folder, objects, "fmu.so")

    return obtain(digest(sources, _FLAGS, toolchain.identity()), "fmu.so", make).read_bytes()


def _binary_name(identifier: str) -> str:
    """FMI 2.0 names the x86 platforms, and takes the names of others from FMI 3.0."""
    system, machine = platform.system().lower(), platform.machine().lower()
    if machine in ("x86_64", "amd64", "i386", "i686"):
        folder = f"{system.replace('windows', 'win')}{64 if sys.maxsize > 2**32 else 32}"
    else:
        folder = f"{machine.replace('arm64', 'aarch64')}-{system}"
    return f"{folder}/{identifier}.{ {'darwin': 'dylib', 'windows': 'dll'}.get(system, 'so') }"


def _packed(files: Mapping[str, bytes]) -> bytes:
    """A zip archive with no trace of when, or by whom, it was made."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in sorted(files):
            entry = zipfile.ZipInfo(name, date_time=(1980, 1, 1, 0, 0, 0))
            entry.create_system = 3  # Unix, whose permissions follow
            entry.external_attr = (0o100755 if name.startswith("binaries/") else 0o100644) << 16
            archive.writestr(entry, files[name], zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
