"""Read an expression from text, by recursive descent. Nothing in the text is ever executed.

From loose to tight: ``or``, ``and``, ``not``, comparisons, ``+ -``, ``* / %``, signs, ``** ^``.
"""

import math
import re
from collections.abc import Callable, Mapping

import sympy as sp
from sympy.logic.boolalg import Boolean

from symidg.declare.algebra import (
    add,
    bounded,
    call,
    compare,
    multiply,
    negative,
    power,
    reciprocal,
)
from symidg.declare.functions import FUNCTIONS
from symidg.declare.limits import MAX_LENGTH, MAX_NESTING, MAX_OPERANDS
from symidg.declare.lookup import LOOKUPS, looked_up
from symidg.declare.tokens import NAME, NUMBERS, Token, tokenize
from symidg.declare.trees import check_size, subexpressions
from symidg.declare.values import as_name
from symidg.errors import InputError, did_you_mean
from symidg.kernel.lower import constant_value

_CONSTANTS = {"pi": sp.pi, "π": sp.pi, "True": sp.true, "False": sp.false}
_CONSTANTS |= {"true": sp.true, "false": sp.false}
_COMPARISONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "==": sp.Eq, "!=": sp.Ne}
_FORMS = ("Piecewise", "where", "Eq", "Ne", "column", *LOOKUPS)
#: A column as a tool names it: /topic/field, field.position0, q[0], ans(2) or, of several, x#2.
_INDEX = r"\[\d+\]|\(\d+(?:, ?:)?\)|\(:, ?\d+\)|\.\w+"
_PATH = re.compile(
    rf"(?:/{NAME.pattern}(?:/\w+|{_INDEX})*|(?P<stem>{NAME.pattern})(?:{_INDEX})*)(?:#\d+)?"
)
_HINTS = {
    "=": "Compare with ==; an expression has no left-hand side.",
    ",": "Write decimals with a point, and give each expression as an item of its own.",
    ".": "Write functions without a module, as sin(x), and operators without a dot.",
    "[": "Group with round brackets, and put a name that holds others in backticks.",
    "if": "Write a choice as where(condition, a, b).",
}


def parse(source: str, names: Mapping[str, sp.Symbol], columns: bool = False) -> sp.Basic:
    """The number or condition that ``source`` describes, in the declared ``names``.

    With ``columns``, any other name stands for the log column of that name.
    """
    if source.strip() == "...":  # what symidg init and symidg inspect leave to the user
        raise InputError('"..." is a blank to fill in; replace it by a number or an expression.')
    if (length := len(NUMBERS.sub("", source))) > MAX_LENGTH:
        raise InputError(
            f"The expression has {length} characters, past the limit of {MAX_LENGTH}; "
            "write it without expanding it."
        )
    parser = _Parser(source, names, columns)
    try:
        result = parser.whole()
    except InputError as error:
        raise InputError(f"{error} ({parser.whereabouts()})") from None
    check_size(result)
    return result


def is_condition(expression: sp.Basic) -> bool:
    """Whether ``expression`` is true or false. To SymPy a symbol is that and a number as well."""
    return isinstance(expression, Boolean) and not isinstance(expression, sp.Expr)


def as_condition(expression: sp.Basic) -> Boolean:
    """A condition as it is; a number is true unless it is zero."""
    return expression if is_condition(expression) else sp.Ne(expression, 0, evaluate=False)


def as_quantity(expression: sp.Basic) -> sp.Expr:
    """``expression``, unless it is a condition."""
    if is_condition(expression):
        raise InputError("A condition is not a number; write where(condition, 1, 0) to get one.")
    return expression


