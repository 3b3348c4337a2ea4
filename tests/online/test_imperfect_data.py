"""Small motion, rests, saturation and delays, on games whose costs are known in closed form."""

from functools import cache

import lab
import numpy as np
import pytest
import support
from scipy.signal import butter, lfilter

import symidg

STEP = 0.01


@cache
def lag(backend="cython"):
    """ẋ = -x + u. With Q = q x² and R = 1, u = (1 - √(1 + q)) x."""
    player = symidg.Player("p", ["u"], [[1]], control_limits=[(-5, 5)])
    return symidg.Game("lag", ["x"], ["-x"], [player]).compile(backend)


def decays(q, size, runs):
    """Columns of x and u, from starts of alternating sign."""
    rate = np.sqrt(1 + q)
    x = np.outer(size * (-1) ** np.arange(runs), np.exp(-rate * STEP * np.arange(100))).ravel()
    return np.column_stack([x, np.clip((1 - rate) * x, -5, 5)])


def white(count):
    return np.random.default_rng(0).standard_normal((count, 2))


def filtered(count):
    noise = lfilter(*butter(2, 0.1), white(count), axis=0)
    return noise / noise.std(axis=0)


def fed(learner, rows, every=None):
    return learner.replay(symidg.Demonstrations(*rows.T), STEP, every)


def judged(rows):
    fed(learner := symidg.Learner(lag()), rows)
    return learner.result(verify=False).players[0]


@pytest.mark.parametrize(("size", "noise"), [(0.1, 0), (0.02, 0), (1e-4, 0), (0.05, 2e-4)])
def test_a_change_is_followed_in_small_motion_after_a_large_transient(size, noise):
    learner = symidg.Learner(lag(), forgetting_time=2)
    rows = np.vstack([decays(3, 1, 10), decays(15, size, 100)])
    fed(learner, rows + noise * white(len(rows)))
    player = learner.result(verify=False).players[0]
    assert player.status == "ok"
    assert player.state_weights[0] == pytest.approx(15, rel=0.01 if noise else 1e-6)


@pytest.mark.parametrize(("noise", "offset"), [(white, 0), (filtered, 0), (white, 0.01)])
def test_a_long_rest_after_small_motion_causes_no_drift(noise, offset):
    learner = symidg.Learner(lag(), forgetting_time=2)
    rows = np.vstack([decays(3, 10, 5), decays(3, 0.5, 40), np.zeros((200_000, 2))])
    history = fed(learner, rows + 0.005 * noise(len(rows)) + offset, every=1000)
    np.testing.assert_allclose(history.weights[0][5:, 1], 3, rtol=0.05)


@pytest.mark.parametrize("noise", [0.002, 0.02])
def test_saturated_samples_are_left_out_under_noise(noise):
    rows = decays(3, 15, 40)
    rows[:, 1] += noise * white(len(rows))[:, 1]
    player = judged(rows)
    assert player.status == "ok" and player.state_weights[0] == pytest.approx(3, rel=noise)


def test_c_and_numpy_agree_through_saturation_small_motion_and_rest():
    rows = np.vstack([decays(3, 15, 3), decays(15, 0.1, 8), np.zeros((400, 2))])
    rows += 1e-3 * filtered(len(rows))
    pair = [symidg.Learner(lag(backend), forgetting_time=0.3) for backend in ("cython", "casadi")]
    native, plain = (fed(learner, rows, every=1).weights[0] for learner in pair)
    np.testing.assert_allclose(native, plain, rtol=0, atol=1e-8)
    assert native[-1, 1] == pytest.approx(15, rel=0.2)


def test_a_delay_is_a_misfit_or_is_named_as_unchecked():
    learner = symidg.Learner(lab.model_of("spring"))
    learner.replay(lab.logged(*lab.clean_runs(delay=2)))
    player = learner.result().players[0]
    assert "untested" in player.findings and "cannot check for a delay" in player.message


@pytest.mark.parametrize(("runs", "early"), [(30, False), (0.12, True)])
def test_an_ok_that_is_early_says_so(runs, early):
    player = judged(decays(3, 1, 30)[: round(100 * runs)])
    assert player.status == "ok" and ("not converged" in player.message) == early


def test_glitches_leave_the_estimate_and_the_domain_alone():
    for trial in lab.trials("glitches", "spring", 5, lab.laboratory.learn):
        assert trial.result.ok and abs(trial.errors).max() < 0.01
    rows = decays(3, 1, 10)
    rows[[50, 450], 0], rows[[130, 777], 1] = 1e9, -4
    fed(learner := symidg.Learner(lag()), rows)
    assert learner.costs[0].state_weights[0] == pytest.approx(3, rel=1e-9)
    assert abs(learner.result(verify=False).domain).max() <= 1


def test_the_running_estimate_is_not_biased_by_noisy_states():
    rows = decays(3, 1, 400)
    fed(learner := symidg.Learner(lag()), rows + [0.1, 0.05] * white(len(rows)))
    assert learner.costs[0].state_weights[0] == pytest.approx(3, rel=0.01)


def test_noisy_samples_that_are_no_trajectory_need_no_instruments():
    x, noise = white(4000).T
    fed(learner := symidg.Learner(lag()), np.column_stack([x, 0.1 * noise - x]))
    assert learner.costs[0].state_weights[0] == pytest.approx(3, rel=0.01)
    assert learner.result(verify=False).ok


def test_noise_does_not_flatten_curved_terms(paper_model, paper_data):
    learner = symidg.Learner(paper_model)
    for seed in range(6):
        learner.replay(support.with_noise(paper_data, seed, 0.1, 0))
    np.testing.assert_allclose(learner.policy_weights[[1, 3]], 0.5, rtol=0.004)


@pytest.mark.parametrize("law", ["rls", "paper"])
def test_a_cost_that_rests_on_a_misfit_policy_says_so(paper_model, paper_data, law):
    runs = paper_data.x, paper_data.u
    u = [each + [0.02, 0] * np.sin(3 * x) for x, each in zip(*runs, strict=True)]
    learner = symidg.Learner(paper_model, law)
    learner.replay(symidg.Demonstrations(paper_data.x, u, paper_data.t))
    first, second = learner.result(verify=False).players
    assert first.status == "misfit" and "rests on the fitted policy of 'first'" in second.message


def test_intervals_cover_under_filtered_noise(paper_model, paper_data):
    clean = np.hstack([np.vstack(paper_data.x), np.vstack(paper_data.u)])
    truth = support.PAPER_WEIGHTS[4] / support.PAPER_WEIGHTS[0]
    for seed in range(5):
        noise = np.random.default_rng(seed).normal(0, 0.03, clean.shape)
        rows = clean + lfilter(*butter(2, 0.1), noise, axis=0)
        learner = symidg.Learner(paper_model)
        learner.replay(symidg.Demonstrations(rows[:, :2], rows[:, 2:]), 1e-3)
        low, high = learner.result(verify=False).players[0].intervals[4]
        assert low < truth < high
