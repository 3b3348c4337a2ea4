"""A kernel as data, for the interpreter in tape.h: it needs no compiler, whatever its size.

An instruction is an operation's number, the slot that it fills, and its operands. All of a sum of
products is one instruction, so a matrix costs one for each row.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from symidg.kernel.graph import Kernel
from symidg.kernel.operations import CONDITIONS, LIBRARY

OPERATIONS = ("end", "sum", "output", "div", "select", *CONDITIONS, *LIBRARY)
_SIGNS = {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}
#: Stands among the nodes for the slot that holds 1.
_ONE = -1


class Tape(NamedTuple):
    words: list[int]
    #: They follow the shared inputs.
    coefficients: list[float]


class _Term(NamedTuple):
    """A coefficient's place among the shared values, and one or two nodes."""

    coefficient: int
    factors: list[int]


def record(kernel: Kernel) -> Tape:
    """The kernel must have no lookup tables."""
    return _Recorder(kernel).tape()


class _Recorder:
    def __init__(self, kernel: Kernel) -> None:
        self._kernel, self._nodes = kernel, kernel.nodes
        self._uses = Counter(arg for node in kernel.nodes for arg in node.args)
        self._uses.update(kernel.outputs)
        self._coefficients: dict[float, int] = {}
        self._shared_size = sum(each.size for each in kernel.inputs if each.shared)
        self._varying_size = sum(each.size for each in kernel.inputs if not each.shared)
        shared = {each.name for each in kernel.inputs if each.shared}
        #: The place of each input node, among the shared values or the slots.
        self._shared: dict[int, int] = {}
        self._slots = {_ONE: self._varying_size}
        for index, node in enumerate(kernel.nodes):
            if node.op == "input":
                name, at = node.source
                (self._shared if name in shared else self._slots)[index] = (
                    kernel.start_of(name) + at
                )

    def tape(self) -> Tape:
        sums, operands, last_use = self._plan()
        written: dict[int, list[int]] = {}
        for at, index in enumerate(self._kernel.outputs):
            written.setdefault(index, []).append(at)
        slots, count = self._slots, self._varying_size + 1
        free: list[int] = []
        words: list[int] = []
        for index in sorted(operands.keys() | written.keys()):
            if index in operands:
                slots[index], count = (free.pop(), count) if free else (count, count + 1)
                op = "sum" if index in sums else self._nodes[index].op
                words += [OPERATIONS.index(op), slots[index]]
                words += (
                    self._terms(sums[index])
                    if index in sums
                    else map(slots.__getitem__, operands[index])
                )
            for at in written.get(index, ()):
                words += [OPERATIONS.index("output"), at, slots[index]]
            done = {index, *operands.get(index, ())} & operands.keys() if index in operands else ()
            free += sorted(slots[each] for each in done if last_use.get(each, each) == index)
        words = [self._varying_size, count, *words, OPERATIONS.index("end")]
        return Tape(words, [*self._coefficients])

    def _plan(self) -> tuple[dict[int, list[_Term]], dict[int, list[int]], dict[int, int]]:
        """For the nodes that get an instruction: terms, operands and the last user."""
        sums, operands, last_use = {}, {}, dict[int, int]()
        outputs = set(self._kernel.outputs)
        for index in reversed(range(len(self._nodes))):
            if index in self._slots or not (index in last_use or index in outputs):
                continue
            operands[index] = [*self._nodes[index].args]
            if self._nodes[index].op not in OPERATIONS:
                sums[index] = [*self._summands(index)]
                operands[index] = [each for term in sums[index] for each in term.factors]
            for each in operands[index]:
                last_use.setdefault(each, index)
        return sums, operands, last_use

    def _summands(self, root: int) -> Iterator[_Term]:
        pending = [(root, 1)]
        while pending:
            index, sign = pending.pop()
            node = self._nodes[index]
            if node.op in _SIGNS and (index == root or self._uses[index] == 1):
                parts = zip(node.args, _SIGNS[node.op], strict=True)
                pending += reversed([(arg, sign * each) for arg, each in parts])
            else:
                yield self._product(index, sign, root)

    def _product(self, index: int, scale: float, root: int) -> _Term:
        factors, pending = list[int](), [index]
        while pending:
            node = self._nodes[at := pending.pop()]
            if node.op == "const":
                scale *= node.value
            elif (
                node.op == "mul"
                and (at == root or self._uses[at] == 1)
                and sum(self._nodes[each].op != "const" for each in (*node.args, *pending))
                + len(factors)
                <= 2
            ):
                pending += node.args
            else:
                factors.append(at)
        weight = next((each for each in factors if each in self._shared), None)
        if weight is not None and scale == 1:
            factors.remove(weight)
            return _Term(self._shared[weight], factors or [_ONE])
        place = self._coefficients.setdefault(scale, self._shared_size + len(self._coefficients))
        return _Term(place, factors or [_ONE])

    def _terms(self, terms: list[_Term]) -> list[int]:
        terms = sorted(terms, key=lambda term: len(term.factors))
        linear = sum(len(term.factors) == 1 for term in terms)
        words = [linear, len(terms) - linear]
        for coefficient, factors in terms:
            words += [coefficient, *(self._slots[each] for each in factors)]
        return words
