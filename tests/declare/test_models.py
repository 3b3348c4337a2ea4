"""Models as people have them: whole right-hand sides, mechanics, matrices and systems."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy.physics import mechanics

from symidg import Game, InputError, Player
from symidg.kernel.evaluate import evaluate
from symidg.kernel.lower import lower_kernel

A = np.array([[0, 1], [-2, -0.5]])
B = np.array([[0, 1, 0.5], [3, 0, -1]])


def rates(game, state, controls):
    """f + G u, from parts that are lowered without the controls."""
    matrix = sp.Matrix.hstack(*(player.input_matrix for player in game.players))
    kernel = lower_kernel([*game.drift, *matrix], [*game.states, *game.parameters])
    values = evaluate(kernel, [*state, *game.parameters.values()])
    return values[: len(state)] + values[len(state) :].reshape(matrix.shape) @ controls


def whole(rate):
    return Game("g", ["x"], dynamics=[rate], players=[Player("a", "u"), Player("b", "v")])


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("(x*(u + 1) - v)/(2 + x) + u", (0.5 * 4 - 7) / 2.5 + 3),
        ("where(x < 0, u, 2*u + x)*x - v", 6.5 * 0.5 - 7),
        ("Piecewise((u, x > 1), (v, True))", 7),
    ],
)
def test_split(rate, expected):
    assert rates(whole(rate), [0.5], [3, 7]) == pytest.approx([expected])


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("x + u*v", r"dynamics of x: The term u\*v is not affine"),
        ("v + x*u^2", r"term u\*\*2 is"),
        ("v + 2*sin(u + x)", r"term sin\(u \+ x\) is"),
        ("v + x/u", "term 1/u is"),
        ("v + where(u > 0, u, 0)", "term u > 0 is"),
        ("x + u", "control v is not used"),
    ],
)
def test_what_is_not_affine_is_named(rate, message):
    with pytest.raises(InputError, match=message):
        whole(rate)


def test_a_control_as_a_condition_is_not_affine():
    x, u, v = sp.symbols("x u v")
    with pytest.raises(InputError, match="not affine"):
        whole(v + sp.Piecewise((x, u), (u, True)))


def test_cart_pole_from_lagrange():
    s, q, force = mechanics.dynamicsymbols("s q F")
    m = sp.Symbol("m", positive=True)
    ds, dq = s.diff(), q.diff()
    kinetic = (2 + m) * ds**2 / 2 + m * ds * dq * sp.cos(q) + m * dq**2 / 2
    method = mechanics.LagrangesMethod(kinetic - 9.81 * m * sp.cos(q), [s, q])
    method.form_lagranges_equations()
    pushed = method.forcing_full + sp.Matrix([0, 0, force, 0])
    game = Game(
        states=[s, q, ds, dq],
        dynamics=method.mass_matrix_full.LUsolve(pushed),
        parameters={m: 0.3},
        players=[Player("cart", [force], cost_basis=[s**2, dq**2, "q_dot*s"])],
        domain={dq: (-1, 1)},
        equilibrium={q: sp.pi},
    )
    assert [str(x) for x in game.states + game.controls] == ["s", "q", "s_dot", "q_dot", "F"]
    assert (game.domain[3], game.equilibrium[1]) == ((-1, 1), sp.pi)
    sin, cos = np.sin(0.4), np.cos(0.4)
    cart = (5 + 0.3 * sin * (2**2 - 9.81 * cos)) / (2 + 0.3 * sin**2)
    assert rates(game, [0, 0.4, 1, 2], [5]) == pytest.approx([1, 2, cart, 9.81 * sin - cart * cos])


def test_a_derivative_must_be_a_state():
    q = mechanics.dynamicsymbols("q")
    with pytest.raises(InputError, match=r"drift of q: The derivative .*q\(t\).* not declared"):
        Game(states=[q], drift=[q.diff()], players=[Player("p", "u", [1])])


def test_a_solved_mass_matrix_is_never_expanded():
    """Written out as a tree, this right-hand side has millions of parts."""
    size = 8
    q, torques = mechanics.dynamicsymbols(f"q:{size}"), mechanics.dynamicsymbols(f"T:{size}")
    mass = sp.Matrix(size, size, lambda i, j: 9 if i == j else sp.cos(q[i] - q[j]))
    solved = mass.LUsolve(sp.Matrix(torques) - sp.Matrix(q), iszerofunc=lambda _: False)
    game = Game(states=q, dynamics=solved, players=[Player("arm", torques)])
    state, controls = np.random.default_rng(0).normal(size=(2, size))
    expected = np.linalg.solve(np.cos(state[:, None] - state) + 8 * np.eye(size), controls - state)
    assert rates(game, state, controls) == pytest.approx(expected)
    assert "too long to show" in str(game)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(1, 4), st.lists(st.integers(1, 3), min_size=1, max_size=3), st.integers(0, 99))
def test_matrices_act_on_deviations(size, widths, seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(size, size)), [rng.normal(size=(size, width)) for width in widths]
    x, u = rng.normal(size=size), rng.normal(size=sum(widths))
    game = Game.from_matrices(a, b, equilibrium={"x1": 2, "u1": -1})
    expected = a @ x + np.hstack(b) @ u - 2 * a[:, 0] + b[0][:, 0]
    assert [len(player.controls) for player in game.players] == widths
    assert rates(game, x, u) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("inputs", "players"),
    [
        (B, None),
        (B.tolist(), None),
        (sp.Matrix(B), None),
        ([B[:, 0], B[:, 1:]], None),
        ([B[:, :1].tolist(), B[:, 1:].tolist()], None),
        (B, [Player("a", ["p", "q"]), Player("b", "r")]),
    ],
)
def test_forms_of_b(inputs, players):
    game = Game.from_matrices(A, inputs, players=players)
    assert rates(game, [1, 2], [3, 4, 5]) == pytest.approx(A @ [1, 2] + B @ [3, 4, 5])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": A}, "matrices A and B"),
        ({"A": B, "B": B}, "A: .*square"),
        ({"A": A, "B": B.T}, "B: Matrix 1 must have 2 rows"),
        ({"A": A, "B": B, "states": ["x"]}, "states: A has 2"),
        ({"A": A, "B": B, "players": [Player("a", "u")]}, r"\[1\] control.*\[3\] column"),
        ({"A": A * np.nan, "B": B}, "row x1: .*not a finite"),
    ],
)
def test_wrong_matrices(arguments, message):
    with pytest.raises(InputError, match=message):
        Game.from_matrices(**arguments)


def test_state_space():
    control = pytest.importorskip("control")
    assert Game.from_matrices(control.ss(A, B, np.eye(2), 0)) == Game.from_matrices(A, B)
    named = control.ss(A, B, np.eye(2), 0, states=["p", "v"], inputs=["a", "b", "c"])
    game = Game.from_matrices(named, players=[Player("one", "c"), Player("two", ["a", "b"])])
    assert game.states == sp.symbols("p v")
    assert rates(game, [1, 2], [5, 3, 4]) == pytest.approx(A @ [1, 2] + B @ [3, 4, 5])
    with pytest.raises(InputError, match="in part"):
        Game.from_matrices(named, players=[Player("one", ["c", "a", "bb"])])
    assert Game.from_matrices(named.sample(0.1)).sample_time == 0.1
