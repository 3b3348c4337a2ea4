"""``symidg score``."""

from pathlib import Path

import click

import symidg
from symidg.present.cli import shared


@click.command()
@shared.game_argument
@click.argument("result_file", metavar="RESULT", type=shared.FILE)
@click.argument("logs", metavar="LOG...", nargs=-1, required=True, type=shared.LOG)
@shared.join_option
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
@shared.backend_option
def score(
    game_file: Path,
    result_file: Path,
    logs: tuple[Path, ...],
    join: bool,
    as_json: bool,
    backend: str | None,
) -> None:
    """Show how well a result predicts runs that it has not seen."""
    result, game = symidg.load_result(result_file), symidg.load_game(game_file)
    declared = {each.name for each in game.parameters}
    given = {name: value for name, value in result._given_parameters.items() if name in declared}
    game, model = shared.compiled(game, backend, given)
    found = symidg.score(
        result, model, symidg.load_logs(game, list(logs), progress=True, join=join)
    )
    click.echo(found.to_json() if as_json else f"{found}\n", nl=False)
