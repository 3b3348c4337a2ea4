"""A seeded, quick part of benchmarks/laboratory.py, whose data come from SciPy alone."""

import numpy as np
import pytest
from lab import CONDITIONS, GAMES, laboratory, plants, trials

import symidg

#: The game with spare gains is the one on which a false finding has most room.
ON_EVERY_GAME = ("sensor noise", "1 row late", "100 ms delay", "parameters 30% off")


@pytest.mark.parametrize(
    ("name", "game"),
    [(name, "shared_wheel") for name in CONDITIONS]
    + [(name, game) for name in ON_EVERY_GAME for game in ("masses", "duffing")]
    + [
        ("undeclared discount", "masses"),
        ("motor noise alone", "masses"),
        ("worst-case disturbance", "masses"),
    ],
)
def test_each_condition_has_its_right_outcome(name, game):
    for trial in trials(name, game, 2):
        assert trial.right(CONDITIONS[name]), trial.result


@pytest.mark.parametrize("estimate", [None, laboratory.learn], ids=["offline", "online"])
@pytest.mark.parametrize("game", ["spring", "duffing"])
def test_white_sensor_noise_causes_no_bias(game, estimate):
    """Over 40 seeds the mean has a sixth of the spread, so this allows for a third and for that."""
    found = trials("10% sensor noise", game, 40, estimate)
    errors = np.array([trial.errors for trial in found])
    assert (abs(errors.mean(axis=0)) < errors.std(axis=0) * (1 / 3 + 1 / 6)).all()
    assert np.mean([trial.covered for trial in found]) > 0.85


@pytest.mark.parametrize(
    ("name", "game"),
    [
        ("weights vary by run", "spring"),
        ("coloured motor noise", "spring"),
        ("50 levels", "spring"),
    ],
)
def test_errors_that_last_are_covered_and_no_misfit(name, game):
    found = trials(name, game, 20)
    assert sum(trial.result.ok for trial in found) >= 19
    assert np.mean([trial.covered for trial in found if trial.result.ok]) >= 0.85


def test_slow_motor_noise_is_no_delay():
    assert not any("delay" in each.findings for each in trials("coloured motor noise", "masses", 8))


@pytest.mark.parametrize("seed", [35, 37, 41])
def test_the_scatter_of_one_runs_peak_is_no_limit(seed):
    condition = CONDITIONS["proportional motor noise"]
    assert laboratory.trials(GAMES["shared_wheel"], condition, 1, seed)[0].result.ok


def test_rounding_is_no_offset():
    for trial in laboratory.trials(plants.HELD_OUT[0], CONDITIONS["50 levels"], 6):
        assert trial.result.ok


def test_noise_frees_no_weight_that_the_game_determines():
    for trial in laboratory.trials(plants.HELD_OUT[1], CONDITIONS["sensor drift"], 4):
        assert not any(player.solution_set.dimension for player in trial.result.players)


def test_a_force_is_not_blamed_on_the_dynamics():
    assert (
        sum("dynamics" in trial.findings for trial in trials("coloured force", "spring", 20)) <= 2
    )


def test_motor_noise_is_not_taken_for_noise_on_the_states():
    """The states follow the dynamics, which rules that out."""
    for trial in trials("coloured motor noise", "masses", 4):
        assert trial.result.ok and "may be biased" not in trial.result.players[0].message


def test_the_order_of_rest_and_motion_does_not_matter():
    data = next(CONDITIONS["long rest first"].recordings(GAMES["spring"], 1))
    turned = symidg.Demonstrations(
        *(np.roll(each[0], 2400, axis=0) for each in (data.x, data.u)), data.t[0]
    )
    model = GAMES["spring"].declare().compile()
    first, last = (symidg.identify(model, each, verify=False).players[0] for each in (data, turned))
    assert first.findings == last.findings == ("untested",)
    np.testing.assert_allclose(first.state_weights, last.state_weights, rtol=1e-3)
    np.testing.assert_allclose(first.intervals, last.intervals, rtol=0.01)


def test_wrong_parameters_of_a_nonlinear_plant_are_found():
    assert all(
        "dynamics" in trial.findings for trial in trials("parameters 30% off", "duffing", 12)
    )
