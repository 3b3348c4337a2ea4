"""Arrays that hold several runs: ``x`` with three axes, or a matrix of trials for each signal."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from symidg.errors import InputError
from symidg.present.logs.variables import Named, Variable, called, is_vector, loaded
from symidg.present.logs.wanted import Wanted

#: Along time a signal changes less than this share of what it does from run to run.
_SMOOTH = 0.5
#: The axes of the runs, the samples and, if there is one, the states.
Axes = tuple[int, ...]


def unstacked(variables: Sequence[Named], wanted: Wanted, name: str) -> list[Sequence[Named]]:
    """The variables of each run. What is not stacked, such as a vector of times, serves all."""
    labels = [label for label, _ in variables]
    stack = called("x", variables)
    if stack is None or len(stack.shape) != 3:
        found = [at for word in wanted.required for at in wanted.closest(word, labels)[:1]]
        matrices = [variables[at] for at in found if _is_matrix(variables[at][1])]
        own = [at for at in found if labels[at].name not in ("x", "u", "X", "U")]
        whole = len(matrices) == len(found) and len({v.shape for _, v in matrices}) == 1
        # A matrix x beside a state called x holds all the states, unless all are such matrices.
        if not matrices or not (whole or any(_is_matrix(variables[at][1]) for at in own)):
            return [variables]
        if not own and wanted.absent(labels):
            return [variables]
        title, stack = matrices[0][0].text, matrices[0][1]
    else:
        title = "x"
    time = wanted.time_among(labels, name)
    t = None if time is None else loaded(variables[time][1])
    axes = _axes(loaded(stack), t, called("u", variables), wanted, f"{name}: {title}")
    runs, samples = stack.shape[axes[0]], stack.shape[axes[1]]
    split = [(label, _by_run(variable, axes, runs, samples)) for label, variable in variables]
    return [[(label, each[run]) for label, each in split] for run in range(runs)]


def _is_matrix(variable: Variable) -> bool:
    return len(variable.shape) == 2 and not is_vector(variable)


def _axes(
    stack: np.ndarray, t: np.ndarray | None, u: Variable | None, wanted: Wanted, place: str
) -> Axes:
    """Told from the sizes where they show it, and else from the axis along which it is smooth."""
    shape, usual = stack.shape, tuple(range(stack.ndim))
    orders = list(permutations(usual))
    if stack.ndim == 3 and wanted.states:
        orders = [each for each in orders if shape[each[2]] == len(wanted.states)]
        if u is not None and len(u.shape) == 3:
            orders = [e for e in orders if u.shape[e[2]] == len(wanted.controls)] or orders
    if t is not None and is_vector(t):
        orders = [each for each in orders if shape[each[1]] == t.size] or orders
    elif t is not None and t.ndim == 2 and t.dtype.kind in "iuf":
        rising = [bool(np.nanmedian(np.diff(t, axis=axis)) > 0) for axis in (0, 1)]
        if sum(rising) == 1:
            orders = [each for each in orders if (each[1] > each[0]) == rising[1]] or orders
    if len(orders) <= 1:
        return orders[0] if orders else usual
    for each in orders:
        if stack.ndim == 3 and each[0] == 0 and shape[each[1]] > max(shape[0], shape[each[2]]):
            return each
    roughness = {each[1]: _roughness(stack, each[1]) for each in orders}
    if stack.ndim == 3:
        roughness.setdefault(orders[0][0], _roughness(stack, orders[0][0]))
    first, second = sorted(roughness.values())[:2]
    smooth = [each for each in orders if roughness[each[1]] == first < _SMOOTH * second]
    if usual in smooth or len(smooth) == 1:
        return usual if usual in smooth else smooth[0]
    if not smooth and usual in orders and stack.ndim == 3 and shape[1] > shape[2]:
        return usual
    if not wanted.required:
        return max(orders, key=lambda each: shape[each[1]])
    raise InputError(
        f"{place} has shape {shape}, and it is ambiguous which axis counts the samples and which "
        "the runs. Give each run a file of its own, or in MATLAB a cell of its own."
    )


def _roughness(stack: np.ndarray, axis: int) -> float:
    if stack.shape[axis] < 2 or stack.dtype.kind not in "iuf":
        return np.inf
    steps = abs(np.diff(stack.astype(float, copy=False), axis=axis))
    return float(steps[np.isfinite(steps)].mean()) if np.isfinite(steps).any() else np.inf


def _by_run(variable: Variable, axes: Axes, runs: int, samples: int) -> Sequence[Variable]:
    shape = variable.shape
    order = (0, 1) if axes[0] < axes[1] else (1, 0)
    if len(shape) == len(axes) == 3 and shape[axes[0]] == runs:
        return list(loaded(variable).transpose(axes))
    if len(shape) == 2:
        for first, second in (order, order[::-1]):
            if (shape[first], shape[second]) == (runs, samples):
                return list(loaded(variable).transpose(first, second))
    if len(shape) > 1 and shape[order[0]] == runs and 1 not in shape:
        return list(np.moveaxis(loaded(variable), order[0], 0))
    return [variable] * runs
