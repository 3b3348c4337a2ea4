"""Judge a result by its own runs: each left out in turn, and each on its own."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symidg.build.model import Model, system_of
from symidg.errors import SymidgError
from symidg.run.data.recording import Demonstrations, Piece, parts_of
from symidg.run.identify import identify
from symidg.run.results.matching import system_for
from symidg.run.results.result import Result
from symidg.run.score import Score, Tally, scored

#: More runs than these are grouped, since each group takes an identification.
_FOLDS, _MOST_ALONE = 5, 10
#: With more weights for a player, those identifications would take minutes.
_LARGEST = 200


@dataclass(frozen=True, eq=False)
class CrossValidation:
    score: Score
    folds: int
    #: For each group of neighbouring runs, their numbers from 1, and what they alone give.
    alone: Sequence[tuple[range, Result | None]]

    @classmethod
    def of(cls, model: Model, runs: Sequence[Piece]) -> "CrossValidation | None":
        """None without several runs, for a large game, or if the runs that are left will not do."""
        if len(runs) < 2 or max(each.size for each in system_of(model).program.players) > _LARGEST:
            return None
        system, folds, tallies = system_of(model), min(_FOLDS, len(runs)), []
        for fold in range(folds):
            seen = [run for at, run in enumerate(runs) if at % folds != fold]
            if (result := _identified(model, seen)) is None:
                return None
            unseen = parts_of(_as_data(runs[fold::folds]), system.program)
            tallies.append(Tally.of(result, system_for(result, model), unseen))
        groups = np.array_split(np.arange(len(runs)), min(_MOST_ALONE, len(runs)))
        alone = [
            (range(at[0] + 1, at[-1] + 2), _identified(model, runs[at[0] : at[-1] + 1]))
            for at in groups
        ]
        return cls(scored(tallies, system), folds, alone)


def _as_data(runs: Sequence[Piece]) -> Demonstrations:
    times = [run.t for run in runs if run.t is not None]
    x, u = [run.x for run in runs], [run.u for run in runs]
    return Demonstrations(x, u, times if len(times) == len(runs) else None)


def _identified(model: Model, runs: Sequence[Piece]) -> Result | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the whole recording has given the same ones
        try:
            return identify(model, _as_data(runs), verify=False)
        except SymidgError:
            return None