class _Parser:
    def __init__(self, source: str, names: Mapping[str, sp.Symbol], columns: bool) -> None:
        self._source, self._names, self._columns = source, names, columns
        self._tokens = list(tokenize(source))[::-1]
        self._last = self._tokens[-1]
        self._nesting = -1
        # In a log, e is more often an error signal than Euler's number.
        self._constants = _CONSTANTS if columns else _CONSTANTS | {"e": sp.E, "E": sp.E}

    def whole(self) -> sp.Basic:
        result = self._either()
        if self._tokens[-1].kind != "end":
            raise self._unexpected(self._take(), "an operator")
        return result

    def whereabouts(self) -> str:
        """The text round the last token read."""
        at = self._last.position
        start, stop = max(at - 40, 0), at + 40
        excerpt = "…" * (start > 0) + self._source[start:stop] + "…" * (stop < len(self._source))
        return f"character {at + 1} of {excerpt!r}"

    def _take(self) -> Token:
        self._last = self._tokens.pop() if len(self._tokens) > 1 else self._tokens[0]
        return self._last

    def _accept(self, *words: str) -> str:
        """Take and return the next token's text if it is among ``words``."""
        kind, text, _ = self._tokens[-1]
        return self._take().text if kind in ("operator", "name") and text in words else ""

    def _expect(self, operator: str) -> None:
        if not self._accept(operator):
            raise self._unexpected(self._take(), repr(operator))

    def _unexpected(self, token: Token, wanted: str) -> InputError:
        if token.kind == "end":
            return InputError(f"The expression ends where {wanted} should follow.")
        is_operand = token.kind in ("number", "name", "quoted") or token.text == "("
        key = "[" if token.kind == "numbers" else token.text
        hint = _HINTS.get(key, "Write products with *, as in 2*x." if is_operand else "")
        return InputError(f"Expected {wanted}, but found {token.text[:40]!r}. {hint}".strip())

    def _nested(self, read: Callable[[], sp.Basic]) -> sp.Basic:
        self._nesting += 1
        if self._nesting > MAX_NESTING:
            raise InputError(f"The expression nests deeper than {MAX_NESTING} levels; flatten it.")
        result = read()
        self._nesting -= 1
        return result

    def _either(self) -> sp.Basic:
        return self._nested(lambda: self._logic(sp.Or, ("or", "|", "||"), self._both))

    def _both(self) -> sp.Basic:
        return self._logic(sp.And, ("and", "&", "&&"), self._negation)

    def _logic(self, join: type, words: tuple[str, ...], read: Callable[[], sp.Basic]) -> sp.Basic:
        operands = [read()]
        while self._accept(*words):
            operands.append(read())
        return _chain(join, operands)

    def _negation(self) -> sp.Basic:
        if self._accept("~") or ("not" not in self._names and self._accept("not")):
            return sp.Not(as_condition(self._nested(self._negation)), evaluate=False)
        left, links = self._sum(), []
        while operator := self._accept(*_COMPARISONS):
            right = self._sum()
            links.append(_compare(operator, left, right))
            left = right
        return _chain(sp.And, links) if links else left

    def _sum(self) -> sp.Basic:
        terms = [self._product()]
        while sign := self._accept("+", "-"):
            term = as_quantity(self._product())
            terms.append(negative(term) if sign == "-" else term)
        return _join(add, terms)

    def _product(self) -> sp.Basic:
        factors = [self._factor()]
        while operator := self._accept("*", "/", "%"):
            right = as_quantity(self._factor())
            if operator == "%":
                factors = [call(sp.Mod, as_quantity(_join(multiply, factors)), right)]
                check_size(factors[0])  # a chain of them deepens without brackets
            else:
                factors.append(right if operator == "*" else reciprocal(right))
        return _join(multiply, factors)

    def _factor(self) -> sp.Basic:
        signs = []
        while sign := self._accept("+", "-"):
            signs.append(sp.S.NegativeOne if sign == "-" else sp.S.One)
        base = self._operand()
        if self._accept("**", "^"):
            base = power(as_quantity(base), as_quantity(self._nested(self._factor)))
        return _join(multiply, [*signs, base])

    def _operand(self) -> sp.Basic:
        if self._accept("("):
            inside = self._either()
            self._expect(")")
            return inside
        if self._columns and (path := self._path()):
            return sp.Symbol(as_name(path))
        token = self._take()
        if token.kind == "number":
            return bounded(_number(token.text))
        if token.kind == "name" and self._tokens[-1][:2] == ("operator", "("):
            return self._call(token.text)
        if token.kind == "name" and token.text not in self._names and token.text in self._constants:
            return self._constants[token.text]
        if token.kind in ("name", "quoted"):
            return self._symbol(token.text)
        raise self._unexpected(token, "a number, a name or '('")

    def _path(self) -> str:
        """Take a column's name that is made of several tokens, if one comes next."""
        path = _PATH.match(self._source, self._tokens[-1].position)
        if not path or path[0] == path["stem"] or self._source.startswith("(", path.end()):
            return ""
        is_call = path["stem"] and self._source.startswith("(", path.end("stem"))
        if is_call and any(path["stem"] in known for known in (FUNCTIONS, _FORMS, self._names)):
            return ""
        while self._tokens[-1].kind != "end" and self._tokens[-1].position < path.end():
            self._take()
        return re.sub(r", ?:(?=\))|(?<=\():, ?", "", path[0])

    def _symbol(self, name: str) -> sp.Symbol:
        if name in self._names:
            return self._names[name]
        if self._columns:
            return sp.Symbol(as_name(name))
        if self._tokens[-1].text == ".":
            raise self._unexpected(self._take(), "an operator")
        if name in FUNCTIONS:
            raise InputError(f"{name!r} is a function; write {name}(...).")
        raise undeclared(name, self._names)

    def _call(self, name: str) -> sp.Basic:
        if name not in FUNCTIONS and name not in _FORMS:
            if name in self._names:
                raise InputError(f"{name!r} is not a function; write a product as {name}*(...).")
            hint = did_you_mean(name, [*FUNCTIONS, *_FORMS])
            raise InputError(f"The function {name[:40]!r} is not supported.{hint}")
        self._expect("(")
        if name == "column":
            return self._column()
        if name in LOOKUPS:
            at = as_quantity(self._either())
            breakpoints, values = self._list(name), self._list(name)
            self._expect(")")
            return looked_up(name, at, breakpoints, values)
        if name == "Piecewise":
            return _piecewise(self._arguments(name, 1, MAX_OPERANDS, self._branch))
        if name == "where":
            condition, then, otherwise = self._arguments(name, 3, 3, self._either)
            return _piecewise([(then, condition), (otherwise, sp.true)])
        if name in ("Eq", "Ne"):
            sides = self._arguments(name, 2, 2, self._either)
            return _compare("==" if name == "Eq" else "!=", *sides)
        build, fewest, most = FUNCTIONS[name]
        arguments = self._arguments(name, fewest, most, self._either)
        return build(*map(as_quantity, arguments))

    def _arguments(
        self, name: str, fewest: int, most: int, read: Callable[[], sp.Basic]
    ) -> list[sp.Basic]:
        arguments = [read()]
        while self._accept(","):
            arguments.append(read())
        self._expect(")")
        if not fewest <= len(arguments) <= most:
            count = f"{fewest} to {most}" if fewest < most else most
            raise InputError(f"{name} takes {count} argument(s), but got {len(arguments)}.")
        return arguments

    def _list(self, name: str) -> list[float]:
        """A comma, and then constants in square brackets."""
        token = self._take() if self._accept(",") else self._tokens[-1]
        if token.kind == "numbers":
            try:
                return [
                    float(item) for item in token.text[1:-1].rstrip().removesuffix(",").split(",")
                ]
            except ValueError:  # an item such as 1 - 0.5
                inner = _Parser(token.text[1:], self._names, self._columns)
                return inner._constants_listed()
        if token[:2] != ("operator", "["):
            raise InputError(f"Write {name}(x, [x0, x1, ...], [y0, y1, ...]).")
        return self._constants_listed()

    def _constants_listed(self) -> list[float]:
        items = []
        while not self._accept("]"):
            item = as_quantity(self._either())
            if any(part.is_Symbol for part in subexpressions(item)):
                raise InputError("A table holds only numbers; scale its input or its result.")
            items.append(constant_value(item))
            if self._tokens[-1].text != "]":
                self._expect(",")
        return items

    def _branch(self) -> list[sp.Basic]:
        self._expect("(")
        return self._arguments("A (value, condition) branch", 2, 2, self._either)

    def _column(self) -> sp.Symbol:
        token = self._take()
        if not self._columns or token.kind != "string":
            raise InputError('column takes a name in quotes, as column("a b"), and only in [data].')
        self._expect(")")
        return self._symbol(token.text)


