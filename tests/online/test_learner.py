"""Stepping, replaying, checkpoints, refusals and statuses."""

import copy
import io
import pickle

import numpy as np
import pytest
import support
from hypothesis import given, settings
from hypothesis import strategies as st

import symidg
from symidg.emit.learner import c_prefix
from symidg.emit.learner_layout import STATE
from symidg.run.data.recording import Piece
from symidg.run.online.clock import Clock

LAWS = ["rls", "paper"]
SETTINGS = [{}, {"forgetting_time": 0.2}, {"law": "paper", "window": 0.1, "tolerance": 0.3}]


@pytest.fixture(scope="module")
def plain_model():
    return support.paper_game().compile("casadi")


@pytest.fixture(scope="module")
def samples(paper_data):
    """Noisy, with resets, a rest and uneven steps that are exact in binary."""
    noisy = support.with_noise(paper_data, 0, 0.01, 0.01)
    x, u = (np.vstack(each)[::24] for each in (noisy.x, noisy.u))
    x[300:400] = u[300:400] = 0
    dt = np.random.default_rng(0).integers(1, 5, len(x)) / 1024
    dt[0] = dt[1]
    return x, u, dt


def stepped(learner, samples, rows=slice(None)):
    for sample in zip(*(each[rows] for each in samples), strict=True):
        learner.step(*sample)
    return learner


def everything(learner):
    return {name: field.copy() for name, field in learner._state.fields.items()}


@pytest.mark.parametrize("options", SETTINGS)
def test_stepping_replaying_and_resuming_agree(paper_model, samples, tmp_path, options):
    x, u, dt = samples
    whole = everything(stepped(symidg.Learner(paper_model, **options), samples))
    replayed = symidg.Learner(paper_model, **options)
    replayed.replay(symidg.Demonstrations(x, u, np.cumsum(dt)))
    np.testing.assert_equal(everything(replayed), whole)

    half = stepped(symidg.Learner(paper_model, **options), samples, slice(123))
    half.save(tmp_path / "half")
    loaded = symidg.Learner.load(paper_model, tmp_path / "half")
    for resumed in (loaded, pickle.loads(pickle.dumps(half)), copy.copy(half)):
        np.testing.assert_equal(everything(stepped(resumed, samples, slice(123, None))), whole)


@pytest.mark.parametrize("options", SETTINGS)
def test_c_and_numpy_agree_at_every_step(paper_model, plain_model, samples, tmp_path, options):
    x, u, dt = samples
    data = symidg.Demonstrations(x, u, np.cumsum(dt))
    native, plain = (symidg.Learner(model, **options) for model in (paper_model, plain_model))
    np.testing.assert_equal(everything(native), everything(plain))
    histories = [each.replay(data, every=1).weights for each in (native, plain)]
    np.testing.assert_allclose(*histories, rtol=0, atol=1e-8)
    for name, field in everything(native).items():
        if name != "hjb_factor":  # short of rank, a factor is not unique
            np.testing.assert_allclose(plain._state.fields[name], field, 1e-8, 1e-8, err_msg=name)

    plain.save(tmp_path / "plain.npz")
    crossed = symidg.Learner.load(paper_model, tmp_path / "plain.npz")
    ends = [stepped(each, samples).costs[1].weights for each in (native, crossed)]
    np.testing.assert_allclose(*ends, rtol=0, atol=1e-8)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    ("x", "u", "dt", "complaint"),
    [
        ([np.nan, 1.0], [1.0, 1.0], 0.1, "x must be finite"),
        ([1.0, 1.0], [1.0, -np.inf], 0.1, "u must be finite"),
        ([1.0, 1e200], [1.0, 1.0], 0.1, "too large"),
        ([1.0, 1.0], [1.0, 1.0], np.nan, "dt must be"),
        ([1.0, 1.0], [1.0, 1.0], -0.1, "dt must be"),
        ([1.0, 1.0], [1.0, 1.0], None, "dt must be"),
        ([1.0], [1.0, 1.0], 0.1, "x must hold 2"),
        ([1.0, 1.0], [[1.0, 1.0]] * 2, 0.1, "u must hold 2"),
        (["a", "b"], [1.0, 1.0], 0.1, "real numbers"),
    ],
)
def test_a_refused_sample_changes_nothing(
    paper_model, plain_model, samples, law, x, u, dt, complaint
):
    for model in (paper_model, plain_model):
        learner = stepped(symidg.Learner(model, law), samples, slice(3))
        before = everything(learner)
        for convert in (list, np.array):
            with pytest.raises(symidg.InputError, match=complaint):
                learner.step(convert(x), convert(u), dt)
        np.testing.assert_equal(everything(learner), before)


