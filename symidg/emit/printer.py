"""Print a kernel as statements. A back end says how its language spells each operation."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from symidg.emit.names import comment, identifier
from symidg.kernel.graph import Input, Kernel, Node
from symidg.kernel.tables import Table

# How tightly an expression binds.
LOOSE, SUM, PRODUCT, UNARY, ATOM = range(5)

_INFIX = {"add": ("+", SUM), "sub": ("-", SUM), "mul": ("*", PRODUCT), "div": ("/", PRODUCT)}
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "=="}
_NOUNS = {
    "add": "sum",
    "sub": "difference",
    "mul": "product",
    "div": "ratio",
    "neg": "minus",
    "select": "choice",
} | dict.fromkeys(("lt", "le", "eq", "and", "or", "not"), "test")
#: A longer expression gets a name, which keeps lines short and nesting shallow.
_LONGEST = 52
#: Choices nest no deeper than this. What lies below them is computed whichever branch is taken,
#: so that neither this printer nor a compiler has to follow a long Piecewise down.
_DEEPEST = 12


class Code(NamedTuple):
    """An expression, with how tightly it binds."""

    text: str
    binding: int = ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


Scope = dict[int, Code]


class Printer(ABC):
    """Prints one kernel. What is used twice is computed once, under a name."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self._inputs = {each.name: each for each in kernel.inputs}
        self._uses = Counter(arg for node in kernel.nodes for arg in node.args)
        self._uses.update(kernel.outputs)
        #: For each node, how many choices nest in it at most.
        self._depths: list[int] = []
        for node in kernel.nodes:
            below = max((self._depths[arg] for arg in node.args), default=0)
            self._depths.append(below + (node.op == "select"))
        self._stems: Counter[str] = Counter()
        self._names: set[str] = set()

    @abstractmethod
    def constant(self, value: float) -> str: ...

    @abstractmethod
    def read(self, source: Input, index: int) -> str: ...

    @abstractmethod
    def call(self, op: str, operands: Sequence[Code]) -> Code:
        """A library function or a logical operation."""

    @abstractmethod
    def lookup(self, op: str, table: Table, at: Code) -> Code:
        """A table's value or slope."""

    @abstractmethod
    def select(self, node: Node, scope: Scope, lines: list[str]) -> Code:
        """Only the condition is in ``scope`` for sure: ``compute`` gives the branches."""

    @abstractmethod
    def define(self, name: str, node: Node, value: str) -> str: ...

    @abstractmethod
    def write(self, index: int, value: Code, label: str) -> str: ...

    def body(self) -> list[str]:
        """The lines that compute and write all outputs."""
        lines: list[str] = []
        scope: Scope = {}
        certain = self._certain(self.kernel.outputs, scope)
        done = 0
        labels = self.kernel.labels or [""] * len(self.kernel.outputs)
        for at, (output, label) in enumerate(zip(self.kernel.outputs, labels, strict=True)):
            # Writing each output as soon as it is known frees its register.
            while output not in scope:
                self._visit(certain[done], scope, lines)
                done += 1
            lines.append(self.write(at, scope[output], comment(label)[:_LONGEST]))
        return lines

    def compute(self, root: int, scope: Scope, lines: list[str]) -> Code:
        """The value of a node; what it needs is added to ``scope`` and ``lines``."""
        for index in self._certain([root], scope):
            self._visit(index, scope, lines)
        return scope[root]

    def fresh(self, stem: str, numbered: bool = True) -> str:
        """An unused name. With a number or a prefix, it cannot be a keyword of any language."""
        name = stem
        while (numbered and name == stem) or name in self._names:
            self._stems[stem] += 1
            name = f"{stem}_{self._stems[stem]}"
        self._names.add(name)
        return name

    def _certain(self, roots: Iterable[int], scope: Scope) -> list[int]:
        """What ``roots`` need whichever branches are taken, and ``scope`` lacks."""
        found: set[int] = set()
        pending = list(roots)
        while pending:
            index = pending.pop()
            if index not in found and index not in scope:
                found.add(index)
                node = self.kernel.nodes[index]
                branches = node.args[1:] if node.op == "select" else ()
                pending += node.args[:1] if branches else node.args
                pending += [arg for arg in branches if self._depths[arg] >= _DEEPEST]
        return sorted(found)

    def _visit(self, index: int, scope: Scope, lines: list[str]) -> None:
        node = self.kernel.nodes[index]
        code = self.expression(node, scope, lines)
        if node.op == "input":
            source = self._inputs[node.source[0]]
            label = identifier(source.labels[node.source[1]])[:24] if source.labels else ""
            name = self.fresh(f"{source.name[0]}_{label}", numbered=False) if label else ""
        else:
            shared = self._uses[index] > 1 and node.op != "const" and not code.text.isidentifier()
            name = self._name(node) if shared or len(code.text) > _LONGEST else ""
        if name:
            lines.append(self.define(name, node, code.text))
        scope[index] = Code(name) if name else code

    def _name(self, node: Node) -> str:
        square = node.op == "mul" and node.args[0] == node.args[1]
        return self.fresh("square" if square else _NOUNS.get(node.op, node.op))

    def expression(self, node: Node, scope: Scope, lines: list[str]) -> Code:
        if node.op == "const":
            text = self.constant(node.value)
            return Code(text, UNARY if text.startswith("-") else ATOM)
        if node.op == "input":
            return Code(self.read(self._inputs[node.source[0]], node.source[1]))
        if node.op == "select":
            return self.select(node, scope, lines)
        operands = [scope[arg] for arg in node.args]
        left, right = operands[0], operands[-1]
        if node.table:
            return self.lookup(node.op, node.table, left)
        if node.op == "neg":
            return Code(f"-{left.within(ATOM)}", UNARY)
        if node.op in _INFIX:
            # The right side keeps its brackets: floating-point arithmetic is not associative.
            sign, binding = _INFIX[node.op]
            return Code(f"{left.within(binding)} {sign} {right.within(binding + 1)}", binding)
        if node.op in _COMPARISONS:
            return Code(f"{left.within(SUM)} {_COMPARISONS[node.op]} {right.within(SUM)}", LOOSE)
        return self.call(node.op, operands)
