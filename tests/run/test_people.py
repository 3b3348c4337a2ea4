"""Signals, delays, feedforward and what was not recorded, on simulated people."""

import json
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import lab
import numpy as np
import pandas as pd
import pytest
import support
from numpy.testing import assert_allclose
from twin import MASS, SLIDER

import symidg
from symidg.run.data.recording import Piece


@cache
def model_of(twin=MASS, **options):
    return twin.game(**options).compile()


@cache
def identified(twin=MASS, seed=0, **options):
    return symidg.identify(model_of(twin), twin.data(seed, **options))


def covers(player, truth):
    low, high = player.intervals[1 : 1 + len(truth)].T
    return bool(((low <= truth) & (truth <= high)).all())


def test_clean_data_give_the_cost_the_delay_and_the_feedforward():
    result = identified(noise=0)
    (player,) = result.players
    assert result.ok
    assert_allclose(player.state_weights, MASS.q, rtol=1e-3)
    assert_allclose(player.feedforward_weights, [MASS.fed], atol=1e-4)
    assert player.delay == pytest.approx(MASS.delay, abs=1e-5)
    assert result.verification.replay_error < 0.01


@pytest.mark.parametrize("options", [{}, {"jitter": 3}, {"every": 23}], ids=str)
def test_a_delay_is_found_between_samples_and_on_uneven_time(options):
    """The signals have noise too."""
    (player,) = identified(**options).players
    assert_allclose(player.state_weights, MASS.q, rtol=0.02)
    assert player.delay == pytest.approx(MASS.delay, abs=1e-3)
    assert_allclose(player.feedforward_weights, [MASS.fed], atol=4e-3)


def test_the_error_of_the_delay_is_in_the_intervals():
    data = MASS.data(noise=0.05)
    estimated, given = (
        symidg.identify(model, data, verify=False).players[0]
        for model in (model_of(), model_of(delay=MASS.delay))
    )
    assert np.diff(estimated.intervals[2]) > 1.2 * np.diff(given.intervals[2])
    assert estimated.delay_interval[0] < estimated.delay < estimated.delay_interval[1]
    assert given.delay_interval == (MASS.delay, MASS.delay)


def test_signals_keep_slow_motor_noise_out():
    """With instruments from the past, the closed loop would bias the gain."""
    twin = replace(SLIDER, delay=0.1)
    model = model_of(twin, delay=0.1)
    found = [
        symidg.identify(model, twin.data(seed, remnant=0.6), verify=False) for seed in range(4)
    ]
    assert np.mean([each.players[0].state_weights for each in found]) == pytest.approx(
        2.25, rel=0.15
    )
    assert all(covers(each.players[0], twin.q) for each in found)


def test_no_delay_is_found_where_there_is_none():
    (player,) = identified(replace(MASS, delay=0.0)).players
    assert player.status == "ok"
    assert player.delay_interval[0] == 0 and player.delay_interval[1] < 2e-3


def test_a_delay_that_transients_do_not_show_is_reported():
    for trial in lab.trials("no delay, estimated", "spring", 4):
        (player,) = trial.result.players
        assert player.status == "underexcited" and "do not show the delay" in player.message
        assert player.delay_interval[0] == 0


@pytest.mark.parametrize("delay", [0, 0.25])
def test_a_wrong_delay_is_a_finding(delay):
    (player,) = symidg.identify(model_of(delay=delay), MASS.data(), verify=False).players
    assert player.findings[0] == "delay"
    assert "about 0.15 s" in player.message and 'delay = "estimate"' in player.message


@cache
def pendulum_runs():
    """One disturbance drives it, so feedforward and delay make up for each other to first order.

    With V = 3.75 y² + 3 y v + 2 v² + 16 (1 - cos y), its cost is 2.25 y² + 12 y sin y + 3 v².
    """
    paces, phases = np.random.default_rng(0).uniform(0.3, 5, (2, 6, 7))
    t, late, step = np.arange(7500) * 0.002, 80, 0.002
    push = 1.6 * np.sin(paces * t[:, None, None] + 2 * phases).sum(axis=-1)
    x, u = np.zeros((len(t), 6, 2)), np.zeros((len(t) + late, 6))

    def rates(state, k):
        y, v = state.T
        return np.column_stack([v, -4 * np.sin(y) - 0.5 * v + u[k] + push[k]])

    for k in range(len(t) - 1):
        u[k + late] = -x[k] @ [1.5, 2] - 0.3 * push[k]
        slope = rates(x[k], k)
        x[k + 1] = x[k] + step / 2 * (slope + rates(x[k] + step * slope, k + 1))
    runs = np.dstack([x, u[: len(t)], push])[::5].swapaxes(0, 1)
    runs[..., :3] += 0.01 * np.random.default_rng(1).normal(size=runs[..., :3].shape)
    return symidg.Demonstrations(runs[..., :2], runs[..., 2:3], t[::5], runs[..., 3:])


