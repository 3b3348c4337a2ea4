"""The C printers: one sample at a time in strict C99, and a vector of samples at a time."""

import math
from collections.abc import Sequence

import numpy as np

from symidg.emit.printer import ATOM, LOOSE, SUM, UNARY, Code, Printer, Scope
from symidg.errors import InputError
from symidg.kernel.graph import Input, Kernel, Node
from symidg.kernel.operations import CONDITIONS
from symidg.kernel.tables import Table


def literal(value: float, single: bool = False) -> str:
    """The shortest C constant that reads back as ``value``, in double or single precision."""
    if not math.isfinite(value):
        return {"nan": "NAN", "inf": "INFINITY", "-inf": "-INFINITY"}[repr(float(value))]
    if not single:
        return repr(float(value))
    if abs(value) > float(np.finfo(np.float32).max):
        raise InputError(f"The constant {value:g} is too large for float32; use float64.")
    return f"{np.float32(value)!s}f"


class ScalarPrinter(Printer):
    """Reads arrays named after the inputs and fills ``out``. Conditionals are real branches."""

    def __init__(self, kernel: Kernel, real: str, single: bool = False) -> None:
        super().__init__(kernel)
        self._real, self._single = real, single

    def constant(self, value: float) -> str:
        return literal(value, self._single)

    def read(self, source: Input, index: int) -> str:
        return f"{source.name}[{index}]"

    def call(self, op: str, operands: Sequence[Code]) -> Code:
        if op == "not":
            return Code(f"!{operands[0].within(ATOM)}", UNARY)
        if op in CONDITIONS:
            sign = " && " if op == "and" else " || "
            return Code(sign.join(operand.within(SUM) for operand in operands), LOOSE)
        suffix = "f" if self._single else ""
        return Code(f"{op}{suffix}({', '.join(operand.text for operand in operands)})")

    def lookup(self, op: str, table: Table, at: Code) -> Code:
        return Code(f"lookup_{op}(&{table.name}, {at.text})")

    def select(self, node: Node, scope: Scope, lines: list[str]) -> Code:
        condition = scope[node.args[0]]
        first: list[str] = []
        second: list[str] = []
        taken = self.compute(node.args[1], dict(scope), first)
        other = self.compute(node.args[2], dict(scope), second)
        if not first and not second:
            choice = f"{condition.within(SUM)} ? {taken.within(SUM)} : {other.within(SUM)}"
            return Code(choice, LOOSE)
        name = self.fresh("choice")
        lines += [f"{self._real} {name};", f"if ({condition.text}) {{"]
        lines += [f"    {line}" for line in (*first, f"{name} = {taken.text};")]
        lines += ["} else {"]
        lines += [f"    {line}" for line in (*second, f"{name} = {other.text};")]
        lines += ["}"]
        return Code(name)

    def define(self, name: str, node: Node, value: str) -> str:
        return f"const {'int' if node.op in CONDITIONS else self._real} {name} = {value};"

    def write(self, index: int, value: Code, label: str) -> str:
        return f"out[{index}] = {value.text};" + _remark(label)


class LanesPrinter(Printer):
    """Prints for ``lanes.h``. Lanes may disagree on a condition, so both branches are computed."""

    def __init__(self, kernel: Kernel) -> None:
        super().__init__(kernel)
        #: The places of the constants that are read after the shared inputs, and not printed.
        self.coefficients: dict[float, int] = {}
        self._shared = sum(each.size for each in kernel.inputs if each.shared)

    def constant(self, value: float) -> str:
        if not math.isfinite(value) or (2 * value).is_integer():
            return f"splat({literal(value)})"
        place = self.coefficients.setdefault(value, self._shared + len(self.coefficients))
        return f"splat(shared[{place}])"

    def read(self, source: Input, index: int) -> str:
        index += self.kernel.start_of(source.name)
        return f"splat(shared[{index}])" if source.shared else f"load(in + {index} * STRIDE)"

    def call(self, op: str, operands: Sequence[Code]) -> Code:
        return Code(f"lanes_{op}({', '.join(operand.text for operand in operands)})")

    def lookup(self, op: str, table: Table, at: Code) -> Code:
        return Code(f"lanes_{op}(&{table.name}, {at.text})")

    def select(self, node: Node, scope: Scope, lines: list[str]) -> Code:
        return self.call("select", [self.compute(arg, scope, lines) for arg in node.args])

    def define(self, name: str, node: Node, value: str) -> str:
        if node.op in CONDITIONS:
            return f"const mask {name} = {value};"
        return f"const lanes {name} = {value};"

    def write(self, index: int, value: Code, label: str) -> str:
        return f"put(out, {index}, stride, {value.text}, streaming, count);" + _remark(label)


def _remark(label: str) -> str:
    return f" /* {label} */" if label else ""
