"""Faults of the log are found, corrected and listed; what the player really saw is left alone."""

import json
from dataclasses import replace

import numpy as np
import pytest
import support
from lab import GAMES, clean_runs, conditions, identified, logged, model_of, recording
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import symidg
from symidg.run.data.channels import Channels
from symidg.run.data.recording import Piece

TRUTH = [10, 2]


def disturbed_runs(seed, size, parameters=1.0, runs=6):
    """Of the spring under a coloured force, with its parameters so many times the declared ones."""
    plant, rng, force = GAMES["spring"], np.random.default_rng(seed), np.zeros((runs, 400, 2))
    force[..., 1:] = size * conditions.coloured(rng, (runs, 400, 1), 0.3)
    real = replace(plant, state_matrix=lambda _: plant.state_matrix(parameters))
    starts = conditions.starts_of(plant, rng, runs)
    return conditions.simulate(real, plant.policy(), starts, force=force)


def listed(result):
    return {(each.kind, each.channel): each.amount for each in result.corrections}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("sensor noise", {}),
        ("held at 100 Hz", {}),
        ("proportional motor noise", {}),
        ("50 levels", {}),
        ("held at 20 Hz", {("hold", "u1"): 0.05}),
        ("held at 10 Hz", {("hold", "u1"): 0.1}),
        ("2 rows late", {("shift", "u1"): 0.02}),
        ("differenced speeds", {("shift", "x2"): 0.005}),
    ],
)
def test_timing_corrections_are_listed(name, expected):
    found = listed(identified(recording(name)))
    timing = {key: amount for key, amount in found.items() if key[0] in ("hold", "shift")}
    assert timing == pytest.approx(expected)


def test_outliers_are_counted_and_leave_exact_data_exact():
    x, u = clean_runs()
    x[0, 17, 0] += 1e6
    u[1, [30, 31, 200], 0] -= 5
    x[2, 20:30, 1] = x[2, 19, 1]
    result = identified(logged(x, u, 0))
    assert listed(result) == {("glitch", "x1"): 1, ("glitch", "u1"): 3, ("frozen", "x2"): 10}
    assert_allclose(result.players[0].state_weights, TRUTH, rtol=1e-9)
    assert abs(result.domain).max() < 10
    assert "x1: left out 1 glitch" in str(result)


@pytest.mark.parametrize("name", ["2 rows late", "held at 20 Hz", "glitches"])
def test_corrections_can_be_turned_off(name):
    result = identified(recording(name), correct=False)
    assert not result.corrections
    assert abs(result.players[0].state_weights / TRUTH - 1).max() > 0.02


def test_the_command_lists_corrections_unless_told_not_to(cli, tmp_path):
    (tmp_path / "game.toml").write_text(
        'name = "spring"\nstates = ["x1", "x2"]\ndrift = ["x2", "-2*x1 - 0.6*x2"]\n[[players]]\n'
        'name = "p"\ncontrols = ["u1"]\ninput_matrix = [[0], [1]]\ncost_basis = "diagonal"\n'
    )
    log = support.write_log(tmp_path / "log.csv", recording("1 row late"), ("x1", "x2", "u1"))
    arguments = ["identify", tmp_path / "game.toml", log, "--json", "--backend", "casadi"]
    corrected = json.loads(cli(*arguments, "--report", tmp_path / "report.html")[1])
    (shift,) = corrected["corrections"]
    assert shift == {"kind": "shift", "channel": "u1", "amount": pytest.approx(0.01), "unit": "s"}
    page = (tmp_path / "report.html").read_text()
    assert "u1: logged 0.01 s late" in page and "<code>untested</code>" in page
    plain = json.loads(cli(*arguments, "--no-correct")[1])
    assert not plain["corrections"] and "dynamics" in plain["players"][0]["findings"]


def test_late_controls_are_found_in_data_that_fit_exactly():
    x, u = clean_runs()
    result = identified(logged(x[:, 1:], u[:, :-1], 0, t=conditions.TIME[1:]))
    assert listed(result) == pytest.approx({("shift", "u1"): 0.01})
    assert_allclose(result.players[0].state_weights, TRUTH, rtol=1e-6)


