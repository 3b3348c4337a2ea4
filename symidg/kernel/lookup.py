"""Lookup tables in SymPy. A table is one atom, however many points it has."""

from typing import Any, ClassVar

import sympy as sp

from symidg.kernel.operations import LOOKUPS
from symidg.kernel.tables import Table


class Points(sp.AtomicExpr):
    """A table, as an argument of a `Lookup`."""

    __slots__ = ("table",)
    is_commutative = True
    table: Table

    def __new__(cls, table: Table) -> "Points":
        atom: Points = super().__new__(cls)
        atom.table = table
        return atom

    def __getnewargs__(self) -> tuple[Table]:
        return (self.table,)

    def _hashable_content(self) -> tuple[str]:
        return (self.table.digest,)

    def _sympystr(self, _: Any) -> str:
        return self.table.name

    def _latex(self, _: Any) -> str:
        return rf"\text{{table {self.table.digest[:6]}}}"


class Lookup(sp.Function):
    """A function of a number and of `Points`."""

    #: The kernels' operation.
    op: ClassVar[str]
    is_extended_real = True

    @classmethod
    def eval(cls, at: sp.Expr, points: Points) -> sp.Expr | None:
        if not (at.is_number and at.is_extended_real):
            return None
        value = float(LOOKUPS[cls.op](points.table, float(at)))
        return sp.Float(value) if value else sp.S.Zero

    def _eval_evalf(self, _: int) -> sp.Expr | None:
        return self.eval(*self.args)


# SymPy prints a function under the name of its class.
class interp(Lookup):
    op = "interp"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return interp_slope(*self.args)


class interp_slope(Lookup):
    op = "slope"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero
