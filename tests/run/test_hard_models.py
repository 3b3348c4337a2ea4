"""Models that are hard to solve or to read get a message that names the cause, in few words."""

import re

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import solve_continuous_are
from sympy.physics import mechanics

import symidg
from symidg import Cost, Game, InputError, Player, SolveError
from symidg.build.model import system_of


def test_a_pivot_that_vanishes_at_rest_is_named():
    q, w = sp.symbols("q1 w")
    rates = sp.Matrix([[sp.sin(q), sp.cos(q)], [sp.cos(q), 2]]).LUsolve(sp.Matrix([-q, -w]))
    model = Game("g", [q, w], [w, rates[0]], [Player("p", ["F"], [0, 1])]).compile("casadi")
    with pytest.raises(InputError, match=r"rate of w is undefined.*division by sin\(q1\) is 0/0"):
        symidg.solve_nash(model, [Cost([1], [1, 0, 1])])


def test_a_unit_quaternion_has_a_mode_that_no_control_moves():
    q, w = sp.symbols("q:4"), sp.symbols("w1:4")
    rate = sp.Quaternion(*q) * sp.Quaternion(0, *w) / 2
    player = Player("p", ["a", "b", "c"], np.eye(7, 3, -4), cost_basis="diagonal")
    game = Game("g", q + w, [*rate.args, 0, 0, 0], [player], equilibrium={"q0": 1})
    with pytest.raises(SolveError, match=r"No control moves the mode of q0 .*eigenvalue 0 "):
        symidg.solve_nash(game.compile("casadi"), [Cost([1] * 3, [1] * 7)])


def test_an_unstable_mode_that_no_control_moves():
    """The difference of two equal pendulums on one cart grows at the rate √4."""
    a = [[0, 1, 0, 0], [4, 0, 0, 0], [0, 0, 0, 1], [0, 0, 4, 0]]
    model = Game.from_matrices(a, [[[0], [1], [0], [1]]]).compile("casadi")
    with pytest.raises(SolveError, match=r"mode of x1, x2, x3, x4 .*eigenvalue 2 "):
        symidg.solve_nash(model, [Cost([1], np.eye(4)[np.triu_indices(4)])])


def test_the_equilibrium_is_rounded_only_for_reading():
    rest = 1.8019340241311113
    player = Player("p", ["F"], [0, 1], cost_basis="diagonal")
    game = Game("g", ["p", "v"], ["v", f"{rest} - p"], [player], equilibrium={"p": rest})
    model = game.compile("casadi")
    x = np.random.default_rng(0).normal(size=(50, 2))
    result = symidg.identify(model, symidg.Demonstrations(x + np.array([rest, 0]), -x @ [1, 2]))
    for shown in (str(result), result._repr_latex_(), str(symidg.solve_nash(model, result.costs))):
        assert "p - 1.80193" in shown and "1.801934" not in shown
    assert f"(p - {rest})**2" in result.to_json()


def links_on_a_cart(count):
    q, w = (mechanics.dynamicsymbols(f"{name}:{count + 1}") for name in "qw")
    force, ground = mechanics.dynamicsymbols("F"), mechanics.ReferenceFrame("N")
    point = mechanics.Point("cart")
    point.set_vel(ground, w[0] * ground.x)
    bodies, loads = [mechanics.Particle("cart", point, 1.0)], [(point, force * ground.x)]
    for angle, rate in zip(q[1:], w[1:], strict=True):
        link = ground.orientnew(f"B{len(bodies)}", "Axis", [angle, ground.z])
        link.set_ang_vel(ground, rate * ground.z)
        point, joint = point.locatenew(f"P{len(bodies)}", 0.4 * link.x), point
        point.v2pt_theory(joint, ground, link)
        bodies.append(mechanics.Particle(point.name, point, 0.2))
        loads.append((point, -0.2 * 9.81 * ground.y))
    kane = mechanics.KanesMethod(ground, q, w, [a.diff() - b for a, b in zip(q, w, strict=True)])
    kane.kanes_equations(bodies, loads)
    player = Player("p", force, cost_basis="diagonal")
    upright = dict.fromkeys(q[1:], sp.pi / 2)
    return Game("g", q + w, dynamics=kane.rhs(), players=[player], equilibrium=upright)


def test_a_misfit_of_three_links_on_a_cart_fits_a_screen():
    model = links_on_a_cart(3).compile("casadi")
    system = system_of(model)
    a, b = system.linearisation.state_matrix, system.linearisation.input_matrix
    gain = b.T @ solve_continuous_are(a, b, np.eye(8), 1)
    offsets = np.random.default_rng(0).uniform(-0.2, 0.2, (1000, 8))
    rows = model.policy_rows(system.equilibrium + offsets)
    u = rows @ np.linalg.lstsq(rows, -offsets @ gain.T, rcond=None)[0]
    result = symidg.identify(model, symidg.Demonstrations(system.equilibrium + offsets, u))
    assert result.players[0].status == "misfit"
    assert len(str(result).splitlines()) < 60
    assert re.search(r"too long to show.*has the gains K", " ".join(str(result).split()))
    # The search for missing terms is bounded by leaving out those that nobody could type.
    assert max((len(term.text) for term in model._candidates(0).terms), default=0) < 1000
