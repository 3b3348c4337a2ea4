"""Shared fixtures. Tests build into a cache of their own, so each run proves a cold build."""

import os
import shutil
import tempfile

import pytest
from hypothesis import settings

# The matrices are small, and BLAS threads would only fight the parallel workers for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    os.environ.setdefault("MPLBACKEND", "agg")
    if "SYMIDG_CACHE_DIR" not in os.environ:  # parallel workers inherit the first process's
        folder = os.environ["SYMIDG_CACHE_DIR"] = tempfile.mkdtemp(prefix="symidg-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture(scope="session")
def paper_model():
    from support import paper_game

    return paper_game().compile()


@pytest.fixture(scope="session")
def paper_data():
    from support import paper_runs

    return paper_runs()


@pytest.fixture(scope="session")
def paper_result(paper_model, paper_data):
    import symidg

    return symidg.identify(paper_model, paper_data)


@pytest.fixture
def cli(capsys):
    """Run the command line in this process; gives the exit code, the output and the errors."""
    import warnings

    from symidg.present.cli import main

    def run(*arguments):
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            warnings.simplefilter("default", UserWarning)
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run
