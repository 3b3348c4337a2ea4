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
    "--platform",
    "platforms",
    metavar="NAME",
    multiple=True,
    help="Give the FMU a binary for win64, linux64 or darwin64 (x86-64), or for aarch64-windows, "
    "aarch64-linux or aarch64-darwin (ARM). May be repeated.  [default: this machine's]",
)
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    type=click.Path(path_type=Path),
    required=True,
    help="The folder to write. Only the files of an earlier export are replaced.",
)
def export(
    game_file: Path,
    target: str,
    dtype: str,
    costs: Path | None,
    platforms: tuple[str, ...],
    output: Path,
) -> None:
    """Write the model and the online learner as code that runs without symidg."""
    game = symidg.load_game(game_file)
    for path in symidg.export(game, target, output, dtype=dtype, costs=costs, platforms=platforms):
        click.echo(path)
