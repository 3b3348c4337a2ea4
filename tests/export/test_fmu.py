"""FMPy validates and runs the FMU, which keeps to the calling sequence of FMI 2.0."""

import re
import zipfile

import expression_cases as cases
import fmpy
import numpy as np
import pytest
import support
import sympy as sp
from build_support import only_programs_in
from export_support import (
    GAME_NAMES,
    STRICT,
    learned_in_python,
    paper_samples,
    run,
    spring,
)
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from fmu_support import HEADERS, noisy_samples, rebuilt, standard_headers
from importers import in_fmpy, in_libcosim, references, simulated
from numpy.testing import assert_allclose

import symidg


def exported(game, folder, **options):
    symidg.export(game, "fmu", folder, **options)
    path = str(next(folder.glob("*.fmu")))
    assert validate_fmu(path) == []
    return path


@pytest.fixture(scope="module")
def paper_fmu(paper_model, tmp_path_factory):
    return exported(paper_model, tmp_path_factory.mktemp("fmu"))


@pytest.fixture
def slave(paper_fmu, tmp_path):
    folder = fmpy.extract(paper_fmu, tmp_path)
    instance = fmpy.instantiate_fmu(folder, fmpy.read_model_description(folder))
    yield instance
    instance.freeInstance()


@pytest.fixture
def without_compiler(monkeypatch, tmp_path):
    only_programs_in(tmp_path, monkeypatch, extra=False)


def initialise(slave, **experiment):
    slave.setupExperiment(startTime=0, **experiment)
    slave.enterInitializationMode()
    slave.exitInitializationMode()


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({}, {}),
        ({"forgetting_time": 0.5}, {"forgetting_time": 0.5}),
        ({"law": 1, "seed": 7, "window": 1}, {"law": "paper", "seed": 7, "window": 1}),
    ],
)
def test_a_simulation_gives_pythons_weights(paper_fmu, paper_model, settings, options):
    samples = noisy_samples()
    end = simulated(paper_fmu, ["x1", "x2", "u1", "u2"], samples, **settings)
    found = [end[name] for name in end.dtype.names if re.match(r"\w+\.\w+_weights", name)]
    assert_allclose(found, learned_in_python(paper_model, samples, **options).ravel(), atol=1e-9)
    assert end["status"] == 0
    assert end["first.excitation"] > 0


def test_a_second_importer_gives_pythons_weights(paper_fmu, paper_model):
    pytest.importorskip("libcosimpy")
    expected = learned_in_python(paper_model, noisy_samples()).ravel()
    assert_allclose(in_libcosim(paper_fmu, noisy_samples()), expected, atol=1e-9)


def test_rebuilt_as_its_page_says(paper_fmu, paper_model, tmp_path):
    expected = learned_in_python(paper_model, noisy_samples()).ravel()
    assert_allclose(
        in_fmpy(str(rebuilt(paper_fmu, tmp_path)), noisy_samples()), expected, atol=1e-9
    )


def test_sources_for_linking_into_a_simulator_have_prefixed_names(paper_fmu, tmp_path):
    fmpy.extract(paper_fmu, tmp_path)
    headers = standard_headers(tmp_path / "headers")
    run("cc", f"-I{headers}", "-c", "sources/paper_fmu.c", cwd=tmp_path)
    assert " T paper_fmi2DoStep" in run("nm", tmp_path / "paper_fmu.o")


def test_states_are_saved_serialised_and_reset(paper_fmu, slave):
    inputs, weights = references(paper_fmu, r"[xu]\d"), references(paper_fmu, r".*weights.*")

    def advance(rows):
        for row in rows:
            slave.setReal(inputs, row)
            slave.doStep(0, 1e-3)
        return slave.getReal(weights)

    first, second = np.split(paper_samples()[::40] + 0.01, 2)
    initialise(slave)
    middle = advance(first)
    saved = slave.getFMUstate()
    serialised = slave.serializeFMUstate(saved)
    slave.freeFMUstate(saved)
    end = advance(second)
    assert end != middle
    restored = slave.deSerializeFMUstate(serialised)
    slave.setFMUstate(restored)
    slave.freeFMUstate(restored)
    assert (advance([]), advance(second)) == (middle, end)
    slave.terminate()
    slave.reset()
    initialise(slave)
    assert advance(first) == middle

    slave.setReal(inputs, [np.nan, 0, 0, 0])
    slave.doStep(0, 1e-3)
    assert (slave.getInteger(references(paper_fmu, "status")), advance([])) == ([1], middle)


