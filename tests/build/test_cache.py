"""The cache of built files."""

import errno
import fcntl
import os
import signal
import subprocess
import sys
import time

import pytest
import support
from build_support import compiler, small_game

import symidg

COMPILE = (
    "import symidg, sys; print(symidg.load_game(sys.argv[1]).compile().dynamics([1, 2], [0, 0])[0])"
)


def start(cache, **environment):
    settings = os.environ | {"SYMIDG_CACHE_DIR": str(cache), **environment}
    command = [sys.executable, "-c", COMPILE, support.PAPER_FILE]
    options = {"stdout": subprocess.PIPE, "text": True, "start_new_session": True}
    return subprocess.Popen(command, cwd=support.ROOT, env=settings, **options)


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


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_a_file_system_without_flock(monkeypatch, tmp_path):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setenv("SYMIDG_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(fcntl, "flock", unsupported)
    assert small_game().compile("casadi").dynamics([0], [3]) == 3


def test_an_unusable_cache_folder(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SYMIDG_CACHE_DIR", str(tmp_path / "file" / "cache"))
    with pytest.warns(symidg.SymidgWarning, match="not writable"):
        assert small_game().compile("casadi").dynamics([0], [3]) == 3
