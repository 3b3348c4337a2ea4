"""The peers. Each builder gives ``{variant: call}``; the benchmark takes a peer's fastest variant.

A call returns the HJB rows in whichever layout suits the peer, and may reuse its output buffer.
"""

import math
import os
import tempfile

import numpy as np
import sympy as sp
from sympy.printing.pycode import PythonCodePrinter


def staged_cse(rows):
    """Common subexpressions, with the policy and the closed loop kept as stages of their own."""
    symbols, values = zip(*rows.stages, strict=True)
    shared, reduced = sp.cse([*values, *rows.staged_hjb], order="none")
    pending = [*shared, *zip(symbols, reduced, strict=False)]
    steps, known = [], {*rows.states, *rows.weights}
    while pending:
        ready = [step for step in pending if step[1].free_symbols <= known]
        known |= {symbol for symbol, _ in ready}
        steps, pending = steps + ready, [step for step in pending if step[0] not in known]
    return steps, reduced[len(symbols) :]


def as_products(expression):
    """NumPy's general power is slow, and an expert multiplies instead."""
    return expression.replace(
        lambda part: part.is_Pow and part.exp.is_Integer and part.exp > 2,
        lambda part: sp.Mul(*[part.base] * int(part.exp), evaluate=False),
    )


def lambdified(rows, module):
    steps, outputs = staged_cse(rows)
    steps, outputs = [(s, as_products(v)) for s, v in steps], list(map(as_products, outputs))
    return sp.lambdify([rows.states, rows.weights], outputs, module, cse=lambda _: (steps, outputs))


def with_lambdify(rows, x, weights):
    function, columns = lambdified(rows, "numpy"), np.ascontiguousarray(x.T)
    out = np.empty((len(rows.hjb), len(x)))

    def in_blocks():  # the temporaries then stay in cache
        for first in range(0, len(x), 4096):
            block = slice(first, first + 4096)
            for target, value in zip(out, function(columns[:, block], weights), strict=True):
                target[block] = value
        return out

    return {"whole columns": lambda: function(columns, weights), "blocks": in_blocks}


def numba_loop(arguments, setup, body, result):
    import numba

    lines = [f"def loop({arguments}):", *(f"    {line}" for line in setup)]
    lines += ["    for i in range(count):", *(f"        {line}" for line in body)]
    namespace = {"math": math, "np": np}
    exec("\n".join([*lines, f"    return {result}"]), namespace)
    return numba.njit(fastmath=True, error_model="numpy")(namespace["loop"])


def python_code(expression):
    return PythonCodePrinter({"order": "none"}).doprint(expression)


def with_numba(rows, x, weights):
    steps, outputs = staged_cse(rows)

    def variant(index, data, shape):
        setup = [f"{symbol} = w[{at}]" for at, symbol in enumerate(rows.weights)]
        body = [f"{symbol} = x[{index.format(at)}]" for at, symbol in enumerate(rows.states)]
        body += [f"{symbol} = {python_code(value)}" for symbol, value in steps]
        body += [f"out[{index.format(at)}] = {python_code(e)}" for at, e in enumerate(outputs)]
        loop, out = numba_loop("count, x, w, out", setup, body, "out"), np.empty(shape)
        return lambda: loop(len(x), data, weights, out)

    return {
        "by rows": variant("i, {}", x, (len(x), len(outputs))),
        "by columns": variant("{}, i", np.ascontiguousarray(x.T), (len(outputs), len(x))),
    }


def with_symengine(rows, x, weights):
    import symengine

    # Lambdify has no arguments that all samples share, so the weights are built in: its best case.
    values = dict(zip(rows.weights, map(sp.Float, weights), strict=True))
    outputs = [row.xreplace(values) for row in rows.hjb]
    function = symengine.Lambdify(rows.states, outputs, backend="llvm", cse=True, opt_level=3)
    out = np.empty((len(x), len(outputs)))
    return {"llvm": lambda: function(x, out=out)}


def with_jax(rows, x, weights):
    import jax

    jax.config.update("jax_enable_x64", True)
    function = lambdified(rows, "jax")
    columns, on_device = jax.numpy.asarray(x.T), jax.numpy.asarray(weights)
    separate = jax.jit(function)
    stacked = jax.jit(lambda *arguments: jax.numpy.stack(function(*arguments)))
    return {
        "separate columns": lambda: jax.block_until_ready(separate(columns, on_device)),
        "one array": lambda: stacked(columns, on_device).block_until_ready(),
    }


