"""A newcomer's way from a spreadsheet to a C program, guided only by what symidg prints."""

import json
import re
import subprocess
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose
from support import ROOT, example, put_into, require

import symidg

#: How a message spells the line that cures a finding.
REMEDY = {"delay": r'delay = "\w+"', "offset": r"feedforward = \[.*?\]"}


def test_an_offset_spoils_the_delay_but_is_the_only_finding(tmp_path):
    example("record_person")["record"](tmp_path / "person.csv", seed=2)
    person = symidg.Player("p", ["Hand"], [0, 1], cost_basis="diagonal", delay="estimate")
    drift, rest = ["Speed", "-Speed + Disturbance"], {"signals": {"Disturbance": 0}}
    game = symidg.Game("g", ["Position", "Speed"], drift, [person], data={"run": "Trial"}, **rest)
    result = symidg.identify(game.compile(), symidg.load_logs(game, tmp_path / "person.csv"))
    assert result.players[0].findings == ("offset",)


def test_a_person_with_a_delay_and_an_offset(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example("record_person")["record"]("person.csv", seed=1)
    assert cli("init", "person.csv")[0] == 0
    game = Path("game.toml")
    put_into(game, 'drift = ["Speed", "-Speed + Disturbance"]', "input_matrix = [[0], [1]]")

    manual = (ROOT / "docs" / "findings.md").read_text("utf-8")
    for finding, remedy in REMEDY.items():
        code, out, _ = cli("identify", game, "person.csv", "--json")
        (player,) = json.loads(out)["players"]
        assert (code, player["status"], player["findings"][0]) == (3, "misfit", finding)
        line = re.search(remedy, player["message"])[0]
        assert line in manual.split(f"## `{finding}`")[1].split("\n## ")[0]
        put_into(game, line)
    assert cli("identify", game, "person.csv", "-o", "result.json")[0] == 0
    (player,) = json.loads(Path("result.json").read_text())["players"]
    assert player["status"] == "ok"
    found = [*player["state_weights"], player["delay"], *player["feedforward_weights"][0]]
    assert_allclose(found, [9, 1, 0.15, 0.3], rtol=0.03)

    # The export's own example learns the same from the log, in the layout that it asks for.
    assert cli("export", game, "--target", "c", "--costs", "result.json", "-o", "out")[0] == 0
    rows = np.loadtxt(
        Path("person.csv").read_text().replace(",", ".").split("\n")[1:], delimiter=";"
    )
    np.savetxt("samples.txt", rows[:, [1, 2, 3, 5, 4]] * [1e-3, 1, 1, 1, 1])
    compiler, sources = require("cc", "build-essential"), Path("out").rglob("*.c")
    subprocess.run(
        [compiler, "-std=c99", "-Iout/include", *sources, "-lm", "-o", "main"], check=True
    )
    out = subprocess.check_output(["./main", "samples.txt"], text=True)
    assert "Learned from 12000 of 12000 lines." in out
    learned = " ".join(re.findall(r"(?:state weights|of all controls): (.*)", out)).split()
    assert_allclose(np.array(learned, float), [9, 1, 0.3], rtol=0.1)
