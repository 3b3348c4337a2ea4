"""What is said about a log: sections that can be pasted, remedies that work, and doubts."""

import tomllib

import numpy as np
import pytest
import scipy.io
from log_support import EPOCH, NAMES, OTHER_RUN, RUN, F, P, T, V, cart, motion, runs, write_csv
from numpy.testing import assert_allclose

from symidg import InputError, SymidgWarning
from symidg.present.logs.contents import describe_logs
from symidg.present.logs.recipe import wanted_by

MICROS = np.arange(len(T)) * 50_000


def csv(path, **columns):
    rows = zip(*(np.array(column).tolist() for column in columns.values()), strict=True)
    return write_csv(path, ",".join(columns), list(rows))


def inspected(*paths):
    """The description, and the game with all that follows [data] in it."""
    text = describe_logs(paths, wanted_by(cart(), join=True))
    return text, cart(**tomllib.loads(text[text.index("[data]\n") :])["data"])


def write_trials(path):
    nptdms = pytest.importorskip("nptdms")
    with nptdms.TdmsWriter(str(path)) as writer:
        for group, run in (("first", RUN), ("second", OTHER_RUN)):
            channels = zip(NAMES, run.T.copy(), strict=True)
            writer.write_segment([nptdms.ChannelObject(group, *each) for each in channels])
    return path


def test_the_section_for_sparse_rows_can_be_pasted(tmp_path):
    rows = [row for t, p, v, f in RUN.tolist() for row in ([t, p, v, ""], [t, "", "", f])]
    path = write_csv(tmp_path / "a.csv", "t,p,v,F", rows)
    text, game = inspected(path)
    assert "--join" in text
    assert_allclose(runs(path, game, join=True), [RUN])


def test_a_join_is_advised_only_for_logs_that_need_it(tmp_path):
    states, drive = csv(tmp_path / "x.csv", t=T, p=P, v=V), csv(tmp_path / "u.csv", t=T, F=F)
    assert "--join" in inspected(states, drive)[0]
    assert "--join" in describe_logs([states, drive])
    whole = csv(tmp_path / "a.csv", t=T, p=P, v=V, F=F)
    noted = csv(tmp_path / "b.csv", t=T, p=P, v=V, F=F, current=2 * F)
    assert "--join" not in inspected(whole, noted)[0]


