"""The systems and processors that code is built for, under their names in the FMI standard."""

import os
import platform
import sys
import sysconfig
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from symidg.errors import check_choice


class Platform(NamedTuple):
    """A platform tuple of FMI 3.0."""

    architecture: str
    system: str

    @property
    def name(self) -> str:
        """Its folder in an FMU. FMI 2.0 names the x86 platforms, and takes the others from 3.0."""
        return self.classic_name if self.architecture.startswith("x86") else "-".join(self)

    @property
    def classic_name(self) -> str:
        """The name by system and word size, which many importers use on any processor."""
        narrow = self.architecture == "x86" or self.architecture.endswith("32")
        return f"{self.system.replace('windows', 'win')}{32 if narrow else 64}"

    @property
    def suffix(self) -> str:
        """Of a shared library."""
        return {"windows": ".dll", "darwin": ".dylib"}.get(self.system, ".so")


#: Those that the extra ``compiler`` builds for, from any host.
PLATFORMS = tuple(
    Platform(architecture, system)
    for architecture in ("x86_64", "aarch64")
    for system in ("windows", "linux", "darwin")
)


def platform_named(name: str) -> Platform:
    """By its name in FMI 2.0, or by its platform tuple."""
    known = {each.name: each for each in PLATFORMS}
    tuples = {"-".join(each): each for each in PLATFORMS}
    if name not in tuples:
        check_choice("platform", name, known)
    return (known | tuples)[name]


@cache
def host() -> Platform:
    """What this Python can load. Under emulation, that is not the machine's own platform."""
    if os.name == "nt":
        system, machine = "windows", sysconfig.get_platform().removeprefix("win-")
    else:
        system, machine = os.uname().sysname.lower(), os.uname().machine
    wide = sys.maxsize > 2**32
    if machine in ("x86_64", "amd64", "i386", "i686", "win32"):
        machine = "x86_64" if wide else "x86"
    elif machine.startswith(("arm", "aarch")):
        machine = "aarch64" if wide else "aarch32"
    return Platform(machine, system)


def glibc() -> tuple[int, ...]:
    """Its version; empty if this Python runs on another C library."""
    name, version = platform.libc_ver() if host().system == "linux" else ("", "")
    return tuple(map(int, version.split(".")[:2])) if name == "glibc" else ()


@cache
def processor() -> str:
    """What -march=native depends on; a cache may be shared between different machines."""
    try:
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0]
    except OSError:
        found = np.show_config(mode="dicts").get("SIMD Extensions")
        return repr([host(), os.environ.get("PROCESSOR_IDENTIFIER"), found])
    wanted = ("model name", "flags", "Features", "CPU part")
    return repr([host(), *(row for row in first.splitlines() if row.startswith(wanted))])
