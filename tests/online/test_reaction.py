"""The learner and its exports, with signals, feedforward and a given delay."""

import pickle

import fmpy.validation
import numpy as np
import pytest
import support
from export_support import printed_by_example
from numpy.testing import assert_allclose
from twin import MASS

import symidg


@pytest.fixture(scope="module")
def model():
    return MASS.game(delay=MASS.delay).compile()


def learned(model, data, **options):
    learner = symidg.Learner(model, **options)
    learner.replay(data)
    return learner


@pytest.mark.parametrize("options", [{}, {"every": 1}, {"jitter": 3}], ids=str)
def test_it_finds_the_cost_and_the_feedforward(model, options):
    learner = learned(model, MASS.data(**options))
    assert_allclose(learner.costs[0].state_weights, MASS.q, rtol=0.02)
    assert_allclose(learner.feedforward_weights[0], [MASS.fed], atol=3e-3)
    (player,) = learner.result().players
    assert (player.status, player.delay) == ("ok", MASS.delay)
    assert_allclose(player.feedforward_weights, [MASS.fed], atol=3e-3)


def test_steps_replay_and_a_checkpoint_agree(model):
    data, stepped = MASS.data(runs=2, seconds=5), symidg.Learner(model)
    for x, u, t, w in zip(data.x, data.u, data.t, data.signals, strict=True):
        stepped.restart()
        for row, dt in enumerate(np.diff(t, prepend=2 * t[0] - t[1]).tolist()):
            stepped.step(x[row], u[row], dt, signals=w[row])
            stepped = pickle.loads(pickle.dumps(stepped)) if row == 77 else stepped
    assert_allclose(stepped.costs[0].weights, learned(model, data).costs[0].weights, rtol=1e-9)
    with pytest.raises(symidg.InputError, match="with the signals must hold 4"):
        stepped.step(x[0], u[0], 0.01)


def test_what_it_cannot_do(model, tmp_path):
    for make in (symidg.Learner, lambda each: symidg.export(each, "c", tmp_path)):
        with pytest.raises(symidg.InputError, match="Take the delay from identify"):
            make(MASS.game().compile())
    with pytest.raises(symidg.InputError, match='Leave out law="paper"'):
        symidg.Learner(model, "paper")
    with pytest.raises(symidg.InputError, match="only in its compiled form"):
        symidg.Learner(MASS.game(delay=0.1).compile("casadi"))
    with pytest.warns(symidg.SymidgWarning, match=r"rate\(...\) biases"):
        symidg.Learner(MASS.game(delay=0.1, data={"columns": {"v": "rate(y)"}}).compile())
    with pytest.warns(symidg.SymidgWarning, match="does not estimate c"):
        symidg.Learner(MASS.game(delay=0.1, estimate=["c"]).compile())


def test_float32_follows_a_late_driver_on_a_curved_road(tmp_path):
    example = support.example("curved_road")
    model = symidg.load_game(example["GAME"]).compile()
    found = printed_by_example(
        model, example["record"](model), tmp_path, "-O1", "-Wfloat-conversion", dtype="float32"
    )
    assert_allclose(found["state"], example["COSTS"][0].state_weights, rtol=0.05)
    assert_allclose(found["feedforward"], example["ANTICIPATION"], rtol=0.05)


def test_a_result_brings_its_delay_into_the_export(tmp_path):
    result = symidg.identify(MASS.game().compile(), MASS.data(), verify=False)
    found = printed_by_example(
        MASS.game(), MASS.data(), tmp_path, "-fsanitize=address,undefined", costs=result
    )
    assert_allclose(found["state"], MASS.q, rtol=0.02)
    assert "twin_default_feedforward_weights[3]" in (tmp_path / "include/twin.h").read_text()


def test_the_fmu_agrees_with_python(model, tmp_path):
    symidg.export(model, "fmu", tmp_path)
    data = MASS.data(runs=1)
    path, names = str(tmp_path / "twin.fmu"), ["y", "v", "ref", "dis", "u"]
    assert fmpy.validation.validate_fmu(path) == []
    inputs = np.rec.fromarrays(
        [data.t[0], *data.x[0].T, *data.signals[0].T, *data.u[0].T], names=["time", *names]
    )
    last = fmpy.simulate_fmu(path, stop_time=20, output_interval=0.01, input=inputs)[-1]
    learner = learned(model, data)
    found = [
        last[f"{kind}_weights[{at}]"] for kind in ("person.state", "feedforward") for at in (1, 2)
    ]
    assert_allclose(
        found, [*learner.costs[0].state_weights, *learner.feedforward_weights[0][0, :2]], rtol=1e-6
    )
