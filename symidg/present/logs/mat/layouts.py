"""Find the runs, and each run's variables, among the structs and cells of a MATLAB file."""

import math
import re

import numpy as np

from symidg.present.logs.labels import Label
from symidg.present.logs.mat import tools
from symidg.present.logs.mat.tools import Bundle
from symidg.present.logs.mat.tree import OBJECT, Node, Struct, is_numeric
from symidg.present.logs.variables import is_vector
from symidg.present.logs.wanted import Wanted

#: For each run, its bundles.
Trials = list[list[Bundle]]
_LAYOUTS = (tools.modelica, tools.simulink, tools.dspace, tools.records, tools.named_matrix)
_TIME = re.compile(r"t|(?i:time)")


def bundles_by_run(tree: Struct, wanted: Wanted) -> Trials:
    """Each run has a bundle of variables for each clock, and one at least."""
    return [_by_clock(bundles) for bundles in _struct(tree, "", "", wanted)]


def _by_clock(bundles: list[Bundle]) -> list[Bundle]:
    """Variables that have no times beside them go with the first that have."""
    timed = [list(bundle) for bundle in bundles if _has_time(bundle)] or [[]]
    timed[0] += [named for bundle in bundles if not _has_time(bundle) for named in bundle]
    return timed


def _has_time(bundle: Bundle) -> bool:
    return any(
        is_vector(variable) and any(map(_TIME.fullmatch, (label.name, *label.aliases)))
        for label, variable in bundle
    )


def _struct(struct: Struct, path: str, prefix: str, wanted: Wanted) -> Trials:
    """Fields go by their own names in a lone struct, and as ``struct.field`` beside others."""
    known: list[Bundle] = []
    for layout in _LAYOUTS:
        bundles, used = layout(struct, path)
        known, struct = known + bundles, {k: v for k, v in struct.items() if k not in used}
    struct = {key: _transposed(node) for key, node in struct.items()}
    nests = [key for key, node in struct.items() if _first_struct(node) is not None]
    children = []
    for key, node in struct.items():
        peers = [nest for nest in nests if isinstance(struct[nest], dict | type(node))]
        lone = peers == [key] and not struct.keys() & (_first_struct(node) or {}).keys()
        place = f"{path}.{key}".lstrip(".")
        children.append((key in nests, _node(node, place, prefix + key, lone, wanted)))
    # Of arrays that differ in length, the one that holds the signals counts the runs.
    count = len(max([[known], *(c for _, c in children)], key=lambda c: _merit(c, wanted)))
    trials = []
    for run in range(count):
        chosen = [(nest, c[run % len(c)]) for nest, c in children if len(c) in (1, count)]
        own = [named for nest, bundles in chosen if not nest for each in bundles for named in each]
        nested = [bundle for nest, bundles in chosen if nest for bundle in bundles]
        trials.append([own, *known, *nested])
    return trials


def _node(node: Node, path: str, name: str, lone: bool, wanted: Wanted) -> Trials:
    if isinstance(node, dict):
        return _struct(node, path, name[: name.rfind(".") + 1] if lone else f"{name}.", wanted)
    if isinstance(node, list) and node and all(isinstance(item, str) for item in node):
        node = np.array(node)
    elif isinstance(node, list):
        filled = [item for item in node if not (is_numeric(item) and 0 in item.shape)]
        return [run for item in filled for run in _node(item, path, name, lone, wanted)] or [[]]
    elif not is_numeric(node):
        name, node = name + " (a MATLAB object)" * (node is OBJECT), np.array(0)
    # Simulink calls its times tout.
    aliases = (path, "time", "t") if name == "tout" else (path,)
    return [[[(Label.at(name, "", *aliases), node)]]]


def _first_struct(node: Node) -> Struct | None:
    items = node if isinstance(node, list) else [node]
    return next((item for item in items if isinstance(item, dict)), None)


def _transposed(node: Node) -> Node:
    """An array with a struct of numbers for each sample, as one struct of vectors."""
    first = _first_struct(node)
    if not isinstance(node, list) or not first:
        return node
    alike = all(isinstance(item, dict) and item.keys() == first.keys() for item in node)
    if alike and all(is_numeric(v) and not v.shape for item in node for v in item.values()):
        return {key: np.array([item[key] for item in node]) for key in first}
    return node


def _merit(trials: Trials, wanted: Wanted) -> tuple[bool, int]:
    """Whether the wanted signals are among these, and how many numbers they have."""
    first = [named for bundle in trials[0] for named in bundle]
    labels = [label for label, variable in first if variable.shape]
    matrices = bool(wanted.required) and any(label.name.lower() in ("x", "u") for label in labels)
    size = sum(math.prod(v.shape) for run in trials for bundle in run for _, v in bundle)
    return matrices or bool(wanted.present(labels)), size