@pytest.mark.parametrize(
    "convert",
    [
        list,
        tuple,
        np.float32,
        lambda v: v.astype(int),
        lambda v: v.astype(">f8"),
        lambda v: v[::-1].copy()[::-1],
    ],
)
def test_samples_may_be_any_kind_of_vector(paper_model, convert):
    x, u = np.array([1.0, 2.0]), np.array([-3.0, 4.0])
    plain, other = symidg.Learner(paper_model), symidg.Learner(paper_model)
    plain.step(x, u, 1.0)
    other.step(convert(x), convert(u), 1)
    np.testing.assert_equal(everything(other), everything(plain))


EXTREME = st.sampled_from([0.0, 1.0, -3.0, 1e-300, 1e-150, 1e-17, 1e8, -1e60, 1e139])


@settings(max_examples=40)
@given(st.lists(st.tuples(*[EXTREME] * 5), min_size=1, max_size=8), st.sampled_from(SETTINGS))
def test_any_finite_samples_leave_finite_estimates_within_bounds(paper_model, rows, options):
    learner = symidg.Learner(paper_model, **options)
    for x1, x2, u1, u2, dt in np.repeat(rows * 3, 7, axis=0):
        learner.step([x1, x2], [u1, u2], abs(dt))
    for own, cost in enumerate(learner.costs):
        assert np.isfinite(cost.weights).all()
        assert cost.control_weights[own] > 0 and cost.control_weights.min() >= 0
    assert copy.copy(learner).samples == 21 * len(rows)


def test_a_replay_leaves_out_bad_rows_and_thins_its_history(paper_model, paper_data):
    x = [run.copy() for run in paper_data.x]
    x[1][5, 0], x[3][7, 1] = np.nan, np.inf
    learner = symidg.Learner(paper_model)
    with pytest.warns(symidg.SymidgWarning, match="Left out 2 row"):
        history = learner.replay(symidg.Demonstrations(x, paper_data.u, paper_data.t), every=640)
    assert learner.samples == 15_998
    np.testing.assert_allclose(history.t, 0.64 * np.arange(1, 26))
    np.testing.assert_array_equal(history.weights[1][-1], learner.costs[1].weights)
    lines = symidg.plot_history(history).axes[1].lines
    assert [line.get_label() for line in lines] == ["Q[x1**2]", "Q[x1*x2]", "Q[x2**2]"]
    np.testing.assert_array_equal(lines[2].get_ydata(), history.weights[0][:, 4])


def test_time_that_jumps_stands_for_the_last_regular_step():
    clock, none = Clock(), np.empty((0, 0))
    first = Piece(none, none, np.array([5.0, 7, 8, 8, 11, 0]))
    second = Piece(none, none, np.array([4.0, 90, 91]), start=6, gaps=np.array([1]))
    assert clock.steps(first).tolist() == [2, 2, 1, 0, 3, 3]
    assert clock.steps(second).tolist() == [4, 4, 1]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"law": "rsl"}, "Did you mean 'rls'"),
        ({"forgetting_time": 0}, "positive"),
        ({"forgetting_time": np.nan}, "positive"),
        ({"law": "paper", "forgetting_time": 1}, 'belongs to law="rls"'),
        ({"policy_rate": 1}, 'belongs to law="paper"'),
        ({"law": "paper", "cost_rate": [1, 2, 3]}, "or 2 of them"),
        ({"seed": -1}, "seed"),
        ({"bounds": {"Q[x1**2]": (0, 1)}}, "by player and by weight"),
        ({"bounds": {"third": {}}}, "Unknown player"),
        ({"bounds": {0: {"Q[x1^2]": (0, 1)}}}, "Did you mean"),
        ({"bounds": {0: {"Q[x1**2]": (2, 1)}}}, "wrong way round"),
        ({"bounds": {0: {"Q[x1**2]": 1}}}, "pair"),
        ({"bounds": {0: {"R[u1]": (2, 3)}}}, "sets the scale"),
        ({"bounds": {0: {"R[u2]": (None, -1)}}}, "no room"),
        ({"law": "paper", "bounds": {0: {"V[x2**2]": (0, 1)}}}, "from the policy"),
        ({"prior": [([1, 1], [1, 0, 1])]}, "one Cost for each player"),
    ],
)
def test_bad_options(paper_model, options, complaint):
    with pytest.raises(symidg.InputError, match=complaint):
        symidg.Learner(paper_model, **options)


def test_a_game_that_does_not_rest_is_refused_at_once():
    game = symidg.Game("drifting", ["x"], ["1 - x"], [symidg.Player("p", ["u"], [[1]])])
    with pytest.raises(symidg.InputError, match="does not rest"):
        symidg.Learner(game.compile("casadi"))


