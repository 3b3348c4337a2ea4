"""Which compiler is taken, and what is said of those that are not."""

import platform
import sys

import numpy as np
import pytest
from build_support import compiler, only_programs_in, script, small_game, zig

import symidg

STUB = "echo 'xcrun: error: invalid active developer path' >&2; exit 1"


def test_the_default_is_vectorised_and_bound_by_cython(paper_model):
    capable = platform.machine() in ("x86_64", "aarch64", "arm64")
    assert (paper_model.backend, paper_model.vectorised) == ("cython", capable)
    assert "ctypes" not in repr(paper_model)


def test_a_missing_compiler_that_cc_names(monkeypatch):
    monkeypatch.setenv("CC", "/no/such/gcc")
    with pytest.raises(symidg.BuildError, match=r"/no/such/gcc.*Set CC.*casadi"):
        small_game().compile()


def test_a_failing_compiler_that_cc_names_is_quoted(monkeypatch, tmp_path):
    monkeypatch.setenv("CC", compiler(tmp_path, "echo 'No space left on device' >&2; exit 1"))
    with pytest.raises(symidg.BuildError, match="No space left on device"):
        small_game().compile()


def test_a_cross_compiler_cannot_build_the_kernels(monkeypatch):
    monkeypatch.setenv("CC", zig("-target x86_64-windows-gnu"))
    with pytest.raises(symidg.BuildError, match=r"compiler for win64, but this Python runs on"):
        small_game().compile()


def test_a_wrong_flag_is_not_blamed_on_the_compiler(monkeypatch):
    monkeypatch.setenv("SYMIDG_CFLAGS", "-fno-such-option")
    with pytest.raises(symidg.BuildError, match=r"SYMIDG_CFLAGS:\n.*no-such-option"):
        small_game().compile()


def test_the_systems_compiler_is_preferred_until_it_breaks(monkeypatch, tmp_path):
    log, broken = tmp_path / "calls", tmp_path / "broken"
    compiler(tmp_path, f'[ -e "{broken}" ] && {{ {STUB}; }}\necho "$@" >> "{log}"', "cc")
    only_programs_in(tmp_path, monkeypatch)
    monkeypatch.setattr("sysconfig.get_path", lambda _: "")  # the quicker binding will do
    small_game().compile()
    assert "batch.c" in log.read_text()
    broken.touch()
    with pytest.warns(symidg.SymidgWarning, match="developer path. Building with ziglang"):
        assert small_game(-3).compile().dynamics([0], [3]) == 3


@pytest.mark.parametrize(
    ("system", "remedy"),
    [("darwin", "xcode-select --install"), ("win32", "MinGW-w64"), ("linux", "build-essential")],
)
@pytest.mark.parametrize("behaviour", [STUB, "exit 0"])
def test_a_compiler_that_fails_its_trial_is_passed_over(
    system, remedy, behaviour, monkeypatch, tmp_path
):
    game = small_game()
    game.compile("casadi")  # CasADi finds its own libraries by sys.platform
    script(tmp_path / ("cc.exe" if system == "win32" else "cc"), behaviour)
    monkeypatch.setenv("PATHEXT", ".exe")
    only_programs_in(tmp_path, monkeypatch, extra=False)
    monkeypatch.setattr(sys, "platform", system)
    with pytest.warns(symidg.SymidgWarning, match=rf"does not work.*{remedy}.*symidg\[compiler"):
        assert game.compile().backend == "casadi"


def test_without_a_compiler_casadi_is_the_announced_fallback(monkeypatch, tmp_path):
    only_programs_in(tmp_path, monkeypatch, extra=False)
    with pytest.warns(symidg.SymidgWarning, match=r"CasADi.*No C compiler.*symidg\[compiler\]"):
        assert small_game().compile().backend == "casadi"
    with pytest.raises(symidg.BuildError, match="Install gcc or clang"):
        small_game().compile("cython")


@pytest.mark.parametrize("unknown", ["-lmvec", "-march=native"])
def test_with_less_to_go_on_the_kernels_stay_vectorised(unknown, monkeypatch, tmp_path):
    """Without libmvec functions go lane by lane; with two lanes, sin and cos are as on ARM."""
    refusal = f'case "$*" in *{unknown}*) echo "unknown {unknown}" >&2; exit 1;; esac'
    monkeypatch.setenv("CC", compiler(tmp_path, refusal))
    monkeypatch.setattr("sysconfig.get_path", lambda _: "")
    drift = ["sin(a)", "cos(a)", "exp(b)*atan2(a, b)"]
    model = symidg.Game(
        "g", ["a", "b", "c"], drift, [symidg.Player("p", ["u"], [0, 0, 1])]
    ).compile()
    rng = np.random.default_rng(0)
    a, b = (
        np.r_[np.pi / 2 * np.arange(-99, 99), np.geomspace(1e-9, 1e20, 303)],
        rng.normal(size=501),
    )
    expected = np.c_[np.sin(a), np.cos(a), np.exp(b) * np.arctan2(a, b)]
    assert model.vectorised
    assert "2 lanes" in repr(model) or unknown == "-lmvec"
    np.testing.assert_allclose(model.dynamics(np.c_[a, b, b], [0]), expected, rtol=1e-15)
