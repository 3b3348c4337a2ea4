"""``symidg export``."""

from pathlib import Path

import click

import symidg
from symidg.present.cli import shared


@click.command()
@shared.game_argument
@click.option(
    "--target",
    type=click.Choice(["c", "cython", "casadi", "fmu"]),
    required=True,
    help="A C library, a Python package, CasADi functions or a co-simulation FMU.",
)
@click.option(
    "--dtype",
    type=click.Choice(["float64", "float32"]),
    default="float64",
    show_default=True,
    help="The precision of all arithmetic.",
)
@click.option("--costs", type=shared.FILE, help="A result, whose weights become the defaults.")
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    type=click.Path(path_type=Path),
    required=True,
    help="The folder to write. Only the files of an earlier export are replaced.",
)
def export(game_file: Path, target: str, dtype: str, costs: Path | None, output: Path) -> None:
    """Write the model and the online learner as code that runs without symidg."""
    for path in symidg.export(
        symidg.load_game(game_file), target, output, dtype=dtype, costs=costs
    ):
        click.echo(path)
