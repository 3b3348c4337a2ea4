"""Each laboratory format gives the run that was written to it, or says what is wrong."""

import json
import sqlite3
import struct
import sys
import warnings
import zipfile
from contextlib import closing
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from log_support import (
    EPOCH,
    NAMES,
    OTHER_RUN,
    ROS_COLUMNS,
    RUN,
    STATE_WEIGHTS,
    F,
    P,
    T,
    V,
    cart,
    motion,
    runs,
    write_bag,
    write_csv,
    write_mat73,
    write_mcap,
    write_mdf,
    write_tdms,
    write_ulog,
)
from numpy.testing import assert_allclose

import symidg
from symidg import InputError, SymidgWarning
from symidg.present.logs.contents import describe_logs
from symidg.run.data.recording import PIECE_ROWS

OCTAVE = Path(__file__).parents[1] / "stored" / "octave"
#: The states are recorded twice as often as the control.
STATES, CONTROLS = motion(np.arange(121) / 40)[:, :3], RUN[:, [0, 3]]
VECTORS = dict(zip(NAMES, RUN.T, strict=True))


def save(path, variables, version):
    if version == "7.3":
        write_mat73(path, variables)
    else:
        scipy.io.savemat(path, variables, do_compression=version == "7")
    return path


FORMATS = {
    "a.mf4": write_mdf,
    "packed.mf4": partial(write_mdf, compression=2),
    "a.mdf": partial(write_mdf, version="3.30"),
    "a.tdms": write_tdms,
    "a.ulg": write_ulog,
    "ros1.bag": write_bag,
    "ros2_sqlite": partial(write_bag, storage="SQLITE3"),
    "ros2_mcap": partial(write_bag, storage="MCAP"),
    "ros_json.mcap": write_mcap,
    "ros_cdr.mcap": partial(write_mcap, encoding="cdr"),
    "ros1_unchunked.mcap": partial(write_mcap, encoding="ros1", use_chunking=False),
    **{
        f"v{version}.mat": lambda path, *_, version=version: save(path, {"log": VECTORS}, version)
        for version in ("6", "7", "7.3")
    },
}


def written(folder, kind):
    FORMATS[kind](folder / kind, STATES, CONTROLS)
    return folder / kind, cart(columns=ROS_COLUMNS if kind.startswith("ros") else {})


@pytest.fixture(scope="module")
def weights_of(tmp_path_factory):
    """The identified weights, which must be those that the CSV gives, and so the true ones."""
    model = cart().compile("casadi")

    def weights(path, game):
        result = symidg.identify(model, symidg.load_logs(game, path), verify=False)
        return result.players[0].state_weights

    from_csv = weights(write_csv(tmp_path_factory.mktemp("csv") / "a.csv", "t,p,v,F", RUN), cart())
    assert_allclose(from_csv, STATE_WEIGHTS, rtol=1e-6)
    return lambda path, game: assert_allclose(weights(path, game), from_csv, rtol=1e-9)


@pytest.mark.parametrize("kind", FORMATS)
def test_a_format_gives_the_samples_and_costs_of_the_csv(tmp_path, weights_of, kind):
    path, game = written(tmp_path, kind)
    assert_allclose(runs(path, game), [RUN], atol=1e-13)
    weights_of(path, game)
    assert "20 Hz" in describe_logs([path])


@pytest.mark.parametrize("path", sorted(OCTAVE.glob("*.mat")), ids=lambda path: path.stem)
def test_files_that_octave_wrote(weights_of, path):
    by_index = {"p": "ans(2)", "v": "ans(3, :)", "F": "ans_4"}
    game = cart(columns=by_index if path.stem == "to_file" else {})
    expected = [RUN, OTHER_RUN] if "trials" in path.stem else [RUN]
    assert_allclose(runs(path, game), expected * (1 + ("twice" in path.stem)), atol=1e-13)
    weights_of(path, game)
    assert "61 rows" in describe_logs([path])


def structs(**fields):
    array = np.empty(len(next(iter(fields.values()))), [(key, object) for key in fields])
    for key, values in fields.items():
        array[key] = cell(*values)
    return array


def cell(*items):
    array = np.empty(len(items), object)
    for at, item in enumerate(items):
        array[at] = item
    return array


def to_workspace(values):
    return {"time": T, "signals": {"values": values, "dimensions": 1, "label": ""}}


