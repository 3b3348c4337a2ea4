"""``symidg init``: the file that it writes reads the log, once the dynamics are filled in."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from log_support import RUN, F, P, T, V, write_bag, write_csv
from numpy.testing import assert_allclose

import symidg


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def log(header, *columns, name="log.csv"):
    return write_csv(Path(name), header, np.column_stack(columns).tolist())


def filled_in():
    """The game that init wrote, with dynamics that rest at 0."""
    text = Path("game.toml").read_text("utf-8")
    text = re.sub(r"(?m)^drift.*", lambda line: line[0].replace('"..."', "0"), text)
    Path("game.toml").write_text(text.replace('"..."', "1"), "utf-8")
    return symidg.load_game("game.toml")


def roles(game):
    return [[each.name for each in kind] for kind in (game.states, game.controls, game.signals)]


def test_the_file_has_the_columns_the_clock_and_the_runs(cli):
    header = "Trial,Time [ms],Hand [N],Angle [deg],Speed,Target [deg],Sample,Mass"
    trial, rows = 1 + (T[len(T) // 2] < T), np.arange(len(T))
    path = log(header, trial, 1000 * T, F, np.degrees(P), V, np.degrees(V), rows, 1 + 0 * T)
    assert cli("init", path)[:2] == (
        0,
        'Wrote game.toml. Check its guesses, and fill in each "...".\n',
    )
    game = filled_in()
    assert roles(game) == [["Angle", "Speed"], ["Hand"], ["Target"]]
    data = symidg.load_logs(game, path).read()
    assert len(data.x) == 2
    found = np.column_stack([*map(np.concatenate, (data.t, data.x, data.u, data.signals))])
    assert_allclose(found, np.c_[RUN, V], atol=1e-12)


def test_blanks_are_refused_with_their_place(cli):
    cli("init", log("t,p,v,F", RUN))
    code, _, errors = cli("identify", "game.toml", "log.csv")
    assert code == 2
    assert "input_matrix, row p" in errors and "blank to fill in" in errors


def test_each_suggestion_can_be_switched_on(cli):
    cli("init", log("t,p,v,F,ref", RUN, P))
    text = Path("game.toml").read_text("utf-8")
    Path("game.toml").write_text(re.sub(r"(?m)^# (?!sample_time|estimate)(\w+ = )", r"\1", text))
    game = filled_in()
    assert (game.players[0].delay, str(game.equilibrium)) == ("estimate", "(ref, 0)")
    assert str(game.players[0].feedforward) == "(1, ref)"


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("t,a,b,c", [["a", "b"], ["c"], []]),
        ("t,u1,x1,x2", [["x1", "x2"], ["u1"], []]),
        ("t,force,torque,u", [["force"], ["torque", "u"], []]),
        ("t,x,x,motor torque", [["x_1", "x_2"], ["motor_torque"], []]),
        ("t,θ,1st `arm`,E", [["x", "x1st_arm"], ["E"], []]),
        ("t,q[0],q_0,cmd", [["q_0", "q_0_2"], ["cmd"], []]),
    ],
)
def test_guesses_and_awkward_names(cli, header, expected):
    path = log(header, RUN)
    assert cli("init", path)[0] == 0
    game = filled_in()
    assert roles(game) == expected
    data = symidg.load_logs(game, path).read()
    assert_allclose(np.sort(np.c_[data.x[0], data.u[0]]), np.sort(RUN[:, 1:]))


def test_a_bag(cli, tmp_path):
    pytest.importorskip("rosbags")
    write_bag(tmp_path / "run.bag", RUN[:, :3], RUN[:, [0, 3]])
    assert cli("init", "run.bag")[0] == 0
    data = symidg.load_logs(filled_in(), "run.bag").read()
    found = np.c_[data.x[0], data.u[0]].T
    assert all(any(np.allclose(column, each) for each in found) for column in (P, V, F))


def test_logs_to_join(cli):
    paths = [log("t,p,v", RUN[:, :3], name="x.csv"), log("t,F", T, F, name="u.csv")]
    cli("init", *paths)
    assert "--join" in Path("game.toml").read_text("utf-8")
    assert_allclose(symidg.load_logs(filled_in(), paths, join=True).read().u[0][:, 0], F)


def test_a_wide_log_lists_what_is_left(cli):
    names = [f"c{at}" for at in range(120)]
    text = cli("init", log(",".join(["t", *names]), T, *[P] * 120), "-o", "-")[1]
    assert tomllib.loads(text)["states"] == names[:11]
    assert '# NAME = "c12"' in text and "without 8 more" in text
    assert not Path("game.toml").exists()


def test_a_log_of_one_position_and_a_clock_without_a_unit(cli):
    text = cli("init", log("time,p", 1000 * T, P), "-o", "-")[1]
    assert 'add unrecorded = ["u"]' in text and '"ms" is a guess' in text
    assert tomllib.loads(text)["data"]["time_unit"] == "ms"


@pytest.mark.parametrize("output", ["game.toml", "log.csv", "link.toml"])
def test_nothing_is_overwritten(cli, output):
    before = log("t,p,v,F", RUN).read_text()
    Path("game.toml").write_text("mine")
    Path("link.toml").symlink_to("elsewhere.toml")
    code, _, errors = cli("init", "log.csv", "-o", output)
    assert code == 2 and f"{output} exists" in errors and "-o" in errors
    assert (Path("game.toml").read_text(), Path("log.csv").read_text()) == ("mine", before)
    assert not Path("elsewhere.toml").exists()


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["still.csv"], "No channel of still.csv changes"),
        (["absent.csv"], "Cannot read absent.csv"),
        (["log.csv", "-o", "absent/game.toml"], "a folder that exists"),
    ],
)
def test_bad_input(cli, arguments, complaint):
    log("t,p,v,F", RUN)
    log("t,p", T, 0 * T, name="still.csv")
    code, _, errors = cli("init", *arguments)
    assert code == 2 and complaint in errors
    assert not Path("game.toml").exists()
