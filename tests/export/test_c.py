"""The exported C builds strictly, stands alone, and gives the numbers of Python."""

import ctypes
import re
import runpy
import subprocess
from pathlib import Path

import expression_cases as cases
import numpy as np
import pytest
import support
from export_support import (
    GAME_NAMES,
    PAPER_COSTS,
    STRICT,
    learned_in_python,
    off_the_set,
    paper_samples,
    run,
    spring,
)
from numpy.testing import assert_allclose

import symidg

REPLAY = Path(__file__).with_name("replay.c")
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


def build(folder, *arguments, compiler="gcc"):
    sources = sorted(folder.glob("src/*.c"))
    command = [support.require(compiler, compiler), "-std=c99", *STRICT, "-Iinclude"]
    run(*command, *arguments, *sources, "-lm", "-o", "built", cwd=folder)
    return folder / "built"


def replayed(program, samples, passes=1):
    """The joined weights (passes, laws, players, 8)."""
    samples.tofile(program.parent / "samples")
    printed = run(program, program.parent / "samples", passes)
    return np.array(printed.split(), float).reshape(passes, 2, 2, 8)


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_interleaved_laws_match_python_under_sanitizers(compiler, paper_model, tmp_path):
    trial = [support.require(compiler, compiler), *SANITIZERS, "-xc", "-"]
    if subprocess.run(trial, input=b"int main(void) {}", cwd=tmp_path, check=False).returncode:
        support.require(f"{compiler}'s sanitizer library", "libclang-rt-dev build-essential")
    symidg.export(paper_model, "c", tmp_path)
    program = build(tmp_path, *SANITIZERS, REPLAY, compiler=compiler)
    bad = np.array([[np.nan, 0, 0, 0], [0, 0, np.inf, 0], [1e300, 1, 1, 1]])
    (found,) = replayed(program, np.insert(paper_samples(), 100, bad, axis=0))
    for weights, law in zip(found, ("rls", "paper"), strict=True):
        expected = learned_in_python(paper_model, paper_samples(), law=law)
        assert_allclose(weights, expected, rtol=0, atol=1e-9)


def test_float32_is_single_precision_and_stays_on_the_set(paper_model, tmp_path):
    symidg.export(paper_model, "c", tmp_path, dtype=np.float32)
    program = build(tmp_path, "-O2", "-Wfloat-conversion", REPLAY)
    found = replayed(program, paper_samples(), passes=64)  # 1 024 000 steps
    assert off_the_set(found).max() < 1e-2
    for path in [*tmp_path.glob("src/*"), *tmp_path.glob("include/*")]:
        code = re.sub(r"/\*.*?\*/", "", path.read_text(), flags=re.DOTALL)
        assert not re.findall(
            r"\bdouble\b|\bpowf?\b|\b\d+(?:\.\d*|(?:\.\d*)?e[-+]?\d+)(?![\w.])", code
        )


def test_cmake_links_two_games_into_a_cpp_program(paper_model, tmp_path):
    cmake = support.require("cmake", "cmake")
    support.require("g++", "g++")
    symidg.export(paper_model, "c", tmp_path / "first")
    symidg.export(spring("test"), "c", tmp_path / "second", dtype="float32")
    (tmp_path / "main.cpp").write_text(
        '#include "paper.h"\n#include "test.h"\n#include "test.h"\n'
        "int main() {\n"
        "    paper_learner first; test_learner second; float x = 2, u = 1, rate;\n"
        "    test_dynamics(&x, &u, test_default_parameters, &rate);\n"
        "    return paper_learner_init(&first, 0) || test_learner_init(&second, 0) || rate != -2;\n"
        "}\n"
    )
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.15)\nproject(both C CXX)\n"
        f"add_compile_options({' '.join(STRICT)})\n"
        "add_subdirectory(first)\nadd_subdirectory(second)\n"
        "add_executable(both main.cpp)\ntarget_link_libraries(both paper game_test)\n"
    )
    run(cmake, "-S.", "-Bbuild", cwd=tmp_path)
    run(cmake, "--build", "build", "-j2", cwd=tmp_path)
    run(tmp_path / "build" / "both")

    table = run("nm", "--portability", tmp_path / "build" / "first" / "libpaper.a")
    symbols = [line.split()[:2] for line in table.splitlines() if not line.endswith(":")]
    assert {kind for _, kind in symbols} <= set("TtRrU"), "only code and constants"
    assert all(name.startswith("paper_") for name, kind in symbols if kind in "TR")
    needed = {name for name, kind in symbols if kind == "U" and not name.startswith("paper_")}
    mathematics = {"sin", "cos", "exp", "expm1", "sqrt", "floor", "frexp", "ldexp"}
    assert needed <= mathematics | {"memcpy", "memset", "__stack_chk_fail"}


