"""Read a recording once, for plain least squares and the excerpt."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property

from symidg.arrays import Array
from symidg.build.system import System
from symidg.errors import SymidgWarning
from symidg.run.collocation import Collocation, extent_of
from symidg.run.data.bundles import Bundle, bundled
from symidg.run.data.channels import Channels
from symidg.run.data.reaction import check_reach, check_timed
from symidg.run.data.recording import Part
from symidg.run.policy.estimator import least_squares_fit
from symidg.run.policy.fit import PolicyFit, some_states
from symidg.run.policy.survey import Survey, begins_rough, survey

#: Gives the collocation points for data of some extent.
PointsIn = Callable[[System, Array], Collocation]


@dataclass(frozen=True, eq=False)
class FirstPass:
    system: System
    points_in: PointsIn
    executor: Executor | None
    bundles: Sequence[Bundle]
    #: Whether it folded all samples, and not just the excerpt.
    whole: bool
    survey: Survey
    #: The samples of each bundle.
    sizes: Sequence[int]

    @classmethod
    def of(
        cls,
        system: System,
        parts: Sequence[Part],
        points_in: PointsIn,
        executor: Executor | None,
        correct: bool,
    ) -> "FirstPass":
        """Arrays that begin with noise will be read again, so only their excerpt is folded."""
        bundles = bundled(parts)
        for whole in (False, True) if correct and begins_rough(system, bundles) else (True,):
            found, sizes = survey(system, bundles, executor, whole)
            first = cls(system, points_in, executor, bundles, whole, found, sizes)
            if whole or not first.exact:
                break
        if found.missing:
            message = (
                f"Left out {found.missing} row(s) with missing values; {found.samples} remain."
            )
            warnings.warn(message, SymidgWarning, stacklevel=5)  # the caller of identify
        return first

    @cached_property
    def raw(self) -> Channels:
        """The excerpt, as it was recorded."""
        raw = self.survey.excerpt.channels(len(self.system.nominal))
        check_timed(self.system.program, raw)
        check_reach(self.system.program, raw)
        return raw

    @cached_property
    def points(self) -> Collocation:
        system = self.system
        extent = extent_of(system, self.raw.x) if system.program.signals else self.survey.extent
        return self.points_in(system, extent)

    @cached_property
    def fit(self) -> PolicyFit | None:
        """None unless the recorded controls are prompt functions of the states."""
        program = self.system.program
        if program.reacts or program.unrecorded or program.estimate:
            return None
        visited = some_states([each.x for each in self.survey.excerpt.batch.pieces], self.points)
        return least_squares_fit(self.points, self.survey.factors, visited)

    @property
    def exact(self) -> bool:
        return self.fit is not None and self.fit.exact

    @property
    def conclusive(self) -> bool:
        """Whether the data have no more to tell: they are exact, and have no times to test."""
        return self.exact and all(each.t is None for each in self.survey.excerpt.batch.pieces)
