"""Options and steps that several commands have."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import symidg

if TYPE_CHECKING:
    from symidg import Game, Model, Result

_NOT_OK = 3

FILE = click.Path(dir_okay=False, path_type=Path)
#: A ROS 2 bag is a folder.
LOG = click.Path(path_type=Path)
join_option = click.option(
    "--join", is_flag=True, help="The logs are channels of one recording; join them on time."
)
tolerance_option = click.option(
    "--tolerance",
    type=float,
    help="The relative gap below which there is no misfit.  [default: 1e-4]",
)
game_argument = click.argument("game_file", metavar="GAME", type=FILE)
backend_option = click.option(
    "--backend",
    type=click.Choice(["cython", "casadi"]),
    help="How to run the kernels. By default cython, or casadi where there is no C compiler.",
)


def _parse_settings(_: object, __: object, settings: Iterable[str]) -> dict[str, float]:
    values = {}
    for setting in settings:
        name, _, value = setting.rpartition("=")
        try:
            values[name.strip()] = float(value)
        except ValueError:
            name = ""
        if not name:
            raise click.BadParameter(f"{setting!r} is not NAME=NUMBER.")
    return values


set_option = click.option(
    "--set",
    "parameters",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_parse_settings,
    help="Give a parameter another value; may be repeated.",
)


def result_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The options that ``deliver`` serves."""
    command = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")(
        command
    )
    return click.option("-o", "--output", type=FILE, help="Save the result as JSON.")(command)


def compiled(
    source: "Path | Game", backend: str | None, parameters: Mapping[str, float]
) -> tuple["Game", "Model"]:
    game = symidg.load_game(source) if isinstance(source, Path) else source
    model = game.compile(backend, progress=True).with_parameters(parameters)
    return game._at(model.parameters), model  # the [data] section may use them too


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path]) -> None:
    """Refuse, before the work is done, an output that has no folder or would replace an input."""
    taken = {path.resolve() for path in inputs}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise symidg.InputError(
                f"{path} is named twice, and would be overwritten; choose another output."
            )
        if not path.parent.is_dir():
            raise symidg.InputError(
                f"Cannot write {path}: the folder {path.parent} does not exist; create it."
            )
        taken.add(path.resolve())


def deliver(result: "Result", as_json: bool, output: Path | None) -> int:
    """Save and print a result, and give the exit code. If one fails, the other is still done."""
    try:
        if output:
            result.save(output)
    finally:
        click.echo(result.to_json() if as_json else f"{result}\n", nl=False)
    if as_json:
        for player in result.players:
            if player.status != "ok":
                click.echo(f"warning: {player.name}: {player.status}. {player.message}", err=True)
    return 0 if result.ok else _NOT_OK
