"""The public names are documented, and whatever they give back can be imported too."""

import inspect
import re
import subprocess
import sys
import typing

import pytest
from support import ROOT

import symidg

PUBLIC = {name: getattr(symidg, name) for name in symidg.__all__}
CLASSES = {name: each for name, each in PUBLIC.items() if inspect.isclass(each)}
#: Only symidg makes these, so their constructors are not public.
MADE_BY_SYMIDG = {"Costs", "Logs", "Model"}
#: Passed from one function of symidg to another, and not for users to read.
OPAQUE = {("Costs", "reaction")}


def members(owner):
    """The functions behind a class's public methods and properties."""
    for name, member in vars(owner).items():
        for wrapped in ("__func__", "fget", "func"):
            member = getattr(member, wrapped, member)
        public = not name.startswith("_") and inspect.isfunction(member)
        if public and ":meta private:" not in (member.__doc__ or ""):
            yield member


def fields(owner):
    hints = typing.get_type_hints(owner)
    return {name: hint for name, hint in hints.items() if not name.startswith("_")}


FUNCTIONS = [each for each in PUBLIC.values() if inspect.isfunction(each)] + [
    member for owner in CLASSES.values() for member in members(owner)
]


def described(thing, *sections):
    """The names that these sections of a docstring describe."""
    found = re.findall(rf"^(?:{'|'.join(sections)}):\n((?: .*\n?)+)", inspect.getdoc(thing), re.M)
    return set(re.findall(r"^    \**(\w+): \S", "".join(found), re.M))


def parameters(function):
    return set(inspect.signature(function).parameters) - {"self", "cls"}


def own_types(hint):
    """The classes of symidg in an annotation."""
    if inspect.isclass(hint) and hint.__module__.startswith("symidg"):
        yield hint
    for argument in typing.get_args(hint):
        yield from own_types(argument)


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda each: each.__qualname__)
def test_function(function):
    assert function.__doc__
    assert described(function, "Args") == parameters(function)
    returned = typing.get_type_hints(function, localns=PUBLIC)["return"]
    assert set(own_types(returned)) <= set(CLASSES.values())
    if parameters(function) and returned is not type(None):
        assert "\nReturns:\n" in inspect.getdoc(function)


@pytest.mark.parametrize("name", CLASSES)
def test_class(name):
    owner = CLASSES[name]
    assert not owner.__doc__.startswith(f"{name}(")  # what a dataclass makes up
    wanted = set(fields(owner))
    if not (issubclass(owner, Exception) or name in MADE_BY_SYMIDG):
        wanted |= {each for each in parameters(owner) if not each.startswith("_")}
    assert described(owner, "Args", "Attributes") == wanted
    for field, hint in fields(owner).items():
        assert (name, field) in OPAQUE or set(own_types(hint)) <= set(CLASSES.values()), field


def test_the_reference_lists_every_name():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert sorted(re.findall(r"^\.\. auto\w+:: symidg\.(\w+)", page, re.M)) == sorted(PUBLIC)


def test_names_load_only_when_used():
    script = "import sys, symidg; assert not {'numpy', 'sympy', 'scipy'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=False).returncode == 0
