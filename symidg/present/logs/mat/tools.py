"""Structs in which a tool keeps its signals' names in one field and their data in another."""

import re
from collections.abc import Iterable

import numpy as np

from symidg.present.logs.labels import OWN_CLOCK, Label
from symidg.present.logs.mat.tree import Node, Struct, is_numeric
from symidg.present.logs.variables import Named, is_vector, loaded

#: Variables that share a clock.
Bundle = list[Named]
#: The signals found, and the fields that they were found in.
Found = tuple[list[Bundle], Iterable[str]]

_NAME = re.compile(r"(?i)((signal|channel|chan|var|variable)_?)?(name|label)|title")
_DATA = re.compile(r"(?i)data|values?|samples|y")
_TIME = re.compile(r"(?i)t|time|x")
_UNIT = re.compile(r"(?i)(\w+_?)?units?")
_NAMES = re.compile(r"(?i).*(name|label|head|chan|signal|col|var|title).*")


def modelica(struct: Struct, _: str) -> Found:
    """A result of Dymola or OpenModelica, as in the User's Guide of the latter."""
    if not {"Aclass", "name", "dataInfo", "data_2"} <= struct.keys():
        return [], ()
    turned = "binTrans" in "".join(struct["Aclass"])
    names, notes = (_rows(struct.get(key, ""), turned) for key in ("name", "description"))
    places, data = loaded(struct["dataInfo"]), loaded(struct["data_2"])
    places, data = (places.T, data) if turned else (places, data.T)
    # An event has a row for the instant before it and one for the instant after.
    data = data[:, np.append(np.diff(data[0]) != 0, True)]
    signals: Bundle = []
    for at, (name, (matrix, row)) in enumerate(zip(names, places[:, :2].astype(int), strict=True)):
        unit = re.search(r"\[([^\]|:]*)[^\]]*\]$", "".join(notes[at : at + 1]))
        if matrix == 2 and abs(row) > 1:
            values = data[abs(row) - 1]
            signals.append(
                (Label.at(name, unit[1] if unit else ""), values if row > 0 else -values)
            )
    return [[(OWN_CLOCK._replace(aliases=("t", *names[:1])), data[0]), *signals]], struct


def simulink(struct: Struct, path: str) -> Found:
    """The formats Structure and Structure With Time of scopes and To Workspace blocks."""
    signals = _structs(struct.get("signals"))
    if not signals or not all(is_numeric(signal.get("values")) for signal in signals):
        return [], ()
    bundle = _clock(struct.get("time"), path)
    for number, signal in enumerate(signals, 1):
        place = f"{path}.signals({number})".lstrip(".") if signals[1:] or not path else path
        titles = (_text(signal.get(key)).strip("<>") for key in ("label", "title", "stateName"))
        block = _text(signal.get("blockName")).rpartition("/")[2]
        label = Label.of(next(filter(None, titles), place))
        aliases = (place, f"{path}.{label.name}", place.rpartition(".")[2], *filter(None, [block]))
        bundle.append((label._replace(aliases=aliases), signal["values"]))
    return [bundle], ("signals", "time", "blockName")


def dspace(struct: Struct, path: str) -> Found:
    """ControlDesk's export: the signals ``Y``, each on the raster ``X(XIndex)``."""
    rasters, signals = _structs(struct.get("X")), _structs(struct.get("Y"))
    if not (rasters and signals and all(is_numeric(e.get("Data")) for e in rasters + signals)):
        return [], ()
    bundles = [_clock(raster["Data"], path, _text(raster.get("Unit"))) for raster in rasters]
    for signal in signals:
        index = _field(signal, re.compile("(?i)xindex"))
        if not (is_numeric(index) and not index.shape):
            rates = [_text(raster.get("Raster")) for raster in rasters]
            raster = _text(signal.get("Raster"))
            index = rates.index(raster) + 1 if raster in rates else 1
        name = "/".join(filter(None, (_text(signal.get(key)) for key in ("Path", "Name"))))
        label = Label.at(name.replace('"', ""), _text(signal.get("Unit")))
        bundles[int(index) - 1].append((label, signal["Data"]))
    return bundles, ("X", "Y")