def edited(content, **changes):
    file = io.BytesIO()
    np.savez(file, **{**np.load(io.BytesIO(content)), **changes})
    return file.getvalue()


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda content: b"", "no checkpoint"),
        (lambda content: content[:-100], "no checkpoint"),
        (lambda content: b'{"format": 1}', "no checkpoint"),
        (lambda content: edited(content, format=3), "has format 3"),
        (lambda content: edited(content, state_names=["a", "b"]), "another game"),
        (lambda content: edited(content, policy=np.zeros(3)), "'policy' is missing or wrong"),
        (lambda content: edited(content, law=np.uint32(7)), "'law' is missing or wrong"),
        (lambda content: edited(content, parameters=[2.0]), r"saved with parameters = \[2.0\]"),
    ],
)
def test_bad_checkpoints(paper_model, tmp_path, damage, complaint):
    symidg.Learner(paper_model).save(path := tmp_path / "learner.npz")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(symidg.InputError, match=complaint):
        symidg.Learner.load(paper_model, path)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_checkpoint_resumes(paper_model, paper_data, version):
    """It holds the first run of the paper's data, with a forgetting time of 4 s."""
    path = support.ROOT / "tests" / "stored" / f"checkpoint-format-{version}.npz"
    resumed = symidg.Learner.load(paper_model, path)
    fresh = symidg.Learner(paper_model, forgetting_time=4)
    first, second = (symidg.Demonstrations(paper_data.x[at], paper_data.u[at]) for at in (0, 1))
    fresh.replay(first, 1e-3)
    for learner in (resumed, fresh):
        learner.replay(second, 1e-3)
    assert resumed.samples == 4000 and resumed.result(verify=False).ok
    np.testing.assert_allclose(resumed._state.count, fresh._state.count, rtol=1e-3)
    np.testing.assert_allclose(resumed.costs[0].weights, fresh.costs[0].weights, atol=1e-9)


def test_a_noisy_checkpoint_of_format_1_keeps_its_estimate_and_its_doubt(
    paper_model, paper_data, tmp_path
):
    learner = symidg.Learner(paper_model)
    learner.replay(support.with_noise(paper_data, 0))
    learner.save(path := tmp_path / "learner.npz")
    newer = {field.name for field in STATE["What keeps noise and glitches out"]}
    older = {key: value for key, value in np.load(path).items() if key not in newer}
    np.savez(path, **older | {"format": 1})
    resumed = symidg.Learner.load(paper_model, path)
    np.testing.assert_array_equal(resumed.costs[0].weights, learner.costs[0].weights)
    low, high = resumed.result(verify=False).players[0].intervals[4]
    assert 0.9 < low < 1 < high < 1.1


def on_a_line(data):
    x = np.outer(np.linspace(3, 0.1, 500), [1, 2])
    return symidg.Demonstrations(x, support.paper_policy(x))


def off_the_value_basis(data):
    return symidg.Demonstrations(data.x, [np.clip(u, -1, 1) for u in data.u])


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        (lambda data: None, "underexcited", "do not determine"),
        (on_a_line, "underexcited", "do not determine"),
        (off_the_value_basis, "misfit", "No policy of the value basis"),
        (lambda data: support.with_noise(data, 0, 0.03, 0.03), "ok", "explains the data"),
    ],
)
def test_status(paper_model, paper_data, law, change, status, words):
    learner = symidg.Learner(paper_model, law)
    if data := change(paper_data):
        learner.replay(data, 1e-3)
    for player, progress in zip(learner.result().players, learner.progress, strict=True):
        assert player.status == status and words in player.message
        assert (progress.excitation == 0) == (status == "underexcited")


def test_a_small_cost_basis_is_told_from_a_learner_that_is_not_there_yet(paper_model, paper_data):
    early = symidg.Learner(paper_model, "paper")
    early.replay(symidg.Demonstrations(paper_data.x[0], paper_data.u[0]), 1e-3)
    small = symidg.Learner(support.paper_game(cost_basis=["x1**2", "x1*x2"]).compile())
    small.replay(paper_data)
    for learner, words in ((early, "has not reached"), (small, "Adding x2**2")):
        player = learner.result().players[0]
        assert player.status == "misfit" and words in player.message
        assert learner.progress[0].residual > 0.05


@pytest.mark.parametrize(
    ("name", "prefix"),
    [
        ("plant", "plant"),
        ("two-é", "two_e"),
        ("2nd", "game_2nd"),
        ("车", "game"),
        ("Math", "game_Math"),
    ],
)
def test_c_prefix(name, prefix):
    assert c_prefix(name) == prefix