def test_a_control_that_is_both_held_and_late():
    x, u = clean_runs(hold=5)
    result = identified(logged(x[:, 2:], u[:, :-2], t=conditions.TIME[2:]))
    assert listed(result) == pytest.approx({("shift", "u1"): 0.02, ("hold", "u1"): 0.05})
    assert_allclose(result.players[0].state_weights, TRUTH, rtol=0.01)


def test_the_error_of_a_shift_by_part_of_a_row_is_in_the_intervals():
    """With good sensors and a disturbance, the lag is less certain than the policy."""
    covered = []
    for seed in range(10):
        x, u = disturbed_runs(seed, 0.02)
        late = 0.5 * u[:, 1:-1] + 0.5 * u[:, :-2]
        result = identified(logged(x[:, 2:], late, 0.001, seed, conditions.TIME[2:]))
        if result.corrections:
            assert listed(result)["shift", "u1"] == pytest.approx(0.015, abs=0.006)
            low, high = result.players[0].intervals[1:3].T
            covered += [*((low < TRUTH) & (high > TRUTH))]
    assert len(covered) >= 10 and np.mean(covered) >= 0.85


def test_a_hold_at_uneven_times():
    x, u = clean_runs()
    fresh = np.random.default_rng(0).random(400) < 0.3
    fresh[0] = True
    held = u[:, np.maximum.accumulate(np.arange(400) * fresh)]
    result = identified(symidg.Demonstrations(x, held))
    assert 2 < listed(result)["hold", "u1"] < 4
    assert_allclose(result.players[0].state_weights, TRUTH, rtol=1e-9)


def test_speeds_that_the_controller_saw_are_left_alone():
    gain, step = GAMES["spring"].gain(), conditions.STEP
    x, seen, u = np.random.default_rng(0).normal(size=(6, 2)), [], []
    counts = np.round(x[:, 0] - step * x[:, 1], 3)
    for _ in range(400):
        before, counts = counts, np.round(x[:, 0], 3)
        seen.append(np.column_stack([counts, (counts - before) / step]))
        u.append(-seen[-1] @ gain.T)
        for _ in range(10):
            x = x + step / 10 * GAMES["spring"].rate(x, u[-1])
    seen, u = np.stack(seen, axis=1), np.stack(u, axis=1)
    u += 0.005 * np.random.default_rng(1).standard_normal(u.shape)
    result = identified(symidg.Demonstrations(seen, u, conditions.TIME))
    assert ("shift", "x2") not in listed(result)
    assert_allclose(result.players[0].state_weights, TRUTH, rtol=0.005)


def test_a_slow_actuator_is_reported_and_not_corrected():
    x, applied = clean_runs()
    asked = applied + 0.03 * np.gradient(applied, conditions.STEP, axis=1)
    result = identified(logged(x, asked))
    assert not result.corrections and "sampling" in result.players[0].findings


def test_a_speed_in_the_wrong_unit_is_no_lag():
    """Its lag would be measured in that unit too."""
    x, u = clean_runs()
    late = np.stack([x[:, 1:, 0], 1.5 * x[:, :-1, 1]], axis=2)
    result = identified(logged(late, u[:, 1:], t=conditions.TIME[1:]))
    assert not result.corrections and "dynamics" in result.players[0].findings


def test_with_one_state_a_wrong_parameter_is_no_lag():
    model = symidg.Game("lag", ["x"], ["-1.07*x"], [symidg.Player("p", ["u"], [[1]])]).compile(
        "casadi"
    )
    x = np.multiply.outer([1, -2, 0.5, 1.5, -1, -0.7], np.exp(-2 * conditions.TIME))[..., None]
    for sign in (1, -1):
        result = symidg.identify(model, logged(x, -x * (1 + 0.1 * sign), 0.002))
        assert not result.corrections


def test_a_state_that_only_steps_is_not_frozen():
    player = symidg.Player("p", ["u"], [[1], [0]], ["(x - r)^2"], ["(x - r)^2"])
    model = symidg.Game("g", ["x", "r"], [0, 0], [player]).compile("casadi")
    r = np.repeat([1.0, 1.1, -2, 3, 0.5, -1], 200)
    x = lfilter([0, 1 - np.exp(-0.02)], [1, -np.exp(-0.02)], r)
    u = 2 * (r - x) + 0.01 * np.random.default_rng(0).standard_normal(len(r))
    result = symidg.identify(model, symidg.Demonstrations(np.column_stack([x, r]), u), verify=False)
    assert not result.corrections


