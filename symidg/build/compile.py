"""From a declared game to a model, doing no work that the cache has seen."""

import pickle
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import sympy

from symidg.build.backends import BACKENDS
from symidg.build.cache import digest, obtain
from symidg.build.compilers import MissingToolchainError
from symidg.build.model import Model
from symidg.build.system import System
from symidg.declare.game import Game
from symidg.derive.lowered import LoweredGame
from symidg.derive.program import Program
from symidg.derive.regressors import candidate_terms, derive
from symidg.errors import SymidgWarning, check_choice


def compile_game(game: Game, backend: str | None, progress: bool | None) -> Model:
    """See ``Game.compile``."""
    if backend is not None:
        check_choice("back end", backend, BACKENDS)
    with _stages(game.name, progress) as enter:
        enter("deriving")
        program = derived_program(game)
        enter("compiling")
        try:
            system = System.build(program, backend or "cython")
        except MissingToolchainError as error:
            if backend:
                raise
            message = f"Falling back to the slower CasADi back end. {error}"
            warnings.warn(message, SymidgWarning, stacklevel=3)
            system = System.build(program, "casadi")
    return Model(system, partial(candidate_terms, game), partial(derived_program, game))


def derived_program(game: Game, higher: Sequence[Sequence[int]] = ()) -> Program:
    """The game's program, from the cache if it was derived before; see ``LoweredGame``."""
    lowered = LoweredGame(game, higher)
    name = "program.pickle"
    key = digest(lowered.fingerprint, _deriving_code())
    path = obtain(key, name, lambda to: (to / name).write_bytes(pickle.dumps(derive(lowered))))
    program: Program = pickle.loads(path.read_bytes())
    return program


@cache
def _deriving_code() -> str:
    package = Path(__file__).parents[1]
    files = [
        file for layer in ("kernel", "declare", "derive") for file in package.glob(f"{layer}/*.py")
    ]
    return digest(sympy.__version__, [file.read_bytes() for file in sorted(files)])


@contextmanager
def _stages(name: str, progress: bool | None) -> Iterator[Callable[[str], object]]:
    """Show the stage and the time on standard error, once it is clear that this takes a while."""
    if not (sys.stderr and sys.stderr.isatty() if progress is None else progress):
        yield lambda stage: None
        return
    from tqdm import tqdm

    layout = "{desc} [{elapsed}]"
    with tqdm(bar_format=layout, delay=0.5, leave=False, miniters=0) as bar:
        done = threading.Event()

        def tick() -> None:
            while not done.wait(0.5):
                bar.update(0)

        clock = threading.Thread(target=tick)
        clock.start()
        try:
            yield lambda stage: bar.set_description_str(f"{stage} {name}", refresh=False)
        finally:
            done.set()
            clock.join()