@pytest.mark.parametrize(
    ("delay", "feedforward", "said"),
    [
        (0, ["dis"], "delay of about 0.16 s"),
        ("estimate", [], "terms in dis"),
        (0.16, ["dis"], "reproduces the policy"),
    ],
)
def test_delay_and_feedforward_do_not_hide_each_other(delay, feedforward, said):
    bases = ["y^2", "y*sin(y)", "v^2"], ["y^2", "y*v", "v^2", "1 - cos(y)"]
    person = symidg.Player("p", ["u"], [0, 1], *bases[::-1], delay=delay, feedforward=feedforward)
    drift = ["v", "-4*sin(y) - v/2 + dis"]
    model = symidg.Game("arm", ["y", "v"], drift, [person], signals={"dis": 0}).compile()
    (player,) = symidg.identify(model, pendulum_runs(), verify=False).players
    assert said in player.message
    assert (player.status == "ok") == (delay == 0.16)


def test_a_delay_in_milliseconds_is_refused():
    with pytest.raises(symidg.InputError, match="150 s is too long"):
        symidg.identify(MASS.game(delay=150).compile(), MASS.data())


def test_a_signal_that_is_not_fed_forward_is_named():
    model = model_of(feedforward=("1", "ahead(ref, 0.5)"))
    (player,) = symidg.identify(model, MASS.data(), verify=False).players
    assert player.status == "misfit" and "terms in dis" in player.message


def test_a_feedforward_term_that_is_always_zero_has_no_interval():
    model = model_of(feedforward=("dis", "1", "ahead(ref, 0.5)", "heaviside(dis - 99)"))
    (player,) = symidg.identify(model, MASS.data(), verify=False).players
    assert player.status == "ok"
    assert np.isnan(player.policies[0].intervals[-1]).all()
    assert np.isfinite(player.policies[0].intervals[:-1]).all()


@pytest.mark.parametrize(
    ("data", "within"),
    [
        ({"columns": {"v": "rate(y)"}}, 0.02),
        ({"unrecorded": ["u"]}, 0.02),
        ({"unrecorded": ["u"], "columns": {"v": "rate(y)"}}, 0.05),
    ],
    ids=["speed", "control", "both"],
)
def test_what_was_not_recorded(data, within):
    game = MASS.game(data=data)
    lacking = [*data.get("columns", ()), *data.get("unrecorded", ())]
    tables = [{n: c for n, c in each.items() if n not in lacking} for each in MASS.table()]
    result = symidg.identify(game.compile(), symidg.load_logs(game, tables), verify=False)
    assert result.ok
    assert_allclose(result.players[0].state_weights, MASS.q, rtol=within)
    assert symidg.score(result, game.compile(), symidg.load_logs(game, tables)).controls["u"] > 0.8


@pytest.mark.parametrize(("name", "said"), [("u", 'unrecorded = \\["u"\\]'), ("v", 'v = "rate')])
def test_a_missing_column_leads_to_its_feature(name, said):
    table = {key: column for key, column in MASS.table()[0].items() if key != name}
    with pytest.raises(symidg.InputError, match=said):
        symidg.load_logs(MASS.game(), table).read()


def test_an_unrecorded_control_may_be_left_out_of_arrays():
    model, data = MASS.game(data={"unrecorded": ["u"]}).compile(), MASS.data()
    absent, ignored = (
        symidg.identify(model, symidg.Demonstrations(data.x, u, data.t, data.signals), verify=False)
        for u in (None, [each * np.nan for each in data.u])
    )
    assert absent.to_json() == ignored.to_json()
    with pytest.raises(symidg.InputError, match="u is unrecorded"):
        symidg.Learner(model)


