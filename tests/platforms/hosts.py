"""Run Python on this machine, for Windows under Wine, and for ARM under QEMU."""

import os
import shlex
import subprocess
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path

from support import ROOT

#: What setup.sh has filled.
FOLDER = Path(os.environ["SYMIDG_PLATFORMS"])


@dataclass(frozen=True)
class Host:
    python: tuple
    variables: dict = field(default_factory=dict)

    def given(self, **variables):
        return replace(self, variables=self.variables | variables)

    def run(self, *arguments, cwd):
        """The output of Python, which has to succeed without a warning of symidg's."""
        ours = ("CC", "PYTHONPATH", "SYMIDG_CFLAGS")
        inherited = {name: value for name, value in os.environ.items() if name not in ours}
        done = subprocess.run(
            [*map(str, (*self.python, *arguments))],
            cwd=cwd,
            env=inherited | {name: str(value) for name, value in self.variables.items()},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=900,
            check=False,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        assert not any(mark in done.stderr for mark in ("warning: ", "SymidgWarning")), done.stderr
        return done.stdout


def this_machine():
    return Host((sys.executable,), {"PYTHONPATH": f"{ROOT}:{ROOT / 'tests'}"})


def windows(scratch, mingw=False):
    """With no Python headers, and no compiler but that of the extra, or else MinGW's gcc."""
    python, paths = (
        FOLDER / "windows/python/python.exe",
        (ROOT, ROOT / "tests", FOLDER / "windows/site"),
    )
    variables = {
        "WINEPREFIX": FOLDER / "windows/prefix",
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "ucrtbase=n,b",
        "PYTHONPATH": ";".join(map(in_wine, paths)),
        "SYMIDG_CACHE_DIR": in_wine(scratch / "my cache é"),
    }
    if mingw:
        variables["CC"] = f'"{in_wine(python)}" "{in_wine(ROOT / "tests/platforms/mingw.py")}"'
    return Host(("wine", python), variables)


def in_wine(path):
    return f"Z:{path}".replace("/", "\\")


def arm(scratch, headers=True):
    """With gcc and Cython; or with no compiler but that of the extra, and no Python headers.

    QEMU cannot start a second ARM program, so the compilers are this machine's, building for ARM.
    """
    root = FOLDER / "arm/root"
    python = scratch / "python"
    qemu = shlex.join(["/usr/bin/qemu-aarch64", "-cpu", "cortex-a72", "-L", str(root)])
    program = shlex.quote(str(root / "usr/bin/python3.11"))
    python.write_text(f'#!/bin/sh\nexec {qemu} -0 "$0" {program} "$@"\n')
    python.chmod(0o755)
    paths = [ROOT, ROOT / "tests", FOLDER / "arm/site"]
    variables = {"PYTHONHOME": root / "usr", "SYMIDG_CACHE_DIR": scratch / "cache"}
    if headers:
        variables["CC"] = "aarch64-linux-gnu-gcc"
    else:
        import ziglang

        (scratch / "ziglang").symlink_to(Path(ziglang.__file__).parent)
        (scratch / "home").mkdir()
        (scratch / "home/lib").symlink_to(root / "usr/lib")
        variables |= {"PYTHONHOME": scratch / "home", "PATH": scratch / "home"}
        paths.append(scratch)
    return Host((python,), variables | {"PYTHONPATH": ":".join(map(str, paths))})
