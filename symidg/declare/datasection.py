"""How a log's columns give the game's states and controls."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import sympy as sp
from sympy.logic.boolalg import Boolean

from symidg.declare.in_time import without_calls
from symidg.declare.parser import as_condition, as_quantity
from symidg.declare.scope import Scope, as_symbol, as_sympy
from symidg.declare.time_units import TIME_UNITS, USUAL_TIME_UNITS
from symidg.declare.trees import subexpressions, substitute
from symidg.declare.values import Declared, FrozenMapping, as_name, as_table, as_tuple, at, freeze
from symidg.errors import InputError, check_choice
from symidg.kernel.lower import lower_kernel


@dataclass(frozen=True, init=False)
class DataSection(Declared):
    """How logs give a game's channels: its ``[data]`` section, and ``Game.data``.

    In its expressions a symbol is the game's parameter of that name, or else a column.

    Args:
        time: The name of the column of times, or False if there is none.
        keep: A condition that is true for the rows to use.
        columns: An expression for some states, signals and controls, by name. One that is left out
            is the column of its own name.
        time_unit: The unit of the times, such as ``"ms"``.
        run: The name of the column that tells the runs apart.
        unrecorded: The controls to reconstruct from the motion.
    """

    time: str | Literal[False] | None
    keep: Boolean | None
    columns: Mapping[str, sp.Expr]
    time_unit: str | None = None
    run: str | None = None
    unrecorded: tuple[str, ...] = ()

    def __init__(
        self,
        time: str | Literal[False] | None = None,
        keep: Boolean | str | None = None,
        columns: Mapping[Any, Any] | None = None,
        time_unit: str | None = None,
        run: str | None = None,
        unrecorded: Any = (),
    ) -> None:
        given = {"time": time, "keep": keep, "columns": columns, "time_unit": time_unit, "run": run}
        _fill(self, given | {"unrecorded": unrecorded}, {})


def resolve_data(
    data: Any, scope: Scope, parameters: Mapping[sp.Symbol, float], controls: Sequence[sp.Symbol]
) -> DataSection:
    """A ``DataSection``, or a table with its keys, checked against a game."""
    with at("data"):
        given = vars(data) if isinstance(data, DataSection) else as_table(data)
        if "estimate" in given:
            raise InputError("estimate is a key of the game; move it above the first [section].")
        for key in given:
            check_choice("key", key, ("time", "time_unit", "run", "keep", "unrecorded", "columns"))
    with at("data.columns"):
        channels = [symbol for symbol in scope.names.values() if symbol not in parameters]
        columns = scope.table(given.get("columns"), channels, "state or control")
    section = DataSection()
    _fill(section, {**given, "columns": columns}, {p.name: p for p in parameters})
    with at("data.unrecorded"):
        for name in section.unrecorded:
            check_choice("control", name, (control.name for control in controls))
            if name in section.columns:
                raise InputError(f"{name} has a column too; keep one of the two.")
    return section


def _fill(
    section: DataSection, given: Mapping[str, Any], parameters: Mapping[str, sp.Symbol]
) -> None:
    time, unit, run, keep, columns = map(given.get, ("time", "time_unit", "run", "keep", "columns"))
    with at("data.time"):
        time = time if time is None or time is False else _column(time)
    with at("data.time_unit"):
        unit = (
            None if unit is None else unicodedata.normalize("NFKC", as_name(unit)).strip().lower()
        )
        if unit is not None and unit not in TIME_UNITS:
            check_choice("unit of time", unit, USUAL_TIME_UNITS)
    with at("data.run"):
        run = None if run is None else _column(run)
    with at("data.keep"):
        keep = None if keep is None or keep is True else as_condition(_read(keep, parameters))
    with at("data.columns"):
        expressions = {as_symbol(key).name: value for key, value in as_table(columns).items()}
    for name, value in expressions.items():
        with at(f"data.columns.{name}"):
            expressions[name] = as_quantity(_read(value, parameters))
    with at("data.unrecorded"):
        listed = as_tuple(given.get("unrecorded") or ())
        freeze(section, unrecorded=tuple(dict.fromkeys(as_symbol(each).name for each in listed)))
    columns = FrozenMapping(expressions)
    freeze(section, time=time, keep=keep, columns=columns, time_unit=unit, run=run)


def _column(value: object) -> str:
    """A column's name, which may be in the backticks that an expression would need."""
    name = as_name(value)
    return name[1:-1] if len(name) > 2 and name[0] == name[-1] == "`" else name


def _read(value: object, parameters: Mapping[str, sp.Symbol]) -> sp.Basic:
    """``value`` with one symbol for each name, whatever assumptions it was given."""
    expression = as_sympy(value, parameters, columns=True)
    symbols = {
        part: parameters.get(part.name, sp.Symbol(part.name))
        for part in subexpressions(expression)
        if part.is_Symbol
    }
    expression = substitute(expression, symbols)
    lower_kernel([without_calls("rate", expression)], list(set(symbols.values())))
    return expression
