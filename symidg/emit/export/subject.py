"""What is exported, and what the templates of all targets know of it."""

import keyword
import sys
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from symidg.arrays import Array
from symidg.derive.program import Program
from symidg.emit.learner import c_context, c_prefix, c_sources
from symidg.emit.templates import render

#: An exported module must not hide what builds it, or what is likely to be used beside it.
_NEIGHBOURS = """
    build casadi cython matplotlib numpy pandas pip scipy setup setuptools symidg sympy test wheel
"""


class Weights(NamedTuple):
    """A vector of each kind for each player, and the policy weights that go with them."""

    control: tuple[Array, ...]
    state: tuple[Array, ...]
    value: tuple[Array, ...]
    policy: Array
    #: For each control in turn, those of its player's terms.
    feedforward: Array


@dataclass(frozen=True, eq=False)
class Subject:
    """A game, with the default values of its parameters and, if there are any, of its weights."""

    program: Program
    single: bool
    weights: Weights | None = None

    @property
    def prefix(self) -> str:
        """What C symbols and files start with."""
        return c_prefix(self.program.name)

    @property
    def module(self) -> str:
        """What Python imports."""
        name = self.prefix
        taken = name.lower() in _NEIGHBOURS.split() or name in sys.stdlib_module_names
        return f"game_{name}" if taken or keyword.iskeyword(name) else name

    @property
    def defaults(self) -> dict[str, list[tuple[float, str]]]:
        """The built-in values with their labels, by the name of the kernels' input."""
        program, weights = self.program, self.weights
        found = {"parameters": [(value, name) for name, value in program.parameters.items()]}
        if weights:
            for kind in ("control", "state", "value"):
                name = f"{kind}_weights"
                labels = [
                    f"{player.name}: {label}"
                    for player in program.players
                    for label in program.weight_names(player)[getattr(player, name)]
                ]
                values = np.concatenate(getattr(weights, kind)).tolist()
                found[name] = list(zip(values, labels, strict=True))
            terms = program.kernels["policy_rows"].labels
            found["policy_weights"] = list(zip(weights.policy.tolist(), terms, strict=True))
            fed = [
                f"{u.name}: {t.text}"
                for u in program.controls
                for t in program.players[u.player].feedforward
            ]
            if fed:
                found["feedforward_weights"] = list(
                    zip(weights.feedforward.tolist(), fed, strict=True)
                )
        return found

    def library(self) -> dict[str, str]:
        """The C library, whose learner starts from the weights."""
        return c_sources(self.program, self.single, self._priors(), self.defaults)

    def render(self, template: str, **more: object) -> str:
        """Fill a template of ``templates/export``."""
        return render(f"export/{template}", **self.context, **more)

    @cached_property
    def context(self) -> dict[str, Any]:
        return c_context(self.program, self.single) | {
            "module": self.module,
            "states": self.program.state_names,
            "signals": self.program.input_names[len(self.program.states) :],
            "controls": self.program.control_names,
            "defaults": self.defaults,
            "has_costs": self.weights is not None,
            "dtype": "float32" if self.single else "float64",
        }

    def _priors(self) -> list[Array] | None:
        """Joined weights on the default law's scale, where the first own control weight is 1."""
        if not self.weights:
            return None
        rows = zip(self.program.players, *self.weights[:3], strict=True)
        return [np.concatenate(parts) / parts[0][player.controls[0]] for player, *parts in rows]
