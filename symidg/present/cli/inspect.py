"""``symidg inspect``."""

import re
from pathlib import Path

import click

import symidg
from symidg.present.cli import shared

_GAME_KEYS = re.compile(rb"^\s*(\[\[\s*players|states\s*=)", re.MULTILINE)


@click.command()
@click.argument("files", metavar="[GAME] [LOG...]", nargs=-1, required=True, type=shared.LOG)
@shared.set_option
@shared.backend_option
def inspect(files: tuple[Path, ...], parameters: dict[str, float], backend: str | None) -> None:
    """Show what a game or a log holds.

    For a game: the dynamics, reduced bases, regressor rows and structural ranks. For logs: the
    channels, units, rates and runs, and a [data] section to start from, for the game if given.
    """
    game_file = files[0] if _is_game(files[0]) else None
    logs = files[1:] if game_file else files
    if game_file and not logs:
        from symidg.present.inspection import describe_model

        _, model = shared.compiled(game_file, backend, parameters)
        click.echo(describe_model(model))
        return
    from symidg.present.logs.contents import describe_logs
    from symidg.present.logs.recipe import wanted_by

    wanted = wanted_by(symidg.load_game(game_file), join=True) if game_file else None
    click.echo(describe_logs(logs, wanted))


def _is_game(path: Path) -> bool:
    """By its name or its keys. One that comes through a pipe is a game, since a log cannot."""
    if path.suffix.lower() == ".toml" or (path.exists() and not (path.is_file() or path.is_dir())):
        return True
    try:
        with path.open("rb") as file:
            return bool(_GAME_KEYS.search(file.read(1 << 20).replace(b"\0", b"")))
    except OSError:
        return False
