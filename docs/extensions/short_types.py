"""Show in the API reference the types that users get back, without NumPy's long aliases."""

import inspect
import re
import types
import typing
from typing import Any

from sphinx.application import Sphinx

import symidg

_PUBLIC = {name: getattr(symidg, name) for name in symidg.__all__}


def _short(hint: Any) -> str:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return " | ".join(map(_short, arguments))
    if origin is typing.Literal:
        return type(arguments[0]).__name__
    name = {...: "...", type(None): "None"}.get(hint) or (origin or hint).__name__
    if name in ("ndarray", "NDArray"):
        return "ndarray"
    return f"{name}[{', '.join(map(_short, arguments))}]" if arguments else name


def _signature(*event: Any) -> tuple[str, str | None] | None:
    _, kind, _, thing, _, signature, _ = event
    if kind in ("function", "method"):
        return signature, _short(typing.get_type_hints(thing, localns=_PUBLIC)["return"])
    made_by_users = thing is symidg.Cost or "Args:" in (inspect.getdoc(thing) or "")
    return ("", None) if kind == "class" and not made_by_users else None


def _attributes(*event: Any) -> None:
    _, kind, _, thing, _, lines = event
    hints = typing.get_type_hints(thing) if kind == "class" else {}
    for at, line in reversed(list(enumerate(lines))):
        if (found := re.fullmatch(r"\.\. attribute:: (\w+)", line)) and found[1] in hints:
            lines.insert(at + 1, f"   :type: {_short(hints[found[1]])}")


def _properties(*event: Any) -> None:
    """Napoleon would take all before a colon in the first line for the type."""
    _, kind, _, _, _, lines = event
    if kind == "property" and lines:
        lines[:0] = ["..", ""]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-signature", _signature)
    app.connect("autodoc-process-docstring", _properties, priority=400)
    app.connect("autodoc-process-docstring", _attributes, priority=600)  # after Napoleon's
