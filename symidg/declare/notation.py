"""Write expressions for people: as plain text that the parser reads back, and as LaTeX."""

import re

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from symidg.declare.tokens import NAME
from symidg.declare.trees import subexpressions, written_size
from symidg.kernel.lookup import Lookup

#: Written out, an expression with more parts than this is of no use to a reader.
_MOST_PARTS = 20_000
_MOST_POINTS = 12
_TOO_LONG = "[too long to show]"
#: To put terms in their usual order SymPy simplifies them, in a time that grows fast with depth.
_DEEPEST_SORTED = 10
_ORDINARY = re.compile(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*")
#: The characters that mean something to LaTeX or, in a notebook, to HTML and Markdown.
_SPECIAL = {
    **{character: "\\" + character for character in "{}$&#%_"},
    "\\": r"\backslash ",
    "^": r"\hat{}",
    "~": r"\sim ",
    "<": "{<}",
    ">": "{>}",
    "`": r"\grave{}",
}


def text(expression: sp.Basic) -> str:
    """``expression`` as a game file would hold it. Floats are short, and exact."""
    return _printed(expression, _TextPrinter) or _TOO_LONG


def latex(expression: sp.Basic | str) -> str:
    """``expression`` as LaTeX for math mode. A string, or a symbol with an odd name, stays text."""
    if not isinstance(expression, str):
        return _printed(expression, _LatexPrinter) or latex(_TOO_LONG)
    pieces = re.findall(f"[^{re.escape(''.join(_SPECIAL))}]+|.", expression)
    return "".join(_SPECIAL.get(piece) or rf"\text{{{piece}}}" for piece in pieces)


def _printed(expression: sp.Basic, printer: type) -> str:
    """What ``printer`` gives, or nothing where shared parts would print without end."""
    expression = sp.sympify(expression, strict=True)  # takes numbers and matrices, never text
    depths: dict[sp.Basic, int] = {}
    for node in subexpressions(expression):
        depths[node] = 1 + max((depths[arg] for arg in node.args), default=0)
    if written_size(expression) > _MOST_PARTS:
        return ""
    order = "none" if depths[expression] > _DEEPEST_SORTED else None
    return str(printer({"order": order}).doprint(expression))


class _TextPrinter(StrPrinter):
    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        name = symbol.name
        return name if NAME.fullmatch(name) else f"`{name.replace('`', '``')}`"

    _print_Dummy = _print_Symbol

    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))

    def _print_Function(self, call: sp.Function) -> str:
        """A long table is only named, and cannot be read back."""
        if not isinstance(call, Lookup) or len(call.args[1].table.x) > _MOST_POINTS:
            return str(super()._print_Function(call))
        at, table = call.args[0], call.args[1].table
        return f"{call.func.__name__}({self._print(at)}, {list(table.x)}, {list(table.y)})"

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"  # E may be a declared name

    def _print_Relational(self, relation: sp.Rel) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"

    def _print_And(self, condition: sp.And) -> str:
        return self.stringify(condition.args, " and ", PRECEDENCE["And"])

    def _print_Or(self, condition: sp.Or) -> str:
        return self.stringify(condition.args, " or ", PRECEDENCE["Or"])

    def _print_Not(self, condition: sp.Not) -> str:
        return f"not ({self._print(condition.args[0])})"

    def _print_ITE(self, condition: sp.Basic) -> str:
        return f"({self._print(condition.to_nnf(simplify=False))})"

    _print_Xor = _print_ITE


class _LatexPrinter(LatexPrinter):
    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        if not _ORDINARY.fullmatch(symbol.name):
            return f"{{{latex(symbol.name)}}}"
        # SymPy puts the accent on "thetadot", but reads "theta_dot" as a subscript.
        accented = sp.Symbol(re.sub(r"^([A-Za-z]+)(\w*)_(d?dot)$", r"\1\3\2", symbol.name))
        return str(super()._print_Symbol(accented, style))

    _print_Dummy = _print_Symbol

    def _print_Float(self, number: sp.Float) -> str:
        digits, _, exponent = repr(float(number)).partition("e")
        return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits

    def _print_Piecewise(self, choice: sp.Piecewise, exp: str = "") -> str:
        cases = str(super()._print_Piecewise(choice))  # SymPy's takes no exponent
        return rf"\left({cases}\right)^{{{exp}}}" if exp else cases
