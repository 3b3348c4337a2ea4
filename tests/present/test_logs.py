"""A log gives the same samples however it was saved, or an error that names the cause."""

import gzip
import io
import os
import pickle
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import symidg
from symidg import InputError, SymidgWarning
from symidg.present.logs import recording, stream_rows
from symidg.present.logs import text as text_module
from symidg.present.logs.contents import describe_logs
from symidg.run.data.recording import PIECE_ROWS

ACROBOT = Path(__file__).parents[3] / "shared" / "data" / "acrobot"
NAMES = ["t", "x1", "x2", "u1"]
TABLE = np.array([[0, 1.5, -2, 0.25], [0.5, 1234.5, 0.1, -3], [1.25, -0.125, 7, 1e-3]])
HEAD = "t,x1,x2,u1\n"
BODY = "0,1.5,-2,0.25\n0.5,1234.5,0.1,-3\n1.25,-0.125,7,1e-3\n"
CLEAN = HEAD + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def make_game(states=("x1", "x2"), parameters=None, **data):
    player = symidg.Player(
        "p",
        controls=["u1"],
        input_matrix=[[0], [1]],
        value_basis="quadratic",
        cost_basis="diagonal",
    )
    return symidg.Game("g", states, [states[1], 0], [player], parameters=parameters, data=data)


GAME = make_game()


def joined(pieces):
    """The columns t (if any), x and u of all pieces."""
    return np.vstack(
        [np.column_stack([p.x, p.u] if p.t is None else [p.t, p.x, p.u]) for p in pieces]
    )


def pieces_of(source, game=GAME):
    (part,) = symidg.load_logs(game, source).parts()
    return list(pickle.loads(pickle.dumps(part)).pieces())


class Trickle:
    """A stream whose bytes arrive one at a time."""

    def __init__(self, data):
        self._stream = io.BytesIO(data)

    def read(self, size):
        return self._stream.read(1)


@pytest.fixture(params=["careful", "arrow", "stream"])
def read(request, tmp_path, monkeypatch):
    """Reads text by each of the three routes, which must agree."""
    if request.param == "arrow":
        monkeypatch.setattr(text_module, "_LEAST_FOR_ARROW", 0)

    def read(content, game=GAME):
        data = content.encode() if isinstance(content, str) else content
        if request.param == "stream":
            return list(stream_rows(game, Trickle(data)))
        (tmp_path / "log.csv").write_bytes(data)
        return pieces_of(tmp_path / "log.csv", game)

    return read


def with_times(*times, heading="t"):
    rows = [f'"{t}",{row.partition(",")[2]}' for t, row in zip(times, BODY.split(), strict=True)]
    return f"{heading},x1,x2,u1\n" + "\n".join(rows) + "\n"


def with_column(name, *cells):
    rows = zip([name, *cells], CLEAN.split(), strict=True)
    return "".join(f"{cell},{row}\n" for cell, row in rows)


