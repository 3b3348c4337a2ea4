"""``symidg demo``."""

import click

import symidg
from symidg.present.cli import shared


@click.command()
@shared.backend_option
def demo(backend: str | None) -> int:
    """Run the paper's two-player example, from declaration to verified costs."""
    from symidg.present import paper_example

    game = paper_example.declare()
    click.echo(f"1. Declare\n{game}\n")
    model = game.compile(backend, progress=True)
    click.echo(f"2. Compile\n{repr(model)[1:-1]}\n")
    data = paper_example.record(model)
    click.echo(
        f"3. Record\n{len(data.x)} runs of 2 s at the equilibrium of Q = x1**2 + x2**2 and R = 1, "
        "up to each player's scale\n"
    )
    click.echo("4. Identify and verify")
    return shared.deliver(symidg.identify(model, data), as_json=False, output=None)
