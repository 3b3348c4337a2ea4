"""Game files, as people write and save them."""

import pytest
import sympy as sp

from symidg import Game, InputError, Player, load_game

FILE = """\
name = "plant"  # Länge in m
states = ["x1", "x2"]
drift = ["x2", "-lambda*x1^3"]

[parameters]
lambda = 1.5

[domain]
x1 = ["-pi", 10]

[equilibrium]
u2 = "lambda/2"

[[players]]
name = "driver"
controls = ["u1"]
input_matrix = [[0], ["cos(2*x1) + 2"]]
value_basis = ["x1**2", "x2**2"]
cost_basis = "auto"
ignores = ["assistant"]
control_limits = [[-4, inf]]

[[players]]
name = "assistant"
controls = ["u2"]
input_matrix = [[0.5], [0]]

[data]
time = "time"
keep = "time < 12.5"

[data.columns]
u1 = "lambda*u_raw"
"""

x1, x2, rate, time, u_raw = sp.symbols("x1 x2 lambda time u_raw")
GAME = Game(
    "plant",
    [x1, x2],
    [x2, -rate * x1**3],
    [
        Player(
            "driver",
            "u1",
            [0, sp.cos(2 * x1) + 2],
            [x1**2, x2**2],
            "auto",
            ignores="assistant",
            control_limits=(-4, None),
        ),
        Player("assistant", "u2", [0.5, 0]),
    ],
    parameters={rate: 1.5},
    domain={x1: (-sp.pi, 10)},
    equilibrium={"u2": rate / 2},
    data={"time": "time", "keep": time < 12.5, "columns": {"u1": rate * u_raw}},
)


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "game.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_game(path)

    return load


SAVED = {
    **{name: FILE.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252")},
    **{name: FILE.encode(name) for name in ("utf-16-le", "utf-16-be")},
    "crlf": FILE.replace("\n", "\r\n"),
    "cr": FILE.replace("\n", "\r"),
    "smart quotes": FILE.replace('"x2"', "“x2”").replace('"auto"', "‘auto’"),
    "typeset": FILE.replace(" = ", "\u00a0= ").replace("-", "−"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_equals_the_game_in_python(load, form):
    assert load(SAVED[form]) == GAME


def test_whole_dynamics_and_the_default_name(load):
    game = load(
        'states = ["x"]\ndynamics = ["(2*u - x)/3"]\n[[players]]\nname = "p"\ncontrols = ["u"]'
    )
    assert game.name == "game"
    assert game.drift == (-sp.Symbol("x") / 3,)
    assert game.players[0].input_matrix[0] == sp.Rational(2, 3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FILE.replace("drift", "drfit"), "Unknown key 'drfit'.*Did you mean 'drift'"),
        (FILE.replace("ignores", "ignore"), "player 'driver': .*Did you mean 'ignores'"),
        (FILE.replace("data.columns", "data.colums"), "data: .*Did you mean 'columns'"),
        (FILE.replace("-lambda", "-lamda"), "drift of x2: .*Did you mean 'lambda'.*character 2"),
        (FILE.replace("2*x1", "2x1"), "'driver', input_matrix, row x2, column u1: .*products"),
        (FILE.replace('controls = ["u2"]', ""), "player 'assistant': .*'controls' is missing"),
        (FILE.replace("cost_basis", "drift"), "'drift' is the game's; move it"),
        (FILE.replace("1.5", "1,5"), "line 6.*'lambda = 1,5'.*decimals"),
        (FILE.replace("1.5", "2024-01-01"), "parameters.lambda: Expected a number"),
        (FILE.replace("1.5", "9" * 5000), "not valid TOML"),
        (FILE.replace("1.5", "9" * 400), "parameters.lambda: .*not a finite"),
        (FILE.replace('"driver"', '"fähre"').encode("cp1252"), "Line 15 is not UTF-8.*code page"),
        (FILE.replace('"driver"', "“driver”").encode("cp1252"), "Line 15 is not UTF-8"),
        ('states = ["x"]\n[players]\nname = "p"', "double brackets"),
        ("states = " + "[" * 5000, "nest too deeply"),
        ("a" + ".a" * 5000 + " = 1", "nest too deeply"),
        ("", "'states' is missing"),
        (b"PK\x03\x04\x14\x00", "not plain text"),
        (b"0" * 4_000_001, "limit of 4000000 bytes"),
    ],
    ids=lambda case: case if isinstance(case, str) and len(case) < 70 else "file",
)
def test_refusal(load, content, message):
    with pytest.raises(InputError, match=rf"game\.toml: .*{message}"):
        load(content)


@pytest.mark.parametrize("name", ["absent.toml", "."])
def test_unreadable(tmp_path, name):
    with pytest.raises(InputError, match="Cannot read it"):
        load_game(tmp_path / name)


@pytest.mark.parametrize("path", [None, "a\0b"])
def test_not_a_path(path):
    with pytest.raises(InputError, match="path of a game file"):
        load_game(path)
