"""``symidg init``."""

import os
from pathlib import Path

import click

import symidg
from symidg.files import write_atomically
from symidg.present.cli import shared


@click.command()
@click.argument("logs", metavar="LOG...", nargs=-1, required=True, type=shared.LOG)
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    default="game.toml",
    show_default=True,
    help='The file to write, which must not exist yet; "-" prints it.',
)
def init(logs: tuple[Path, ...], output: Path) -> None:
    """Write a commented game file to start from, with the columns of the logs.

    It guesses from their names which columns are states, controls and signals, and leaves the
    dynamics for you to fill in.
    """
    from symidg.present.starter import starter_file

    text = starter_file(logs)
    if str(output) == "-":
        click.echo(text, nl=False)
        return
    if os.path.lexists(output):
        raise symidg.InputError(f"{output} exists, and is left as it is. Name another with -o.")
    write_atomically(output, text)
    click.echo(f'Wrote {output}. Check its guesses, and fill in each "...".')