def test_controls_that_the_motion_cannot_tell_apart_are_refused():
    players = [
        symidg.Player(name, [name], column)
        for name, column in zip("abc", ([0, 1], [0, 2], [1, 0]), strict=True)
    ]
    with pytest.raises(symidg.InputError, match="does not show a, b apart"):
        symidg.Game("g", ["x", "v"], ["v", 0], players, data={"unrecorded": ["a", "b", "c"]})


def test_a_parameter_is_estimated():
    data = MASS.data()
    wrong = symidg.identify(model_of(c=1.3), data, verify=False).players[0]
    assert wrong.findings[0] == "dynamics" and 'estimate = ["c"]' in wrong.message
    result = symidg.identify(model_of(c=1.3, estimate=("c",)), data, verify=False)
    low, high = result.parameter_intervals["c"]
    assert low < result.parameters["c"] < high and low < 1 < high < 1.01
    assert result.ok and covers(result.players[0], MASS.q)


def spring(estimate, b=1.3):
    player = symidg.Player("p", ["u"], [0, "b"], cost_basis="diagonal")
    values = {"k": 2.6, "c": 0.78, "b": b}
    return symidg.Game(
        "s", ["x", "v"], ["v", "-k*x - c*v"], [player], parameters=values, estimate=estimate
    )


@pytest.mark.parametrize(
    ("condition", "names", "b"),
    [("sensor noise", "kcb", 1.3), ("coloured force", "kc", 1)],
    ids=["only A - B K shows", "a force passes for the model"],
)
def test_parameters_that_the_data_do_not_determine_are_named(condition, names, b):
    result = symidg.identify(spring([*names], b).compile(), lab.recording(condition), verify=False)
    assert result.players[0].status == "underexcited"
    assert f"do not determine {', '.join(names)}" in result.players[0].message
    assert all(np.isinf(ends).all() for ends in result.parameter_intervals.values())
    assert pickle.loads(pickle.dumps(result)).parameter_intervals == result.parameter_intervals


def test_the_error_of_a_parameter_is_in_the_intervals():
    """The policy is exact here, so all of the doubt is the parameters'."""
    x, _ = lab.clean_runs()
    x = x + 0.05 * np.random.default_rng(0).standard_normal(x.shape)
    data = symidg.Demonstrations(x, lab.GAMES["spring"].policy()(x), lab.conditions.TIME)
    (player,) = symidg.identify(spring(["k", "c"], 1).compile(), data, verify=False).players
    assert covers(player, [10, 2]) and np.diff(player.intervals[1]) > 0.01


def test_a_parameter_that_an_unrecorded_control_makes_up_for():
    game = MASS.game(c=1.3, estimate=["c"], data={"unrecorded": ["u"]})
    assert (
        "determine c"
        in symidg.identify(game.compile(), MASS.data(), verify=False).players[0].message
    )


def test_a_signal_in_the_plant_that_is_far_from_nominal():
    """The player plans for the speed that the log has."""
    x, u = lab.clean_runs()
    player = symidg.Player("p", ["u"], [0, 1], cost_basis="diagonal")
    data = symidg.Demonstrations(x, u, lab.conditions.TIME, np.full(u.shape, 2.0))

    def at(nominal):
        game = symidg.Game("g", ["x", "v"], ["v", "-k*x - 0.6*v"], [player], signals={"k": nominal})
        return symidg.identify(game.compile("casadi"), data, verify=False).players[0]

    assert_allclose(at(2).state_weights, [10, 2], rtol=1e-8)
    assert at(3).findings[0] == "dynamics" and "k is 2, not 3" in at(3).message


def test_a_signal_in_the_bases_is_collocated():
    """With ẋ = u and Q = w² x², V = w x² and u = -w x."""
    player = symidg.Player("p", ["u"], [1], ["x^2", "w*x^2"], ["x^2", "w*x^2", "w^2*x^2"])
    model = symidg.Game("g", ["x"], [0], [player], signals={"w": 1}).compile()
    x, w = np.random.default_rng(0).uniform([-1, 1], [1, 3], (50, 2)).T
    result = symidg.identify(model, symidg.Demonstrations(x, -w * x, signals=w))
    assert result.ok and result.signals["w"] == (1, w.max())
    assert_allclose(result.players[0].state_weights, [0, 0, 1], atol=1e-8)
    assert_allclose(symidg.solve_nash(model, result.costs).policy([[2, 3]]), [[-6]])
    assert_allclose(model.policy([2], result.policy_weights), [-2])


