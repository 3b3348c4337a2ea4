"""``symidg learn``."""

import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import symidg
from symidg.present.cli import shared

if TYPE_CHECKING:
    from symidg import Learner
    from symidg.run.data.recording import Piece
    from symidg.run.online.learner import Feed

_LIVE = "-"
#: A live estimate is printed after this many seconds of waiting, or of data.
_PAUSE = 0.5
_MOST_PLOTTED = 4000


def _rate_option(name: str, symbol: str) -> Any:
    text = f"The paper's {symbol}; once for all players, or once for each."
    return click.option(name, type=float, multiple=True, help=text)


@click.command()
@shared.game_argument
@click.argument(
    "logs",
    metavar="LOG...",
    nargs=-1,
    required=True,
    type=click.Path(allow_dash=True),
)
@shared.join_option
@click.option(
    "--law",
    type=click.Choice(["rls", "paper"]),
    help="Recursive least squares, or the paper's gradient laws.  [default: rls]",
)
@click.option("--forgetting-time", type=float, help="Follow costs that change; in seconds.")
@_rate_option("--policy-rate", "tau")
@_rate_option("--cost-rate", "kappa")
@click.option("--seed", type=int, help="For the paper's probing sines.")
@click.option("--dt", type=float, help="The seconds between rows, for logs without times.")
@shared.result_options
@click.option("--plot", type=shared.FILE, help="Draw the estimates over time: PNG, SVG or PDF.")
@click.option("--checkpoint", type=shared.FILE, help="Save the learner at the end.")
@click.option("--resume", type=shared.FILE, help="Go on from a checkpoint, with its options.")
@click.option("--verify/--no-verify", default=True, help="Solve the game with the final costs.")
@shared.tolerance_option
@shared.set_option
@shared.backend_option
def learn(
    game_file: Path,
    logs: tuple[str, ...],
    join: bool,
    dt: float | None,
    output: Path | None,
    as_json: bool,
    plot: Path | None,
    checkpoint: Path | None,
    resume: Path | None,
    verify: bool,
    tolerance: float | None,
    parameters: dict[str, float],
    backend: str | None,
    **options: Any,
) -> int:
    """Run the online learner over the logs in order; "-" reads a live stream.

    Ctrl-C or SIGTERM stops reading, and gives the result so far.
    """
    from symidg.present.logs import stream_rows
    from symidg.run.online.learner import Feed
    from symidg.run.results.conclude import checked_tolerance

    checked_tolerance(tolerance)  # now, and not after hours of samples
    if logs.count(_LIVE) > 1:
        raise click.UsageError('Standard input can be read only once; give "-" once.')
    if join and _LIVE in logs:
        raise click.UsageError("A live stream cannot be joined; save it to a file.")
    inputs = [game_file, *(Path(log) for log in logs if log != _LIVE)]
    shared.check_outputs([output, plot, checkpoint], inputs)
    shared.check_outputs([output, plot], [resume] if resume else [])
    if plot:
        from symidg.present import history_plot

        history_plot.picture_format(plot)
    game, model = shared.compiled(game_file, backend, parameters)
    learner = _learner(model, resume, options)
    feed = Feed(learner, dt, 1 if plot else None, _MOST_PLOTTED)
    # Every file's header is checked before any work is done.
    sources = [
        _announced(stream_rows(game, sys.stdin.buffer), learner, feed, as_json)
        if is_live
        else _pieces(symidg.load_logs(game, list(group), progress=True, join=join).parts())
        for is_live, group in groupby(logs, lambda log: log == _LIVE)
    ]

    with ExitStack() as last:  # none of the outputs is lost because another fails
        try:
            with _termination_interrupts():
                for source in sources:
                    feed.extend(source)
        except KeyboardInterrupt:
            click.echo(f"interrupted after {learner.samples} samples", err=True)
        except symidg.InputError as error:
            # A file can be mended and read again, but a stream's rows are gone.
            if _LIVE not in logs or not feed.seen:
                raise
            last.callback(_raise, error)
        history = feed.finish()
        if plot and history:
            last.callback(history_plot.save_history, history, plot)
        try:
            if checkpoint:
                learner.save(checkpoint)
        finally:
            code = shared.deliver(learner.result(verify, tolerance=tolerance), as_json, output)
    return code


@contextmanager
def _termination_interrupts() -> Iterator[None]:
    """A service manager stops a program with SIGTERM, as a user does with Ctrl-C."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # no other may set a handler
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, before)
        yield


def _raise(error: Exception) -> None:
    raise error


def _learner(model: "symidg.Model", resume: Path | None, options: dict[str, Any]) -> "Learner":
    given = {
        name: value[0] if isinstance(value, tuple) and len(value) == 1 else value
        for name, value in options.items()
        if value not in (None, ())
    }
    if not resume:
        return symidg.Learner(model, **given)
    learner = symidg.Learner.load(model, resume)
    for name, value in given.items():
        if not learner._was_made_with(name, value):
            raise symidg.InputError(
                f"{resume} was saved with another --{name.replace('_', '-')}, and a checkpoint "
                "keeps its options. Leave that option out, or start afresh."
            )
    return learner


def _pieces(parts: Iterable[Any]) -> Iterator["Piece"]:
    for part in parts:
        yield from part.pieces()


def _announced(
    pieces: Iterable["Piece"], learner: "Learner", feed: "Feed", to_errors: bool
) -> Iterator["Piece"]:
    """The pieces, with a line for each player after some of them."""
    shown = elapsed = -float("inf")
    for piece in pieces:
        yield piece
        if max(time.monotonic() - shown, feed.elapsed - elapsed) < _PAUSE:
            continue
        shown, elapsed = time.monotonic(), feed.elapsed
        for cost, progress in zip(learner.costs, learner.progress, strict=True):
            r, q = (
                " ".join(f"{weight + 0:.4g}" for weight in weights)
                for weights in (cost.control_weights, cost.state_weights)
            )
            state = "learning" if progress.excitation else "underexcited"
            click.echo(
                f"{elapsed:9.3f} s  {progress.name}: R = [{r}]  Q = [{q}]  residual "
                f"{progress.residual:.1e}  {'converged' if progress.converged else state}",
                err=to_errors,
            )
