"""A Python module of ``casadi.Function`` objects, and the same functions serialised."""

from dataclasses import replace
from typing import Any

from symidg.emit.casadi import casadi_source
from symidg.emit.export.subject import Subject
from symidg.errors import InputError


def casadi_files(subject: Subject) -> dict[str, str]:
    import casadi

    if subject.single:
        raise InputError("CasADi computes in float64 only; leave out dtype (--dtype).")
    kernels = {kernel.name: kernel for kernel in subject.context["kernels"]}
    source = casadi_source(replace(subject.program, kernels=kernels))
    source += subject.render("casadi/additions.py")
    module: dict[str, Any] = {}
    exec(compile(source, subject.module, "exec"), module)
    functions = {name: each for name, each in module.items() if isinstance(each, casadi.Function)}
    files = {
        f"{subject.module}.py": source,
        "README.md": subject.render("casadi/README.md", functions=functions),
    }
    for name, function in functions.items():
        serialiser = casadi.StringSerializer()
        serialiser.pack(function)
        files[f"functions/{name}.casadi"] = serialiser.encode()
    return files
