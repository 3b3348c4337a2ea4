"""Text is given the meaning that Python and mpmath give it, or is refused with the cause."""

import math
import pickle

import mpmath
import pytest
import sympy as sp
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from symidg import InputError
from symidg.declare.datasection import DataSection
from symidg.declare.notation import latex, text
from symidg.declare.parser import parse
from symidg.kernel.evaluate import evaluate
from symidg.kernel.lower import lower_kernel

x, y = sp.symbols("x y")
NAMES = {"x": x, "y": y}
X, Y = 0.7, -1.3


def value(expression, point=None):
    point = point or {x: X, y: Y}
    return evaluate(lower_kernel([expression], list(point)), list(point.values()))[0]


def nested(template, levels):
    source = "x"
    for _ in range(levels):
        source = template.replace("@", source)
    return source


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("2*x^2 + 1", 2 * X**2 + 1),
        ("-x^2", -(X**2)),
        ("2^3^2", 512),
        ("2^-x*3", 2**-X * 3),
        ("x/y/2*3", X / Y / 2 * 3),
        ("x/-(y*x^2)", X / -(Y * X**2)),
        ("x - (y - 1) - -2", X - (Y - 1) + 2),
        ("1/2*x", X / 2),
        ("1 - -y % 0.5*3", 1 - -Y % 0.5 * 3),
        ("10**20*x", 1e20 * X),
        ("1_000 + .5 + 2. + 1E-3 + 007", 1009.501),
        ("x² − 2·y⁻¹ × π", X**2 - 2 / Y * math.pi),
        (" x\n\t+ y ", X + Y),
        ("e^x + E + exp(2)", math.exp(X) + math.e + math.exp(2)),
        ("log(x, 3) + log10(x) + log2(x)", math.log(X, 3) + math.log10(X) + math.log2(X)),
        ("arctan2(y, x) + acosh(2) + sec(x)", math.atan2(Y, X) + math.acosh(2) + 1 / math.cos(X)),
        ("max(x, y, 0) + Min(x, y) + abs(y)*sign(y)", X + 2 * Y),
        ("floor(y) + ceil(y) + heaviside(0) + Heaviside(x, 0)", -1.5),
        ("x^Rational(1, 3) + pow(y, 3) + sqrt(8)", X ** (1 / 3) + Y**3 + math.sqrt(8)),
        ("wrap(x + 4*pi)", X),
        ("wrap(pi)", -math.pi),
        ("wrap(-4)", 2 * math.pi - 4),
        ("where(y < 0 < x <= 0.7, 1, 2)", 1),
        ("where(x > 0 or y > 0 and x < 0, 1, 2)", 1),
        ("where(not x > 0 | y != y, 1, 2)", 2),
        ("Piecewise((1, Eq(x, 0)), (2, (x > 0) & ~(y > 0)), (3, True))", 2),
        ("(" * 40 + "x" + ")" * 40, X),
        # SymPy raises on these, or does not come back, when it is let to simplify.
        ("1/where(1 < 1, 1, 2)", 0.5),
        ("sqrt(2)/(0 + where(cosh(1) < 1, x, x))", math.sqrt(2) / X),
        ("where(x < 0, 0, x)^-1", 1 / X),
        ("(12*x)^(999999/1000000)", (12 * X) ** 0.999999),
        ("(x + y + 1)^1000 % 7", (X + Y + 1) ** 1000),
        ("0*2^(x + 10^9)*2^(-x)", 0),
    ],
)
def test_value_and_round_trip(source, expected):
    expression = parse(source, NAMES)
    assert value(expression) == pytest.approx(expected, rel=1e-12, abs=0)
    assert value(parse(text(expression), NAMES)) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("x*y/2 - x^2/(3*y)", x * y / 2 - x**2 / (3 * y)),
        ("sin(pi)*y + cos(pi/3)*x", x / 2),
        ("sqrt(2)*pi*x + atan(1)", sp.sqrt(2) * sp.pi * x + sp.pi / 4),
        ("0.30000000000000004*x", (0.1 + 0.2) * x),
    ],
)
def test_gives_what_sympy_would(source, expected):
    assert parse(source, NAMES) == expected


@pytest.mark.parametrize(
    "name", ["e", "E", "I", "pi", "gamma", "sin", "lambda", "if", "not", "or", "True", "θ", "ẋ"]
)
def test_declared_names_come_first(name):
    symbol = sp.Symbol(name)
    expression = parse(f"{name} + 2*{name}^2 + exp(1) + sin(0)", {name: symbol})
    assert value(expression, {symbol: 3.0}) == pytest.approx(21 + math.e)
    assert parse(text(expression), {name: symbol}) == expression


