"""Text and sheets as laboratory tools write them, and the advice for those that do not fit."""

import io
import tomllib
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from log_support import EPOCH, OTHER_RUN, RUN, F, P, T, V, cart, motion, runs, write_csv
from numpy.testing import assert_allclose

import symidg
from symidg import InputError, SymidgWarning
from symidg.present.logs import stream_rows
from symidg.present.logs import text as text_module

GAME_FILE = """states = ["p", "v"]
drift = ["v", 0]
[[players]]
name = "driver"
controls = ["F"]
input_matrix = [[0], [1]]
"""


@pytest.fixture(params=["careful", "arrow"])
def log(request, tmp_path, monkeypatch):
    """Writes a header and columns, for either of the two readers of text."""
    if request.param == "arrow":
        monkeypatch.setattr(text_module, "_LEAST_FOR_ARROW", 0)

    def write(header, *columns):
        rows = list(zip(*(np.array(column).tolist() for column in columns), strict=True))
        return write_csv(tmp_path / "a.csv", header, rows)

    return write


def ticks(per_second, start=0):
    return start + np.round(T * per_second).astype(np.int64)


def game_from(tmp_path, message):
    """The game with the [data] section that a message ends in."""
    block = message[message.rindex("[data]\n") :]
    (tmp_path / "game.toml").write_text(GAME_FILE + block, "utf-8")
    return symidg.load_game(tmp_path / "game.toml")


@pytest.mark.parametrize("start", [EPOCH + 123, 5 * 10**9])
def test_rostopic_echo(log, start):
    header = "%time,field.header.frame_id,field.position0,field.velocity0,field.effort0"
    path = log(header, ticks(10**9, start), ["base"] * 61, P, V, F)
    game = cart(columns={"p": "field.position0", "v": "field_velocity0", "F": "`field.effort0`"})
    assert_allclose(runs(path, game), [RUN + np.array([5 * (start < EPOCH), 0, 0, 0])], atol=1e-14)


def test_unix_nanoseconds_are_exact_in_a_frame_and_in_parquet(tmp_path):
    frame = pd.DataFrame({"t": ticks(10**9, EPOCH + 1), "p": P, "v": V, "F": F})
    frame.to_parquet(tmp_path / "a.parquet")
    assert np.array_equal(runs([frame, tmp_path / "a.parquet"]), [RUN, RUN])


@pytest.mark.parametrize(
    ("name", "unit", "rate"), [("timestamp", "us", 10**6), ("%time", "ns", 10**9)]
)
def test_a_clock_of_absurd_steps_needs_its_unit(log, name, unit, rate):
    path = log(f"{name},p,v,F", ticks(rate, 5 * rate), P, V, F)
    time = name.lstrip("%")
    with pytest.raises(InputError, match="Set time_unit"):
        runs(path, cart(time=time))
    with pytest.raises(InputError, match="Set time_unit"):
        list(stream_rows(cart(time=time), io.BytesIO(path.read_bytes())))
    assert_allclose(runs(path, cart(time=time, time_unit=unit)), [RUN + np.array([5, 0, 0, 0])])


def test_a_clock_of_doubtful_steps_is_warned_of_once(log):
    path = log("t,p,v,F", ticks(1000), P, V, F)
    logs = symidg.load_logs(cart(), path)
    with pytest.warns(SymidgWarning, match="50 s apart.*time_unit"):
        logs.read()
    assert_allclose(logs.read().t, [1000 * T])
    assert_allclose(runs(path, cart(time_unit="s"))[0][:, 0], 1000 * T)
    assert_allclose(runs(path, cart(time_unit="ms")), [RUN])


def test_time_unit_overrules_the_heading(log):
    assert_allclose(runs(log("t [ticks],p,v,F", ticks(1e6), P, V, F), cart(time_unit="µs")), [RUN])
    with pytest.warns(SymidgWarning, match="said to be in s, but is read in ms"):
        assert_allclose(runs(log("t [s],p,v,F", ticks(1e3), P, V, F), cart(time_unit="ms")), [RUN])
    with pytest.raises(InputError, match=r"data\.time_unit: Unknown unit of time 'ticks'"):
        cart(time_unit="ticks")


def test_dates_parted_by_slashes_and_no_time_at_all(log):
    times = [f"2026/01/02/10:00:{t:09.6f}" for t in T]
    assert_allclose(runs(log("time,p,v,F", times, P, V, F)), [RUN])
    assert_allclose(runs(log("time,p,v,F", ["noon"] * 61, P, V, F), cart(time=False)), [RUN[:, 1:]])