def test_the_example_builds_with_cmake_and_starts_from_the_costs(paper_model, paper_data, tmp_path):
    folder, cmake = tmp_path / "my models" / "é", support.require("cmake", "cmake")
    symidg.export(paper_model, "c", folder, costs=PAPER_COSTS, dtype="float32")
    settings = ["-DCMAKE_BUILD_TYPE=Debug", f"-DCMAKE_C_FLAGS={' '.join(STRICT)}"]
    run(cmake, "-S.", "-Bbuild", *settings, cwd=folder, CC=support.require("clang", "clang"))
    run(cmake, "--build", "build", "-j2", cwd=folder)
    for log in ([], [support.write_log(tmp_path / "log.csv", paper_data)]):
        printed = run(folder / "build" / "paper_example", *log)
        weights = [row.split() for row in re.findall("(?:control|state) weights:(.*)", printed)]
        assert_allclose(np.concatenate(weights).astype(float), [1, 1, 1, 0, 1] * 2, atol=1e-3)
    assert "16000 of 16001 lines" in printed


def kernels_of(game, folder, dtype, **options):
    """Calls a kernel of the exported library; an argument that is a word names a default."""
    symidg.export(game, "c", folder, dtype=dtype, **options)
    prefix = next(folder.glob("include/*.h")).stem
    library = ctypes.CDLL(str(build(folder, "-shared", "-fPIC", "example.c")))

    def call(name, size, *arguments):
        out = np.empty(size, dtype)
        pointers = [
            library[f"{prefix}_default_{each}"]
            if isinstance(each, str)
            else np.array(each, dtype).ctypes
            for each in arguments
        ]
        library[f"{prefix}_{name}"](*pointers, out.ctypes)
        return out

    return call


@pytest.mark.parametrize(("dtype", "rtol"), [("float64", 1e-15), ("float32", 3e-7)])
def test_expressions(dtype, rtol, tmp_path):
    call = kernels_of(cases.expression_game(), tmp_path, dtype)
    rates = [call("dynamics", len(x), x, [0], "parameters") for x in cases.points()]
    count = len(cases.SLOPES)
    rows = [
        call("stationarity_rows", count + 1, x, "parameters", [0] * count) for x in cases.points()
    ]
    cases.check(rates, rows, rtol)


def test_awkward_names(tmp_path):
    call = kernels_of(cases.awkward_game(), tmp_path, "float32")
    factors = np.arange(1, len(cases.AWKWARD_NAMES) + 1)
    assert_allclose(call("dynamics", len(factors), factors, [0], "parameters"), factors**2)


def test_costs_without_values_are_solved_at_the_models_parameters(tmp_path):
    model = spring().compile("casadi").with_parameters(k=3)
    call = kernels_of(model, tmp_path, "float64", costs=[symidg.Cost([2], [32])])
    assert_allclose(call("policy", 1, [1], "parameters", "policy_weights"), -2)
    assert_allclose(call("value", 1, [1], "parameters", "value_weights"), 4)
    weights = ["parameters", "control_weights", "state_weights"]
    assert_allclose(call("running_cost", 1, [1], [3], *weights), 50)


