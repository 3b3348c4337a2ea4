"""Noisy data: bias, rank, intervals and what is no sensor noise."""

import numpy as np
import pytest
import support
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from support import random_linear_game, with_noise

import symidg


def policy_error(model, weights, data):
    x, u = np.vstack(data.x), np.vstack(data.u)
    return np.linalg.norm(model.policy(x, weights) - u) / np.linalg.norm(u)


def joined(data, timed):
    """All runs as one log whose clock, if it has one, runs on through the resets."""
    x = np.vstack(data.x)
    return symidg.Demonstrations(x, np.vstack(data.u), np.arange(len(x)) * 1e-3 if timed else None)


@pytest.mark.parametrize(
    "arrange",
    [lambda data: data, lambda data: joined(data, True), lambda data: joined(data, False)],
)
def test_five_percent_noise(paper_model, paper_data, arrange):
    errors, plain = [], []
    for seed in range(4):
        data = arrange(with_noise(paper_data, seed))
        result = symidg.identify(paper_model, data)
        assert result.ok, result
        assert [player.solution_set.dimension for player in result.players] == [1, 1]
        assert_allclose(result.state_noise, 0.05 * np.vstack(paper_data.x).std(axis=0), rtol=0.05)
        errors.append(policy_error(paper_model, result.verification.policy_weights, paper_data))
        unaided = symidg.identify(paper_model, data, "paper", verify=False)
        plain.append(policy_error(paper_model, unaided.policy_weights, paper_data))
    assert np.mean(errors) < 0.005 < 0.01 < np.mean(plain)


@pytest.mark.parametrize("memory", [0, 0.98])
def test_intervals_cover_the_truth(paper_model, paper_data, memory):
    covered, false_alarms = [], 0
    for seed in range(20):
        data = with_noise(paper_data, seed, memory=memory)
        result = symidg.identify(paper_model, data, verify=False)
        false_alarms += not result.ok
        for player in result.players if result.ok else ():
            assert np.isnan(player.intervals[[2, 3, 5]]).all()  # these weights are free
            bounds = np.vstack([player.policies[0].intervals, player.intervals[[4, 7]]])
            truth = np.array([0, -0.5, 1, 0.5])
            covered += list((bounds[:, 0] <= truth) & (truth <= bounds[:, 1]))
            assert np.diff(bounds).max() < (0.5 if memory else 0.1)
    assert false_alarms <= 1
    assert np.mean(covered) >= 0.88


@pytest.mark.parametrize("seed", range(6))
def test_noise_changes_neither_status_nor_dimension(seed):
    diagonal = seed % 2 == 1
    game = random_linear_game(seed, states=3, diagonal=diagonal)
    model = game.declare("diagonal" if diagonal else "quadratic").compile("casadi")
    clean = game.runs(np.random.default_rng(0).normal(size=(8, 3)), samples=500, dt=0.004)
    exact, noisy = (symidg.identify(model, d) for d in (clean, with_noise(clean, seed, 0.01, 0.01)))
    assert noisy.ok, noisy
    for index, (before, after) in enumerate(zip(exact.players, noisy.players, strict=True)):
        assert after.solution_set.dimension == before.solution_set.dimension
        gain = game.best_response(index, after)
        assert_allclose(gain, game.K[game.own(index)], atol=0.02 * abs(game.K).max())


def test_states_that_the_players_saw_are_no_noise(paper_model, paper_data):
    rough = with_noise(paper_data, 0).x
    seen = symidg.Demonstrations(rough, [support.paper_policy(x) for x in rough], paper_data.t)
    result = symidg.identify(paper_model, with_noise(seen, 1, 0, 0.02), verify=False)
    assert result.ok
    assert not result.smoothing


