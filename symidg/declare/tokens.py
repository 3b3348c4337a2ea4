"""Cut the text of an expression into numbers, names and operators."""

import re
from collections.abc import Iterator
from typing import NamedTuple

#: What word processors and papers put in place of ASCII operators.
_TYPESET = str.maketrans("−–×·⋅∗÷", "--****/") | {ord("≤"): "<=", ord("≥"): ">=", ord("≠"): "!="}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED + "⁻", "0123456789-")

#: A name that needs no quotes. The range holds combining accents, such as the dot of a rate.
NAME = re.compile(rf"[^\W\d{_RAISED}](?:[^\W{_RAISED}]|[\u0300-\u036f])*")

#: A list of plain numbers. It is one token, since a lookup table may have thousands.
NUMBERS = re.compile(r"\[[-+0-9.eE\s]*+,[-+0-9.eE,\s]*+\]")

_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
    |(?P<name>{NAME.pattern})
    |`(?P<quoted>(?:[^`]|``)+)`
    |(?P<string>"[^"]*"|'[^']*')
    |(?P<numbers>{NUMBERS.pattern})
    |(?P<raised>⁻?[{_RAISED}]+)
    |(?P<operator>\*\*|[<>=!]=|&&|\|\||\S)""",
    re.VERBOSE,
)


class Token(NamedTuple):
    """A ``number``, ``numbers``, ``name``, ``quoted`` name, ``string``, ``operator`` or ``end``."""

    kind: str
    text: str
    position: int


def tokenize(source: str) -> Iterator[Token]:
    """The tokens of ``source``. Any other character is an operator, for the parser to refuse."""
    for match in _TOKEN.finditer(source):
        kind, position = str(match.lastgroup), match.start()
        text = match[kind]
        if kind == "raised":
            yield Token("operator", "**", position)
            yield Token("number", text.translate(_LOWERED), position)
        elif kind == "quoted":
            yield Token(kind, text.replace("``", "`"), position)
        elif kind == "string":
            yield Token(kind, text[1:-1], position)
        else:
            yield Token(kind, text if kind == "name" else text.translate(_TYPESET), position)
    yield Token("end", "", len(source))
