"""Games in Python: their normal form, and what is refused."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp

from symidg import Game, InputError, Player
from symidg.declare.datasection import DataSection
from symidg.kernel.evaluate import evaluate
from symidg.kernel.lower import lower_kernel

x1, x2, x3, u, v, k = sp.symbols("x1 x2 x3 u v k")


def declare(player=None, **changes):
    driver = Player(**{"name": "driver", "controls": [u], "input_matrix": [0, 1]} | (player or {}))
    parts = {"states": [x1, x2], "drift": [x2, -k * x1], "parameters": {k: 2}, "players": [driver]}
    return Game(**parts | changes)


def test_normal_form():
    game = declare(
        {"control_limits": [None, "pi"], "cost_basis": "auto"},
        domain={"x2": (-1, 2)},
        equilibrium={x1: 1 / k, "u": 1},
    )
    (player,) = game.players
    assert (game.states, game.controls, game.drift) == ((x1, x2), (u,), (x2, -k * x1))
    assert dict(game.parameters) == {k: 2.0}
    assert game.domain == (None, (-1.0, 2.0))
    assert (game.equilibrium, game.trim) == ((1 / k, 0), (1,))
    assert player.input_matrix == sp.ImmutableMatrix([0, 1])
    assert player.value_basis == ((x1 - 1 / k) ** 2, (x1 - 1 / k) * x2, x2**2)
    assert player.cost_basis == "auto"
    assert player.control_limits == ((-math.inf, math.pi),)


@pytest.mark.parametrize(
    "changes",
    [
        {"states": ["x1", "x2"], "drift": ["x2", "-k*x1"], "parameters": {"k": "4/2"}},
        {"states": sp.Matrix([x1, x2]), "drift": sp.Matrix([x2, -k * x1])},
        {"states": np.array([x1, x2]), "parameters": {k: np.float32(2)}},
        {"player": {"controls": "u", "input_matrix": np.array([[0], [1]])}},
        {"player": {"controls": u, "input_matrix": sp.Matrix([0, 1])}},
        {"player": {"value_basis": ["x1^2", x1 * x2, "x2²"], "cost_basis": "polynomial(2)"}},
        {"player": {"control_limits": np.array([[-np.inf, np.inf]])}},
        {"player": {"control_limits": [(-sp.oo, sp.oo)]}},
        {"player": {"input_matrix": None}, "drift": None, "dynamics": [x2, u - k * x1]},
        {"player": {"ignores": None}, "parameters": {k: np.array(2.0)}},
        {"players": declare().players, "domain": declare().domain},
    ],
)
def test_other_spellings_give_the_same_game(changes):
    assert declare(**changes) == declare()


@pytest.mark.parametrize(
    ("shorthand", "terms"),
    [
        ("diagonal", [x1**2, x2**2]),
        ("polynomial(3)", [x1**2, x1 * x2, x2**2, x1**3, x1**2 * x2, x1 * x2**2, x2**3]),
    ],
)
def test_shorthands(shorthand, terms):
    assert list(declare({"cost_basis": shorthand}).players[0].cost_basis) == terms


def test_a_game_is_a_value():
    game = declare(drift=["sin(-x2)", "2*(x1 + k) + 1/where(x1 < 0, 2, 3)"], data={"keep": "t < 1"})
    copy = pickle.loads(pickle.dumps(game))
    assert (copy, hash(copy)) == (game, hash(game))
    with pytest.raises(AttributeError):
        game.name = "other"
    with pytest.raises(TypeError):
        game.parameters[k] = 3


def deep(levels):
    expression = x1
    for _ in range(levels):
        expression = sp.sin(expression)
    return expression


def test_the_deepest_expression_prints_and_pickles():
    game = declare(drift=[deep(119), 0])
    assert str(game).count("sin") == game._repr_latex_().count("sin") == 119
    assert pickle.loads(pickle.dumps(game)) == game


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"name": ""}, "name: Expected a name"),
        ({"name": "a\nb"}, "name: Expected a name"),
        ({"states": []}, "at least one state"),
        ({"states": {x1, x2}}, "states: Expected a list"),
        ({"states": [x1, 2 * x2]}, "states: Expected a name"),
        ({"states": [x1, sp.Symbol("x1", real=True)]}, "'x1' is used 2 times"),
        ({"parameters": {k: 1, u: 1}}, "'u' is used 2 times"),
        ({"parameters": [k]}, "parameters: Expected a table"),
        ({"parameters": {k: math.nan}}, "parameters.k: .*not a finite"),
        ({"parameters": {k: True}}, "parameters.k: Expected a number"),
        ({"parameters": {k: 1j}}, "parameters.k: Expected a number"),
        ({"drift": [x2]}, "drift: .*2 state.*got 1"),
        ({"drift": sp.eye(2)}, r"drift: .*shape \(2, 2\)"),
        ({"drift": [x2, x3]}, "drift of x2: The symbol 'x3' is not declared"),
        ({"drift": [x2, u]}, "drift of x2: .*depend on u.*'dynamics'"),
        ({"drift": [x2, x1 > 0]}, "drift of x2: A condition"),
        ({"drift": [sp.gamma(x1), 0]}, "drift of x1: The function gamma is not supported"),
        ({"drift": [sp.Function("f")(x1), 0]}, r"f\(x1\) is not declared"),
        ({"drift": [sp.I * x1, 0]}, "drift of x1: The constant .*I is not a finite real"),
        ({"drift": [sp.asin(2) * x1, 0]}, r"drift of x1: The constant asin\(2\) is not"),
        ({"drift": [x1**10**9, 0]}, "limit of ±1000"),
        ({"drift": [deep(120), 0]}, "120 levels"),
        ({"states": [sp.Symbol("x1", real=True), x2]}, "real=True.*differing assumptions"),
        ({"drift": None}, "either 'drift'"),
        ({"dynamics": [x2, u]}, "either 'drift'"),
        ({"drift": None, "dynamics": [x2, u]}, "input_matrix: .*left out"),
        ({"domain": {"x11": (0, 1)}}, "domain: Unknown state 'x11'.*Did you mean 'x1'"),
        ({"domain": {x1: (1, 1)}}, "domain.x1: The lower end"),
        ({"domain": {x1: (0, math.inf)}}, "domain.x1: .*not a finite"),
        ({"domain": {x1: 5}}, "domain.x1: Expected a pair"),
        ({"equilibrium": {k: 1}}, "Unknown state or control 'k'"),
        ({"equilibrium": {x1: x2}}, "equilibrium.x1: .*depend on x2"),
        ({"equilibrium": {u: 1 / (k - 2)}}, "equilibrium.u: .*not finite"),
        ({"data": {"columns": {"x": "a"}}}, "data.columns: Unknown state or control 'x'"),
        ({"data": {"kep": "a"}}, "data: .*Did you mean 'keep'"),
        ({"data": {"keep": sp.gamma(x3) > 0}}, "data.keep: The function gamma"),
        ({"players": []}, "players: Expected"),
        ({"players": [Player("a", u, [0, 1]), Player("a", v, [0, 1])]}, "'a' is used 2 times"),
        ({"players": [Player("a", u, [0, 1]), Player("b", u, [0, 1])]}, "'u' is used 2 times"),
        ({"player": {"controls": []}}, "'driver', controls: .*at least one"),
        ({"player": {"input_matrix": None}}, "'driver', input_matrix: It is needed"),
        ({"player": {"input_matrix": [[0, 1]]}}, "2 x 1.*got 1 x 2. Transpose"),
        ({"player": {"input_matrix": [[0], [1, 2]]}}, "got 2 x 1 or 2"),
        ({"player": {"input_matrix": [0, u]}}, "row x2, column u: .*affine"),
        ({"player": {"ignores": "driver"}}, "own effort"),
        ({"player": {"ignores": ["pilot"]}}, "'driver', ignores: Unknown player 'pilot'"),
        ({"player": {"control_limits": [[1, -1]]}}, "control_limits: The lower end"),
        ({"player": {"control_limits": [[0, 1], [0, 1]]}}, "each of 1 control"),
        ({"player": {"value_basis": "automatic"}}, "value_basis: Unknown basis 'automatic'"),
        ({"player": {"value_basis": "quadradic"}}, "Did you mean 'quadratic'"),
        ({"player": {"cost_basis": ["diagonal", "full_r"]}}, "Did you mean 'full_R'"),
        ({"player": {"cost_basis": ["auto", "cross"]}}, "stands only alone"),
        ({"discount": "k", "parameters": {"k": 1}}, "discount: .*not a parameter"),
        ({"data": {"estimate": ["k"]}}, "estimate is a key of the game"),
        ({"player": {"value_basis": []}}, "value_basis: The basis is empty"),
        ({"player": {"cost_basis": [x1**2, u**2]}}, "cost_basis: Term 2, .* has a weight already"),
        ({"player": {"cost_basis": "polynomial(60)"}}, "limit of 20"),
        ({"player": {"cost_basis": [x1] * 2001}}, "limit of 2000"),
    ],
)
def test_refusal(changes, message):
    with pytest.raises(InputError, match=message):
        declare(**changes)


def test_the_limit_on_a_shorthand():
    def twelve_states(basis):
        player = Player("p", "u", value_basis=basis)
        return Game.from_matrices(np.eye(12), np.ones(12), players=[player])

    assert len(twelve_states("polynomial(4)").players[0].value_basis) == 78 + 364 + 1365
    with pytest.raises(InputError, match="limit of 2000"):
        twelve_states("polynomial(20)")


@pytest.mark.parametrize(
    ("key", "terms", "message"),
    [
        ("cost_basis", ["x1^2", "x2^4", "3*x1^2"], r"Term 3, 3\*x1\*\*2, .* on x1\*\*2, so"),
        ("cost_basis", ["(x1+x2)^2", "x1^2", "x2^2", "x1*x2"], r"Term 4.*x2\)\*\*2, x1.*, x2"),
        ("cost_basis", ["sin(2*x1)", "sin(x1)*cos(x1)"], "Term 2"),
        ("cost_basis", ["x1^2 + k*x2^2", "x1^2 + 2*x2^2"], "Term 2"),
        ("cost_basis", ["x1^2", "sin(x1)^2 + cos(x1)^2 - 1"], "Term 2, .* is zero"),
        ("cost_basis", ["x1^2", "log(-1 - x2^2)"], "Term 2, .* not finite"),
        ("cost_basis", ["log(x1)", "sqrt(-x1)"], "Term 2, .* not finite"),
        ("cost_basis", ["1 - cos(x1)", "sin(x1/2)^2"], "Term 2"),
        ("cost_basis", ["exp(x1)^2", "x2^2", "exp(2*x1)"], "Term 3"),
        ("value_basis", ["x1^2", "k"], "Term 2, k, is constant"),
        ("value_basis", ["sin(x1)^2", "cos(x1)^2"], "Term 2.*up to a constant"),
        ("value_basis", ["x1^2", "x1^2*x2/(k - 2)"], "Term 2, .* not finite"),
    ],
)
def test_dependent_bases(key, terms, message):
    with pytest.raises(InputError, match=f"'driver', {key}: {message}"):
        declare({key: terms})


MONOMIALS = [x1**i * x2 ** (n - i) for n in range(2, 9) for i in range(n + 1)]


@pytest.mark.parametrize(
    ("terms", "changes"),
    [
        (MONOMIALS, {}),
        (MONOMIALS, {"domain": {x1: (-1e-9, 1e-9), x2: (-1e9, 1e9)}}),
        (MONOMIALS, {"equilibrium": {x1: 1e5}, "domain": {x1: (1e5 - 1, 1e5 + 1)}}),
        ([term.subs(x1, x1 - 1e5) for term in MONOMIALS], {"equilibrium": {x1: 1e5}}),
        ([x1**n for n in range(2, 21)], {}),
        ([1e-30 * x1**2, 1e30 * x2**2], {}),
        (["x1^2", "1 - cos(x1)", "x1*sin(x1)", "x1^4", "cosh(x1)"], {}),
        (["x1^2", "log(x1)", "sqrt(-x2)"], {}),
        (["x1^2", "max(x1 - 300, 0)^2", "min(x1, 0)^2"], {}),
        (["x1^2", "max(x1 - 1e5, 0)^2"], {}),
        ([sp.exp(-1e4 * ((x1 - c) ** 2 + x2**2)) for c in np.linspace(-1, 1, 9)], {}),
        ([sp.exp(-((x1 - c) ** 2)) for c in np.linspace(-2, 2, 15)], {}),
    ],
)
def test_independent_bases(terms, changes):
    (player,) = declare({"value_basis": terms, "cost_basis": terms}, **changes).players
    assert len(player.value_basis) == len(player.cost_basis) == len(terms)


def test_data_section():
    mass = sp.Symbol("m", positive=True)
    data = DataSection(
        "Zeit [s]",
        keep="valid and 0 < e <= m",
        columns={x1: "wrap(column('angle 1') - pi)", "u": "`angle 1`/m"},
    )
    data = declare(parameters={k: 1, mass: 2}, data=data).data
    symbols = [*sp.symbols("valid e"), sp.Symbol("angle 1"), mass]
    kernel = lower_kernel([data.keep, data.columns["x1"], data.columns["u"]], symbols)
    rows = evaluate(kernel, [[1, 2, 7, 2], [0, 2, 0, 2], [1, 3, -1, 2]])
    assert data.time == "Zeit [s]"
    assert rows == pytest.approx(
        np.array([[1, 7 - 3 * np.pi, 3.5], [0, -np.pi, 0], [0, np.pi - 1, -0.5]])
    )


def test_display():
    game = declare({"control_limits": [-1, 1]}, name="<b>$", equilibrium={u: 0.5})
    assert str(game).splitlines()[:6] == [
        "Game <b>$",
        "  dx1/dt = x2",
        "  dx2/dt = -k*x1 + u",
        "  parameters: k = 2.0",
        "  equilibrium: u = 0.5",
        "  limits: u in [-1, 1]",
    ]
    assert r"\text{Game }{<}\text{b}{>}\$" in game._repr_latex_()
    assert r"x_{2} &= - k x_{1} + u" in game._repr_latex_()
