"""Stand-ins for compilers, and machines that lack one."""

import sys
import sysconfig

import support

import symidg


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return str(path)


def compiler(folder, text, name="my cc"):
    """A script that runs ``text``, and then the system's compiler."""
    real = support.require("cc", "gcc")
    return script(folder / name, f'{text}\nPATH=/usr/bin:/bin exec "{real}" "$@"')


def zig(*arguments):
    """The compiler of the extra, as a user would name it in CC."""
    return " ".join([f'"{sys.executable}" -m ziglang cc', *arguments])


def only_programs_in(folder, monkeypatch, extra=True):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(folder))
    if not extra:
        monkeypatch.setitem(sys.modules, "ziglang", None)


def python_headers_in(folder, monkeypatch):
    usual = sysconfig.get_path
    monkeypatch.setattr(
        sysconfig,
        "get_path",
        lambda name, *rest, **more: (
            str(folder) if name == "include" else usual(name, *rest, **more)
        ),
    )


def small_game(rate=-1):
    return symidg.Game("small", ["x"], [f"{rate}*sin(x)"], [symidg.Player("p", ["u"], [[1]])])
