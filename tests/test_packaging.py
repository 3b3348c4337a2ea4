"""Installed in each usual way, symidg runs outside the checkout.

The new environments borrow this one's dependencies, so that nothing is downloaded.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
import support

ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def run(*command, cwd):
    done = subprocess.run(
        command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout") / "symidg"
    leftovers = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info")
    shutil.copytree(support.ROOT, folder, ignore=leftovers)
    for output in ("build", "dist"):
        shutil.rmtree(folder / output, ignore_errors=True)
    git = [
        support.require("git", "git"),
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.org",
    ]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        run(*git, *step, cwd=folder)
    run(sys.executable, "-m", "build", "--no-isolation", cwd=folder)
    return folder


@pytest.mark.parametrize("way", ["wheel", "sdist", "git", "folder"])
def test_installed_demo(checkout, tmp_path, way):
    source = {
        "wheel": next(checkout.glob("dist/*.whl")),
        "sdist": next(checkout.glob("dist/*.tar.gz")),
        "git": f"git+{checkout.as_uri()}",
        "folder": checkout,
    }[way]
    venv.create(tmp_path / "env", symlinks=True)
    python = tmp_path / "env" / "bin" / "python"
    packages = next(tmp_path.glob("env/lib/*/site-packages"))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    options = ["--no-deps", "--no-build-isolation", "--no-index", "--ignore-installed"]
    run(python, "-m", "pip", "install", *options, source, cwd=tmp_path)

    def templates(folder):
        return sorted(path.relative_to(folder) for path in Path(folder).rglob("*.jinja"))

    assert templates(packages / "symidg" / "templates") == templates(checkout / "templates")
    # From the checkout's root, Python imports the sources, which have no templates inside them.
    command = [python, "-m", "symidg"] if way == "folder" else [python.with_name("symidg")]
    assert "second: ok" in run(*command, "demo", cwd=checkout if way == "folder" else tmp_path)
