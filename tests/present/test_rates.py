"""``rate`` in a game's [data] section, against NumPy and its own definition."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import symidg
from symidg.present.logs.recipe import make_recipe


def game_of(formula, **data):
    players = [symidg.Player("p", ["u"], [0, 1])]
    return symidg.Game("g", ["x", "v"], ["v", 0], players, data={"columns": {"v": formula}, **data})


def causal(values, t, constant):
    rates = np.zeros(len(t))
    for k in range(1, len(t)):
        rates[k] = (constant * rates[k - 1] + values[k] - values[k - 1]) / (
            constant + t[k] - t[k - 1]
        )
    return rates


def central(values, t):
    return np.gradient(values, t, edge_order=2)


FORMULAS = {
    "rate(x)": central,
    "rate(2*x, 0.05)": lambda x, t: causal(2 * x, t, 0.05),
    "rate(x, 0)": lambda x, t: causal(x, t, 0),
    "rate(rate(x)) + 1": lambda x, t: central(central(x, t), t) + 1,
}
GAMES = {formula: game_of(formula, run="trial") for formula in FORMULAS}


@settings(max_examples=60)
@given(
    st.sampled_from([*FORMULAS]),
    st.lists(st.integers(12, 40), min_size=1, max_size=3),
    st.integers(1, 50),
    st.booleans(),
)
def test_no_rate_crosses_a_run_or_depends_on_the_blocks(formula, lengths, block, named):
    rng, game = np.random.default_rng(sum(lengths)), GAMES[formula]
    runs = np.repeat(range(len(lengths)), lengths)
    t = np.cumsum(rng.uniform(0.005, 0.02, len(runs))) - (0 if named else 9 * runs)
    table = {"x": rng.normal(size=len(t)), "u": t, "trial": runs * named, "t": t}
    layout = symidg.load_logs(game, table).parts()[0].table.layout
    values = np.array([table[name] for name in (*layout.names, "t")], float)
    blocks = np.split(values, range(block, len(t), block), axis=1)
    found = np.vstack([piece.x for piece in make_recipe(game, layout, "log").pieces(blocks)])
    expected = [
        FORMULAS[formula](table["x"][runs == run], t[runs == run]) for run in np.unique(runs)
    ]
    assert_allclose(found[:, 1], np.concatenate(expected), rtol=1e-8, atol=1e-8)


def test_it_is_taken_before_keep_and_bridges_a_missing_row_but_no_gap():
    t = np.r_[np.arange(20), np.arange(100, 120)] * 0.01
    x = np.where(t < 0.5, t**2, 5 - t)
    x[8] = np.nan
    with pytest.warns(symidg.SymidgWarning, match="missing values: 1"):
        data = symidg.load_logs(
            game_of("rate(x)", keep="t > 0.045"), {"t": t, "x": x, "u": t}
        ).read()
    assert_allclose(data.x[0][:, 1], np.where(data.t[0] < 0.5, 2 * data.t[0], -1))


def test_it_needs_times():
    with pytest.raises(symidg.InputError, match=r"no time column, which rate"):
        symidg.load_logs(game_of("rate(x)"), {"x": [1, 2], "u": [1, 2]})
    with pytest.raises(symidg.InputError, match="T >= 0"):
        game_of("rate(x, -1)")


def test_a_spreadsheet_may_pad_the_header(tmp_path):
    (tmp_path / "log.csv").write_text("t,x,u,,,\n0,1,2,,7,\n0.1,2,3,,7,8\n0.2,3,3,,,\n")
    assert_allclose(
        symidg.load_logs(game_of("rate(x)"), tmp_path / "log.csv").read().x[0][:, 1], 10
    )