def test_an_automatic_basis_follows_a_moving_equilibrium():
    """ẋ = -sin(x) + u about x = r. With Q = (x - r)², the optimal effort has a closed form."""
    player = symidg.Player("p", ["u"], [1], "auto")
    rest = {"x": "r", "u": "sin(r)"}
    game = symidg.Game("g", ["x"], ["-sin(x)"], [player], signals={"r": 0}, equilibrium=rest)
    e, r = np.random.default_rng(0).uniform(-0.7, 0.7, (2, 800))
    f = np.sin(r) - np.sin(r + e)
    u = np.sin(r) - f - np.sign(e) * np.sqrt(f**2 + 4 * e**2)
    (found,) = symidg.identify(game.compile(), symidg.Demonstrations(r + e, u, signals=r)).players
    assert found.status == "ok" and found.degrees
    assert_allclose(found.state_weights, [4], rtol=2e-3)


def test_an_equilibrium_that_lacks_its_trim_is_refused():
    player = symidg.Player("p", ["u"], [1])
    game = symidg.Game("g", ["x"], ["-x"], [player], signals={"r": 0}, equilibrium={"x": "r"})
    x, r = np.random.default_rng(0).normal(size=(2, 50))
    with pytest.raises(symidg.InputError, match="may depend on the signals"):
        symidg.identify(game.compile("casadi"), symidg.Demonstrations(x, r - x, signals=r))


@pytest.mark.parametrize(
    ("game", "player", "message"),
    [
        ({}, {"delay": -1}, "delay: Expected a number of seconds"),
        ({}, {"delay": "auto"}, '"estimate"'),
        ({}, {"feedforward": ["x"]}, "term 1: It must not depend on x"),
        ({}, {"feedforward": ["ahead(w, k)"]}, "a number of seconds"),
        ({}, {"feedforward": ["rate(w)"]}, r"only in the \[data\] section"),
        ({}, {"cost_basis": ["ahead(w, 1)*x"]}, "only in a player's feedforward"),
        ({"estimate": ["w"]}, {}, "Unknown parameter 'w'"),
        ({"estimate": ["k"]}, {}, "k is not in the dynamics"),
        ({"data": {"unrecorded": ["x"]}}, {}, "Unknown control 'x'"),
    ],
)
def test_bad_declarations(game, player, message):
    with pytest.raises(symidg.InputError, match=message):
        players = [symidg.Player("p", ["u"], [1], **player)]
        symidg.Game("g", ["x"], ["w"], players, signals={"w": 0}, parameters={"k": 1}, **game)


def test_data_that_lack_signals_or_times():
    data = MASS.data()
    with pytest.raises(symidg.InputError, match="has the signals ref, dis"):
        symidg.identify(model_of(), symidg.Demonstrations(data.x, data.u, data.t))
    with pytest.raises(symidg.InputError, match="needs the samples' times"):
        symidg.identify(model_of(), symidg.Demonstrations(data.x, data.u, signals=data.signals))
    with pytest.raises(symidg.InputError, match="does not cover signals, delay, feedforward"):
        symidg.identify(model_of(), data, "paper")


def test_an_equilibrium_prints_its_feedforward():
    result = identified(noise=0)
    printed = str(symidg.solve_nash(model_of(), result.costs))
    assert printed.splitlines()[-1].strip() == str(result.players[0].policies[0])


def test_simulation_agrees_with_the_twin():
    run = MASS.motion()[0, ::5]
    made = symidg.solve_nash(model_of(), identified(noise=0).costs).simulate(
        [0, 0], np.arange(len(run)) * 0.005, run[:, 2:4]
    )
    # They start differently, and the last half second has no preview.
    assert_allclose(np.c_[made.x[0], made.u[0]][2000:-150], run[2000:-150][:, [0, 1, 4]], atol=2e-3)
    with pytest.raises(symidg.InputError, match="Take the delay from identify"):
        symidg.solve_nash(model_of(), [symidg.Cost([1], MASS.q)]).simulate([0, 0], [0, 1])