SAME = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    "code page": with_column("Größe", "é", "è", "ü").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN[:-1],
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "  " + CLEAN.replace(",", " \t  ").replace("\n", " \n "),
    "space after comma": CLEAN.replace(",", ", "),
    "decimal commas": GERMAN,
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "thousands": GERMAN.replace("1234,5", "1.234,5"),
    "typographic minus": CLEAN.replace("-", "−"),
    "fortran": CLEAN.replace("1e-3", "1.0D-03"),
    "hash": "# " + CLEAN,
    "savetxt with commas": "# t x1 x2 u1\n" + BODY,
    "savetxt with spaces": "# " + HEAD + BODY.replace(",", " "),
    "labelled comment": "% columns: t x1 x2 u1\n" + BODY.replace(",", " "),
    "titles": "Rig 3\nSignals, x1, x2, u1\nrate,100\n\n" + CLEAN,
    "comments": HEAD + '# x1 x2 u1 of the 5" rig\n' + BODY.replace("\n", "\n#0,9,9,9\n"),
    "units row": HEAD + "s,rad,1/s,1\n" + BODY,
    "units in names": "t [s],x1 (rad),x2[rad/s],u1 / Nm\n" + BODY,
    "units and spaces": "t [s] x1 [rad] x2 (rad/s) u1 [N m]\n" + BODY.replace(",", " "),
    "case": "Time,X1,X2,U1\n" + BODY,
    "exact case wins": with_column("X1", 9, 9, 9),
    "a temperature": with_column("T", 9, 9, 9),
    "index": with_column("", 0, 1, 2),
    "quoted line end": with_column("note", '"a\n1,2,3,4\nb"', '"c,d"', ""),
    "total": with_column("note", "a", "b", "c") + "Total,9,9,9,9\n",
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "trailing separator": HEAD + BODY.replace("\n", ",\n"),
    "omitted last cells": "t,x1,x2,u1,note\n" + BODY,
    "joined files": CLEAN.replace("\n1.25", "\n" + HEAD + "1.25"),
    "ms": with_times(0, 500, 1250, heading="time [ms]"),
    "ms suffix": with_times(0, 500, 1250, heading="time_ms"),
    "µs row": with_times(0, 5e5, 1.25e6).replace("u1\n", "u1\nµs,,,\n"),
    "ms comment": with_times(0, 500, 1250).replace("u1\n", "u1\n# ms,m,m,N\n"),
    "ms above": "ms,m,m,N\n" + with_times(0, 500, 1250),
    "midnight": with_times("23:59:59.5", "00:00:00", "00:00:00,75"),
    "noon": with_times("11:59:59.5 AM", "12:00:00 PM", "12:00:00.75 PM"),
    "minutes": with_times("59:59.5", "00:00.0", "00:00.75"),
    "iso": with_times("2024-02-29T23:59:59", "2024-02-29T23:59:59.5", "2024-03-01T00:00:00.25"),
    "zones": with_times(
        "2024-03-31 01:59:59+01:00", "2024-03-31 00:59:59.5Z", "2024-03-31 03:00:00.25+02:00"
    ),
    "one date": with_times(*(f"01/02/2024 10:00:0{s}" for s in ("0", "0.5", "1.25"))),
    "day first": with_times("12/01/24 23:59:59", "12/01/24 23:59:59.5", "13/01/24 00:00:00.25"),
    "months": with_times("31-Jan-2024 23:59:59.5", "1 Feb 2024 00:00:00", "Feb 1, 2024 0:00:00.75"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_text_as_people_save_it(read, content):
    pieces = read(content)
    np.testing.assert_array_equal(joined(pieces), TABLE)
    assert not any(piece.missing or len(piece.gaps) for piece in pieces)


REFUSED = [
    ("", "is empty"),
    (HEAD, "header on line 1 but no rows"),
    (BODY, "has no header.*x1,x2,u1"),
    ("Rig\n" + BODY, "has no header"),
    ("Rig\n" + CLEAN.replace("u1", "u_1"), "line 2: no column 'u1'; found 't', 'x1', 'x2', 'u_1'"),
    (with_column("x1", 1, 2, 3), "'x1' could be any of the columns 1 .* and 3"),
    (CLEAN.replace("\n0.5", "\n\n0.5").replace("-3", "3 N"), "line 4, column 'u1': '3 N' is not"),
    (CLEAN.replace("\n", "\r\n").replace("7", "1_0"), "line 4, column 'x2': '1_0' is not"),
    (CLEAN.replace("1.5", "oops"), "line 2, column 'x1': 'oops' is not"),
    (CLEAN.replace("7", "10³"), "'10³' is not a number"),
    (CLEAN.replace("1234.5", '"1,234"'), "line 3.*'1,234' could be 1.234 or 1234"),
    (GERMAN.replace("1234,5", "1.234"), "line 3.*'1.234' could be 1.234 or 1234"),
    (CLEAN.replace(".", ","), "line 2 has 6 cells but the header has 4"),
    (HEAD.replace(",", " ") + "1 2 3\n", "line 2 has 3 cells but the header has 4"),
    (CLEAN.replace("0.1,", '"0.1,'), "line 3: a quote is never closed"),
    (HEAD + "0,1,2,\n1,1,2,NaN\n", "no usable rows: of the 2 rows.*'u1' in 2"),
    (with_times(0, 1, 2, heading="t [ticks]"), "'ticks' is not a known unit of time"),
    (with_times(*[1700000000000] * 3), "too large for a time in seconds"),
    (with_times("10:01", "10:02", "10:03"), "line 2.*'10:01' does not show its seconds"),
    (with_times(0, "0:00:01", "0:00:02"), "line 3.*mixes clock times and plain numbers"),
    (
        with_times("01/02/2024 23:59:59", "02/02/2024 00:00:00", "02/02/2024 00:00:01"),
        "line 3.*day or the month first",
    ),
    (bytes(range(32)) * 4, "neither text nor"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_faulty_text_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "row", ["1,,2,3", "1,n/a,2,3", "#N/A,1,2,3", "1,-inf,2,3", "1,2,3", "nan,,,"]
)
def test_a_row_with_a_missing_value_is_counted_and_leaves_a_gap(read, row):
    pieces = read(CLEAN.replace("\n1.25", f"\n{row}\n1.25"))
    np.testing.assert_array_equal(joined(pieces), TABLE)
    assert sum(piece.missing for piece in pieces) == 1
    assert [piece.start + gap for piece in pieces for gap in piece.gaps] == [2]


@pytest.mark.parametrize("form", ["%.6e", "%.6f"])
@pytest.mark.parametrize("kept", [-14, 0, 1, 2, 5])
def test_a_last_line_that_was_cut_off_is_missing(read, form, kept):
    line = ",".join([form % 1.2345e-2] * 4) + "\n"
    pieces = read(HEAD + 4 * line + line[: line.rindex(",") + 1 + kept])
    assert (len(joined(pieces)), sum(piece.missing for piece in pieces)) == (4, 1)


@pytest.mark.parametrize(("name", "code"), [("θ", "cp1253"), ("угол", "cp1251"), ("角度", "cp932")])
def test_the_code_page_is_the_one_that_spells_the_names(read, name, code):
    pieces = read(CLEAN.replace("x1", name).encode(code), make_game([name, "x2"]))
    np.testing.assert_array_equal(joined(pieces), TABLE)


def test_the_data_section(read):
    game = make_game(
        parameters={"k": 2.0},
        time="clock",
        keep="clock < 5 and on > 0 and x1 < 100",
        columns={"x1": "k*Motor_angle", "u1": "log(a)"},
    )
    rows = [
        "0,1,1,1,true",
        "1,2,1,1,false",
        "2,3,1,-1,true",
        "3,99,1,1,true",
        "4,4,1,1,",
        "4.5,5,6,1,1",
    ]
    pieces = read("\n".join(["clock,Motor angle,x2,a,on", *rows, "6,,,,\n"]), game)
    np.testing.assert_array_equal(joined(pieces), [[0, 2, 1, 0], [4.5, 10, 6, 0]])
    assert sum(piece.missing for piece in pieces) == 2  # log(-1), and keep's unknown column
    with pytest.raises(InputError, match="rejects all 3"):
        read(CLEAN, make_game(keep="t > 9"))


@pytest.mark.parametrize(("heading", "keep"), [("t [ms]", "t < 1"), ("t_ms", "t_ms < 1000")])
def test_expressions_see_seconds_unless_the_name_says_otherwise(read, heading, keep):
    pieces = read(with_times(0, 500, 1250, heading=heading), make_game(keep=keep))
    np.testing.assert_array_equal(joined(pieces), TABLE[:2])


def test_a_state_called_t_is_not_the_time(read):
    pieces = read(CLEAN, make_game(["t", "x2"]))
    np.testing.assert_array_equal(joined(pieces), TABLE[:, [0, 2, 3]])


def test_degrees_get_a_warning_unless_the_game_converts_them(read):
    content = CLEAN.replace("x1", "x1 [°]")
    with pytest.warns(SymidgWarning, match="pi/180"):
        np.testing.assert_array_equal(joined(read(content)), TABLE)
    pieces = read(content, make_game(columns={"x1": "x1*pi/180"}))
    np.testing.assert_allclose(joined(pieces)[:, 1], np.radians(TABLE[:, 1]), rtol=1e-15)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=3, max_size=3),
    st.booleans(),
)
def test_floats_round_trip(row, long):
    count = 3000 if long else 1
    content = "x1;x2;u1\n" + count * (";".join(map(repr, row)) + "\n")
    for text in (content, content.replace(".", ",").replace("\n", "\n0,5;0,5;0,5\n", 1)):
        assert joined(stream_rows(GAME, io.BytesIO(text.encode())))[-1].tolist() == row


