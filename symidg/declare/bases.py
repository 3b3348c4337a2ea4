"""Bases of value and cost functions: the shorthands, and the check of a listed basis."""

import math
import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import lru_cache
from itertools import chain, combinations, combinations_with_replacement, product

import numpy as np
import sympy as sp

from symidg.arrays import Array
from symidg.declare.algebra import multiply, power
from symidg.declare.limits import MAX_BASIS_SIZE, MAX_DEGREE
from symidg.declare.notation import text
from symidg.declare.scope import Scope
from symidg.errors import InputError, check_choice, did_you_mean
from symidg.kernel.differentiate import derivative
from symidg.kernel.evaluate import evaluate
from symidg.kernel.graph import Input
from symidg.kernel.identities import accurate_sample, first_dependence, generic_points

_POLYNOMIAL = re.compile(r"polynomial\s*\(\s*([0-9]{1,9})\s*\)")
WITH_CONTROLS = ("full", "cross", "full_R", "interaction")


@lru_cache(maxsize=8)  # players mostly share a shorthand, and SymPy is slow to multiply
def expand_shorthand(shorthand: str, offsets: tuple[sp.Expr, ...]) -> tuple[sp.Expr, ...]:
    """The monomials that ``shorthand`` names, in the states' ``offsets`` from the equilibrium."""
    if shorthand == "diagonal":
        return tuple(power(offset, sp.Integer(2)) for offset in offsets)
    degree = _degree(shorthand)
    check_basis_size(math.comb(len(offsets) + degree, degree) - len(offsets) - 1)
    return tuple(
        monomial(offsets, indices)
        for order in range(2, degree + 1)
        for indices in combinations_with_replacement(range(len(offsets)), order)
    )


def is_shorthand(term: object) -> bool:
    return isinstance(term, str) and bool(
        term in ("quadratic", "diagonal", *WITH_CONTROLS) or _POLYNOMIAL.fullmatch(term)
    )


def check_no_shorthand(term: str) -> None:
    """Refuse a term that was meant for a shorthand, but is none."""
    known = ("quadratic", "diagonal", *WITH_CONTROLS)
    if term == "auto":
        raise InputError(f'"auto" stands only alone. A list takes {", ".join(known)}.')
    if term.isidentifier() and get_close_matches(term, known, 1, 0.8):
        check_choice("shorthand", term, known)


def expand_with_controls(
    shorthand: str, offsets: tuple[sp.Expr, ...], own: Sequence[sp.Expr], others: Sequence[sp.Expr]
) -> tuple[sp.Expr, ...]:
    """A shorthand of a cost basis; ``own`` and ``others`` are the controls less their trims."""
    if shorthand == "full":
        parts = (
            expand_with_controls(each, offsets, own, others)
            for each in ("quadratic", "cross", "full_R")
        )
        return tuple(chain(*parts))
    if shorthand not in WITH_CONTROLS:
        return expand_shorthand(shorthand, offsets)
    pairs = {
        "cross": product(offsets, own),
        "full_R": combinations(own, 2),
        "interaction": product(own, others),
    }
    return tuple(multiply(*pair) for pair in pairs[shorthand])


def monomial(offsets: Sequence[sp.Expr], factors: Sequence[int]) -> sp.Expr:
    """The product of the offsets at these places."""
    return multiply(*(power(offsets[i], sp.Integer(factors.count(i))) for i in set(factors)))


def _degree(shorthand: str) -> int:
    match = _POLYNOMIAL.fullmatch("polynomial(2)" if shorthand == "quadratic" else shorthand)
    if not match:
        raise InputError(
            f"Unknown basis {shorthand[:40]!r}; give a list of terms, 'quadratic', 'diagonal', "
            "'polynomial(4)' with any degree, 'auto' or, for a cost, 'full'."
            + did_you_mean(shorthand, ["quadratic", "diagonal", "polynomial(4)", "auto"])
        )
    if not 2 <= int(match[1]) <= MAX_DEGREE:
        raise InputError(f"The degree of {shorthand} must be from 2 to the limit of {MAX_DEGREE}.")
    return int(match[1])


