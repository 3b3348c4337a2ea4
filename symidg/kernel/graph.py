"""Kernels, and the graph that they are cut from. Equal subexpressions are one node."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from symidg.kernel.operations import LOOKUPS, MEANING
from symidg.kernel.tables import Table


class Node(NamedTuple):
    """An operation on earlier nodes, a ``"const"`` or one element of an ``"input"``."""

    op: str
    args: tuple[int, ...] = ()
    value: float = 0.0
    source: tuple[str, int] = ("", 0)
    table: Table | None = None


class Input(NamedTuple):
    """A named vector. In a batch it has a value for each sample, unless it is ``shared``."""

    name: str
    size: int
    shared: bool = False
    #: What the user calls each element, where elements have names.
    labels: tuple[str, ...] = ()


@dataclass(frozen=True)
class Kernel:
    """A vector-valued function as plain data; ``nodes`` are in an order fit for evaluation."""

    name: str
    summary: str
    inputs: tuple[Input, ...]
    nodes: tuple[Node, ...]
    outputs: tuple[int, ...]
    #: What each output is, for the reader of generated code.
    labels: tuple[str, ...] = ()

    @property
    def lookups(self) -> list[Node]:
        """The nodes that read a table."""
        return [node for node in self.nodes if node.table]

    def start_of(self, name: str) -> int:
        """Where an input begins, among the shared ones or among the others."""
        at = [each.name for each in self.inputs].index(name)
        return sum(each.size for each in self.inputs[:at] if each.shared == self.inputs[at].shared)


class Graph:
    """A growing set of nodes, known by their indices."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._indices: dict[Node, int] = {}
        self.zero = self.const(0.0)
        self.one = self.const(1.0)

    def const(self, value: float) -> int:
        return self._intern(Node("const", value=float(value) + 0.0))  # -0.0 becomes 0.0

    def inputs(self, name: str, size: int) -> list[int]:
        return [self._intern(Node("input", source=(name, index))) for index in range(size)]

    def __call__(self, op: str, *args: int) -> int:
        """The node for ``op(*args)``, with constants folded and neutral operands dropped."""
        operands = [self.nodes[arg] for arg in args]
        if op == "select" and operands[0].op == "const":
            return args[1] if operands[0].value else args[2]
        if all(operand.op == "const" for operand in operands):
            with np.errstate(all="ignore"):
                return self.const(MEANING[op](*(operand.value for operand in operands)))
        if op in ("add", "mul"):
            args = tuple(sorted(args, key=lambda arg: (self.nodes[arg].op != "const", arg)))
        simpler = self._simplify(op, args)
        return self._intern(Node(op, args)) if simpler is None else simpler

    def lookup(self, op: str, table: Table, at: int) -> int:
        """The table's value or slope, as ``op`` says."""
        if self.nodes[at].op == "const":
            return self.const(LOOKUPS[op](table, self.nodes[at].value))
        return self._intern(Node(op, (at,), table=table))

    def sum(self, terms: Iterable[int]) -> int:
        return reduce(lambda total, term: self("add", total, term), terms, self.zero)

    def dot(self, left: Iterable[int], right: Iterable[int]) -> int:
        return self.sum(self("mul", a, b) for a, b in zip(left, right, strict=True))

    def scale(self, factor: float, node: int) -> int:
        return self("mul", self.const(factor), node)

    def power(self, base: int, exponent: int) -> int:
        """A whole power, by repeated squaring."""
        if exponent < 0:
            return self("div", self.one, self.power(base, -exponent))
        if exponent < 2:
            return base if exponent else self.one
        if exponent % 2:
            return self("mul", self.power(base, exponent - 1), base)
        half = self.power(base, exponent // 2)
        return self("mul", half, half)

    def sign(self, node: int) -> int:
        """-1 or 1; zero and NaN stay as they are."""
        rest = self("select", self("eq", node, self.zero), self.zero, node)  # flat at 0, too
        negative = self("select", self("lt", node, self.zero), self.const(-1), rest)
        return self("select", self("lt", self.zero, node), self.one, negative)

    def ancestry(self, roots: Iterable[int]) -> list[int]:
        """``roots`` and all that they depend on, operands first, each close to its first use."""
        order: dict[int, None] = {}
        stack = [(root, False) for root in reversed(list(roots))]
        while stack:
            index, ready = stack.pop()
            if ready:
                order[index] = None
            elif index not in order:
                stack.append((index, True))
                stack.extend((arg, False) for arg in reversed(self.nodes[index].args))
        return list(order)

    def substitute(self, roots: Sequence[int], replacements: Mapping[int, int]) -> list[int]:
        """``roots`` with some nodes replaced by others."""
        new = dict(replacements)
        for index in self.ancestry(roots):
            if index not in new:
                op, args, *_, table = self.nodes[index]
                if table:
                    new[index] = self.lookup(op, table, new[args[0]])
                else:
                    new[index] = self(op, *(new[arg] for arg in args)) if args else index
        return [new[root] for root in roots]

    def kernel(
        self,
        name: str,
        summary: str,
        inputs: Sequence[Input],
        outputs: Sequence[int],
        labels: Iterable[str] = (),
    ) -> Kernel:
        """Cut out the part of the graph that computes ``outputs``."""
        position = {index: at for at, index in enumerate(self.ancestry(outputs))}
        nodes = tuple(
            self.nodes[index]._replace(args=tuple(position[a] for a in self.nodes[index].args))
            for index in position
        )
        results = tuple(position[output] for output in outputs)
        return Kernel(name, summary, tuple(inputs), nodes, results, tuple(labels))

    def _intern(self, node: Node) -> int:
        if node not in self._indices:
            self._indices[node] = len(self.nodes)
            self.nodes.append(node)
        return self._indices[node]

    def _simplify(self, op: str, args: tuple[int, ...]) -> int | None:
        """A simpler node with the same value, if there is one. A constant operand comes first."""
        first, last = self.nodes[args[0]], self.nodes[args[-1]]
        match op:
            case "add" if args[0] == self.zero:
                return args[1]
            case "add" if args[0] == args[1]:
                return self.scale(2, args[0])
            case "add" | "sub" if last.op == "neg":
                return self("sub" if op == "add" else "add", args[0], last.args[0])
            case "add" if first.op == "neg":
                return self("sub", args[1], first.args[0])
            case "sub" if args[1] == self.zero:
                return args[0]
            case "sub" if args[0] == self.zero:
                return self("neg", args[1])
            case "mul" | "div" if args[0] == self.zero:
                return self.zero
            case "mul" if first.op == "const":
                return self._simplify_multiple(first.value, args[1])
            case "div" if args[1] == self.one:
                return args[0]
            case "neg" if first.op == "neg":
                return first.args[0]
            case "select" if args[1] == args[2]:
                return args[1]
            case "and" | "or" if "const" in (first.op, last.op):
                known, other = (first, args[1]) if first.op == "const" else (last, args[0])
                return other if bool(known.value) == (op == "and") else self.const(known.value)
        return None

    def _simplify_multiple(self, factor: float, index: int) -> int | None:
        node = self.nodes[index]
        if abs(factor) == 1:
            return index if factor > 0 else self("neg", index)
        if node.op == "mul" and self.nodes[node.args[0]].op == "const":
            return self.scale(factor * self.nodes[node.args[0]].value, node.args[1])
        return None