def records(struct: Struct, path: str) -> Found:
    """A struct for each signal, with its name, its data and perhaps its unit and its times."""
    bundles: list[Bundle] = [[]]
    used = []
    for key, node in struct.items():
        items = _structs(node)
        # HBM catman has Channel_1_Header beside Channel_1_Data.
        if key.endswith("_Header") and (twin := key.replace("_Header", "_Data")) in struct:
            items = [{**item, "data": struct[twin]} for item in items]
        elif len(items) < 2:
            continue
        names = [_text(_field(item, _NAME)) for item in items]
        values = [_field(item, _DATA) for item in items]
        if items and all(names) and all(is_numeric(each) and is_vector(each) for each in values):
            if any(_vectors(item) > 2 for item in items):
                continue  # trials, each with a name and several signals
            used.append(key)
            for item, name, data in zip(items, names, values, strict=True):
                own = _clock(_field(item, _TIME), path)
                bundles += [own] if own else []
                (own or bundles[0]).append((_label(name, _text(_field(item, _UNIT))), data))
    return (bundles, used) if used else ([], ())


def named_matrix(struct: Struct, _: str) -> Found:
    """A list of names, beside a matrix or a cell array that has as many signals."""
    lists = {key: _rows(node, False) for key, node in struct.items() if _is_texts(node)}
    units = [texts for key, texts in lists.items() if _UNIT.fullmatch(key)]
    titles = [key for key in lists if not _UNIT.fullmatch(key)]
    bundle: Bundle = []
    used = []
    for key in [key for key in titles if _NAMES.fullmatch(key)] or titles:
        names = lists[key]
        fitting = [k for k, node in struct.items() if k not in used and _holds(node, len(names))]
        fitting = fitting if len(fitting) == 1 else list(filter(_DATA.fullmatch, fitting))
        if len(fitting) != 1 or any(name in struct for name in names):
            continue
        used.append(fitting[0])
        data = struct[fitting[0]]
        if is_numeric(data):
            data = loaded(data).T if data.shape[1] == len(names) else loaded(data)
        own = next((each for each in units if len(each) == len(names)), [""] * len(names))
        bundle += [(_label(n, unit), v) for n, unit, v in zip(names, own, data, strict=True)]
    # The matrix stays, for its lines to be chosen by number as well.
    return ([bundle] if bundle else []), [key for key in used if not is_numeric(struct[key])]


def _clock(times: Node, path: str, unit: str = "") -> Bundle:
    if not (is_numeric(times) and is_vector(times) and times.shape[0]):
        return []
    label = Label("time", "time", unit, ("t", f"{path}.time"), clock=bool(unit))
    return [(label, times)]


def _label(name: str, unit: str) -> Label:
    label = Label.of(name)
    return label._replace(aliases=Label.at(label.name).aliases).in_unit(unit.strip("[]()"))


def _structs(node: Node) -> list[Struct]:
    items = node if isinstance(node, list) else [node]
    return items if all(isinstance(item, dict) for item in items) else []


def _field(struct: Struct, pattern: re.Pattern[str]) -> Node:
    return next((node for key, node in struct.items() if pattern.fullmatch(key)), None)


def _vectors(struct: Struct) -> int:
    return sum(is_numeric(node) and max(node.shape, default=0) > 3 for node in struct.values())


def _text(node: Node) -> str:
    return " ".join(node.split()) if isinstance(node, str) else ""


def _is_texts(node: Node) -> bool:
    return isinstance(node, list) and len(node) > 1 and all(isinstance(n, str) for n in node)


def _rows(node: Node, turned: bool) -> list[str]:
    rows = node if isinstance(node, list) else [node]
    return [_text("".join(row)) for row in (zip(*rows, strict=True) if turned else rows)]


def _holds(node: Node, count: int) -> bool:
    if isinstance(node, list):
        return len(node) == count and all(is_numeric(each) and is_vector(each) for each in node)
    return is_numeric(node) and len(node.shape) == 2 and count in node.shape
