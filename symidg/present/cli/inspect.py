"""``symidg inspect``."""

from pathlib import Path

import click

from symidg.present.cli import shared


@click.command()
@shared.game_argument
@shared.set_option
@shared.backend_option
def inspect(game_file: Path, parameters: dict[str, float], backend: str | None) -> None:
    """Show the dynamics, reduced bases, regressor rows and structural ranks."""
    from symidg.present.inspection import describe_model

    _, model = shared.compiled(game_file, backend, parameters)
    click.echo(describe_model(model))