def check_basis_size(size: int) -> None:
    """Refuse a basis that is empty or past the limit."""
    if size == 0:
        raise InputError("The basis is empty; list at least one term.")
    if size > MAX_BASIS_SIZE:
        raise InputError(
            f"The basis has {size} terms, past the limit of {MAX_BASIS_SIZE}; lower the degree "
            "or list the terms that matter."
        )


def check_independent(
    terms: Sequence[sp.Expr],
    scope: Scope,
    states: Sequence[sp.Symbol],
    values: Mapping[sp.Symbol, float],
    centre: Sequence[float],
    domain: Sequence[tuple[float, float] | None],
    by_gradient: bool,
    given: int = 0,
) -> None:
    """Refuse a term that adds nothing to those before it, with the parameters at ``values``.

    The scope's first variables vary about ``centre``. A value function acts only through its
    gradient, so its basis is judged ``by_gradient``. The first ``given`` terms are not the user's.
    """
    graph = scope.graph
    outputs = [scope.lower(term) for term in terms]
    if by_gradient:
        slopes = [derivative(graph, outputs, {scope.lower(x): graph.one}) for x in states]
        outputs = [node for slope in slopes for node in slope]
    kernel = graph.kernel("basis", "", [Input("x", len(scope.names))], outputs)
    fixed = [values.get(symbol, 0.0) for symbol in list(scope.names.values())[len(centre) :]]

    count = len(terms) // (len(states) if by_gradient else 1) + 16
    points = generic_points(count, centre, domain, fixed, vary_parameters=False)
    if first_dependence(accurate_sample(kernel, points).reshape(-1, len(terms))) is None:
        return
    # Terms may differ only in a narrow bump or far away, so refusing one takes many more points.
    count = max(count, 4000 // len(outputs))
    points = generic_points(count, centre, domain, fixed, vary_parameters=False)
    points = np.vstack([points, _at_all_scales(points, len(centre))])
    _check_defined(terms, evaluate(kernel, points).reshape(-1, len(terms)), given)
    rows = accurate_sample(kernel, points).reshape(-1, len(terms))
    if np.isfinite(rows).all(axis=1).sum() > len(terms) and (dependence := first_dependence(rows)):
        raise _dependent(terms, *dependence, by_gradient, given)


def _at_all_scales(points: Array, states: int) -> Array:
    """``points`` with other states, each of a size of its own."""
    rng = np.random.default_rng(0)
    shape = (len(points), states)
    spread = rng.choice([-1, 1], shape) * 10 ** np.clip(rng.normal(0, 3, shape), -9, 9)
    return np.hstack([spread, points[:, states:]])


def _check_defined(terms: Sequence[sp.Expr], rows: Array, given: int) -> None:
    defined_so_far = np.logical_and.accumulate(np.isfinite(rows), axis=1).any(axis=0)
    if not defined_so_far.all():
        index = int(defined_so_far.argmin())
        raise InputError(
            f"Term {index + 1 - given}, {text(terms[index])}, is not finite at any state tried "
            "where the terms before it are. Check the parameters' values, or declare a domain "
            "where all are."
        )


def _dependent(
    terms: Sequence[sp.Expr], index: int, others: list[int], by_gradient: bool, given: int
) -> InputError:
    if others:
        fault = "is linearly dependent on " + ", ".join(text(terms[other]) for other in others)
        fault += " (each control's square has a weight already)" * (min(others) < given)
        fault += " (up to a constant, which a value function ignores)" * by_gradient
    else:
        fault = "is constant" if by_gradient else "is zero"
    return InputError(
        f"Term {index + 1 - given}, {text(terms[index])}, {fault}, so its weight cannot be "
        "identified. Remove it."
    )
