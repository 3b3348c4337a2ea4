"""The text of an FMI 2.0 co-simulation FMU of the learner: its description and its sources."""

import uuid
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import NamedTuple

from symidg.derive.program import Program
from symidg.emit import learner_layout as layout
from symidg.emit.export.subject import Subject


class Variable(NamedTuple):
    """A variable of the FMU. Its place in the list of all is its value reference."""

    name: str
    causality: str
    description: str
    #: A parameter's C expression in the options; an output's in ``publish``.
    member: str = ""
    start: float = 0
    type: str = "Real"


def fmu_files(subject: Subject) -> dict[str, str]:
    """All of the archive but its binary."""
    files = {
        f"sources/{PurePosixPath(name).name}": text for name, text in subject.library().items()
    }
    del files[f"sources/{subject.prefix}_model.c"], files[f"sources/{subject.prefix}_defaults.c"]
    for name in ("fmi.h", "fmu.c"):
        files[f"sources/{subject.prefix}_{name}"] = subject.render(f"fmu/{name}")
    names = {
        "variables": _variables(subject),
        "sources": sorted(PurePosixPath(name).name for name in files if name.endswith(".c")),
    }

    def with_guid(guid: str) -> dict[str, str]:
        return files | {
            "modelDescription.xml": subject.render("fmu/modelDescription.xml", guid=guid, **names),
            "documentation/index.html": subject.render("fmu/index.html", **names),
            f"sources/{subject.prefix}_variables.h": subject.render(
                "fmu/variables.h", guid=guid, **names
            ),
        }

    # The GUID ties a description to its binary, so it is a fingerprint of all that is in them.
    return with_guid(f"{{{uuid.uuid5(uuid.NAMESPACE_OID, repr(with_guid('')))}}}")


def _variables(subject: Subject) -> list[Variable]:
    """The states, controls and parameters keep their names; ours give way to them."""
    program = subject.program
    found = [Variable(name, "input", "A state") for name in program.state_names]
    found += [
        Variable(each.name, "input", "A signal", start=each.nominal) for each in program.signals
    ]
    found += [Variable(name, "input", "A control") for name in program.control_names]
    found += [
        Variable(name, "parameter", "A parameter of the game", f"parameters[{at}]", value)
        for at, (name, value) in enumerate(program.parameters.items())
    ]
    taken = {variable.name for variable in found}
    for variable in (*_options(program), *_outputs(program)):
        name = variable.name
        while name in taken:
            name += "_"
        taken.add(name)
        found.append(variable._replace(name=name))
    return found


def _options(program: Program) -> Iterator[Variable]:
    """Importers differ on infinite and NaN start values, so 0 stands for an open option."""

    def option(name: str, meaning: str, member: str = "", start: float = 0) -> Variable:
        kind = "Integer" if name in ("law", "seed") else "Real"
        return Variable(name, "parameter", meaning, member or name, start, kind)

    meanings = {field.name: field.meaning for field in layout.options(program)}
    yield option("law", "0: recursive least squares. 1: the paper's gradient laws.")
    yield option("seed", meanings["seed"])
    yield option("forgetting_time", "In seconds; data that old count 1/e. 0: never forget.")
    yield option("tolerance", meanings["tolerance"], start=layout.TOLERANCE)
    yield option("window", meanings["window"], start=layout.WINDOW)
    for at, (side, hertz) in enumerate(zip(("low", "high"), layout.FREQUENCIES, strict=True)):
        meaning = "The paper's law: a limit of the probing frequencies, in hertz."
        yield option(f"frequency_{side}", meaning, f"frequencies[{at}]", hertz)
    for at, player in enumerate(program.players):
        for rate, symbol in (("policy_rate", "tau"), ("cost_rate", "kappa")):
            meaning = f"The paper's {symbol}. 0: from the regressors' scale."
            yield option(f"{player.name}.{rate}", meaning, f"{rate}[{at}]")
        if program.reacts:
            yield option(
                f"{player.name}.delay", meanings["delay"], f"delay[{at}]", player.delay or 0
            )
    for at, (state, sides) in enumerate(zip(program.input_names, program.domain, strict=True)):
        for name, edge in zip(("domain_low", "domain_high"), sides or (0, 0), strict=True):
            meaning = f"The range of {state} to probe. Both 0: follow the data."
            yield option(f"{name}[{at + 1}]", meaning, f"{name}[{at}]", edge)


def _outputs(program: Program) -> Iterator[Variable]:
    def output(name: str, meaning: str, member: str, kind: str = "Real") -> Variable:
        return Variable(name, "output", meaning, member, type=kind)

    meaning = "Of the last sample. 0: accepted. 1: not finite. 2: the game is not finite there."
    yield output("status", meaning, "status", "Integer")
    for index, player in enumerate(program.players):
        labels = program.weight_names(player)
        for kind in ("control_weights", "state_weights", "value_weights"):
            for at, label in enumerate(labels[getattr(player, kind)]):
                yield output(f"{player.name}.{kind}[{at + 1}]", label, f"{kind}[{index}][{at}]")
        for name, meaning, kind in (
            ("excitation", "From 0, if the samples do not show the whole policy, to 1.", "Real"),
            ("residual", "What the weights leave of their equations, relatively.", "Real"),
            ("converged", "Whether all players are excited and these weights settled.", "Boolean"),
        ):
            yield output(f"{player.name}.{name}", meaning, f"progress[{index}].{name}", kind)
    for at, label in enumerate(program.kernels["policy_rows"].labels):
        yield output(f"policy_weights[{at + 1}]", label, f"policy_weights[{at}]")
    fed = [(u, term) for u in program.controls for term in program.players[u.player].feedforward]
    for at, (control, term) in enumerate(fed):
        label = f"{control.name}: {term.text}"
        yield output(f"feedforward_weights[{at + 1}]", label, f"feedforward_weights[{at}]")