def test_a_fault_deep_in_a_long_file_has_its_line(tmp_path):
    rows = 2 * PIECE_ROWS
    (tmp_path / "a.csv").write_text(HEAD + rows * "0.125,0.125,0.125,0.125\n" + "\n1,2,oops,4\n")
    with pytest.raises(InputError, match=f"line {rows + 3}, column 'x2': 'oops'"):
        pieces_of(tmp_path / "a.csv")


def test_a_live_row_is_served_before_the_next_arrives():
    outlet, inlet = os.pipe()
    os.set_blocking(outlet, False)  # so a read that would wait fails this test, and cannot hang it
    with os.fdopen(outlet, "rb") as source, os.fdopen(inlet, "wb", buffering=0) as sink:
        pieces = stream_rows(GAME, source)
        sink.write(b"t,x1,x2,u1\n0,1,2,3\n1,4,")
        assert joined([next(pieces)]).tolist() == [[0, 1, 2, 3]]
        sink.write(b"5,6\n")
        assert joined([next(pieces)]).tolist() == [[1, 4, 5, 6]]


def columns(table):
    return dict(zip(NAMES, table.T, strict=True))


def matrices(table):
    return {"t": table[:, 0], "x": np.ascontiguousarray(table[:, 1:3]), "u": table[:, 3]}


