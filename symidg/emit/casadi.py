"""The CasADi back end: a Python module of ``casadi.Function`` objects."""

import math
from collections.abc import Sequence

from symidg.derive.program import Program
from symidg.emit.printer import Code, Printer, Scope
from symidg.emit.templates import render
from symidg.kernel.graph import Input, Node
from symidg.kernel.operations import CONDITIONS
from symidg.kernel.tables import Table

_FUNCTIONS = {"pow": "power", "and": "logic_and", "or": "logic_or", "not": "logic_not"}


class CasadiPrinter(Printer):
    """Reads SX vectors named after the inputs and fills the vector ``out``."""

    def constant(self, value: float) -> str:
        return repr(value) if math.isfinite(value) else f'float("{value}")'

    def read(self, source: Input, index: int) -> str:
        return f"{source.name}[{index}]"

    def call(self, op: str, operands: Sequence[Code]) -> Code:
        arguments = ", ".join(operand.text for operand in operands)
        return Code(f"ca.{_FUNCTIONS.get(op, op)}({arguments})")

    def lookup(self, op: str, table: Table, at: Code) -> Code:
        return Code(f"{table.name}.{op}({at.text})")

    def select(self, node: Node, scope: Scope, lines: list[str]) -> Code:
        condition = Code(self.fresh("test"))
        lines.append(f"{condition.text} = {scope[node.args[0]].text}")
        guards = (condition, self.call("not", [condition]))
        branches = [
            self.compute(root, self._gated(root, guard, scope), lines)
            for root, guard in zip(node.args[1:], guards, strict=True)
        ]
        return self.call("if_else", [condition, *branches])

    def define(self, name: str, node: Node, value: str) -> str:
        return f"{name} = {value}"

    def write(self, index: int, value: Code, label: str) -> str:
        return f"out[{index}] = {value.text}" + (f"  # {label}" if label else "")

    def _gated(self, root: int, guard: Code, scope: Scope) -> Scope:
        """What a branch sees of the outside.

        CasADi computes both branches, and in reverse mode 0 · ∞ from the idle one would spoil the
        derivative. A gate on each value that enters the branch stops that NaN on its way back.
        """
        gated: Scope = {}
        seen, pending = {root}, [root]
        while pending:
            index = pending.pop()
            node = self.kernel.nodes[index]
            if index in scope or node.op == "input":
                value = scope.get(index) or self.expression(node, scope, [])
                harmless = index == root or node.op == "const" or node.op in CONDITIONS
                gated[index] = (
                    value if harmless else self.call("if_else", [guard, value, Code("0")])
                )
            else:
                pending += [arg for arg in dict.fromkeys(node.args) if arg not in seen]
                seen.update(node.args)
        return gated


def casadi_source(program: Program) -> str:
    """A module with a ``casadi.Function`` for each kernel, under the kernel's name."""
    kernels = [(kernel, CasadiPrinter(kernel).body()) for kernel in program.kernels.values()]
    return render("casadi/functions.py", program=program, kernels=kernels)