BOTH = dict(zip(NAMES, np.stack([RUN, OTHER_RUN]).transpose(2, 0, 1), strict=True))
LAYOUTS = {
    "scope": {"s": {"time": T, "signals": structs(values=[P, V, F], label=["p", "<v>", "F"])}},
    "to workspace": {"p": to_workspace(P), "v": to_workspace(V), "F": to_workspace(F)},
    "to workspace, a vector": {"x": to_workspace(RUN[:, 1:3]), "u": to_workspace(F)},
    "tout": {"tout": T, "p": P, "v": V, "F": F},
    "two rasters": {
        "rec": {
            "X": structs(Data=[T, STATES[:, 0]], Unit=["s", "s"]),
            "Y": structs(Name=["F", "p", "v"], Data=[F, *STATES.T[1:]], XIndex=[1, 2, 2]),
        }
    },
    "a struct for each signal": {"t": T, "ch": structs(name=["p", "v", "F"], data=[P, V, F])},
    "a header for each signal": {
        f"Channel_{n}_{part}": value
        for n, (name, data) in enumerate(VECTORS.items())
        for part, value in (("Header", {"SignalName": name, "Unit": ""}), ("Data", data))
    },
    "names": {"log": {"names": cell(*NAMES), "units": cell("s", "m", "m/s", "N"), "data": RUN.T}},
    "a struct for each clock": {
        "plant": dict(zip(NAMES, STATES.T, strict=False)),
        "drive": {"t": T, "F": F},
    },
    "a time for each length": dict(zip(NAMES, STATES.T, strict=False)) | {"t_F": T, "F": F},
    "a struct for each sample": {"log": structs(**VECTORS)},
    "other arrays beside": VECTORS | {"gains": structs(k=[P, V, F]), "notes": cell("a", "b")},
    "matrices in a struct": {
        "log": {"t": T, "x": RUN[:, 1:3], "u": F},
        "gains": structs(k=[P, V, F]),
    },
    "trials: structs": {"trials": structs(**BOTH, name=["a", "b"]), "gains": structs(k=[P, V, F])},
    "trials: cells": {key: cell(*value) for key, value in BOTH.items()},
    "trials: rows": BOTH,
    "trials: columns": {key: value.T for key, value in BOTH.items()} | {"t": T},
    "trials: matrices": {
        "t": T,
        "x": cell(RUN[:, 1:3], OTHER_RUN[:, 1:3]),
        "u": cell(*BOTH["F"]),
    },
}


