"""Channels on their own clocks become one table, and runs stay apart."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from log_support import NAMES, OTHER_RUN, RUN, STATE_WEIGHTS, cart, motion, runs, write_csv
from numpy.testing import assert_allclose

import symidg
from symidg import InputError, SymidgWarning
from symidg.present.logs import columns as columns_module
from symidg.present.logs import variables as variables_module

FAST, SLOW = motion(np.arange(301) / 100), motion(np.arange(151) / 50)


def frame(rows, *names, **more):
    return {name: rows[:, NAMES.index(name)] for name in ("t", *names)} | more


def pair(states, controls, **more):
    return [frame(states, "p", "v", **more), frame(controls, "F", **more)]


@pytest.fixture
def small_blocks(monkeypatch):
    for module in (columns_module, variables_module):
        monkeypatch.setattr(module, "PIECE_ROWS", 7)


def test_two_files_at_two_rates(tmp_path, cli):
    files = [
        write_csv(tmp_path / "states.csv", "t,p,v", FAST[:, :3]),
        write_csv(tmp_path / "controls.csv", "Time [ms],F", SLOW[:, [0, 3]] * [1000, 1]),
    ]
    with pytest.raises(InputError, match=r"no column 'F'.*join=True \(--join\)"):
        runs(files)
    assert_allclose(runs(files, join=True), [SLOW], atol=1e-13)
    assert_allclose(runs([files, files], join=True), [SLOW, SLOW], atol=1e-13)

    game = tmp_path / "cart.toml"
    game.write_text(
        'states = ["p", "v"]\ndrift = ["v", 0]\n[[players]]\nname = "driver"\ncontrols = ["F"]\n'
        'input_matrix = [[0], [1]]\ncost_basis = "diagonal"\n'
    )
    for command in ("identify", "learn"):
        output = tmp_path / f"{command}.json"
        code, _, err = cli(command, game, *files, "--join", "--backend", "casadi", "-o", output)
        assert (code, err) == (0, "")
        (player,) = symidg.load_result(output).players
        assert_allclose(player.state_weights, STATE_WEIGHTS, rtol=1e-4)


@pytest.mark.parametrize("shared_stamps", [True, False])
def test_sparse_rows(tmp_path, shared_stamps):
    controls = SLOW if shared_stamps else motion(SLOW[:-1, 0] + 0.003)
    rows = [(t, p, v, "") for t, p, v, _ in FAST] + [(t, "", "", F) for t, _, _, F in controls]
    path = write_csv(tmp_path / "a.csv", "__time,/p,/v,/F", sorted(rows, key=lambda row: row[0]))
    with pytest.raises(InputError, match=r"no usable rows.*join=True"):
        runs(path)
    # Linear interpolation errs by at most h²/8 times the second derivative, which is below 6.
    assert_allclose(runs([path, path], join=True), [controls] * 2, atol=0.01**2 / 8 * 6)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([9, 64, 1000]), st.floats(0.3, 3))
def test_the_join_is_numpys_whatever_the_blocks(seed, rows, ratio):
    rng = np.random.default_rng(seed)
    steps = (0.01, 0.01 * ratio, 0.004)
    t, s, r = (np.cumsum(step * rng.uniform(0.6, 1.4, int(2 / step))) for step in steps)
    other = rng.normal(size=len(r))
    sources = [{"t": t, "p": np.sin(t), "v": t**2}, {"t": s, "a": s}, {"t": r, "b": other}]
    with pytest.MonkeyPatch.context() as patch:
        for module in (columns_module, variables_module):
            patch.setattr(module, "PIECE_ROWS", rows)
        (joined,) = runs(sources, cart(columns={"F": "1000*a + b"}), join=True)
    now = joined[:, 0]
    clock = s if now[0] in s else r
    inside = clock[(clock >= max(t[0], s[0], r[0])) & (clock <= min(t[-1], s[-1], r[-1]))]
    assert np.array_equal(now[: len(inside)], inside) and now[-1] <= t[-1] + 1e-6
    assert_allclose(joined[:, 1], np.interp(now, t, np.sin(t)), atol=1e-14)
    assert_allclose(joined[:, 2], np.interp(now, t, t**2), atol=1e-14)
    a, b = (v[np.searchsorted(at, now + 4e-7, "right") - 1] for at, v in ((s, s), (r, other)))
    assert np.isclose(joined[:, 3], 1000 * a + b).mean() > 0.99  # but for ties within rounding


def test_of_two_controls_the_slower_gives_the_rows():
    sources = [frame(FAST, "p", "v", a=FAST[:, 3] / 4), frame(SLOW, b=SLOW[:, 3] * 0.75)]
    assert_allclose(runs(sources, cart(columns={"F": "a + b"}), join=True), [SLOW], atol=1e-13)


@pytest.mark.parametrize("kind", ["state", "control"])
def test_no_long_gap_is_bridged(small_blocks, kind):
    holed = np.delete(FAST, slice(101, 150), axis=0)
    sources = [frame(holed if kind == "state" else FAST, "p", "v"), frame(SLOW, "F")]
    sources.append(
        frame(
            holed if kind == "control" else FAST,
            zero=np.zeros(len(FAST) - 49 * (kind == "control")),
        )
    )
    game = cart(columns={"F": "F + zero"})
    with pytest.warns(SymidgWarning, match="missing values: 24"):
        assert_allclose(
            runs(sources, game, join=True), [np.delete(SLOW, slice(51, 75), 0)], atol=1e-13
        )
    (part,) = symidg.load_logs(game, sources, join=True).parts()
    assert [piece.gaps.tolist() for piece in part.pieces()] == [[51]]


def test_sheets_with_different_channels(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as workbook:
        for title, columns in zip("ab", pair(FAST, SLOW), strict=True):
            pd.DataFrame(columns).to_excel(workbook, sheet_name=title, index=False)
    with pytest.raises(InputError, match=r"If the sheets hold.*join=True"):
        runs(tmp_path / "a.xlsx")
    assert_allclose(runs(tmp_path / "a.xlsx", join=True), [SLOW], atol=1e-13)


def test_a_wrapping_angle_is_not_interpolated():
    t = np.arange(200) / 100
    sources = [{"t": t, "p": np.mod(3 * t + 0.001, 2), "v": t}, {"t": t[:-1] + 0.005, "F": t[:-1]}]
    with pytest.warns(SymidgWarning, match="missing values: 2"):
        (joined,) = runs(sources, join=True)
    assert_allclose(joined[:, 1], np.mod(3 * joined[:, 0] + 0.001, 2))


def test_a_flag_holds_until_it_is_set_again():
    flag = {"t": [0, 0.01, 0.02, 1, 2], "on": [1, 1, 1, 0, 1]}
    (joined,) = runs([*pair(FAST, SLOW), flag], cart(keep="on > 0 and t < 2.5"), join=True)
    assert_allclose(joined, SLOW[np.r_[:50, 100:125]], atol=1e-13)


def test_clocks_that_start_apart_keep_their_offset():
    sources = pair(FAST, SLOW[25:])
    for source in sources:
        source["t"] = np.datetime64("2026-01-02") + np.round(source["t"] * 1e3).astype("m8[ms]")
    assert_allclose(runs(sources, join=True), [SLOW[25:]], atol=1e-13)
    sources[0] = frame(FAST, "p", "v")
    with pytest.warns(SymidgWarning, match="second 0 is taken for their start"):
        runs(sources, join=True)


def test_clocks_that_do_not_meet():
    with pytest.raises(InputError, match=r"do not overlap.*'F' from 50 to 53 s.*time_unit"):
        runs(pair(FAST, SLOW + np.array([50, 0, 0, 0])), join=True)
    with pytest.warns(SymidgWarning, match="overlap only in part"):
        runs(pair(FAST, SLOW + np.array([2, 0, 0, 0])), join=True)
    with pytest.raises(InputError, match="data frame 1 has no time"):
        runs([frame(FAST, "p", "v"), {"F": SLOW[:, 3]}], join=True)


def test_a_log_that_ends_early_leaves_nothing_missing(small_blocks):
    assert_allclose(runs(pair(FAST[:201], SLOW), join=True), [SLOW[:101]], atol=1e-13)


def test_a_column_that_two_files_have_is_chosen_by_the_file(tmp_path):
    files = [
        write_csv(tmp_path / "plant.csv", "timestamp,x,v", FAST[:, :3] * [1e6, 1, 1]),
        write_csv(tmp_path / "drive.csv", "timestamp,x", SLOW[:, [0, 3]] * [1e6, 1]),
    ]
    with pytest.raises(InputError, match="`plant/x` or `drive/x`"):
        runs(files, cart(columns={"p": "x", "F": "x"}), join=True)
    game = cart(time_unit="us", columns={"p": "plant.x", "F": "`drive/x`"})
    assert_allclose(runs(files, game, join=True), [SLOW], atol=1e-13)


def test_time_stepping_back_pairs_the_runs_in_order(small_blocks):
    states, controls = np.vstack([RUN, OTHER_RUN]), np.vstack([RUN[::2], OTHER_RUN[::2]])
    assert_allclose(runs(pair(states, controls), join=True), [controls])
    for fewer in (pair(states, RUN), pair(RUN, states)):
        with pytest.raises(InputError, match="runs cannot be paired"):
            runs(fewer, join=True)


def test_a_row_without_a_time_is_warned_of():
    controls = SLOW.copy()
    controls[9, 0] = np.nan
    with pytest.warns(SymidgWarning, match="data frame 1: rows without a time"):
        assert_allclose(runs(pair(FAST, controls), join=True), [np.delete(SLOW, 9, 0)], atol=1e-13)


def test_a_message_that_came_late_starts_no_run():
    late = FAST[np.r_[:100, 102, 101, 103:301]]
    assert_allclose(runs(pair(late, SLOW), join=True), [SLOW], atol=1e-3)


def test_named_runs_are_paired_by_name(small_blocks):
    states = frame(np.vstack([RUN, -RUN, OTHER_RUN]), "p", "v", trial=np.repeat([*"abc"], 61))
    controls = frame(np.vstack([OTHER_RUN, RUN]), "F", trial=np.repeat([*"ca"], 61))
    states["t"] = np.tile(RUN[:, 0], 3)
    with pytest.warns(SymidgWarning, match="has runs that data frame 1 lacks"):
        assert_allclose(runs([states, controls], cart(run="trial"), join=True), [RUN, OTHER_RUN])


def test_nothing_is_carried_into_the_next_run():
    t = np.arange(100) / 100
    trial = np.repeat([1.0, 2.0], 50)
    states = {"t": t, "p": t + trial / 50, "v": t, "trial": trial}
    with pytest.warns(SymidgWarning, match="missing values: 1"):
        found = runs([states, {"t": t[:-1] + 0.005, "F": t[:-1]}], cart(run="trial"), join=True)
    assert_allclose([run[:, 1] - run[:, 0] for run in found], [[0.02] * 49, [0.04] * 49])


@pytest.mark.parametrize("names", [(1, 2), ("warm up", "fast")])
@pytest.mark.parametrize("order", ["time goes on", "sorted by time"])
@pytest.mark.parametrize("copies", [1, 20])
def test_a_column_names_the_runs(tmp_path, names, order, copies):
    """Twenty copies are long enough for the fast reader."""
    both = [np.tile(run, (copies, 1)) for run in (RUN, OTHER_RUN)]
    size = len(both[0])
    both[0][:, 0] = np.arange(size) / 20
    both[1][:, 0] = (np.arange(size) + size * (order == "time goes on")) / 20
    rows = [[*row, name] for run, name in zip(both, names, strict=True) for row in run.tolist()]
    path = write_csv(tmp_path / "a.csv", "t,p,v,F,trial", sorted(rows, key=lambda row: row[0]))
    assert_allclose(runs(path, cart(run="trial")), both)
    (part,) = symidg.load_logs(cart(run="trial"), path).parts()
    assert [piece.gaps.tolist() for piece in part.pieces()] == [[size]]
    if names == (1, 2):
        assert_allclose(runs(path, cart(run="trial", keep="trial == 2")), both[1:])


def test_a_name_that_comes_again_is_a_new_run():
    table = np.vstack([RUN, OTHER_RUN, RUN])
    source = frame(table, "p", "v", "F", trial=np.repeat([1, 2, 1], 61))
    assert_allclose(runs(source, cart(run="trial")), [RUN, OTHER_RUN, RUN])


def test_memory_does_not_grow_with_the_logs():
    def peak(rows):
        t = np.arange(rows) / 1000
        sources = [{"t": t, "p": t, "v": t}, {"t": t[::300] + 1e-4, "F": t[::300]}]
        (part,) = symidg.load_logs(cart(), sources, join=True).parts()
        tracemalloc.start()
        try:
            assert sum(len(piece.x) for piece in part.pieces()) == rows // 300
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(3_000_000) < 1.2 * peak(600_000)
