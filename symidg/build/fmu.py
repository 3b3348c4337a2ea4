"""Compile an FMU's binaries, and pack the archive."""

import io
import struct
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from symidg.build.cache import digest, obtain
from symidg.build.compilers import MissingToolchainError, with_compiler
from symidg.build.libraries import first_accepted
from symidg.build.platforms import Platform
from symidg.build.toolchain import NO_COMPILER_NEEDED, Flags, Toolchain, write_sources
from symidg.emit.export.fmu import fmu_files
from symidg.emit.export.subject import Subject
from symidg.errors import BuildError, SymidgWarning

#: Only the fmi2 functions are visible, so FMUs in one simulator cannot call each other's code.
_FLAGS = ("-std=c99", "-ffp-contract=off", "-fvisibility=hidden", "-g0", "-DSYMIDG_OWN_FMI_TYPES")
#: Each part of a universal binary starts on a page of Apple's processors, of 2**14 bytes.
_PAGE_BITS = 14


def build_fmu(subject: Subject, platforms: Sequence[Platform] = ()) -> dict[str, str | bytes]:
    """The files of the target ``fmu``. Without ``platforms``, the compiler's own is built for."""
    texts = fmu_files(subject)
    sources = {Path(name).name: text for name, text in texts.items() if name.startswith("sources/")}
    build = partial(_compiled, sources, subject.prefix)
    targets: Sequence[Platform | None] = list(platforms) or [None]
    binaries: dict[Platform, bytes] = {}
    try:
        binaries.update(with_compiler(build, target=each) for each in targets)
    except BuildError as error:
        cause = str(error).replace(f", {NO_COMPILER_NEEDED}", "").rstrip(".")  # it is no help here
        if platforms or not isinstance(error, MissingToolchainError):
            raise BuildError(f"Cannot build the FMU's binary. {cause}.") from None
        message = f"The FMU has sources but no binary. {cause}, or let the importer compile them."
        warnings.warn(message, SymidgWarning, stacklevel=3)
    files = {name: text.encode() for name, text in texts.items()} | _placed(
        binaries, subject.prefix
    )
    page = subject.render("fmu/README.md", platforms=sorted(each.name for each in binaries))
    return {f"{subject.prefix}.fmu": _packed(files), "README.md": page}


def _compiled(
    sources: Mapping[str, str], identifier: str, toolchain: Toolchain
) -> tuple[Platform, bytes]:
    product = identifier + toolchain.platform.suffix

    def build(baseline: Flags) -> Path:
        def make(folder: Path) -> None:
            write_sources(folder, sources)
            toolchain.link(folder, toolchain.compile(folder, sources, *_FLAGS, *baseline), product)

        return obtain(digest(sources, _FLAGS, baseline, toolchain.settings()), product, make)

    built = first_accepted([partial(build, each) for each in toolchain.baseline_spellings()])
    return toolchain.platform, built.read_bytes()


def _placed(binaries: Mapping[Platform, bytes], identifier: str) -> dict[str, bytes]:
    """Each in the standard's folder, and in the classic one too, where most importers look on ARM.

    The standard gives the classic folders to x86, which therefore comes first. Only on macOS can
    one file serve both processors.
    """
    placed = {(each.classic_name, each.suffix): binary for each, binary in binaries.items()}
    placed |= {(each.name, each.suffix): binary for each, binary in binaries.items()}
    if len(macs := sorted(each for each in binaries if each.system == "darwin")) > 1:
        placed["darwin64", ".dylib"] = _universal([binaries[each] for each in reversed(macs)])
    return {
        f"binaries/{folder}/{identifier}{suffix}": binary
        for (folder, suffix), binary in placed.items()
    }


def _universal(libraries: Sequence[bytes]) -> bytes:
    """One Mach-O file of several: a big-endian table of them, and then each as it is."""
    page = 1 << _PAGE_BITS
    table, body = struct.pack(">II", 0xCAFEBABE, len(libraries)), b""
    for library in libraries:
        body += bytes(-len(body) % page)
        processor = struct.unpack_from("<II", library, 4)
        table += struct.pack(">5I", *processor, page + len(body), len(library), _PAGE_BITS)
        body += library
    return table.ljust(page, b"\0") + body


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