def undeclared(name: str, names: Mapping[str, sp.Symbol]) -> InputError:
    """The error for a ``name`` that is not among the declared ``names``."""
    remedy = did_you_mean(name, names) or " Declare it as a state, a signal or a parameter."
    return InputError(f"The symbol {name[:80]!r} is not declared.{remedy}")


def _number(literal: str) -> sp.Expr:
    value = float(literal)
    if math.isinf(value):
        raise InputError("The number is too large for double precision.")
    is_whole = len(literal) < 100 and not set(literal) & set(".eE")
    return sp.Integer(int(literal)) if is_whole else sp.Float(value)


def _join(operation: Callable[..., sp.Expr], operands: list[sp.Basic]) -> sp.Basic:
    return operation(*map(as_quantity, operands)) if len(operands) > 1 else operands[0]


def _chain(join: type[Boolean], operands: list[sp.Basic]) -> sp.Basic:
    if len(operands) == 1:
        return operands[0]
    conditions = [part for operand in operands for part in join.make_args(as_condition(operand))]
    if len(conditions) > MAX_OPERANDS:  # SymPy compares each with every other
        raise InputError(f"The chain has more than {MAX_OPERANDS} conditions; shorten it.")
    return join(*conditions)


def _compare(operator: str, *sides: sp.Basic) -> Boolean:
    # Logs hold flags as 1 and 0, and people compare them with True and False.
    flags = {sp.true: sp.S.One, sp.false: sp.S.Zero}
    return compare(_COMPARISONS[operator], *(as_quantity(flags.get(s, s)) for s in sides))


def _piecewise(branches: list[sp.Basic]) -> sp.Expr:
    for _, condition in branches:
        # SymPy would multiply out the cases of the two.
        if any(isinstance(part, sp.Piecewise) for part in subexpressions(condition)):
            raise InputError("A choice cannot stand in another's condition; use 'and' and 'or'.")
    if all(condition is sp.false for _, condition in branches):
        raise InputError("No branch is ever taken; end with a branch (value, True).")
    pairs = [(as_quantity(value), as_condition(condition)) for value, condition in branches]
    return sp.Piecewise(*pairs, evaluate=False)
