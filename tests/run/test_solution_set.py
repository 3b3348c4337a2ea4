"""Working with a solution set.

In the paper's example the members are Q = (1 + 4s) x1² - 2s x1 x2 + x2² with V = (1/4 + s) x1² +
x2²/2, and Q is positive semidefinite for s from 2 - √5 to 2 + √5.
"""

import numpy as np
import pytest
import support
from numpy.testing import assert_allclose
from support import random_linear_game

import symidg

EDGES = 2 + np.sqrt(5) * np.array([-1, 1])


def member(s, scale=1):
    weights = scale * np.array([1, 1, 1 + 4 * s, -2 * s, 1, 0.25 + s, 0, 0.5])
    return symidg.Cost(*np.split(weights, [2, 5]))


@pytest.fixture
def members(paper_result):
    return paper_result.players[0].solution_set


@pytest.mark.parametrize(
    ("cost", "inside"),
    [
        (member(1), True),
        (member(EDGES[0] + 1e-3, scale=7), True),
        (symidg.Cost([2, 2], [2, 0, 2]), True),
        (member(EDGES[0] - 1e-3), False),
        (member(0, scale=-1), False),
        (member(0, scale=0), False),
        (symidg.Cost([1, 1.001], [1, 0, 1]), False),
        (symidg.Cost([1, 1], [1, 0, 1], [0.3, 0, 0.5]), False),
    ],
)
def test_membership(members, cost, inside):
    assert members.contains(cost) is inside


def test_ranges(members):
    ends = np.array([member(s).weights for s in EDGES])
    assert_allclose(members.ranges, np.sort(ends, axis=0).T, atol=1e-6)
    free = [name for name, determined in members.determined.items() if not determined]
    assert free == ["Q[x1**2]", "Q[x1*x2]", "V[x1**2]"]


def test_unbounded_ranges():
    # The control neither reads nor moves b, so b's weight can be anything that is not negative.
    player = symidg.Player("p", ["u"], [[1], [0]], cost_basis="diagonal")
    model = symidg.Game("g", ["a", "b"], ["-a", "-b"], [player]).compile("casadi")
    x = np.random.default_rng(0).normal(size=(20, 2))
    found = symidg.identify(model, symidg.Demonstrations(x, -x[:, 0])).players[0]
    assert_allclose(found.solution_set.ranges[:3], [[1, 1], [3, 3], [0, np.inf]], atol=1e-7)
    assert found.state_weights[1] > 0


@pytest.mark.parametrize(
    ("conditions", "s"),
    [
        ({}, 0),
        ({"prior": member(1)}, 1),
        ({"prior": member(1, scale=5)}, 1),
        ({"prior": {"Q[x1^2]": 3}}, 0.5),
        ({"prior": {"Q[x1**2]": -10}}, EDGES[0]),
        ({"fixed": {"Q[x1*x2]": -1, "R[u2]": 1}}, 0.5),
        ({"bounds": {"Q[x1**2]": (2, None)}}, 0.25),
        ({"prior": member(3), "bounds": {"V[x1**2]": (0, 1.25)}}, 1),
    ],
)
def test_choose(members, conditions, s):
    assert_allclose(members.choose(**conditions).weights, member(s).weights, atol=1e-6)


@pytest.mark.parametrize(
    ("conditions", "error", "message"),
    [
        ({"fixed": {"R[u2]": 2}}, symidg.SolveError, r"determine or link.*R\[u2\] = 1"),
        ({"fixed": {"Q[x1**2]": -1}}, symidg.SolveError, "No admissible member"),
        ({"bounds": {"Q[x1**2]": (100, 200)}}, symidg.SolveError, "No admissible member"),
        ({"fixed": {"R[u_2]": 1}}, symidg.InputError, r"Did you mean 'R\[u2\]'"),
    ],
)
def test_impossible_choices(members, conditions, error, message):
    with pytest.raises(error, match=message):
        members.choose(**conditions)


def check_draws(model, data):
    result = symidg.identify(model, data, verify=False)
    x, u = np.vstack(data.x), np.vstack(data.u)
    draws = [player.solution_set.draw(4, seed=1) for player in result.players]
    for player, drawn in zip(result.players, draws, strict=True):
        assert all(cost in player.solution_set for cost in drawn)
        assert np.ptp([cost.weights for cost in drawn], axis=0).max() > 0.01
    for costs in zip(*draws, strict=True):
        assert_allclose(symidg.solve_nash(model, costs).policy(x), u, atol=1e-6)
        # These costs may have other equilibria too, so the solver starts near the observed one.
        bare = [symidg.Cost(cost.control_weights, cost.state_weights) for cost in costs]
        found = symidg.solve_nash(model, bare, start=1.01 * result.policy_weights)
        assert_allclose(found.policy(x), u, atol=1e-6)
    return draws


@pytest.mark.parametrize("cost_basis", ["quadratic", "auto"])
def test_drawn_members_reproduce_a_nonlinear_policy(paper_data, cost_basis):
    check_draws(support.paper_game(cost_basis=cost_basis).compile(), paper_data)


@pytest.mark.parametrize("controls", [[1], [2, 1], [1, 1, 2]])
def test_drawn_members_reproduce_a_linear_policy(controls):
    game = random_linear_game(5, states=4, controls=controls)
    for index, drawn in enumerate(check_draws(game.declare().compile("casadi"), game.runs())):
        for cost in drawn:
            assert_allclose(game.best_response(index, cost), game.K[game.own(index)], atol=1e-6)
