"""``symidg simulate``."""

import csv
import io
import re
from pathlib import Path
from typing import TYPE_CHECKING

import click

import symidg
from symidg.present.cli import shared

if TYPE_CHECKING:
    from symidg.arrays import Array
    from symidg.derive.program import Program

_MOST_SAMPLES = 10**7
_NUMBERS = re.compile(r"[-+]?[\d.][-+\d.eE,\s]*")


class _JoiningStarts(click.Command):
    """Lets ``--start 3 -1`` mean ``--start 3,-1``; click's options take a fixed count of words."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        joined: list[str] = []
        for word in args:
            if joined[-2:-1] == ["--start"] and _NUMBERS.fullmatch(word):
                joined[-1] += f",{word}"
            else:
                joined.append(word)
        return super().parse_args(ctx, joined)


@click.command(cls=_JoiningStarts)
@shared.game_argument
@click.option(
    "--costs", "costs_file", type=shared.FILE, required=True, help="A result, or just its weights."
)
@click.option(
    "--start",
    "starts",
    metavar="X1,X2,...",
    multiple=True,
    required=True,
    help="The state at which a run starts; may be repeated.",
)
@click.option(
    "--signal",
    "courses",
    metavar="NAME=FORMULA",
    multiple=True,
    help='A signal over the time t, as in "ref=sin(t)"; may be repeated.  [default: nominal]',
)
@click.option("--duration", type=float, default=5.0, show_default=True, help="Seconds of each run.")
@click.option("--dt", type=float, default=0.01, show_default=True, help="Seconds between samples.")
@click.option(
    "-o", "--output", type=shared.FILE, help="Save the runs as CSV, instead of printing them."
)
@shared.set_option
@shared.backend_option
def simulate(
    game_file: Path,
    costs_file: Path,
    starts: tuple[str, ...],
    courses: tuple[str, ...],
    duration: float,
    dt: float,
    output: Path | None,
    parameters: dict[str, float],
    backend: str | None,
) -> None:
    """Solve the game for given costs, and simulate runs of its equilibrium."""
    import numpy as np

    from symidg.build.model import system_of
    from symidg.files import write_atomically
    from symidg.run.costs import Costs
    from symidg.run.results.storage import load_costs

    if not 0 < dt <= duration <= dt * _MOST_SAMPLES:
        raise symidg.InputError(
            f"--duration must be from 1 to {_MOST_SAMPLES} times a positive --dt."
        )
    shared.check_outputs([output], [game_file, costs_file])
    _, model = shared.compiled(game_file, backend, {})
    program = system_of(model).program
    costs, stored = load_costs(costs_file, program)
    x = np.vstack([_states(start, program) for start in starts])
    t = np.arange(round(duration / dt) + 1) * dt
    signals = _signals(courses, t, program)
    if costs.domain is None:
        extent = np.hstack([[each.min(axis=0), each.max(axis=0)] for each in (x, signals)])
        costs = Costs(costs, extent, costs.reaction)
    equilibrium = symidg.solve_nash(model.with_parameters({**stored, **parameters}), costs)
    click.echo(str(equilibrium), err=output is None)
    table = _as_csv(equilibrium.simulate(x, t, signals), program)
    if output:
        write_atomically(output, table)
    else:
        click.echo(table, nl=False)


def _states(start: str, program: "Program") -> list[list[float]]:
    count = len(program.states)
    try:
        values = [float(word) for word in re.split(r"[,;\s]+", start.strip("[]() "))]
    except ValueError:
        values = []
    if not values or len(values) % count or not all(abs(value) < float("inf") for value in values):
        raise symidg.InputError(
            f"--start {start} must be {count} finite numbers, for {', '.join(program.state_names)}."
        )
    return [values[first : first + count] for first in range(0, len(values), count)]


def _signals(courses: tuple[str, ...], t: "Array", program: "Program") -> "Array":
    from symidg.declare.scope import Scope
    from symidg.declare.values import at
    from symidg.errors import check_choice
    from symidg.kernel.evaluate import evaluate
    from symidg.kernel.lower import lower_kernel

    scope = Scope(["t"])
    formulas = {signal.name: scope.expression(signal.nominal) for signal in program.signals}
    for course in courses:
        name, _, formula = course.partition("=")
        with at(f"--signal {course}"):
            check_choice("signal", name.strip(), formulas)
            formulas[name.strip()] = scope.expression(formula)
    return evaluate(lower_kernel([*formulas.values()], [scope.names["t"]]), t[:, None])


def _as_csv(runs: "symidg.Demonstrations", program: "Program") -> str:
    import numpy as np

    names = program.input_names + program.control_names
    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    writer.writerow(["time" if "t" in names else "t", *names])
    for index, (t, x, u) in enumerate(zip(runs.t or (), runs.x, runs.u, strict=True)):
        signals = runs.signals[index] if runs.signals else x[:, :0]
        writer.writerows(np.column_stack([t.round(12), x, signals, u]).tolist())
    return table.getvalue()
