"""The command line. Commands import what they need when they run, so that help is instant."""

import os
import sys
import warnings
from typing import NoReturn

import click

from symidg import SymidgError, __version__
from symidg.present.cli.demo import demo
from symidg.present.cli.export import export
from symidg.present.cli.identify import identify
from symidg.present.cli.init import init
from symidg.present.cli.inspect import inspect
from symidg.present.cli.learn import learn
from symidg.present.cli.score import score
from symidg.present.cli.simulate import simulate

_BAD_INPUT = 2
_INTERRUPTED = 130


@click.group(
    commands=[
        demo,
        export,
        identify,
        init,
        inspect,
        learn,
        score,
        simulate,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="symidg")
def commands() -> None:
    """Recover from recorded trajectories what each player of a differential game optimises.

    Exit codes: 0 done; 2 bad input; 3 there is a result, but some status is not ok.
    """


def main(arguments: list[str] | None = None) -> NoReturn:
    """Run a command; whatever a user can cause ends in a message, not a traceback."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: click.echo(f"warning: {message}", err=True)
        sys.exit(_run(arguments))


def _run(arguments: list[str] | None) -> int:
    if hasattr(sys.stdout, "reconfigure"):  # names may hold what the terminal cannot show
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return int(commands.main(arguments, "symidg", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
    except SymidgError as error:
        click.echo(f"error: {error}", err=True)
    except MemoryError:
        click.echo("error: Out of memory. Ask for fewer samples or probing states.", err=True)
    except (click.Abort, KeyboardInterrupt):
        click.echo("interrupted", err=True)
        return _INTERRUPTED
    except OSError as error:
        # Python flushes standard output on the way out, which would fail in the same way.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        place = error.filename or "standard output"
        click.echo(f"error: {place}: {error.strerror}. Check the disk and the path.", err=True)
    return _BAD_INPUT
