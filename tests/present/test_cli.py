"""The command line."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import support
from numpy.testing import assert_allclose
from support import PAPER_FILE

from symidg import load_game

COSTS = {
    "players": [
        {"name": "second", "control_weights": [1, 1], "state_weights": [1, 0, 1]},
        {"name": "first", "control_weights": [2, 2], "state_weights": [2, 0, 2]},
    ]
}


@pytest.fixture
def folder(tmp_path, monkeypatch, paper_data):
    monkeypatch.chdir(tmp_path)
    support.write_log(tmp_path / "log.csv", paper_data)
    (tmp_path / "costs.json").write_text(json.dumps(COSTS))
    return tmp_path


def test_demo(cli):
    code, out, _ = cli("demo")
    assert code == 0
    assert "Player 2, second: ok\n  Q_2 = x1**2 + x2**2" in out


def test_inspect(cli):
    code, out, _ = cli("inspect", PAPER_FILE)
    assert code == 0
    assert "Reduced basis: [x1*x2, x2**2]" in out
    assert "Control u1: structural rank 2 of 2" in out
    assert "Policy regressor: [-x1*(cos(2*x1) + 2)/2, -x2*(cos(2*x1) + 2)]" in out


def test_identify_prints_and_saves_the_same_document(cli, folder):
    load_game(PAPER_FILE).compile()  # or a busy machine shows the progress
    code, out, err = cli(
        "identify", PAPER_FILE, "log.csv", "--json", "-o", "result.json", "--threads", 2
    )
    assert (code, err, out) == (0, "", (folder / "result.json").read_text())
    document = json.loads(out)
    first = document["players"][0]
    assert (document["format"], first["status"], first["solution_set"]["dimension"]) == (2, "ok", 1)
    weights = first["control_weights"] + first["state_weights"] + first["value_weights"]
    assert_allclose(weights, support.PAPER_WEIGHTS, atol=1e-9)
    assert_allclose(first["solution_set"]["directions"], [support.PAPER_DIRECTION], atol=1e-9)
    assert cli("simulate", PAPER_FILE, "--costs", "result.json", "--start", "1,1")[0] == 0


def test_a_doubtful_result_exits_with_3(cli, folder):
    (folder / "short.csv").write_text("x1,x2,u1,u2\n0,1,-1.5,-1\n0,2,,-2\n")
    code, out, err = cli("identify", PAPER_FILE, "short.csv", "--json")
    assert (code, json.loads(out)["players"][0]["status"]) == (3, "underexcited")
    assert "warning: Left out 1 row" in err


@pytest.mark.parametrize(
    "starts", [["3,1", "--start", "-1,3"], ["3", "1", "-1", "3"], ["3 1", "-1,3"]]
)
def test_simulate(cli, folder, paper_data, starts):
    options = ["--costs", "costs.json", "--duration", 1, "--dt", 0.5]
    code, out, err = cli("simulate", PAPER_FILE, "--start", *starts, *options)
    header, *rows = out.splitlines()
    assert (code, header) == (0, "t,x1,x2,u1,u2")
    expected = np.vstack([paper_data.x[run][:1001:500] for run in (0, 3)])
    assert_allclose(np.loadtxt(rows, delimiter=",")[:, 1:3], expected, atol=1e-9)
    assert "V_1 = 0.5*x1**2 + x2**2" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["identify", "absent.toml", "log.csv"], "absent.toml"),
        (["identify", PAPER_FILE, "absent.csv"], "absent.csv"),
        (["identify", "log.csv", PAPER_FILE], "log.csv"),
        (["identify", PAPER_FILE, "."], "is a directory"),
        (["identify", PAPER_FILE, "log.csv", "-o", "log.csv"], "would be overwritten"),
        (["identify", PAPER_FILE, "log.csv", "-o", "no/result.json"], "does not exist"),
        (["identify", PAPER_FILE, "log.csv", "--set", "k"], "NAME=NUMBER"),
        (["identify", PAPER_FILE, "log.csv", "--set", "k=1"], "parameter 'k'"),
        (["simulate", PAPER_FILE, "--costs", "log.csv", "--start", "1,1"], "not a result"),
        (["simulate", PAPER_FILE, "--costs", "costs.json", "--start", "1"], "must be 2 finite"),
        (
            ["simulate", PAPER_FILE, "--costs", "costs.json", "--start", "1,1", "--dt", "0"],
            "positive --dt",
        ),
    ],
)
def test_bad_input_exits_with_2(cli, folder, arguments, message):
    code, out, err = cli(*arguments)
    assert (code, out) == (2, "")
    assert message in err


def python(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.run([sys.executable, *arguments], cwd=support.ROOT, check=False, **options)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="this system has no /dev/full")
def test_a_full_disk_behind_standard_output():
    with Path("/dev/full").open("w") as full:
        done = python("-m", "symidg", "inspect", PAPER_FILE, stdout=full)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("error: standard output: No space left")


def test_help_imports_nothing_heavy():
    done = python("-X", "importtime", "-m", "symidg", "--help")
    assert "identify" in done.stdout
    assert not any(name in done.stderr for name in ("sympy", "numpy", "scipy"))


def test_the_run_layer_imports_no_sympy():
    done = python("-X", "importtime", "-c", "import symidg; symidg.identify, symidg.solve_nash")
    assert "symidg.run.forward.game" in done.stderr
    assert "sympy" not in done.stderr


def test_a_parameter_that_is_set_reaches_the_log(cli, folder):
    (folder / "motor.toml").write_text(
        'states = ["x"]\ndrift = ["-x"]\nparameters = {k = 1}\ndata.columns.u = "k*current"\n'
        '[[players]]\nname = "p"\ncontrols = ["u"]\ninput_matrix = [[1]]\n'
    )
    (folder / "motor.csv").write_text("x,current\n1,-1\n2,-2\n")
    _, out, _ = cli("identify", "motor.toml", "motor.csv", "--json", "--set", "k=2")
    assert_allclose(json.loads(out)["players"][0]["state_weights"], [8])  # K² + 2K, for K = 2