def test_unix_nanoseconds_are_joined_with_unix_microseconds(tmp_path):
    states = csv(tmp_path / "x.csv", timestamp=EPOCH + 1000 * MICROS, p=P, v=V)
    drive = csv(tmp_path / "u.csv", timestamp=EPOCH // 1000 + MICROS[2:], F=F[2:])
    text, game = inspected(states, drive)
    assert "differ in unit" not in text
    assert_allclose(runs([states, drive], game, join=True), [RUN[2:]], atol=1e-6)


def test_clocks_that_one_unit_cannot_serve_are_pointed_out(tmp_path):
    seconds = csv(tmp_path / "a.csv", t=T, p=P, v=V, F=F)
    micros = csv(tmp_path / "b.csv", t=MICROS, p=P, v=V, F=F)
    assert "differ in unit" in inspected(seconds, micros)[0]


@pytest.mark.parametrize(("unit", "per_second"), [("ms", 1e3), ("us", 1e6), ("ns", 1e9)])
def test_the_unit_advised_for_a_unix_time_fits_it(unit, per_second):
    log = {"t": (EPOCH / 1e9 + T) * per_second, "p": P, "v": V, "F": F}
    with pytest.raises(InputError, match=f'time_unit = "{unit}"'):
        runs(log)
    assert_allclose(runs(log, cart(time_unit=unit))[0][:, 0] - EPOCH / 1e9, T, atol=1e-6)


@pytest.mark.parametrize(("name", "factor"), [("TimeUS", 1), ("stamp_ns", 1000)])
def test_clocks_with_the_unit_in_their_name_are_found(tmp_path, name, factor):
    path = csv(tmp_path / "a.csv", **{name: factor * MICROS}, p=P, v=V, F=F)
    assert_allclose(runs(path, inspected(path)[1]), [RUN])


@pytest.mark.parametrize("name", ["Trial No.", "trial_number", "run_index", "Trial #"])
def test_a_column_of_trials_is_found(tmp_path, name):
    first, second = RUN, OTHER_RUN + np.array([4, 0, 0, 0])
    rows = np.column_stack([np.vstack([first, second]), np.repeat([1, 2], len(T))])
    path = write_csv(tmp_path / "a.csv", f"t,p,v,F,{name}", rows)
    assert_allclose(runs(path, inspected(path)[1]), [first, second])


def test_the_section_for_matrices_of_trials_reads_them_all(tmp_path):
    _, p, v, force = np.stack([RUN.T, OTHER_RUN.T], axis=-1)
    scipy.io.savemat(tmp_path / "a.mat", {"t": T, "p": p, "v": v, "F": force})
    text, game = inspected(tmp_path / "a.mat")
    assert "3 channels, 2 runs" in text
    assert_allclose(runs(tmp_path / "a.mat", game), [RUN, OTHER_RUN])


def test_tdms_groups_are_counted_as_runs(tmp_path):
    assert "3 channels, 2 runs" in inspected(write_trials(tmp_path / "a.tdms"))[0]


@pytest.mark.parametrize("lost", [10, 70])
def test_the_whole_trials_of_a_cut_tdms_file_are_read(tmp_path, lost):
    path = write_trials(tmp_path / "a.tdms")
    path.write_bytes(path.read_bytes()[: -8 * lost])
    with pytest.warns(SymidgWarning) as caught:
        assert_allclose(runs(path), [RUN])
    assert "group 'second' was not written to its end" in str(caught[-1].message)


def test_words_are_not_guessed_for_a_state_nor_a_column_for_dots(tmp_path):
    path = csv(tmp_path / "a.csv", t=T, mode=["auto"] * len(T), v=V, F=F)
    text, game = inspected(path)
    assert 'p = "`...`"' in text
    with pytest.raises(InputError, match=r"no column '\.\.\.'") as caught:
        runs(path, game)
    assert "Did you mean" not in str(caught.value)


def test_a_misspelt_time_in_a_join_is_not_passed_over():
    logs = [{"t": T + 1, "sampled": T, "p": P, "v": V}, {"t": T + 1, "sampled": T, "F": F}]
    with pytest.warns(SymidgWarning, match="no column 'sampeld'.* from 't'. Did you mean 'sampled"):
        runs(logs, cart(time="sampeld"), join=True)
    assert_allclose(runs(logs, cart(time="sampled"), join=True), [RUN])


def test_a_second_clock_of_the_same_length_is_not_passed_over(tmp_path):
    states, drive = {"t": T, "p": P, "v": V}, {"t_u": T + 0.1, "F": motion(T + 0.1)[:, 3]}
    scipy.io.savemat(tmp_path / "a.mat", states | drive)
    with pytest.warns(SymidgWarning, match="'t_u' holds other times than 't'"):
        runs(tmp_path / "a.mat")
    assert_allclose(runs([states, drive], join=True)[0][: len(T) - 2], RUN[2:])
    scipy.io.savemat(tmp_path / "b.mat", {"plant": states, "drive": drive})
    with pytest.warns(SymidgWarning, match="'drive.t_u' holds other times than 'plant.t'"):
        runs(tmp_path / "b.mat")


@pytest.mark.parametrize("other", [T, T + 1e-4, T + 1e9, F, 1000 * T, ["a"] * len(T)])
def test_other_columns_named_like_times_get_no_warning(other):
    assert_allclose(runs({"t": T, "t_u": other, "p": P, "v": V, "F": F}), [RUN])