@pytest.mark.parametrize(
    "misuse",
    [
        lambda slave, find: slave.doStep(0, -1),
        lambda slave, find: slave.doStep(1, 0.1),
        lambda slave, find: slave.getReal([10**6]),
        lambda slave, find: slave.getReal(find("law")),
        lambda slave, find: slave.setReal(find("window"), [1]),
        lambda slave, find: slave.setReal(find("first.residual"), [1]),
        lambda slave, find: slave.enterInitializationMode(),
        lambda slave, find: slave.deSerializeFMUstate(b"other"),
        lambda slave, find: (slave.reset(), slave.doStep(0, 0.1)),
        lambda slave, find: (slave.reset(), slave.setInteger(find("law"), [-1]), initialise(slave)),
    ],
)
def test_misuse_is_an_error_that_a_reset_clears(paper_fmu, slave, misuse):
    initialise(slave, stopTime=1)
    with pytest.raises(FMICallException):
        misuse(slave, lambda name: references(paper_fmu, name))
    slave.reset()
    initialise(slave)
    slave.doStep(0, 0.1)


def test_the_archive_and_its_symbols_keep_to_the_standard(paper_fmu, tmp_path):
    with zipfile.ZipFile(paper_fmu) as archive:
        assert all(entry.extract_version <= 20 for entry in archive.infolist())
        archive.extractall(tmp_path)
    assert not list(tmp_path.rglob("fmi2*.h"))
    table = run("nm", "-D", "--defined-only", next(tmp_path.glob("binaries/*/*")))
    types = (HEADERS / "fmi2FunctionTypes.h").read_text()
    wanted = re.sub(r"for Model Exchange\s*\*.*?for Co-Simulation", "", types, flags=re.DOTALL)
    assert set(table.split()[2::3]) == set(re.findall(r"(fmi2\w+)TYPE\b", wanted))

    listed = fmpy.read_model_description(paper_fmu).buildConfigurations[0].sourceFileSets[0]
    assert listed.sourceFiles == sorted(path.name for path in tmp_path.glob("sources/*.c"))
    # With the standard's own headers, the compiler checks each function's signature.
    for compiler, headers in (("gcc", [f"-I{HEADERS}"]), ("clang", [])):
        command = [support.require(compiler, compiler), "-std=c99", *STRICT, "-fsyntax-only"]
        run(*command, *headers, *listed.sourceFiles, cwd=tmp_path / "sources")


def test_parameters_costs_and_clashing_names_in_float32(tmp_path):
    x, u, k = sp.Symbol("status"), sp.Symbol('<"θ" & u>'), sp.Symbol("law")
    player = symidg.Player("p", [u], [[1]])
    game = symidg.Game("3d <é>", [x], [-k * x], [player], parameters={k: 1.5})
    path = exported(game, tmp_path, dtype="float32", costs=[symidg.Cost([2], [8])])
    samples = np.outer(np.linspace(1, 2, 300), [1, -2])
    assert simulated(path, [x.name, u.name], samples[:1])["p.state_weights[1]"] == 4
    end = simulated(path, [x.name, u.name], samples, law=3, law_=0)
    assert end["p.state_weights[1]"] == pytest.approx(16, rel=1e-5)  # (2 + k)² - k²
    assert (end["p.converged"], end["status_"]) == (True, 0)


@pytest.mark.usefixtures("without_compiler")
@pytest.mark.parametrize("game", [*map(spring, GAME_NAMES[:7]), None], ids=[*GAME_NAMES[:7], "all"])
def test_any_name_gives_a_valid_fmu_even_without_a_compiler(game, tmp_path):
    game = game or cases.awkward_game()
    with pytest.warns(symidg.SymidgWarning, match="sources but no binary. No C compiler"):
        description = fmpy.read_model_description(exported(game, tmp_path))
    inputs = [each.name for each in description.modelVariables if each.causality == "input"]
    assert inputs[:-1] == [state.name for state in game.states]
    assert description.modelName == game.name


def test_a_missing_compiler_that_was_asked_for_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", str(tmp_path / "missing"))
    with pytest.raises(symidg.BuildError, match=r"FMU's binary.*missing.*Set CC"):
        symidg.export(spring(), "fmu", tmp_path / "out")
    assert not (tmp_path / "out").exists()