def save_workbook(path, *sheets):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes on the rig"])
    for rows in sheets:
        sheet = workbook.create_sheet()
        for row in rows:
            sheet.append(row)
    workbook.save(path)


def stamped(table):
    stamps = pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(table[:, 0], unit="s")
    return pd.DataFrame(table[:, 1:], columns=NAMES[1:], index=stamps)


FILES = {
    "a.csv": lambda path, table: pl.DataFrame(columns(table)).write_csv(path),
    "a.txt.gz": lambda path, table: path.write_bytes(
        gzip.compress(pl.DataFrame(columns(table)).write_csv(separator=" ").encode(), 1)
    ),
    "a.parquet": lambda path, table: pl.DataFrame(columns(table)).write_parquet(
        path, row_group_size=10000
    ),
    "index.parquet": lambda path, table: stamped(table).to_parquet(path),
    "a.npz": lambda path, table: np.savez(path, **columns(table), notes={"rig": 3}),
    "matrices.npz": lambda path, table: np.savez(path, **matrices(table)),
    "wide.npz": lambda path, table: np.savez(path, **matrices(table) | {"x": table[:, 1:3].T}),
    "a.mat": lambda path, table: scipy.io.savemat(path, columns(table)),
    "v4.mat": lambda path, table: scipy.io.savemat(path, matrices(table), format="4"),
    "struct.mat": lambda path, table: scipy.io.savemat(path, {"log": matrices(table)}),
}
FRAMES = {
    "mapping": columns,
    "pandas": lambda table: pd.DataFrame(columns(table)).assign(note="a"),
    "pandas index": lambda table: pd.DataFrame(columns(table)).set_index("t"),
    "pandas stamps": stamped,
    "pandas nullable": lambda table: pd.DataFrame(columns(table)).astype("Float64"),
    "polars": lambda table: pl.DataFrame(columns(table)).fill_nan(None),
}


@pytest.mark.parametrize("kind", [*FILES, *FRAMES])
def test_every_format_gives_the_same_pieces(tmp_path, kind):
    table = np.random.default_rng(0).normal(size=(PIECE_ROWS + 10, 4))
    table[:, 0] = np.arange(len(table)) / 8
    holes = [5, PIECE_ROWS + 1, PIECE_ROWS + 9]
    table[holes, 2] = np.nan
    if kind in FILES:
        FILES[kind](tmp_path / kind, table)
    pieces = pieces_of(tmp_path / kind if kind in FILES else FRAMES[kind](table))
    np.testing.assert_array_equal(joined(pieces), np.delete(table, holes, axis=0))
    assert [(p.start, p.gaps.tolist()) for p in pieces] == [(0, [5]), (PIECE_ROWS, [0])]
    assert sum(piece.missing for piece in pieces) == 3