def test_the_score_is_that_of_the_true_policy():
    """What the remnant leaves is known: the twin can be run without it."""
    result = symidg.identify(model_of(SLIDER), SLIDER.data(noise=0))
    noisy, clean = (SLIDER.motion(1, remnant=each)[:, ::10] for each in (0.4, 0.0))
    score = symidg.score(result, model_of(SLIDER), SLIDER.data(1, noise=0, remnant=0.4))
    errors = noisy[..., 0] - noisy[..., 1]
    accounted = 1 - np.mean((noisy - clean)[..., 0] ** 2) / errors.var()
    assert score.states["y"] == pytest.approx(accounted, abs=0.01)
    assert score.controls["u"] == pytest.approx(1 - 0.4**2 / noisy[..., -1].var(), abs=0.02)
    assert score.stable and score.samples == 10_000


@pytest.mark.parametrize(("delay", "stable"), [(0.77, True), (0.80, False)])
def test_a_loop_that_its_delay_makes_unstable(delay, stable):
    """ẋ = -2 x(t - τ) is stable up to τ = π/4."""
    model = symidg.Game("g", ["x"], [0], [symidg.Player("p", ["u"], [1], delay=delay)]).compile(
        "casadi"
    )
    t = np.arange(400) * 0.01
    data = symidg.Demonstrations(np.sin(t), -2 * np.sin(t - delay), t)
    result = symidg.identify(model, data, verify=False, correct=False)
    assert ("unstable" not in result.players[0].findings) == stable
    assert symidg.score(result, model, data).stable == stable


def test_the_commands(cli, tmp_path):
    (game := tmp_path / "game.toml").write_text(
        (support.ROOT / "examples" / "people.toml")
        .read_text()
        .replace('"inp"', '"u"')
        .replace("time >=", "t >=")
    )
    logs = [tmp_path / f"{at}.csv" for at in range(5)]
    for path, table in zip(logs, SLIDER.table(remnant=0.1, every=20, reference=0), strict=True):
        pd.DataFrame(table).to_csv(path, index=False)
    result, report = tmp_path / "result.json", tmp_path / "report.html"
    code, out, errors = cli("identify", game, *logs[:3], "-o", result, "--report", report)
    assert code == 0 and "It reacts after 0.35" in out, errors
    assert json.loads(result.read_text())["players"][0]["delay"] == pytest.approx(0.355, abs=0.01)
    page = report.read_text()
    assert "Unseen runs" in page and "pooled" in page and "3 groups of runs" in page

    code, out, _ = cli("score", game, result, *logs[3:], "--json")
    assert code == 0 and json.loads(out)["controls"]["u"] > 0.95 and json.loads(out)["stable"]
    code, out, _ = cli(
        "simulate", game, "--costs", result, "--start", 0, "--signal", "dis=1", "--duration", 20
    )
    assert out.splitlines()[0] == "t,y,dis,u"
    assert_allclose(np.array(out.split()[-1].split(","), float), [20, 0.1 / 1.5, 1, -1], atol=0.02)
    code, _, errors = cli("learn", game, *logs)
    assert code == 2 and "Take the delay from identify" in errors


def test_an_executor_changes_nothing():
    with ThreadPoolExecutor(2) as executor:
        shared = symidg.identify(model_of(), MASS.data(), executor=executor)
    assert shared.to_json() == identified().to_json()


def test_a_long_log_is_read_in_flat_memory():
    data = SLIDER.data(runs=1, seconds=30, every=1)

    class Repeated:
        name = "long"

        def __init__(self, count):
            self.count = count

        def parts(self):
            return [self]

        def pieces(self):
            for _ in range(self.count):
                yield Piece(np.c_[data.x[0], data.signals[0]], data.u[0].copy(), data.t[0].copy())

    peaks, model = [], model_of(SLIDER)
    for count in (9, 18):
        tracemalloc.start()
        result = symidg.identify(model, Repeated(count), verify=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert result.players[0].delay == pytest.approx(SLIDER.delay, abs=1e-3)
    assert peaks[1] < 1.15 * peaks[0]


def test_the_qube_has_exact_gains_and_no_cost(cli):
    folder = support.reference("data/qube")
    code, out, _ = cli(
        "identify", folder / "qube.toml", *sorted(folder.glob("*.csv")), "--json", "--no-verify"
    )
    result = json.loads(out)
    (player,) = result["players"]
    assert (code, player["status"], result["corrections"]) == (3, "misfit", [])
    assert "No admissible cost in these bases has this policy" in player["message"]
    assert_allclose(player["policies"][0]["coefficients"], [6, 30, 1.8, 2.5], rtol=1e-3)
