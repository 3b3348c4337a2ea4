"""A cart under a known regulator, and its runs in each format, written by that format's library.

With p'' = F and the cost 4 p² + v² + F², the Riccati equation gives F = -2 p - √5 v.
"""

import io
import json
import pickle
import struct

import numpy as np
from scipy.linalg import expm

import symidg

GAIN = np.array([2, np.sqrt(5)])
STATE_WEIGHTS = [4, 1]
STARTS = ([1, 0.25], [-0.5, 1])
NAMES = ("t", "p", "v", "F")
#: 2026-01-02 10:00:00 UTC, in nanoseconds.
EPOCH = 1_767_348_000 * 10**9


def cart(**data):
    player = symidg.Player("driver", ["F"], [[0], [1]], cost_basis="diagonal")
    return symidg.Game("cart", ["p", "v"], ["v", 0], [player], data=data)


def motion(t, start=STARTS[0]):
    """Rows of t, p, v and F."""
    x = expm(np.array([[0, 1], -GAIN]) * np.reshape(t, (-1, 1, 1))) @ start
    return np.column_stack([t, x, -x @ GAIN])


RUN, OTHER_RUN = (motion(np.arange(61) / 20, start) for start in STARTS)
T, P, V, F = RUN.T


def runs(sources, game=None, **options):
    """For each run its rows of t, p, v and F, read as a worker would."""
    logs = pickle.loads(pickle.dumps(symidg.load_logs(game or cart(), sources, **options)))
    data = logs.read()
    columns = [data.x, data.u] if data.t is None else [data.t, data.x, data.u]
    return [np.column_stack(run) for run in zip(*columns, strict=True)]


def write_csv(path, header, rows):
    lines = [header, *(",".join(map(str, row)) for row in np.array(rows, object).tolist())]
    path.write_text("\n".join(lines) + "\n", "utf-8")
    return path


def write_mat73(path, variables):
    """As MATLAB does: HDF5 behind a header, with reversed axes and references for cells."""
    import h5py

    def put(group, key, value):
        if isinstance(value, dict):
            item, kind = group.create_group(key), "struct"
            for field, each in value.items():
                put(item, field, each)
        elif isinstance(value, np.ndarray) and value.dtype.names:
            item, kind = group.create_group(key), "struct"
            for field in value.dtype.names:
                item[field] = references(value[field])
        elif isinstance(value, np.ndarray) and value.dtype.hasobject:
            item, kind = group.create_dataset(key, data=references(value)), "cell"
        elif isinstance(value, str) and not value:
            item, kind = group.create_dataset(key, data=np.zeros(2, np.uint64)), "char"
            item.attrs["MATLAB_empty"] = np.uint8(1)
        elif isinstance(value, str):
            codes = np.array([[ord(letter)] for letter in value], np.uint16)
            item, kind = group.create_dataset(key, data=codes), "char"
        else:
            data = np.atleast_2d(np.asarray(value, float)).T
            item, kind = group.create_dataset(key, data=data, compression="gzip"), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    def references(values):
        store = file.require_group("#refs#")
        made = [put(store, str(len(store)), each).ref for each in values]
        return np.array(made, h5py.ref_dtype).reshape(-1, 1)

    with h5py.File(path, "w", userblock_size=512) as file:
        for key, value in variables.items():
            put(file, key, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(124) + b"\0\2IM")


def write_mdf(path, states, controls, version="4.10", **options):
    from asammdf import MDF, Signal

    with MDF(version=version) as mdf:
        t, p, v = states.T
        mdf.append([Signal(p, t, name="p", unit="m"), Signal(v, t, name="v", unit="m/s")])
        mdf.append([Signal(controls[:, 1], controls[:, 0], name="F", unit="N")])
        mdf.save(path, **options).rename(path)


