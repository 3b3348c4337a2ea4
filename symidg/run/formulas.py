"""Write weighted sums as equations, in plain text and in LaTeX."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from symidg.arrays import Array
from symidg.derive.program import Term
from symidg.kernel.wording import rounded

ONE = Term("1", "1")
_LONGEST_TERM, _BRIEFLY = 300, 10


@dataclass(frozen=True, eq=False)
class Formula:
    """``left`` is the sum of the weighted terms."""

    left: Term
    weights: Array
    terms: Sequence[Term]
    #: Whether to show only the first terms.
    briefly: bool = False

    @property
    def right(self) -> Term:
        shown = _BRIEFLY if self.briefly else len(self.terms)
        text, latex = weighted_sum(self.weights[:shown], self.terms[:shown])
        if hidden := np.count_nonzero(self.weights[shown:]):
            return Term(
                f"{text} + [{hidden} more terms]", rf"{latex} + \text{{[{hidden} more terms]}}"
            )
        return Term(text, latex)

    def __str__(self) -> str:
        return f"{self.left.text} = {self.right.text}"

    @property
    def latex(self) -> str:
        return f"{self.left.latex} &= {self.right.latex}"


def indexed(letter: str, *players: int) -> Term:
    """Q_1 or R_12: in equations, players count from 1."""
    index = ("," if max(players) > 8 else "").join(str(player + 1) for player in players)
    return Term(f"{letter}_{index}", f"{letter}_{{{index}}}")


def number(value: float, digits: int = 6) -> Term:
    text = f"{value + 0.0:.{digits}g}"
    mantissa, _, exponent = text.partition("e")
    return Term(text, rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else text)


def weighted_sum(weights: Array, terms: Sequence[Term], digits: int = 6) -> Term:
    """The sum of the terms that have a weight."""
    text = latex = ""
    hidden = 0
    for weight, term in zip(weights, terms, strict=True):
        if weight and is_long(term):
            hidden += 1
        elif weight:
            product = _product(number(abs(weight), digits), Term(*map(rounded, term)))
            sign = (" - " if text else "-") if weight < 0 else (" + " if text else "")
            text, latex = text + sign + product.text, latex + sign + product.latex
    if hidden:
        sign, rest = " + " if text else "", f"[{hidden} term(s) too long to show]"
        text, latex = text + sign + rest, rf"{latex}{sign}\text{{{rest}}}"
    return Term(text or "0", latex or "0")


def significant(weights: Array, sizes: Array) -> Array:
    """The weights, with 0 for terms of these ``sizes`` that add only rounding error to the sum."""
    shares = abs(weights * sizes)
    return np.where(shares < 1e-9 * shares.max(initial=0), 0.0, weights)


def as_latex(lines: Iterable[str]) -> str:
    """Lines that align at their ``&``, as display mathematics for a notebook."""
    return "$$\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}$$"


def is_long(term: Term) -> bool:
    """Whether a term would fill lines, and is only counted."""
    return len(rounded(term.text)) > _LONGEST_TERM


def _product(factor: Term, term: Term) -> Term:
    if term == ONE:
        return factor
    outermost, count = term.text, 1
    while count:
        outermost, count = re.subn(r"\([^()]*\)", "", outermost)
    if re.search(r"^-| [-+] ", outermost):
        term = Term(f"({term.text})", rf"\left({term.latex}\right)")
    if factor == ONE:
        return term
    space = r" \cdot " if term.latex[0].isdigit() else " "
    return Term(f"{factor.text}*{term.text}", f"{factor.latex}{space}{term.latex}")
