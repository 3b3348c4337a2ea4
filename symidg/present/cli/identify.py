"""``symidg identify``."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import click

import symidg
from symidg.present.cli import shared


@click.command()
@shared.game_argument
@click.argument("logs", metavar="LOG...", nargs=-1, required=True, type=shared.LOG)
@shared.join_option
@click.option(
    "--method",
    type=click.Choice(["nash", "paper"]),
    default="nash",
    show_default=True,
    help="An admissible cost that reproduces the policy, or the paper's least-norm one.",
)
@shared.result_options
@click.option("--report", type=shared.FILE, help="Write an HTML report with figures.")
@click.option(
    "--verify/--no-verify", default=True, help="Solve the game forward and replay the runs."
)
@shared.tolerance_option
@click.option(
    "--correct/--no-correct",
    default=True,
    help="Correct glitches, frozen sensors, held controls and channels that were logged late.",
)
@click.option("--threads", type=click.IntRange(1, 1024), default=1, help="Logs to read at a time.")
@shared.set_option
@shared.backend_option
def identify(
    game_file: Path,
    logs: tuple[Path, ...],
    join: bool,
    method: str,
    output: Path | None,
    as_json: bool,
    report: Path | None,
    verify: bool,
    tolerance: float | None,
    correct: bool,
    threads: int,
    parameters: dict[str, float],
    backend: str | None,
) -> int:
    """Identify each player's cost from recorded runs."""
    from symidg.run.results.conclude import TOLERANCE

    shared.check_outputs([output, report], [game_file, *logs])
    game, model = shared.compiled(game_file, backend, parameters)
    data = symidg.load_logs(game, list(logs), progress=True, join=join)
    with ThreadPoolExecutor(threads) if threads > 1 else nullcontext() as executor:
        tolerance = TOLERANCE if tolerance is None else tolerance
        result = symidg.identify(
            model,
            data,
            method,
            verify=verify,
            executor=executor,
            tolerance=tolerance,
            correct=correct,
        )
    try:
        return shared.deliver(result, as_json, output)
    finally:  # the result comes first, and neither is lost because the other fails
        if report:
            symidg.write_report(report, result, model, data)
