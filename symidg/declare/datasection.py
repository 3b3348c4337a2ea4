"""How a log's columns give the game's states and controls."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from symidg.declare.parser import as_condition, as_quantity
from symidg.declare.scope import Scope, as_symbol, as_sympy
from symidg.declare.trees import subexpressions, substitute
from symidg.declare.values import Declared, FrozenMapping, as_name, as_table, at, freeze
from symidg.errors import check_choice
from symidg.kernel.lower import lower_kernel


@dataclass(frozen=True, init=False)
class DataSection(Declared):
    """The ``[data]`` section of a game.

    ``time`` names the column of times, and ``keep`` is true for the rows to use. ``columns`` maps
    the name of a state or a control to an expression; one that is left out is the column of its own
    name. In these expressions a symbol is the game's parameter of that name, or else a column.
    """

    time: str | None
    keep: Boolean | None
    columns: Mapping[str, sp.Expr]

    def __init__(
        self,
        time: str | None = None,
        keep: Boolean | str | None = None,
        columns: Mapping[Any, Any] | None = None,
    ) -> None:
        _fill(self, time, keep, columns, {})


def resolve_data(data: Any, scope: Scope, parameters: Mapping[sp.Symbol, float]) -> DataSection:
    """A ``DataSection``, or a table with its keys, checked against a game."""
    with at("data"):
        given = vars(data) if isinstance(data, DataSection) else as_table(data)
        for key in given:
            check_choice("key", key, ("time", "keep", "columns"))
    with at("data.columns"):
        channels = [symbol for symbol in scope.names.values() if symbol not in parameters]
        columns = scope.table(given.get("columns"), channels, "state or control")
    section = DataSection()
    _fill(section, given.get("time"), given.get("keep"), columns, {p.name: p for p in parameters})
    return section


def _fill(
    section: DataSection, time: Any, keep: Any, columns: Any, parameters: Mapping[str, sp.Symbol]
) -> None:
    with at("data.time"):
        time = None if time is None else as_name(time)
    with at("data.keep"):
        keep = None if keep is None or keep is True else as_condition(_read(keep, parameters))
    with at("data.columns"):
        expressions = {as_symbol(key).name: value for key, value in as_table(columns).items()}
    for name, value in expressions.items():
        with at(f"data.columns.{name}"):
            expressions[name] = as_quantity(_read(value, parameters))
    freeze(section, time=time, keep=keep, columns=FrozenMapping(expressions))


def _read(value: object, parameters: Mapping[str, sp.Symbol]) -> sp.Basic:
    """``value`` with one symbol for each name, whatever assumptions it was given."""
    expression = as_sympy(value, parameters, columns=True)
    symbols = {
        part: parameters.get(part.name, sp.Symbol(part.name))
        for part in subexpressions(expression)
        if part.is_Symbol
    }
    expression = substitute(expression, symbols)
    lower_kernel([expression], list(set(symbols.values())))
    return expression