def test_sheets_stacks_and_lists_are_runs(tmp_path):
    titled = [["Rig 3"], [], NAMES, ["s", "rad", "rad/s", "Nm"], *TABLE.tolist()]
    dated = stamped(TABLE[:2]).tz_localize(None).itertuples()
    save_workbook(tmp_path / "a.xlsx", titled, [NAMES, *dated])
    stack = {"t": TABLE[:, 0], "x": np.stack([TABLE[:, 1:3]] * 2), "u": [TABLE[:, 3]] * 2}
    data = symidg.load_logs(GAME, [tmp_path / "a.xlsx", stack]).read()
    runs = [np.column_stack(run).tolist() for run in zip(data.t, data.x, data.u, strict=True)]
    assert runs == [TABLE.tolist(), TABLE[:2].tolist(), TABLE.tolist(), TABLE.tolist()]


def test_reading_into_memory_counts_missing_rows():
    logs = symidg.load_logs(GAME, {"x1": [1, None], "x2": [2, 3], "u1": [4, 5]})
    with pytest.warns(SymidgWarning, match="missing values: 1"):
        data = logs.read()
    assert (len(data), data.t) == (1, None)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("absent.csv", "Cannot read absent.csv: No such file"),
        (".", "Cannot read"),
        ([], "No log"),
        (TABLE, "not ndarray.*Demonstrations"),
        ({"x1": [1], "x2": [1, 2], "u1": [1]}, "x1 has 1, x2 has 2"),
        ({"x1": [], "x2": [], "u1": []}, "no usable rows"),
        ({"x": np.ones((5, 3)), "u": np.ones(5)}, r"x has shape \(5, 3\)"),
        ({"x1": [1], "x2": [1], "u1": [1j]}, "row 1, column 'u1': '1j' is not a number"),
        ({"states": np.ones((5, 2))}, "no column 'x1'.*states"),
        (columns(TABLE) | {"t": 45323 + np.arange(3) / 86400}, r"'t \[days\]'"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
    ],
)
def test_unusable_sources(tmp_path, source, message):
    if isinstance(source, bytes):
        (tmp_path / "a.mat").write_bytes(source)
        source = tmp_path / "a.mat"
    with pytest.raises(InputError, match=message):
        symidg.load_logs(GAME, source).read()


@pytest.mark.parametrize("kind", ["a.txt.gz", "a.parquet", "a.npz", "a.mat", "a.xlsx"])
def test_a_binary_file_that_was_cut_short(tmp_path, kind):
    path = tmp_path / kind
    FILES.get(kind, lambda path, table: save_workbook(path))(path, TABLE)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match=f"Cannot read .*{kind}.*save it again"):
        symidg.load_logs(GAME, path).read()


@pytest.mark.parametrize(
    ("progress", "delay", "shown"), [(True, 0, True), (True, 60, False), (False, 0, False)]
)
def test_progress(capsys, monkeypatch, progress, delay, shown):
    monkeypatch.setattr(recording, "_PROGRESS_DELAY", delay)
    symidg.load_logs(GAME, columns(TABLE), progress=progress).read()
    out, err = capsys.readouterr()
    assert (out, "Reading data frame 0" in err) == ("", shown)


@pytest.mark.skipif(not ACROBOT.exists(), reason="the acrobot's log is not beside the checkout")
def test_the_acrobot_log_gives_the_gain_of_its_controller():
    logs = symidg.load_logs(symidg.load_game(ACROBOT / "acrobot.toml"), ACROBOT / "trajectory.csv")
    data = logs.read()
    assert len(data) == 1038
    gain = np.linalg.lstsq(data.x[0], data.u[0], rcond=None)[0][:, 0]
    np.testing.assert_allclose(gain, [261.2852, 113.3526, 53.7379, 25.7323], atol=5e-5)
    assert b"sympy" not in pickle.dumps(logs.parts())


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_inspect_finds_the_header_without_a_game(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    lines = describe_logs([tmp_path / "a.csv"]).lower().splitlines()
    assert any(line.startswith("  x2 ") and line.endswith(" -2 to 7") for line in lines)
    assert any(line.endswith("from 0 s to 1.25 s") for line in lines)
