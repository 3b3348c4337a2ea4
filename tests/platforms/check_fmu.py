"""One FMU, exported here, gives Python's weights elsewhere. Run by ``make platforms``."""

import numpy as np
import pytest
import support
from export_support import learned_in_python
from fmu_support import binaries, noisy_samples, rebuilt
from importers import in_fmpy
from numpy.testing import assert_allclose

import symidg
from tests.platforms import hosts


@pytest.fixture(scope="module")
def fmu(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmu")
    platforms = ["win64", "aarch64-linux", "darwin64", "aarch64-darwin"]
    symidg.export(support.paper_game(), "fmu", folder, platforms=platforms)
    return folder / "paper.fmu"


@pytest.fixture
def check(paper_model, tmp_path):
    def simulate(host, importer, path):
        (tmp_path / "unit.fmu").write_bytes(path.read_bytes())
        np.save(tmp_path / "samples.npy", noisy_samples())
        files = ["unit.fmu", "samples.npy", "weights.npy"]
        host(tmp_path).run("-m", "importers", importer, *files, cwd=tmp_path)
        expected = learned_in_python(paper_model, noisy_samples()).ravel()
        found = np.load(tmp_path / "weights.npy")
        print(f"The weights differ from Python's by {abs(found - expected).max():.1e}")
        assert_allclose(found, expected, atol=1e-9)

    return simulate


@pytest.mark.parametrize(
    ("host", "importer"),
    [(hosts.windows, "fmpy"), (hosts.windows, "libcosim"), (hosts.arm, "fmpy")],
)
def test_as_exported(fmu, check, host, importer):
    check(host, importer, fmu)


@pytest.mark.parametrize(
    ("host", "compiler", "place"),
    [
        (hosts.windows, "x86_64-w64-mingw32-gcc", "win64/paper.dll"),
        (hosts.arm, "aarch64-linux-gnu-gcc", "linux64/paper.so"),
    ],
)
def test_rebuilt_as_its_page_says(fmu, check, tmp_path, host, compiler, place):
    check(host, "fmpy", rebuilt(fmu, tmp_path, compiler, place))


def test_single_precision_on_windows_is_that_of_this_machine(tmp_path):
    game, path = support.paper_game(), str(tmp_path / "paper.fmu")
    symidg.export(game, "fmu", tmp_path, dtype="float32", platforms=["win64", "linux64"])
    np.save(tmp_path / "samples.npy", noisy_samples())
    files = ["paper.fmu", "samples.npy", "weights.npy"]
    hosts.windows(tmp_path).run("-m", "importers", "fmpy", *files, cwd=tmp_path)
    assert_allclose(np.load(tmp_path / "weights.npy"), in_fmpy(path, noisy_samples()), atol=1e-3)


def test_with_mingw_in_cc(check, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("CC", "x86_64-w64-mingw32-gcc")
        symidg.export(support.paper_game(), "fmu", tmp_path)
    assert list(binaries(tmp_path / "paper.fmu")) == ["win64/paper.dll"]
    check(hosts.windows, "fmpy", tmp_path / "paper.fmu")


@pytest.mark.parametrize("importer", ["fmpy", "libcosim"])
def test_exported_on_windows_for_linux(check, tmp_path, importer):
    options = ["--target=fmu", "--platform=linux64", "-o", "out"]
    game = hosts.in_wine(support.PAPER_FILE)
    hosts.windows(tmp_path).run("-m", "symidg", "export", game, *options, cwd=tmp_path)
    check(lambda _: hosts.this_machine(), importer, tmp_path / "out/paper.fmu")
