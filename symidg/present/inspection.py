"""What was derived from a game, in words."""

from collections.abc import Iterable, Iterator

import sympy as sp

from symidg.build.model import Model, system_of
from symidg.declare.notation import text
from symidg.derive.program import PlayerLayout
from symidg.derive.symbolic import to_sympy
from symidg.kernel.wording import rounded
from symidg.run.collocation import Collocation, domain_box


def describe_model(model: Model) -> str:
    """The dynamics and, for each player, the bases and the rows of each regression."""
    system = system_of(model)
    program = system.program
    points = Collocation.of(system, domain_box(system))
    rates = to_sympy(program.kernels["dynamics"], {})
    lines = [repr(model)[1:-1]]
    lines += [f"Parameter {name} = {value:g}" for name, value in model.parameters.items()]
    lines += ["", "Dynamics"]
    lines += [
        f"  {f'next {name}' if program.discrete else f'd({name})/dt'} = {text(rate)}"
        for name, rate in zip(program.state_names, rates, strict=True)
    ]
    for index, player in enumerate(program.players):
        lines += ["", f"Player {index + 1}, {player.name}", *_player(points, player)]
    lines += ["", "mu_* is a control's policy less its trim, and *_dot a rate under that policy."]
    return "\n".join(lines)


def _player(points: Collocation, player: PlayerLayout) -> Iterator[str]:
    program = points.system.program
    basis = [term.text for term in player.value_basis]
    yield f"  Cost basis:    {_row(term.text for term in player.cost_basis)}"
    yield f"  Value basis:   {_row(basis)}"
    yield f"  Reduced basis: {_row(basis[column] for column in player.reduced)}"
    if program.coupled:  # dH/du then depends on the policy, and is too long to read
        for index in player.controls:
            rank = points.whiteners[index].shape[1]
            yield f"  Control {program.control_names[index]}: structural rank {rank}"
            yield f"    Policy terms: {_row(term.text for term in program.controls[index].terms)}"
        return
    unused = [sp.S.Zero] * program.policy_size
    slopes = to_sympy(program.kernels["stationarity_rows"], {"policy_weights": unused})
    for index in player.controls:
        control = program.controls[index]
        row = slopes[control.stationarity][1:]
        rank = points.whiteners[index].shape[1]
        yield f"  Control {control.name}: structural rank {rank} of {len(player.reduced)}"
        yield f"    Policy regressor: {_row(text(-row[column] / 2) for column in player.reduced)}"
        yield f"    Stationarity row: R: 2*mu_{control.name}; V: {_row(map(text, row))}"
    yield "  HJB row"
    yield f"    R: {_row(f'mu_{name}**2' for name in program.control_names)}"
    yield f"    Q: {_row(term.text for term in player.cost_basis)}"
    states = list(map(sp.Symbol, program.state_names))
    velocity = [sp.Symbol(f"{state}_dot") for state in states]
    rates = to_sympy(program.auxiliary["value_rates"], {"velocity": velocity})
    first = sum(len(each.value_basis) for each in program.players[: program.players.index(player)])
    yield (
        f"    V: {_row(map(text, rates[first : first + len(basis)]))}"
        + f" - {program.discount:g} * value basis" * bool(program.discount)
    )


def _row(entries: Iterable[str]) -> str:
    return rounded(f"[{', '.join(entries)}]")