def write_tdms(path, states, controls):
    """Waveforms, in two segments."""
    from nptdms import ChannelObject, TdmsWriter

    def waveform(group, name, rows, at, half):
        timing = {"wf_start_offset": rows[0, 0], "wf_increment": rows[1, 0] - rows[0, 0]}
        timing["wf_start_time"] = np.datetime64(EPOCH // 1000, "us")
        return ChannelObject(group, name, np.array_split(rows[:, at], 2)[half].copy(), timing)

    channels = [("plant", "p", states, 1), ("plant", "v", states, 2), ("drive", "F", controls, 1)]
    with TdmsWriter(path) as writer:
        for half in (0, 1):
            writer.write_segment([waveform(*channel, half) for channel in channels])


def write_ulog(path, states, controls):
    """pyulog writes only what it has read, so a first file follows PX4's description."""
    from pyulog import ULog

    def message(kind, content):
        return struct.pack("<HB", len(content), ord(kind)) + content

    topics = {"cart": ("double p;double v;", states), "drive": ("double F;", controls)}
    content = b"ULog\x01\x12\x35\x01" + bytes(8) + message("B", bytes(40))
    for name, (fields, _) in topics.items():
        content += message("F", f"{name}:uint64_t timestamp;{fields}".encode())
    for key, (name, (_, rows)) in enumerate(topics.items()):
        content += message("A", struct.pack("<BH", 0, key) + name.encode())
        for t, *values in rows:
            content += message("D", struct.pack(f"<HQ{len(values)}d", key, round(t * 1e6), *values))
    ULog(io.BytesIO(content)).write_ulog(str(path))


def ros_messages(store, states, controls, lag=0):
    """Topic, time and message, in order. Only the states have stamps, which ``lag`` follows."""
    types, messages = store.types, []
    numbered = {"seq": 0} if "seq" in types["std_msgs/msg/Header"].__annotations__ else {}
    for index, (t, p, v) in enumerate(states):
        now = EPOCH + round(t * 1e9)
        stamp = types["builtin_interfaces/msg/Time"](*divmod(now, 10**9))
        header = types["std_msgs/msg/Header"](**numbered, stamp=stamp, frame_id="")
        order = slice(None, None, 1 if index % 2 else -1)
        state = types["sensor_msgs/msg/JointState"](
            header,
            ["cart", "pole"][order],
            np.array([p, 7.0][order]),
            np.array([v, 7.0][order]),
            np.empty(0),
        )
        messages.append(("/joint_states", now + lag, state))
    force = types["std_msgs/msg/Float64"]
    messages += [("/F", EPOCH + round(t * 1e9), force(value)) for t, value in controls]
    return sorted(messages, key=lambda each: each[1])


ROS_COLUMNS = {"p": "/joint_states/cart/position", "v": "/joint_states/cart/velocity"}


def write_bag(path, states, controls, storage=None, lag=0):
    """A ROS 1 file, or a ROS 2 folder with this ``storage``."""
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS2_HUMBLE if storage else Stores.ROS1_NOETIC)
    serialize = store.serialize_cdr if storage else store.serialize_ros1
    writer = (
        rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
        if storage
        else rosbag1.Writer(path)
    )
    with writer:
        connections = {}
        for topic, time, message in ros_messages(store, states, controls, lag):
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], time, serialize(message, kind))


def write_mcap(path, states, controls, encoding="json", **options):
    from mcap.writer import Writer
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if encoding == "ros1" else Stores.ROS2_HUMBLE)
    with path.open("wb") as file:
        writer = Writer(file, **options)
        writer.start()
        channels = {}
        for topic, time, message in ros_messages(store, states, controls):
            kind = message.__msgtype__
            if encoding in ("ros1", "cdr"):
                version = 1 if encoding == "ros1" else 2
                definition = store.generate_msgdef(kind, ros_version=version)[0].encode()
                name = kind.replace("/msg", "") if version == 1 else kind
                schema = (name, f"ros{version}msg", definition)
                data = bytes(getattr(store, f"serialize_{encoding}")(message, kind))
            else:
                schema = (kind, "jsonschema", b"{}")
                plain = lambda each: each.tolist() if hasattr(each, "tolist") else vars(each)  # noqa: E731
                data = json.dumps(message, default=plain).encode()
            if topic not in channels:
                key = writer.register_schema(*schema)
                channels[topic] = writer.register_channel(topic, encoding, key)
            writer.add_message(channels[topic], time, data, time)
        writer.finish()
