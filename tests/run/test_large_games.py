"""Linear games of many states take other ways to the same answer."""

from functools import cache

import numpy as np
import pytest
from kinds import Kind
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import symidg
from symidg.build.compile import derived_program
from symidg.derive import layout, regressors
from symidg.derive.lowered import LoweredGame
from symidg.run.approximate import elimination

STATES = 18


@cache
def large():
    rng = np.random.default_rng(0)
    a = rng.normal(size=(STATES, STATES)) / STATES**0.5 - 0.7 * np.eye(STATES)
    weights = rng.uniform(1, 2, (2, STATES))
    costs = [
        block_diag(np.diag(q), np.diag(r))
        for q, r in zip(weights, ([1, 2, 0], [0.5, 0, 1]), strict=True)
    ]
    kind = Kind(a, np.split(rng.normal(size=(STATES, 3)), [2], axis=1), costs)
    gain = np.zeros((3, STATES))
    for index in [0, 1] * 40:
        gain[kind.owners == index] = kind.best_response(index, gain)
    players = [
        symidg.Player(name, controls, cost_basis="diagonal")
        for name, controls in (("p", ["u", "v"]), ("q", ["w"]))
    ]
    game = symidg.Game.from_matrices(a, kind.b, players=players)
    return kind, game, gain, rng.normal(size=(2000, STATES))


def test_the_costs_and_their_equilibrium():
    kind, game, gain, x = large()
    model = game.compile()
    result = symidg.identify(model, symidg.Demonstrations(x, -x @ gain.T))
    assert result.ok and result.verification.policy_gap < 1e-9
    for player, cost in zip(result.players, kind.true_costs(model), strict=True):
        assert player.solution_set.contains(cost)
    assert_allclose(symidg.solve_nash(model, kind.true_costs(model)).gains, gain, atol=1e-8)


def test_noise_gives_the_intervals_of_the_whole_system(monkeypatch):
    _, game, gain, x = large()
    u = -x @ gain.T + 1e-4 * np.random.default_rng(1).normal(size=(len(x), 3))
    arguments = game.compile(), symidg.Demonstrations(x, u)
    short = symidg.identify(*arguments, verify=False).players[0]
    monkeypatch.setattr(elimination, "WIDE", 10**6)
    whole = symidg.identify(*arguments, verify=False).players[0]
    costs = slice(3 + STATES)
    assert np.isfinite(whole.intervals[costs]).all()
    assert_allclose(short.state_weights, whole.state_weights, rtol=1e-3)
    assert_allclose(np.diff(short.intervals[costs]), np.diff(whole.intervals[costs]), rtol=0.1)


@pytest.mark.parametrize("density", [1, 0.4])
def test_the_policy_terms_are_those_that_all_samples_choose(density, monkeypatch):
    """Stored policy weights are of those terms."""
    rng = np.random.default_rng(2)
    b = rng.normal(size=(16, 3)) * (rng.random((16, 3)) < density)
    game = symidg.Game.from_matrices(rng.normal(size=(16, 16)), b)
    quick = derived_program(game)
    monkeypatch.setattr(layout, "_MANY", 10**6)
    assert quick.controls == regressors.derive(LoweredGame(game)).controls