@pytest.mark.parametrize("version", ["7", "7.3"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_matlab_layouts(tmp_path, layout, version):
    path = save(tmp_path / "a.mat", LAYOUTS[layout], version)
    expected = [RUN, OTHER_RUN] if layout.startswith("trials") else [RUN]
    assert_allclose(runs(path), expected, atol=1e-13)


@pytest.mark.parametrize("turned", [True, False])
def test_a_modelica_result(tmp_path, turned):
    def texts(*rows):
        rows = [row.ljust(max(map(len, rows))) for row in rows]
        return np.array(["".join(each) for each in zip(*rows, strict=True)] if turned else rows)

    with_event = np.insert(RUN * [1, 1, 1, -1], 5, [T[5], 9, 9, 9], axis=0)
    places = np.int32([[0, 1, 0, -1], [1, 2, 0, 0], [2, 2, 0, -1], [2, 3, 0, -1], [2, -4, 0, -1]])
    content = {
        "Aclass": np.array(["Atrajectory", "1.1", "", "binTrans" if turned else "binNormal"]),
        "name": texts("Time", "cart.m", "cart.p", "der(cart.p)", "F"),
        "description": texts("Time in [s]", "Mass [kg]", "Position [m]", "", "Force [N]"),
        "dataInfo": places.T if turned else places,
        "data_1": np.array([[0.0, 3], [1, 1]]),
        "data_2": with_event.T if turned else with_event,
    }
    scipy.io.savemat(tmp_path / "a.mat", content, format="4")
    assert_allclose(runs(tmp_path / "a.mat", cart(columns={"v": "`der(cart.p)`"})), [RUN])


@pytest.mark.parametrize("order", [(1, 2, 0), (0, 1, 2), (1, 0, 2), (2, 1, 0)])
def test_runs_along_any_axis_and_no_time(tmp_path, order):
    stack = np.stack([RUN, OTHER_RUN, -RUN])
    variables = {"x": stack[..., 1:3].transpose(order), "u": stack[..., 3:].transpose(order)}
    assert_allclose(runs(save(tmp_path / "a.mat", variables, "7")), stack[..., 1:])


def test_a_stack_that_could_be_read_in_two_ways_is_refused(tmp_path):
    x = np.stack([RUN, OTHER_RUN]).transpose(1, 2, 0)[:, 1:3]
    with pytest.raises(InputError, match=r"shape \(61, 2, 2\).*ambiguous"):
        runs(save(tmp_path / "a.mat", {"x": x, "u": BOTH["F"].T}, "7"))


def test_the_remedy_for_a_vector_that_is_a_sample_longer_works(tmp_path):
    path = save(tmp_path / "a.mat", VECTORS | {"p": np.append(P, 0)}, "7")
    with pytest.raises(InputError, match=r"p has 62, v has 61.*join=True"):
        runs(path)
    assert_allclose(runs(path, join=True), [RUN])


def test_long_files_are_read_in_pieces(tmp_path):
    table = np.random.default_rng(0).normal(size=(4 * PIECE_ROWS + 10, 4))
    table[:, 0] = np.arange(len(table)) / 8
    write_mdf(tmp_path / "a.mf4", table[:, :3], table[:, [0, 3]])
    write_tdms(tmp_path / "a.tdms", table[:, :3], table[:, [0, 3]])
    short = table[: PIECE_ROWS + 10]
    write_mat73(tmp_path / "a.mat", {"t": short[:, 0], "x": short[:, 1:3], "u": short[:, 3:]})
    for name, expected in (("a.mf4", table), ("a.tdms", table), ("a.mat", short)):
        assert np.array_equal(runs(tmp_path / name), [expected])


def test_mdf_conversions_and_invalid_samples(tmp_path):
    from asammdf import MDF, Signal

    counts = np.arange(61, dtype=np.int16)
    scaled = Signal(counts, T, name="p\\ETK:1", conversion={"a": 0.5, "b": -3})
    with MDF() as mdf:
        mdf.append([scaled, Signal(V, T, name="v", invalidation_bits=counts == 7)])
        mdf.append([Signal(F, T, name="F")], acq_name="drive")
        mdf.append([Signal(-F, T, name="F")], acq_name="brake")
        mdf.save(tmp_path / "a.mf4")
    with pytest.raises(InputError, match="`drive/F` or `brake/F`"):
        runs(tmp_path / "a.mf4")
    expected = np.column_stack([T, counts / 2 - 3, V, F])
    expected[7, 2] = (V[6] + V[8]) / 2
    assert_allclose(runs(tmp_path / "a.mf4", cart(columns={"F": "`drive/F`"})), [expected])


def test_tdms_groups_with_a_channel_of_times_are_runs(tmp_path):
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(tmp_path / "a.tdms") as writer:
        for group, run in (("first", RUN), ("second", OTHER_RUN)):
            stamps = np.datetime64(EPOCH // 1000, "us") + np.round(T * 1e6).astype("m8[us]")
            columns = zip(("Time", *NAMES[1:]), (stamps, *run.T[1:].copy()), strict=True)
            timing = {"wf_increment": 0.001}  # which LabVIEW writes whether it holds or not
            writer.write_segment([ChannelObject(group, *column, timing) for column in columns])
    assert_allclose(runs(tmp_path / "a.tdms"), [RUN, OTHER_RUN], atol=1.1e-6)


def test_a_header_stamp_is_preferred_to_the_time_of_arrival(tmp_path):
    write_bag(tmp_path / "a.bag", STATES, CONTROLS, lag=25_000_000)
    assert_allclose(runs(tmp_path / "a.bag", cart(columns=ROS_COLUMNS)), [RUN], atol=1e-13)
    (late,) = runs(tmp_path / "a.bag", cart(columns=ROS_COLUMNS, time="receive_time"))
    assert_allclose(late[:, 1:3], motion(T[1:] - 0.025)[:, 1:3], atol=1e-13)
    with pytest.warns(SymidgWarning, match="Did you mean 'receive_time'"):
        runs(tmp_path / "a.bag", cart(columns=ROS_COLUMNS, time="recieve_time"))
    unnamed = runs(tmp_path / "a.bag", cart(columns=ROS_COLUMNS, time="time_ms"))
    assert_allclose(unnamed, [RUN], atol=1e-13)


def test_a_bare_ros_2_database_without_definitions(tmp_path):
    folder, game = written(tmp_path, "ros2_sqlite")
    (database,) = folder.glob("*.db3")
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("DROP TABLE message_definitions")
        connection.execute("UPDATE schema SET schema_version = 3")
    assert_allclose(runs(database, game), [RUN], atol=1e-13)


def test_transforms_go_by_their_frame(tmp_path):
    from mcap.writer import Writer

    with (tmp_path / "a.mcap").open("wb") as file:
        writer = Writer(file)
        writer.start()
        channel = writer.register_channel("/tf", "json", 0)
        for t, *values in RUN.tolist():
            for frame, value in zip("pvF", values, strict=True):
                message = {"transforms": [{"child_frame_id": frame, "x": value}]}
                writer.add_message(channel, round(t * 1e9), json.dumps(message).encode(), 0)
        writer.finish()
    game = cart(columns={frame: f"/tf/transforms/{frame}/x" for frame in "pvF"})
    assert_allclose(runs(tmp_path / "a.mcap", game, join=True), [RUN])


def test_a_topic_that_cannot_be_decoded_is_named(tmp_path):
    write_mcap(tmp_path / "a.mcap", STATES, CONTROLS, encoding="protobuf")
    with pytest.warns(SymidgWarning, match="/F, which is in protobuf"), pytest.raises(InputError):
        runs(tmp_path / "a.mcap")


@pytest.mark.parametrize(
    ("kind", "module", "extra"),
    [
        ("v7.3.mat", "h5py", "mat"),
        ("a.mf4", "asammdf", "mdf"),
        ("ros1.bag", "rosbags", "ros"),
        ("ros_json.mcap", "mcap", "ros"),
        ("a.tdms", "nptdms", "tdms"),
        ("a.ulg", "pyulog", "ulog"),
    ],
)
def test_without_its_extra_a_format_says_what_to_install(
    tmp_path, monkeypatch, kind, module, extra
):
    path, game = written(tmp_path, kind)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'symidg\[{extra}\]'"):
        runs(path, game)


def messages_of(path, game):
    """What the user is told. Any other exception fails the test."""
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        try:
            runs(path, game)
        except InputError as error:
            return [str(error)]
    return [str(each.message) for each in told if each.category is SymidgWarning]


def data_file(path):
    return max(path.iterdir(), key=lambda each: each.stat().st_size) if path.is_dir() else path


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("kind", FORMATS)
def test_a_damaged_file_gives_a_message(tmp_path, capfd, kind):
    path, game = written(tmp_path, kind)
    file = data_file(path)
    content = file.read_bytes()
    for size in (20, len(content) // 7, len(content) // 2, len(content) - 101):
        file.write_bytes(content[:size])
        assert any(kind in message for message in messages_of(path, game)), size
    rng = np.random.default_rng(0)
    for _ in range(6):  # noise among the numbers may go unseen, but must cause no other error
        at = rng.integers(16, len(content) - 16)
        file.write_bytes(content[:at] + rng.bytes(16) + content[at + 16 :])
        messages_of(path, game)
    assert capfd.readouterr() == ("", "")


def patched(path, old, new):
    content = path.read_bytes()
    assert old in content
    path.write_bytes(content.replace(old, new, 1))


def huge_mat(path, variables, **options):
    scipy.io.savemat(path, variables, **options)
    patched(path, struct.pack("<ii", 1, 61), struct.pack("<ii", 2**15, 2**16))


def huge_mat73(path):
    write_mat73(path, VECTORS)
    with h5py.File(path, "r+") as file:
        del file["p"]
        file.create_dataset("p", (1, 10**11), float, chunks=(1, 1024))


def huge_npz(path):
    with zipfile.ZipFile(path, "w") as archive, archive.open("x.npy", "w") as file:
        header = {"descr": "<f8", "fortran_order": True, "shape": (10**11, 2)}
        np.lib.format.write_array_header_1_0(file, header)


def huge_count(writer, count):
    def write(path):
        writer(path, STATES, CONTROLS)
        patched(path, struct.pack("<Q", count), struct.pack("<Q", 10**13))

    return write


def huge_ulog(path):
    write_ulog(path, STATES, CONTROLS)
    patched(path, b"double p;double v;", b"float[65535] pppp;")
    patched(path, b"double F;", b"cart[9] F")


HUGE = {
    "a.ulg": huge_ulog,
    "a.mat": lambda path: huge_mat(path, VECTORS),
    "v4.mat": lambda path: huge_mat(path, VECTORS, format="4"),
    "cell.mat": lambda path: huge_mat(path, {"log": {"p": cell(*P)}}),
    "v7.3.mat": huge_mat73,
    "a.npz": huge_npz,
    "a.mf4": huge_count(write_mdf, 121),
    "a.tdms": huge_count(write_tdms, 61),
}


@pytest.mark.parametrize("kind", HUGE)
def test_a_file_that_declares_a_huge_array_is_refused(tmp_path, kind):
    HUGE[kind](tmp_path / kind)
    with pytest.raises(InputError, match=r"declares .* more than it can hold"):
        runs(tmp_path / kind)
