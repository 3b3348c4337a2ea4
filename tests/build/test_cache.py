"""The cache and the compiler."""

import os
import platform
import shutil
import signal
import subprocess
import sys
import time

import pytest
import support

import symidg

COMPILE = (
    "import symidg, sys; print(symidg.load_game(sys.argv[1]).compile().dynamics([1, 2], [0, 0])[0])"
)


def start(cache, **environment):
    settings = os.environ | {"SYMIDG_CACHE_DIR": str(cache), **environment}
    command = [sys.executable, "-c", COMPILE, support.PAPER_FILE]
    options = {"stdout": subprocess.PIPE, "text": True, "start_new_session": True}
    return subprocess.Popen(command, cwd=support.ROOT, env=settings, **options)


def compiler(folder, script):
    path = folder / "my cc"
    path.write_text(f'#!/bin/sh\n{script}\nexec "{support.require("cc", "gcc")}" "$@"\n')
    path.chmod(0o755)
    return str(path)


def small_game(rate=-1):
    return symidg.Game("small", ["x"], [f"{rate}*sin(x)"], [symidg.Player("p", ["u"], [[1]])])


def test_the_default_is_vectorised_where_libmvec_is(paper_model):
    capable = platform.machine() == "x86_64" and platform.libc_ver()[0] == "glibc"
    assert (paper_model.backend, paper_model.vectorised) == ("cython", capable)


def test_four_processes_build_once_and_a_fifth_calls_no_compiler(tmp_path):
    cache, log = tmp_path / "my models" / "é", tmp_path / "calls"
    counting = compiler(tmp_path, f'echo "$@" >> "{log}"')
    processes = [start(cache, CC=counting) for _ in range(4)]
    assert [each.communicate()[0] for each in processes] == ["0.0\n"] * 4
    calls = log.read_text()
    assert calls.count("batch.c") == 1
    assert start(cache, CC=counting).communicate()[0] == "0.0\n"
    assert log.read_text() == calls


def test_killed_builds_and_damaged_entries_are_rebuilt(tmp_path):
    cache, stop = tmp_path / "cache", tmp_path / "stop"
    stop.touch()
    stalling = compiler(tmp_path, f'[ -e "{stop}" ] && touch "{stop}.seen" && sleep 60')
    process = start(cache, CC=stalling)
    while not stop.with_suffix(".seen").exists() and process.poll() is None:
        time.sleep(0.02)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    stop.unlink()
    assert start(cache, CC=stalling).communicate()[0] == "0.0\n"
    for file in [*cache.glob("*/library.so"), *cache.glob("*/program.pickle")]:
        file.write_bytes(file.read_bytes()[:500])
    assert start(cache, CC=stalling).communicate()[0] == "0.0\n"
    assert not list(cache.glob("*.draft"))


def test_a_second_compile_does_not_derive(monkeypatch):
    small_game(-2).compile("casadi")
    monkeypatch.setattr("symidg.build.compile.derive", lambda _: pytest.fail("derived again"))
    small_game(-2).compile("casadi")
    with pytest.raises(pytest.fail.Exception):
        small_game(-2.5).compile("casadi")


def test_a_missing_compiler_that_cc_names(monkeypatch):
    monkeypatch.setenv("CC", "/no/such/gcc")
    with pytest.raises(symidg.BuildError, match=r"/no/such/gcc.*Set CC.*casadi"):
        small_game().compile()


def test_a_failing_compiler_is_quoted(monkeypatch, tmp_path):
    monkeypatch.setenv("CC", compiler(tmp_path, "echo 'No space left on device' >&2; exit 1"))
    with pytest.raises(symidg.BuildError, match="No space left on device"):
        small_game().compile()


def test_without_libmvec_the_build_is_scalar(monkeypatch, tmp_path):
    script = 'case "$*" in *-lmvec*) echo "cannot find -lmvec" >&2; exit 1;; esac'
    monkeypatch.setenv("CC", compiler(tmp_path, script))
    model = small_game().compile()
    assert not model.vectorised
    assert model.dynamics([0], [3]) == 3


def test_without_a_compiler_casadi_is_the_announced_fallback(monkeypatch, tmp_path):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert not shutil.which("cc")
    with pytest.warns(symidg.SymidgWarning, match="CasADi.*No C compiler"):
        assert small_game().compile().backend == "casadi"
    with pytest.raises(symidg.BuildError, match="Install gcc or clang"):
        small_game().compile("cython")


def test_an_unusable_cache_folder(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SYMIDG_CACHE_DIR", str(tmp_path / "file" / "cache"))
    with pytest.warns(symidg.SymidgWarning, match="not writable"):
        assert small_game().compile("casadi").dynamics([0], [3]) == 3