def test_a_coarse_clock_is_named_and_its_rows_are_spread(log):
    path = log("t,p,v,F", np.arange(61) // 5 / 4, P, V, F)
    with pytest.warns(SymidgWarning, match="time repeats in 48 of the first 61 rows.*spread"):
        assert_allclose(runs(path), [RUN])


def test_runs_sorted_by_time_are_not_taken_for_a_coarse_clock(log):
    mixed = np.stack([RUN, OTHER_RUN], axis=1).reshape(-1, 4)
    with pytest.warns(SymidgWarning, match="time repeats.*with run in"):
        assert_allclose(runs(log("t,p,v,F", *mixed.T)), [mixed])


@pytest.mark.parametrize(
    "form", [datetime.time, lambda stamp: stamp, lambda s: s - s.replace(second=0, microsecond=0)]
)
def test_excel_clock_times_at_2_khz(tmp_path, form):
    run = motion(np.arange(40) / 2000)
    workbook = openpyxl.Workbook()
    workbook.active.append(["time", "p", "v", "F"])
    for t, *values in run.tolist():
        workbook.active.append([form(datetime(2026, 1, 2, 10) + timedelta(seconds=t)), *values])
    workbook.save(tmp_path / "a.xlsx")
    assert_allclose(runs(tmp_path / "a.xlsx"), [run], atol=1e-14)


@pytest.mark.parametrize("other", ["p/setpoint", "p/raw", "p (setpoint)", "p [ref]", "p[1]"])
def test_only_a_real_unit_is_taken_for_one(log, tmp_path, other):
    path = log(f"t,{other},position,v,F", T, 0 * P, P, V, F)
    with pytest.raises(InputError, match="no column 'p'") as refusal:
        runs(path)
    if "set" in other:
        assert_allclose(runs(path, game_from(tmp_path, str(refusal.value))), [RUN])


@pytest.mark.parametrize(
    "unit", ["/m", "/mm/s²", " / N·m", " in µm", " (kg m^2/s)", " [-]", " (a.u.)"]
)
def test_real_units(log, unit):
    assert_allclose(runs(log(f"t,p{unit},v,F", *RUN.T)), [RUN])


def test_an_unknown_word_in_brackets_is_warned_of(log):
    path = log("t,p [furlong],v,F", *RUN.T)
    with pytest.warns(SymidgWarning, match="'furlong' is no known unit"):
        assert_allclose(runs(path), [RUN])
    assert_allclose(runs(path, cart(columns={"p": "`p [furlong]`"})), [RUN])


@pytest.mark.parametrize("name", ["/joint_states/j1/position", "joint_states_j1_position"])
def test_a_column_with_a_path(log, name):
    path = log("t,/joint_states/j1/position,v,F", *RUN.T)
    assert_allclose(runs(path, cart(columns={"p": f"2*{name} - {name}"})), [RUN])
    with pytest.raises(InputError, match="Did you mean '/joint_states/j1/position'"):
        runs(path, cart(columns={"p": "position"}))


def test_a_name_that_stands_four_times(log):
    path = log("t,x,x,x,x", T, V, 0 * P, P, F)
    with pytest.raises(InputError, match="`x#1` or `x#2` or `x#3` or `x#4`"):
        runs(path, cart(columns={"p": "x", "v": "x", "F": "x"}))
    assert_allclose(runs(path, cart(columns={"p": "x#3", "v": "x#1", "F": "`x#4`"})), [RUN])


def test_a_missing_column_comes_with_a_section_that_works(log, tmp_path):
    path = log('time,Position [m],Velocity [m/s],"motor ""A"" current"', T, P, V, 2 * F)
    with pytest.raises(InputError) as refusal:
        runs(path, cart(columns={"F": "0.5*amps"}))
    assert_allclose(runs(path, game_from(tmp_path, str(refusal.value))), [RUN])


@pytest.mark.parametrize("degrees", ["yes", "no"])
def test_opensim(tmp_path, recwarn, degrees):
    top = f"Coordinates\nversion=1\nnRows=61\nnColumns=4\ninDegrees={degrees}\n\nendheader\n"
    np.savetxt(tmp_path / "a.mot", RUN, delimiter="\t", header=top + "time\tp\tv\tF", comments="")
    assert_allclose(runs(tmp_path / "a.mot"), [RUN])
    told = [str(each.message) for each in recwarn if "pi/180" in str(each.message)]
    assert len(told) == 2 * (degrees == "yes")


def write_lvm(path, form, headings, unit="m", separator="\t", mark=".", slow=False):
    """After NI's specification. ``slow`` records the control half as often."""
    lines = [["LabVIEW Measurement", ""], ["Writer_Version", "2"], ["Separator", "Tab"]]
    lines += [["Decimal_Separator", mark], ["Multi_Headings", headings], ["X_Columns", form]]
    lines += [["***End_of_Header***", ""], [""]]

    def spaced(first, cells, fill=""):
        if form != "Multi":
            return [first, *cells]
        fills = [fill] * 2 if isinstance(fill, str) else fill
        return [first, cells[0], fills[0], cells[1], fills[1], cells[2]]

    for index, rows in enumerate(np.split(RUN[:60], 3)):
        if headings == "Yes" or not index:
            lines += [[""], ["Channels", "3"], spaced("Samples", [20, 20, 20])]
            lines += [spaced("Y_Unit_Label", [unit, "m/s", "N"]), spaced("X0", [rows[0, 0]] * 3)]
            lines += [spaced("Delta_X", [0.05, 0.05, 0.1 if slow else 0.05])]
            lines += [["***Start_Special***"], ["1", "2"], ["***End_Special***"]]
            lines += [["***End_of_Header***"], [*spaced("X_Value", "pvF", "X_Value"), "Comment"]]
        forces = [*rows[::2].tolist(), *[[""] * 4] * 10] if slow else rows.tolist()
        for (t, p, v, _), force in zip(rows.tolist(), forces, strict=True):
            lines.append(spaced("" if form == "No" else t, [p, v, force[3]], [t, force[0]]))
    text = "".join(separator.join(map(str, line)) + "\r\n" for line in lines)
    path.write_bytes(text.replace(".", mark).encode())
    return path


@pytest.mark.parametrize("headings", ["Yes", "No"])
@pytest.mark.parametrize("form", ["No", "One", "Multi"])
@pytest.mark.parametrize("marks", [("\t", "."), ("\t", ","), (",", ".")])
def test_labview_segments(tmp_path, form, headings, marks):
    path = write_lvm(tmp_path / "a.lvm", form, headings, "m", *marks)
    assert_allclose(runs(path), [RUN[:60]])


@pytest.mark.parametrize("form", ["No", "One", "Multi"])
def test_labview_channels_at_two_rates(tmp_path, form):
    assert_allclose(runs(write_lvm(tmp_path / "a.lvm", form, "Yes", slow=True)), [RUN[:60:2]])


def test_labview_degrees_and_faults(tmp_path):
    path = write_lvm(tmp_path / "a.lvm", "One", "Yes", unit="deg")
    with pytest.warns(SymidgWarning, match="'p' is in deg.*pi/180"):
        runs(path)
    lines = write_lvm(path, "One", "Yes").read_text().splitlines()
    path.write_text("\n".join([*lines[:-1], "3\t1\toops\t1\n"]))
    with pytest.raises(InputError, match=f"line {len(lines)}, column 'v': 'oops'"):
        runs(path)
    path.write_text("\n".join(lines[:12]))
    with pytest.raises(InputError, match="cut short"):
        runs(path)


def test_a_no_break_space_in_a_name(tmp_path):
    (tmp_path / "a.toml").write_text(GAME_FILE.replace("driver", "driver\u00a01"), "utf-8")
    assert symidg.load_game(tmp_path / "a.toml").players[0].name == "driver 1"


def test_inspect_shows_what_the_data_section_needs(tmp_path, cli):
    rows = [
        [round(t * 1e6), trial, p, v, force, "auto"]
        for trial, run in enumerate([RUN, OTHER_RUN])
        for t, p, v, force in run.tolist()
    ]
    header = "Rig 3\ntimestamp,trial,position [m],velocity [m/s],force [N],mode"
    path = write_csv(tmp_path / "a.csv", header, rows)
    code, out, err = cli("inspect", path)
    lines = [line.split() for line in out.splitlines()]
    assert (code, err, lines[0][1:]) == (0, "", ["5", "channels,", "2", "runs"])
    assert ["velocity", "m/s", "122", "20", "Hz", f"{V.min():.4g}", "to", "1"] in lines
    assert ["mode", "122", "20", "Hz", "text"] in lines
    keys = {"time": "timestamp", "time_unit": "us", "run": "trial", "columns": {}}
    assert tomllib.loads(out[out.index("[data]") :]) == {"data": keys}

    (tmp_path / "game").write_text(GAME_FILE)
    _, out, _ = cli("inspect", tmp_path / "game", path)
    assert_allclose(runs(path, game_from(tmp_path, out)), [RUN, OTHER_RUN])