def test_samples_that_are_no_trajectory_are_no_noise(paper_model):
    x = np.random.default_rng(0).uniform(-3, 3, (4000, 2))
    data = symidg.Demonstrations(x, support.paper_policy(x))
    result = symidg.identify(paper_model, with_noise(data, 1, 0, 0.2))
    assert result.ok
    assert not result.smoothing
    assert policy_error(paper_model, result.policy_weights, data) < 0.01


def test_noise_on_the_states_alone(paper_model, paper_data):
    result = symidg.identify(paper_model, with_noise(paper_data, 0, 0.02, 0), verify=False)
    assert result.ok
    assert policy_error(paper_model, result.policy_weights, paper_data) < 0.002


def test_uneven_time(paper_model, paper_data):
    kept = np.random.default_rng(0).random(2000) < 0.6
    noisy = with_noise(paper_data, 0)
    runs = ([run[kept] for run in channel] for channel in (noisy.x, noisy.u, noisy.t))
    result = symidg.identify(paper_model, symidg.Demonstrations(*runs), verify=False)
    assert result.ok
    assert policy_error(paper_model, result.policy_weights, paper_data) < 0.005


def test_coloured_noise_is_no_excitation():
    game = random_linear_game(3, states=2, controls=[1])
    x = np.outer(np.exp(-np.arange(2000) / 700), [1, -2])
    white = np.random.default_rng(0).standard_normal(x.shape)
    drift = 0.005 * lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], white, axis=0)
    data = symidg.Demonstrations(x + drift, -x @ game.K.T, np.arange(2000) * 0.01)
    result = symidg.identify(game.declare("diagonal").compile("casadi"), data)
    assert result.players[0].status == "underexcited"


def test_the_bias_of_noisy_samples_that_are_no_trajectory_is_covered():
    game = random_linear_game(3, states=2, controls=[1], diagonal=True)
    x = np.random.default_rng(0).normal(size=(20_000, 2))
    data = with_noise(symidg.Demonstrations(x, -x @ game.K.T), 1, 0.15, 0)
    player = symidg.identify(game.declare("diagonal").compile("casadi"), data).players[0]
    low, high = player.intervals[1:3].T
    truth = np.diag(game.Q[0]) / game.R[0][0]
    assert ((low < truth) & (truth < high)).all() and "may be biased" in player.message


def test_noise_does_not_flatten_curved_terms(paper_model, paper_data):
    """Noise of 5% blurs the phase of sin(4 x1²) by up to a radian."""
    found = [
        symidg.identify(paper_model, with_noise(paper_data, seed, 0.1, 0), verify=False)
        for seed in range(6)
    ]
    assert_allclose(
        np.mean([each.policy_weights[[1, 3]] for each in found], axis=0), 0.5, rtol=0.004
    )


def test_clean_data_in_a_large_basis_need_no_instruments():
    """With many terms, some instrument is weak by chance."""
    game = random_linear_game(3, states=3, controls=[1], diagonal=True)
    data = game.runs(np.random.default_rng(0).normal(size=(12, 3)), samples=40, dt=0.05)
    model = game.declare("diagonal", "polynomial(4)").compile("casadi")
    assert symidg.identify(model, with_noise(data, 0, 1e-9, 1e-9), verify=False).ok


def test_what_strong_noise_leaves_in_curved_terms_is_no_finding(paper_model, paper_data):
    assert symidg.identify(paper_model, with_noise(paper_data, 2, 0.2, 0.02), verify=False).ok


def test_nearly_clean_data_need_no_instruments(paper_model, paper_data):
    """Those would only cost precision."""
    data = with_noise(paper_data, 0, 1e-5, 1e-5)
    x, u = np.vstack(data.x), np.vstack(data.u)
    rows = paper_model.policy_rows(x)
    plain = [np.linalg.lstsq(rows[:, 2 * k :][:, :2], u[:, k], rcond=None)[0] for k in (0, 1)]
    found = symidg.identify(paper_model, data, verify=False).policy_weights
    assert_allclose(found, np.concatenate(plain), atol=1e-10)