def test_three_players_with_several_controls(tmp_path):
    game = support.random_linear_game(2, states=3, controls=[2, 1, 2])
    symidg.export(game.declare(), "c", tmp_path, costs=game.costs())
    printed = run(build(tmp_path, "example.c"))
    assert printed.count(": converged") == 3
    rows = [row.split() for row in re.findall("(?:control|state) weights:(.*)", printed)]
    truth = [c.weights / c.control_weights[game.own(i)][0] for i, c in enumerate(game.costs())]
    assert_allclose(np.concatenate(rows).astype(float), np.concatenate(truth), atol=1e-4)


def test_any_name_of_a_game(tmp_path):
    folders = [tmp_path / str(index) for index in range(len(GAME_NAMES))]
    for name, folder in zip(GAME_NAMES, folders, strict=True):
        symidg.export(spring(name), "c", folder)
        # As one unit, which is quicker and shows that a unity build works too.
        unit = "".join(f'#include "{path}"\n' for path in sorted(folder.rglob("*.c")))
        (folder / "all").write_text(unit)
        command = [support.require("gcc", "gcc"), "-std=c99", *STRICT, "-fsyntax-only", "-Iinclude"]
        run(*command, "-xc", "all", cwd=folder)


def test_the_learner_converges_on_a_cortex_m4f(paper_data, tmp_path):
    compiler = support.require("arm-none-eabi-gcc", "gcc-arm-none-eabi libnewlib-arm-none-eabi")
    support.require("qemu-system-arm", "qemu-system-arm")
    if not Path(run(compiler, "-print-file-name=nano.specs").strip()).is_absolute():
        support.require("newlib", "libnewlib-arm-none-eabi")
    firmware = runpy.run_path(str(support.ROOT / "benchmarks" / "firmware" / "measure.py"))
    image = firmware["build"](tmp_path)
    assert "paper_learner_step" in image["symbols"]
    assert image["flash"] <= 32 * 1024
    assert not [name for name in image["symbols"] if re.search("__aeabi_(d|.*2d)|alloc", name)]
    for law in ("paper", "rls"):
        found = firmware["run"](tmp_path, paper_data, law)
        assert found["refused"] == 0
        assert off_the_set(found["weights"]).max() < 1e-2
        assert image["ram"] + found["stack"] <= 4 * 1024
    assert found["converged"]


def test_float32_learns_in_awkward_units_and_the_header_gives_its_limit(tmp_path):
    # The spring with q = 4 and k = 1.5, in units that make the policy's term 1e15 and q tiny.
    player = symidg.Player("p", ["u"], [[1e7]])
    game = symidg.Game("press", ["x"], ["-1.5 * x"], [player])
    symidg.export(game, "c", tmp_path, dtype="float32")
    t = np.arange(1000) * 1e-3
    x = 1e8 * np.exp(-2.5 * t)
    np.savetxt(tmp_path / "log.csv", np.column_stack([t, x, -1e-7 * x]), delimiter=",")
    printed = run(build(tmp_path, "example.c"), tmp_path / "log.csv")
    assert "1000 of 1000 lines" in printed
    assert float(re.search("state weights: (.*)", printed)[1]) == pytest.approx(4e-14, 1e-3, 0)
    assert float(re.search(": converged, residual (.*)", printed)[1]) < 0.01
    assert "beyond 2e+15" in (tmp_path / "include" / "press.h").read_text()


def test_names_stay_readable_in_the_header_and_the_readme(tmp_path):
    player = symidg.Player("Jürgen", ["u"], [[0], [1]], cost_basis="diagonal")
    symidg.export(symidg.Game("rig", ["θ", "pos 2"], ["`pos 2`", "-θ"], [player]), "c", tmp_path)
    header = (tmp_path / "include" / "rig.h").read_text()
    assert "theta, pos 2" in header and "Jurgen" in header and "&#" not in header
    assert "`θ**2`, `` `pos 2`**2 ``" in (tmp_path / "README.md").read_text("utf-8")
