"""The manual's code and the examples run, and the links lead somewhere.

A page's blocks run in order, in one scratch folder. A ``console`` block has commands after ``$``,
each followed by lines that it must print. A block whose first line is a comment with a file's name
is saved under that name, as is one that the next sentence tells the reader to save. One that the
reader is told to put into a file replaces the lines there that have the same keys.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, example, put_into

from symidg.run.validate.findings import STATUSES

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(
    r"^```([\w{}-]*)[^\n]*\n(.*?)^```\n(?:\n(Save that as|Put that into) `(.+?)`)?",
    re.DOTALL | re.MULTILINE,
)
FILE_NAME = re.compile(r"(?:#|/\*) ([\w/]+\.\w+)(?: \*/)?\n")


def run_console(block, cli):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for command, *expected in map(str.splitlines, re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]):
        program, *arguments = shlex.split(command)
        if program == "symidg":  # in this process, which saves seconds of start-up each time
            code, out, errors = cli(*arguments)
        else:
            done = subprocess.run(
                command, shell=True, env=os.environ | {"PATH": path}, capture_output=True, text=True
            )
            code, out, errors = done.returncode, done.stdout, done.stderr
        assert code == 3 * any(line.endswith("misfit") for line in expected), f"{command}\n{errors}"
        assert set(expected) <= set(out.splitlines()), out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_runs(page, tmp_path, monkeypatch, cli):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    for language, block, told, name in BLOCK.findall(page.read_text("utf-8")):
        if told == "Put that into":
            put_into(Path(name), *block.splitlines())
        elif named := name or "".join(FILE_NAME.findall(block.partition("\n")[0] + "\n")):
            Path(named).write_text(block, "utf-8")
        elif language == "python":
            exec(compile(block, page.name, "exec"), namespace)
        elif language == "console":
            run_console(block, cli)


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


def test_every_finding_has_its_section():
    page = (ROOT / "docs" / "findings.md").read_text("utf-8")
    assert re.findall(r"^## `(\w+)`", page, re.MULTILINE) == list(STATUSES)
    listed = re.findall(r"^\| \[`(\w+)`\]\S+ \| `?(\w+)", page.replace("Unchanged", "ok"), re.M)
    assert listed == list(STATUSES.items())


def test_the_files_that_the_architecture_names_exist():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    named = re.findall(r"`((?:symidg|tests)/[\w/.]+)`", page)
    assert named
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_notebook(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    found = example("driver")
    driver = found["result"].players[0]
    assert driver.status == "ok"
    assert_allclose([*driver.state_weights, driver.delay], [0.04, 4, 0.2], rtol=0.02)
    assert found["score"].stable and min(found["score"].states.values()) > 0.99
    assert found["folder"] / "lane" / "include" / "lane.h" in found["files"]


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