def test_coarse_sampling_is_not_blamed_on_the_dynamics():
    x, u = clean_runs(runs=12)
    data = symidg.Demonstrations(x[:, ::25], u[:, ::25], conditions.TIME[::25])
    assert symidg.identify(model_of("spring"), data).players[0].findings == ("untested",)


def test_stretches_end_at_runs_gaps_and_resets():
    t = np.r_[0:100, 0:100, 150:450] * 0.01
    x = np.sin(np.arange(500) * 0.01)[:, None] + (np.arange(500) >= 300)[:, None]
    channels = Channels.of([Piece(x, x, t, start=1000, gaps=np.array([0, 400]))]).cut_at_resets()
    assert np.flatnonzero(channels.cuts).tolist() == [0, 100, 200, 300, 400]
    assert np.flatnonzero(channels.new_run).tolist() == [100, 300]


def pushed(plant, weakness=1.0, seed=0):
    """Transients of the two masses, with an unrecorded force on the first."""
    rng = np.random.default_rng(seed)
    force = np.zeros((6, 400, 4))
    force[..., 2] = conditions.coloured(rng, (6, 400, 1), 0.3)[..., 0]
    real = replace(plant, inputs=[weakness * plant.b])
    return conditions.simulate(
        real, plant.policy(), conditions.starts_of(plant, rng, 6), force=force
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_disturbance_on_one_state_hides_nothing_of_the_others(seed):
    x, u = pushed(GAMES["masses"], seed=seed)
    late = identified(logged(x[:, 3:], u[:, :-3], t=conditions.TIME[3:]), "masses")
    assert listed(late) == pytest.approx({("shift", "u1"): 0.03, ("shift", "u2"): 0.03})
    weak = identified(logged(*pushed(GAMES["masses"], 0.85, seed)), "masses")
    assert not weak.corrections and "dynamics" in weak.players[0].findings


def test_a_long_lag_is_found_whole():
    x, u = clean_runs()
    result = identified(logged(x[:, 12:], u[:, :-12], t=conditions.TIME[12:]))
    assert listed(result) == pytest.approx({("shift", "u1"): 0.12})


def test_a_sensor_that_drops_to_zero():
    x, u = clean_runs()
    x[:, 20:28, 0] = 0
    result = identified(logged(x, u, 0))
    assert listed(result) == {("frozen", "x1"): 48}
    assert_allclose(result.players[0].state_weights, TRUTH, rtol=1e-9)


@pytest.mark.parametrize("backend", ["cython", "casadi"])
def test_a_sensor_that_freezes_near_rest_until_its_run_ends(backend):
    """Its last step is then far smaller than those of the lively rows that make the excerpt."""
    data = logged(*clean_runs(runs=100), 1e-4)
    for run in data.x[::4]:
        run[300:, 1] = run[300, 1]
    data.x[0][40:, 1] = data.x[0][40, 1]
    result = symidg.identify(GAMES["spring"].declare().compile(backend), data, verify=False)
    assert listed(result) == pytest.approx({("frozen", "x2"): 25 * 99 + 260}, rel=0.01)
    assert_allclose(result.players[0].state_weights, TRUTH, rtol=1e-3)


def test_an_encoder_that_comes_to_rest_is_not_frozen():
    x, u = clean_runs(runs=100)
    quantum = np.ptp(x) / 2000
    result = identified(symidg.Demonstrations(np.round(x / quantum) * quantum, logged(x, u).u))
    assert not result.corrections


def test_quick_motion_on_coarse_samples_is_no_glitch():
    x, u = (np.pad(each[:, ::40], ((0, 0), (0, 30), (0, 0))) for each in clean_runs(runs=12))
    result = identified(logged(x, u, 0.002, t=None))
    assert not [each for each in result.corrections if each.kind == "glitch"]


def test_a_player_who_starts_late_holds_nothing():
    x, u = clean_runs(delay=4)
    u[:, :4] = 0
    result = identified(logged(x, u))
    assert ("hold", "u1") not in listed(result)


def started_late(acts, timed, game="masses"):
    """Each run's first control is logged as 0. If it ``acts`` even so, that is the logger's."""
    plant = GAMES[game]
    starts = conditions.starts_of(plant, np.random.default_rng(0), 100)
    late = {} if acts else {"delay": 1, "motor": lambda row, u: u * (row > 0)}
    x, u = (each[:, :100] for each in conditions.simulate(plant, plant.policy(), starts, **late))
    data = logged(x, u, t=conditions.TIME[:100] if timed else None)
    for run in data.u:
        run[0] = 0
    return identified(data, game)


def test_a_first_control_that_the_logger_lacked_is_left_out():
    result = started_late(acts=True, timed=True)
    assert listed(result) == {("glitch", "u1"): 100, ("glitch", "u2"): 100}
    for player, truth in zip(result.players, GAMES["masses"].costs, strict=True):
        assert (player.status, player.findings) == ("ok", ())
        assert_allclose(player.state_weights, truth[-4:], rtol=0.02)


def test_a_delay_of_one_row_is_not_taken_for_glitches():
    assert started_late(False, True, "spring").players[0].findings[0] == "delay"


@pytest.mark.parametrize("acts", [True, False])
def test_without_times_a_missing_first_control_may_be_either(acts):
    player = started_late(acts, False, "spring").players[0]
    assert player.findings == ("untested",)
    assert "a delay of one row or a logger that starts late" in player.message


def test_runs_that_a_force_starts_from_rest_have_their_first_control():
    plant = GAMES["masses"]
    for data in conditions.CONDITIONS["coloured force"].recordings(plant, 20, 7):
        assert not identified(data, "masses").corrections


def test_a_kick_after_the_first_row_is_no_delay():
    x, u = (np.pad(each[:, :-1], ((0, 0), (1, 0), (0, 0))) for each in clean_runs(runs=20))
    assert "first row" not in identified(logged(x, u)).players[0].message


def test_a_wrong_parameter_that_is_nearly_a_lag_is_none():
    """To first order a lag s adds s B K (A - B K) to the closed loop. This error is near it."""
    plant = GAMES["spring"]
    gain = plant.gain()
    lagging = 0.02 * plant.b @ gain @ (plant.a - plant.b @ gain)
    wrong = replace(plant, state_matrix=lambda _: plant.a + lagging * [1.1, 0.9])
    result = symidg.identify(wrong.declare().compile("casadi"), logged(*clean_runs(), 0.001))
    assert not result.corrections and "dynamics" in result.players[0].findings


@pytest.mark.parametrize("noise", [0.03, 0.08])
def test_a_lag_is_not_taken_on_trust(noise):
    """Under a strong force the test of what a lag leaves has no power."""
    for seed in range(8):
        data = logged(*disturbed_runs(seed, 0.2, 0.6, runs=12), noise)
        assert not identified(data).corrections


@pytest.mark.parametrize("rows", [slice(50, 53), slice(50, 60), slice(2), slice(-4, None)], ids=str)
def test_a_burst_is_left_out(rows):
    data = logged(*clean_runs())
    spoilt = data.x[2][rows, 0]
    spoilt += 99 + 2 * np.cos(np.arange(len(spoilt)))
    result = identified(data)
    assert [(each.kind, each.amount) for each in result.corrections] == [("glitch", len(spoilt))]
    assert_allclose(result.players[0].state_weights, GAMES["spring"].truth()[0][1:], rtol=0.02)


def test_many_short_runs_are_no_delay():
    """The first row of each is where an instrument could share the row's noise."""
    x, u = (each[:, :30] for each in clean_runs("masses", runs=500))
    for seed in range(3):
        result = identified(logged(x, u, 0.05, seed, conditions.TIME[:30]), "masses")
        assert all("delay" not in player.findings for player in result.players)


def with_rows_missing(x, u, timed, seed=0):
    """With 1% noise, and without a twentieth of the rows."""
    data = logged(x, u, seed=seed)
    kept = np.random.default_rng(seed).random(x.shape[:2]) > 0.05
    runs = ([run[rows] for run, rows in zip(each, kept, strict=True)] for each in (data.x, data.u))
    return symidg.Demonstrations(*runs, [conditions.TIME[rows] for rows in kept] if timed else None)


@pytest.mark.parametrize("seed", range(3))
def test_a_hold_that_missing_rows_hide_is_named(seed):
    data = with_rows_missing(*clean_runs("masses", 20, seed, hold=5), timed=False, seed=seed)
    player = identified(data, "masses").players[0]
    assert player.status == "misfit"
    assert "held, but for no fixed number of rows" in player.message


@pytest.mark.parametrize("seed", range(3))
def test_with_times_a_hold_is_found_though_rows_are_missing(seed):
    data = with_rows_missing(*clean_runs("masses", 20, seed, hold=5), timed=True, seed=seed)
    result = identified(data, "masses")
    assert listed(result)["hold", "u1"] == listed(result)["hold", "u2"] == pytest.approx(0.05)
    for player, truth in zip(result.players, GAMES["masses"].costs, strict=True):
        assert_allclose(player.state_weights, truth[-4:], rtol=0.02)


@pytest.mark.parametrize("noise", [0, 1e-6, 1e-3])
def test_glitches_between_the_missing_rows_of_a_file_are_found(tmp_path, noise):
    data, rng = logged(*clean_runs(runs=40), noise), np.random.default_rng(0)
    for run in data.x:
        run[rng.random(400) < 0.003 * (noise > 0), 0] += 5
        run[rng.random(400) < 0.05, 1] = np.nan
    file = support.write_log(tmp_path / "log.csv", data, ("x1", "x2", "u1"))
    with pytest.warns(symidg.SymidgWarning, match="Left out"):
        result = identified(symidg.load_logs(GAMES["spring"].declare(), file))
    assert result.players[0].findings == ("untested",)
    assert_allclose(result.players[0].state_weights, TRUTH, rtol=1e-9 + noise)


def test_only_an_even_clock_shows_missing_rows():
    t = np.delete(np.arange(200.0), [50, 90, 91])
    even = Channels.of([Piece(t[:, None], t[:, None], t)]).filled()
    assert_allclose(np.c_[even.t, even.x, even.u], np.arange(200)[:, None] * [1, 1, 1])
    assert np.flatnonzero(~even.usable).tolist() == [50, 90, 91]
    t = np.cumsum(np.random.default_rng(0).uniform(0.2, 2, 200))
    assert len(Channels.of([Piece(t[:, None], t[:, None], t)]).filled().x) == 200


def test_a_declared_sample_time_follows_the_times_where_rows_are_missing():
    data = with_rows_missing(*clean_runs("masses", 20, hold=5, step=0.05), timed=True)
    result = symidg.identify(GAMES["masses"].declare(sample_time=0.05).compile(), data)
    assert result.ok
    for player, truth in zip(result.players, GAMES["masses"].costs, strict=True):
        assert_allclose(player.state_weights, truth[-4:], rtol=0.02)


@pytest.mark.parametrize("fault", ["frozen", "first row"])
def test_rows_that_are_left_out_do_not_accuse_the_dynamics(fault):
    x, u = clean_runs("masses", 100)
    data = logged(x[:, :60], u[:, :60], noise=1e-4, t=conditions.TIME[:60])
    for index, run in enumerate(data.x):
        if fault == "first row":
            run[0] = 0
        elif index % 2:
            run[index // 4 :][:25] = run[index // 4]
    result = identified(data, "masses")
    assert {kind for kind, _ in listed(result)} <= {"frozen", "glitch"}
    for player, truth in zip(result.players, GAMES["masses"].costs, strict=True):
        assert (player.status, player.findings) == ("ok", ())
        assert_allclose(player.state_weights, truth[-4:], rtol=0.01)


def test_neither_rounding_nor_a_quick_decay_is_taken_for_a_hold():
    x, u = clean_runs(runs=300)
    quantum, t = np.ptp(u) / 50, conditions.TIME
    rounded = symidg.Demonstrations(logged(x, u).x, np.round(u / quantum) * quantum, t)
    assert identified(rounded).ok
    assert identified(logged(x[:, ::20], u[:, ::20], 1e-3, t=t[::20])).ok