def with_casadi(rows, x, weights):
    import casadi

    steps, outputs = staged_cse(rows)
    states, w = casadi.SX.sym("x", len(rows.states)), casadi.SX.sym("w", len(weights))
    names = {"sin": casadi.sin, "cos": casadi.cos}
    traced = sp.lambdify(
        [rows.states, rows.weights], outputs, [names], cse=lambda _: (steps, outputs)
    )
    result = casadi.vertcat(*traced(casadi.vertsplit(states), casadi.vertsplit(w)))
    batch = casadi.Function("one", [states, w], [casadi.cse(result)]).map(
        "all", "serial", len(x), [1], []
    )
    arguments = [casadi.MX.sym("x", len(rows.states), len(x)), casadi.MX.sym("w", len(weights))]
    flags = ["-O3", "-march=native", "-fno-math-errno"]
    options = {
        "jit": True,
        "compiler": "shell",
        "jit_options": {"flags": flags},
        "jit_cleanup": False,
    }
    start = os.getcwd()  # noqa: PTH109
    with tempfile.TemporaryDirectory() as folder:  # its compiler works in the current folder
        os.chdir(folder)
        try:
            options["jit_options"]["cleanup"] = False
            function = casadi.Function("rows", arguments, [batch(*arguments)], options)
        finally:
            os.chdir(start)
    out = np.empty((len(x), len(outputs)))
    buffer, run = function.buffer()
    buffer.set_arg(0, x.ravel().data)
    buffer.set_arg(1, weights.data)
    buffer.set_res(0, out.ravel().data)

    def call(keep=(function, buffer)):
        run()
        return out

    return {"jit": call}


PEERS = {
    "lambdify": with_lambdify,
    "Numba": with_numba,
    "SymEngine": with_symengine,
    "JAX": with_jax,
    "CasADi JIT": with_casadi,
}


def numba_gram(rows):
    """A fused loop that only sums each control's Gram matrix of (terms, u), in registers."""
    terms = [term for control in rows.policy_terms for term in control]
    shared, reduced = sp.cse(terms)
    body = [f"{symbol} = x[i, {at}]" for at, symbol in enumerate(rows.states)]
    body += [f"{symbol} = {python_code(value)}" for symbol, value in shared]
    body += [f"m{at} = {python_code(term)}" for at, term in enumerate(reduced)]
    sums, first = [], 0
    for index, control in enumerate(rows.policy_terms):
        names = [f"m{first + at}" for at in range(len(control))] + [f"u[i, {index}]"]
        first += len(control)
        for row, column in zip(*np.triu_indices(len(names)), strict=True):
            sums.append(f"s{len(sums)}")
            body.append(f"{sums[-1]} += {names[row]} * {names[column]}")
    setup = [f"{name} = 0.0" for name in sums]
    loop = numba_loop("count, x, u", setup, body, f"np.array([{', '.join(sums)}])")

    def fit(x, u):
        flat, weights = loop(len(x), x, u), []
        for control in rows.policy_terms:
            upper = np.triu_indices(len(control) + 1)
            gram = np.zeros((len(control) + 1,) * 2)
            gram[upper] = gram.T[upper] = flat[: len(upper[0])]
            flat = flat[len(upper[0]) :]
            weights.append(np.linalg.solve(gram[:-1, :-1], gram[:-1, -1]))
        return np.concatenate(weights)

    return fit


def lambdify_lstsq(rows):
    """The usual pipeline. It is given the independent terms, which only symidg works out."""
    terms = [as_products(term) for control in rows.policy_terms for term in control]
    function = sp.lambdify(rows.states, terms, "numpy", cse=True)

    def fit(x, u):
        columns, weights = function(*x.T), []
        for index, control in enumerate(rows.policy_terms):
            matrix, columns = np.array(columns[: len(control)]).T, columns[len(control) :]
            weights.append(np.linalg.lstsq(matrix, u[:, index])[0])
        return np.concatenate(weights)

    return fit
