"""The manual's code and the examples run, and the links lead somewhere.

A page's blocks run in order, in one scratch folder. A ``console`` block has commands after ``$``,
each followed by lines that it must print. A block whose first line is a comment with a file's name
is saved under that name, as is one that the next sentence tells the reader to save.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, example

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```\n(?:\nSave that as `(.+?)`)?", re.DOTALL | re.MULTILINE)
FILE_NAME = re.compile(r"(?:#|/\*) ([\w/]+\.\w+)(?: \*/)?\n")


def run_console(block):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "PYTHONPATH": str(ROOT), "PYTHON": sys.executable}
    for command, *expected in map(str.splitlines, re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]):
        script = f'symidg() {{ "$PYTHON" -m symidg "$@"; }}; {command}'
        done = subprocess.run(
            script, shell=True, env=environment, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, f"{command}\n{done.stderr}"
        assert set(expected) <= set(done.stdout.splitlines()), done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    for language, block, name in BLOCK.findall(page.read_text("utf-8")):
        if named := name or "".join(FILE_NAME.findall(block.partition("\n")[0] + "\n")):
            Path(named).write_text(block, "utf-8")
        elif language == "python":
            exec(compile(block, page.name, "exec"), namespace)
        elif language == "console":
            run_console(block)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    prose = BLOCK.sub("", page.read_text("utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
            ]


def test_cart_pole():
    found = example("cart_pole")
    assert found["result"].ok
    for player, truth in zip(found["result"].players, found["truth"], strict=True):
        assert_allclose(player.state_weights, truth.state_weights, rtol=1e-3)
    # Its textbook linearisation, with the angle counted anticlockwise from upright.
    rates = found["model"].dynamics([0, 1e-7, 0, 0], [0, 0]) / 1e-7
    assert_allclose(rates[2:], [0.3 * 9.81, 1.3 * 9.81 / 0.5])


def test_paper_experiments():
    """The expected figures are the paper's, or were recomputed with NumPy alone."""
    found = example("paper_experiments")
    exact, value, cost = (found[name]() for name in ("exact_bases", "value_error", "cost_error"))
    assert np.all(exact["NSAE (x, u)"] < 1e-4)
    assert_allclose(exact["beta at w = 0.714"], [1.004, 0.498, 2], atol=5e-4)
    assert value["status"] == "misfit"
    assert_allclose([value["policy weights"][0], *value["alpha"]], [0.4891, 1.999, 2], atol=5e-5)
    assert_allclose(value["NSAE of the fitted policy"], [260.5, 567.2], atol=0.05)
    assert_allclose(
        [*cost["alpha"], *cost["beta"]], [1.415, 3.592, -3.568, -5.509, 3.301], atol=5e-4
    )