@pytest.mark.parametrize("name", [r"\theta_{1}", "a*/b", "a`b", "x[0]", "2"])
def test_odd_names_round_trip(name):
    symbol = sp.Symbol(name)
    assert parse(text(symbol**2 + 1), {name: symbol}) == symbol**2 + 1


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("", "ends where a number"),
        ("x +", "ends where a number"),
        ("(x", r"'\)' should follow"),
        ("x + 2y", r"products with \*.*character 6"),
        ("x(y + 1)", r"x\*\(...\)"),
        ("0,5*x", "decimals with a point"),
        ("x = 1", "=="),
        ("np.sin(x)", "without a module"),
        ("x if y > 0 else 1", "where"),
        ("xx", "'xx' is not declared. Did you mean 'x'"),
        ("I", "not declared"),
        ("sinn(x)", "Did you mean 'sin'"),
        ("sin", "is a function"),
        ("atan2(x)", "takes 2"),
        ("factorial(10**9)", "'factorial' is not supported"),
        ("__import__('os')", "'__import__' is not supported"),
        ("x.__class__", r"found '\.'"),
        ("column('a')", r"only in \[data\]"),
        ("(x > 0)*y", "condition is not a number"),
        ("x/0", "not a finite real"),
        ("sqrt(-1)", "not a finite real"),
        ("(-8)^(1/3)", "not a finite real"),
        ("tan(pi/2)", "not a finite real"),
        ("Piecewise((1, False))", "No branch"),
        ("where(where(x, 1, 0) > 0, 1, 0)", "another's condition"),
        ("9**9**9", "limit of ±1000"),
        ("(9^300)^1000", "not a finite real"),
        ("x < exp(exp(exp(99)))", "not a finite real"),
        ("1e999999999", "too large"),
        ("9" * 5000, "too large"),
        ("*".join(["9^19"] * 100), "not a finite real"),
        ("(" * 5000, "deeper than 40"),
        ("x^" * 5000 + "x", "deeper than 40"),
        ("not " * 5000 + "x", "deeper than 40"),
        ("x" + "%y" * 5000, "120 levels"),
        ("x+" * 50_000 + "x", "limit of 100000"),
        (" or ".join(f"x < {bound}" for bound in range(201)), "200 conditions"),
    ],
    ids=lambda case: case[:30],
)
def test_refusal(source, message):
    with pytest.raises(InputError, match=message):
        parse(source, NAMES)


@pytest.mark.parametrize("template", ["sqrt(sqrt(@) + 1)^3", "exp(-@^2)", "1 + y/sinh(@)"])
def test_deep_expressions_print_and_read_back(template):
    expression = parse(nested(template, 13), NAMES)
    assert parse(text(expression), NAMES) == expression
    assert latex(parse(nested(template, 19), NAMES)).count("x") == 1


def test_a_power_of_a_choice_is_typeset():
    assert latex(parse("where(x < 0, 1, 2)^y", NAMES)).endswith(r"\end{cases}\right)^{y}")


def _binary(operands):
    return st.tuples(operands, st.sampled_from("+-*/"), operands).map(" ".join)


SOURCES = st.recursive(
    st.sampled_from(["x", "y", "2", "3", "0.25", "pi"]),
    lambda inner: (
        _binary(inner)
        | st.builds("{}({})".format, st.sampled_from(["", "-", "sin", "tanh", "atan"]), inner)
        | st.builds("({})**{}".format, inner, st.sampled_from(["2", "-1", "3"]))
    ),
    max_leaves=10,
)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(SOURCES)
def test_agrees_with_python(source):
    def reference(digits):
        with mpmath.workdps(digits):
            return eval(source, {**vars(mpmath), "x": mpmath.mpf(X), "y": mpmath.mpf(Y)})

    try:
        expected = float(reference(50))
        assume(abs(reference(13) - expected) < 1e-10 * (1 + abs(expected)))
    except ZeroDivisionError:
        assume(False)
    expression = parse(source.replace("**", "^"), NAMES)
    for read in (expression, parse(text(expression), NAMES)):
        assert value(read) == pytest.approx(expected, rel=1e-9, abs=1e-9)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.sampled_from([*"xy0129.e+-*/^%(),<=`~ ²", "max(", " and "])).map("".join))
@example("((x == 5 or x == 0) or 0 != x) and (x != 0 or y > 0) or y < -1")
@example("(x == 5 or x == 0) or x != 0")
def test_any_text_is_refused_or_survives_pickling(source):
    try:
        section = DataSection(keep=source)
    except InputError as error:
        assert str(error).startswith("data.keep: ")
    else:
        assert pickle.loads(pickle.dumps(section)) == section


@pytest.mark.parametrize(
    ("expression", "plain", "typeset"),
    [
        (0.1 * x, "0.1*x", "0.1 x"),
        (sp.Float(1 + 2**-52), "1.0000000000000002", "1.0000000000000002"),
        (1e-20 * x, "1e-20*x", r"1 \cdot 10^{-20} x"),
        (sp.Symbol("theta1_dot"), "theta1_dot", r"\dot{\theta}_{1}"),
        (sp.Symbol("$<b>}"), "`$<b>}`", r"{\${<}\text{b}{>}\}}"),
        (sp.Symbol(r"\input"), r"`\input`", r"{\backslash \text{input}}"),
    ],
)
def test_notation(expression, plain, typeset):
    assert (text(expression), latex(expression)) == (plain, typeset)
